"""Local search for a cover among a core of columns, which keeps the side constraints.

A row that lacks a site grows heavier until some column takes it in. Sites then leave, the idlest first, until the rules
hold again. The column is that with the greatest

    weight that it newly covers - weight that the leaving sites alone covered

Gao, Yao, Weise and Li (2015), "An efficient local search heuristic with row weighting for the unicost set covering
problem".
"""

from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.covering.bound import CoverNeeds, decisive_rows
from geopmed.solver.constrained.rules import CLOSABLE, NEW, SideConstraints
from geopmed.solver.draws import next_draw
from geopmed.solver.pairs import Pairs

WORK_BETWEEN_CLOCK_CHECKS = 40_000_000
N_BARE, N_SITES, STEP, WORK, DRAW, NEWEST, DROPPED = range(7)  # places in `_Walking.counts`


class _Incidence(NamedTuple):
    column_start: Indices
    rows: Indices
    row_start: Indices
    columns: Indices
    need: Indices
    kind: Indices
    cost: Floats  # against the allowance of its kind
    conflicts: Mask


class _Walking(NamedTuple):
    is_open: Mask
    sites: Indices
    gain: Indices  # the weight of a column's bare rows
    loss: Indices  # and of the rows that a site cannot be spared from
    moved: Indices  # the step at which it last did
    n_blocking: Indices
    weight: Indices
    n_holders: Indices
    holders: Indices  # a row's sites, from where its columns start
    bare: Indices
    place_in_bare: Indices
    spare: Floats  # what each kind may still spend
    counts: Indices


class CoverCore:
    """Some columns, and those of all the rows that decide whether they make a cover."""

    def __init__(
        self, needs: CoverNeeds, columns: Indices, rules: SideConstraints, cost: Floats, random: np.random.Generator
    ) -> None:
        """It adds columns until they meet every need together."""
        while len(lacking := needs.lacking(columns)):
            columns = np.union1d(columns, needs.own_columns(random.permutation(lacking)[: len(columns) // 8 + 8]))
        rows = np.arange(len(needs.need))
        by_column = needs.pairs(rows, columns)
        by_row = by_column.transposed(len(rows))
        need = np.minimum(needs.need, np.diff(by_row.start))  # less only where rounding puts a row beyond the limit
        is_kept = decisive_rows(by_column, by_row, need)
        del by_row
        by_column = by_column.cut(np.arange(len(columns)), np.where(is_kept, np.inf, -1))
        by_column = Pairs(by_column.start, (np.cumsum(is_kept) - 1).astype(np.uint32)[by_column.row], by_column.cost)
        by_row, kind = by_column.transposed(int(is_kept.sum())), rules.kind[columns]
        self.columns, self.conflicts = columns, rules.conflicts(columns)
        self._incidence = _Incidence(
            *by_column[:2], *by_row[:2], need[is_kept], kind, np.where(kind == NEW, cost[columns], 1), self.conflicts
        )
        self._kept = rules.kept

    def walk(self, start: Indices, random: np.random.Generator) -> "Walk":
        """`start` holds columns of the core that keep the spacing."""
        return Walk(self.columns, self._incidence, np.searchsorted(self.columns, start), self._kept, random)


class Walk:
    def __init__(
        self, columns: Indices, incidence: _Incidence, start: Indices, kept: int, random: np.random.Generator
    ) -> None:
        n, k = len(incidence.need), len(columns)
        sites, loss, moved, n_blocking = np.zeros((4, k), np.int64)
        counts = np.array([n, 0, 0, 0, random.integers(1, 2**40), -1, -1])
        spare, self._allowance = np.zeros(2), 0.0
        spare[CLOSABLE] = kept
        of_columns = np.zeros(k, bool), sites, np.diff(incidence.column_start), loss, moved, n_blocking
        of_rows = np.ones(n, np.int64), np.zeros(n, np.int64), np.empty_like(incidence.columns)
        self._columns, self._incidence = columns, incidence
        self._state = _Walking(*of_columns, *of_rows, np.arange(n), np.arange(n), spare, counts)
        _open_all(incidence, self._state, start)

    @property
    def work(self) -> int:
        return int(self._state.counts[WORK])

    @property
    def sites(self) -> Indices:
        return self._columns[self._state.is_open]

    def finds_cover(self, allowance: float, until: int, clock: Clock) -> bool:
        """Walk on, with new sites that may cost so much, until they cover all or its `work` has come to `until`."""
        self._state.spare[NEW] += allowance - self._allowance
        self._allowance = allowance
        while not _walk(self._incidence, self._state, min(until, self.work + WORK_BETWEEN_CLOCK_CHECKS)):
            if self.work >= until or clock.expired:
                return False
        return True


@kernel
def _toggle(incidence: _Incidence, state: _Walking, column: Any) -> None:
    counts, holders, sign = state.counts, state.holders, -1 if state.is_open[column] else 1
    state.is_open[column], state.moved[column] = sign > 0, counts[STEP]
    state.spare[incidence.kind[column]] -= sign * incidence.cost[column]
    for other in range(len(incidence.conflicts)):
        state.n_blocking[other] += sign * incidence.conflicts[column, other]
    if sign > 0:
        state.sites[counts[N_SITES]], state.loss[column] = column, state.gain[column]
    else:
        for place in range(counts[N_SITES]):
            if state.sites[place] == column:
                state.sites[place] = state.sites[counts[N_SITES] - 1]
    counts[N_SITES] += sign
    for row in incidence.rows[incidence.column_start[column] : incidence.column_start[column + 1]]:
        first, others, weight = incidence.row_start[row], state.n_holders[row] - (sign < 0), state.weight[row]
        for place in range(first, first + others):
            if holders[place] == column:
                holders[place] = holders[first + others]
            state.loss[holders[place]] -= sign * weight * (others == incidence.need[row])
        holders[first + others] = column
        state.n_holders[row] += sign
        if others == incidence.need[row] - 1:
            for other in incidence.columns[first : incidence.row_start[row + 1]]:
                state.gain[other] -= sign * weight
            counts[WORK] += incidence.row_start[row + 1] - first
            if sign < 0:
                state.bare[counts[N_BARE]], state.place_in_bare[row] = row, counts[N_BARE]
            else:
                last = state.bare[counts[N_BARE] - 1]
                state.bare[state.place_in_bare[row]], state.place_in_bare[last] = last, state.place_in_bare[row]
            counts[N_BARE] -= sign
    counts[WORK] += counts[N_SITES] + len(incidence.conflicts) // 4


@kernel
def _open_all(incidence: _Incidence, state: _Walking, start: Indices) -> None:
    for column in start:
        _toggle(incidence, state, column)


@kernel
def _idlest(incidence: _Incidence, state: _Walking, kind: Any) -> int:
    """The site of that kind that loses least for its cost, and of equals the one longest in place. -1 for none."""
    pick, least = -1, np.inf
    for site in state.sites[: state.counts[N_SITES]]:
        if incidence.kind[site] == kind and incidence.cost[site]:
            loss = 1e300 if site == state.counts[NEWEST] else state.loss[site] / incidence.cost[site]
            if loss < least or (loss == least and state.moved[site] < state.moved[pick]):
                pick, least = site, loss
    return pick


@kernel
def _best_entry(incidence: _Incidence, state: _Walking, row: Any, relief: Indices, touched: Indices) -> tuple[int, int]:
    """The column that should take the row in, and the site that should leave for it. Either may be -1."""
    kinds, counts, partner, best = incidence.kind, state.counts, -1, -np.inf
    pick: Any = np.int64(-1)
    idlest = _idlest(incidence, state, np.int64(NEW)), _idlest(incidence, state, np.int64(CLOSABLE))
    for column in incidence.columns[incidence.row_start[row] : incidence.row_start[row + 1]]:
        if state.is_open[column] or state.gain[column] < best:
            continue
        # What the column takes over from its neighbours makes them cheaper to drop.
        count, kind, cost = 0, kinds[column], incidence.cost[column]
        for own in incidence.rows[incidence.column_start[column] : incidence.column_start[column + 1]]:
            if state.n_holders[own] == incidence.need[own]:
                for place in range(incidence.row_start[own], incidence.row_start[own] + incidence.need[own]):
                    site = state.holders[place]
                    touched[count], count = site, count + (relief[site] == 0)
                    relief[site] += state.weight[own]
        counts[WORK] += 2 * (incidence.column_start[column + 1] - incidence.column_start[column])
        loss, owed, leaving = 0.0, cost - state.spare[kind], -1
        for site in state.sites[: counts[N_SITES] * (state.n_blocking[column] > 0)]:
            if incidence.conflicts[column, site]:
                loss += state.loss[site] - relief[site] + 1e12 * (site == counts[NEWEST])
                owed -= incidence.cost[site] * (kinds[site] == kind)
        if owed > 0:
            touched[count], least = idlest[kind], 1e15
            for site in touched[: count + (idlest[kind] >= 0)]:
                if kinds[site] == kind and incidence.cost[site] and site != counts[NEWEST]:
                    own_loss = (state.loss[site] - relief[site]) * max(owed / incidence.cost[site], 1.0)
                    if own_loss < least:
                        leaving, least = site, own_loss
            loss += least
        for site in touched[:count]:
            relief[site] = 0
        value = state.gain[column] - loss - 1e13 * (column == counts[DROPPED])
        if value > best or (value == best and state.moved[column] < state.moved[pick]):
            pick, partner, best = np.int64(column), leaving, value
    return pick, partner


@kernel
def _walk(incidence: _Incidence, state: _Walking, until: int) -> bool:
    counts, k = state.counts, len(state.gain)
    relief, touched = np.zeros(k, np.int64), np.empty(k + 2, np.int64)
    while True:
        for kind in range(2):
            while state.spare[kind] < -1e-9:
                counts[DROPPED] = _idlest(incidence, state, kind)
                if counts[DROPPED] < 0:
                    counts[WORK] = until
                    return False
                _toggle(incidence, state, counts[DROPPED])
        if not counts[N_BARE] or counts[WORK] >= until:
            return not counts[N_BARE]
        counts[STEP], counts[DRAW] = counts[STEP] + 1, next_draw(counts[DRAW])
        row = state.bare[(counts[DRAW] >> 17) % counts[N_BARE]]
        first = incidence.row_start[row]
        state.weight[row] += 1
        for column in incidence.columns[first : incidence.row_start[row + 1]]:
            state.gain[column] += 1
        for site in state.holders[first : first + state.n_holders[row]]:
            state.loss[site] += 1
        pick, partner = _best_entry(incidence, state, row, relief, touched)
        counts[WORK] += 4 * counts[N_SITES] + 10
        for place in range(counts[N_SITES] - 1, -1, -1):
            site = state.sites[place]
            if site == partner or (state.n_blocking[pick] and incidence.conflicts[pick, site]):
                counts[DROPPED] = site
                _toggle(incidence, state, site)
        _toggle(incidence, state, pick)
        counts[NEWEST] = pick
