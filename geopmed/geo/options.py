"""Where the study is."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.declarations import STREETS, SWITCH, layer_option, option
from geopmed.base.values import check_number
from geopmed.errors import InputError


@dataclass(frozen=True, eq=False)
class AreaOptions:
    place: str | None = option(
        "NAME",
        STREETS,
        "An OpenStreetMap place, by its name or an id such as R301462. Nominatim looks it up.",
        "Place name (downloads streets if none are given)",
        excludes=("boundary",),
        common=True,
        positional=True,
    )
    radius: float | None = option(
        "METRES",
        STREETS,
        "A circle around the place, not its boundary.",
        "Circle around the place (metres)",
        needs="place",
    )
    boundary: Any = option("FILE", STREETS, "A polygon in place of a name.", "Boundary", layer="polygon", common=True)
    boundary_layer: str | None = layer_option("boundary", "boundary")
    refresh: bool = option(
        SWITCH,
        STREETS,
        "Download again what this run would take from the cache.",
        "Download everything anew",
        default=False,
    )

    def check(self) -> None:
        if self.place is not None and not (isinstance(self.place, str) and self.place.strip()):
            raise InputError(f"place must be a name; got {self.place!r}.")
        if self.radius is not None:
            check_number("radius", self.radius, zero=False)
