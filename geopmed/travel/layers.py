"""A source's part of a result: of its summary, its caveats and its layers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, ClassVar, Generic, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Mask, heaviest
from geopmed.geo.catchments import catchments_of_points
from geopmed.geo.credits import OSM_CREDIT
from geopmed.geo.grid import LEAST_SHOWN_WEIGHT, SQUARE, CostSurface, Friction, blurred
from geopmed.geo.projection import LONLAT, project
from geopmed.geo.routes import Routes
from geopmed.travel.ground import Probes
from geopmed.travel.interface.study import PlanTrips, Trips
from geopmed.travel.study import PlacedStudy

Caveat = tuple[str, float | None]  # its kind, which names a phrase; and the share that it bears on, if that is known
OwnStudy = TypeVar("OwnStudy", bound=PlacedStudy)


class SourceLayers(ABC, Generic[OwnStudy]):
    """Draws every plan of one study. The defaults suit a source that knows no routes."""

    too_far: ClassVar[str] = "far"  # the cause of a point that is beyond --max-snap
    cut_off: ClassVar[str] = "cut-off"  # and of one from which no route leads to a site
    unserved_caveat: ClassVar[str] = "off-network"
    default_demand_caveat: ClassVar[str] = "demand-is-intersections"

    def __init__(self, study: OwnStudy) -> None:
        self._study = study

    @abstractmethod
    def checksum(self) -> float:
        """A sum that tells whether two plans were made on the same costs."""

    def figures(self) -> dict[str, Any]:
        """Its fields of the summary."""
        nothing = dict.fromkeys(["network", "data_date", "calibration"])
        return nothing | {"cost_checksum": self.checksum(), "credits": self._credits(has_osm=False)}

    def decided(self) -> dict[str, Any]:
        """The options that were decided from the files, so that the summary's repeat the run."""
        demand = self._study.demand
        return {"weight": demand.weighed_by, "spread": demand.spacing is not None, "spread_every": demand.spacing}

    def plan_figures(self, plan: PlanTrips) -> dict[str, Any]:
        """Those of its fields that depend on the plan."""
        return {}

    def own_layers(self) -> dict[str, Callable[[], gpd.GeoDataFrame]]:
        """How to make each layer that other sources do not have."""
        return {}

    def caveats(self, plan: PlanTrips, asked: dict[str, Any]) -> Iterator[Caveat]:
        """What limits the answer on this source. `asked` has the options."""
        return iter(())

    def why_no_route(self, trips: Trips) -> Iterator[tuple[str, Mask]]:
        """Causes, each with the points that it holds for. One that reaches no open site has the first that holds."""
        demand = trips.study.demand
        yield "unplaced", ~demand.locations.is_placed & np.isnan(demand.lonlat[:, 0])
        yield self.too_far, ~demand.locations.is_placed & ~np.isnan(demand.locations.snap)
        yield self.cut_off, np.ones(len(demand.weight), bool)

    def catchments(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        """The ground goes to the site of the nearest demand point, or to the one that takes most of it."""
        study, count, served = plan.trips.study, len(plan.trips.columns), self._drawn_points(plan.trips)
        xy, site = project(study.demand.lonlat[served], LONLAT, study.plane), plan.trips.site[served]
        if study.division is not None:
            _, first, point = np.unique(study.division.whole[served], return_index=True, return_inverse=True)
            xy, site = xy[first], heaviest(point, site, study.weight[served], len(first))
        return catchments_of_points(xy, site, count, study.area and study.area.polygon, study.plane)

    def flows(self, trips: Trips) -> gpd.GeoDataFrame:
        """A straight line from each demand point to its site."""
        study, served = trips.study, self._drawn_points(trips)
        ends = np.stack([study.demand.lonlat[served], study.column_lonlat[trips.columns[trips.site[served]]]], axis=1)
        table = {"site_id": trips.site[served] + 1, "weight": study.weight[served]}
        return gpd.GeoDataFrame(table, geometry=shapely.linestrings(ends), crs=LONLAT)

    def streets(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        table = {
            "site_id": pd.array([], "Int64"),
            "cost": np.empty(0),
            "name": pd.array([], "string"),
            "length_m": np.empty(0),
        }
        return gpd.GeoDataFrame(table, geometry=[], crs=LONLAT)

    def all_streets(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        """The streets layer, with the streets beyond the area too."""
        return self.streets(plan)

    def routes(self, plan: PlanTrips) -> Routes | None:
        """The graph for the map's "what if", or None where that could not be exact."""
        return None

    def surface(self, plan: PlanTrips) -> CostSurface | None:
        """The trips from all of the ground, where the source has them."""
        return None

    def friction(self) -> Friction | None:
        """The surface, where the source has made it."""
        return None

    @cached_property
    def ground(self) -> Probes:
        """For isochrones. Here the demand's points stand in, and a household by the middle of its square."""
        study, lonlat = self._study, self._study.demand.lonlat
        points = np.flatnonzero(np.isfinite(lonlat[:, 0]))
        is_light = study.weight[points, None] < LEAST_SHOWN_WEIGHT
        xy = project(np.where(is_light, blurred(lonlat[points]), lonlat[points]), LONLAT, study.plane)
        distinct = np.unique(xy, axis=0)
        spacing = float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])) if len(distinct) > 1 else SQUARE
        return Probes.at(study, study.demand.locations.take(points), xy, spacing)

    def isochrones(self, columns: Indices, limits: list[float]) -> gpd.GeoDataFrame:
        return self.ground.isochrones(columns, limits)

    def reach_of_each(self, columns: Indices, limit: float) -> gpd.GeoDataFrame:
        return self.ground.reach_of_each(columns, limit)

    def adjacent_sites(self, trips: Trips) -> Indices:
        """[2, pair]: sites that must differ in colour, beside those whose catchments touch."""
        return np.empty((2, 0), np.int64)

    def names(self, columns: Indices) -> list[str | None]:
        """Names for sites that bring none of their own."""
        return [None] * len(columns)

    def towns(self, columns: Indices) -> list[str | None]:
        """Likewise, the town that each is in or near."""
        return [None] * len(columns)

    def site_columns(self, columns: Indices) -> dict[str, Any]:
        """Its own columns of the sites layer."""
        return {}

    def site_of_columns(self, trips: Trips, columns: Indices) -> Indices:
        """The open site in whose catchment each of these columns stands. With -1, one is tried as no alternative."""
        xy = project(self._study.column_lonlat, LONLAT, self._study.plane)
        return KDTree(xy[trips.columns]).query(xy[columns])[1]

    def _drawn_points(self, trips: Trips) -> Indices:
        demand = trips.study.demand
        return np.flatnonzero((trips.site >= 0) & (demand.weight > 0) & np.isfinite(demand.lonlat[:, 0]))

    def _credits(self, *, has_osm: bool) -> list[str]:
        study = self._study
        layers = filter(None, (study.demand.layer, *(sites.layer for sites in study.all_sites)))
        is_from_osm = has_osm or (study.area and study.area.place)
        credits = [OSM_CREDIT if is_from_osm else None, *(each.credit for each in layers)]
        return list(dict.fromkeys(filter(None, credits)))


def site_ids(site: Indices) -> Any:
    """Sites are numbered from 1; none is null."""
    return pd.arrays.IntegerArray(site.astype(np.int64) + 1, site < 0)


def finite_sum(values: Floats, factor: Floats | float = 1) -> float:
    return float((np.where(np.isfinite(values), values, 0) * factor).sum())
