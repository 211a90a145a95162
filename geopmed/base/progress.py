"""Progress and warnings. They go to the "geopmed" logger, which is silent until a handler is added."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

log = logging.getLogger("geopmed")
log.addHandler(logging.NullHandler())


@dataclass
class Record:
    """The warnings of one run, and the seconds that each step took."""

    warnings: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)


CapturedLog = list[tuple[bool, str]]  # whether each is a warning or a remark, and its text

_record: ContextVar[Record | None] = ContextVar("record", default=None)
_captured: ContextVar[CapturedLog | None] = ContextVar("said", default=None)
_is_shown = ContextVar("is_heard", default=True)


@contextmanager
def recording() -> Iterator[Record]:
    record = Record()
    token = _record.set(record)
    try:
        yield record
    finally:
        _record.reset(token)


def warn(message: str) -> None:
    """Tell the user now, and keep the message for the summary."""
    record = _record.get()
    if (captured := _captured.get()) is not None:
        captured.append((True, message))
    if record is not None:
        if message in record.warnings:
            return
        record.warnings.append(message)
    if _is_shown.get():
        log.warning("%s", message)


def remark(template: str, *values: object) -> None:
    """Tell the user how their input was understood."""
    message = template % values
    if (captured := _captured.get()) is not None:
        captured.append((False, message))
    log.info("%s", message)


@contextmanager
def capturing_log() -> Iterator[CapturedLog]:
    captured: CapturedLog = []
    token = _captured.set(captured)
    try:
        yield captured
    finally:
        _captured.reset(token)


def replay_log(captured: CapturedLog) -> None:
    for is_warning, message in captured:
        warn(message) if is_warning else remark("%s", message)


def status(message: str) -> None:
    """What is happening at this moment; the next status replaces it."""
    if _is_shown.get():
        log.info("%s", message, extra={"transient": True})


@contextmanager
def muted() -> Iterator[None]:
    """For a run within a run, whose steps and warnings would only repeat the outer one's."""
    token = _is_shown.set(False)
    try:
        yield
    finally:
        _is_shown.reset(token)


@contextmanager
def step(name: str, message: str) -> Iterator[None]:
    status(message)
    started = time.perf_counter()
    yield
    if (record := _record.get()) is not None:
        record.seconds[name] = round(record.seconds.get(name, 0.0) + time.perf_counter() - started, 3)


class Countdown:
    """Reports a long loop's share done and its time left, about once a second."""

    def __init__(self, label: str, total: int) -> None:
        self._label, self._total, self._done = label, total, 0
        self._started = self._shown = time.perf_counter()

    def advance(self, count: int = 1) -> None:
        self._done += count
        now = time.perf_counter()
        if now - self._shown >= 1 and 0 < self._done < self._total:
            self._shown = now
            left = (now - self._started) * (self._total - self._done) / self._done
            status(f"{self._label}: {self._done / self._total:.0%}, about {left:.0f} s left")
