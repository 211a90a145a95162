"""Which vehicles are worth boarding: after each call of another, and from a point at each minute of the window.

The chances are tried from the last to the first. One is kept only if its ride reaches some stop sooner than those kept
already, which the traveller could wait for. No earliest arrival is lost, with any limit on the rides.

Witt (2015), "Trip-based public transit routing", section 3.1.
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import in_threads, inner_kernel, kernel
from geopmed.routing.nearby import Links
from geopmed.routing.transit.timetable import Calls, Timetable  # noqa: F401 (the kernels' cache depends on both)

TRIPS_A_TASK = 64
JUST_IN_TIME = 0.5  # timetables have whole seconds, and a door a centimetre from its stop must not miss the bus


class Transfers(NamedTuple):
    """After call k, one boards the calls from `first[k]` up to `first[k + 1]`."""

    first: Indices
    call: Indices


class Boardings(NamedTuple):
    """Point k has the entries from `first[k]` up to `first[k + 1]`, the latest first."""

    first: Indices
    call: Indices
    minute: Indices  # the last at which one may set out


def transfers_in(timetable: Timetable, links: Links) -> Transfers:
    """`links` are the seconds from an arrival at each stop until a departure from another, or from the same."""
    n_trips, none = len(timetable.last_trip), np.empty(0, np.int32)
    parts = in_threads(
        lambda first: _transfers(timetable, links, first, min(first + TRIPS_A_TASK, n_trips)),
        range(0, n_trips, TRIPS_A_TASK),
    )
    count, call = (np.concatenate(values) for values in zip((none, none), *parts, strict=True))
    return Transfers(np.append(0, np.cumsum(count, dtype=np.int64)), call)


def boardings_in(timetable: Timetable, links: Links, window: int) -> Boardings:
    """`links` are the seconds from setting out at each point until a departure from a stop."""
    return Boardings(*_boardings(timetable, links, int(window)))


@inner_kernel
def _next_trip(timetable: Timetable, platform: int, ready: float) -> int:
    """The first to leave at that time or later; one past the pattern's last if none does."""
    calls, low, place = timetable.calls, timetable.platform_trip[platform], timetable.platform_place[platform]
    high = timetable.last_trip[low] + 1
    while low < high:
        middle = (low + high) >> 1
        if calls.departure[calls.first[middle] + place] < ready - JUST_IN_TIME:
            low = middle + 1
        else:
            high = middle
    return int(low)


@kernel
def _gains(timetable: Timetable, trip: int, place: int, boarded: Indices, soonest: Floats) -> bool:
    """Ride from there. `boarded` has the first place at which each trip, or one ahead of it, was boarded before."""
    calls, has_gained = timetable.calls, False
    for call in range(calls.first[trip] + place + 1, calls.first[trip] + boarded[trip] + 1):
        if calls.can_alight[call] and calls.arrival[call] < soonest[calls.stop[call]]:
            soonest[calls.stop[call]], has_gained = calls.arrival[call], True
    for later in range(trip, timetable.last_trip[trip] + 1):
        if boarded[later] <= place:
            break
        boarded[later] = place
    return has_gained


@kernel
def _transfers(timetable: Timetable, links: Links, first_trip: int, end_trip: int) -> tuple[Indices, Indices]:
    calls, base = timetable.calls, timetable.calls.first[first_trip]
    count, kept = np.zeros(calls.first[end_trip] - base, np.int32), [np.int32(0)][:0]
    last_place = calls.first[1:] - calls.first[:-1] - 1
    for own in range(first_trip, end_trip):
        boarded, soonest = last_place.copy(), np.full(len(timetable.first_platform) - 1, timetable.horizon + 1)
        found = [np.int32(0)][:0]
        for call in range(calls.first[own + 1] - 1, calls.first[own], -1):
            stop, arrival = calls.stop[call], calls.arrival[call]
            if not (calls.can_alight[call] and 0 <= arrival <= timetable.horizon):
                continue
            soonest[stop] = min(soonest[stop], arrival)
            for link in range(links.first[stop], links.first[stop + 1]):
                other = links.target[link]
                for platform in range(timetable.first_platform[other], timetable.first_platform[other + 1]):
                    trip = _next_trip(timetable, platform, arrival + links.cost[link])
                    place = timetable.platform_place[platform]
                    is_left = trip <= timetable.last_trip[timetable.platform_trip[platform]]
                    if is_left and place < boarded[trip] and _gains(timetable, trip, place, boarded, soonest):
                        found.append(np.int32(calls.first[trip] + place))
                        count[call - base] += 1
        while found:
            kept.append(found.pop())
    return count, np.array(kept)


@kernel
def _boardings(timetable: Timetable, links: Links, window: int) -> tuple[Indices, Indices, Indices]:
    calls, first = timetable.calls, np.zeros(len(links.first), np.int64)
    kept, minutes = [np.int32(0)][:0], [np.int16(0)][:0]
    last_place = calls.first[1:] - calls.first[:-1] - 1
    for point in range(len(first) - 1):
        # The chances of each minute are chained: a trip, a place, and the chance before.
        chances, newest = [(0, 0, 0)][:0], np.full(window, -1)
        for link in range(links.first[point + 1] - 1, links.first[point] - 1, -1):
            stop, lead = links.target[link], links.cost[link]
            for platform in range(timetable.first_platform[stop], timetable.first_platform[stop + 1]):
                place, last = timetable.platform_place[platform], timetable.last_trip[timetable.platform_trip[platform]]
                for trip in range(_next_trip(timetable, platform, lead), last + 1):
                    spare = calls.departure[calls.first[trip] + place] - lead + JUST_IN_TIME
                    minute = min(int(spare / 60), window - 1)
                    chances.append((trip, place, newest[minute]))
                    newest[minute] = len(chances) - 1
                    if minute == window - 1:
                        break
        boarded, soonest = last_place.copy(), np.full(len(timetable.first_platform) - 1, timetable.horizon + 1)
        for minute in range(window - 1, -1, -1):
            chance = newest[minute]
            while chance >= 0:
                trip, place, chance = chances[chance]
                if place < boarded[trip] and _gains(timetable, trip, place, boarded, soonest):
                    kept.append(np.int32(calls.first[trip] + place))
                    minutes.append(np.int16(minute))
        first[point + 1] = len(kept)
    return first, np.array(kept), np.array(minutes)
