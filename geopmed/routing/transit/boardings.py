"""A timetable as arrays, and the vehicles that are worth boarding after each call and from each point.

The chances are tried from the last to the first. One is kept only if its ride reaches some stop sooner than those kept
already, which the traveller could wait for. No earliest arrival is lost, with any limit on the rides.

Witt (2015), "Trip-based public transit routing", section 3.1.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, runs
from geopmed.base.kernels import in_threads, inner_kernel, kernel
from geopmed.base.progress import Countdown
from geopmed.base.values import size_text
from geopmed.errors import InputError
from geopmed.routing.graph import Links
from geopmed.routing.lanes import LANES

BYTES_A_CALL = 100  # the service, the timetable made of it, and their copies on the way
BYTES_A_LINE = 8 * LANES  # the arrivals of a call that anyone boards, for two rounds
MOST_TASKS = 256  # each clears a set of marks, whose size is the whole timetable's
JUST_IN_TIME = 0.5  # timetables have whole seconds, and a door a centimetre from its stop must not miss the bus


# --- Vehicles' trips as arrays, grouped into patterns: trips with the same calls, of which none overtakes another.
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


class Transfers(NamedTuple):
    """After call k, one boards the calls from `first[k]` up to `first[k + 1]`."""

    first: Indices
    call: Indices


class Boardings(NamedTuple):
    """Point k has the entries from `first[k]` up to `first[k + 1]`, the latest first."""

    first: Indices
    call: Indices
    minute: Indices  # the last at which one may set out


def transfers_in(timetable: Timetable, links: Links, memory: float) -> Transfers:
    """`links` are the seconds from an arrival at each stop until a departure from another, or from the same.

    It stops as soon as the transfers, and the arrivals that they will need, cannot fit in `memory`.
    """
    ends = np.unique(np.linspace(0, len(timetable.last_trip), MOST_TASKS + 1).astype(int)).tolist()
    is_boarded, sizes = np.zeros(len(timetable.calls.stop), bool), []
    countdown = Countdown("Finding the changes between vehicles", len(ends) - 1)

    def of_some(trips: tuple[int, int]) -> tuple[Indices, Indices]:
        count, call = _transfers(timetable, links, *trips)
        is_boarded[call] = True
        sizes.append(call.nbytes)
        check_room(sum(sizes) + max(sum(sizes), BYTES_A_LINE * int(np.count_nonzero(is_boarded))), memory)
        countdown.advance()
        return count, call

    none, parts = np.empty(0, np.int32), in_threads(of_some, pairwise(ends))
    count, call = (np.concatenate(values) for values in zip((none, none), *parts, strict=True))
    return Transfers(np.append(0, np.cumsum(count, dtype=np.int64)), call)


def boardings_in(timetable: Timetable, links: Links, window: int) -> Boardings:
    """`links` are the seconds from setting out at each point until a departure from a stop."""
    return Boardings(*_boardings(timetable, links, int(window)))


@inner_kernel
def _next_trip(timetable: Timetable, platform: int, ready: float, end: int) -> int:
    """The first before `end` to leave at that time or later, or else `end`."""
    calls, low, place = timetable.calls, timetable.platform_trip[platform], timetable.platform_place[platform]
    high, middle = end, end - 1  # most often the last has left, and there is nothing to search
    while low < high:
        if calls.departure[calls.first[middle] + place] < ready - JUST_IN_TIME:
            low = middle + 1
        else:
            high = middle
        middle = (low + high) >> 1
    return int(low)


@kernel
def _no_marks(timetable: Timetable) -> tuple[Floats, Floats, float]:
    """For each hop, the first trip on which it was ridden; for each stop, the soonest arrival; and a `shift`.

    Each traveller's marks are lower than the last one's by that shift, so that none need be cleared.
    """
    shift = max(len(timetable.last_trip), timetable.horizon) + 2.0
    return np.full(timetable.n_hops, np.inf), np.full(len(timetable.first_platform) - 1, np.inf), np.ceil(shift)


@kernel
def _scan_trip(timetable: Timetable, trip: int, place: int, ridden: Floats, soonest: Floats, shift: float) -> bool:
    """Update the earliest arrivals after this call, up to where an earlier trip was ridden. True if any improved."""
    calls, has_gained = timetable.calls, False
    hop, call = timetable.first_hop[trip] + place, calls.first[trip] + place + 1
    while call < calls.first[trip + 1] and trip - shift < ridden[hop] and calls.arrival[call] <= timetable.horizon:
        if calls.can_alight[call] and calls.arrival[call] - shift < soonest[calls.stop[call]]:
            soonest[calls.stop[call]], has_gained = calls.arrival[call] - shift, True
        ridden[hop], hop, call = trip - shift, hop + 1, call + 1
    return has_gained


@kernel
def _transfers(timetable: Timetable, links: Links, first_trip: int, end_trip: int) -> tuple[Indices, Indices]:
    calls, base, (ridden, soonest, step) = timetable.calls, timetable.calls.first[first_trip], _no_marks(timetable)
    count, kept = np.zeros(calls.first[end_trip] - base, np.int32), [np.int32(0)][:0]
    waiting = soonest.copy()  # for each stop: the time from which its departures were tried
    for own in range(first_trip, end_trip):
        found, shift = [np.int32(0)][:0], step * (own - first_trip)
        for call in range(calls.first[own + 1] - 1, calls.first[own], -1):
            stop, arrival = calls.stop[call], calls.arrival[call]
            if not (calls.can_alight[call] and 0 <= arrival <= timetable.horizon):
                continue
            soonest[stop] = min(soonest[stop], arrival - shift)
            for link in range(links.first[stop], links.first[stop + 1]):
                other, ready = links.target[link], arrival + links.cost[link]
                if ready > timetable.horizon + 1 or ready - shift >= waiting[other]:
                    continue
                waiting[other] = ready - shift
                for platform in range(timetable.first_platform[other], timetable.first_platform[other + 1]):
                    leader, place = timetable.platform_trip[platform], timetable.platform_place[platform]
                    end = int(min(ridden[timetable.first_hop[leader] + place] + shift, timetable.last_trip[leader] + 1))
                    trip = _next_trip(timetable, platform, ready, end)
                    if trip < end and _scan_trip(timetable, trip, place, ridden, soonest, shift):
                        found.append(np.int32(calls.first[trip] + place))
                        count[call - base] += 1
        while found:
            kept.append(found.pop())
    return count, np.array(kept)


@kernel
def _boardings(timetable: Timetable, links: Links, window: int) -> tuple[Indices, Indices, Indices]:
    calls, first, (ridden, soonest, step) = timetable.calls, np.zeros(len(links.first), np.int64), _no_marks(timetable)
    kept, minutes = [np.int32(0)][:0], [np.int16(0)][:0]
    for point in range(len(first) - 1):
        # The chances of each minute are chained: a trip, a place, and the chance before.
        chances, newest, shift = [(0, 0, 0)][:0], np.full(window, -1), step * point
        for link in range(links.first[point + 1] - 1, links.first[point] - 1, -1):
            stop, lead = links.target[link], links.cost[link]
            for platform in range(timetable.first_platform[stop], timetable.first_platform[stop + 1]):
                place, last = timetable.platform_place[platform], timetable.last_trip[timetable.platform_trip[platform]]
                for trip in range(_next_trip(timetable, platform, lead, last + 1), last + 1):
                    spare = calls.departure[calls.first[trip] + place] - lead + JUST_IN_TIME
                    minute = min(int(spare / 60), window - 1)
                    chances.append((trip, place, newest[minute]))
                    newest[minute] = len(chances) - 1
                    if minute == window - 1:
                        break
        for minute in range(window - 1, -1, -1):
            chance = newest[minute]
            while chance >= 0:
                trip, place, chance = chances[chance]
                is_new = trip - shift < ridden[timetable.first_hop[trip] + place]
                if is_new and _scan_trip(timetable, trip, place, ridden, soonest, shift):
                    kept.append(np.int32(calls.first[trip] + place))
                    minutes.append(np.int16(minute))
        first[point + 1] = len(kept)
    return first, np.array(kept), np.array(minutes)
