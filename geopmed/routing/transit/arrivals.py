"""The time of a trip from many points to 64 others at once, as a percentile over the minutes of a window.

Each round allows one more ride, as in RAPTOR, but runs backward from the destinations: it gives every call the earliest
arrival of someone who leaves on it. That holds for all origins and all minutes, so an origin only reads its boardings.
A percentile is taken last, since percentiles do not add.

Delling, Pajor and Werneck (2012), "Round-based public transit routing".
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.routing.lanes import LANES, line_of, put_in_order, relaxed, store, unreached
from geopmed.routing.transit.boardings import Boardings, Calls, Timetable, Transfers


class Arrivals:
    """For each call that anyone boards, a line of earliest arrivals. Each thread needs its own."""

    def __init__(self, timetable: Timetable, transfers: Transfers, line: Indices) -> None:
        """`line` is from `lines_of`."""
        self._timetable, self._transfers, self._line = timetable, transfers, line
        self._aboard, self._fewer_rides = np.empty((2, line.max(initial=0) + 1, LANES), np.float32)

    def aim_at(self, last_walk: Floats, rides: int) -> Floats:
        """The lines. `last_walk` has the seconds from each stop to each destination, as [stop, lane]."""
        for done in range(rides):
            self._aboard, self._fewer_rides = self._fewer_rides, self._aboard
            trips = self._timetable.calls, self._timetable.horizon, self._transfers, self._line
            _ride(*trips, last_walk, done > 0, self._fewer_rides, self._aboard)
        return self._aboard


def seconds_from(boardings: Boardings, line: Indices, aboard: Floats, window: int, percentile: float) -> Floats:
    """[point, lane], for trips with a ride in them."""
    seconds, rank = np.empty((len(boardings.first) - 1, LANES), np.float32), rank_of(window, percentile)
    _set_out(boardings, line, aboard, int(window), _comparisons(window, rank), rank, seconds)
    return seconds


def lines_of(timetable: Timetable, *boarded: Indices) -> Indices:
    """A number for each of these calls, and -1 for the others."""
    is_boarded = np.zeros(len(timetable.calls.stop), bool)
    for calls in boarded:
        is_boarded[calls] = True
    return np.where(is_boarded, np.cumsum(is_boarded) - 1, -1).astype(np.int32)


def rank_of(count: int, percentile: float) -> int:
    """The place, from 0, of that percentile among so many sorted times."""
    return max(math.ceil(percentile * count / 100 - 1e-9), 1) - 1


@cache
def _comparisons(count: int, rank: int) -> Indices:
    """The steps of a sorting network on which that place depends. They are the same in every lane."""
    needed, kept = {rank}, []
    for pair in reversed(list(_merge_exchange(count))):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return np.array(kept[::-1], np.int64).reshape(-1, 2)


def _merge_exchange(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's sort. Knuth, "The art of computer programming", algorithm 5.2.2 M."""
    bits = [1 << power for power in reversed(range((count - 1).bit_length()))]
    for bit in bits:
        for side, apart in (0, bit), *((bit, higher - bit) for higher in bits if higher > bit):
            yield from ((low, low + apart) for low in range(count - apart) if low & bit == side)


@kernel
def _ride(
    calls: Calls,
    horizon: float,
    transfers: Transfers,
    line: Indices,
    last_walk: Floats,
    may_change: bool,
    fewer_rides: Floats,
    aboard: Floats,
) -> None:
    for trip in range(len(calls.first) - 1):
        arrival = unreached()
        for call in range(calls.first[trip + 1] - 1, calls.first[trip] - 1, -1):
            if line[call] >= 0:
                store(aboard, line[call], arrival)
            if calls.can_alight[call] and 0 <= calls.arrival[call] <= horizon:
                arrival = relaxed(arrival, line_of(last_walk, calls.stop[call]), np.float32(calls.arrival[call]))
                for transfer in range(transfers.first[call], transfers.first[call + 1] if may_change else 0):
                    arrival = relaxed(arrival, line_of(fewer_rides, line[transfers.call[transfer]]), np.float32(0))


@kernel
def _set_out(
    boardings: Boardings, line: Indices, aboard: Floats, window: int, comparisons: Indices, rank: int, seconds: Floats
) -> None:
    by_minute = np.empty((window, LANES), np.float32)
    for point in range(len(seconds)):
        arrival, entry = unreached(), boardings.first[point]
        for minute in range(window - 1, -1, -1):
            while entry < boardings.first[point + 1] and boardings.minute[entry] == minute:
                arrival = relaxed(arrival, line_of(aboard, line[boardings.call[entry]]), np.float32(0))
                entry += 1
            store(by_minute, minute, relaxed(unreached(), arrival, np.float32(-60 * minute)))
        for step in range(len(comparisons)):
            put_in_order(by_minute, comparisons[step, 0], comparisons[step, 1])
        store(seconds, point, line_of(by_minute, rank))
