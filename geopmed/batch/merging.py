"""One table and one GeoPackage for a batch, rebuilt from the areas' folders so that none is counted twice."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import pyogrio

from geopmed.base.cache import cache_folder
from geopmed.base.folders import without_folders
from geopmed.base.progress import status
from geopmed.batch.jobs import Job
from geopmed.export.gis.geopackage import add_rows, add_styles
from geopmed.export.gis.styles import stacked_styles
from geopmed.export.text.words import Words
from geopmed.readers.cells.text import distinct
from geopmed.readers.gdal import readable_by_gdal, writable_by_gdal
from geopmed.storage.folder import replacing_result
from geopmed.storage.ownership import BATCH_FILES
from geopmed.storage.spreadsheets import labelled, write_csv

_FIGURES = (
    *("p", "n_existing", "model", "objective", "lower_bound", "upper_bound", "gap", "unit", "mean_cost"),
    *("p90_cost", "max_cost", "within_share", "n_demand", "total_weight", "unserved_weight"),
)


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
                with readable_by_gdal(folder / job.folder / "plan.gpkg") as package:
                    layer = pyogrio.read_dataframe(package, layer=name)
                colour = layer["site_id"].map(dict(enumerate(colours[job.name], 1)))
                parts.append(labelled(layer.astype({"site_id": "Int64"}), area=job.name, colour=colour))
            merged = pd.concat(parts, ignore_index=True)
            add_rows(path, name, merged.set_axis(distinct(merged.columns), axis=1))
        if done:
            add_styles(path, stacked_styles(None, [], Words(lang, "")))
        write_csv(table, staging / "batch.csv", lang)
    return table
