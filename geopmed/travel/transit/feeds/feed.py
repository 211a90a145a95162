"""One feed, read and checked. Its ids mean nothing in any other."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import MINOR, ROUTINE, remark, warn
from geopmed.errors import InputError, some
from geopmed.routing.transit.boardings import Calls
from geopmed.travel.transit.feeds import cells
from geopmed.travel.transit.feeds.days import ServiceDays, read_days
from geopmed.travel.transit.feeds.stop_times import OnDemandOnly, read_calls, timetabled_rows
from geopmed.travel.transit.feeds.stops import TransferRules, read_passages, read_stops, read_transfers, zones_in
from geopmed.travel.transit.feeds.tables import FeedTables, feeds_in, places_in


@dataclass(frozen=True)
class Feed:
    name: str
    zone: ZoneInfo | None  # of its times
    stops: pd.DataFrame  # stop_id, name, lon, lat, parent_station, zone
    passages: pd.DataFrame  # the `metres` within a station, from stop `origin` to stop `target`
    routes: pd.DataFrame  # route_id, name, long_name, route_type
    calls: Calls
    route: Indices  # of each trip
    service: Indices  # of each trip
    block: Indices  # of each trip: its vehicle's number, or -1
    days: ServiceDays
    # `trip` leaves every `headway` seconds, from `start` and before `end`; `is_exact` if the agency promises so.
    departures: pd.DataFrame
    transfers: TransferRules
    repairs: dict[str, int]

    @property
    def lonlat(self) -> Floats:
        return self.stops[["lon", "lat"]].to_numpy(float)

    @property
    def held_bytes(self) -> int:
        return sum(values.nbytes for values in self.calls)

    @cached_property
    def trips_by_day(self) -> pd.Series:
        service = self.service[self.departures["trip"].unique()]
        return self.days.trips_by_day(np.bincount(service, minlength=len(self.days.first)))

    def calling_at(self, stops: Mask) -> "Feed":
        """In which only the trips that call at any of these ever leave."""
        is_kept = np.logical_or.reduceat(stops[self.calls.stop], self.calls.first[:-1])
        return replace(self, departures=self.departures[is_kept[self.departures["trip"]]])


def read_feeds(sources: Iterable[tuple[str, Any]], encoding: str | None, memory: float) -> list[Feed]:
    """From zips, folders or dictionaries, each with its name. Together they take no more than `memory` bytes."""
    feeds, on_demand = list[Feed](), []
    for name, source in sources:
        n_before = len(feeds)
        for own_name, files in feeds_in(source, name):
            try:
                feeds.append(_feed(FeedTables(own_name, files, encoding, memory)))
                memory -= feeds[-1].held_bytes
            except OnDemandOnly as refusal:
                on_demand.append(refusal)
        if len(feeds) > n_before + 1:
            remark("%s holds several feeds, and all are used: %s.", name, some(feed.name for feed in feeds[n_before:]))
    if not feeds:
        raise on_demand[0]
    for each in on_demand:
        warn(f"{each} It was left out.")
    return feeds


def _feed(tables: FeedTables) -> Feed:
    rows, on_demand = timetabled_rows(tables)
    (stops, places), (services, days) = read_stops(tables), read_days(tables)
    trips = tables.read("trips.txt", ["trip_id", "route_id", "service_id"], ["block_id"])
    calls, ridden = read_calls(tables, rows, trips := tables.without_repeats(trips, "trip_id"), stops)
    lost = ~np.isin(np.arange(len(trips)), ridden) & ~trips["trip_id"].isin(on_demand).to_numpy()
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
    agencies = tables.read("agency.txt", [], ["agency_timezone"], may_lack=True)
    feed = Feed(
        name=tables.name,
        zone=next(filter(None, zones_in(tables, agencies, "agency_timezone")), None),
        stops=stops,
        passages=read_passages(tables, stops, places, np.unique(calls.stop)),
        routes=routes,
        calls=calls,
        route=route,
        service=service[~is_undated],
        block=np.where(trips["block_id"] == "", -1, trips["block_id"].cat.codes),
        days=days,
        departures=_departures(tables, trips, calls),
        transfers=read_transfers(tables, stops, trips),
        repairs=tables.repairs,
    )
    if not len(feed.trips_by_day):
        raise InputError(f"{feed.name} has no date on which a trip runs. Check calendar.txt and calendar_dates.txt.")
    return feed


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
    """A trip that frequencies.txt names runs only as that says. Its own times are then offsets.

    Where its periods overlap, the vehicles of each run.
    """
    needed = ["trip_id", "start_time", "end_time", "headway_secs"]
    table = tables.read("frequencies.txt", needed, ["exact_times"], may_lack=True)
    table = tables.without_repeats(table, *needed)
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
