"""Looking up a place by its name or its OpenStreetMap id, with OSMnx's geocoder."""

import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import requests

from geopmed.downloads import cache
from geopmed.downloads.service import Refused, Service, count_down, json_of, sending_by_osmnx, users_setting
from geopmed.errors import InputError

OFFLINE = "To work offline, pass a street file with --network (and --boundary in place of --place)."
NOMINATIM = Service(
    "Nominatim", "GEOPMED_NOMINATIM_URL", "https://nominatim.openstreetmap.org/", OFFLINE, "nominatim_url"
)
REPLY_SECONDS = 60
SECONDS_APART, SECONDS_APART_IN_BULK = 1, 15  # as the public server's usage policy asks


@dataclass
class _Pace:
    seconds: float = SECONDS_APART
    latest: float = -math.inf

    def wait(self, *, is_public: bool) -> None:
        """OSMnx itself waits `SECONDS_APART` before each request."""
        if is_public:
            left = self.latest + self.seconds - SECONDS_APART - time.monotonic()
            count_down(max(left, 0), "Waiting, as Nominatim's usage policy asks")
            self.latest = time.monotonic() + SECONDS_APART


_pace = _Pace()


@contextmanager
def in_bulk() -> Iterator[None]:
    _pace.seconds = SECONDS_APART_IN_BULK
    try:
        yield
    finally:
        _pace.seconds = SECONDS_APART


def search_place(name: str) -> list[dict[str, Any]]:
    """Every match. The geocoder's own choice is the first polygon, which may be a building of the town's name."""
    kept = cache.read(_entry(server, name) for server in NOMINATIM.servers)
    return kept if kept and _lists_places(kept) else NOMINATIM.ask(partial(_geocode, name))


def _osm_id(name: str) -> str | None:
    """Such as R301462, for a relation, a way or a node."""
    return name.upper() if re.fullmatch(r"[RWNrwn][0-9]+", name) else None


def _entry(server: str, name: str) -> Path:
    if osm_id := _osm_id(name):
        return cache.entry(f"{server}/lookup", {"format": "json", "polygon_geojson": 1, "osm_ids": osm_id})
    parameters = {"format": "json", "polygon_geojson": 1, "dedupe": 0, "limit": 50, "q": name}
    return cache.entry(f"{server}/search", parameters)


def _geocode(name: str, server: str) -> list[dict[str, Any]]:
    places: list[dict[str, Any]] = []
    osm_id = _osm_id(name)

    def receive(response: requests.Response) -> None:
        if (reply := json_of(response)) == [] and osm_id:
            raise InputError(
                f"Nominatim knows no place with the OpenStreetMap id {osm_id}. If that is a name, add its town to it."
            )
        if reply == []:
            raise InputError(
                f"No place matches {name!r}. Check the spelling, add the state or country, or use --boundary."
            )
        if not _lists_places(reply):
            raise Refused("sent a reply that is not a list of places")
        cache.write(_entry(server, name), response.content)
        places.extend(reply)

    theirs = users_setting("nominatim_url", server)
    is_for_this_server = theirs.rstrip("/") == server or NOMINATIM.is_public(theirs)
    key = users_setting("nominatim_key") if is_for_this_server else None
    _pace.wait(is_public=NOMINATIM.is_public(server))
    with sending_by_osmnx(REPLY_SECONDS, receive, nominatim_url=server, nominatim_key=key) as osmnx:
        try:
            osmnx.geocode_to_gdf(osm_id or name, by_osmid=bool(osm_id))
        except (TypeError, KeyError, ValueError):  # it needs a polygon, and fields that some servers leave out
            if not places:
                raise
    return places


def _lists_places(reply: Any) -> bool:
    return isinstance(reply, list) and all(isinstance(each, dict) and {"lat", "lon"} <= each.keys() for each in reply)
