"""The rounds of `arrivals.py` with nothing pruned. Each stop keeps a profile: the best arrival from each departure on.

A change reads one entry of each nearby stop, however many lines call there, so the work follows the number of calls.
Pruned transfers make each round cheaper, but finding them takes the square of the lines that meet.

Dibbelt, Pajor, Strasser and Wagner (2018), "Connection scan algorithm", section 4.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import in_threads, kernel
from geopmed.routing.graph import Links
from geopmed.routing.lanes import LANES, line_of, relaxed, store, unreached
from geopmed.routing.transit.boardings import JUST_IN_TIME, Boardings, Calls, Timetable

N_TASKS = 64


class Moments(NamedTuple):
    """Stop k has those from `first[k]` up to `first[k + 1]`, the earliest first. Calls may share one."""

    first: Indices
    time: Floats
    of_call: Indices  # or -1


class Board(NamedTuple):
    """When one may leave each stop, and when one may alight there."""

    departures: Moments
    arrivals: Moments


def board_of(timetable: Timetable) -> Board:
    calls, span = timetable.calls, int(timetable.horizon) + 1

    def moments(time: Floats, is_allowed: Mask) -> Moments:
        is_used = is_allowed & (time >= 0) & (time <= timetable.horizon)
        keys, which = np.unique(calls.stop[is_used] * span + time[is_used].astype(np.int64), return_inverse=True)
        of_call = np.full(len(time), -1, np.int32)
        of_call[is_used] = which
        return Moments(
            np.searchsorted(keys, span * np.arange(len(timetable.first_platform))), 1.0 * (keys % span), of_call
        )

    return Board(moments(calls.departure, calls.can_board), moments(calls.arrival, calls.can_alight))


class Profiles:
    """It stands in for `Arrivals`, with a line for each of the board's departures. Each thread needs its own."""

    def __init__(self, timetable: Timetable, board: Board, changes: Links) -> None:
        self._calls, self._board, self._changes = timetable.calls, board, changes
        self._leaving, self._alighting = (np.empty((len(each.time), LANES), np.float32) for each in board)

    def aim_at(self, last_walk: Floats, rides: int) -> Floats:
        (departures, arrivals), leaving, alighting = self._board, self._leaving, self._alighting
        tasks = list(pairwise(np.linspace(0, len(last_walk), N_TASKS + 1).astype(int).tolist()))
        for done in range(rides):
            in_threads(
                partial(_alight, departures, arrivals, self._changes, done > 0, last_walk, leaving, alighting), tasks
            )
            leaving.fill(np.inf)
            _ride(self._calls, departures.of_call, arrivals.of_call, alighting, leaving)
            in_threads(partial(_wait, departures.first, leaving), tasks)
        return leaving


def boardings_at(departures: Moments, links: Links, window: int) -> Boardings:
    """As `boardings_in`, but with each stop's next departure at each minute, in place of the calls that gain."""
    return Boardings(*_next_departures(departures, links, int(window)))


@kernel
def _alight(
    departures: Moments,
    arrivals: Moments,
    changes: Links,
    may_change: bool,
    last_walk: Floats,
    leaving: Floats,
    alighting: Floats,
    stops: tuple[int, int],
) -> None:
    for stop in range(stops[0], stops[1]):
        begin, end = changes.first[stop], changes.first[stop + may_change]
        following = departures.first[changes.target[begin:end]]
        for moment in range(arrivals.first[stop], arrivals.first[stop + 1]):
            best = relaxed(unreached(), line_of(last_walk, stop), np.float32(arrivals.time[moment]))
            for link in range(begin, end):
                ready = arrivals.time[moment] + changes.cost[link] - JUST_IN_TIME
                taken, none = following[link - begin], departures.first[changes.target[link] + 1]
                while taken < none and departures.time[taken] < ready:
                    taken += 1
                following[link - begin] = taken
                if taken < none:
                    best = relaxed(best, line_of(leaving, taken), np.float32(0))
            store(alighting, moment, best)


@kernel
def _ride(calls: Calls, departure: Indices, arrival: Indices, alighting: Floats, leaving: Floats) -> None:
    for trip in range(len(calls.first) - 1):
        best = unreached()
        for call in range(calls.first[trip + 1] - 1, calls.first[trip] - 1, -1):
            if departure[call] >= 0:
                store(leaving, departure[call], relaxed(best, line_of(leaving, departure[call]), np.float32(0)))
            if arrival[call] >= 0:
                best = relaxed(best, line_of(alighting, arrival[call]), np.float32(0))


@kernel
def _wait(first: Indices, leaving: Floats, stops: tuple[int, int]) -> None:
    """One may let a vehicle go, for a later one."""
    for stop in range(stops[0], stops[1]):
        best = unreached()
        for moment in range(first[stop + 1] - 1, first[stop] - 1, -1):
            best = relaxed(best, line_of(leaving, moment), np.float32(0))
            store(leaving, moment, best)


@kernel
def _next_departures(departures: Moments, links: Links, window: int) -> tuple[Indices, Indices, Indices]:
    first, kept, minutes = np.zeros(len(links.first), np.int64), [np.int32(0)][:0], [np.int16(0)][:0]
    for point in range(len(first) - 1):
        begin, end = links.first[point], links.first[point + 1]
        following = departures.first[links.target[begin:end] + 1]
        for minute in range(window - 1, -1, -1):
            for link in range(begin, end):
                ready, taken = 60 * minute + links.cost[link] - JUST_IN_TIME, following[link - begin]
                earliest = departures.first[links.target[link]]
                if minute == window - 1:
                    taken = earliest + np.searchsorted(departures.time[earliest:taken], ready)
                while taken > earliest and departures.time[taken - 1] >= ready:
                    taken -= 1
                if taken < following[link - begin]:
                    following[link - begin] = taken
                    kept.append(np.int32(taken))
                    minutes.append(np.int16(minute))
        first[point + 1] = len(kept)
    return first, np.array(kept), np.array(minutes)
