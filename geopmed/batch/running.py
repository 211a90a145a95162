"""Running a batch. An area's folder is its record: with a matching fingerprint in it, the area is finished."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyogrio

from geopmed.base.formats import FORMAT_VERSION
from geopmed.base.progress import log, recording
from geopmed.batch.inputs import Inputs
from geopmed.batch.jobs import Job
from geopmed.batch.merging import merge
from geopmed.batch.work import Outcome, describe, run_job
from geopmed.errors import GeopmedError
from geopmed.export.folder import replacing
from geopmed.streets.download import in_bulk

RECEIPT = "job.json"


def run_batch(jobs: list[Job], folder: Path, scheduler: str | None) -> pd.DataFrame:
    """The merged table: a row for each job, in order."""
    inputs, errors, skipped = Inputs(), {}, set()
    finished = 0

    def report(job: Job, error: str | None) -> None:
        nonlocal finished
        finished += 1
        if error is None:
            log.info(
                "[%d/%d] %s: %s", finished, len(jobs), job.name, "unchanged, skipped" if job.name in skipped else "done"
            )
        else:
            errors[job.name] = error
            log.warning("[%d/%d] %s failed: %s", finished, len(jobs), job.name, error)

    def tasks() -> Iterator[tuple[tuple[Job, str], tuple[Any, ...]]]:
        for job in jobs:
            try:
                if job.fault is not None:
                    raise GeopmedError(job.fault)
                settings = job.options.parse()
                fingerprint = inputs.fingerprint(job)
                if _is_finished(folder / job.folder, fingerprint):
                    skipped.add(job.name)
                    report(job, None)
                    continue
                with recording() as record, in_bulk():
                    loaded = inputs.load(settings)
            except Exception as error:  # whatever it is, the other areas go on
                report(job, describe(error))
                continue
            yield (job, fingerprint), (loaded, job.options.as_json(), record.warnings)

    if scheduler is None:
        outcomes: Any = ((tag, run_job(*arguments)) for tag, arguments in tasks())
    else:
        from geopmed.batch.cluster import on_cluster

        outcomes = on_cluster(scheduler, tasks())
    try:
        for (job, fingerprint), outcome in outcomes:
            report(job, outcome.error or _store(outcome, folder / job.folder, fingerprint))
    except KeyboardInterrupt:
        raise GeopmedError("Interrupted. Finished areas are kept; run the same command to go on.") from None
    colours = {job.name: _receipt(folder / job.folder)["colours"] for job in jobs if job.name not in errors}
    return merge(jobs, folder, colours, errors, skipped)


def _store(outcome: Outcome, folder: Path, fingerprint: str) -> str | None:
    try:
        # Without its receipt a folder counts as unfinished, whatever mix of files a kill leaves in it.
        (folder / RECEIPT).unlink(missing_ok=True)
        with replacing(folder) as staging:
            for name, content in outcome.files.items():
                (staging / name).write_bytes(content)
        with replacing(folder) as staging:
            (staging / RECEIPT).write_text(
                json.dumps(
                    {
                        "format_version": FORMAT_VERSION,
                        "fingerprint": fingerprint,
                        "files": list(outcome.files),
                        "colours": outcome.colours,
                    }
                )
            )
    except (GeopmedError, OSError) as error:
        return describe(error)
    return None


def _receipt(folder: Path) -> dict[str, Any]:
    return json.loads((folder / RECEIPT).read_bytes())


def _is_finished(folder: Path, fingerprint: str) -> bool:
    with suppress(OSError, ValueError, KeyError, TypeError, RuntimeError):
        receipt = _receipt(folder)
        is_whole = all((folder / name).stat().st_size for name in receipt["files"])
        is_whole &= "objective" in json.loads((folder / "summary.json").read_bytes())
        return receipt["fingerprint"] == fingerprint and is_whole and len(pyogrio.list_layers(folder / "plan.gpkg")) > 0
    return False
