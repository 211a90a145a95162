"""What a trip is, on any source."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.declarations import TRAVEL, option

MODES = {"drive": "Drive", "walk": "Walk", "bike": "Bike", "transit": "Public transport (GTFS, under Advanced)"}
_COSTS = {"distance": "Distance (metres)", "time": "Time (minutes)"}
_DIRECTIONS = {"to-site": "People go to the site", "from-site": "Crews leave the site"}


@dataclass(frozen=True, eq=False)
class TripOptions:
    mode: Any = option(
        MODES,
        TRAVEL,
        "How people travel. Or the share of each, as in drive=0.3,transit: a number or a column of the demand, and the "
        "last takes the rest.",
        "Mode",
        default="drive",
        common=True,
    )
    cost: str | None = option(
        _COSTS,
        TRAVEL,
        "Metres or minutes. Default: by a limit's unit, or else distance; time for transit and terrain.",
        "Cost",
        common=True,
    )
    direction: str = option(_DIRECTIONS, TRAVEL, "People go there, or crews leave it.", "Direction", default="to-site")

    @property
    def unit(self) -> str:
        return "min" if self.cost == "time" or self.mode == "transit" else "m"
