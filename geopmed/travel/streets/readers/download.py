"""The streets of an area: OSMnx's graph of them, and a small query for what a graph cannot hold."""

import re
from collections.abc import Iterable
from functools import partial
from typing import Any

import shapely

from geopmed.downloads import overpass
from geopmed.downloads.overpass import pull_streets
from geopmed.errors import InputError
from geopmed.geo.area import OSMNX_MARGIN, Area, download_parts
from geopmed.travel.streets.network.modes import TERMINAL_METRES, Mode


def download_streets(area: Area, mode: Mode) -> list[overpass.Reply]:
    if odd := [name for name in mode.classes + mode.access_keys if not re.fullmatch(r"[\w:-]+", name)]:
        raise InputError(f"The travel rules name {odd[0]!r}, which is not a highway class or a key.")
    return [reply for part in download_parts(area) for reply in _pulled(part, mode)]


def _way_filter(mode: Mode) -> str:
    return f'["highway"~{_any_of(mode.open_classes)}]'


def _name_of_graph(mode: Mode, inside: str) -> str:
    return f"graph{_way_filter(mode)}{inside}"


def _pulled(polygon: Any, mode: Mode) -> list[overpass.Reply]:
    wider = shapely.get_parts(Area(polygon).widened(OSMNX_MARGIN))
    if len(wider) > 1:  # OSMnx's margin would cross the 180th meridian, and its polygon go right round the earth
        streets = list(overpass.replies(partial("(way{}{};>;);out;".format, _way_filter(mode)), polygon, "streets"))
    else:
        fetch = partial(pull_streets, _way_filter(mode), mode.tags, mode.node_tags)
        streets = list(overpass.replies(partial(_name_of_graph, mode), polygon, "streets", fetch))
    asked = polygon if len(wider) > 1 else wider[0]
    others = list(overpass.replies(partial(_query_beside_graph, mode), asked, "turn restrictions and ferries"))
    elements = {
        (each["type"], each["id"]): each
        for reply in others
        for each in reply["elements"]
        if each.get("tags", {}).get("highway") not in mode.open_classes
    }
    elements |= {(each["type"], each["id"]): each for reply in streets for each in reply["elements"]}

    def concerns_these_ways(element: dict[str, Any]) -> bool:
        return "members" not in element or any(
            (each["type"], each["ref"]) in elements for each in element["members"] if each["type"] == "way"
        )

    # By id, as in one reply or one file, so that the same streets give the same plan.
    return [streets[-1] | {"elements": list(filter(concerns_these_ways, map(elements.__getitem__, sorted(elements))))}]


def _any_of(words: Iterable[str]) -> str:
    return f'"^({"|".join(words)})$"'


def _other_ways(mode: Mode, inside: str) -> str:
    """Ferries, their terminals, and the ways of closed classes that an access tag may open."""
    ways = f'way["route"="ferry"]{inside};'
    if invited := sorted(set(mode.classes) - set(mode.open_classes)):
        ways += f'way["highway"~{_any_of(invited)}][~{_any_of(mode.access_keys)}~"."]{inside};'
    if mode.uses_ferries:
        ways += f'way["route"="ferry"]{inside};way(around:{TERMINAL_METRES})["highway"="service"];'
    return ways


def _query_beside_graph(mode: Mode, inside: str) -> str:
    routes = f'rel["route"="ferry"]{inside};way(r);' if mode.uses_ferries else ""
    return (
        f'({_other_ways(mode, inside)}{routes}rel["type"~"^restriction"]{inside};)->.found;(.found;node(w.found););out;'
    )
