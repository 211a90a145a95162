"""What a ferry's route says of its ways. Mappers put access and duration on either."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from geopmed.geo.projection import steps_between
from geopmed.readers.osm_elements import Element
from geopmed.travel.streets.network.modes import Mode

_NOT_FOR_WAYS = ("type", "duration", "oneway", "highway")


def is_ferry(tags: Mapping[str, str]) -> bool:
    return tags.get("route") == "ferry"


def minutes_of(duration: str) -> float:
    """The minutes in "45", "1:30", "01:30:00" or "PT1H30M". NaN for anything else."""
    text = duration.strip().upper()
    if found := re.fullmatch(
        r"(?:(\d+):)?(\d+(?:\.\d+)?)(?::(\d\d))?(?: ?MIN\w*)?|PT(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?", text
    ):
        hours, minutes, seconds = (float(found[k] or found[k + 3] or 0) for k in (1, 2, 3))
        return 60 * hours + minutes + seconds / 60 or np.nan
    return np.nan


def ways_of_routes(elements: Iterable[Element], mode: Mode) -> dict[int, Element]:
    """By id: the ways of ferry routes, with the tags that they lack from the first route that the mode may take."""
    known: dict[str, dict[int, Element]] = defaultdict(dict)
    for each in elements:
        known[each["type"]][each["id"]] = each
    found: dict[int, Element] = {}
    for _, route in sorted(known["relation"].items()):
        if not is_ferry(said := route.get("tags", {})):
            continue
        sailed = (each for each in route["members"] if each["role"] in ("", "forward", "backward", "route", "main"))
        ways = [known["way"].get(each["ref"]) for each in sailed if each["type"] == "way"]
        afloat = [way for way in ways if way and "highway" not in way.get("tags", {})]
        metres = np.array([_metres(way, known["node"]) for way in afloat])
        # The duration is that of the whole route, which an extract may have cut short.
        minutes = minutes_of(said.get("duration", "")) * metres / (metres.sum() or 1) * (1 if all(ways) else np.nan)
        for way, share in zip(afloat, minutes, strict=True):
            tags = {key: value for key, value in said.items() if key not in _NOT_FOR_WAYS}
            tags |= {"duration": f"{share:.6f}"} if share > 0 else {}
            if way["id"] not in found or mode.passage(found[way["id"]]["tags"]) is None:
                found[way["id"]] = way | {"tags": tags | way.get("tags", {})}
    return found


def _metres(way: Element, nodes: Mapping[int, Element]) -> float:
    if not all(ref in nodes for ref in way["nodes"]):
        return np.nan
    return float(steps_between(np.array([(nodes[ref]["lon"], nodes[ref]["lat"]) for ref in way["nodes"]])).sum())
