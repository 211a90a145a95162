"""The streets' part of a result."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np

from geopmed.base.arrays import Indices, Objects
from geopmed.geo.routes import Routes
from geopmed.travel.interface.study import PlanTrips
from geopmed.travel.layers import Caveat, SourceLayers, finite_sum
from geopmed.travel.streets.drawing import caveats, lines
from geopmed.travel.streets.drawing.catchments import CatchmentDrawer
from geopmed.travel.streets.drawing.naming import CornerNames
from geopmed.travel.streets.drawing.routes import Router, fits_a_browser
from geopmed.travel.streets.joined_streets import connected_share
from geopmed.travel.streets.study import StreetStudy


class StreetLayers(SourceLayers[StreetStudy]):
    placed_on = "a usable street"

    @cached_property
    def _drawer(self) -> CatchmentDrawer:
        return CatchmentDrawer(self._study)

    @cached_property
    def _router(self) -> Router:
        return Router(self._study)

    @cached_property
    def lines_in_area(self) -> Objects:
        return self._study.network.whole_lines(self._study.edges_in_area)

    @cached_property
    def _corner_name(self) -> CornerNames:
        return CornerNames(self._study.network)

    @cached_property
    def _finer(self) -> StreetStudy | None:
        return self._study.with_demand_spread()

    def checksum(self) -> float:
        network = self._study.network
        return sum(finite_sum(rate, network.length) for rate in network.rate.T) + float(network.start_up.mean())

    def figures(self) -> dict[str, Any]:
        network, facts = self._study.network, self._study.network.facts
        sizes = {
            "n_nodes": network.n_nodes,
            "n_streets": len(network.tail),
            "km": round(float(network.length.sum()) / 1000, 3),
        }
        counted = ("n_restrictions", "n_skipped_restrictions", "n_barriers", "n_avoided", "traffic")
        return {
            "network": sizes
            | {"connected_share": connected_share(network, self._study.usable)}
            | {name: getattr(facts, name) for name in counted},
            "cost_checksum": self.checksum(),
            "data_date": facts.date,
            "calibration": facts.calibration,
            "credits": self._credits(has_osm=facts.is_osm),
        }

    def decided(self) -> dict[str, Any]:
        facts = self._study.network.facts
        return super().decided() | {"traffic": facts.traffic_option, "speed_column": facts.speed_column}

    def caveats(self, plan: PlanTrips, asked: dict[str, Any]) -> Iterator[Caveat]:
        return caveats.of_streets(plan, self._study, self._finer, asked)

    def catchments(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        trips: Any = plan.trips
        return self._drawer.draw(trips) if plan.goes_to_nearest else super().catchments(plan)

    def flows(self, trips: Any) -> gpd.GeoDataFrame:
        return lines.flows_layer(trips, self.lines_in_area)

    def routes(self, plan: PlanTrips) -> Routes | None:
        is_exact = plan.goes_to_nearest and fits_a_browser(self._study)
        return self._router.routes(plan.trips.columns) if is_exact else None

    def all_streets(self, plan: Any) -> gpd.GeoDataFrame:
        network, edges = self._study.network, np.arange(len(self._study.network.tail))
        return lines.streets_layer(plan.trips, None, edges, network.whole_lines(edges))

    def streets(self, plan: Any) -> gpd.GeoDataFrame:
        return lines.streets_layer(plan.trips, plan.before, self._study.edges_in_area, self.lines_in_area)

    def adjacent_sites(self, trips: Any) -> Indices:
        return trips.nearest.site[np.stack(trips.pieces.arcs[:2])]

    def names(self, columns: Indices) -> list[str | None]:
        positions = self._study.columns.take(columns)
        return list(map(self._corner_name, positions.edge, positions.offset))

    def site_of_columns(self, trips: Any, columns: Indices) -> Indices:
        return trips.at(self._study.columns.take(columns))[1]
