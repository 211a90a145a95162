"""A feed's trips as calls in order, each with a time."""

from functools import partial

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import MINOR, ROUTINE
from geopmed.errors import InputError
from geopmed.geo.projection import steps_between
from geopmed.routing.transit.boardings import Calls
from geopmed.travel.transit.feeds import cells
from geopmed.travel.transit.feeds.tables import FeedTables, places_in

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
