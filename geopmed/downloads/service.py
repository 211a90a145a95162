"""Requests to a shared server: one at a time, with waits that grow, are bounded and can be seen."""

import math
import os
import re
import ssl
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import requests
import tenacity
import truststore
import urllib3

from geopmed.base.progress import log, status
from geopmed.base.threads import shared_by_threads
from geopmed.base.values import size_text
from geopmed.base.version import __version__
from geopmed.errors import InputError, ServiceError

_borrowing, _swapping = threading.Lock(), threading.Lock()
_set_aside: dict[str, Any] = {}  # the user's values, while ours stand in their place
Reply = TypeVar("Reply")

USER_AGENT = f"geopmed/{__version__} (facility siting on street networks)"
CONNECT_SECONDS = 5
WAITS = (2, 5, 10, 20, 30, 45, 60, 60, 60)  # seconds between rounds: five minutes, as long as a busy spell lasts
LONGEST_WAIT = 300  # a server that asks for more is given up
AFTER_TOO_MANY = 30  # seconds, which Overpass asks for after HTTP 429
_one_at_a_time = threading.RLock()  # the services allow no parallel requests
_paused_until: dict[str, float] = {}  # for each server that asked for a pause, by the monotonic clock
MOST_CONNECTIONS = 50
LEAST_BYTES, IN_SECONDS = 30_000, 30  # at a slower pace, a state's streets would take days


# --- OSMnx's settings, which belong to the whole process: the user's are heeded, and are ours only during one call.
def users_setting(name: str, default: Any = None) -> Any:
    """The default in a program that has not imported OSMnx, and so cannot have set anything."""
    with _swapping:
        return _set_aside.get(name, getattr(sys.modules.get("osmnx.settings"), name, default))


@contextmanager
def osmnx_with(**ours: Any) -> Iterator[Any]:
    """The library with these settings. Afterwards they are as before.

    Meanwhile it does not tie a server's name to its first address, which may be the one that is down.
    """
    import osmnx

    with _borrowing:
        pinning = getattr(osmnx._http, "_config_dns", None)
        try:
            with _swapping:
                _set_aside.update({name: getattr(osmnx.settings, name) for name in ours})
                vars(osmnx.settings).update(ours)
            vars(osmnx._http).update(_config_dns=lambda _: None)
            yield osmnx
        finally:
            with _swapping:
                vars(osmnx.settings).update(_set_aside)
                _set_aside.clear()
            vars(osmnx._http).update(_config_dns=pinning)


class Passing(Exception):
    """A failure that another try may not meet. `wait` is what the server asked for."""

    def __init__(self, cause: str, wait: float = 0) -> None:
        super().__init__(cause)
        self.wait = wait


class Unreachable(Passing):
    """No connection was made."""


class TooSlow(Passing):
    """The server took the request, and gave no answer in time."""


class Refused(Exception):
    """An answer that another try would only repeat."""

    def __init__(self, cause: str, code: int | None = None) -> None:
        super().__init__(cause)
        self.code = code


@dataclass(frozen=True)
class Service:
    name: str
    variable: str  # of the environment: one address, or several with commas or spaces between
    public: str
    remedy: str
    setting: str = ""  # of OSMnx, which names the server unless the variable does
    waits: tuple[int, ...] = WAITS

    @property
    def servers(self) -> list[str]:
        servers = re.findall(r"[^\s,]+", os.environ.get(self.variable, ""))
        servers = servers or [users_setting(self.setting, self.public)]
        for server in servers:
            if not re.match(r"(?i)https?://[^/]", server):
                raise InputError(
                    f"{self.variable} must hold addresses that start with http:// or https://; got {server!r}."
                )
        return list(dict.fromkeys(server.rstrip("/") for server in servers))

    def is_public(self, server: str) -> bool:
        return urlsplit(server).netloc == urlsplit(self.public).netloc

    def ask(self, attempt: Callable[[str], Reply]) -> Reply:
        """`attempt` gets each server in turn, round after round, until one gives a reply."""
        servers, has_answered = self.servers, False

        def one_round() -> Reply:
            nonlocal has_answered
            failures: list[Exception] = []
            for server in servers:
                try:
                    return _unless_paused(attempt, server)
                except (Passing, Refused) as failure:
                    has_answered |= isinstance(failure, Passing) and not isinstance(failure, Unreachable)
                    failures.append(failure)
                    if server != servers[-1]:
                        log.warning("%s at %s %s. Trying the next server.", self.name, urlsplit(server).netloc, failure)
            # With no network at all, or a refusal from every server, waiting would not help.
            if passing := [each for each in failures if isinstance(each, Passing) and has_answered]:
                raise min(passing, key=lambda each: (isinstance(each, Unreachable), each.wait))
            hosts = ", ".join(str(urlsplit(server).hostname) for server in servers)
            cause = next((each for each in failures if isinstance(each, Refused)), failures[0])
            raise ServiceError(f"{self.name} at {hosts} {cause}. {self.remedy}") from None

        def failure_of(state: tenacity.RetryCallState) -> Any:
            return state.outcome and state.outcome.exception()

        def announce(state: tenacity.RetryCallState) -> None:
            retry = f"Retry {state.attempt_number} of {len(self.waits)} in {state.upcoming_sleep:.0f} s"
            log.warning("%s %s. %s.", self.name, failure_of(state), retry)

        def wait(seconds: float) -> None:
            over = [server for server in servers if _paused_until.get(server, math.inf) <= time.monotonic() + seconds]
            count_down(seconds, f"Waiting for {self.name}")
            for server in over:
                del _paused_until[server]

        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(Passing),
            stop=lambda state: state.attempt_number > len(self.waits) or failure_of(state).wait > LONGEST_WAIT,
            wait=lambda state: max(self.waits[: state.attempt_number][-1], failure_of(state).wait),
            before_sleep=announce,
            sleep=wait,
            reraise=True,
        )
        try:
            with _one_at_a_time:
                return retrying(one_round)
        except Passing as failure:
            tries = retrying.statistics["attempt_number"]
            raise ServiceError(
                f"{self.name} {failure}, after {tries} attempt(s). Try later; finished parts are kept. {self.remedy}"
            ) from None


def _unless_paused(attempt: Callable[[str], Reply], server: str) -> Reply:
    """A pause that a server asks for holds for later rounds and later queries, however the other servers fare."""
    if (left := _paused_until.get(server, -math.inf) - time.monotonic()) > 0:
        raise Passing("has asked for a pause", left)
    try:
        return attempt(server)
    except Passing as failure:
        _paused_until[server] = time.monotonic() + failure.wait
        raise


def count_down(seconds: float, label: str) -> None:
    for left in range(math.ceil(seconds), 0, -1):
        status(f"{label}: {left} s left")
        time.sleep(1)


@shared_by_threads
@contextmanager
def _trusting_the_system() -> Iterator[None]:
    """Requests knows only certifi's list, and an office keeps its proxy's certificate in the system's."""
    if os.environ.get("REQUESTS_CA_BUNDLE") or ssl.SSLContext is truststore.SSLContext:  # the user has chosen
        yield
        return
    truststore.inject_into_ssl()
    try:
        yield
    finally:
        truststore.extract_from_ssl()


def send(method: str, url: str, seconds: float, **keywords: Any) -> requests.Response:
    """A response that is no error. Raises `Passing` or `Refused`."""
    headers = _headers() | keywords.pop("headers", {})
    try:
        with _trusting_the_system():
            response = requests.request(
                method, url, **_users_keywords() | keywords, headers=headers, timeout=(CONNECT_SECONDS, seconds)
            )
    except requests.RequestException as error:
        raise failure_from(error) from None
    return _checked(response)


@contextmanager
def sending_by_osmnx(seconds: float, receive: Callable[[requests.Response], None], **settings: Any) -> Iterator[Any]:
    """OSMnx, for one call that fails as `send` does. `receive` sees the response first, and may raise to end the call.

    By itself OSMnx would retry a busy server without end, and take a reply that was cut short for a whole one.
    """
    headers, keywords, caller = _headers(), _users_keywords(), threading.get_ident()

    def hook(response: requests.Response, **_: Any) -> None:
        if threading.get_ident() == caller and not response.is_redirect:
            with response:  # raising here ends the call before its reply is read and its socket let go
                receive(_checked(response))

    theirs = keywords.get("hooks", {}).get("response", [])
    ours = {
        "requests_kwargs": keywords | {"hooks": {"response": [*([theirs] if callable(theirs) else theirs), hook]}},
        "requests_timeout": (CONNECT_SECONDS, seconds),
        "http_user_agent": headers["User-Agent"],
        "http_referer": headers["Referer"],
        "use_cache": False,  # its writes can be cut off halfway
        "cache_only_mode": False,
        "doh_url_template": None,  # so that no server's name ever goes to a public resolver
        "default_crs": "epsg:4326",
    }
    try:
        with _trusting_the_system(), osmnx_with(**ours, **settings) as osmnx:
            yield osmnx
    except requests.RequestException as error:
        raise failure_from(error) from None


def _headers() -> dict[str, str]:
    """The services ask each program for its own name, so OSMnx's default is not used."""
    named = {"User-Agent": users_setting("http_user_agent"), "Referer": users_setting("http_referer")}
    headers = {key: USER_AGENT if not name or name.startswith("OSMnx Python") else name for key, name in named.items()}
    return headers | {"Accept-Language": users_setting("http_accept_language", "en")}


def _users_keywords() -> dict[str, Any]:
    """A program that has set up OSMnx for its proxy or its certificates need not do so twice."""
    return {
        key: value for key, value in users_setting("requests_kwargs", {}).items() if key not in ("headers", "timeout")
    }


def _checked(response: requests.Response) -> requests.Response:
    answer = f"HTTP {response.status_code} {response.reason}"
    if response.status_code in (408, 429, 500, 502, 503, 504):
        pause = AFTER_TOO_MANY * (response.status_code == 429)
        with suppress(urllib3.exceptions.InvalidHeader):
            pause = max(pause, math.ceil(urllib3.Retry().parse_retry_after(response.headers.get("Retry-After", "0"))))
        raise Passing(f"is busy ({answer})", pause)
    if not response.ok:
        raise Refused(f"refused the request: {answer}", response.status_code)
    return response


def failure_from(error: requests.RequestException) -> Passing:
    cause = error.args[0] if error.args else None
    if isinstance(error, requests.ReadTimeout) or isinstance(cause, urllib3.exceptions.ReadTimeoutError):
        return TooSlow("did not answer in time")
    reasons = list(_reasons(error))
    if refused := next((each for each in reasons if isinstance(each, ssl.SSLCertVerificationError)), None):
        return Unreachable(
            f"has a certificate that this computer does not trust ({getattr(refused, 'verify_message', refused)}). "
            "If your office checks connections, name its certificate's file in REQUESTS_CA_BUNDLE"
        )
    if isinstance(
        cause, urllib3.exceptions.ProtocolError | urllib3.exceptions.DecodeError | urllib3.exceptions.SSLError
    ):
        return Passing("dropped the connection")
    if isinstance(error, requests.exceptions.ProxyError):
        asks = "asks for a password" if "407" in str(reasons[-1]) else "does not answer, or refuses it"
        return Unreachable(f"cannot be reached, since the proxy {asks}. Check HTTPS_PROXY or the system's settings")
    if isinstance(error, requests.exceptions.SSLError):
        return Unreachable("made no secure connection. Check whether its address starts with http:// or https://")
    return Unreachable("cannot be reached. Check the connection")


def _reasons(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def json_of(response: requests.Response) -> Any:
    try:
        return response.json()
    except ValueError:
        if response.content.lstrip()[:1] in (b"{", b"[", b""):
            raise Passing("sent a reply that was cut short") from None
        # Overpass turns a query away with a page and HTTP 200: when it is busy, or has just had the same one.
        if re.search(rb"(?i)too busy|rate_limited|duplicate_query|runtime error", response.content):
            raise Passing("turned the query away for now") from None
        raise Refused("sent a reply that is not JSON") from None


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
