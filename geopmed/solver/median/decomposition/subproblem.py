"""One region, searched exactly with a fee for each site. A row that it does not serve pays a toll."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from geopmed.base.arrays import Floats, Indices
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.branching import Tree
from geopmed.solver.lagrangian.instance import Best, Instance
from geopmed.solver.lagrangian.relaxation import PairCache, Relaxation, ascend

FIRST_STINTS, STEPS = 2, 60  # of the ascent, which starts from tuned prices
# In scanned pairs: a step of the search; enough to find most rivals; and enough once one is found.
STRIDE, QUICK_WORK, WORK_WITH_A_RIVAL = 10**7, 5 * 10**7, 2 * 10**7
TREE_BYTES = 1e8
MOST_TABLE_ENTRIES = 30_000_000  # a region's costs are held whole while it is searched


class Rival(NamedTuple):
    """A change to a region's sites that paid at the tolls and the fee of its day. No part of it stands alone."""

    flipped: Indices  # the columns that it opens or shuts
    added: int  # to the number of sites
    rows: Indices
    new: Floats  # the rows' costs to the region's nearest site, with the change
    old: Floats  # and without


@dataclass(frozen=True)
class Terms:
    """What the regions are searched under. The arrays have an entry for each row of the whole."""

    fee: float
    toll: Floats
    highest: Floats  # that each toll may be
    first: Floats  # the best plan's costs
    cap: Floats  # up to which pairs are fetched at first


class _BestWithin(Best):
    """A region's share of the whole's gap is an amount, not a share of its own total."""

    slack = 0.0

    def cutoff(self, gap: float) -> float:
        return self.total - self.slack


class Patch:
    def __init__(self, whole: Instance, columns: Indices, far: Floats, price: Floats, fee: float) -> None:
        """No toll will be above `far`. `price` has the relaxation's, at which sites save about this `fee`."""
        self._whole, self.columns = whole, columns
        nearest = whole.costs.nearest(np.arange(len(far)), columns, 1)[1][:, 0] * whole.weights
        self.rows = np.flatnonzero(nearest < far)
        self.nearest = nearest[self.rows]
        self.sites: Indices = columns[:0]  # the best plan's
        self.held: Floats = np.full(len(self.rows), np.inf)  # the rows' costs to those
        self.found = self.sites  # the best under the last terms
        self.rivals: list[Rival] = []
        self.patience = 2 * QUICK_WORK
        self._tuned = price[self.rows], fee
        self._proven: tuple[float, Floats, float] | None = None  # a bound on what it saves, at these tolls and this fee

    @property
    def fits(self) -> bool:
        return len(self.rows) * len(self.columns) <= MOST_TABLE_ENTRIES

    def hold(self, sites: Indices) -> None:
        """Take its part of the best plan."""
        if not np.array_equal(sites := self.columns[np.isin(self.columns, sites)], self.sites):
            self.sites, self.found, self.rivals, self.held = sites, sites, [], self._served_by(sites)[1]

    def most_saved(self, terms: Terms) -> float:
        """No choice of its columns saves more on the tolls, net of fees."""
        if self._proven is None:
            return np.inf
        saved, toll, fee = self._proven
        risen = np.maximum(terms.toll[self.rows] - np.maximum(toll, self.nearest), 0).sum()
        return float(saved + risen + max(fee - terms.fee, 0) * len(self.columns))

    def excess(self, terms: Terms) -> float:
        """How much more that is than the best plan's sites save: its part of the gap."""
        own = np.maximum(terms.toll[self.rows] - self.held, 0).sum() - terms.fee * len(self.sites)
        return self.most_saved(terms) - float(own)

    def search(self, terms: Terms, slack: float, clock: Clock, *, is_thorough: bool) -> int:
        """Look for rivals or, with none, for a proof within `slack`. Gives the pairs scanned."""
        whole, toll = self._whole, terms.toll[self.rows]
        own = np.flatnonzero(self.nearest < toll)
        if not len(rows := self.rows[own]):
            self._proven, self.found = (0.0, toll, terms.fee), self.sites[:0]
            self._note_rivals(terms)
            return 0
        costs = MatrixCosts(whole.costs.table(rows, self.columns))
        part = Instance(costs, whole.weights[rows], toll[own], len(self.sites), fee=terms.fee)
        best = _BestWithin(part, np.searchsorted(self.columns, self.sites), 0)
        best.slack, to_beat = slack, best.total - slack
        cache = PairCache(part, np.arange(len(self.columns)), np.minimum(part.ceiling, terms.cap[rows]))

        price, fee = self._tuned
        first = np.minimum(terms.first[self.rows], price)
        price = first + (price - first) * terms.fee / fee  # so that each site saves about the new fee
        state, spent = Relaxation.at(np.minimum(price[own], part.ceiling), cache.columns), 0
        for _ in range(FIRST_STINTS):
            if state.bound < to_beat:
                state = ascend(state, cache, STEPS, best.total, to_beat, clock)
                spent += state.work
        price[own] = state.price
        self._tuned = price, terms.fee
        best.raise_bound(state.bound)

        if not best.is_good_enough:
            tree, searched = Tree(best, cache, state, clock, TREE_BYTES), 0
            limit = self.patience if is_thorough else QUICK_WORK
            while not tree.is_done and searched < (limit if best.total > to_beat else WORK_WITH_A_RIVAL):
                searched += tree.grow(STRIDE, threads=1)
            self.patience *= 2 if searched >= self.patience else 1
            spent += searched
        self._proven = float(part.ceiling.sum()) - best.bound, toll, terms.fee
        self.found = self.columns[best.service.sites] if best.total <= to_beat else self.sites
        self._note_rivals(terms)
        return spent + len(rows) * len(self.columns)

    def _served_by(self, sites: Indices) -> tuple[Indices, Floats]:
        which, cost = self._whole.costs.nearest(self.rows, sites, 1)
        return np.append(sites, -1)[which[:, 0]], cost[:, 0] * self._whole.weights[self.rows]

    def _note_rivals(self, terms: Terms) -> None:
        """Where the sites that were found differ from the plan's, those that share a row are one rival."""
        flipped = np.setxor1d(self.sites, self.found)
        if not (k := len(flipped)):
            return
        served = self._served_by(self.sites), self._served_by(self.found)
        ends = [
            np.where(np.isin(site, flipped) & (cost < terms.highest[self.rows]), np.searchsorted(flipped, site), -1)
            for site, cost in served
        ]
        linked = (ends[0] >= 0) & (ends[1] >= 0)
        links = csr_array((np.ones(linked.sum()), (ends[0][linked], ends[1][linked])), shape=(k, k))
        count, rival = connected_components(links, directed=False)
        of_row, sign = np.append(rival, -1)[np.maximum(*ends)], np.where(np.isin(flipped, self.found), 1, -1)
        for each in range(count):
            own, mine = of_row == each, rival == each
            costs = served[1][1][own], served[0][1][own]
            self.rivals.append(Rival(flipped[mine], int(sign[mine].sum()), self.rows[own], *costs))
