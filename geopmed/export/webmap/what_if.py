"""What the map needs to price other sites by itself, or the reason why it cannot."""

import base64
import hashlib
import zlib
from typing import Any

import numpy as np

from geopmed.base.arrays import WITHIN_SLACK
from geopmed.export.households import are_candidates_the_demand
from geopmed.export.text.words import Words
from geopmed.export.views import is_lived_on
from geopmed.geo.routes import Routes
from geopmed.model.registry import question_of
from geopmed.results.result import Result

LABELS = (
    *("What if?", "Try other sites", "Add a site", "Remove this site", "Reset", "Download the sites", "Plan", "Yours"),
    *("Mean trip", "Longest trip", "Unserved", "Within", "Added site", "Moved site", "Click the map to place it."),
    *(
        "Undo",
        "Your sites",
        "Back to your sites",
        "These are your own sites, and not the plan's. Nothing is proven of them.",
    ),
    *("These are still the plan's sites.", "The trips are those of the {count} with a trip in every plan."),
    "Drag a site to another corner. By keyboard: Tab to a site, move it with the arrows, and remove it with Delete.",
    "This browser is too old to price other sites.",
)
STOP_DEGREE = 10**7  # a centimetre: a metre past its corner on a one-way street, a site would be another site


def shared_part(plan: Result, words: Words) -> dict[str, Any]:
    summary, routes = plan.summary, plan.routes
    if routes is None:
        return {"off": words(_why_not(plan)), "isHidden": question_of(summary).is_access}
    column = summary["options"].get("start_cost")
    return {
        "arrays": _packed(routes),
        "stopDegree": STOP_DEGREE,
        "startColumn": column if isinstance(column, str) else None,
        "withinSlack": WITHIN_SLACK,
        "unit": summary["unit"],
        "notLivedOn": np.flatnonzero(~is_lived_on(plan.layers["streets"])).tolist(),
        "within": summary["within"] or float(f"{summary['p90_cost'] or 1:.1g}"),
    }


def own_part(plan: Result, words: Words) -> dict[str, Any]:
    """What each plan of a sweep has of its own."""
    if (routes := plan.routes) is None:
        return {"starts": None, "walks": None}
    summary, places = plan.summary, plan.layers["sites"].geometry.to_wkt().tolist()
    causes = summary.get("unserved_causes", {})
    are_causes_known = "unserved_causes" in summary or not summary["unserved_weight"]
    identity = repr([places, summary["n_demand"], summary.get("cost_checksum")])
    return {
        # For each site its node, what its trips cost beside the route, and the part of that which moves with it.
        "starts": np.column_stack([routes.site_node, routes.site_leg, routes.site_start_cost]).tolist(),
        # For each straight walk its site, its demand point and its cost.
        "walks": np.column_stack([routes.walk_site, routes.walk_point, routes.walk_cost.round(6)]).tolist(),
        # No site helps those who are off the streets. Any others who have no trip are cut off.
        "offStreets": [[words.unserved(name), causes[name]] for name in ("unplaced", "far") if name in causes],
        "cutOff": words.unserved("cut-off") if are_causes_known else words("Unserved"),
        # A browser keeps the user's edits under this name.
        "key": hashlib.sha256(identity.encode()).hexdigest()[:20],
    }


def _why_not(plan: Result) -> str:
    summary = plan.summary
    if "drawn_for" in summary:
        phrase = "Switched off: this page does not hold the trips of several modes or scenarios to other places."
    elif summary["source"] == "transit":
        phrase = "Switched off: a trip to another place needs the timetables, which this page does not hold."
    elif summary["source"] == "terrain":
        phrase = "Switched off: a trip to another place needs the friction surface, which this page does not hold."
    elif summary["source"] == "table":
        phrase = "Switched off: your table of costs has no trips to other places."
    elif "vehicles" in summary:
        phrase = "Switched off: this page moves sites, and cannot tell which vehicles are free."
    elif "attendance" in summary:
        phrase = "Switched off: with another site, the zones must be drawn again."
    elif question_of(summary).is_assigned:
        phrase = "Switched off: with limits on a site's load, who goes where must be solved again."
    elif not question_of(summary).needs.goes_to_nearest:
        phrase = "Switched off: this page cannot keep people to their districts."
    elif plan.hides_households and are_candidates_the_demand(summary):
        phrase = "Switched off: the candidates are households, whose places this page does not hold."
    else:
        phrase = "Switched off: the network is too large for this page, or was not saved with the plan."
    return phrase


def _packed(routes: Routes) -> dict[str, str]:
    """Whole numbers go as differences, which pack far better."""
    whole = {name: getattr(routes, name) for name in ("first_arc", "arc_head", "stop_node", "origin")}
    whole["stop_lonlat"] = np.rint(routes.stop_lonlat.T * STOP_DEGREE)
    arrays = {name: np.diff(values.ravel().astype(np.int64), prepend=0).astype("<i4") for name, values in whole.items()}
    arrays |= {name: getattr(routes, name).ravel().astype("<f4") for name in ("arc_cost", "leg", "weight", "start_up")}
    return {name: base64.b64encode(zlib.compress(values.tobytes(), 1)).decode() for name, values in arrays.items()}
