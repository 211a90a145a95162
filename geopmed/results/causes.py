"""Why demand has no trip. Each point that has none has exactly one of these causes."""

from typing import NamedTuple

NO_PLACE = "no-place"
UNKNOWN = "unknown"  # in a plan that was stored without its causes


class Cause(NamedTuple):
    label: str  # on the pages
    warning: str  # to the analyst. `limit` is --max-snap


CAUSES = {
    "unplaced": Cause("no coordinates", "they have no usable coordinates"),
    "far": Cause(
        "far from a connected street",
        "they are over {limit:g} m from a usable street (--max-snap). A scrap of street that does not connect to the "
        "rest is not usable (--min-part)",
    ),
    "on-barrier": Cause("far from passable ground", "they are over {limit:g} m from a passable cell (--max-snap)"),
    "not-in-matrix": Cause("no trip in the table of costs", "the matrix has no trip from them to an open site"),
    "cut-off": Cause(
        "cut off from every site",
        "no route joins them to an open site; their part of the network needs a site or a candidate",
    ),
    "barrier": Cause(
        "cut off by water or another barrier",
        "barriers cut them off from every open site; their island needs a site or a candidate",
    ),
    "beyond-limits": Cause(
        "beyond the limits on walks, rides and time",
        "they have no trip to an open site within --max-walk, --max-rides and --max-trip",
    ),
    "too-long": Cause("beyond the limit on a trip", "no open site is within the limit on their trip"),
    "district": Cause("no site in reach in their district", "their district has no open site that they can reach"),
    "no-site": Cause("no site is open", "no site would help, so the plan opens none"),
    NO_PLACE: Cause("no place left", "no site in their reach has room for them"),
}
