"""The memory that is free."""

import contextlib
from pathlib import Path

import psutil

CONTAINER = Path("/sys/fs/cgroup")


def free_memory() -> float:
    """Bytes that a run may take without crowding out the rest of the computer."""
    free = float(psutil.virtual_memory().available)
    with contextlib.suppress(OSError, ValueError):  # what is left of a container's limit, where there is one
        limit, used = (float((CONTAINER / f"memory.{name}").read_text()) for name in ("max", "current"))
        held = dict(line.split() for line in (CONTAINER / "memory.stat").read_text().splitlines())
        free = min(free, limit - used + float(held.get("file", 0)) - float(held.get("shmem", 0)))  # files give way
    return 0.8 * free
