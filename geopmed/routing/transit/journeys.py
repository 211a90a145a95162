"""Tables of door-to-door times: walk, wait, ride and change, or walk all the way."""

import queue
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import THREADS, in_threads
from geopmed.base.progress import Countdown
from geopmed.routing.lanes import LANES
from geopmed.routing.nearby import Links, Vicinity
from geopmed.routing.transit.arrivals import Arrivals, lines_of
from geopmed.routing.transit.boardings import BYTES_A_LINE, JUST_IN_TIME, Boardings, Transfers, boardings_in
from geopmed.routing.transit.timetable import Timetable, check_room

BOARDING_SECONDS = 60  # one must be at the stop so long before each departure
ORIGINS_A_TASK, TASKS_A_WAVE = 128, 16
MOST_BAND_BYTES = 10**9  # a larger band of origins saves no time
BYTES_AN_ORIGIN = 16 * LANES  # in each thread: its walks and its rides to a block of destinations


class JourneyRules(NamedTuple):
    window: int  # minutes
    percentile: float
    max_rides: int
    max_walk: float  # seconds
    max_trip: float  # seconds


class Doors(NamedTuple):
    """Where points meet a walking graph. A point that searches start from has a row of nodes, one for each way in."""

    node: Indices
    leg: Floats  # the seconds between the point and that node; inf for a point that is off the graph

    def take(self, which: Indices | slice) -> "Doors":
        return Doors(self.node[which], self.leg[which])


class Footpaths(NamedTuple):
    """Two graphs of seconds on foot. Each has nodes only for the points that are searched for in it.

    A search from one of many homes would otherwise pass all the others.
    """

    to_stops: Vicinity
    setting_out: Doors  # the origins, in that graph
    backward: csr_array
    stops: Doors
    origins: Doors
    destinations: Doors


class Journeys:
    """It holds no more than `memory` bytes at once, its tables included."""

    def __init__(
        self, timetable: Timetable, transfers: Transfers, rules: JourneyRules, paths: Footpaths, memory: float
    ) -> None:
        self._timetable, self._transfers, self._rules = timetable, transfers, rules
        self._paths, self._memory = paths, memory
        self._last: tuple[Indices, list[Boardings]] | None = None

    def minutes(self, origins: Indices, destinations: Indices) -> Floats:
        """[origin, destination], and inf where there is no trip within the limits."""
        table = np.empty((len(origins), len(destinations)), np.float32)
        memory, done = max(self._memory - table.nbytes, self._memory / 2), 0
        for boardings in self._bands(origins, min(memory / 8, MOST_BAND_BYTES)) if table.size else ():
            own = slice(done, done := done + sum(len(each.first) - 1 for each in boardings))
            self._fill(table[own], origins[own], destinations, boardings, memory * 3 / 4)
        return table

    def _fill(
        self, table: Floats, origins: Indices, destinations: Indices, boardings: list[Boardings], memory: float
    ) -> None:
        rules, paths = self._rules, self._paths
        line = lines_of(self._timetable, self._transfers.call, *(each.call for each in boardings))
        check_room(arrivals_bytes := BYTES_A_LINE * (line.max(initial=0) + 1.0), memory)
        starts = Vicinity(paths.backward, *map(np.append, paths.stops, paths.origins.take(origins)))
        blocks, n_stops = range(0, table.shape[1], LANES), len(paths.stops.leg)
        countdown, idle = Countdown("Computing costs", len(blocks)), queue.LifoQueue[Arrivals]()
        for _ in range(int(min(memory / arrivals_bytes, THREADS, len(blocks)))):
            idle.put(Arrivals(self._timetable, self._transfers, line))

        def fill(first: int) -> None:
            own = paths.destinations.take(destinations[first : first + LANES])
            links = starts.within(rules.max_walk + JUST_IN_TIME, *own)
            on_foot = np.full((n_stops + len(table), LANES), np.inf, np.float32)
            on_foot[links.target, links.source] = links.cost
            last_walk, seconds = np.split(on_foot, [n_stops])
            arrivals = idle.get()
            try:
                arrivals.aim_at(last_walk, rules.max_rides)
                riding = np.concatenate([arrivals.seconds(each, rules.window, rules.percentile) for each in boardings])
            finally:
                idle.put(arrivals)
            seconds = np.minimum(seconds, riding)[:, : len(own.leg)]
            seconds[seconds > rules.max_trip + JUST_IN_TIME] = np.inf
            table[:, first : first + LANES] = seconds / np.float32(60)
            countdown.advance()

        in_threads(fill, blocks)

    def _bands(self, origins: Indices, most_bytes: float) -> Iterator[list[Boardings]]:
        """The origins' boardings, as many at a time as fit. A lone band is kept, since a sweep asks for it again."""
        if (last := self._last) is not None and np.array_equal(last[0], origins):
            yield last[1]
            return
        countdown, self._last = Countdown("Computing walks to the stops", len(origins)), None

        def of_some(first: int) -> Boardings:
            own = self._paths.setting_out.take(origins[first : first + ORIGINS_A_TASK])
            walks = self._paths.to_stops.within(self._rules.max_walk + JUST_IN_TIME, *own)
            countdown.advance(len(own.leg))
            links = Links(walks.first, walks.target, walks.cost + BOARDING_SECONDS)
            return boardings_in(self._timetable, links, self._rules.window)

        tasks, band, held = range(0, len(origins), ORIGINS_A_TASK), list[Boardings](), 0
        for first in range(0, len(tasks), TASKS_A_WAVE):
            if held > most_bytes:
                yield band
                band, held = [], 0
            band += (wave := in_threads(of_some, tasks[first : first + TASKS_A_WAVE]))
            held += sum(values.nbytes for each in wave for values in each)
            held += len(wave) * ORIGINS_A_TASK * BYTES_AN_ORIGIN * THREADS
        if len(band) == len(tasks):
            self._last = origins, band
        yield band
