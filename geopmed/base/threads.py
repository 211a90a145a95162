"""What threads share: changes to the whole process, which are undone afterwards; and values that are made once."""

import threading
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from geopmed.base.progress import Record, checkpoint, recording, warn

Change = Callable[[], AbstractContextManager[Any]]
Value = TypeVar("Value")
SECONDS_BETWEEN_CHECKS = 0.1  # for a cancel, while another thread makes the value


def shared_by_threads(change: Change) -> Change:
    """The first thread to enter makes the change, and the last to leave undoes it."""
    lock, made, inside = threading.Lock(), ExitStack(), 0

    @contextmanager
    def shared() -> Iterator[None]:
        nonlocal inside
        with lock:
            if not inside:
                made.enter_context(change())
            inside += 1
        try:
            yield
        finally:
            with lock:
                inside -= 1
                if not inside:
                    made.close()

    return shared


# Libraries swap the list of filters and put it back, which goes wrong when two of our threads do so at once.
keeping_warning_filters = shared_by_threads(warnings.catch_warnings)


class _InThread:
    """Stands for a filter's pattern."""

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, _: str) -> bool:
        return self.thread == threading.get_ident()


@contextmanager
def ignoring_warnings() -> Iterator[None]:
    """Ignore the warnings of this thread alone."""
    filters: Any = warnings.filters
    pattern = _InThread()
    filters.insert(0, entry := ("ignore", pattern, Warning, None, 0))
    try:
        yield
    finally:
        pattern.thread = None
        now: Any = warnings.filters  # another thread may have copied the list since
        for each in filters, now:
            with suppress(ValueError):
                each.remove(entry)


@dataclass
class _Kept:
    lock: threading.Lock = field(default_factory=threading.Lock)
    is_made: bool = False
    value: Any = None
    warnings: dict[str, float] = field(default_factory=dict)


class Memo:
    """It keeps the `most` values that were last asked for."""

    def __init__(self, most: int) -> None:
        self._most, self._lock, self._kept = most, threading.Lock(), dict[Hashable, _Kept]()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """What `make` gives, which must follow from the key. Each caller gets the warnings of its making."""
        with self._lock:
            kept = self._kept[key] = self._kept.pop(key, _Kept())
            if len(self._kept) > self._most:
                del self._kept[next(iter(self._kept))]
        while not kept.lock.acquire(timeout=SECONDS_BETWEEN_CHECKS):
            checkpoint()
        try:
            if not kept.is_made:
                kept.warnings = {}
                with recording(Record(kept.warnings)):
                    kept.value = make()
                kept.is_made = True
            return kept.value
        finally:
            warnings = kept.warnings
            kept.lock.release()
            for message, weight in warnings.items():
                warn(message, weight)
