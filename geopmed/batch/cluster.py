"""Running jobs on a Dask cluster. Dask reruns the jobs of a worker that dies."""

import uuid
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from geopmed.base.progress import status
from geopmed.base.version import __version__
from geopmed.batch.worker import JobOutput, describe, run_job
from geopmed.errors import InputError, ServiceError

CONNECT_SECONDS, SECONDS_WITHOUT_WORKERS = 10, 300


def on_cluster(address: str, tasks: Iterator[tuple[Any, tuple[Any, ...]]]) -> Iterator[tuple[Any, JobOutput]]:
    """Each task is a tag and the arguments of `run_job`. Gives each tag once, with its outcome."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        kind = InputError if isinstance(error, ValueError) else ServiceError
        raise kind(f"No Dask scheduler answers at {address}. Start one, or leave out --scheduler.") from None

    running: dict[Any, Any] = {}
    idle_seconds = 0
    with client:
        while True:
            threads = _threads(client, address)
            # A few jobs wait ready, but not a whole state's worth of data.
            while len(running) < 2 * threads + 1 and (task := next(tasks, None)) is not None:
                # Inside an object the data is opaque to Dask, which would search arguments for tasks of its own.
                running[client.submit(_Call(task[1]), key=f"geopmed-{uuid.uuid4().hex}")] = task[0]
            if not running:
                return
            idle_seconds = 0 if threads else idle_seconds + 1
            if idle_seconds > SECONDS_WITHOUT_WORKERS:
                raise ServiceError(
                    f"The cluster at {address} has no workers. Start some and run again; finished areas are kept."
                )
            status(f"Waiting for the cluster: {len(running)} area(s) sent, {threads} thread(s) working")
            try:
                done = distributed.wait(list(running), timeout=1, return_when="FIRST_COMPLETED").done
            except (TimeoutError, distributed.client.FutureCancelledError, distributed.client.FuturesCancelledError):
                done = {future for future in running if future.done()}
            for future in done:
                try:
                    outcome = future.result(timeout=1)
                except TimeoutError:
                    continue  # its worker died holding the result, and Dask is running it again
                except Exception as error:
                    outcome = JobOutput(describe(error))
                yield running.pop(future), outcome


def _threads(client: Any, address: str) -> int:
    try:
        if client.status == "running":
            return sum(client.nthreads().values())
    except (OSError, RuntimeError):
        pass
    raise ServiceError(f"The Dask scheduler at {address} was lost. Run again; finished areas are kept.")


class _Call:
    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self._arguments, self._version = arguments, __version__

    def __call__(self) -> JobOutput:
        import distributed

        from geopmed.base.memory import free_memory

        if self._version != __version__:
            return JobOutput(
                f"The worker has geopmed {__version__}, not {self._version}. Install the same version on it."
            )
        settings, *rest = self._arguments
        worker = distributed.get_worker()
        if settings.solving.memory is None:
            share = (
                min(0.6 * (worker.memory_manager.memory_limit or float("inf")), free_memory()) / worker.state.nthreads
            )
            settings = replace(settings, solving=replace(settings.solving, memory=f"{share / 1e6:.0f}MB"))
            settings = replace(settings, inputs=replace(settings.inputs, memory=share))
        return run_job(settings, *rest)
