"""Public transport's part of a result. Routes are not kept, so flows are straight lines."""

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import cached_property, partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Indices, Mask
from geopmed.base.progress import MINOR, dropped_on_cancel, step, warn
from geopmed.base.same_people import mean_trip, same_people
from geopmed.geo.projection import LONLAT
from geopmed.geo.service_names import LIST_MARK, label_of, line_labels
from geopmed.routing.transit.boardings import TooMuchService
from geopmed.travel.ground import Probes
from geopmed.travel.interface.study import PlanTrips, Trips, trips_in_table
from geopmed.travel.layers import Caveat, SourceLayers
from geopmed.travel.streets.ground import along_the_streets
from geopmed.travel.streets.layers import StreetLayers, middles_of, of_streets, streets_with
from geopmed.travel.streets.network.network import Positions
from geopmed.travel.transit.departure import other_starts
from geopmed.travel.transit.router import Table, TransitRouter
from geopmed.travel.transit.study import BYTES_A_PAIR, TransitStudy, TransitTimes

LEAST_BY_HEADWAY = 0.01  # of the trips
KEPT_SHARE = 0.1  # of the spare memory: another time's service that takes more is made anew for each plan
SAME_TIME = 0.001  # minutes
SHORT_WALK = 300  # seconds
PROBES_APART = 90  # metres, for isochrones. Each probe takes a search of the timetable


def _usable_calls(router: TransitRouter) -> Mask:
    """Those in the window or the longest trip after it, at which one may board or alight."""
    calls = router.service.calls
    return (calls.departure >= 0) & (calls.arrival <= router.horizon) & (calls.can_board | calls.can_alight)


def stops_layer(router: TransitRouter) -> gpd.GeoDataFrame:
    stops = router.feeds.stops
    n_calls = np.bincount(router.service.calls.stop[_usable_calls(router)], minlength=len(stops))
    shown = np.flatnonzero((n_calls > 0) & router.stops.is_placed)
    table = _text_columns(stops.iloc[shown], "feed", "stop_id", "name")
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
    table = _text_columns(router.feeds.routes.iloc[routes], "feed", "route_id", "name", "long_name", "route_type")
    shapes = [shapely.MultiLineString(shapely.get_parts(each).tolist()) for each in merged]
    return gpd.GeoDataFrame(table.assign(n_trips=np.bincount(service.route)[routes]), geometry=shapes, crs=LONLAT)


def near_service(router: TransitRouter, sites: Positions) -> dict[str, Any]:
    """For each site, the stops within a short walk, the nearest first; and their lines, the most frequent first.

    Where no stop is so near, the nearest that one may walk to counts.
    """
    (first, stop, seconds), calls, feeds = router.stops_near(sites), router.service.calls, router.feeds
    trip = np.repeat(np.arange(len(calls.first) - 1), np.diff(calls.first))
    is_used = _usable_calls(router) & np.isin(calls.stop, stop)
    used = pd.DataFrame({"stop": calls.stop[is_used], "trip": trip[is_used]})
    used["line"] = line_labels(feeds.routes).to_numpy()[router.service.route[used["trip"]]]
    stop_names, is_served = label_of(feeds.stops, "name", "stop_id").to_numpy(), np.isin(stop, used["stop"])
    stops, lines = [], []
    for own in map(np.arange, first[:-1], first[1:]):
        own = own[is_served[own]]
        own = own[np.argsort(seconds[own], kind="stable")]
        near = stop[own[seconds[own] <= max(SHORT_WALK, seconds[own].min(initial=np.inf))]]
        stops.append(LIST_MARK.join(dict.fromkeys(stop_names[near])) or None)
        trips = used[used["stop"].isin(near)].groupby("line")["trip"].nunique()
        lines.append(LIST_MARK.join(trips.sort_values(ascending=False, kind="stable").index) or None)
    return {"near_stops": pd.array(stops, "string"), "near_lines": pd.array(lines, "string")}


def _text_columns(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    return table[list(columns)].astype("string").reset_index(drop=True)


class TransitLayers(SourceLayers[TransitStudy]):
    def __init__(self, study: TransitStudy) -> None:
        super().__init__(study)
        self._router, self._walks = study.times.router, study.times.on_foot
        self._on_foot = StreetLayers(self._walks)
        self._other_times: dict[datetime, TransitTimes] = {}  # for the next plan of a sweep

    def checksum(self) -> float:
        calls = self._router.service.calls
        # By logarithms, so that the vehicles' times do not drown a change of a limit.
        parts = [self._on_foot.checksum(), len(calls.stop), np.abs(calls.arrival).sum(), *self._router.rules]
        return float(np.log1p(parts) @ np.sqrt(np.arange(1, len(parts) + 1)))

    def figures(self) -> dict[str, Any]:
        return self._on_foot.figures() | {"cost_checksum": self.checksum()}

    def decided(self) -> dict[str, Any]:
        return super().decided() | {"depart": _as_text(self._router.start)}

    def plan_figures(self, plan: PlanTrips) -> dict[str, Any]:
        router, trips = self._router, plan.trips
        service, rules = router.service, router.rules
        feeds = [
            {"name": feed.name, "n_trips": int((service.feed == number).sum()), "repairs": feed.repairs}
            for number, feed in enumerate(router.feeds.feeds)
        ]
        others: list[dict[str, Any]] = []
        with dropped_on_cancel(), step("other_times", "Tracing trips at other times"):
            others.extend(self._at_other_times(trips))
        figures = {
            "depart": _as_text(router.start),
            **rules._asdict() | {"max_walk": rules.max_walk / 60, "max_trip": rules.max_trip / 60},
            "n_trips": len(service.route),
            "n_lines": len(np.unique(service.route)),
            "unserved_weight": float(trips.study.weight[(trips.site < 0) & ~trips.has_no_room].sum()),
            "riding_weight": self._riding_weight(trips),
            "feeds": feeds,
            "other_times": others,
        }
        return {"transit": figures}

    def _riding_weight(self, trips: Trips[TransitStudy]) -> float:
        """Of those whose trip is not simply the walk to their site."""
        if "riding_weight" not in trips.kept:  # the figures and the caveats both ask
            rides, longest = trips.site >= 0, np.nan_to_num(trips.cost).max() + SAME_TIME
            for site, on_foot in enumerate(self._walks.costs_from(trips.columns, longest)):
                rides &= (trips.site != site) | (np.abs(on_foot[trips.study.lines] - trips.cost) > SAME_TIME)
            trips.kept["riding_weight"] = float(trips.study.weight[rides].sum())
        return trips.kept["riding_weight"]

    def _at_other_times(self, trips: Trips[TransitStudy]) -> Iterator[dict[str, Any]]:
        router, n_pairs = self._router, len(self._walks.weight) * len(self._walks.column_lonlat)
        memory = router.memory - router.vehicles.held_bytes - BYTES_A_PAIR * n_pairs
        for start in other_starts(router.feeds, router.start):
            times = self._other_times.get(start) or TransitTimes(router.setting_out(start, memory), self._walks)
            try:
                yield _at_another_time(trips, times)
            except TooMuchService as error:  # which must not cost the user the plan
                warn(f"The sites were not tried at {_as_text(start)}. {error}", MINOR)
                continue
            if times.router.vehicles.held_bytes < memory * KEPT_SHARE:
                self._other_times[start] = times

    def caveats(self, plan: PlanTrips, asked: dict[str, Any]) -> Iterator[Caveat]:
        yield from of_streets(plan, self._walks, None, asked)
        is_exact = self._router.service.is_exact
        if not self._riding_weight(plan.trips):
            yield "nobody-rides", 1.0
            return
        yield "timetables", None
        if (share := float(1 - is_exact.mean())) >= LEAST_BY_HEADWAY:
            yield "headways", share

    def why_no_route(self, trips: Trips) -> Iterator[tuple[str, Mask]]:
        """Wider limits can help only where the streets lead to an open site, or to a stop that has service."""
        part, homes = self._walks.part, trips.study.demand.locations
        stops = self._router.stops.take(np.unique(self._router.service.calls.stop))
        ways_out = np.append(self._walks.columns.edge[trips.columns], stops.edge[stops.is_placed])
        yield "beyond-limits", homes.is_placed & np.isin(part[homes.edge], part[ways_out])
        yield from super().why_no_route(trips)

    def own_layers(self) -> dict[str, Callable[[], gpd.GeoDataFrame]]:
        return {"lines": partial(lines_layer, self._router), "stops": partial(stops_layer, self._router)}

    @cached_property
    def ground(self) -> Probes:
        return along_the_streets(self._study, self._walks, PROBES_APART)

    def names(self, columns: Indices) -> list[str | None]:
        return self._on_foot.names(columns)

    def towns(self, columns: Indices) -> list[str | None]:
        return self._on_foot.towns(columns)

    def site_columns(self, columns: Indices) -> dict[str, Any]:
        return near_service(self._router, self._walks.columns.take(columns))

    def streets(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        edges, now, existing = self._walks.edges_in_area, plan.trips.columns, self._study.existing_columns
        today = now[:0] if plan.before is None else plan.before.columns
        table = self._of_streets(np.arange(len(edges)), np.append(now, today))
        cost, site = trips_in_table(table[:, : len(now)], np.isin(now, existing))
        before = None if plan.before is None else trips_in_table(table[:, len(now) :], np.isin(today, existing))[0]
        return streets_with(self._walks.network, edges, self._on_foot.lines_in_area, cost, site, before)

    def all_streets(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        """For the walking graph, which has no use for the trips."""
        network, edges = self._walks.network, np.arange(len(self._walks.network.tail))
        none = np.full(len(edges), np.nan), np.full(len(edges), -1), None
        return streets_with(network, edges, network.whole_lines(edges), *none)

    @cached_property
    def _of_streets(self) -> Table:
        return self._study.times.of_places(middles_of(self._walks.network, self._walks.edges_in_area))


def _at_another_time(trips: Trips[TransitStudy], times: TransitTimes) -> dict[str, Any]:
    """The same open sites. People take the nearest then, unless the plan has given them one."""
    study = trips.study
    table = times.of_demand(np.arange(len(times.on_foot.weight)), trips.columns)[study.lines]
    then = Trips.in_table(study, trips.columns, table, trips.assigned)
    kept = same_people(study.weight, trips.cost, then.cost)
    return {
        "depart": _as_text(times.router.start),
        "n_trips": len(times.router.service.route),
        "mean_cost": mean_trip(then.cost, kept),
        "planned_mean_cost": mean_trip(trips.cost, kept),
        "newly_unserved_weight": float(study.weight[(trips.site >= 0) & (then.site < 0)].sum()),
    }


def _as_text(start: datetime) -> str:
    return start.isoformat(" ").removesuffix(":00")
