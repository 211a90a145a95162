"""From a choice of sites to its `Result`. Layers are drawn when first asked for, from arrays and not by the solver."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geopmed.analysis.margins import Margins
from geopmed.analysis.stress import Stress
from geopmed.geo.meridian import spans_meridian, unbroken
from geopmed.geo.projection import LONLAT
from geopmed.model.choice import Choice, outcome_of
from geopmed.model.chooser import Solved
from geopmed.model.rules.loads import Split
from geopmed.model.summary import Summary
from geopmed.results import alternatives, point_layers
from geopmed.results.allocations import allocations_layer
from geopmed.results.colouring import site_colours
from geopmed.results.forest import ForestLinks
from geopmed.results.groups import districts_layer
from geopmed.results.result import Result, Tables
from geopmed.results.site_names import SiteNames
from geopmed.results.undivided import whole_points
from geopmed.travel.layers import SourceLayers, site_ids
from geopmed.travel.study import PlacedStudy

_LINE_LAYERS = "flows", "streets", "forest", "allocations", "lines"


def assemble(
    solved: Solved[PlacedStudy],
    source: SourceLayers,
    summary: Summary,
    margins: Margins,
    stress: Stress | None,
    names: SiteNames,
) -> Result:
    choice, study = solved.choice, solved.choice.trips.study
    served = summary["total_weight"] - summary["unserved_weight"]
    own = _PlanLayers(choice, source, margins, stress, served, names)
    layers = Tables({})
    makers: dict[str, Callable[[], Any]] = {
        "catchments": partial(source.catchments, choice),
        "sites": own.sites,
        "demand": partial(point_layers.demand_layer, choice),
        "flows": partial(source.flows, choice.trips),
        "streets": partial(source.streets, choice),
        "alternatives": partial(alternatives.alternatives_layer, choice, own.margins),
        "zones": partial(own.zones, layers, "in_zone"),
        "benefit_zones": partial(own.zones, layers, "in_benefit_zone"),
        "forest": ForestLinks.of(solved).layer,
        **source.own_layers(),
    }
    drawing = Tables(
        {
            "parts": partial(point_layers.points_table, choice.trips, choice.before),
            "edges": partial(source.all_streets, choice),
            "colours": partial(own.colours, layers),
            "routes": partial(source.routes, choice),
            "surface": partial(source.surface, choice),
        }
    )
    drawing.add({"points": partial(whole_points, drawing)})
    if choice.question.rule(Split):
        makers["allocations"] = partial(allocations_layer, choice.trips)
    if study.area is not None:
        makers["boundary"] = partial(gpd.GeoDataFrame, geometry=[study.area.polygon], crs=LONLAT)
    if choice.question.n_closing and choice.before is not None:
        makers["closed"] = own.closed
    if study.districts is not None:
        makers["districts"] = partial(districts_layer, study, summary["districts"])
    if len(study.competitors):
        makers["competitors"] = partial(point_layers.competitors_layer, study, names)
    if study.demand.is_spread:
        makers["demand_points"] = partial(own.demand_points, drawing)
    if spans_meridian(np.append(study.demand.lonlat[:, 0], study.column_lonlat[:, 0])):
        makers |= {name: partial(_unbroken, makers[name]) for name in makers.keys() & _LINE_LAYERS}
    layers.add(makers)
    return Result(summary, layers, drawing)


def _unbroken(make: Callable[[], gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    layer = make()
    return layer.set_geometry(unbroken(layer.geometry.to_numpy()), crs=LONLAT)


@dataclass(frozen=True)
class _PlanLayers:
    choice: Choice[PlacedStudy]
    source: SourceLayers
    margins: Margins
    stress: Stress | None
    served_weight: float
    names: SiteNames

    def sites(self) -> gpd.GeoDataFrame:
        trips, question, (closing, stranded, *_) = self.choice.trips, self.choice.question, self.margins
        mean_added = np.where(stranded > 0, np.nan, closing / (self.served_weight or 1))
        more = {"closing_cost": mean_added, "closing_unserved": stranded} if len(trips.columns) else {}
        if self.choice.order is not None:
            place = np.arange(len(trips.columns))
            more["opens"] = site_ids(np.where(place < self.choice.n_new, place, -1))
        more |= {"stability": self.stress.stability} if self.stress else {}
        more |= question.objective.site_columns(outcome_of(trips, question))
        return point_layers.sites_layer(trips, question, self.source.names(trips.columns), more, self.names)

    def closed(self) -> gpd.GeoDataFrame:
        assert self.choice.before is not None
        return point_layers.closed_layer(self.choice, self.source.names(self.choice.before.columns), self.names)

    def zones(self, layers: Tables, column: str) -> gpd.GeoDataFrame:
        return alternatives.zones_layer(self.choice, layers["alternatives"][layers["alternatives"][column]])

    def colours(self, layers: Tables) -> pd.DataFrame:
        adjacent = self.source.adjacent_sites(self.choice.trips)
        return pd.DataFrame({"colour": site_colours(layers["catchments"], adjacent)})

    def demand_points(self, drawing: Tables) -> gpd.GeoDataFrame:
        return point_layers.as_layer(drawing["parts"])
