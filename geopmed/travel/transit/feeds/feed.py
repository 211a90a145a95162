"""One feed, read and checked. Its ids mean nothing in any other."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import MINOR, ROUTINE, remark, warn
from geopmed.errors import InputError, some
from geopmed.geo.projection import steps_between
from geopmed.routing.transit.boardings import Calls
from geopmed.travel.transit.feeds import cells
from geopmed.travel.transit.feeds.days import ServiceDays, read_days
from geopmed.travel.transit.feeds.stops import TransferRules, read_passages, read_stops, read_transfers, zones_in
from geopmed.travel.transit.feeds.tables import FeedTables, feeds_in, places_in

_TIMES, _RULES = ["arrival_time", "departure_time"], ["pickup_type", "drop_off_type"]
_ON_DEMAND = ["start_pickup_drop_off_window", "end_pickup_drop_off_window", "location_id", "location_group_id"]
_TRAVELLED = "shape_dist_traveled"
_NEVER = 1  # the other types are regular, or by arrangement


class OnDemandOnly(InputError):
    """A feed has no timetable, only areas and hours in which a vehicle can be booked."""


def timetabled_rows(tables: FeedTables) -> tuple[pd.DataFrame, set[str]]:
    """Those of stop_times.txt; and the trips that have others, which are service on demand."""
    table = tables.read("stop_times.txt", ["trip_id", "stop_sequence"], ["stop_id", *_TIMES, *_RULES, *_ON_DEMAND])
    if not len(table):
        raise InputError(f"{tables.name}, stop_times.txt has no rows.")
    is_timetabled = (table["stop_id"] != "") & (table[_TIMES] != "").any(axis=1)
    if (is_on_demand := ((table[_ON_DEMAND] != "").any(axis=1) & ~is_timetabled).to_numpy()).all():
        raise OnDemandOnly(f"{tables.name} has only service on demand, which has no timetable to plan by.")
    tables.check_has(table.attrs, ["stop_id"])
    left_out = "row(s) are service on demand, and were left out"
    tables.note("on_demand", table, is_on_demand, left_out, max(is_on_demand.mean(), MINOR))
    return table[~is_on_demand].drop(columns=_ON_DEMAND), set(table["trip_id"][is_on_demand])


def read_calls(
    tables: FeedTables, table: pd.DataFrame, trips: pd.DataFrame, stops: pd.DataFrame
) -> tuple[Calls, Indices]:
    """The calls of the trips that can be ridden, and those trips' places in `trips`."""
    table = tables.without_repeats(table, "trip_id", "stop_sequence", "stop_id")
    rows = _CallRows(tables, table, trips, stops)
    rows.skip("unknown_trips", rows.trip < 0, "call(s) are of a trip that is not in trips.txt")
    rows.skip("unknown_stops", rows.stop < 0, "call(s) are at a stop that is not in stops.txt, or has no place there")
    rows.skip(
        "untimed_ends", ~rows.are_between_times(), "call(s) come before their trip's first time or after its last"
    )
    rows.pass_midnight()
    rows.skip_backward_trips()
    alone = np.bincount(rows.trip)[rows.trip] == 1
    rows.skip("lone_calls", alone, "call(s) are the only one of their trip")
    rows.interpolate(stops[["lon", "lat"]].to_numpy(float))

    first = np.flatnonzero(np.diff(rows.trip, prepend=-1))
    can_board, can_alight = (
        tables.numbers(table, name, partial(cells.one_of, (0, 1, 2, 3), if_blank="0"), "0, 1, 2 or 3")[rows.place]
        != _NEVER
        for name in _RULES
    )
    arrival, departure = np.ascontiguousarray(rows.times.T)
    calls = Calls(np.append(first, len(rows.trip)), rows.stop, arrival, departure, can_board, can_alight)
    return calls, rows.trip[first]


class _CallRows:
    """The rows that are left, by trip and in order."""

    def __init__(self, tables: FeedTables, table: pd.DataFrame, trips: pd.DataFrame, stops: pd.DataFrame) -> None:
        self._tables, self._table = tables, table
        trip, stop = places_in(trips["trip_id"], table["trip_id"]), places_in(stops["stop_id"], table["stop_id"])
        sequence = tables.numbers(table, "stop_sequence", cells.whole, "a whole number")
        times = np.column_stack([tables.numbers(table, name, cells.seconds_or_none, cells.A_TIME) for name in _TIMES])
        times = np.where(np.isnan(times), times[:, ::-1], times)
        self.place = np.lexsort((sequence, trip))
        is_tied = np.append(False, (np.diff(trip[self.place]) == 0) & (np.diff(sequence[self.place]) == 0))
        if is_tied.any():  # a call with no time stays behind the one above it
            self._note("tied_calls", is_tied, "call(s) repeat a stop_sequence, and go by their times", MINOR)
            group = np.cumsum(~is_tied)
            time = pd.Series(times[self.place, 0]).groupby(group).ffill().fillna(-1)
            self.place = self.place[np.lexsort((time, group))]
        self.trip, self.stop = trip[self.place], stop[self.place]
        self.times: Floats = times[self.place]  # [row, arrival or departure]

    def skip(self, kind: str, which: Mask, what: str) -> None:
        if which.all():
            row = self._table.iloc[first := self.place.min()]
            example = f"such as this one, of trip {row['trip_id']!r} at stop {row['stop_id']!r}"
            raise self._tables.fault(self._table, first, f"no trip can be ridden. {len(which):,} {what}, {example}.")
        self._note(kind, which, f"{what}, and were skipped", max(which.mean(), MINOR))
        self.place, self.trip = self.place[~which], self.trip[~which]
        self.stop, self.times = self.stop[~which], self.times[~which]

    def _note(self, kind: str, which: Mask, what: str, weight: float) -> None:
        self._tables.note(kind, self._table, np.sort(self.place[which]), what, weight)

    def _timed_around(self) -> tuple[Indices, Indices]:
        """For each row, the nearest with a time, up to it and from it on; or else the first row and the last."""
        row, has_time = np.arange(len(self.trip)), ~np.isnan(self.times[:, 0])
        backward = np.where(has_time, row, row[-1])[::-1]
        return np.maximum.accumulate(row * has_time), np.minimum.accumulate(backward)[::-1]

    def are_between_times(self) -> Mask:
        before, after = (
            (self.trip[side] == self.trip) & ~np.isnan(self.times[side, 0]) for side in self._timed_around()
        )
        return before & after

    def _steps(self) -> tuple[Indices, Floats]:
        """The timed rows; and for each of their two times, the seconds since the trip's time before."""
        timed = np.flatnonzero(~np.isnan(self.times[:, 0]))
        steps = np.diff(self.times[timed].ravel(), prepend=0).reshape(-1, 2)
        steps[np.diff(self.trip[timed], prepend=-1) != 0, 0] = 0
        return timed, steps

    def pass_midnight(self) -> None:
        """Some feeds go on from 23:59 with 00:01, where the standard asks for 24:01."""
        timed, steps = self._steps()
        days = np.cumsum(steps < -cells.DAY / 2, dtype=np.int64).reshape(-1, 2)
        days = days - days[np.searchsorted(self.trip[timed], self.trip[timed]), :1]
        self.times[timed] += cells.DAY * days
        moved = np.isin(np.arange(len(self.trip)), timed[days[:, 1] > 0])
        self._note(
            "past_midnight", moved, "time(s) start again from 00:00 within a trip, and count as next day's", MINOR
        )

    def skip_backward_trips(self) -> None:
        timed, steps = self._steps()
        is_backward = np.isin(self.trip, self.trip[timed[(steps < 0).any(axis=1)]])
        self.skip("backward_trips", is_backward, "call(s) are of a trip that goes back in time")

    def interpolate(self, lonlat: Floats) -> None:
        """By the feed's own distances, or else straight from stop to stop; evenly among stops at one place."""
        if not (is_blank := np.isnan(self.times[:, 0])).any():
            return
        hops, hop = np.unique(self.stop[:-1] * len(lonlat) + self.stop[1:], return_inverse=True)
        metres = steps_between(lonlat[np.column_stack(np.divmod(hops, len(lonlat))).ravel()])[::2]
        along = np.append(0, np.cumsum(np.rint(1000 * metres[hop]) + 1))
        before, after = (side[is_blank] for side in self._timed_around())
        share = (along[is_blank] - along[before]) / (along[after] - along[before])
        if _TRAVELLED in self._table.attrs["header"]:
            own = self._travelled()
            n_faults = np.append(0, np.cumsum(~(np.diff(own) >= 0)))
            is_known = (n_faults[after] == n_faults[before]) & (own[after] > own[before])
            np.divide(own[is_blank] - own[before], own[after] - own[before], out=share, where=is_known)
        left, reached = self.times[before, 1], self.times[after, 0]
        self.times[is_blank] = np.rint(left + share * (reached - left))[:, None]
        self._note("interpolated_times", is_blank, "blank time(s) were interpolated by distance", ROUTINE)

    def _travelled(self) -> Floats:
        """Read apart, since it is the dearest column and few feeds need it."""
        table = self._tables.read("stop_times.txt", [_TRAVELLED], [])
        values = pd.Series(self._tables.numbers(table, _TRAVELLED, cells.amount_or_none, "a number"), table.index)
        return values.reindex(self._table.index[self.place]).to_numpy()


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
