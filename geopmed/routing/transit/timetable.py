"""Vehicles' trips as arrays, grouped into patterns: trips with the same calls, of which none overtakes another."""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, runs
from geopmed.base.values import size_text
from geopmed.errors import InputError

BYTES_A_CALL = 100  # the service, the timetable made of it, and their copies on the way


class Calls(NamedTuple):
    """Trip k makes the calls from `first[k]` up to `first[k + 1]`, and its times never fall."""

    first: Indices
    stop: Indices
    arrival: Floats
    departure: Floats
    can_board: Mask
    can_alight: Mask

    def of_trips(self, trips: Indices, later: Floats | float = 0.0) -> "Calls":
        """These trips, each so many seconds later."""
        count = np.diff(self.first)[trips]
        own, shift = runs(self.first[trips], count), np.repeat(np.broadcast_to(later, len(trips)), count)
        times = self.arrival[own] + shift, self.departure[own] + shift
        return Calls(np.append(0, np.cumsum(count)), self.stop[own], *times, self.can_board[own], self.can_alight[own])


class Timetable(NamedTuple):
    """A pattern's trips are adjacent, the earliest first. A platform is a place in a pattern where one may board."""

    calls: Calls
    last_trip: Indices  # for each trip: the last of its pattern
    first_platform: Indices  # for each stop, and then their number
    platform_trip: Indices  # the first of its pattern
    platform_place: Indices
    first_hop: Indices  # for each trip: the number of its pattern's first hop, from one stop to the next
    n_hops: int
    horizon: float  # no later arrival is of use


class TooMuchService(InputError):
    """The vehicles of a window are more than can be held."""


def check_room(needed: float, memory: float) -> None:
    if needed > memory:
        raise TooMuchService(
            f"The vehicles of the window and the longest trip after it need at least {size_text(needed - memory)} "
            "more memory than may be used. Shorten --window or --max-trip, take a smaller area, or raise --memory."
        )


def timetable_of(calls: Calls, n_stops: int, horizon: float) -> Timetable:
    patterns = _patterns(calls)
    sizes = np.array([len(trips) for trips in patterns], np.int64)
    calls = calls.of_trips(np.array([trip for trips in patterns for trip in trips], np.int64))
    leaders = np.cumsum(sizes) - sizes
    count = np.diff(calls.first)[leaders] - 1
    own, trip = runs(calls.first[leaders], count), np.repeat(leaders, count)
    order = np.flatnonzero(calls.can_board[own])
    order = order[np.argsort(calls.stop[own[order]], kind="stable")]
    first = np.searchsorted(calls.stop[own[order]], np.arange(n_stops + 1))
    place = (own - calls.first[trip])[order]
    last_trip, first_hop = np.repeat(leaders + sizes - 1, sizes), np.repeat(np.cumsum(count) - count, sizes)
    return Timetable(calls, last_trip, first, trip[order], place, first_hop, int(count.sum()), float(horizon))


def _patterns(calls: Calls) -> list[list[int]]:
    kind, times = calls.stop * 4 + calls.can_board * 2 + calls.can_alight, np.stack([calls.arrival, calls.departure])
    alike: dict[bytes, list[list[int]]] = {}

    def own(trip: int) -> slice:
        return slice(calls.first[trip], calls.first[trip + 1])

    for trip in np.argsort(calls.departure[calls.first[:-1]], kind="stable").tolist():
        patterns = alike.setdefault(kind[own(trip)].tobytes(), [])
        behind = (trips for trips in patterns if (times[:, own(trips[-1])] <= times[:, own(trip)]).all())
        if (pattern := next(behind, None)) is None:
            patterns.append(pattern := [])
        pattern.append(trip)
    return [trips for patterns in alike.values() for trips in patterns]
