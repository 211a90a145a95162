"""The friction surface, or the land cover from which one is made."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.declarations import SWITCH, TERRAIN, layer_option, option

_UNITS = {"min/m": "Minutes a metre", "km/h": "km/h"}
_OF_OTHER_SOURCES = ("traffic", "observed", "off_street", "walk_speed", "sample", "matrix", "gtfs")


@dataclass(frozen=True, eq=False)
class TerrainOptions:
    friction: Any = option(
        "FILE",
        TERRAIN,
        "A raster of minutes a metre, in place of streets. Costs are minutes.",
        "Friction surface, in place of streets",
        layer="raster",
        excludes=("land_cover", "network", "travel_rules", "ferries", *_OF_OTHER_SOURCES),
    )
    friction_unit: str | None = option(
        _UNITS,
        TERRAIN,
        "Of the raster's values. Default: the one that its band states, or else min/m.",
        "Unit of the friction",
        needs="friction",
    )
    friction_layer: str | None = layer_option("friction", "friction")
    land_cover: Any = option(
        "FILE",
        TERRAIN,
        "A raster of classes, in place of --friction. The roads of --network or --place are laid on top.",
        "Land cover, to make a friction surface from",
        layer="raster",
        excludes=("street_cost_column", *_OF_OTHER_SOURCES),
    )
    land_cover_layer: str | None = layer_option("land_cover", "land cover")
    speeds: Any = option(
        "FILE",
        TERRAIN,
        "A table of class, label, speed in km/h and mode, as AccessMod's. Default: those for ESA WorldCover.",
        "Speeds of the land cover's classes (a table)",
        needs="land_cover",
    )
    seal_corners: bool | None = option(
        SWITCH,
        TERRAIN,
        "No step passes between two barrier cells that touch at a corner. Default: on.",
        "No step between barriers that touch at a corner",
    )
