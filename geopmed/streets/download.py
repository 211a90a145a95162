"""Nominatim and Overpass through OSMnx, with bounded, visible retries and OSMnx's settings left as found.

This calls OSMnx's two download functions directly. Its public ones would also build a NetworkX graph, which
is slow for a city and drops the access tags and the data's date, and would pass over a town mapped as a point.
"""

import json
import math
import os
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import platformdirs
import requests

from geopmed import __version__
from geopmed.base.progress import log, status
from geopmed.errors import GeopmedError, InputError, ServiceError

PUBLIC_NOMINATIM = "https://nominatim.openstreetmap.org/"
PUBLIC_OVERPASS = "https://overpass-api.de/api"
USER_AGENT = f"geopmed/{__version__} (facility siting on street networks)"
ATTEMPTS = 3
CONNECT_SECONDS, QUERY_SECONDS, LONGEST_WAIT = 5, 180, 120
_OFFLINE = "To work offline, pass a street file with --network (and --boundary in place of --place)."

_one_at_a_time = threading.Lock()  # OSMnx's settings are global, and the services allow no parallel requests


class _Busy(Exception):
    def __init__(self, response: requests.Response) -> None:
        asked = response.headers.get("Retry-After", "")
        self.answer = f"{response.status_code} {response.reason}"
        # Overpass asks for 30 s after a 429.
        self.wait = max(int(asked) if asked.isdigit() else 0, 30 if response.status_code == 429 else 5)


class _Pace:
    """Nominatim's policy holds scripts that make many requests to four a minute."""

    seconds, latest = 0.0, -math.inf

    def __call__(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        if (wait := self.latest + self.seconds - time.monotonic()) > 0:
            status(f"Waiting {wait:.0f} s, as Nominatim's usage policy asks")
            time.sleep(wait)
        self.latest = time.monotonic()
        return request


_pace = _Pace()


@contextmanager
def in_bulk() -> Iterator[None]:
    _pace.seconds = 15
    try:
        yield
    finally:
        _pace.seconds = 0


def cache_folder() -> Path:
    return Path(os.environ.get("GEOPMED_CACHE_DIR") or platformdirs.user_cache_dir("geopmed", appauthor=False))


def search_place(name: str) -> list[dict[str, Any]]:
    from osmnx import _nominatim

    def check(reply: Any) -> None:
        if reply == []:
            raise InputError(
                f"No place matches {name!r}. Check the spelling, add the state or country, or use --boundary."
            )
        if not isinstance(reply, list) or not all(isinstance(r, dict) and {"lat", "lon"} <= r.keys() for r in reply):
            raise ServiceError(f"Nominatim's reply is not a list of places. {_OFFLINE}")

    url = os.environ.get("GEOPMED_NOMINATIM_URL") or PUBLIC_NOMINATIM
    return _fetch("Nominatim", url, check, lambda: _nominatim._download_nominatim_element(name, limit=50))


def download_streets(polygon: Any, classes: list[str]) -> list[dict[str, Any]]:
    from osmnx import _overpass

    def check(reply: Any) -> None:
        if not isinstance(reply, dict) or not isinstance(reply.get("elements"), list):
            raise ServiceError(f"Overpass's reply holds no map data. {_OFFLINE}")
        if "remark" in reply:
            raise ServiceError(
                f"Overpass cut its reply short: {_one_line(reply['remark'])} Try later or a smaller area. {_OFFLINE}"
            )

    if odd := [name for name in classes if not re.fullmatch(r"[\w:-]+", name)]:
        raise InputError(f"The travel rules name {odd[0]!r}, which is not a highway class.")
    wanted = f'["highway"~"^({"|".join(classes)})$"]'
    url = os.environ.get("GEOPMED_OVERPASS_URL") or PUBLIC_OVERPASS
    return _fetch("Overpass", url, check, lambda: list(_overpass._download_overpass_network(polygon, "all", wanted)))


def _fetch(service: str, url: str, check: Callable[[Any], None], call: Callable[[], Any]) -> Any:
    """Replies are checked before OSMnx sees them, so it neither caches a bad one nor retries for ever."""

    def inspect(response: requests.Response, **_: Any) -> None:
        if response.status_code in (429, 502, 503, 504):
            raise _Busy(response)
        if not response.ok:
            raise ServiceError(
                f"{service} refused the request: HTTP {response.status_code} {response.reason}. {_OFFLINE}"
            )
        if not response.is_redirect:
            try:
                check(response.json())
            except requests.JSONDecodeError:
                raise ServiceError(f"{service}'s reply is cut short or is not JSON. Try later. {_OFFLINE}") from None

    keywords: dict[str, Any] = {"hooks": {"response": inspect}}
    # requests calls `auth` just before sending, so never on a cache hit.
    for public, wait in (PUBLIC_NOMINATIM, _pace), (PUBLIC_OVERPASS, _wait_for_slot):
        if urlsplit(url).netloc == urlsplit(public).netloc:
            keywords["auth"] = wait
    for attempt in range(1, ATTEMPTS + 1):
        try:
            with _one_at_a_time, _osmnx_settings(url, keywords):
                return call()
        except _Busy as busy:
            if attempt == ATTEMPTS or busy.wait > LONGEST_WAIT:
                raise ServiceError(
                    f"{service} is busy (HTTP {busy.answer}) after {attempt} attempt(s). Try later. {_OFFLINE}"
                ) from None
            log.warning(
                "%s answered %s. Retry %d of %d in %d s.", service, busy.answer, attempt, ATTEMPTS - 1, busy.wait
            )
            time.sleep(busy.wait)
        except requests.RequestException as error:
            cause = "did not answer in time" if isinstance(error, requests.Timeout) else "cannot be reached"
            raise ServiceError(
                f"{service} at {urlsplit(url).hostname} {cause}. Check the connection. {_OFFLINE}"
            ) from None
        except (json.JSONDecodeError, UnicodeDecodeError):
            _drop_damaged_cache_files()
        except OSError as error:
            raise GeopmedError(
                f"The cache folder {cache_folder()} cannot be used: {error.strerror}. Set GEOPMED_CACHE_DIR."
            ) from None
    raise GeopmedError(f"The cache folder {cache_folder()} is damaged. Delete it and run again.")


@contextmanager
def _osmnx_settings(url: str, keywords: dict[str, Any]) -> Iterator[None]:
    from osmnx import settings

    ours = {
        "nominatim_url": url,
        "overpass_url": url,
        "cache_folder": cache_folder() / "http",
        "use_cache": True,
        "http_user_agent": USER_AGENT,
        "http_referer": USER_AGENT,
        "doh_url_template": None,
        "overpass_rate_limit": False,  # its wait is silent and unbounded; see `_wait_for_slot`
        "overpass_settings": f"[out:json][timeout:{QUERY_SECONDS}]",
        "requests_timeout": (CONNECT_SECONDS, QUERY_SECONDS + 20),
        "requests_kwargs": {**settings.requests_kwargs, **keywords},
        "log_console": False,
    }
    theirs, resolver = {name: getattr(settings, name) for name in ours}, socket.getaddrinfo
    vars(settings).update(ours)
    try:
        yield
    finally:
        vars(settings).update(theirs)
        socket.getaddrinfo = resolver  # OSMnx replaces it for the whole process


def _wait_for_slot(request: requests.PreparedRequest) -> requests.PreparedRequest:
    """The public Overpass server gives each address a few slots, and says when the next is free."""
    address = str(request.url).removesuffix("interpreter") + "status"
    report = requests.get(address, headers={"User-Agent": USER_AGENT}, timeout=(CONNECT_SECONDS, 20)).text
    waits = [int(seconds) for seconds in re.findall(r"in (\d+) seconds", report)]
    if waits and not re.search(r"[1-9]\d* slots? available now", report):
        log.warning("Waiting %d s for a free slot on Overpass.", wait := min(min(waits) + 1, LONGEST_WAIT))
        time.sleep(wait)
    status("Downloading streets")
    return request


def _drop_damaged_cache_files() -> None:
    """OSMnx does not write its cache atomically, so a run that was killed can leave half a file."""
    for path in (cache_folder() / "http").glob("*.json"):
        try:
            json.loads(path.read_bytes())
        except ValueError:
            path.unlink(missing_ok=True)


def _one_line(text: Any) -> str:
    return " ".join(str(text).split())[:200].rstrip(".") + "."
