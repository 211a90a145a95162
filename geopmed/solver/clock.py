"""When to stop: at the time limit, at the first Ctrl-C, or when the run is cancelled."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from geopmed.base.kernels import compiling
from geopmed.base.progress import cancel_event


def _now() -> float:
    return time.perf_counter() - compiling.seconds


class Clock:
    """Counts seconds of solving, without those spent compiling."""

    def __init__(self, limit: float, interrupt: threading.Event | None = None) -> None:
        self._limit, self._started = limit, _now()
        self._interrupt = interrupt or threading.Event()
        self._cancel = cancel_event()
        self._cut_short = threading.Event()  # shared with its parts

    @property
    def elapsed(self) -> float:
        return _now() - self._started

    @property
    def interrupted(self) -> bool:
        return self._interrupt.is_set() or (self._cancel is not None and self._cancel.is_set())

    def share_used(self) -> float:
        return self.elapsed / self._limit if self._limit > 0 else 0.0

    @property
    def left(self) -> float:
        return 0.0 if self.interrupted else max(self._limit - self.elapsed, 0.0)

    @property
    def expired(self) -> bool:
        if is_up := self.left == 0:
            self._cut_short.set()
        return is_up

    @property
    def has_cut_short(self) -> bool:
        """Whether it, or a part of it, has run out."""
        return self.expired or self._cut_short.is_set()

    def part(self, share: float) -> "Clock":
        """A clock for one step, with this share of the time left."""
        return self._for_a_step(self.left * share)

    def sparing(self, seconds: float) -> "Clock":
        """A clock for one step, which leaves so much time for the next."""
        return self._for_a_step(self.left - seconds)

    def _for_a_step(self, seconds: float) -> "Clock":
        clock = Clock(seconds, self._interrupt)
        clock._cut_short = self._cut_short
        return clock

    def another(self, seconds: float) -> "Clock":
        """A clock with its own limit, which the same Ctrl-C stops."""
        return Clock(seconds, self._interrupt)

    def with_overtime(self, seconds: float) -> "Clock":
        """A clock for a short last step, which runs even if the time is up."""
        return Clock(max(self.left, seconds), self._interrupt)

    @contextmanager
    def stopped_by_ctrl_c(self) -> Iterator["Clock"]:
        """The first Ctrl-C runs the clock out, so that the best plan is kept; a second one raises."""
        ours = threading.current_thread() is threading.main_thread()
        if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield self
            return

        def stop(*_: object) -> None:
            self._interrupt.set()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, stop)
        try:
            yield self
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
