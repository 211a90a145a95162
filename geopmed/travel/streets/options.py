"""Where the streets come from, and how they are travelled."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.declarations import STREETS, SWITCH, TRAVEL, flag, layer_option, option
from geopmed.base.values import check_number
from geopmed.errors import InputError
from geopmed.travel.options import TripOptions

_DOWNLOADS = {"auto": "Whichever suits the area", "overpass": "Overpass", "extract": "An extract from Geofabrik"}
_SPEED_UNITS = {"km/h": "km/h", "mph": "Miles an hour"}
_TRAFFIC = {"none": "None: the bare speeds", "light": "Light: as routers give it", "busy": "Busy: a city by day"}
_TRAFFIC |= {"day": "Day: busy where streets are dense, and light in open country"}


@dataclass(frozen=True, eq=False)
class StreetOptions:
    network: Any = option(
        "FILE",
        STREETS,
        "Local streets: OSM PBF or XML, GraphML or a line layer.",
        "Streets (a line layer)",
        layer="line",
        common=True,
    )
    download: str = option(
        _DOWNLOADS,
        STREETS,
        "Where the streets of a place or boundary come from. auto is Overpass, or an extract for a state or more.",
        "Download streets from",
        default="auto",
    )
    network_layer: str | None = layer_option("network", "network")
    as_drawn: bool = option(
        SWITCH,
        STREETS,
        "Join a line layer only where lines share an end point.",
        "Join streets only at shared end points",
        default=False,
        needs="network",
    )
    oneway_column: str | None = option(
        "COLUMN", STREETS, "A line layer's directions: yes, no or -1.", "Street direction", needs="network"
    )
    speed_column: str | None = option(
        "COLUMN",
        STREETS,
        "A line layer's speeds. Default: the one column that is plainly so named.",
        "Street speed",
        needs="network",
    )
    speed_unit: str | None = option(
        _SPEED_UNITS,
        STREETS,
        "Of that column. Default: km/h, unless its name says mph.",
        "Unit of street speed",
        needs="speed_column",
    )
    level_column: str | None = option(
        "COLUMN",
        STREETS,
        "A line layer's levels, which tell overpasses from junctions.",
        "Street level",
        needs="network",
    )
    street_cost_column: str | None = option(
        "COLUMN",
        STREETS,
        "A line layer's own cost for each line, in the unit of --cost.",
        "Street cost",
        needs="network",
        excludes=("speed_column",),
    )

    def check(self) -> None:
        if self.network is not None and self.download != "auto":
            raise InputError("Give --download or --network, not both.")


@dataclass(frozen=True, eq=False)
class Travel(TripOptions):
    travel_rules: Any = option(
        "FILE", TRAVEL, "A TOML file that overrides access and speed rules.", "Travel rules (TOML)"
    )
    traffic: str | None = option(
        _TRAFFIC, TRAVEL, "Delays in drive times. Default: day, or none with your own speeds.", "Traffic"
    )
    observed: Any = option(
        "FILE",
        TRAVEL,
        "Real trips to fit the times to: start_lon, start_lat, end_lon, end_lat, minutes.",
        "Observed trips (a table)",
    )
    elevation: Any = option(
        "FILE", TRAVEL, "A raster of heights, for walking and cycling times.", "Heights", layer="raster"
    )
    ferries: bool | None = option(SWITCH, TRAVEL, "Use ferry routes. Default: on.", "Use ferries")
    avoid: Any = option(
        "FILE",
        TRAVEL,
        "Close the streets or cells that these shapes touch.",
        "Streets to avoid",
        repeats=True,
        layer="any",
    )
    off_street: bool | None = option(
        SWITCH, TRAVEL, "Count the walk between each point and its street. Default: on.", "Count the walk to the street"
    )

    walk_speed: float | None = option(
        "KMH", TRAVEL, "On the flat. Default: the travel rules', which is 5.", "Walking speed (km/h)"
    )

    def check(self) -> None:
        for name in "observed", "elevation", "walk_speed":
            if getattr(self, name) is not None and self.unit != "min":
                raise InputError(f"{flag(name)} changes times, not distances. Add --cost time.")
        if self.walk_speed is not None:
            check_number("walk_speed", self.walk_speed, zero=False)
            if self.mode == "drive" and not self.off_street:
                raise InputError("--walk-speed has no use in a car. Add --mode walk, or leave out --no-off-street.")
        if self.traffic not in (None, "none") and (self.cost, self.mode) != ("time", "drive"):
            raise InputError(f"--traffic {self.traffic} is for drive times. It needs --mode drive and --cost time.")
