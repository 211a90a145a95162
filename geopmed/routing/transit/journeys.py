"""Tables of door-to-door times: walk, wait, ride and change, or walk all the way."""

import queue
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import THREADS, in_threads
from geopmed.base.memory import free_memory
from geopmed.base.progress import Countdown
from geopmed.routing.lanes import LANES
from geopmed.routing.nearby import Links, Vicinity
from geopmed.routing.transit.arrivals import Arrivals, lines_of
from geopmed.routing.transit.boardings import JUST_IN_TIME, Boardings, Transfers, boardings_in
from geopmed.routing.transit.timetable import Timetable

BOARDING_SECONDS = 60  # one must be at the stop so long before each departure
ORIGINS_A_TASK, ORIGINS_AT_ONCE = 128, 65_536  # the boardings of so many take up to about 1 GB


class JourneyRules(NamedTuple):
    window: int  # minutes
    percentile: float
    max_rides: int
    max_walk: float  # seconds
    max_trip: float  # seconds


class Doors(NamedTuple):
    """Where points meet the walking graph."""

    leaving: Indices  # the node from which walks start
    arriving: Indices
    leg: Floats  # the seconds between the point and that node; inf for a stop that is off the graph

    def take(self, which: Indices | slice) -> "Doors":
        return Doors(self.leaving[which], self.arriving[which], self.leg[which])


class Journeys:
    """`graph` holds seconds on foot."""

    def __init__(
        self, timetable: Timetable, transfers: Transfers, rules: JourneyRules, graph: csr_array, stops: Doors
    ) -> None:
        self._timetable, self._transfers, self._rules, self._stops = timetable, transfers, rules, stops
        self._to_stops, self._backward = Vicinity(graph, stops.arriving, stops.leg), graph.T.tocsr()
        self._last: tuple[Doors, list[Boardings]] | None = None

    def minutes(self, origins: Doors, destinations: Doors) -> Floats:
        """[origin, destination], and inf where there is no trip within the limits."""
        table = np.empty((len(origins.leg), len(destinations.leg)), np.float32)
        for first in range(0, len(table) if table.size else 0, ORIGINS_AT_ONCE):
            own = slice(first, first + ORIGINS_AT_ONCE)
            self._fill(table[own], origins.take(own), destinations)
        return table

    def _fill(self, table: Floats, origins: Doors, destinations: Doors) -> None:
        rules, stops, boardings = self._rules, self._stops, self._boardings(origins)
        line = lines_of(self._timetable, self._transfers.call, *(each.call for each in boardings))
        starts = Vicinity(self._backward, np.append(stops.leaving, origins.leaving), np.append(stops.leg, origins.leg))
        blocks = range(0, table.shape[1], LANES)
        countdown, idle = Countdown("Computing costs", len(blocks)), queue.LifoQueue[Arrivals]()
        for _ in range(int(np.clip(free_memory() / 2 / (8 * LANES * (line.max(initial=0) + 1.0)), 1, THREADS))):
            idle.put(Arrivals(self._timetable, self._transfers, line))

        def fill(first: int) -> None:
            own = destinations.take(slice(first, first + LANES))
            links = starts.within(rules.max_walk + JUST_IN_TIME, own.arriving, own.leg)
            on_foot = np.full((len(stops.leg) + len(table), LANES), np.inf, np.float32)
            on_foot[links.target, links.source] = links.cost
            last_walk, seconds = np.split(on_foot, [len(stops.leg)])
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

    def _boardings(self, origins: Doors) -> list[Boardings]:
        """The last are kept, since a sweep asks again from the same origins."""
        if (last := self._last) is not None and all(map(np.array_equal, last[0], origins)):
            return last[1]
        countdown = Countdown("Computing walks to the stops", len(origins.leg))

        def of_some(first: int) -> Boardings:
            own = origins.take(slice(first, first + ORIGINS_A_TASK))
            walks = self._to_stops.within(self._rules.max_walk + JUST_IN_TIME, own.leaving, own.leg)
            countdown.advance(len(own.leg))
            links = Links(walks.first, walks.target, walks.cost + BOARDING_SECONDS)
            return boardings_in(self._timetable, links, self._rules.window)

        self._last = origins, (found := in_threads(of_some, range(0, len(origins.leg), ORIGINS_A_TASK)))
        return found
