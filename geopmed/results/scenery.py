"""The parts of a result that depend on where its costs came from: the streets, or the user's table."""

from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Objects
from geopmed.base.credits import OSM_CREDIT
from geopmed.geo.projection import LONLAT, project
from geopmed.problem.choice import Choice
from geopmed.results import caveats
from geopmed.results.catchments import CatchmentDrawer, catchments_of_demand
from geopmed.results.result import Routes
from geopmed.travel.streets.drawing import lines
from geopmed.travel.streets.drawing.naming import CornerNames
from geopmed.travel.streets.drawing.routes import Router, fits_a_browser
from geopmed.travel.streets.study import StreetStudy
from geopmed.travel.study import PlacedStudy
from geopmed.travel.table.joining import TableStudy


class Scenery:
    """Without streets. It holds what all plans of one study share."""

    def __init__(self, study: PlacedStudy) -> None:
        self._study = study

    def figures(self) -> dict[str, Any]:
        """Its fields of the summary."""
        assert isinstance(self._study, TableStudy)
        nothing = dict.fromkeys(["network", "data_date", "calibration"])
        return nothing | {
            "cost_checksum": _finite_sum(self._study.table.costs),
            "credits": self._credits(has_osm=False),
        }

    def _credits(self, *, has_osm: bool) -> list[str]:
        study = self._study
        layers = filter(None, (study.demand.layer, *(sites.layer for sites in study.all_sites)))
        credits = [OSM_CREDIT] * (has_osm or bool(study.area and study.area.place)) + [each.credit for each in layers]
        return list(dict.fromkeys(filter(None, credits)))

    def caveats(self, choice: Choice[PlacedStudy], asked: dict[str, Any]) -> list[dict[str, Any]]:
        return caveats.worst_first(caveats.of_any_plan(choice, asked))

    def catchments(self, choice: Choice[PlacedStudy]) -> gpd.GeoDataFrame:
        return catchments_of_demand(choice.trips)

    def flows(self, trips: Any) -> gpd.GeoDataFrame:
        return lines.straight_flows_layer(trips)

    def routes(self, choice: Choice[PlacedStudy]) -> Routes | None:
        return None

    def edges(self, choice: Choice[PlacedStudy]) -> gpd.GeoDataFrame:
        """The streets, with those beyond the area."""
        return self.streets(choice)

    def streets(self, choice: Choice[PlacedStudy]) -> gpd.GeoDataFrame:
        table = {
            "site_id": pd.array([], "Int64"),
            "cost": np.empty(0),
            "name": pd.array([], "string"),
            "length_m": np.empty(0),
        }
        return gpd.GeoDataFrame(table, geometry=[], crs=LONLAT)

    def meeting(self, trips: Any) -> Indices:
        """The pairs of sites whose streets meet."""
        return np.empty((2, 0), np.int64)

    def names(self, columns: Indices) -> list[str | None]:
        """For sites that bring none."""
        return [None] * len(columns)

    def candidates_near(self, trips: Any, columns: Indices) -> Indices:
        """The open site in whose catchment each of these columns stands."""
        study = self._study
        xy = project(study.column_lonlat, LONLAT, study.plane)
        return KDTree(xy[trips.columns]).query(xy[columns])[1]


class StreetScenery(Scenery):
    _study: StreetStudy

    @cached_property
    def _drawer(self) -> CatchmentDrawer:
        return CatchmentDrawer(self._study)

    @cached_property
    def _router(self) -> Router:
        return Router(self._study)

    @cached_property
    def _lines(self) -> Objects:
        network, edges = self._study.network, self._study.edges_in_area
        return network.lines(edges, np.zeros(len(edges)), network.length[edges])

    @cached_property
    def _corner_name(self) -> CornerNames:
        return CornerNames(self._study.network)

    @cached_property
    def _finer(self) -> StreetStudy | None:
        return self._study.with_demand_spread()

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
            | {"connected_share": self._study.connected_share}
            | {name: getattr(facts, name) for name in counted},
            "cost_checksum": sum(_finite_sum(rate, network.length) for rate in network.rate.T) + facts.start_up,
            "data_date": facts.date,
            "calibration": facts.calibration,
            "credits": self._credits(has_osm=facts.is_osm),
        }

    def caveats(self, choice: Choice[PlacedStudy], asked: dict[str, Any]) -> list[dict[str, Any]]:
        found = [*caveats.of_any_plan(choice, asked), *caveats.of_streets(choice, self._study, self._finer, asked)]
        return caveats.worst_first(found)

    def catchments(self, choice: Choice[PlacedStudy]) -> gpd.GeoDataFrame:
        trips: Any = choice.trips
        return self._drawer.draw(trips) if choice.question.goes_to_nearest else super().catchments(choice)

    def flows(self, trips: Any) -> gpd.GeoDataFrame:
        return lines.flows_layer(trips)

    def routes(self, choice: Choice[PlacedStudy]) -> Routes | None:
        is_exact = choice.question.goes_to_nearest and fits_a_browser(self._study)
        return self._router.routes(choice.trips.columns) if is_exact else None

    def edges(self, choice: Any) -> gpd.GeoDataFrame:
        network, edges = self._study.network, np.arange(len(self._study.network.tail))
        return lines.streets_layer(choice.trips, None, edges, network.lines(edges, 0.0 * edges, network.length))

    def streets(self, choice: Any) -> gpd.GeoDataFrame:
        return lines.streets_layer(choice.trips, choice.before, self._study.edges_in_area, self._lines)

    def meeting(self, trips: Any) -> Indices:
        return trips.nearest.site[np.stack(trips.pieces.arcs[:2])]

    def names(self, columns: Indices) -> list[str | None]:
        positions = self._study.columns.take(columns)
        return list(map(self._corner_name, positions.edge, positions.offset))

    def candidates_near(self, trips: Any, columns: Indices) -> Indices:
        return trips.at(self._study.columns.take(columns))[1]


def _finite_sum(values: Floats, factor: Floats | float = 1) -> float:
    return float((np.where(np.isfinite(values), values, 0) * factor).sum())


def scenery_of(study: PlacedStudy) -> Scenery:
    return StreetScenery(study) if isinstance(study, StreetStudy) else Scenery(study)
