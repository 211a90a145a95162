"""Running a batch. An area's folder is its record: with a matching fingerprint in it, the area is finished."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from geopmed.base.progress import Record, log, recording, show_warnings, warn
from geopmed.batch.inputs import Inputs
from geopmed.batch.jobs import Job
from geopmed.batch.merging import merge
from geopmed.batch.receipts import Receipts, read_receipt, write_receipt
from geopmed.batch.worker import JobOutput, describe, run_job
from geopmed.downloads.nominatim import in_bulk
from geopmed.errors import GeopmedError, some
from geopmed.geo.area import Area
from geopmed.options.keywords import files_among
from geopmed.options.repetition import with_relative_paths
from geopmed.storage.folder import replacing_result, set_aside
from geopmed.storage.ownership import (
    BATCH_FILES,
    RECEIPT,
    WORKBOOK,
    check_replaceable,
    has_room_for_workbook,
    is_ours,
    leftovers,
    plan_files,
)
from geopmed.storage.questions import holds_another_question


def run_batch(
    jobs: list[Job], folder: Path, scheduler: str | None, jobs_file: str, *, keeps_others: bool = False
) -> pd.DataFrame:
    """The merged table: a row for each job, in order. With `keeps_others`, no plan for another question is lost."""
    inputs, receipts, errors, skipped = Inputs(), Receipts(), {}, set()
    named = (source for job in jobs for source in files_among(vars(job.options)))
    read = {jobs_file, *(source for source in named if isinstance(source, str))}
    check_replaceable(folder, BATCH_FILES, read)
    for job in jobs:
        check_replaceable(folder / job.folder, (*plan_files(vars(job.options)), RECEIPT), read)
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
            record = Record()
            try:
                if job.fault is not None:
                    raise GeopmedError(job.fault)
                settings = job.options.parse()
                fingerprint = receipts.fingerprint(job)
                if receipts.is_finished(job, folder / job.folder):
                    skipped.add(job.name)
                    report(job, None)
                    continue
                with recording(record), in_bulk():
                    loaded = inputs.load(settings)
            except Exception as error:  # whatever it is, the other areas go on
                show_warnings(record, has_failed=True)
                report(job, describe(error))
                continue
            yield (job, fingerprint), (loaded, _repeating(job, folder), record)

    if scheduler is None:
        outcomes: Any = ((tag, run_job(*arguments)) for tag, arguments in tasks())
    else:
        from geopmed.batch.cluster import on_cluster

        outcomes = on_cluster(scheduler, tasks())
    try:
        for (job, fingerprint), outcome in outcomes:
            show_warnings(outcome.record, has_failed=outcome.error is not None)
            if keeps_others and outcome.error is None:
                _keep_other_plan(folder / job.folder, json.loads(outcome.files["summary.json"]), read)
            report(job, outcome.error or _store(outcome, folder / job.folder, fingerprint, read))
    except KeyboardInterrupt:
        raise GeopmedError("Interrupted. Finished areas are kept; run the same command to go on.") from None
    colours = {job.name: read_receipt(folder / job.folder)["colours"] for job in jobs if job.name not in errors}
    table = merge(jobs, folder, colours, errors, skipped, read)
    for job in jobs:
        if job.name in errors:
            set_aside(leftovers(folder / job.folder, ()), read)
    _disown_earlier_areas(folder, {job.folder for job in jobs if job.name not in errors})
    return table


def _repeating(job: Job, folder: Path) -> dict[str, Any]:
    """The options that repeat a job. An area from a layer's row is named by the copy in its own results."""
    asked = job.options.as_json()
    if isinstance(job.options.boundary, Area):
        asked |= {"boundary": str((folder / job.folder / "plan.gpkg").absolute()), "boundary_layer": "boundary"}
    return with_relative_paths(asked)  # here, since a worker has another working folder


def _disown_earlier_areas(folder: Path, current: set[str]) -> None:
    """Areas that are no longer asked for keep their files for a later run to resume from."""
    areas = [path.parent for path in sorted(folder.glob("*/summary.json")) if is_ours(path)]
    earlier = [
        area for area in areas if area.name not in current and not area.name.startswith(("earlier-", "new-result"))
    ]
    if earlier:
        warn(f"Folder(s) {some(area.name for area in earlier)} in {folder} hold earlier results, not this batch's.")


def _keep_other_plan(folder: Path, summary: dict[str, Any], read: set[str]) -> None:
    if holds_another_question(folder, summary):
        set_aside(leftovers(folder, ()), read)


def _store(outcome: JobOutput, folder: Path, fingerprint: str, read: set[str]) -> str | None:
    if WORKBOOK in outcome.files and not has_room_for_workbook(folder, read):
        del outcome.files[WORKBOOK]
    try:
        # The receipt has the files' digests, so no mix of files that a kill leaves counts as finished.
        with replacing_result(folder, [*outcome.files, RECEIPT], read) as staging:
            for name, content in outcome.files.items():
                (staging / name).write_bytes(content)
        write_receipt(folder, fingerprint, outcome)
    except (GeopmedError, OSError) as error:
        return describe(error)
    return None
