"""The lines of public transport on a map. A few have their names and colours, and the others lie quietly beneath."""

from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Objects
from geopmed.export.text.words import Words
from geopmed.geo.service_names import LIST_MARK, line_labels
from geopmed.results.result import Result

# None is on the ramp of costs. Each is drawn with a dark edge, as no street is.
COLOURS = ("#ff9f1c", "#ffffff", "#ff7ab8", "#ffe119", "#a9683a")


class NamedLine(NamedTuple):
    name: str
    colour: str
    hops: Objects
    lane: float  # the widths by which it is drawn to one side, so that lines on one street all show


def shows_service(plan: Result) -> bool:
    """A sweep that was read back has lost its lines, and any plan may have gained a user's layer of that name."""
    return "transit" in plan.summary and "lines" in plan.layers and "stops" in plan.layers


def hops_of(lines: pd.DataFrame) -> Objects:
    """The stretches from stop to stop that any of these lines runs along, each once and from west to east."""
    lonlat, part = shapely.get_coordinates(shapely.get_parts(lines.geometry), return_index=True)
    ends = np.sort(np.stack([lonlat[:-1], lonlat[1:]], axis=1)[np.diff(part) == 0] @ [1, 1j], axis=1)
    return shapely.linestrings(np.unique(np.stack([ends.real, ends.imag], axis=2), axis=0))


def named_lines(plan: Result, words: Words) -> tuple[list[NamedLine], bool]:
    """All the lines if they are few, or else the most frequent at each new site; and whether there are more."""
    lines, sites = plan.layers["lines"], plan.layers["sites"]
    names = list(dict.fromkeys(labels := line_labels(lines)))
    if has_more := len(names) > len(COLOURS):
        near = sites.get("near_lines", pd.Series(index=sites.index, dtype="string"))[~sites["existing"]].dropna()
        in_turn = (name for rank in zip_longest(*(own.split(LIST_MARK) for own in near)) for name in rank)
        names = [name for name in dict.fromkeys(in_turn) if name in names][: len(COLOURS)]
    return [
        NamedLine(words("Line {name}", name=name), colour, hops_of(lines[labels == name]), place - (len(names) - 1) / 2)
        for place, (name, colour) in enumerate(zip(names, COLOURS, strict=False))
    ], has_more
