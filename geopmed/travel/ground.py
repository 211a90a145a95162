"""Probes all over a study's ground, and the isochrones that their costs give."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np

from geopmed.base.arrays import Floats, Indices, Objects, extent, with_slack
from geopmed.geo.isochrones import RoughOutlines, isochrones
from geopmed.geo.projection import LONLAT
from geopmed.points.demand import Demand
from geopmed.travel.reach import by_blocks
from geopmed.travel.study import PlacedStudy

ROUGH_PROBES = 100_000  # for the outline of each site's own reach


@dataclass(frozen=True)
class Probes:
    study: PlacedStudy  # with the probes as its demand. Those that are not placed are never reached
    xy: Floats  # on the study's plane
    radius: float  # the metres of ground that a probe stands for

    @classmethod
    def at(
        cls, study: PlacedStudy, locations: Any, xy: Floats, radius: float, lonlat: Floats | None = None
    ) -> "Probes":
        """Only a probe that walks to its location needs a longitude and a latitude."""
        lonlat = np.full(xy.shape, np.nan) if lonlat is None else lonlat
        probes = Demand(study.demand.layer, np.arange(len(xy)), np.ones(len(xy)), lonlat, locations)
        return cls(study.changed(demand=probes), xy, radius)

    def isochrones(self, columns: Indices, limits: list[float]) -> gpd.GeoDataFrame:
        """The `limits` are in rising order."""
        cost = self.study.least_costs(columns, limits[-1]) if len(columns) else np.full(len(self.xy), np.nan)
        level = np.searchsorted(list(map(with_slack, limits)), cost)  # NaN comes last
        shapes = isochrones(self.xy, level, len(limits), self.radius, self.study.plane)
        return gpd.GeoDataFrame({"within": limits}, geometry=shapes, crs=LONLAT)

    def reach_of_each(self, columns: Indices, limit: float) -> gpd.GeoDataFrame:
        rough = self._thinned()
        outlines, reach = RoughOutlines(rough.xy, rough.radius, self.study.plane), rough.study.reach(columns, limit)

        def drawn(sites: Indices) -> list[Any]:
            links = reach(sites)
            return list(map(outlines.around, np.split(links.target, links.first[1:-1])))

        shapes: Objects = np.empty(len(columns), object)
        for sites, own in by_blocks(drawn, len(columns), len(rough.xy)):
            shapes[sites] = own
        table = {"site_id": np.arange(1, len(columns) + 1), "within": float(limit)}
        return gpd.GeoDataFrame(table, geometry=outlines.in_degrees(shapes), crs=LONLAT)

    def _thinned(self) -> "Probes":
        """One probe in each cell of a grid."""
        kept, size, corner = np.arange(len(self.xy)), self.radius, extent(self.xy)[0] if len(self.xy) else 0
        while len(kept) > ROUGH_PROBES:
            size *= 1.25
            column, row = ((self.xy[kept] - corner) / size).astype(np.int64).T
            kept = kept[np.unique(column * (row.max() + 1) + row, return_index=True)[1]]
        if len(kept) == len(self.xy):
            return self
        probes = self.study.demand
        return Probes.at(self.study, probes.locations.take(kept), self.xy[kept], 1.2 * size, probes.lonlat[kept])
