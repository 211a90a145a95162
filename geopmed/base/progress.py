"""Progress, warnings and cancelling. Messages go to the "geopmed" logger, which is silent until it has a handler."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from geopmed.errors import CancelledError, InputError

Progress = Callable[[str, float], object]
Item = TypeVar("Item")
Result = TypeVar("Result")
SECONDS_BETWEEN_REPORTS = 0.1
log = logging.getLogger("geopmed")
log.addHandler(logging.NullHandler())

ACCOUNT = logging.INFO + 5  # the level of what --quiet still shows, though it is no warning
MOST_WARNINGS = 5

# A warning's weight is the share of the demand or the sites that it bears on. Where that is not known, it is one of:
GRAVE, DOUBTFUL, MINOR = 1.0, 0.05, 0.005
# These are no cause to look. The first is told as a remark, and the second is left to the account of the inputs.
ROUTINE, COUNTED = -1.0, -2.0


# --- A caller's `progress` and `cancel`. They hold for all that runs within `watching`, in its threads too.
class Cancellation(BaseException):
    """Unwinds a cancelled run. Like KeyboardInterrupt, it passes every handler for a failure."""


@dataclass
class _Reporter:
    """Calls `progress`, only from the thread that asked, and never with a share below that stage's last."""

    progress: Progress
    thread: int = field(default_factory=threading.get_ident)
    shares: dict[str, float] = field(default_factory=dict)
    reported_at: float = 0.0

    def report(self, stage: str, share: float) -> None:
        if threading.get_ident() == self.thread and share > self.shares.get(stage, -1):
            self.shares[stage], self.reported_at = share, time.perf_counter()
            self.progress(stage, share)


@dataclass
class _OpenStage:
    name: str
    message: str
    share_done: Callable[[], float] | None


class _Watch(NamedTuple):
    cancel: threading.Event | None = None
    reporter: _Reporter | None = None
    may_unwind: bool = True
    stage: _OpenStage | None = None
    turn: tuple[int, int] = (0, 1)  # the plan in hand, from 0; and the number of plans

    def report(self, share: float) -> None:
        if self.reporter is not None and self.stage is not None:
            self.reporter.report(self.stage.name, (self.turn[0] + min(share, 1.0)) / self.turn[1])


_UNWATCHED = _Watch()
_watch = ContextVar("watch", default=_UNWATCHED)


@contextmanager
def _under(watch: _Watch) -> Iterator[None]:
    token = _watch.set(watch)
    try:
        yield
    finally:
        _watch.reset(token)


@contextmanager
def watching(progress: Progress | None, cancel: threading.Event | None) -> Iterator[None]:
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function of a stage's name and the share done; got {progress!r}.")
    if cancel is not None and not hasattr(cancel, "is_set"):
        raise InputError(f"cancel must be a threading.Event; got {cancel!r}.")
    try:
        with _under(_Watch(cancel, None if progress is None else _Reporter(progress))):
            checkpoint()
            yield
    except Cancellation:
        raise CancelledError("The run was cancelled before it had a result.") from None


def cancel_event() -> threading.Event | None:
    return _watch.get().cancel


def is_cancelled() -> bool:
    cancel = cancel_event()
    return cancel is not None and cancel.is_set()


def checkpoint() -> None:
    """Report progress, and unwind if the run is cancelled. Long work calls this at least once a second."""
    watch = _watch.get()
    reporter, stage = watch.reporter, watch.stage
    if reporter and stage and stage.share_done and time.perf_counter() > reporter.reported_at + SECONDS_BETWEEN_REPORTS:
        watch.report(stage.share_done())
    if watch.may_unwind and is_cancelled():
        raise Cancellation


@contextmanager
def finishing() -> Iterator[None]:
    """For work that a cancel must not throw away: a search, whose clock then runs out, and its plan's figures."""
    with _under(_watch.get()._replace(may_unwind=False)):
        yield


@contextmanager
def dropped_on_cancel() -> Iterator[None]:
    """For work that a plan can do without. A cancel ends the block, and the run goes on after it."""
    with suppress(Cancellation), _under(_watch.get()._replace(may_unwind=True)):
        yield


@contextmanager
def in_stage(name: str, message: str, share_done: Callable[[], float] | None) -> Iterator[None]:
    watch = _watch.get()._replace(stage=_OpenStage(name, message, share_done))
    with _under(watch):
        watch.report(0.0)
        yield
        watch.report(1.0)


def measure_stage(message: str, share_done: Callable[[], float]) -> None:
    """Take the share from this loop, if it is the one that the stage in hand is named after."""
    stage = _watch.get().stage
    if stage is not None and stage.message == message:
        stage.share_done = share_done


@contextmanager
def in_turn(number: int, count: int) -> Iterator[None]:
    """For one of several plans, each of which has its part of every stage's share."""
    with _under(_watch.get()._replace(turn=(number, count))):
        yield


@contextmanager
def unreported() -> Iterator[None]:
    with _under(_watch.get()._replace(reporter=None)):
        yield


def watched(work: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """`work` for another thread, which the caller's cancel ends too."""
    watch = _watch.get()._replace(reporter=None)

    def in_thread(item: Item) -> Result:
        with _under(watch):
            checkpoint()
            return work(item)

    return work if watch.cancel is None else in_thread


@dataclass
class Record:
    """The warnings of one run with their weights, as they arose, and the seconds that each step took."""

    warnings: dict[str, float] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)


CapturedLog = list[tuple[float | None, str]]  # each warning's weight, or None for a remark; and its text

_record: ContextVar[Record | None] = ContextVar("record", default=None)
_captured: ContextVar[CapturedLog | None] = ContextVar("captured", default=None)
_is_shown = ContextVar("is_shown", default=True)
log.addFilter(lambda entry: entry.levelno > ACCOUNT or _is_shown.get())


@contextmanager
def recording(record: Record | None = None) -> Iterator[Record]:
    """Keep the warnings, and show none."""
    token = _record.set(record := record or Record())
    try:
        yield record
    finally:
        _record.reset(token)


@contextmanager
def warning_at_end(most: int | None = MOST_WARNINGS, already_shown: dict[str, float] | None = None) -> Iterator[Record]:
    """Keep the warnings, and then show the weightiest. A run that fails has no summary, so it shows all."""
    earlier = already_shown or {}

    def unshown() -> Record:
        return Record({message: weight for message, weight in record.warnings.items() if message not in earlier})

    with recording(Record(dict(earlier))) as record:
        try:
            yield record
        except BaseException:
            show_warnings(unshown(), has_failed=True)
            raise
    show_warnings(unshown(), most)


def show_warnings(record: Record, most: int | None = MOST_WARNINGS, *, has_failed: bool = False) -> None:
    ranked = sorted(record.warnings.items(), key=lambda each: -each[1])
    for message, weight in ranked:
        if weight == ROUTINE or (weight == COUNTED and has_failed):
            _show(message, weight)
    serious = [message for message, weight in ranked if weight >= 0]
    for message in (shown := serious if has_failed else serious[:most]):
        log.warning("%s", message)
    if len(serious) > len(shown):
        log.log(ACCOUNT, "The summary has %d lesser warning(s) more.", len(serious) - len(shown))


def _show(message: str, weight: float) -> None:
    log.log(logging.WARNING if weight >= 0 else logging.INFO, "%s", message)


def warn(message: str, weight: float = DOUBTFUL) -> None:
    """Keep the message for the summary and the end of the run. Outside a run, tell the user now."""
    if (captured := _captured.get()) is not None:
        captured.append((float(weight), message))
    if (record := _record.get()) is not None:
        record.warnings.setdefault(message, float(weight))
    else:
        _show(message, weight)


def remark(template: str, *values: object) -> None:
    """Tell the user how their input was understood."""
    message = template % values
    if (captured := _captured.get()) is not None:
        captured.append((None, message))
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
    for weight, message in captured:
        remark("%s", message) if weight is None else warn(message, weight)


def status(message: str) -> None:
    """What is happening at this moment; the next status replaces it."""
    checkpoint()
    log.info("%s", message, extra={"transient": True})


@contextmanager
def muted() -> Iterator[None]:
    """For a run within a run, whose steps and remarks would only repeat the outer one's."""
    token = _is_shown.set(False)
    try:
        with unreported():
            yield
    finally:
        _is_shown.reset(token)


@contextmanager
def step(name: str, message: str, share_done: Callable[[], float] | None = None) -> Iterator[None]:
    """A stage of a run. Its `name` is a key of the summary's `seconds`, and is what `progress` is told."""
    started = time.perf_counter()
    with in_stage(name, message, share_done):
        status(message)
        yield
    if (record := _record.get()) is not None:
        record.seconds[name] = round(record.seconds.get(name, 0.0) + time.perf_counter() - started, 3)


class Countdown:
    """Reports a long loop's share done and its time left, about once a second."""

    def __init__(self, label: str, total: int) -> None:
        self._label, self._total, self._done = label, total, 0
        self._started = self._shown = time.perf_counter()
        measure_stage(label, lambda: self._done / (total or 1))

    def advance(self, count: int = 1) -> None:
        self._done += count
        checkpoint()
        now = time.perf_counter()
        if now - self._shown >= 1 and 0 < self._done < self._total:
            self._shown = now
            left = (now - self._started) * (self._total - self._done) / self._done
            status(f"{self._label}: {self._done / self._total:.0%}, about {left:.0f} s left")
