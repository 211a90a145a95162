"""Running a batch. An area's folder is its record: with a matching fingerprint in it, the area is finished."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import pyogrio

from geopmed.base.cache import cache_folder, file_digest
from geopmed.base.declarations import listed
from geopmed.base.folders import without_folders
from geopmed.base.progress import Record, log, recording, show_warnings, status, warn
from geopmed.base.version import FORMAT_VERSION, __version__, format_version
from geopmed.batch.jobs import Job
from geopmed.batch.worker import Inputs, JobOutput, describe, run_job
from geopmed.downloads.nominatim import in_bulk
from geopmed.errors import GeopmedError, InputError, some
from geopmed.export.gis.geopackage import add_rows, add_styles
from geopmed.export.gis.styles import stacked_styles
from geopmed.export.text.words import Words
from geopmed.geo.area import Area
from geopmed.options.keywords import DEFAULTS, FILE_OPTIONS, files_among
from geopmed.options.repetition import with_relative_paths
from geopmed.options.trip_sets import files_of_scenarios
from geopmed.points.options import is_selector
from geopmed.readers.cells.text import distinct
from geopmed.readers.files import companions, is_path, local_file
from geopmed.readers.gdal import readable_by_gdal, writable_by_gdal
from geopmed.storage.folder import holds_another_question, replacing, replacing_result, set_aside
from geopmed.storage.ownership import (
    BATCH_FILES,
    RECEIPT,
    WORKBOOK,
    check_replaceable,
    has_room_for_workbook,
    is_ours,
    leftovers,
)
from geopmed.storage.spreadsheets import labelled, write_csv

_FIGURES = (
    *("p", "n_existing", "model", "objective", "lower_bound", "upper_bound", "gap", "unit", "mean_cost"),
    *("p90_cost", "max_cost", "within_share", "n_demand", "total_weight", "unserved_weight"),
)


# --- An area's `job.json`: what was asked, and which files answer it. With a receipt that holds, the area is finished.
class Receipts:
    def __init__(self) -> None:
        self._digests: dict[Path, str] = {}

    def fingerprint(self, job: Job) -> str:
        """Changes when the job's options, the content of its files, or geopmed's version do."""
        asked = {name: value for name, value in self._described(job).items() if value != DEFAULTS[name]}
        return _digest_of([__version__, job.name, asked])

    def is_finished(self, job: Job, folder: Path) -> bool:
        try:
            receipt = read_receipt(folder)
            format_version(receipt, str(folder / RECEIPT))
        except InputError:
            raise
        except (OSError, ValueError, AttributeError):
            return False
        if job.options.refresh:
            return False
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            is_whole = all(file_digest(folder / name) == digest for name, digest in receipt["sha256"].items())
            return is_whole and receipt["fingerprint"] == self.fingerprint(job)
        return False

    def _described(self, job: Job) -> dict[str, Any]:
        described = job.options.as_json()
        del described["memory"], described["refresh"]
        for name in FILE_OPTIONS:
            if (given := getattr(job.options, name)) is not None:
                described[name] = [self._content(source, name) for source in listed(given)]
        if named := files_of_scenarios(job.options.scenarios):
            described["scenarios"] += [self._content(source, "scenarios") for source in named]
        return described

    def _content(self, source: Any, name: str) -> Any:
        if isinstance(source, Area):
            return source.polygon.wkb_hex
        if not is_path(source) or is_selector(source):
            return source
        path = local_file(source, name, folder_too=True, any_size=name == "network")
        return "".join(map(self._digest, companions(path)))

    def _digest(self, path: Path) -> str:
        if path not in self._digests:
            self._digests[path] = file_digest(path)
        return self._digests[path]


def read_receipt(folder: Path) -> dict[str, Any]:
    return json.loads((folder / RECEIPT).read_bytes())


def write_receipt(folder: Path, fingerprint: str, outcome: JobOutput) -> None:
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in outcome.files.items()}
    receipt = {"fingerprint": fingerprint, "files": list(digests), "sha256": digests, "colours": outcome.colours}
    with replacing(folder) as staging:
        (staging / RECEIPT).write_text(json.dumps(receipt | {"format_version": FORMAT_VERSION}))


def _digest_of(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


# --- One table and one GeoPackage for a batch, rebuilt from the areas' folders so that none is counted twice.
def merge(
    jobs: list[Job],
    folder: Path,
    colours: dict[str, list[str]],
    errors: dict[str, str],
    skipped: set[str],
    read: set[str],
) -> pd.DataFrame:
    status("Merging the areas")
    rows, private = [], [*read, str(folder), str(cache_folder())]
    for job in jobs:
        summary: dict[str, Any] = {"status": "failed"}
        if job.name not in errors:
            summary = json.loads((folder / job.folder / "summary.json").read_bytes())
        row = {"name": job.name, "status": summary["status"], **{key: summary.get(key) for key in _FIGURES}}
        shortage = summary.get("shortage", {})
        row |= {"per_1000": shortage.get("per_1000"), "short_weight": shortage.get("weight")}
        error = errors.get(job.name) and without_folders(errors[job.name], private)
        rows.append(row | {"skipped": job.name in skipped, "error": error, "folder": job.folder})
    table = pd.DataFrame(rows).astype(dict.fromkeys(("p", "n_existing", "n_demand"), "Int64"))

    lang = jobs[0].options.lang if jobs[0].options.lang in ("pt", "es") else "en"
    done = [job for job in jobs if job.name not in errors]
    with replacing_result(folder, BATCH_FILES, read) as staging, writable_by_gdal(staging / "batch.gpkg") as path:
        add_rows(path, "areas", table)
        for name in ("sites", "catchments", "demand") if done else ():
            parts = []
            for job in done:
                with readable_by_gdal(folder / job.folder / job.files[0]) as package:
                    layer = pyogrio.read_dataframe(package, layer=name)
                colour = layer["site_id"].map(dict(enumerate(colours[job.name], 1)))
                parts.append(labelled(layer.astype({"site_id": "Int64"}), area=job.name, colour=colour))
            merged = pd.concat(parts, ignore_index=True)
            add_rows(path, name, merged.set_axis(distinct(merged.columns), axis=1))
        if done:
            add_styles(path, stacked_styles(None, [], Words(lang, "")))
        write_csv(table, staging / "batch.csv", lang)
    return table


def run_batch(
    jobs: list[Job], folder: Path, scheduler: str | None, jobs_file: str, *, keeps_others: bool = False
) -> pd.DataFrame:
    """The merged table: a row for each job, in order. With `keeps_others`, no plan for another question is lost."""
    inputs, receipts, errors, skipped = Inputs(), Receipts(), {}, set()
    named = (source for job in jobs for source in files_among(vars(job.options)))
    read = {jobs_file, *(source for source in named if isinstance(source, str))}
    check_replaceable(folder, BATCH_FILES, read)
    for job in jobs:
        check_replaceable(folder / job.folder, (*job.files, RECEIPT), read)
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
        asked |= {"boundary": str((folder / job.folder / job.files[0]).absolute()), "boundary_layer": "boundary"}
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
    if not has_room_for_workbook(folder, read):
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
