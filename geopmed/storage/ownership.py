"""Which files a result may replace: only geopmed's own, and those that were edited only once a copy is kept."""

import hashlib
import json
import os
import re
import sqlite3
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from geopmed.base.cache import cache_folder, file_digest, write_whole
from geopmed.base.progress import warn
from geopmed.errors import InputError
from geopmed.export.gis.geopackage import query
from geopmed.storage.attachments import DESCRIPTION, FRICTION, FRICTION_DESCRIPTION, surface_files
from geopmed.storage.reader import read_layers
from geopmed.storage.spreadsheets import csv_bytes, sites_table
from geopmed.storage.workbook import is_our_workbook, was_saved_again

PLAN_FILES = ("plan.gpkg", "sites.csv", "map.html", "report.html", "summary.json")
ACCESS_FILES = ("access.gpkg", "map.html", "report.html", "summary.json")
SWEEP_FILES = ("sweep.gpkg", "sweep.csv", "sweep.svg", "map.html", "report.html", "summary.json")
BATCH_FILES = ("batch.gpkg", "batch.csv")
COMPARISON_FILES = ("compare.html", "compare.csv", "compare_sites.csv")
RECEIPT, FITTED_RULES = "job.json", "travel_rules.toml"
WORKBOOK = "sites.xlsx"  # beside either of the first two, unless the user has a file of that name
SURFACE_FILES = surface_files(has_before=True)
RESULT_FILES = tuple(
    dict.fromkeys(
        [
            *PLAN_FILES,
            *ACCESS_FILES,
            *SURFACE_FILES,
            FRICTION,
            *SWEEP_FILES,
            *BATCH_FILES,
            RECEIPT,
            FITTED_RULES,
            WORKBOOK,
        ]
    )
)

_PAGE_MARK = rb'<meta name="generator" content="geopmed">'
# What only geopmed writes, near the start of each file. A spreadsheet may have changed the separators.
_MARKS = {
    "sites.csv": rb"\A\W*site_id\W+existing\W+name\W+weight_served\W+mean_cost",
    "sweep.csv": rb"\A\W*p\W+((budget|close|aversion)\W+)?objective\W+(lower|upper)_bound\W+gap\W+status",
    "batch.csv": rb"\A\W*name\W+status\W+p\W+n_existing\W+model",
    "sweep.svg": rb'\A<svg [^>]*role="img"[^>]*><title>(?s:.*)<circle (data-p=|[^>]* r="3" fill="#0072b2")',
    "map.html": rb"function geopmed\(map, data\)",
    "report.html": _PAGE_MARK,
    "compare.html": _PAGE_MARK,
    "compare.csv": rb"\A\W*plan\W+p\W+n_existing\W+model\W+objective",
    "compare_sites.csv": rb"\A\W*name\W+longitude\W+latitude\W+n_plans",
    "summary.json": rb'"n_existing": \d+,\s+"model": "',
    FITTED_RULES: rb"\A# Fitted by geopmed",
    FRICTION: FRICTION_DESCRIPTION.encode(),
    RECEIPT: rb'"fingerprint": "[0-9a-f]{64}", "files"',
}
_MARKS |= {
    name: DESCRIPTION.encode() if name.endswith(".tif") else rb'<qgis [^>]*generator="geopmed"'
    for name in SURFACE_FILES
}
_OWN_TABLES = dict.fromkeys(["plan.gpkg", "access.gpkg"], ("summary", "n_existing, model"))
_OWN_TABLES["sweep.gpkg"] = "sweep", "p, gap, status"
_HEAD_BYTES = 1_000_000  # the map's mark follows its copy of Leaflet
_STYLE_SECONDS = 2  # the styles' time is cut to a whole second, and they are written just after it is taken


# --- A note in the cache of what was written to each folder, by which a file that was edited since is known.
def record(folder: Path, names: Iterable[str]) -> None:
    """A cache that cannot be written only means that less is known."""
    with suppress(OSError):
        digests = _read(folder) | {name: file_digest(folder / name) for name in names}
        write_whole(_page(folder), json.dumps(digests).encode())


def is_as_written(path: Path) -> bool | None:
    """Whether a file is as geopmed wrote it. None where there is no note, as for one from another computer."""
    digest = _read(path.parent).get(path.name)
    return None if digest is None else digest == file_digest(path)


def _page(folder: Path) -> Path:
    return cache_folder() / "written" / f"{hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()}.digests"


def _read(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads(_page(folder).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def plan_files(options: Mapping[str, Any], *, is_access: bool = False) -> tuple[str, ...]:
    """Those that a plan with these options always has. The first is its GeoPackage."""
    files: tuple[str, ...] = ACCESS_FILES if is_access else PLAN_FILES
    if options.get("land_cover") is not None:
        files += (FRICTION,)
    elif options.get("friction") is None:
        return files
    return files + surface_files(has_before=options.get("existing") is not None and not is_access)


def check_replaceable(folder: Path, names: Iterable[str], inputs: Collection[Any]) -> None:
    """Refuse to write these files if that could lose the user's work. `inputs` are the run's file options."""
    for name in names:
        if not (path := folder / name).is_file():
            continue
        is_read = is_input(path, inputs)
        if not is_ours(path) and (is_read or not _is_damaged_result(path)):
            what = "is an input of this run" if is_read else "was not written by geopmed"
            raise InputError(f"{path} {what}, and the result would replace it. Choose another folder with -o.")
        if is_read and not (_is_untouched(path) or (name == "sites.csv" and is_as_written(path))):
            raise InputError(
                f"{path} is an input of this run and was changed since geopmed wrote it; the result would replace "
                "it. Choose another folder with -o, or rename the file."
            )


def has_room_for_workbook(folder: Path, inputs: Collection[Any]) -> bool:
    """A sites.xlsx that the user made, or gives as an input, stays. That is no cause to refuse the other files."""
    if not (path := folder / WORKBOOK).exists() or (is_ours(path) and not is_input(path, inputs)):
        return True
    warn(f"{path} is yours, or an input of this run, so no new one was written. It does not show this result.")
    return False


def may_hold_users_work(path: Path) -> bool:
    """Whether replacing a file that has passed its checks could still lose something."""
    if not path.is_file() or not path.stat().st_size or path.suffix.lower() == ".parquet":
        return False
    if path.suffix == ".gpkg":
        return not (is_ours(path) and _is_untouched(path))
    if is_unedited := is_as_written(path):
        return False
    if path.name == WORKBOOK and is_unedited is None:
        return was_saved_again(path)
    if path.name not in _MARKS or not is_ours(path):  # the header of a table of costs could be anybody's
        return True
    return not _is_untouched(path) if path.name == "sites.csv" else is_unedited is not None


def leftovers(folder: Path, names: Collection[str]) -> list[Path]:
    """geopmed's files in the folder that belong to another kind of result than these."""
    return [folder / name for name in RESULT_FILES if name not in names and is_ours(folder / name)]


def is_input(path: Path, inputs: Iterable[Any]) -> bool:
    """Whether a file is one of the inputs. It compares the files themselves, so no spelling or link hides one."""
    for source in inputs:
        if isinstance(source, str | Path):
            with suppress(OSError, ValueError, RuntimeError):
                if path.samefile(Path(source).expanduser()):
                    return True
    return False


def is_ours(path: Path) -> bool:
    """Whether some release of geopmed wrote the file, though it may have been edited since."""
    if path.name == WORKBOOK:
        return is_our_workbook(path)
    try:
        if path.suffix != ".gpkg":
            with path.open("rb") as file:
                return bool(re.search(_MARKS[path.name], file.read(_HEAD_BYTES)))
        table, columns = _OWN_TABLES.get(path.name, ("areas", "n_existing, skipped, folder"))
        _query(path, f"SELECT {columns} FROM {table} LIMIT 1")
    except (OSError, sqlite3.Error):
        return False
    return True


def _is_damaged_result(path: Path) -> bool:
    """Empty, or unreadable among files that are ours."""
    if not path.stat().st_size:
        return True
    if not any(is_ours(path.with_name(name)) for name in RESULT_FILES):
        return False
    try:
        if path.suffix == ".json":
            json.loads(path.read_bytes())
        elif path.suffix == ".gpkg":
            _query(path, "SELECT * FROM sqlite_master")
    except (ValueError, sqlite3.DatabaseError) as error:
        return not isinstance(error, sqlite3.OperationalError)  # which means locked, not damaged
    return False


def _is_untouched(path: Path) -> bool:
    try:
        if path.suffix == ".gpkg":
            return _has_no_later_change(path)
        if path.name != "sites.csv" or not _has_no_later_change(package := path.with_name("plan.gpkg")):
            return False
        table = sites_table(read_layers(package, {"sites": []})["sites"])
        return path.read_bytes() in (csv_bytes(table, lang) for lang in ("en", "pt"))
    except (InputError, OSError, ValueError, TypeError, KeyError, sqlite3.Error):
        return False


def _has_no_later_change(path: Path) -> bool:
    """The styles are written last, and GDAL and QGIS stamp each layer that they change or add."""
    stamps = dict(_query(path, "SELECT table_name, last_change FROM gpkg_contents"))
    if stamps.keys() == {"areas"}:  # a batch in which every area failed has no layer to style
        return True
    ((styled,),) = _query(path, "SELECT min(update_time) FROM layer_styles WHERE description = 'geopmed'")
    last = datetime.fromisoformat(stamps["layer_styles"])
    is_last = all(datetime.fromisoformat(stamp) <= last for stamp in stamps.values())
    return is_last and (last - datetime.fromisoformat(styled).replace(tzinfo=UTC)).total_seconds() <= _STYLE_SECONDS


_query = partial(query, seconds=1)  # a file that QGIS holds locked must not hold up the run
