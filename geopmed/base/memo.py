"""Values that are made once and kept in memory, for any number of threads."""

import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from geopmed.base.progress import Record, recording, warn
from geopmed.base.watch import checkpoint

Value = TypeVar("Value")
SECONDS_BETWEEN_CHECKS = 0.1  # for a cancel, while another thread makes the value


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
