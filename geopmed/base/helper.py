"""A second Python process, for work that holds Python's lock and so gains nothing from a thread.

Only the command starts one: a program that imports geopmed gets no processes that it did not ask for. It is no pool's
worker, since those of the standard library and of loky go on living when the command is killed.
"""

import gc
import multiprocessing
import os
import pkgutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from geopmed.base.folders import clear_abandoned

# Python is to take no module from the working folder, and the helper is to start no threads for algebra.
_VARIABLES = {"PYTHONSAFEPATH": "1", "OPENBLAS_NUM_THREADS": "1"}
SECONDS_TO_LET_GO = 0.2  # in which the system frees the locks of a command that has ended


class Helper:
    """It takes calls in turn. A call that fails there, for whatever reason, is left for the caller to make."""

    def __init__(self, *modules: str) -> None:
        """It imports these modules at once, while the command is still reading."""
        self._turns, context = ThreadPoolExecutor(1, thread_name_prefix="helper"), multiprocessing.get_context("spawn")
        self._calls, theirs = context.Pipe()
        self._process = context.Process(target=serve, args=[theirs], daemon=True)
        with theirs, suppress(OSError), _with_variables():
            if _cores() > 1:
                self._process.start()
        for module in modules:
            self.submit("importlib:import_module", module)

    @property
    def is_running(self) -> bool:
        return self._process.is_alive()

    def submit(self, function: str, *arguments: Any) -> Future[bool]:
        """Call a "module:function", which this process need not import. The result says whether it ended well."""
        return self._turns.submit(self._call, function, arguments)

    def _call(self, function: str, arguments: tuple[Any, ...]) -> bool:
        with suppress(OSError, EOFError):  # it has ended
            self._calls.send((function, arguments))
            return self._calls.recv()
        return False

    def stop(self) -> None:
        """Afterwards it holds no file open."""
        if self.is_running:
            self._process.kill()
            self._process.join()
        self._turns.shutdown(cancel_futures=True)
        self._calls.close()


@contextmanager
def _with_variables() -> Iterator[None]:
    added = {name: value for name, value in _VARIABLES.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _cores() -> int:
    with suppress(KeyError, ValueError):
        return int(os.environ["NUMBA_NUM_THREADS"])
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serve(calls: Any) -> None:
    """The helper's side."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C may only end the search, and the plan is still written
    gc.set_threshold(200_000)  # as in the command
    for stream in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    threading.Thread(target=_end_with_the_command).start()
    with suppress(OSError, EOFError):
        while True:
            function, arguments = calls.recv()
            try:
                pkgutil.resolve_name(function)(*arguments)
            except Exception:
                calls.send(False)
            else:
                calls.send(True)


def _end_with_the_command() -> None:
    """A command that ends well has stopped its helper. One that is killed leaves its temporary files."""
    if command := multiprocessing.parent_process():
        command.join()
        time.sleep(SECONDS_TO_LET_GO)
        clear_abandoned()
        os._exit(0)


at_first_compiling: list[Callable[[], None]] = []  # called when a run finds that its kernels are not yet on disk
_writers: list[Helper] = []


@contextmanager
def with_writer(*modules: str) -> Iterator[None]:
    """While this lasts, `writer` is a helper."""
    _writers.append(helper := Helper(*modules))
    try:
        yield
    finally:
        _writers.remove(helper)
        helper.stop()


def writer() -> Helper | None:
    """The helper for writing files, if the command has one."""
    return next((helper for helper in _writers if helper.is_running), None)
