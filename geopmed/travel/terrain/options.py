"""The friction surface, and how to read it."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.declarations import SWITCH, TERRAIN, layer_option, option

_UNITS = {"min/m": "Minutes a metre", "km/h": "km/h"}
_OF_STREETS = ("network", "travel_rules", "traffic", "observed", "elevation", "ferries", "off_street", "walk_speed")


@dataclass(frozen=True, eq=False)
class TerrainOptions:
    friction: Any = option(
        "FILE",
        TERRAIN,
        "A raster of minutes a metre, in place of streets. Costs are minutes.",
        "Friction surface, in place of streets",
        layer="raster",
        excludes=(*_OF_STREETS, "sample", "matrix", "gtfs"),
    )
    friction_unit: str | None = option(
        _UNITS,
        TERRAIN,
        "Of the raster's values. Default: the one that its band states, or else min/m.",
        "Unit of the friction",
        needs="friction",
    )
    friction_layer: str | None = layer_option("friction", "friction")
    seal_corners: bool | None = option(
        SWITCH,
        TERRAIN,
        "No step passes between two barrier cells that touch at a corner. Default: on.",
        "No step between barriers that touch at a corner",
        needs="friction",
    )
