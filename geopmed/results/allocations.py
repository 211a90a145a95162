"""Demand that is divided among sites: who goes where."""

import geopandas as gpd
import numpy as np
import shapely

from geopmed.base.arrays import Floats, totals
from geopmed.geo.projection import LONLAT
from geopmed.travel.interface.study import Trips
from geopmed.travel.study import PlacedStudy


def allocations_layer(trips: Trips[PlacedStudy]) -> gpd.GeoDataFrame:
    """A row for each input row and site that takes some of it, with a straight line from those people to the site."""
    demand, served = trips.study.demand, (trips.site >= 0) & (trips.study.weight > 0)
    keys, which = np.unique(demand.row[served] * len(trips.columns) + trips.site[served], return_inverse=True)
    (row, site), weight = np.divmod(keys, max(len(trips.columns), 1)), totals(which, demand.weight[served], len(keys))

    def mean(values: Floats) -> Floats:
        return totals(which, (values * demand.weight)[served], len(keys)) / weight

    homes, lines = np.column_stack([mean(axis) for axis in demand.lonlat.T]), np.full(len(keys), None, object)
    is_placed = np.isfinite(homes[:, 0])
    ends = np.stack([homes, trips.study.column_lonlat[trips.columns[site]]], axis=1)
    lines[is_placed] = shapely.linestrings(ends[is_placed])
    table = {"row": row, "site_id": site + 1, "weight": weight, "cost": mean(trips.cost)}
    return gpd.GeoDataFrame(table, geometry=lines, crs=LONLAT)
