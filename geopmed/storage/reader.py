"""Reading back what `writer.py` wrote, in this format version or an earlier one."""

import json
import math
import sqlite3
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyogrio
import shapely

from geopmed.base.threads import ignoring_warnings
from geopmed.base.version import FORMAT_VERSION, format_version
from geopmed.errors import InputError, some
from geopmed.export.gis.geopackage import query
from geopmed.export.gis.styles import colours_in
from geopmed.export.sweep_table import swept_term
from geopmed.geo.credits import OSM_CREDIT
from geopmed.geo.routes import Routes
from geopmed.geo.steps import StepTrips
from geopmed.model.summary import ACCESS, Summary
from geopmed.readers.cells.text import as_label, matching
from geopmed.readers.gdal import readable_by_gdal
from geopmed.results.result import OF_A_CHOICE, PALETTE, Result, Tables, empty_layer, whole_points
from geopmed.storage.attachments import read_arrays, read_friction, read_surface_files

_SUMMARY_FIELDS = {"p", "n_existing", "model", "objective", "gap", "status", "stopped", "unit", "mean_cost", "options"}
_SUMMARY_FIELDS |= {"median_cost", "p90_cost", "max_cost", "total_weight", "unserved_weight", "within", "before"}
_SUMMARY_FIELDS |= {"gain", "groups", "place", "data_date", "n_demand"}
# The layers of every plan, and the columns that a map of it needs.
_LAYERS = {
    "catchments": ["site_id"],
    "sites": ["site_id", "existing", "name", "weight_served", "mean_cost", "max_cost"],
    "demand": ["site_id", "cost", "weight"],
    "flows": ["site_id", "weight"],
    "streets": ["site_id", "cost"],
    "alternatives": ["site_id"],
    "zones": ["site_id"],
}
_OSM_SUFFIXES = (".pbf", ".osm", ".xml", ".graphml", ".gz", ".bz2")


def _upgraded(plans: list[dict[str, Any]], *, is_sweep: bool) -> list[dict[str, Any]]:
    """Summaries of any version, with the fields that this version writes. Nothing else reads a former one."""
    plans = [plan if plan.get("format_version") == FORMAT_VERSION else _in_this_format(plan) for plan in plans]
    return [_implied_fields(plan) | {"swept": _varied(plans) if is_sweep else None} | plan for plan in plans]


def _in_this_format(summary: dict[str, Any]) -> dict[str, Any]:
    if summary.get("format_version", 1) == 1:
        network = summary["options"]["network"]
        is_osm = summary["place"] or network is None or network.lower().endswith(_OSM_SUFFIXES)
        added: dict[str, Any] = {"n_closed": 0, "loss": None, "caveats": [], "stress": None, "calibration": None}
        added["after"] = summary["before"] and {name: summary[name] for name in summary["before"] if name in summary}
        summary = added | summary | {"credits": [OSM_CREDIT] if is_osm else []}
    return {"inputs": []} | summary | {"options": _with_former_defaults(summary), "format_version": FORMAT_VERSION}


def _implied_fields(summary: dict[str, Any]) -> dict[str, Any]:
    """`source` and `counts`, which formats 1 and 2 did not state."""
    options = summary["options"]
    sources = {"matrix": "table", "friction": "terrain", "gtfs": "transit"}
    source = next((name for option, name in sources.items() if options.get(option)), "streets")
    has_own_weights = not math.isclose(summary["total_weight"], summary["n_demand"])  # as a raster's cells have
    if str(options["weight"]) not in ("None", "1") or options["population"] or has_own_weights:
        return {"source": source, "counts": "people"}
    if options["demand"] is None and options["sample"] is None:
        return {"source": source, "counts": "cells" if source == "terrain" else "intersections"}
    return {"source": source, "counts": "points"}


def _varied(plans: list[dict[str, Any]]) -> str:
    """`swept`, likewise."""
    options = [plan["options"] for plan in plans]
    if len({each.get("aversion") for each in options}) > 1:
        return "aversion"
    if options[0].get("budget") is not None:
        return "budget"
    return "close" if len({each.get("close") for each in options}) > 1 else "p"


def _with_former_defaults(summary: dict[str, Any]) -> dict[str, Any]:
    """Formats 1 and 2 stored the options as they were given. These say what was decided, and so give the same plan."""
    options = dict.fromkeys(["population", "off_street", "ferries", "seal_corners"], False) | summary["options"]
    if options["max_snap"] is None:
        options["max_snap"] = "inf"
    is_counted_once = math.isclose(summary["total_weight"], summary["n_demand"])  # a raster's cells are not
    if options["demand"] is not None and options["weight"] is None and is_counted_once:
        options["weight"] = "1"
    if options["spread"]:
        options["spread_every"] = 50
    on_streets = not (options.get("matrix") or options.get("friction"))
    if on_streets and (options["mode"], options["cost"]) == ("drive", "time") and options.get("traffic") is None:
        traffic = (summary["network"] or {}).get("traffic", "none")  # format 1 knew no other
        options["traffic"] = None if traffic == "fitted" else traffic
    if "transit" in summary:
        options["depart"] = summary["transit"]["depart"]
        options["min_part"] = {0.01: 0, 0: 1e-12}.get(options["min_part"], options["min_part"])  # it was for streets
    if options.get("matrix"):
        options["min_part"] = 0
    if options.get("matrix") and options["cost"] == "distance":  # it was that by default, whatever the table held
        options["cost"] = None
    return options


def read_summary(folder: Path) -> dict[str, Any]:
    """The stored summary of a plan or, with a list of `plans`, of a sweep, in this version's format."""
    path = folder / "summary.json"
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        if (folder / "batch.csv").exists():
            areas = some(sorted(each.parent.name for each in folder.glob("*/summary.json")))
            raise InputError(f"{folder} holds a batch. Name the folder of one of its areas: {areas}.") from None
        raise InputError(f"{folder} holds no saved result: it has no summary.json.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is damaged or cannot be read: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} is not the summary of a plan.")
    format_version(content, str(path))
    plans = content.get("plans", [content])
    if not (isinstance(plans, list) and plans and all(isinstance(plan, dict) for plan in plans)):
        raise InputError(f"{path} is damaged: it lists no plans.")
    if lacking := sorted({name for plan in plans for name in _SUMMARY_FIELDS - plan.keys()}):
        raise InputError(f"{path} is damaged or is not the summary of a plan: it lacks {some(lacking)}.")
    try:
        plans = _upgraded(plans, is_sweep="plans" in content)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged: its options cannot be read ({error}).") from None
    return {"format_version": FORMAT_VERSION, "plans": plans} if "plans" in content else plans[0]


def package_name(summary: Mapping[str, Any]) -> str:
    return "access.gpkg" if summary["model"] == ACCESS else "plan.gpkg"


def read_plan_result(folder: Path, summary: Summary) -> Result:
    path = folder / package_name(summary)
    needed = {name: own for name, own in _LAYERS.items() if name not in OF_A_CHOICE or summary["model"] != ACCESS}
    layers = read_layers(path, needed | {"summary": ["p", "objective"]})
    stored = layers.pop("summary")
    if stored[["p", "objective"]].to_numpy().tolist() != [[summary["p"], summary["objective"]]]:
        raise InputError(f"{path} and its summary.json are from different runs.")
    counts = {"sites": summary["p"] + summary["n_existing"], "demand": summary["n_demand"]}
    for name, count in (counts | {"catchments": counts["sites"]}).items():
        if len(layers[name]) != count:
            raise InputError(f"{path} was changed: layer {name} has {len(layers[name]):,} rows, not {count:,}.")
    layers.pop("groups", None)  # the summary has them
    # A user may have restyled the sites.
    known = colours_in(_sites_style(path))
    colours = [known.get(number, PALETTE[number % len(PALETTE)]) for number in layers["sites"]["site_id"]]
    routes, result = read_arrays(path, Routes), _result(summary, layers, colours)
    if routes is not None and routes.origin.shape[1] == len(result.drawing["points"]) + len(layers["streets"]):
        result.drawing["routes"] = routes
    if summary["source"] == "terrain":
        result.drawing["surface"] = read_surface_files(folder, summary)
    if summary["options"].get("land_cover") is not None:
        result.drawing["friction"] = read_friction(folder, summary)
    n_places = len(layers["streets"]) if result.surface is None else result.surface.cost.size
    if (steps := read_arrays(path, StepTrips)) and steps.n_places == len(result.drawing["points"]) + n_places:
        result.drawing["steps"] = steps
    return result


def read_sweep_results(folder: Path, summaries: list[Summary]) -> list[Result]:
    """A sweep stores only its sites and catchments, so the other layers are empty."""
    path, wanted = folder / "sweep.gpkg", ("catchments", "sites")
    swept = swept_term(summaries)
    stacked = read_layers(path, {name: ["p", swept, "colour", *_LAYERS[name]] for name in wanted})
    results = []
    for summary in summaries:
        own = {
            name: stacked[name][stacked[name][swept] == summary["options"][swept]].reset_index(drop=True)
            for name in wanted
        }
        if len(own["sites"]) != summary["p"] + summary["n_existing"]:
            raise InputError(f"{path} and its summary.json are from different runs.")
        layers = {name: layer.drop(columns=[*{"p", swept}, "colour"]) for name, layer in own.items()}
        results.append(_result(summary, layers, own["sites"]["colour"].tolist()))
    return results


def read_layers(path: Path, needed: dict[str, list[str]]) -> dict[str, pd.DataFrame]:
    """Every layer but the styles. Refuses a file that lacks any of the `needed` layers and columns."""
    if not path.is_file():
        raise InputError(f"{path} is missing.")
    try:
        with ignoring_warnings(), readable_by_gdal(path) as source:
            names = [name for name in pyogrio.list_layers(source)[:, 0] if name != "layer_styles"]
            format_version(_metadata(source, names), str(path))
            layers = {name: _read_layer(source, name) for name in names}
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError, pa.ArrowException) as error:
        raise InputError(f"{path} is damaged: {str(error).split(';')[0].strip('. ')}.") from None
    for name, columns in needed.items():
        if name not in layers:
            raise InputError(f"{path} is damaged or was changed: it has no layer {name}.")
        if lacking := [column for column in columns if column not in layers[name]]:
            raise InputError(f"{path} is damaged or was changed: layer {name} lacks {some(lacking)}.")
    return layers


def _metadata(source: Any, names: list[str]) -> dict[str, Any]:
    found = (pyogrio.read_info(source, layer=names[0])["dataset_metadata"] if names else None) or {}
    return {key: int(value) if value.isdigit() else value for key, value in found.items()}


def _read_layer(source: Any, name: str) -> pd.DataFrame:
    # As floats, long ids beside gaps would lose their last digits.
    layer = pyogrio.read_dataframe(
        source, layer=name, use_arrow=True, arrow_to_pandas_kwargs={"integer_object_nulls": True}
    )
    gapped = [key for key in layer if layer[key].dtype == object and pd.api.types.infer_dtype(layer[key]) == "integer"]
    if name in ("demand", "demand_points", "streets") and "site_id" in layer:
        gapped.append("site_id")
    return layer.astype(dict.fromkeys(gapped, "Int64"))


def _sites_style(path: Path) -> str:
    try:
        rows = query(path, "SELECT styleQML FROM layer_styles WHERE f_table_name = 'sites'")
    except sqlite3.Error:
        return ""
    return "".join(qml or "" for (qml,) in rows)


def _result(summary: Summary, layers: dict[str, pd.DataFrame], colours: list[str]) -> Result:
    tables = Tables({name: partial(empty_layer, columns) for name, columns in (_LAYERS | OF_A_CHOICE).items()})
    for name, layer in layers.items():
        tables[name] = layer
    placed = tables.get("demand_points", tables["demand"])
    parts = partial(_points_table, placed, summary, has_own_columns="demand_points" not in tables)
    drawing = Tables({"parts": parts, "colours": partial(pd.DataFrame, {"colour": colours})})
    drawing.add({"points": partial(whole_points, drawing), "edges": partial(tables.__getitem__, "streets")})
    return Result(summary, tables, drawing)


def _points_table(demand: Any, summary: Summary, *, has_own_columns: bool) -> pd.DataFrame:
    spots = shapely.point_on_surface(shapely.make_valid(demand.geometry.to_numpy()))
    # The user's own columns may have these names where the plan had no use for them.
    optional = {
        "cost_before": summary["before"],
        "covered": summary["within"],
        "unserved_cause": summary.get("unserved_causes") or None,
        "unserved_cause_before": summary.get("unserved_causes_before") or None,
        "per_1000": summary.get("shortage"),
        "per_1000_before": summary.get("shortage_before"),
        "point": None if has_own_columns else True,
        "group": None if has_own_columns else True,
        "mode": summary.get("modes"),
        "scenario": summary.get("scenarios"),
    }
    ours = [*_LAYERS["demand"], *(name for name, reason in optional.items() if reason is not None and name in demand)]
    table = pd.DataFrame(demand[ours]).assign(lon=shapely.get_x(spots), lat=shapely.get_y(spots))
    if has_own_columns and summary["groups"]:
        name = summary["options"]["group"] or "district"
        renamed = matching(f"input_{name}", demand) if summary["options"]["group"] else []
        for column in [*renamed, *matching(name, demand)][:1]:
            table["group"] = demand[column].map(as_label, na_action="ignore").astype("string")
    return table
