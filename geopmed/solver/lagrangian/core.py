"""The loop over a core: a bound for all candidates, from work on a few promising ones.

Each round tunes the multipliers on the core, which proves nothing, while heuristics seek a better plan there. Then it
prices every column that is not yet fixed, which gives the bound. A column j is fixed shut by its reduced cost when

    bound + reduced cost of j >= the best plan's total

and the best of the others renew the core.

Avella, Boccia, Salerno and Vasilyev (2012), "An aggregation heuristic for large scale p-median problem",
doi:10.1016/j.cor.2011.09.016.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import side_by_side
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.instance import Bounds

CORE_SLACK = 1.3  # unfixed columns are simply all taken, up to so many times the core's size
ACTIVE_PRIMAL = 1e-3  # a column that the relaxation opens more than this stays in the core
NEARLY_CHOSEN = 0.99  # of what a column needs to be chosen: among very many, one with less is priced only roughly
MULTIPLIER_HEADROOM = 1.6  # pairs are fetched up to so many times a row's multiplier, which seldom rises further

State = TypeVar("State")
Found = TypeVar("Found")


class Pricing(NamedTuple):
    """What a pass over the unfixed columns proves. The arrays have an entry for each."""

    bound: float
    bound_if_open: Floats
    is_needed: Mask  # it may not be fixed shut, such as a site of the best plan


class CoreSearch(ABC, Generic[State, Found]):
    """A model supplies its relaxation, whose ascent stands at `state`, and its heuristics, which give a `Found`."""

    state: State
    _has_short_rounds = False  # then threads would only wait for each other

    def __init__(self, bounds: Bounds, unfixed: Indices, clock: Clock) -> None:
        self._bounds, self._clock = bounds, clock
        self.unfixed = unfixed  # the columns that a better plan could still open, ascending
        self.rounds = 0

    def run(self, rounds: float = math.inf) -> None:
        """Advance for so many rounds, or until the gap is met or no more is to be had."""
        last = self.rounds + rounds
        while self.rounds < last and not (self._bounds.is_good_enough or self.is_over):
            self.advance()

    def advance(self) -> None:
        """One round. Its jobs hand back what they find, and this thread takes it in, in their order."""
        jobs: list[Callable[[], Any]] = [self._ascend, *self._heuristics()]
        self.state, *found = [job() for job in jobs] if self._has_short_rounds else side_by_side(*jobs)
        for each in found:
            self.offer(each)
        self.rounds += 1
        self._price_all()
        self._renew_core()

    def _price_all(self) -> None:
        bounds, (bound, bound_if_open, is_needed) = self._bounds, self._price()
        bounds.raise_bound(bound)
        if not self._is_done:
            is_fixed = (bound_if_open >= bounds.fixing_level) & ~is_needed
            bounds.rule_out(bound_if_open[is_fixed].min(initial=np.inf))
            self.unfixed = self.unfixed[~is_fixed]

    def _renew_core(self) -> None:
        if not self._is_done:
            self._set_core(self.unfixed if self._holds_all_unfixed else self._promising_columns())

    @property
    def _holds_all_unfixed(self) -> bool:
        return len(self.unfixed) <= CORE_SLACK * self._core_size

    @property
    def _is_done(self) -> bool:
        return self._bounds.is_good_enough or self._clock.expired

    @property
    @abstractmethod
    def is_over(self) -> bool:
        """Whether the time is up, or further rounds would bring nothing."""

    @property
    @abstractmethod
    def _core_size(self) -> int:
        """About how many columns the core should hold."""

    @abstractmethod
    def _ascend(self) -> State:
        """Volume steps on the core, in a thread beside the heuristics."""

    @abstractmethod
    def _heuristics(self) -> list[Callable[[], Found]]:
        """This round's tries at a better plan."""

    @abstractmethod
    def offer(self, found: Found) -> None:
        """Keep a plan if it is the best so far."""

    @abstractmethod
    def _price(self) -> Pricing:
        """Solve the relaxation over all unfixed columns, at the state's multipliers."""

    @abstractmethod
    def _promising_columns(self) -> Indices:
        """The next core, by the last pricing."""

    @abstractmethod
    def _set_core(self, columns: Indices) -> None:
        """Make these columns the core."""


def rank_in_cell(cell: Indices) -> Indices:
    """For each entry, how many earlier ones have the same cell.

    A core takes the best few columns near each site, since the best overall would crowd into one spot.
    """
    order, rank = np.argsort(cell, kind="stable"), np.empty(len(cell), np.int64)
    rank[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
    return rank
