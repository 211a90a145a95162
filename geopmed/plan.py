"""A plan: its summary, its layers, its map and its files."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np

from geopmed.export.colours import site_colours
from geopmed.export.words import Words
from geopmed.problem.choosing import Choice
from geopmed.problem.trips import Trips
from geopmed.results import alternatives, lines, points
from geopmed.results.catchments import CatchmentDrawer
from geopmed.solver.sensitivity import Sensitivity

if TYPE_CHECKING:
    import folium


class Plan:
    """The result of `site`. Layers are GeoDataFrames in EPSG:4326, each built when first asked for.

    docs/output.md lists their columns, and the fields of `summary`.
    """

    def __init__(self, choice: Choice, before: Trips | None, summary: dict[str, Any], drawer: CatchmentDrawer) -> None:
        self._choice, self._trips, self._before, self._drawer = choice, choice.trips, before, drawer
        self.summary = summary

    @cached_property
    def sites(self) -> gpd.GeoDataFrame:
        """A row for each open site, new ones first."""
        closing = {}
        if self._sensitivity is not None:
            added, stranded = self._sensitivity.closing()
            served = self.summary["total_weight"] - self.summary["unserved_weight"]
            closing = {
                "closing_cost": np.where(stranded > 0, np.nan, added / (served or 1)),
                "closing_unserved": stranded,
            }
        return points.sites_layer(self._trips, closing)

    @cached_property
    def demand(self) -> gpd.GeoDataFrame:
        """A row for each input row, in input order."""
        return points.demand_layer(self._trips, self._before)

    @cached_property
    def catchments(self) -> gpd.GeoDataFrame:
        """For each site, the area nearest to it by street."""
        return self._drawer.draw(self._trips)

    @cached_property
    def flows(self) -> gpd.GeoDataFrame:
        """The stretches of street that trips use, and the weight on each."""
        return lines.flows_layer(self._trips)

    @cached_property
    def streets(self) -> gpd.GeoDataFrame:
        """Each street, with the nearest site and the cost at its middle."""
        return lines.streets_layer(self._trips)

    @cached_property
    def alternatives(self) -> gpd.GeoDataFrame:
        """The candidates that could replace each new site, and what each adds. Empty under a capacity."""
        return alternatives.alternatives_layer(self._choice, self._sensitivity)

    @cached_property
    def zones(self) -> gpd.GeoDataFrame:
        """For each new site, where it could move while adding at most 1% to the mean trip."""
        return alternatives.zones_layer(self._choice, self.alternatives)

    @cached_property
    def forest(self) -> gpd.GeoDataFrame:
        """The links of the reciprocal forest. Empty where none was grown."""
        return lines.forest_layer(self._choice)

    def map(self) -> "folium.Map":
        """The map, which needs no network to open."""
        from geopmed.export.webmap import draw_map

        return draw_map([self])

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write map.html, plan.gpkg, sites.csv and summary.json. A failure leaves earlier ones as they were."""
        from geopmed.export.files import save_plan

        return save_plan(self, Path(folder))

    def __repr__(self) -> str:
        return f"<Plan: {Words('en', self.summary['unit']).headline(self.summary)}>"

    def _repr_html_(self) -> str:
        return self.map()._repr_html_()

    @cached_property
    def _sensitivity(self) -> Sensitivity | None:
        # Under a capacity, trips do not simply go to the nearest site.
        fits = self._trips.study.capacity is None and len(self._trips.columns)
        return Sensitivity(self._choice.problem, self._trips.columns) if fits else None

    @cached_property
    def _colours(self) -> list[str]:
        return site_colours(self._trips, self.catchments)

    @property
    def _shows_forest(self) -> bool:
        options = self._trips.study.options
        return options.forest or options.method == "forest"
