"""A caller's `progress` and `cancel`. They hold for all that runs within `watching`, in its threads too."""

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
