"""Pricing many columns without holding their pairs, and most of them only roughly.

A cluster of columns, with the cheapest cost and the greatest amount of any, saves at least as much as each of them. So
large clusters are priced first, then smaller ones, and a column alone only if it still seems to save enough to be
chosen. Every figure is an upper bound, so the pricing may stop at any moment and its bound is still true.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import inner_kernel, kernel
from geopmed.solver.clock import Clock
from geopmed.solver.costs import Costs
from geopmed.solver.pairs import Block, Tally

MANY_COLUMNS = 5_000  # fewer are priced exactly, from their pairs
CLUSTER_SIZES, LEAST_CLUSTERS = (512, 64, 8), 1_000
LANES_AT_ONCE, ENTRIES_AT_ONCE = 16_384, 500_000_000  # between readings of the clock
DROPPED_BITS = 13  # of a float32's 23, which leaves 1,024 steps between a cost and its double
SUMMING = 1 + 1e-12


def screened(
    costs: Costs,
    radius: Floats,
    columns: Indices,
    tally: Tally,
    exact_from: float | Floats,
    amounts: Floats | None = None,
    clock: Clock | None = None,
) -> Floats:
    """Each column's tally. It may be too high if it is below `exact_from`, or once the clock has run out."""
    amounts = np.zeros(len(columns)) if amounts is None else amounts
    exact_from = np.broadcast_to(exact_from, len(columns))
    figures, is_first = np.full(len(columns), np.inf), True
    sizes = [size for size in CLUSTER_SIZES if len(columns) >= LEAST_CLUSTERS * size and np.any(exact_from > 0)]
    lanes = min(LANES_AT_ONCE, ENTRIES_AT_ONCE // (int(np.isinf(radius).sum()) + 1) + 1)
    for size in (*sizes, 1):
        doubtful = np.flatnonzero(figures >= exact_from)
        at_once = lanes * size if clock is not None and not is_first else len(columns) + 1
        # The highest figures hold the bound down, so they go first.
        doubtful = doubtful[np.argsort((exact_from - figures)[doubtful], kind="stable")]
        for first in range(0, len(doubtful), at_once):
            if clock is not None and clock.expired and not is_first:
                return figures
            some = doubtful[first : first + at_once]
            figures[some] = np.minimum(figures[some], costs.tallied(radius, columns[some], amounts[some], tally, size))
        is_first = False
    return figures


def gains(radius: Floats, weights: Floats) -> Tally:
    """The sum of weight max(radius - cost, 0)."""
    return lambda block, amounts: _gains(block, radius, weights) * SUMMING


@kernel
def _gains(block: Block, radius: Floats, weights: Floats) -> Floats:
    table, rows, lines = block
    total = np.zeros(table.shape[1])
    for k in range(len(rows)):
        line, limit, weight = lines[k], radius[rows[k]], weights[rows[k]]
        for lane in range(len(total)):
            less = limit - table[line, lane]
            total[lane] += weight * (less if less > 0 else 0.0)
    return total


def tabulated(function: Callable[[Floats], Floats]) -> Floats:
    """A function of the cost as a table for `look_up`, which errs only toward a cheaper cost."""
    last = int(np.float32(np.inf).view(np.uint32)) >> DROPPED_BITS
    costs = (np.arange(last + 1, dtype=np.uint32) << DROPPED_BITS).view(np.float32).astype(float)
    return np.asarray(function(costs * (1 - 1e-7)), float)  # a float64 cost may be rounded up on its way to a key


def keyed(block: Block) -> Block:
    """The block with a key for `look_up` in place of each cost."""
    if block.table.dtype == np.float32:
        return block._replace(table=block.table.view(np.uint32))
    table = np.where(np.isinf(block.table), np.inf, np.minimum(block.table, np.finfo(np.float32).max))
    return keyed(block._replace(table=table.astype(np.float32)))


@inner_kernel
def look_up(values: Floats, key: Any) -> Any:
    return values[(key & 0x7FFFFFFF) >> DROPPED_BITS]
