"""The files of a plan and of a sweep."""

import json
import pkgutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from geopmed.base.helper import writer
from geopmed.base.kernels import in_threads, side_by_side
from geopmed.base.progress import status, step
from geopmed.base.threads import keeping_warning_filters
from geopmed.base.version import FORMAT_VERSION
from geopmed.export.charts import sweep_chart
from geopmed.export.gis.geopackage import add_layers, add_rows, add_styles, summary_table, write_geopackage
from geopmed.export.gis.styles import plan_styles, stacked_styles, surface_style
from geopmed.export.households import hidden_sites, household_rows, without_households
from geopmed.export.sweep_table import swept_term
from geopmed.export.text.sheets import sheets_of, units_sheet
from geopmed.export.text.words import words_of
from geopmed.export.views import band_labels, breaks_of
from geopmed.model.summary import ACCESS, Summary, as_json
from geopmed.readers.gdal import writable_by_gdal
from geopmed.results.result import OF_A_CHOICE, Repetition, Result, shows_forest
from geopmed.storage.attachments import write_arrays, write_friction, write_surface
from geopmed.storage.folder import replacing_result
from geopmed.storage.ownership import FITTED_RULES, SWEEP_FILES, WORKBOOK, has_room_for_workbook, plan_files
from geopmed.storage.reader import package_name
from geopmed.storage.spreadsheets import labelled, sites_table, write_csv

# The isochrones come first, so that the streets' shapes take the memory that they have freed.
_DRAWN_AHEAD = "isochrones", "streets", "flows", "alternatives", "zones", "benefit_zones"
_OF_THE_GROUND = "isochrones", "isochrones_before", "site_reach"


def save_plan(plan: Result, repetition: Repetition, folder: Path, inputs: Collection[Any] = ()) -> Path:
    names = plan_files(plan.summary["options"], is_access=plan.summary["model"] == ACCESS) + _fit_file(plan.summary)
    with keeping_warning_filters(), replacing_result(folder, names, inputs) as staging:
        with step("draw", "Writing files", plan.layers.share_made):
            write_plan(plan, repetition, staging)
        if not has_room_for_workbook(folder, inputs):
            (staging / WORKBOOK).unlink()
    return folder


def write_plan(plan: Result, repetition: Repetition, folder: Path) -> None:
    """Write the files of a plan, or of today's access, into an empty folder."""
    summary, words = plan.summary, words_of(plan.summary)
    _write_fit(summary, folder)
    if "transit" in summary:  # these take searches of their own, which need all the threads
        _ = plan.steps, [plan.layers[name] for name in plan.layers if name in ("streets", *_OF_THE_GROUND)]

    def draw() -> None:
        # The writer starts with the catchments, and should then find the large layers ready.
        sites = sites_table(hidden_sites(plan.layers["sites"], plan.layers["demand"], summary))
        if summary["model"] != ACCESS:
            write_csv(sites, folder / "sites.csv", words.lang)
        sheets = sheets_of(sites, summary, words)
        if "attendance" in summary:
            sheets.insert(1, units_sheet(plan.layers["demand"], sites, summary, words, household_rows(plan)))
        with _in_helper(
            "geopmed.storage.workbook:write_workbook",
            [*map(tuple, sheets)],
            folder / WORKBOOK,
        ):
            _ = [plan.layers[name] for name in _DRAWN_AHEAD if name in plan.layers]
            _write_pages([plan], repetition, folder)

    with writable_by_gdal(folder / package_name(summary)) as package:
        side_by_side(partial(_write_package, package, plan, summary | {"options": repetition.options}), draw)
    if (surface := plan.surface) is not None:
        style = surface_style(breaks := breaks_of(plan), band_labels(breaks, words))
        write_surface(surface, style, summary["objective"], folder)
    if (friction := plan.friction) is not None:
        write_friction(friction, summary["objective"], folder)
    write_json(_with_paths(summary, repetition), folder / "summary.json")


def save_sweep(
    plans: list[Result], table: pd.DataFrame, repetition: Repetition, folder: Path, inputs: Collection[Any] = ()
) -> Path:
    summaries = [plan.summary for plan in plans]
    words, swept = words_of(summaries[0]), swept_term(summaries)
    values = [summary["options"][swept] for summary in summaries]
    names = SWEEP_FILES + _fit_file(summaries[0])
    with (
        keeping_warning_filters(),
        replacing_result(folder, names, inputs) as staging,
        step("draw", "Drawing catchments and flows"),
    ):
        _write_fit(summaries[0], staging)
        in_threads(lambda plan: (plan.colours, plan.layers["sites"], plan.layers["benefit_zones"]), plans)
        status("Writing files")
        layers = {
            name: pd.concat(
                [
                    labelled(plan.layers[name], **{"p": plan.summary["p"], swept: value}, colour=plan.colours)
                    for plan, value in zip(plans, values, strict=True)
                ],
                ignore_index=True,
            )
            for name in ("sites", "catchments")
        }
        write_geopackage(staging / "sweep.gpkg", layers | {"sweep": table}, stacked_styles(swept, values, words))
        write_csv(table, staging / "sweep.csv", words.lang)
        (staging / "sweep.svg").write_text(sweep_chart(summaries, words), "utf-8")
        _write_pages(plans, repetition, staging)
        stored = [_with_paths(summary, repetition) for summary in summaries]
        write_json({"format_version": FORMAT_VERSION, "plans": stored}, staging / "summary.json")
    return folder


def _with_paths(summary: Summary, repetition: Repetition) -> dict[str, Any]:
    return summary | {"options": summary["options"] | repetition.paths}


def _fit_file(summary: Summary) -> tuple[str, ...]:
    return (FITTED_RULES,) if summary["calibration"] else ()


def _write_fit(summary: Summary, folder: Path) -> None:
    if fit := summary["calibration"]:
        heading = f"# Fitted by geopmed to {fit['n_trips']:,} trips, with a median error of {fit['error_after']:.0%}.\n"
        rules = tomli_w.dumps({"format_version": FORMAT_VERSION} | fit["rules"])
        (folder / FITTED_RULES).write_text(f"{heading}# Use it with --travel-rules.\n{rules}", "utf-8")


def _write_package(path: Path, plan: Result, summary: Summary) -> None:
    layers = plan.layers
    names = [name for name in layers if name != "forest" or shows_forest(summary)]
    names = [name for name in names if name not in OF_A_CHOICE or summary["model"] != ACCESS]
    add_layers(path, ((name, layers[name]) for name in names))
    add_rows(path, "summary", summary_table(as_json(summary)))
    if summary["groups"]:
        add_rows(path, "groups", pd.DataFrame(summary["groups"]))
    styles = plan_styles(plan, words_of(summary))
    add_styles(path, {name: own for name, own in styles.items() if name in names})
    if (arrays := plan.routes or plan.steps) is not None:  # from the routes, a page finds the steps itself
        write_arrays(path, arrays)


def _write_pages(plans: list[Result], repetition: Repetition, folder: Path) -> None:
    from geopmed.export.pages.access import access_report
    from geopmed.export.pages.report import report
    from geopmed.export.webmap.map_data import map_data

    plans = list(map(without_households, plans))
    with _in_helper("geopmed.export.webmap.page:save_map", map_data(plans), folder / "map.html"):
        is_access = plans[0].summary["model"] == ACCESS
        page = access_report(plans[0], repetition) if is_access else report(plans, repetition.command)
        (folder / "report.html").write_text(page, "utf-8", "replace")


@contextmanager
def _in_helper(function: str, *arguments: Any) -> Iterator[None]:
    """Call a "module:function" while the block runs, in the helper that has imported it; or else after the block."""
    job = (helper := writer()) and helper.submit(function, *arguments)
    try:
        yield
    finally:
        is_done = job and job.result()
    if not is_done:
        pkgutil.resolve_name(function)(*arguments)


def write_json(content: Any, path: Path) -> None:
    # ASCII, so that a reader that assumes the Windows code page still gets the names right.
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", "ascii")
