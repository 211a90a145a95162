"""One job, as a worker runs it. It writes nothing that lasts, so running it twice does no harm."""

from dataclasses import dataclass, field
from typing import Any

from geopmed.api.pipeline import KeptStudy
from geopmed.base.progress import Record, recording
from geopmed.base.scratch import scratch_folder
from geopmed.errors import GeopmedError
from geopmed.options.repetition import repetition_of
from geopmed.options.settings import Settings
from geopmed.storage.writer import write_plan


@dataclass
class JobOutput:
    error: str | None = None
    files: dict[str, bytes] = field(default_factory=dict)
    colours: list[str] = field(default_factory=list)
    record: Record = field(default_factory=Record)


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, GeopmedError) else f"{type(error).__name__}: {error}"


def run_job(settings: Settings, asked: dict[str, Any], record: Record) -> JobOutput:
    """`asked` is the job as the user wrote it, and `record` has the warnings from reading its files."""
    try:
        with recording(record):
            study = KeptStudy(settings)
        (result,) = study.results([settings], asked, record)
        if result.summary["stopped"] == "interrupted":
            raise KeyboardInterrupt
        with scratch_folder() as folder:
            write_plan(result, repetition_of([result.summary]), folder)
            files = {file.name: file.read_bytes() for file in folder.iterdir()}
            return JobOutput(None, files, result.colours, record)
    except Exception as error:  # whatever it is, the other areas go on
        return JobOutput(describe(error), record=record)
