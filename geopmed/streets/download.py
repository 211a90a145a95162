"""The streets of an area, from Overpass."""

import re
from collections.abc import Iterable
from functools import partial
from typing import Any

import shapely

from geopmed.base import limits
from geopmed.base.cache import cache_folder
from geopmed.base.progress import warn
from geopmed.downloading import overpass
from geopmed.errors import InputError
from geopmed.streets.area import Area
from geopmed.streets.modes import TERMINAL_METRES, Mode

MARGIN = 2_000  # metres around the area through which routes may run
ONE_QUERY_KM2 = 2_500


def download_parts(area: Area) -> list[Any]:
    """The polygons to ask for: the area with its margin, and without the sea between a town and its far island."""
    if (km2 := area.km2) > limits.DOWNLOAD_KM2:
        raise InputError(
            f"The area spans {km2:,.0f} km²; the limit for a download is {limits.DOWNLOAD_KM2:,} km². "
            "Use --radius or a smaller --boundary, or pass an OpenStreetMap extract with --network."
        )
    parts = list(shapely.get_parts(area.widened(MARGIN)))
    if Area(hull := shapely.multipolygons(parts).convex_hull).km2 < ONE_QUERY_KM2:
        return [hull]
    if len(parts) > limits.DOWNLOAD_PARTS:
        raise InputError(
            f"The area has {len(parts)} distant parts; the limit for a download is {limits.DOWNLOAD_PARTS}. "
            "Use --network."
        )
    return parts


def download_streets(area: Area, mode: Mode) -> Iterable[overpass.Reply]:
    if odd := [name for name in mode.classes + mode.access_keys if not re.fullmatch(r"[\w:-]+", name)]:
        raise InputError(f"The travel rules name {odd[0]!r}, which is not a highway class or a key.")
    parts, query = download_parts(area), partial(_query, mode)
    for asked in query, partial(_first_query, mode):
        kept = [overpass.cached_replies(asked, part) for part in parts]
        if all(kept):
            if asked is not query:
                warn(
                    "These streets were downloaded by geopmed 0.1, without turn restrictions, ferries and some "
                    f"minor ways. To fetch them again, delete the cache: {cache_folder() / 'http'}."
                )
            return [reply for replies in kept for reply in replies or []]
    return (reply for part in parts for reply in overpass.replies(query, part, "streets"))


def _any_of(words: Iterable[str]) -> str:
    return f'"^({"|".join(words)})$"'


def _query(mode: Mode, inside: str) -> str:
    ways = f'way["highway"~{_any_of(mode.open_classes)}]{inside};way["route"="ferry"]{inside};'
    if invited := sorted(set(mode.classes) - set(mode.open_classes)):
        ways += f'way["highway"~{_any_of(invited)}][~{_any_of(mode.access_keys)}~"."]{inside};'
    if mode.uses_ferries:
        ways += f'way["route"="ferry"]{inside};way(around:{TERMINAL_METRES})["highway"="service"];'
    return f'({ways})->.ways;(.ways;node(w.ways);rel(bw.ways)["type"~"^restriction"];);out;'


def _first_query(mode: Mode, inside: str) -> str:
    """As caches of format 1 hold it."""
    return f'(way["highway"~{_any_of(mode.first_classes)}]{inside};>;);out;'
