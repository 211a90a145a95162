"""One feed, read and checked. Its ids mean nothing in any other."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import MINOR, ROUTINE
from geopmed.errors import InputError
from geopmed.routing.transit.timetable import Calls
from geopmed.travel.transit.feeds import cells
from geopmed.travel.transit.feeds.days import ServiceDays, read_days
from geopmed.travel.transit.feeds.stop_times import read_calls
from geopmed.travel.transit.feeds.tables import FeedTables, opened_feed, places_in
from geopmed.travel.transit.feeds.transfers import read_transfers


@dataclass(frozen=True)
class Feed:
    name: str
    zone: ZoneInfo | None
    stops: pd.DataFrame  # stop_id, name, lon, lat, parent_station
    routes: pd.DataFrame  # route_id, name, long_name, route_type
    calls: Calls
    route: Indices  # of each trip
    service: Indices  # of each trip
    days: ServiceDays
    # `trip` leaves every `headway` seconds, from `start` and before `end`; `is_exact` if the agency promises so.
    departures: pd.DataFrame
    transfers: pd.DataFrame  # see `read_transfers`
    kind: Indices  # of each trip, for those rules
    repairs: dict[str, int]

    @property
    def lonlat(self) -> Floats:
        return self.stops[["lon", "lat"]].to_numpy(float)

    @cached_property
    def trips_by_day(self) -> pd.Series:
        service = self.service[self.departures["trip"].unique()]
        return self.days.trips_by_day(np.bincount(service, minlength=len(self.days.first)))

    def calling_at(self, stops: Mask) -> "Feed":
        """With only the trips that call at any of these."""
        is_kept = np.logical_or.reduceat(stops[self.calls.stop], self.calls.first[:-1])
        departures, trips = self.departures[is_kept[self.departures["trip"]]], np.flatnonzero(is_kept)
        departures = departures.assign(trip=np.searchsorted(trips, departures["trip"]))
        own: dict[str, Any] = {"route": self.route[trips], "service": self.service[trips], "departures": departures}
        own["kind"] = self.kind[trips]
        return replace(self, calls=self.calls.of_trips(trips), **own)


def read_feed(source: Any, name: str, encoding: str | None) -> Feed:
    with opened_feed(source, name, encoding) as tables:
        stops, (services, days) = _stops(tables), read_days(tables)
        trips = tables.without_repeats(tables.read("trips.txt", ["trip_id", "route_id", "service_id"], []), "trip_id")
        calls, ridden = read_calls(tables, trips, stops)
        lost = ~np.isin(np.arange(len(trips)), ridden)
        tables.note(
            "skipped_trips", trips, lost, "trip(s) lack two usable calls, and were skipped", max(lost.mean(), MINOR)
        )
        service = places_in(services, trips["service_id"])[ridden]
        if (is_undated := service < 0).all():
            raise tables.fault(trips, ridden[0], "its service_id is in neither calendar, nor is any other trip's.")
        undated = "trip(s) have a service_id that is in neither calendar, and were skipped"
        tables.note("undated_trips", trips, ridden[is_undated], undated, max(is_undated.mean(), MINOR))
        calls, trips = calls.of_trips(np.flatnonzero(~is_undated)), trips.iloc[ridden[~is_undated]]
        routes, route = _routes(tables, trips)
        timing = service[~is_undated], days, _departures(tables, trips, calls), *read_transfers(tables, stops, trips)
        feed = Feed(name, _zone(tables), stops, routes, calls, route, *timing, tables.repairs)
    if not len(feed.trips_by_day):
        raise InputError(f"{name} has no date on which a trip runs. Check calendar.txt and calendar_dates.txt.")
    return feed


def _zone(tables: FeedTables) -> ZoneInfo | None:
    agencies = tables.read("agency.txt", [], ["agency_timezone"], may_lack=True)
    try:
        return ZoneInfo(agencies["agency_timezone"].iloc[0]) if len(agencies) else None
    except (KeyError, ValueError, OSError):
        tables.note(
            "unknown_zones", agencies, np.arange(1), "time zone is unknown, so the clocks never change", ROUTINE
        )
        return None


def _stops(tables: FeedTables) -> pd.DataFrame:
    """Those that have a place. A platform with none stands at its station."""
    table = tables.read("stops.txt", ["stop_id", "stop_lat", "stop_lon"], ["stop_name", "parent_station"])
    table = tables.without_repeats(table, "stop_id")
    lonlat = np.column_stack(
        [
            tables.numbers(table, name, partial(cells.degrees, most), f"degrees, from -{most} to {most}")
            for name, most in (("stop_lon", 180), ("stop_lat", 90))
        ]
    )
    is_placed = np.isfinite(lonlat.sum(axis=1)) & (np.abs(lonlat).sum(axis=1) > 0)
    station = places_in(table["stop_id"], table["parent_station"])
    is_moved = ~is_placed & (station >= 0) & is_placed[station]
    lonlat[is_moved] = lonlat[station[is_moved]]
    tables.note("stops_at_stations", table, is_moved, "stop(s) have no coordinates, and took their station's", ROUTINE)
    stops = table[["stop_id", "stop_name", "parent_station"]].astype(object).rename(columns={"stop_name": "name"})
    return stops.assign(lon=lonlat[:, 0], lat=lonlat[:, 1])[is_placed | is_moved].reset_index(drop=True)


def _routes(tables: FeedTables, trips: pd.DataFrame) -> tuple[pd.DataFrame, Indices]:
    """They only name the lines, so any type will do, and a route that is not listed goes by its id."""
    about = {"route_short_name": "name", "route_long_name": "long_name", "route_type": "route_type"}
    table = tables.without_repeats(tables.read("routes.txt", ["route_id"], list(about), may_lack=True), "route_id")
    is_unknown = places_in(table["route_id"], trips["route_id"]) < 0
    tables.note("unknown_routes", trips, is_unknown, "trip(s) have a route that is not in routes.txt, and run", ROUTINE)
    route, ids = pd.factorize(trips["route_id"].to_numpy(object))
    routes = table.astype(object).set_index("route_id").reindex(ids, fill_value="").rename(columns=about)
    return routes.rename_axis("route_id").reset_index(), route


def _departures(tables: FeedTables, trips: pd.DataFrame, calls: Calls) -> pd.DataFrame:
    """A trip that frequencies.txt names runs only as that says. Its own times are then offsets."""
    needed = ["trip_id", "start_time", "end_time", "headway_secs"]
    table = tables.read("frequencies.txt", needed, ["exact_times"], may_lack=True)
    table = tables.without_repeats(table, "trip_id", "start_time")
    start, end = (tables.numbers(table, name, cells.seconds, cells.A_TIME) for name in needed[1:3])
    headway = tables.numbers(table, "headway_secs", cells.whole, "whole seconds")
    if (headway < 1).any():
        raise tables.fault(table, int(headway.argmin()), "headway_secs must be 1 or more.")
    tables.note("past_midnight", table, end < start, "period(s) end before they start, and so on the next day", MINOR)
    trip, is_exact = places_in(trips["trip_id"], table["trip_id"]), (table["exact_times"] == "1").to_numpy()
    tables.note("unknown_trips", table, trip < 0, "period(s) are of no usable trip, and were skipped", MINOR)
    end = np.maximum(end + cells.DAY * (end < start), start + 1)
    repeated = pd.DataFrame({"trip": trip, "start": start, "end": end, "headway": headway, "is_exact": is_exact})
    single = np.setdiff1d(np.arange(len(trips)), trip)
    leaves = calls.departure[calls.first[single]]
    once = pd.DataFrame({"trip": single, "start": leaves, "end": leaves + 1, "headway": 1.0, "is_exact": True})
    return pd.concat([once, repeated[trip >= 0]], ignore_index=True)
