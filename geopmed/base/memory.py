"""The memory that is free."""

import contextlib
from pathlib import Path

import psutil


def free_memory() -> float:
    """Bytes that a run may take without crowding out the rest of the computer."""
    free = float(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):  # a container's limit, where there is one
        free = min(free, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return 0.8 * free
