"""An output folder whose earlier files survive any failure, and a free one for another question."""

import errno
import os
import platform
import re
import secrets
import shutil
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import psutil

from geopmed.base.progress import warn
from geopmed.errors import GeopmedError, InputError, some
from geopmed.readers.cells.text import plain
from geopmed.storage import ownership
from geopmed.storage.ownership import FITTED_RULES, check_replaceable, is_input, leftovers, may_hold_users_work
from geopmed.storage.reader import read_summary

_STAGING, _OWNER = ".geopmed-", "owner"
_OF_FILES = {".csv", ".xlsx", ".xls", ".ods", ".parquet", ".txt", ".json", ".html", ".htm", ".pdf", ".docx", ".zip"}
_OF_FILES |= {".gpkg", ".shp", ".geojson", ".kml", ".kmz", ".qgz", ".tif", ".png", ".svg"}
_HOW_IT_IS_SOLVED = ("gap", "time_limit", "memory", "refresh")
_OF_THE_DATA = ("n_demand", "n_candidates", "total_weight", "cost_checksum", "inputs")  # a file may have been edited


def slug(name: str) -> str:
    """A name that is safe for a folder on any system."""
    safe = plain(name).replace("_", "-")[:60] or "area"
    return f"{safe}-area" if re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", safe) else safe


def check_writable(folder: Path) -> None:
    """Fail now, not after the solving. Leaves nothing behind."""
    if folder.suffix.lower() in _OF_FILES and not folder.is_dir():
        raise InputError(
            f"{folder} is named like a file, but a result is a folder of several, with a table, a map, a report and a "
            f"GeoPackage. Name a folder, such as {folder.with_suffix('')}."
        )
    try:
        nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"The output folder {folder} cannot be made: {nearest} is a file. Choose another with -o.")
        with tempfile.TemporaryDirectory(prefix=f"{_STAGING}{os.getpid()}-", dir=nearest) as probe:
            trial = Path(probe, *(part for part in folder.absolute().relative_to(nearest).parts if part != ".."))
            trial.mkdir(parents=True, exist_ok=True)
            (trial / "probe").write_bytes(bytes(4096))
    except (OSError, StopIteration) as error:
        reason = getattr(error, "strerror", "no such drive")
        raise InputError(f"The output folder {folder} cannot be written: {reason}. Choose another with -o.") from None


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """Yields a folder to write into. Its files replace those in `folder` only once all are complete."""
    check_writable(folder)
    scratch = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _clear_leftovers(folder)
        scratch = _new_folder(folder, f"{_STAGING}{os.getpid()}")
        (scratch / _OWNER).write_bytes(_owner_mark(os.getpid()))
        (staging := scratch / "new").mkdir()
        yield staging
        names = sorted(file.name for file in staging.iterdir())
        for name in names:
            with (staging / name).open("rb+") as handle:
                os.fsync(handle.fileno())
        _keep_copies([folder / name for name in names if may_hold_users_work(folder / name)])
        _move_in(staging, folder)
        ownership.record(folder, (name for name in names if not name.endswith((".gpkg", ".parquet"))))
    except OSError as error:
        reason = "the disk is full" if error.errno == errno.ENOSPC else error.strerror or error
        raise GeopmedError(f"Writing to {folder} failed: {reason}. Earlier results there are unchanged.") from None
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def replacing_result(folder: Path, names: Collection[str], inputs: Collection[Any]) -> Iterator[Path]:
    """As `replacing`, for a whole result: the user's files are safe, and no other result stays beside it."""
    check_replaceable(folder, names, inputs)
    with replacing(folder) as staging:
        yield staging
        written = [file.name for file in staging.iterdir()]
        check_replaceable(folder, written, inputs)  # drawing takes a while
    set_aside(leftovers(folder, written), inputs)


def set_aside(files: list[Path], inputs: Collection[Any]) -> None:
    """Move an earlier result's files into a folder beside them, so that they neither mislead nor are lost."""
    moved, spare = [], None
    for file in files:
        # An input stays where the command says it is, and a GeoPackage with its journal.
        if not is_input(file, inputs) and not file.with_name(f"{file.name}-wal").exists():
            with suppress(OSError):
                spare = spare or _new_folder(file.parent, "earlier-result")
                moved.append(file.rename(spare / file.name).name)
    if moved:
        warn(f"{some(moved, 9)}, of an earlier result, went to {spare}.")
    if stayed := [file for file in files if file.name not in (*moved, FITTED_RULES)]:
        warn(f"{some(stayed, 9)}: these are from an earlier result, not from this one.")


def _keep_copies(files: list[Path]) -> None:
    if files:
        spare = _new_folder(files[0].parent, "earlier-result")
        for file in files:
            for name in file.name, f"{file.name}-wal":  # the latest edits of a GeoPackage may be in its journal
                with suppress(FileNotFoundError):
                    shutil.copyfile(file.with_name(name), spare / name)
        warn(f"{some((file.name for file in files), 9)} may hold changes of yours. What was there is kept in {spare}.")


def _new_folder(parent: Path, prefix: str) -> Path:
    """Make a working folder. Not by `mkdtemp`: on Windows, files from one of those stay closed to colleagues."""
    (folder := parent / f"{prefix}-{secrets.token_hex(4)}").mkdir()
    return folder


def _move_in(staging: Path, folder: Path) -> None:
    # The files that other programs lock go first, and the summary last: it marks a finished folder.
    files = sorted(staging.iterdir(), key=lambda file: (file.suffix == ".json", file.suffix != ".gpkg", file.name))
    target = folder
    try:
        for file in files:
            if (target := folder / file.name).is_dir():
                raise IsADirectoryError(errno.EISDIR, "it is a folder")
            if target.exists():
                target.replace(target)  # does nothing, but Windows refuses it for a file that is open
        for file in files:
            _replace(file, target := folder / file.name)
    except OSError as error:
        spare = _new_folder(folder, "new-result")
        for file in files:
            shutil.copyfile(file if file.exists() else folder / file.name, spare / file.name)
        raise GeopmedError(
            f"{target} cannot be replaced ({error.strerror}). If it is open in QGIS or Excel, close it. The "
            f"new result is in {spare}."
        ) from None


def _replace(file: Path, target: Path) -> None:
    """SQLite would replay the journal of a GeoPackage that QGIS holds open into its replacement."""
    journals = [target.with_name(target.name + suffix) for suffix in ("-wal", "-shm", "-journal")]
    if target.suffix == ".gpkg" and any(journal.exists() for journal in journals):
        if target.exists():
            with suppress(sqlite3.Error), closing(sqlite3.connect(target, timeout=1)) as database:
                database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        for journal in journals:
            journal.unlink(missing_ok=True)
    file.replace(target)


def _owner_mark(process: int) -> bytes:
    """A shared drive may hold the work in progress of another computer, whose processes cannot be seen."""
    return f"geopmed, process {process} of {platform.node()}".encode()


def _clear_leftovers(folder: Path) -> None:
    """Remove the half-written files of runs that were killed."""
    for leftover in folder.glob(f"{_STAGING}*-*"):
        with suppress(OSError, ValueError):
            process = int(leftover.name.removeprefix(_STAGING).split("-")[0])
            if (leftover / _OWNER).read_bytes() == _owner_mark(process) and not psutil.pid_exists(process):
                shutil.rmtree(leftover, ignore_errors=True)


def holds_another_question(folder: Path, summary: dict[str, Any]) -> bool:
    """`summary` is that of a plan or a sweep, as it would be stored."""
    if not (folder / "summary.json").exists():
        return False
    try:
        return _question(read_summary(folder)) != _question(summary)
    except InputError:
        return True


def free_folder(name: str, summary: dict[str, Any], files: Collection[str], inputs: Collection[Any]) -> Path:
    """The first of NAME, NAME-2 and so on in which these files would replace nothing else."""
    for number in count(1):
        folder = Path(name if number == 1 else f"{name}-{number}")
        if not folder.is_file() and not holds_another_question(folder, summary):
            try:
                check_replaceable(folder, files, inputs)
                break
            except InputError:
                continue
    return folder


def _question(summary: dict[str, Any]) -> list[Any]:
    return [
        (
            {name: value for name, value in plan["options"].items() if name not in _HOW_IT_IS_SOLVED},
            [plan.get(name) for name in _OF_THE_DATA],
        )
        for plan in summary.get("plans", [summary])
    ]
