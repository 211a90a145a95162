"""How hot loops are compiled and spread over threads.

Kernels release the GIL and run on a plain thread pool. Numba's own `parallel=True` compiles several times
slower, and its default threading layer aborts when two threads of a host program use it at once.
"""

import os
import sys
import threading
import time
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import is_jitted

from geopmed.base.helper import at_first_compiling
from geopmed.base.progress import checkpoint, log, watched

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]


def kernel(function: Function, *, is_inlined: bool = False) -> Function:
    """Compile on first use and cache on disk.

    Sums may be reordered so that they vectorise; infinities keep their meaning. Keep a sum out of a vectorisable loop
    that stores to an array: that loop has a second, scalar form for arrays that lie close together, so the sum's
    last digits would change from run to run. Import another file's kernel or tuple by its name, so that a change to
    it is noticed.
    """
    # Numba names its cache files by this, and by itself watches only the date of the kernel's own file.
    function.__qualname__ += f"_{_source_digest(function.__module__):08x}"
    compiled: Any = numba.njit(nogil=True, error_model="numpy", fastmath={"reassoc", "nsz"}, forceinline=is_inlined)(
        function
    )
    try:
        compiled.enable_caching()
    except (RuntimeError, OSError):  # neither the installation nor the user's cache folder can be written
        compiling.is_cached = False
    else:
        compiled._cache.save_overload = partial(_save_if_possible, compiled._cache.save_overload)
    return compiled


def _save_if_possible(save: Callable[..., None], *compiled: Any) -> None:
    """A full disk only means compiling again in the next run."""
    with suppress(OSError):
        save(*compiled)


def inner_kernel(function: Function) -> Function:
    """For a kernel that other kernels call in a hot loop, or that adds up floats for them.

    A caller holds its own copy of what it calls, optimised once more. It uses that copy when it is loaded from disk,
    but not in the run that compiles it, so a first run's sums would differ in their last digits unless it is inlined.
    """
    return kernel(function, is_inlined=True)


@cache
def _source_digest(module: str) -> int:
    """A digest of a module's source, and of the modules whose kernels, intrinsics and named tuples it has imported."""
    names = vars(sys.modules[module])
    compiled_in = (each for each in names.values() if is_jitted(each) or _is_intrinsic(each) or _is_named_tuple(each))
    digest = zlib.crc32(Path(names["__file__"]).read_bytes())
    for other in sorted({each.__module__ for each in compiled_in} - {module}):
        digest = zlib.crc32(_source_digest(other).to_bytes(4), digest)
    return digest


def _is_intrinsic(value: Any) -> bool:
    return type(value).__module__ == "numba.core.extending"


def _is_named_tuple(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields")


_pools: dict[int, ThreadPoolExecutor] = {}


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work` on each item, with the results in order."""
    checkpoint()
    items = list(items)
    nested = threading.current_thread().name.startswith("geopmed")
    if len(items) < 2 or THREADS < 2 or nested:
        return [work(item) for item in items]
    process = os.getpid()  # a forked child inherits the pool but not its threads
    if process not in _pools:
        _pools[process] = ThreadPoolExecutor(THREADS, thread_name_prefix="geopmed")
    work = watched(work)
    futures = [_pools[process].submit(work, item) for item in items]
    try:
        while wait(futures, 0.2, FIRST_EXCEPTION).not_done and not any(f.done() and f.exception() for f in futures):
            checkpoint()  # waking up also lets Windows deliver Ctrl-C
        return [future.result() for future in futures]
    finally:
        # After a failure or Ctrl-C, nothing may still be writing when the caller cleans up.
        wait([future for future in futures if not future.cancel()])


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    return in_threads(lambda job: job(), jobs)


class _CompileWatch(event.Listener):
    """Announces compiling once and counts its time, which no time limit is charged for."""

    def __init__(self) -> None:
        self.seconds, self.is_cached = 0.0, True
        self._depth = 0
        self._started = 0.0

    def on_start(self, happening: Any) -> None:
        if self._is_ours(happening):
            if not self._started:
                often = "once" if self.is_cached else "in every run, until NUMBA_CACHE_DIR names a writable folder,"
                log.info("Compiling what this kind of question needs. This happens %s and takes up to a minute.", often)
                for start in at_first_compiling if self.is_cached else ():
                    start()
            if not self._depth:
                self._started = time.perf_counter()
            self._depth += 1

    def on_end(self, happening: Any) -> None:
        if self._is_ours(happening):
            self._depth -= 1
            if not self._depth:
                self.seconds += time.perf_counter() - self._started

    @staticmethod
    def _is_ours(happening: Any) -> bool:
        return str(happening.data["dispatcher"].py_func.__module__).startswith("geopmed.")


compiling = _CompileWatch()
event.register("numba:compile", compiling)
