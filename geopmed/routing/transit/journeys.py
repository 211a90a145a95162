"""Tables of door-to-door times: walk, wait, ride and change, or walk all the way."""

import math
import queue
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import THREADS, in_threads
from geopmed.base.progress import Countdown
from geopmed.routing.graph import Links, Vicinity
from geopmed.routing.lanes import LANES
from geopmed.routing.transit.arrivals import Arrivals, lines_of, seconds_from
from geopmed.routing.transit.boardings import (
    BYTES_A_CALL,
    BYTES_A_LINE,
    JUST_IN_TIME,
    Boardings,
    Timetable,
    Transfers,
    boardings_in,
    check_room,
    transfers_in,
)
from geopmed.routing.transit.profiles import Board, Profiles, board_of, boardings_at

# Pruning pays from about so many blocks of destinations on, for each line that calls at a stop.
BLOCKS_A_PLATFORM = 2
LONG_WINDOW = 120  # minutes. A longer one has too many boardings to hold them all
BOARDING_SECONDS = 60  # one must be at the stop so long before each departure
ORIGINS_A_TASK, TASKS_A_WAVE = 128, 2 * THREADS
MOST_BAND_BYTES = 200e6  # for each block of destinations, and up to five: each band of origins repeats their rounds
BYTES_AN_ORIGIN = 16 * LANES  # in each thread: its walks and its rides to a block of destinations


# --- A timetable with its changes, and the cheaper of two exact ways to ride it toward so many destinations.
class Rounds(NamedTuple):
    line: Indices  # for each `call` of the boardings
    n_bytes: float  # of the buffers, which each thread has its own of
    buffers: Callable[[], Arrivals | Profiles]


class Vehicles:
    def __init__(self, timetable: Timetable, changes: Links) -> None:
        """`changes` are the seconds from an arrival at each stop until a departure from another, or from the same."""
        self._timetable, self._changes = timetable, changes
        self._transfers: Transfers | None = None

    @property
    def held_bytes(self) -> float:
        return BYTES_A_CALL * len(self._timetable.calls.stop) + (self._transfers.call.nbytes if self._transfers else 0)

    @cached_property
    def _board(self) -> Board:
        return board_of(self._timetable)

    def is_worth_pruning(self, n_blocks: int, window: int) -> bool:
        if self._transfers is not None or window > LONG_WINDOW:
            return True
        stops = self._timetable.calls.stop
        n_platforms = np.diff(self._timetable.first_platform)[stops].sum() / max(len(stops), 1)
        return bool(n_blocks > BLOCKS_A_PLATFORM * n_platforms)

    def boarder(self, is_pruned: bool, window: int) -> Callable[[Links], Boardings]:
        """A function of the seconds from setting out at some points until a departure from each stop."""
        if is_pruned:
            return partial(boardings_in, self._timetable, window=window)
        return partial(boardings_at, self._board.departures, window=window)

    def rounds(self, is_pruned: bool, boardings: list[Boardings], memory: float) -> Rounds:
        timetable = self._timetable
        if is_pruned:
            self._transfers = transfers = self._transfers or transfers_in(timetable, self._changes, memory)
            line = lines_of(timetable, transfers.call, *(each.call for each in boardings))
            n_lines = line.max(initial=0) + 1.0
            return Rounds(line, BYTES_A_LINE * n_lines, partial(Arrivals, timetable, transfers, line))
        n_departures, n_arrivals = (len(each.time) for each in self._board)
        line, n_lines = np.arange(n_departures, dtype=np.int32), (n_departures + n_arrivals + 1) / 2
        return Rounds(line, BYTES_A_LINE * n_lines, partial(Profiles, timetable, self._board, self._changes))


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
    """It holds no more than `memory` bytes at once, with the vehicles and its tables."""

    def __init__(self, vehicles: Vehicles, rules: JourneyRules, paths: Footpaths, memory: float) -> None:
        self._vehicles, self._rules, self._paths, self._memory = vehicles, rules, paths, memory
        self._last: tuple[Indices, bool, list[Boardings]] | None = None

    def minutes(self, origins: Indices, destinations: Indices) -> Floats:
        """[origin, destination], and inf where there is no trip within the limits."""
        table = np.empty((len(origins), len(destinations)), np.float32)
        left, done = self._memory - self._vehicles.held_bytes, 0
        memory, n_blocks = max(left - table.nbytes, left / 2), math.ceil(len(destinations) / LANES)
        is_pruned = self._vehicles.is_worth_pruning(n_blocks, self._rules.window)
        band_bytes = min(memory / 8, max(MOST_BAND_BYTES * min(n_blocks, 5), self._vehicles.held_bytes))
        for boardings in self._bands(origins, is_pruned, band_bytes) if table.size else ():
            rounds = self._vehicles.rounds(is_pruned, boardings, memory * 3 / 4)
            own = slice(done, done := done + sum(len(each.first) - 1 for each in boardings))
            self._fill(table[own], origins[own], destinations, boardings, rounds, memory * 3 / 4)
        return table

    def _fill(
        self,
        table: Floats,
        origins: Indices,
        destinations: Indices,
        boardings: list[Boardings],
        rounds: Rounds,
        memory: float,
    ) -> None:
        check_room(rounds.n_bytes, memory)
        rules, paths = self._rules, self._paths
        starts = Vicinity(paths.backward, *map(np.append, paths.stops, paths.origins.take(origins)))
        blocks, n_stops = range(0, table.shape[1], LANES), len(paths.stops.leg)
        countdown, idle = Countdown("Computing costs", len(blocks)), queue.LifoQueue[Arrivals | Profiles]()
        for _ in range(int(min(memory / rounds.n_bytes, THREADS, len(blocks)))):
            idle.put(rounds.buffers())

        def fill(first: int) -> None:
            own = paths.destinations.take(destinations[first : first + LANES])
            links = starts.within(rules.max_walk + JUST_IN_TIME, *own)
            on_foot = np.full((n_stops + len(table), LANES), np.inf, np.float32)
            on_foot[links.target, links.source] = links.cost
            last_walk, seconds = np.split(on_foot, [n_stops])
            arrivals = idle.get()
            try:
                lines = rounds.line, arrivals.aim_at(last_walk, rules.max_rides)
                riding = np.concatenate(
                    [seconds_from(each, *lines, rules.window, rules.percentile) for each in boardings]
                )
            finally:
                idle.put(arrivals)
            seconds = np.minimum(seconds, riding)[:, : len(own.leg)]
            seconds[seconds > rules.max_trip + JUST_IN_TIME] = np.inf
            table[:, first : first + LANES] = seconds / np.float32(60)
            countdown.advance()

        in_threads(fill, blocks)

    def _bands(self, origins: Indices, is_pruned: bool, most_bytes: float) -> Iterator[list[Boardings]]:
        """The origins' boardings, as many at a time as fit. A lone band is kept, since a sweep asks for it again."""
        if (last := self._last) is not None and np.array_equal(last[0], origins) and last[1] == is_pruned:
            yield last[2]
            return
        countdown, self._last = Countdown("Computing walks to the stops", len(origins)), None
        boardings_along = self._vehicles.boarder(is_pruned, self._rules.window)

        def of_some(first: int) -> Boardings:
            own = self._paths.setting_out.take(origins[first : first + ORIGINS_A_TASK])
            walks = self._paths.to_stops.within(self._rules.max_walk + JUST_IN_TIME, *own)
            countdown.advance(len(own.leg))
            return boardings_along(Links(walks.first, walks.target, walks.cost + BOARDING_SECONDS))

        tasks, band, held = range(0, len(origins), ORIGINS_A_TASK), list[Boardings](), 0
        for first in range(0, len(tasks), TASKS_A_WAVE):
            if held > most_bytes:
                yield band
                band, held = [], 0
            band += (wave := in_threads(of_some, tasks[first : first + TASKS_A_WAVE]))
            held += sum(values.nbytes for each in wave for values in each)
            held += len(wave) * ORIGINS_A_TASK * BYTES_AN_ORIGIN * THREADS
        if len(band) == len(tasks):
            self._last = origins, is_pruned, band
        yield band
