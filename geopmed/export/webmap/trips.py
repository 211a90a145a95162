"""How the map draws some trips: a plan's, today's, or those after a step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Indices, is_within
from geopmed.export import views
from geopmed.export.surface_pictures import SurfacePictures, as_url
from geopmed.export.webmap.features import Dots, DrawnStreets, surface_pictures
from geopmed.results.result import Result

_OF_EACH_PLACE = ("band", "change", "streetSite", "dotSite")


def site_places(layer: pd.DataFrame) -> Indices:
    """Each row's site, counted from 0; -1 is none."""
    return layer["site_id"].to_numpy(np.int64, na_value=0) - 1


@dataclass(frozen=True)
class TripColours:
    streets: DrawnStreets
    dots: Dots
    breaks: list[float]

    def of(self, plan: Result, pictures: SurfacePictures | None) -> dict[str, Any]:
        """`band` and `change` have a class for each street or each dot; or they are pictures, on a surface."""
        points, within = plan.drawing["points"], plan.summary["within"]
        (no_trip, no_place), cost = views.unserved_points(points), points["cost"].to_numpy(float)
        covered = points["covered"].to_numpy(bool) if "covered" in points else is_within(cost, within or np.inf)
        bands, changes = views.bands_of(plan, self.breaks), views.changes_of(plan)
        return {
            "band": self._drawn(plan, bands, list(views.RAMP), pictures),
            "change": self._drawn(plan, changes, [kind.colour for kind in views.CHANGES], pictures),
            "kinds": [] if changes is None else np.unique(changes[changes >= 0]).tolist(),
            "shortage": self._shortage(plan),
            "streetSite": site_places(plan.layers["streets"])[self.streets.rows].tolist(),
            "dotSite": self.dots.greatest(site_places(points)),
            "unserved": self.dots.holding(no_trip),
            "noPlace": self.dots.holding(no_place),
            "beyond": self.dots.holding(~np.isnan(cost) & (points["weight"].to_numpy() > 0) & ~covered),
        }

    def today(self, plan: Result, pictures: SurfacePictures | None) -> dict[str, Any] | None:
        """A plan does not hold who goes to which site today."""
        if not views.has_changes(plan):
            return None
        return self.of(views.as_today(plan), pictures) | {"streetSite": None, "dotSite": None}

    def steps(self, plan: Result) -> list[dict[str, Any]]:
        """A list with an entry for each place is given by its differences from the step before: places, and values."""
        if (trips := plan.steps) is None:
            return []
        pictures = plan.surface and surface_pictures(plan.surface.grid, len(trips.first))
        steps, last = [], dict[str, Any]()
        for step in views.at_steps(plan):
            steps.append(drawn := self.of(step, pictures))
            for name in _OF_EACH_PLACE:
                if isinstance(drawn[name], list):
                    values = np.array(drawn[name], np.int64)
                    places = np.flatnonzero(values != last.get(name, -1))
                    last[name] = values
                    drawn[name] = {"gaps": np.diff(places, prepend=0).tolist(), "values": values[places].tolist()}
        return steps

    def _shortage(self, plan: Result) -> list[int] | None:
        points = plan.drawing["points"]
        if "shortage" not in plan.summary or "per_1000" not in points:
            return None
        return views.shortage_of(self.dots.mean(points["per_1000"].to_numpy(float)), plan.summary).tolist()

    def _drawn(
        self, plan: Result, kinds: Indices | None, palette: list[str], pictures: SurfacePictures | None
    ) -> list[int] | str | None:
        if kinds is None:
            return None
        if (coloured := views.coloured(plan)) == "surface":
            assert pictures is not None
            return as_url(pictures.of(kinds, palette))
        return kinds[self.streets.rows].tolist() if coloured == "streets" else self.dots.greatest(kinds)
