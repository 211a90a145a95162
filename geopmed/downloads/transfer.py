"""Receiving a large file, from where an earlier connection or an earlier run left it."""

import re
import time
from collections.abc import Callable
from pathlib import Path

import requests
import urllib3

from geopmed.base.progress import status
from geopmed.base.values import size_text
from geopmed.downloads.service import Refused, TooSlow, failure_from

MOST_CONNECTIONS = 50
LEAST_BYTES, IN_SECONDS = 30_000, 30  # at a slower pace, a state's streets would take days


def range_from(held: int) -> dict[str, str]:
    """The headers that ask for the rest of a file."""
    return {"Accept-Encoding": "identity"} | ({"Range": f"bytes={held}-"} if held else {})


def size_of(response: requests.Response) -> int | None:
    """That of the whole file, if the reply states it."""
    length = response.headers.get("Content-Length", "")
    return _start_of(response) + int(length) if length.isdecimal() else None


def _start_of(response: requests.Response) -> int:
    resumed = re.match(r"bytes (\d+)-", response.headers.get("Content-Range", ""))
    return int(resumed[1]) if resumed and response.status_code == 206 else 0


def bytes_in(partial: Path) -> int:
    return partial.stat().st_size if partial.exists() else 0


def fetch_rest(
    ask: Callable[[int], requests.Response],
    partial: Path,
    what: str,
    check_size: Callable[[int], None] = lambda _: None,
) -> None:
    """Goes on for as long as each connection brings more. `ask` gets the number of bytes that are already here."""
    for left in reversed(range(MOST_CONNECTIONS)):
        try:
            with ask(held := bytes_in(partial)) as response:
                return _receive(response, partial, what, check_size)
        except Refused as refusal:
            if refusal.code == 416 and held:  # there is no rest
                return None
            raise
        except urllib3.exceptions.HTTPError as error:
            failure = failure_from(requests.RequestException(error))
            if isinstance(failure, TooSlow) or not (left and _start_of(response) and bytes_in(partial) > held):
                raise failure from None
    return None


def _receive(response: requests.Response, partial: Path, what: str, check_size: Callable[[int], None]) -> None:
    start, size = _start_of(response), size_of(response)
    shown = paced = time.monotonic()
    with partial.open("r+b" if start and partial.exists() else "wb") as file:
        before = file.seek(start)
        while chunk := response.raw.read1(1 << 20, decode_content=True):
            file.write(chunk)
            file.flush()  # another run watches it grow
            check_size(held := file.tell())
            if (now := time.monotonic()) - paced > IN_SECONDS:
                if held - before < LEAST_BYTES:
                    raise TooSlow("sends too slowly")
                before, paced = held, now
            if now - shown >= 1 or held - len(chunk) == start or held == size:
                status(f"Downloading {what}: {size_text(held)}" + (f" of {size_text(size)}" if size else ""))
                shown = now
