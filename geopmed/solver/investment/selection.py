"""The purchases that gain most within each year's budget, by dynamic programming over the money spent so far.

A column takes one size in a year, but may be bought again in another. Prices are counted in steps, and rounded down
where they have no common step that is large enough. Both can only raise the gain, so it serves for a bound.

Dudziński and Walukiewicz (1987), "Exact methods for the knapsack problem and its generalizations".
"""

import math
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.solver.investment.offer import MONEY_SLACK, Actions

MOST_STEPS = 4_000
PRICE_DIGITS = 6  # after the decimal mark, among which a common step is sought


def common_step(price: Floats) -> float:
    """The greatest amount of which every finite price is a multiple, or 0 if there is none to speak of."""
    prices = np.unique(price[np.isfinite(price)])
    for digits in range(PRICE_DIGITS + 1):
        scaled = prices * 10.0**digits
        if scaled.max(initial=0) < 2**50 and np.allclose(scaled, np.rint(scaled), rtol=1e-14, atol=0):
            return math.gcd(*np.rint(scaled).astype(np.int64).tolist()) / 10.0**digits
    return 0.0


class Purse(NamedTuple):
    step: float
    steps: Indices  # that may have been spent by the end of each year

    @classmethod
    def of(cls, budgets: Floats, step: float) -> "Purse":
        """`step` is the common one of the prices."""
        budgets = np.minimum.accumulate(np.maximum(budgets, 0)[::-1])[::-1] * (1 + 4 * MONEY_SLACK)
        step = max(step, budgets[-1] / MOST_STEPS) or 1.0
        return cls(step, (budgets / step).astype(np.int64))

    def best(self, gains: Floats, price: Floats) -> tuple[float, Actions]:
        """`gains` are [year, column, size], and `price` is [column, size]."""
        year, column, counted = self._worth_trying(gains, price)
        picks = np.empty((len(year), self.steps[-1] + 1), np.int16)
        curve = _most_for_each_sum(gains[year, column], counted[column], self.steps[year], self.steps[-1], picks)
        size = _traced(picks, counted[column], int(curve.argmax()))
        return float(curve.max()), Actions(column, size, year).only(size >= 0)

    def curve(self, gains: Floats, price: Floats) -> Floats:
        """The most that each number of steps gains."""
        year, column, counted = self._worth_trying(gains, price)
        picks = np.empty((1, self.steps[-1] + 1), np.int16)
        curve = _most_for_each_sum(gains[year, column], counted[column], self.steps[year], self.steps[-1], picks)
        return np.maximum.accumulate(curve)

    def _worth_trying(self, gains: Floats, price: Floats) -> tuple[Indices, Indices, Indices]:
        """Years and columns; and all prices in steps. Of one size at one price, only the best few can be bought."""
        counted = np.minimum(price / self.step * (1 + 1e-13), self.steps[-1] + 1).astype(np.int64)
        is_tried = (gains > 0) & (counted <= self.steps[:, None, None])
        most = len(price) if (counted == 0).any() else self.steps[-1] // counted.min(initial=self.steps[-1] + 1)
        if len(price) > 8 * most:
            year, column, size = np.nonzero(is_tried)
            kind = (year * price.shape[1] + size) * (self.steps[-1] + 1) + counted[column, size]
            order = np.lexsort((-gains[is_tried], kind))
            worse = order[np.arange(len(order)) - np.searchsorted(kind[order], kind[order]) >= most]
            is_tried[year[worse], column[worse], size[worse]] = False
        year, column = np.nonzero(is_tried.any(axis=2))
        return year, column, counted


@kernel
def _most_for_each_sum(gains: Floats, price: Indices, limits: Indices, most: int, picks: Indices) -> Floats:
    """Each item has sizes, and a limit on the sum up to it. `picks` has a line for each item, or one for none."""
    curve = np.full(most + 1, -np.inf)
    curve[0] = 0.0
    for item in range(len(gains)):
        before, picked = curve.copy(), picks[min(item, len(picks) - 1)]
        picked[:] = -1
        for size in range(gains.shape[1]):
            gain, steps = gains[item, size], price[item, size]
            for total in range(steps, (limits[item] + 1) * (gain > 0)):
                if before[total - steps] + gain > curve[total]:
                    curve[total], picked[total] = before[total - steps] + gain, size
    return curve


@kernel
def _traced(picks: Indices, price: Indices, total: int) -> Indices:
    sizes = np.empty(len(picks), np.int64)
    for item in range(len(picks) - 1, -1, -1):
        sizes[item] = size = picks[item, total]
        total -= price[item, size] * (size >= 0)
    return sizes
