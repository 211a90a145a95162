"""A timetable with its changes, and the cheaper of two exact ways to ride it toward so many destinations."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.routing.nearby import Links
from geopmed.routing.transit.arrivals import Arrivals, lines_of
from geopmed.routing.transit.boardings import BYTES_A_LINE, Boardings, Transfers, boardings_in, transfers_in
from geopmed.routing.transit.profiles import Board, Profiles, board_of, boardings_at
from geopmed.routing.transit.timetable import BYTES_A_CALL, Timetable

# Pruning pays from about so many blocks of destinations on, for each line that calls at a stop.
BLOCKS_A_PLATFORM = 2
LONG_WINDOW = 120  # minutes. A longer one has too many boardings to hold them all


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
