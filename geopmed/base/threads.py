"""Changes to the whole process that are undone afterwards, whichever threads make them and in whatever order."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any

Change = Callable[[], AbstractContextManager[Any]]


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
