"""Who is to be served, where sites stand or may go, and how points join the streets."""

from dataclasses import dataclass
from typing import Any

from geopmed.base import limits
from geopmed.base.declaring import POINTS, layer_option, option
from geopmed.base.values import check_number, check_whole


@dataclass(frozen=True, eq=False)
class DemandOptions:
    demand: Any = option(
        None,
        str,
        "FILE",
        POINTS,
        "Points, polygons, a table or a raster. Default: every intersection.",
        "Demand (default: every intersection)",
        excludes=("sample",),
        layer="any",
        common=True,
    )
    demand_layer: str | None = layer_option("demand", "demand")
    weight: str | None = option(
        None,
        str,
        "COLUMN",
        POINTS,
        "The demand's weight, such as population.",
        "Weight, such as population",
        needs="demand",
        common=True,
    )
    group: str | None = option(
        None,
        str,
        "COLUMN",
        POINTS,
        "Report trips for each value of this demand column.",
        "Report trips by",
        needs="demand",
        common=True,
    )
    sample: int | None = option(
        None, int, "N", POINTS, "Draw N demand points along the streets.", "Demand (points drawn along the streets)"
    )
    spread: bool = option(
        False,
        bool,
        "",
        POINTS,
        "Share each polygon's weight along its streets.",
        "Spread each polygon's weight along its streets",
        needs="demand",
    )

    def check(self) -> None:
        if self.sample is not None:
            check_whole("sample", self.sample, 1)
            limits.check_rows(self.sample, "The sample")


@dataclass(frozen=True, eq=False)
class SiteOptions:
    candidates: Any = option(
        None,
        str,
        "FILE",
        POINTS,
        "Where sites may go. Default: every intersection.",
        "Candidates (default: every intersection)",
        layer="any",
        common=True,
        for_choosing=True,
    )
    candidates_layer: str | None = layer_option("candidates", "candidates")
    existing: Any = option(
        None, str, "FILE", POINTS, "Sites that are open and stay open.", "Existing sites", layer="any", common=True
    )
    existing_layer: str | None = layer_option("existing", "existing sites")


@dataclass(frozen=True, eq=False)
class Snapping:
    max_snap: Any = option(
        1000,
        float,
        "METRES",
        POINTS,
        "A point farther from a usable street is unserved.",
        "Farthest that a point may be from a street (metres)",
    )
    min_part: float = option(
        0.01,
        float,
        "FRACTION",
        POINTS,
        "The least share of demand for which an island gets a site.",
        "Least share of demand for which an island gets a site",
    )

    def check(self) -> None:
        if self.max_snap is None:  # JSON has no infinity, so a summary writes no limit this way
            object.__setattr__(self, "max_snap", float("inf"))
        check_number("max_snap", self.max_snap, infinite=True)
        check_number("min_part", self.min_part)
