"""Ruin and recreate: take a few sites out, and greedily put the best allowed ones in. The change is kept if

    new total - old total <= -heat log(a random fraction)

Schrimpf, Schneider, Stamm-Wilbrandt and Dueck (2000), "Record breaking optimization results using the ruin and recreate
principle".
"""

from copy import copy
from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.rules import CLOSABLE, NEW, SideConstraints
from geopmed.solver.draws import next_draw
from geopmed.solver.pairs import Pairs
from geopmed.solver.quotas import Quotas

# How a row's pairs make its level: the cheapest; a count, of which 1 is enough; a pull, against 1 of the others'.
NEAREST, COUNTING, PULLING = range(3)
STAGES, COOLING = 6, 0.4  # the clock is read between stages
MOVES_A_COLUMN = 12  # more only repeat themselves
LONGEST_MOVE = 64
TOTAL, SPENT, WORK, DRAW, BEST, OWED = range(6)  # places in `_RebuildState.figures`. Districts are owed sites


class _RebuildData(NamedTuple):
    mode: int
    by_column: Pairs
    by_row: Pairs
    stake: Floats  # what each row loses with no site
    kind: Indices
    opening_cost: Floats
    cost: Floats
    conflicts: Mask
    least: Indices  # for new and for closable sites
    most: Indices
    budget: float
    quotas: Quotas  # with the district of each column of the core


class _RebuildState(NamedTuple):
    is_open: Mask
    level: Floats
    gain: Floats  # what opening each column would save
    n_blocking: Indices
    n_open: Indices
    n_in_district: Indices
    figures: Floats
    best: Mask


class Rebuilder:
    def __init__(
        self, mode: int, columns: Indices, pairs: Pairs, stake: Floats, rules: SideConstraints, conflicts: Mask
    ) -> None:
        self._columns = columns
        by_row = pairs.cut(np.arange(0), stake) if mode == PULLING else pairs.transposed(len(stake))
        counts = np.array([rules.least, rules.kept]), np.array([rules.most, rules.kept])
        of_columns = rules.kind[columns], rules.opening_cost[columns], rules.cost[columns], conflicts
        self._space = _RebuildData(
            mode, pairs, by_row, stake, *of_columns, *counts, float(rules.budget), rules.quotas_of(columns)
        )

    def with_stake(self, stake: Floats) -> "Rebuilder":
        other = copy(self)
        other._space = self._space._replace(stake=stake)
        return other

    def improve(self, start: Indices, random: np.random.Generator, heat: float, work: int, clock: Clock) -> Indices:
        """`start` holds places in the columns, and may be too few. `heat` is a share of what one site is worth."""
        space, k = self._space, len(self._columns)
        level = space.stake.copy() if space.mode == NEAREST else np.zeros(len(space.stake))
        figures = np.array(
            [space.stake.sum(), 0, 0, random.integers(1, 2**40), np.inf, space.quotas.least.sum()], float
        )
        state = _RebuildState(
            np.zeros(k, bool),
            level,
            np.zeros(k),
            np.zeros(k, np.int64),
            np.zeros(2, np.int64),
            np.zeros(len(space.quotas.least), np.int64),
            figures,
            np.zeros(k, bool),
        )
        _begin(space, state, start)
        worth = min(figures[TOTAL], space.stake.sum() - figures[TOTAL] + space.opening_cost @ state.is_open) / max(
            state.n_open.sum(), 1
        )
        for stage in range(STAGES if k else 0):
            if clock.expired:
                break
            warmth = heat * max(worth, 0) * COOLING**stage * (stage < STAGES - 1)
            _rebuild(space, state, warmth, MOVES_A_COLUMN * k // STAGES + 4, figures[WORK] + work / STAGES)
        return self._columns[state.best]


@kernel
def _draw(state: _RebuildState, count: int) -> Any:
    draw = next_draw(np.int64(state.figures[DRAW]))
    state.figures[DRAW] = draw
    return (draw >> 17) % count


@kernel
def _row_objective(mode: int, level: float, stake: float) -> float:
    if mode == NEAREST:
        return level
    return stake * (level < 1 - 1e-9) if mode == COUNTING else stake / (1 + level)


@kernel
def _gain(mode: int, level: float, value: float, stake: float) -> float:
    if mode == NEAREST:
        return max(level - value, 0.0)
    # A site that only starts a row's count gets a little credit, or none would ever open first.
    return stake * (min(level + value, 1.0) ** 3 - min(level, 1.0) ** 3)


@kernel
def _price_columns(space: _RebuildData, state: _RebuildState) -> None:
    pairs, level, stake = space.by_column, state.level, space.stake
    now = stake / (1 + level)
    for column in range(len(state.gain)):
        rows = pairs.row[pairs.start[column] : pairs.start[column + 1]]
        values, total = pairs.cost[pairs.start[column] : pairs.start[column + 1]], 0.0
        if space.mode == PULLING:
            for e in range(len(rows)):
                total += now[rows[e]] * values[e] / (1 + level[rows[e]] + values[e])
        else:
            for e in range(len(rows)):
                total += _gain(space.mode, level[rows[e]], values[e], stake[rows[e]])
        state.gain[column] = total
    state.figures[WORK] += len(pairs.row)


@kernel
def _toggle(space: _RebuildData, state: _RebuildState, column: int) -> None:
    mode, pairs, by_row, is_open = space.mode, space.by_column, space.by_row, state.is_open
    sign = -1 if is_open[column] else 1
    is_open[column] = sign > 0
    state.n_open[space.kind[column]] += sign
    district = space.quotas.district[column]
    state.figures[OWED] -= sign * (state.n_in_district[district] - (sign < 0) < space.quotas.least[district])
    state.n_in_district[district] += sign
    state.figures[SPENT] += sign * space.cost[column]
    for other in range(len(space.conflicts)):
        state.n_blocking[other] += sign * space.conflicts[column, other]
    change, work = sign * space.opening_cost[column], len(is_open) + pairs.start[column + 1] - pairs.start[column]
    for e in range(pairs.start[column], pairs.start[column + 1]):
        row, value = pairs.row[e], pairs.cost[e]
        old, stake = state.level[row], space.stake[row]
        if mode != NEAREST:
            new = max(old + sign * value, 0.0)
        elif sign > 0 or value > old:
            new = min(old, value)
        else:
            new = stake
            for f in range(by_row.start[row], by_row.start[row + 1]):
                if is_open[by_row.row[f]] and by_row.cost[f] < new:
                    new = by_row.cost[f]
        state.level[row] = new
        change += _row_objective(mode, new, stake) - _row_objective(mode, old, stake)
        if new != old and (mode == NEAREST or (mode == COUNTING and min(new, old) < 1)):
            for f in range(by_row.start[row], by_row.start[row + 1]):
                state.gain[by_row.row[f]] += _gain(mode, new, by_row.cost[f], stake) - _gain(
                    mode, old, by_row.cost[f], stake
                )
            work += by_row.start[row + 1] - by_row.start[row]
    state.figures[TOTAL] += change
    state.figures[WORK] += work


@kernel
def _may_open(space: _RebuildData, state: _RebuildState, column: int) -> bool:
    kind = space.kind[column]
    is_free = not state.is_open[column] and not state.n_blocking[column] and state.n_open[kind] < space.most[kind]
    district = space.quotas.district[column]
    is_free = is_free and state.n_in_district[district] < space.quotas.most[district]
    return is_free and state.figures[SPENT] + space.cost[column] <= space.budget


@kernel
def _lacking(space: _RebuildData, state: _RebuildState) -> int:
    counted = max(space.least[NEW] - state.n_open[NEW], 0) + max(space.least[CLOSABLE] - state.n_open[CLOSABLE], 0)
    return counted + int(state.figures[OWED])


@kernel
def _best_addition(space: _RebuildData, state: _RebuildState, barred: Any) -> int:
    """The column to open next: by its gain or, under a budget and by chance, by gain for cost. -1 if none pays."""
    if state.n_open[NEW] >= space.most[NEW] and state.n_open[CLOSABLE] >= space.most[CLOSABLE]:
        return -1
    if space.mode == PULLING:
        _price_columns(space, state)
    by_cost = space.budget < np.inf and _draw(state, 2) == 0
    # Existing sites first: they bar new ones, and their number is set.
    wanted = CLOSABLE if state.n_open[CLOSABLE] < space.least[CLOSABLE] else NEW
    # Then the districts that are owed a site, unless there will be enough to come back to them.
    to_come = space.most[NEW] - state.n_open[NEW] + space.most[CLOSABLE] - state.n_open[CLOSABLE]
    is_owed = state.figures[OWED] >= (1 if wanted == NEW else to_come)
    is_needed = is_owed or state.n_open[wanted] < space.least[wanted]
    pick, best = -1, -np.inf if is_needed else 1e-12 * abs(state.figures[TOTAL])
    k, first = len(state.gain), _draw(state, len(state.gain))
    for turn in range(k):
        column = first + turn - k * (first + turn >= k)
        score = state.gain[column] - space.opening_cost[column]
        if by_cost and wanted == NEW and score > 0:
            score *= space.budget / max(space.cost[column], 1e-9 * space.budget + 1e-300) + 1e-9
        if score > best and space.kind[column] == wanted and column != barred and _may_open(space, state, column):
            district = space.quotas.district[column]
            if not is_owed or state.n_in_district[district] < space.quotas.least[district]:
                pick, best = column, score
    return pick


@kernel
def _keep_if_best(space: _RebuildData, state: _RebuildState) -> None:
    if state.figures[BEST] == np.inf or (state.figures[TOTAL] < state.figures[BEST] and not _lacking(space, state)):
        for column in range(len(state.best)):
            state.best[column] = state.is_open[column]
        state.figures[BEST] = np.inf if _lacking(space, state) else state.figures[TOTAL]


@kernel
def _begin(space: _RebuildData, state: _RebuildState, start: Indices) -> None:
    _price_columns(space, state)
    for column in start:
        _toggle(space, state, column)
    for _ in range(len(state.gain)):
        pick = _best_addition(space, state, np.int64(-1))
        if pick < 0:
            break
        _toggle(space, state, pick)
    _keep_if_best(space, state)


@kernel
def _open_site_near(space: _RebuildData, state: _RebuildState, column: int) -> Any:
    """An open site that shares a row with the column or, failing that or by chance, any. -1 if none is open."""
    pairs, by_row, k = space.by_column, space.by_row, len(state.gain)
    count = pairs.start[column + 1] - pairs.start[column]
    if space.mode != PULLING and count and _draw(state, 5):
        row = pairs.row[pairs.start[column] + _draw(state, count)]
        first, count = by_row.start[row], by_row.start[row + 1] - by_row.start[row]
        shift = _draw(state, count)
        for turn in range(count):
            other: Any = np.int64(by_row.row[first + (shift + turn) % count])
            if state.is_open[other]:
                return other
    skipped = _draw(state, max(state.n_open[NEW] + state.n_open[CLOSABLE], 1))
    for other in range(k):
        skipped -= state.is_open[other]
        if skipped < 0:
            return other
    return -1


@kernel
def _rebuild(space: _RebuildData, state: _RebuildState, heat: float, moves: int, until: float) -> None:
    k, figures, log = len(state.gain), state.figures, np.empty(LONGEST_MOVE, np.int64)
    for _ in range(moves):
        if figures[WORK] > until:
            return
        before, lacked, logged = figures[TOTAL], _lacking(space, state), 0
        centre, is_forced, barred = _draw(state, k), _draw(state, 3) == 0, np.int64(-1)
        is_forced = is_forced and not state.is_open[centre]
        for other in range(len(space.conflicts) * is_forced):
            if space.conflicts[centre, other] and state.is_open[other] and logged < LONGEST_MOVE // 2:
                _toggle(space, state, other)
                log[logged], logged = other, logged + 1
        removals = 1 + _draw(state, 2) + _draw(state, 2) * _draw(state, 2)
        for turn in range(6):
            if turn >= removals - is_forced and (not is_forced or _may_open(space, state, centre)):
                break
            site = _open_site_near(space, state, centre)
            if site >= 0:
                _toggle(space, state, site)
                log[logged], logged, barred = site, logged + 1, site if barred < 0 else barred
        pick = centre if is_forced and _may_open(space, state, centre) else _best_addition(space, state, barred)
        while pick >= 0 and logged < LONGEST_MOVE:
            _toggle(space, state, pick)
            log[logged], logged = pick, logged + 1
            pick = _best_addition(space, state, np.int64(-1))
        allowed = -heat * np.log((_draw(state, 1 << 20) + 1) / (1 << 20)) + 1e-13 * abs(before)
        lacks = _lacking(space, state)
        if lacks > lacked or (0 == lacks == lacked and figures[TOTAL] - before > allowed):
            for back in range(logged - 1, -1, -1):
                _toggle(space, state, log[back])
        else:
            _keep_if_best(space, state)
