"""Looking up a place by its name."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from geopmed.downloading import cache
from geopmed.downloading.service import Refused, Service, count_down, json_of, send
from geopmed.errors import InputError

OFFLINE = "To work offline, pass a street file with --network (and --boundary in place of --place)."
NOMINATIM = Service("Nominatim", "GEOPMED_NOMINATIM_URL", "https://nominatim.openstreetmap.org/", OFFLINE)
REPLY_SECONDS = 60
SECONDS_APART, SECONDS_APART_IN_BULK = 1, 15  # as the public server's usage policy asks


@dataclass
class _Pace:
    seconds: float = SECONDS_APART
    latest: float = -math.inf

    def wait(self, *, is_public: bool) -> None:
        seconds = self.seconds if is_public else SECONDS_APART
        count_down(max(self.latest + seconds - time.monotonic(), 0), "Waiting, as Nominatim's usage policy asks")
        self.latest = time.monotonic()


_pace = _Pace()


@contextmanager
def in_bulk() -> Iterator[None]:
    _pace.seconds = SECONDS_APART_IN_BULK
    try:
        yield
    finally:
        _pace.seconds = SECONDS_APART


def search_place(name: str) -> list[dict[str, Any]]:
    # In this order: the cache goes by the whole address.
    parameters = {"format": "json", "polygon_geojson": 1, "dedupe": 0, "limit": 50, "q": name}

    def attempt(server: str) -> list[dict[str, Any]]:
        _pace.wait(is_public=NOMINATIM.is_public(server))
        response = send("GET", f"{server}/search", REPLY_SECONDS, params=parameters)
        if (places := json_of(response)) == []:
            raise InputError(
                f"No place matches {name!r}. Check the spelling, add the state or country, or use --boundary."
            )
        if not _lists_places(places):
            raise Refused("sent a reply that is not a list of places")
        cache.write(cache.entry(f"{server}/search", parameters), response.content)
        return places

    kept = cache.read(cache.entry(f"{server}/search", parameters) for server in NOMINATIM.servers)
    return kept if kept and _lists_places(kept) else NOMINATIM.ask(attempt)


def _lists_places(reply: Any) -> bool:
    return isinstance(reply, list) and all(isinstance(each, dict) and {"lat", "lon"} <= each.keys() for each in reply)
