"""The lines and the stops that ran, as far as they touch the streets."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.geo.projection import LONLAT
from geopmed.travel.transit.router import TransitRouter


def stops_layer(router: TransitRouter) -> gpd.GeoDataFrame:
    calls, stops = router.service.calls, router.feeds.stops
    is_in_time = (calls.departure >= 0) & (calls.arrival <= router.horizon) & (calls.can_board | calls.can_alight)
    n_calls = np.bincount(calls.stop[is_in_time], minlength=len(stops))
    shown = np.flatnonzero((n_calls > 0) & router.stops.is_placed)
    table = _as_text(stops.iloc[shown], "feed", "stop_id", "name")
    table = table.assign(n_calls=n_calls[shown], snap_m=router.stops.snap[shown])
    return gpd.GeoDataFrame(table, geometry=shapely.points(router.feeds.lonlat[shown]), crs=LONLAT)


def lines_layer(router: TransitRouter) -> gpd.GeoDataFrame:
    """Straight from stop to stop, which is all that the times rest on."""
    service, is_placed = router.service, router.stops.is_placed
    distinct = np.flatnonzero(~pd.DataFrame({"feed": service.feed, "trip": service.listed}).duplicated())
    calls = service.calls.of_trips(distinct)
    trip = np.repeat(distinct, np.diff(calls.first))
    hops = pd.DataFrame({"route": service.route[trip[1:]], "a": calls.stop[:-1], "b": calls.stop[1:]})
    hops = hops[(np.diff(trip) == 0) & (is_placed[hops["a"]] | is_placed[hops["b"]])].drop_duplicates()
    hops = hops.sort_values("route", kind="stable")
    routes, line = np.unique(hops["route"], return_inverse=True)
    stretches = shapely.linestrings(router.feeds.lonlat[hops[["a", "b"]].to_numpy()])
    merged = shapely.line_merge(shapely.multilinestrings(stretches, indices=line), directed=True) if len(hops) else []
    table = _as_text(router.feeds.routes.iloc[routes], "feed", "route_id", "name", "long_name", "route_type")
    shapes = [shapely.MultiLineString(shapely.get_parts(each).tolist()) for each in merged]
    return gpd.GeoDataFrame(table.assign(n_trips=np.bincount(service.route)[routes]), geometry=shapes, crs=LONLAT)


def _as_text(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return table[list(columns)].astype("string").reset_index(drop=True)
