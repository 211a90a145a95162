"""Costs as a question sees them: cut off at a limit, and perhaps turned into the share of a row that is lost."""

from collections.abc import Callable, Iterator

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.base.pairs import Pairs
from geopmed.solver.costs import Costs

PAIRS_AT_ONCE = 8_000_000  # about 100 MB


def in_batches(
    fetch: Callable[[Indices], Pairs], columns: Indices, most: float = PAIRS_AT_ONCE
) -> Iterator[tuple[Indices, Pairs]]:
    """The columns' pairs, about `most` at a time."""
    first, count = 0, 64
    while first < len(columns):
        pairs = fetch(some := columns[first : first + count])
        yield some, pairs
        first, count = first + count, max(int(count * most / (len(pairs.row) + count)), 16)


class Reshaped:
    """The `Costs` that are `shape_of` the real ones up to `limit`, and `beyond` above it. The shape must not fall."""

    def __init__(
        self, costs: Costs, limit: float, beyond: float, shape_of: Callable[[Floats], Floats] | None = None
    ) -> None:
        self.shape, self._costs, self._limit = costs.shape, costs, np.float64(limit)
        self._beyond, self._shape_of = beyond, shape_of
        self.is_integer = shape_of is np.zeros_like or (shape_of is None and costs.is_integer)

    def _of(self, costs: Floats) -> Floats:
        within = (costs <= self._limit) & np.isfinite(costs)
        shaped = costs if self._shape_of is None else self._shape_of(np.where(within, costs, 0.0))
        return np.where(within, shaped, self._beyond)

    def table(self, rows: Indices, columns: Indices) -> Floats:
        return self._of(self._costs.table(rows, columns))

    def of_rows(self, rows: Indices) -> "Reshaped":
        return Reshaped(self._costs.of_rows(rows), float(self._limit), self._beyond, self._shape_of)

    def savings(self, radius: Floats, weights: Floats, columns: Indices, exact_from: float = 0) -> Floats:
        saved: list[Floats] = [np.empty(0)]
        for _, pairs in in_batches(lambda some: self.pairs(radius, weights, some), columns):
            saved.append(totals(pairs.column_of_each(), (radius * weights)[pairs.row] - pairs.cost, pairs.n_columns))
        return np.concatenate(saved)

    def pairs(self, radius: Floats, weights: Floats, columns: Indices) -> Pairs:
        # No radius is above `beyond`, so the pairs that cost that are never wanted.
        limit = np.nextafter(self._limit, np.inf)
        if self._shape_of is None:
            return self._costs.pairs(np.minimum(radius, limit), weights, columns)
        pairs = self._costs.pairs(np.where(radius > 0, limit, 0), np.ones(len(radius)), columns)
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

    def is_symmetric(self) -> bool:
        return False


def lost_shares(costs: Costs, within: float, decay: Callable[[Floats], Floats] | None) -> Reshaped:
    """1 beyond the limit. Within it 0 or, with a decay, the share that does not come."""
    return Reshaped(costs, within, 1.0, np.zeros_like if decay is None else lambda cost: 1 - decay(cost))
