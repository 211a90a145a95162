"""Fast interchange: local search that swaps a site for a candidate, with kicks out of local optima.

One scan of a candidate's pairs gives, for every site at once,

    change of the total = loss of closing the site - the part of it that the candidate regains - the candidate's gain

After a swap only the candidates near the rows that changed are scanned again, so the work does not grow with p.

Whitaker (1983), "A fast algorithm for the greedy interchange for large-scale clustering and median location problems".
Resende and Werneck (2007), "A fast swap-based local search procedure for location problems".
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.instance import Allocation, Instance
from geopmed.solver.pairs import Pairs

LONE_SITE_RADII = 3  # how far, in radii of cells, a row with no second site may be sent
REACH_MARGIN = 1.25  # over a row's second cost, since swaps move that site too
LONGEST_UNDO = 64  # swaps after a kick that can be taken back; a longer descent has found a new shape anyway
ROWS_TO_SAMPLE = 48  # so many of a site's rows see nearly all the candidates that all of them do
NOISE = 1e-11  # a swap that gains less than this share of the total gains only rounding
ROUNDING = 1e-15
MOST_PASSES = 1_000  # over all pairs in one descent. A real one takes a few; only a cycle of rounding errors takes more
WORK_BETWEEN_CLOCK_CHECKS = 30_000_000  # scanned pairs: a few hundredths of a second
# Places in `_Interchange.counts`.
QUEUED, HEAD, LOGGED, WORK, IDLEST = range(5)


def swap_reach(instance: Instance, allocation: Allocation) -> Floats:
    """For each row, the weighted cost up to which a pair can matter to a swap from this plan."""
    _, cell = np.unique(allocation.column, return_inverse=True)
    widest = np.zeros(cell.max() + 1)
    np.maximum.at(widest, cell, allocation.first / instance.weights)
    # Where a site stands alone there is no second one to go by.
    lone = (
        allocation.first
        + LONE_SITE_RADII * max(widest.mean(), 1e-9) * instance.weights
        + LONE_SITE_RADII * widest[cell] * instance.weights
    )
    return np.minimum(REACH_MARGIN * np.minimum(allocation.second, lone), instance.cost_cap)


class _Interchange(NamedTuple):
    """The last column is always open, and serves each row at its fallback cost."""

    by_column: Pairs
    by_row: Pairs
    fallback: Floats
    sites: Indices
    is_open: Mask
    nearest: Indices  # [row, 0 or 1]: its first and second site
    paid: Floats  # and their costs
    loss: Floats  # what closing each site would add
    regained: Floats  # scratch: the part of each loss that the candidate in hand makes good
    touched: Indices
    queue: Indices
    is_queued: Mask
    log: Indices  # swaps since the last kick, to undo them
    counts: Indices


class SwapSearch:
    """Local search among `columns`. A row with no listed open site pays its `fallback`."""

    def __init__(self, columns: Indices, pairs: Pairs, fallback: Floats) -> None:
        self.columns = columns
        self._pairs, self._fallback = pairs, fallback
        self._by_row = pairs.transposed(len(fallback))

    def with_fallback(self, fallback: Floats) -> "SwapSearch":
        """The same search, with fallbacks that are no lower."""
        other = copy(self)
        other._fallback = fallback
        return other

    def improve(
        self, sites: Indices, random: np.random.Generator, clock: Clock, kick_work: int = 0
    ) -> tuple[Indices, float]:
        """A local optimum from `sites`, then kicks for `kick_work` scanned pairs. Gives sites and total."""
        k, n = len(self.columns), len(self._fallback)
        state = _Interchange(
            self._pairs,
            self._by_row,
            self._fallback,
            sites=np.searchsorted(self.columns, sites),
            is_open=np.zeros(k + 1, bool),
            nearest=np.full((n, 2), k),
            paid=np.repeat(self._fallback[:, None], 2, axis=1),
            loss=np.zeros(k + 1),
            regained=np.zeros(k + 1),
            touched=np.zeros(k + 2, np.int64),
            queue=random.permutation(k),
            is_queued=np.ones(k, bool),
            log=np.zeros((LONGEST_UNDO, 2), np.int64),
            counts=np.array([k, 0, 0, 0, -1]),
        )
        _open_all(state)
        # Gains are differences of sums of second costs too, so their rounding does not vanish with the total.
        noise = NOISE * float(state.paid[:, 0].sum()) + ROUNDING * float(state.paid[:, 1].sum())
        longest = MOST_PASSES * (len(self._pairs.row) + 20 * k)
        while state.counts[QUEUED] and state.counts[WORK] < longest and not clock.expired:
            _descend(state, noise, min(longest, state.counts[WORK] + WORK_BETWEEN_CLOCK_CHECKS))
        end = state.counts[WORK] + kick_work
        while state.counts[WORK] < end and k > len(sites) and not clock.expired:
            until = min(end, state.counts[WORK] + WORK_BETWEEN_CLOCK_CHECKS)
            _kick(state, noise, until, random.integers(0, 2**40, (min(4 * k, 2000), 3)))
        return self.columns[state.sites], float(state.paid[:, 0].sum())


@kernel
def _open_all(state: _Interchange) -> None:
    for site in state.sites:
        _open(state, site)


@kernel
def _open(state: _Interchange, site: int) -> float:
    pairs, nearest, paid, loss = state.by_column, state.nearest, state.paid, state.loss
    state.is_open[site] = True
    loss[site] = change = 0.0
    for e in range(pairs.start[site], pairs.start[site + 1]):
        row, cost = pairs.row[e], pairs.cost[e]
        if cost < paid[row, 0]:
            change += cost - paid[row, 0]
            loss[nearest[row, 0]] -= paid[row, 1] - paid[row, 0]
            loss[site] += paid[row, 0] - cost
            nearest[row, 1], paid[row, 1] = nearest[row, 0], paid[row, 0]
            nearest[row, 0], paid[row, 0] = site, cost
        elif cost < paid[row, 1]:
            loss[nearest[row, 0]] -= paid[row, 1] - cost
            nearest[row, 1], paid[row, 1] = site, cost
    return change


@kernel
def _swap(state: _Interchange, entering: int, leaving: int, requeue: bool) -> float:
    """Make the swap and return what it adds to the total."""
    pairs, by_row, nearest, paid = state.by_column, state.by_row, state.nearest, state.paid
    is_open, counts, queue, is_queued = state.is_open, state.counts, state.queue, state.is_queued
    change = _open(state, entering)
    is_open[leaving] = False
    for place in range(len(state.sites)):
        if state.sites[place] == leaving:
            state.sites[place] = entering
    counts[IDLEST] = -1
    for e in range(pairs.start[leaving], pairs.start[leaving + 1]):
        row = pairs.row[e]
        if nearest[row, 0] == leaving:
            change += paid[row, 1] - paid[row, 0]
            nearest[row, 0], paid[row, 0] = nearest[row, 1], paid[row, 1]
        elif nearest[row, 1] == leaving:
            state.loss[nearest[row, 0]] -= paid[row, 1] - paid[row, 0]
        else:
            continue
        second, second_cost = np.int64(len(queue)), state.fallback[row]
        for f in range(by_row.start[row], by_row.start[row + 1]):
            column = np.int64(by_row.row[f])
            if is_open[column] and by_row.cost[f] < second_cost and column != nearest[row, 0]:
                second, second_cost = column, by_row.cost[f]
        nearest[row, 1], paid[row, 1] = second, second_cost
        state.loss[nearest[row, 0]] += second_cost - paid[row, 0]
        counts[WORK] += by_row.start[row + 1] - by_row.start[row]
    if requeue:
        for site in (entering, leaving):
            stride = 1 + (pairs.start[site + 1] - pairs.start[site]) // ROWS_TO_SAMPLE
            for e in range(pairs.start[site], pairs.start[site + 1], stride):
                row = pairs.row[e]
                if pairs.cost[e] <= paid[row, 1]:
                    for f in range(by_row.start[row], by_row.start[row + 1]):
                        column = by_row.row[f]
                        if not is_queued[column] and by_row.cost[f] <= paid[row, 1]:
                            is_queued[column] = True
                            queue[(counts[HEAD] + counts[QUEUED]) % len(queue)] = column
                            counts[QUEUED] += 1
        if counts[LOGGED] < len(state.log):
            state.log[counts[LOGGED], 0], state.log[counts[LOGGED], 1] = entering, leaving
        counts[LOGGED] += 1
    return change


@kernel
def _best_exit(state: _Interchange, entering: int, kept: int) -> tuple[int, float]:
    """The site, other than `kept`, that this candidate best replaces, and what that adds to the total."""
    pairs, nearest, paid, loss = state.by_column, state.nearest, state.paid, state.loss
    regained, touched, counts = state.regained, state.touched, state.counts
    gain, n_touched = 0.0, 1
    for e in range(pairs.start[entering], pairs.start[entering + 1]):
        row, cost = pairs.row[e], pairs.cost[e]
        first, site = paid[row, 0], nearest[row, 0]
        gain += max(first - cost, 0.0)
        relief = paid[row, 1] - max(cost, first)
        if relief > 0:
            if regained[site] == 0:
                touched[n_touched] = site
                n_touched += 1
            regained[site] += relief
    counts[WORK] += 20 + pairs.start[entering + 1] - pairs.start[entering]
    if counts[IDLEST] < 0:
        idlest = state.sites[0]
        for site in state.sites:
            if loss[site] < loss[idlest]:
                idlest = site
        counts[IDLEST] = idlest
        counts[WORK] += len(state.sites)
    touched[0] = counts[IDLEST]
    leaving, added = -1, np.inf
    for place in range(n_touched):
        site = touched[place]
        if site != kept and state.is_open[site] and loss[site] - regained[site] < added:
            leaving, added = site, loss[site] - regained[site]
    for place in range(n_touched):
        regained[touched[place]] = 0
    return leaving, added - gain


@kernel
def _descend(state: _Interchange, noise: float, until: int) -> float:
    counts, change = state.counts, 0.0
    # The site that a kick brought in stays for the first swap, or that swap would only undo the kick.
    kept = state.log[0, 0] if counts[LOGGED] == 1 else -1
    while counts[QUEUED] and counts[WORK] < until:
        entering = state.queue[counts[HEAD]]
        counts[HEAD] = (counts[HEAD] + 1) % len(state.queue)
        counts[QUEUED] -= 1
        state.is_queued[entering] = False
        if not state.is_open[entering]:
            leaving, added = _best_exit(state, entering, kept)
            if added < -noise:
                change += _swap(state, entering, leaving, added < 0)
                kept = -1
    return change


@kernel
def _kick(state: _Interchange, noise: float, until: int, draws: Indices) -> None:
    """Force a candidate in, descend, and undo it all if the plan got worse."""
    counts, sites = state.counts, state.sites
    for turn in range(len(draws)):
        entering = draws[turn, 0] % len(state.queue)
        if counts[WORK] >= until:
            return
        if state.is_open[entering]:
            continue
        leaving, _ = _best_exit(state, entering, -counts[LOGGED] - 1)
        if leaving < 0:  # costs overflowed
            return
        if draws[turn, 1] % 4 == 0:
            # Sometimes take a site from anywhere, the idler of a few, to move sites between regions.
            leaving = sites[draws[turn, 2] % len(sites)]
            for extra in range(1, 4):
                other = sites[(draws[turn, 2] >> 7 * extra) % len(sites)]
                if state.loss[other] < state.loss[leaving]:
                    leaving = other
        counts[LOGGED] = 0
        change = _swap(state, entering, leaving, entering >= 0)
        change += _descend(state, noise, until + WORK_BETWEEN_CLOCK_CHECKS)
        if change > noise and counts[LOGGED] <= len(state.log):
            for back in range(counts[LOGGED] - 1, -1, -1):
                _swap(state, state.log[back, 1], state.log[back, 0], entering < 0)
