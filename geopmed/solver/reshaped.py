"""Costs as a question sees them: cut off at a limit, and perhaps turned into the share of a row that is lost."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, wraps

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.base.kernels import kernel
from geopmed.solver import screen
from geopmed.solver.clock import Clock
from geopmed.solver.costs import Costs
from geopmed.solver.pairs import Block, Pairs, Tally
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Problem, relative_gap
from geopmed.solver.screen import look_up

PAIRS_AT_ONCE = 8_000_000  # about 100 MB
EXACT_AT_ONCE = 2_000  # columns, between readings of the clock
MOST_GROWTH = 4  # of a batch over the last: the next columns may lie in a denser part
Solver = Callable[[Problem, Clock], Answer]
FEW_COME = 0.01  # of the row that is nearest to any site


def in_batches(
    fetch: Callable[[Indices], Pairs], columns: Indices, most: float = PAIRS_AT_ONCE
) -> Iterator[tuple[Indices, Pairs]]:
    """The columns' pairs, about `most` at a time."""
    first, count = 0, 64
    while first < len(columns):
        pairs = fetch(some := columns[first : first + count])
        yield some, pairs
        first, count = first + count, max(int(count * min(most / (len(pairs.row) + count), MOST_GROWTH)), 16)


class Reshaped:
    """The `Costs` that are `shape_of` the real ones up to `limit`, and `beyond` above it. The shape must not fall."""

    def __init__(
        self, costs: Costs, limit: float, beyond: float, shape_of: Callable[[Floats], Floats] | None = None
    ) -> None:
        self.shape, self._costs, self._limit = costs.shape, costs, np.float64(limit)
        self._beyond, self._shape_of = beyond, shape_of
        self.is_tabulated = shape_of not in (None, np.zeros_like)  # then a tally sees costs that are a little low
        self.is_integer = shape_of is np.zeros_like or (shape_of is None and costs.is_integer)

    def _of(self, costs: Floats) -> Floats:
        within = (costs <= self._limit) & np.isfinite(costs)
        shaped = costs if self._shape_of is None else self._shape_of(np.where(within, costs, 0.0))
        return np.where(within, shaped, self._beyond)

    @cached_property
    def _lookup(self) -> Floats | None:
        return screen.tabulated(self._of) if self.is_tabulated else None

    def table(self, rows: Indices, columns: Indices) -> Floats:
        return self._of(self._costs.table(rows, columns))

    def of_rows(self, rows: Indices) -> "Reshaped":
        return Reshaped(self._costs.of_rows(rows), float(self._limit), self._beyond, self._shape_of)

    def savings(self, radius: Floats, weights: Floats, columns: Indices, exact_from: float = 0) -> Floats:
        if len(columns) < screen.MANY_COLUMNS:
            return self.exact_savings(radius, weights, columns)
        return screened_savings(self, radius, weights, columns, exact_from)

    def exact_savings(self, radius: Floats, weights: Floats, columns: Indices) -> Floats:
        saved: list[Floats] = [np.empty(0)]
        for _, pairs in in_batches(lambda some: self.pairs(radius, weights, some), columns):
            saved.append(totals(pairs.column_of_each(), (radius * weights)[pairs.row] - pairs.cost, pairs.n_columns))
        return np.concatenate(saved)

    def _within(self, radius: Floats) -> Floats:
        """For each row, a real cost below which all lie that are shaped to less than its radius."""
        # No radius is above `beyond`, so the pairs that cost that are never wanted.
        limit = np.nextafter(self._limit, np.inf)
        return np.minimum(radius, limit) if self._shape_of is None else np.where(radius > 0, limit, 0)

    def tallied(self, radius: Floats, columns: Indices, amounts: Floats, tally: Tally, together: int) -> Floats:
        lookup = self._lookup

        def shaped(block: Block, own: Floats) -> Floats:
            if lookup is None:
                table = _cut_off(block, self._limit, self._shape_of is None, self._beyond)
            else:
                table = _looked_up(screen.keyed(block), lookup)
            return tally(Block(table, block.rows, np.arange(len(table))), own)

        return self._costs.tallied(self._within(radius), columns, amounts, shaped, together)

    def pairs(self, radius: Floats, weights: Floats, columns: Indices) -> Pairs:
        if self._shape_of is None:
            return self._costs.pairs(self._within(radius), weights, columns)
        pairs = self._costs.pairs(self._within(radius), np.ones(len(radius)), columns)
        if self._shape_of is np.zeros_like:
            pairs.cost[:] = 0
            return pairs
        pairs.cost[:] = self._shape_of(pairs.cost) * weights[pairs.row]
        return pairs.cut(np.arange(len(columns)), radius * weights)

    def nearest(self, rows: Indices, columns: Indices, k: int) -> tuple[Indices, Floats]:
        which, cost = self._costs.nearest(rows, columns, k)
        cost = self._of(cost)
        return np.where(np.isinf(cost), -1, which), cost

    def nearest_rows(self) -> Indices:
        return self._costs.nearest_rows()

    def least(self) -> Floats:
        return self._of(self._costs.least())

    def dearest(self) -> float:
        return self._beyond if np.isfinite(self._beyond) else min(self._costs.dearest(), float(self._limit))

    def is_symmetric(self) -> bool:
        return False


def screened_savings(
    costs: Costs,
    radius: Floats,
    weights: Floats,
    columns: Indices,
    exact_from: float | Floats,
    clock: Clock | None = None,
) -> Floats:
    """`Costs.savings` for many columns. Any figure may be too high once the clock has run out."""
    saved = screen.screened(costs, radius, columns, screen.gains(radius, weights), exact_from, clock=clock)
    if isinstance(costs, Reshaped) and costs.is_tabulated:
        doubtful = np.flatnonzero(saved >= exact_from)
        doubtful = doubtful[np.argsort((exact_from - saved)[doubtful], kind="stable")]
        for first in range(0, len(doubtful), EXACT_AT_ONCE):
            if clock is None or not clock.expired:
                some = doubtful[first : first + EXACT_AT_ONCE]
                saved[some] = costs.exact_savings(radius, weights, columns[some])
    return saved


def lost_shares(costs: Costs, within: float, decay: Callable[[Floats], Floats] | None) -> Reshaped:
    """1 beyond the limit. Within it 0 or, with a decay, the share that does not come."""
    return Reshaped(costs, within, 1.0, np.zeros_like if decay is None else lambda cost: 1 - decay(cost))


@kernel
def _cut_off(block: Block, limit: float, keeps_costs: bool, beyond: float) -> Floats:
    table, _, lines = block
    shaped = np.empty((len(lines), table.shape[1]), table.dtype)
    for k in range(len(lines)):
        line = lines[k]
        for lane in range(table.shape[1]):
            cost = table[line, lane]
            shaped[k, lane] = cost * keeps_costs if (cost <= limit) & (cost < np.inf) else beyond
    return shaped


@kernel
def _looked_up(keys: Block, values: Floats) -> Floats:
    shaped = np.empty((len(keys.lines), keys.table.shape[1]))
    for k in range(len(shaped)):
        line = keys.lines[k]
        for lane in range(shaped.shape[1]):
            shaped[k, lane] = look_up(values, keys.table[line, lane])
    return shaped


# --- Visits are counted as 1 less those that are lost, which rounds them away if hardly anybody comes.
def with_decay_rescaled(solver: Solver) -> Solver:
    """Solves in units of the greatest share that can come."""

    @wraps(solver)
    def rescaled(problem: Problem, clock: Clock) -> Answer:
        if (decay := problem.decay) is None:
            return solver(problem, clock)

        def in_units_of(unit: float) -> Answer:
            if unit == 1:
                return solver(problem, clock)
            today = problem.today and problem.today / unit
            found = solver(replace(problem, decay=lambda cost: np.minimum(decay(cost) / unit, 1), today=today), clock)
            stages = [stage | {"objective": stage["objective"] * unit} for stage in found.stages]
            return replace(found, objective=found.objective * unit, bound=found.bound * unit, stages=stages)

        columns = np.append(problem.candidates, problem.existing).astype(np.int64)
        least = problem.costs.nearest(problem.rows, columns, 1)[1].min(keepdims=True)
        nearest_share = decay(least.astype(float)).item() if np.isfinite(least).all() else 1
        unit = nearest_share if 0 < nearest_share < FEW_COME else 1
        found = in_units_of(unit)
        if clock.expired or relative_gap(found.objective, found.bound) <= problem.gap + OPTIMAL_GAP:
            return found
        # The rules may bar the nearest sites. In no plan can a row give more than the bound.
        finer_unit = found.bound / problem.weights[problem.weights > 0].min()
        if not finer_unit < FEW_COME * unit:
            return found
        again = in_units_of(finer_unit)
        best = found if clock.expired and found.objective > again.objective else again
        return replace(best, bound=max(min(found.bound, again.bound), best.objective))

    return rescaled
