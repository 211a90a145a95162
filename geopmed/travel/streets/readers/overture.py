"""Overture's road segments as lines with OpenStreetMap tags, cut at their connectors and wherever a rule changes."""

import json
from itertools import pairwise
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from shapely.ops import substring

from geopmed.base.progress import MINOR, warn
from geopmed.geo.projection import plane_for, project_shapes
from geopmed.readers.layers import Layer

_CLASSES = {"motorway", "primary", "secondary", "tertiary", "residential", "living_street", "trunk", "unclassified"}
_CLASSES |= {"service", "pedestrian", "footway", "steps", "path", "track", "cycleway", "bridleway", "unknown"}
_RULES = ("connectors", "access_restrictions", "speed_limits", "level_rules", "road_flags", "subclass_rules")
# The OpenStreetMap key of each of our modes, and the modes of Overture that include it.
_MODES = {"motorcar": {"car", "motor_vehicle", "vehicle"}, "bicycle": {"bicycle", "vehicle"}, "foot": {"foot"}}
AT_VERTEX = 0.05  # metres: a connector is a vertex, but its place along the line is rounded


def is_overture(frame: pd.DataFrame) -> bool:
    has_marks = "subtype" in frame or any(name in frame for name in (*_RULES, "connector_ids"))
    return has_marks and "class" in frame and "highway" not in frame and bool(frame["class"].isin(_CLASSES).any())


def as_osm_lines(layer: Layer) -> tuple[Layer, bool]:
    """The same streets, and whether they meet only at their ends."""
    frame = layer.frame[layer.frame.geometry.notna()].explode(index_parts=False)
    frame = frame[frame.geom_type == "LineString"]
    plane = plane_for(shapely.get_coordinates(frame.geometry.iloc[:1000]), frame.crs)
    shapes = project_shapes(shapely.force_2d(frame.geometry.to_numpy()), frame.crs, plane)
    rows, index, timed = [], [], 0
    for number, shape, segment in zip(
        frame.index, shapes, frame.drop(columns="geometry").to_dict("records"), strict=True
    ):
        rules = {name: _listed(segment.get(name)) for name in _RULES}
        timed += any(_when(rule).get("during") for rule in rules["access_restrictions"])
        connectors = {_at_vertex(shape, each["at"]): each["connector_id"] for each in rules["connectors"]}
        ranges = (rule["between"] for listed in rules.values() for rule in listed if rule.get("between") is not None)
        cuts = sorted(
            {0.0, shape.length, *connectors, *(_at_vertex(shape, at) for between in ranges for at in between)}
        )
        for begin, end in pairwise(cuts):
            middle = (begin + end) / 2 / shape.length
            holding = {name: [rule for rule in listed if _holds_at(rule, middle)] for name, listed in rules.items()}
            rows.append(_tags(segment, holding) | {"geometry": substring(shape, begin, end)})
            index.append(number)
    if timed:
        warn(f"{layer.where}: {timed:,} segment(s) have access rules for some hours only, which were ignored.", MINOR)
    if "prohibited_transitions" in frame and frame["prohibited_transitions"].notna().any():
        warn(f"{layer.where}: column 'prohibited_transitions' was ignored. Turn restrictions are read from OSM files.")
    has_connectors = "connectors" in frame and bool(frame["connectors"].notna().all())
    return Layer(gpd.GeoDataFrame(rows, index, crs=plane), layer.where), has_connectors


def _parsed(value: Any) -> Any:
    """Formats other than Parquet hold nested values as JSON."""
    try:
        return json.loads(value) if isinstance(value, str) else value
    except ValueError:
        return None


def _listed(value: Any) -> list[dict[str, Any]]:
    value = _parsed(value)
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list | np.ndarray) else []


def _words(value: Any) -> set[str]:
    return set() if value is None else set(value)


def _when(rule: dict[str, Any]) -> dict[str, Any]:
    return rule.get("when") or {}


def _at_vertex(shape: Any, share: float) -> float:
    """Metres along the line."""
    along = np.append(0, np.cumsum(np.hypot(*np.diff(shapely.get_coordinates(shape), axis=0).T)))
    along[-1] = shape.length
    nearest = along[np.abs(along - share * shape.length).argmin()]
    return float(
        nearest if abs(nearest - share * shape.length) <= AT_VERTEX + 1e-4 * shape.length else share * shape.length
    )


def _holds_at(rule: dict[str, Any], share: float) -> bool:
    return rule.get("between") is None or rule["between"][0] <= share <= rule["between"][1]


def applies(rule: dict[str, Any], key: str, heading: str | None) -> bool:
    """Whether a rule holds at all hours for an ordinary traveller of this mode who has a reason to be there."""
    when = _when(rule)
    if when.get("during") or _listed(when.get("vehicle")) or when.get("heading") not in (None, heading):
        return False
    if _words(when.get("recognized")) or not _words(when.get("using")) <= {"at_destination", "as_customer"}:
        return False
    modes = _words(when.get("mode"))
    # A one-way street is a rule with a heading and no mode. It is not meant for people on foot.
    return bool(modes & _MODES[key]) if modes else not (key == "foot" and when.get("heading"))


def _is_private(rule: dict[str, Any]) -> bool:
    """Overture has no denial to go with "allowed as private"."""
    when = _when(rule)
    is_for_some = _words(when.get("recognized")) or _words(when.get("using")) - {"at_destination", "as_customer"}
    return rule["access_type"] == "allowed" and bool(is_for_some) and not _listed(when.get("vehicle"))


def _tags(segment: dict[str, Any], rules: dict[str, list[dict[str, Any]]]) -> dict[str, Any]:
    flags = {flag for rule in rules["road_flags"] for flag in _words(rule.get("values"))}
    is_link = "is_link" in flags or "link" in [
        segment.get("subclass"),
        *(r.get("value") for r in rules["subclass_rules"]),
    ]
    kind = segment["class"] if segment.get("subtype", "road") == "road" else "none"
    if flags & {"is_under_construction", "is_abandoned"}:
        kind = "none"
    names = _parsed(segment.get("names"))
    level = next((rule["value"] for rule in rules["level_rules"]), segment.get("level"))
    tags = {
        "highway": f"{kind}_link"
        if is_link and kind in ("motorway", "trunk", "primary", "secondary", "tertiary")
        else kind,
        "name": names.get("primary")
        if isinstance(names, dict)
        else segment.get("names.primary") or segment.get("name"),
        "bridge": "yes"
        if "is_bridge" in flags or (pd.notna(level) and level != 0 and "is_tunnel" not in flags)
        else None,
        "tunnel": "yes" if "is_tunnel" in flags else None,
        "oneway": "no" if rules["access_restrictions"] else None,  # even a motorway's direction is among its rules
    }
    for key in _MODES:
        verdicts = {side: _access(rules["access_restrictions"], key, side) for side in ("forward", "backward")}
        if len(set(verdicts.values())) == 1:
            tags[key] = verdicts["forward"]
        else:
            tags |= {key: "yes" if "yes" in verdicts.values() else None}
            tags |= {f"{key}:{side}": "no" for side, verdict in verdicts.items() if verdict == "no"}
    for side in "forward", "backward":
        for rule in rules["speed_limits"]:
            if (limit := rule.get("max_speed")) and applies(rule, "motorcar", side):
                tags[f"maxspeed:{side}"] = f"{limit['value']} {limit['unit']}"
    return tags


def _access(rules: list[dict[str, Any]], key: str, heading: str) -> str | None:
    """The last rule that applies decides. Only one that names the mode opens a class that is closed to it."""
    verdict = None
    for rule in rules:
        for_anyone = {"when": _when(rule) | {"recognized": None, "using": None}}
        if applies(rule, key, heading):
            names_mode = bool(_words(_when(rule).get("mode")))
            verdict = "no" if rule["access_type"] == "denied" else "yes" if names_mode else None
        elif _is_private(rule) and applies(for_anyone, key, heading):
            verdict = "no"
    return verdict
