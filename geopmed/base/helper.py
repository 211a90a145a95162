"""A second Python process, for work that holds Python's lock and so gains nothing from a thread.

Only the command starts one: a program that imports geopmed gets no processes that it did not ask for. It is a plain
subprocess, since `multiprocessing` would start a third to watch it, and leaves its workers behind when it is killed.
"""

import gc
import io
import os
import pickle
import pkgutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

import psutil

_SERVING = "import sys; sys.path[:] = sys.argv[1:]; from geopmed.base.helper import serve; serve()"


class Helper:
    """It takes calls in turn. A call that fails there, for whatever reason, is left for the caller to make."""

    def __init__(self, *modules: str) -> None:
        """It imports these modules at once, while the command is still reading."""
        self._turns = ThreadPoolExecutor(1, thread_name_prefix="helper")
        self._process: subprocess.Popen[bytes] | None = None
        if _cores() > 1:
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _SERVING, *sys.path],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
        for module in modules:
            self.submit("importlib:import_module", module)

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def submit(self, function: str, *arguments: Any) -> Future[bool]:
        """Call a "module:function", which this process need not import. The result says whether it ended well."""
        return self._turns.submit(self._call, pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL))

    def _call(self, call: bytes) -> bool:
        with suppress(OSError, ValueError):  # it has ended
            if self._process and self._process.stdin and self._process.stdout:
                self._process.stdin.write(call)
                self._process.stdin.flush()
                return self._process.stdout.read(1) == b"y"
        return False

    def stop(self) -> None:
        """Afterwards it holds no file open."""
        if self._process is not None and self.is_running:
            with suppress(psutil.Error):  # in a virtual environment on Windows, Python is the child of a launcher
                for child in psutil.Process(self._process.pid).children() if os.name == "nt" else ():
                    child.kill()
                    child.wait(5)
            self._process.kill()
        self._turns.shutdown(cancel_futures=True)
        if self._process is not None:
            with suppress(OSError), self._process:  # which closes its pipes, and waits for it
                self._process = None


def _cores() -> int:
    with suppress(KeyError, ValueError):
        return int(os.environ["NUMBA_NUM_THREADS"])
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serve() -> None:
    """The helper's side. It ends with its input, so it does not outlive a command that was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C may only end the search, and the plan is still written
    gc.set_threshold(200_000)  # as in the command
    replies = os.fdopen(os.dup(1), "wb", 0)
    os.dup2(2, 1)  # what a library prints must not pass for a reply
    calls = io.BufferedReader(io.FileIO(0))
    while calls.peek(1):
        function, arguments = pickle.load(calls)
        try:
            pkgutil.resolve_name(function)(*arguments)
        except Exception:
            replies.write(b"n")
        else:
            replies.write(b"y")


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
