"""Costs that grow exponentially with the real ones, so that their least sum is the fairest plan."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import inner_kernel, kernel
from geopmed.solver import screen
from geopmed.solver.costs import Costs
from geopmed.solver.pairs import Block, Pairs, Tally

ROUNDING = 1e-12  # of an exponential and its inverse
MOST_EXPONENT = 150  # from the centre to the knee. Products with costs and weights must stay finite


class Steepness(NamedTuple):
    """f(cost) = unit (exp(kappa (cost - centre)) - exp(-kappa centre)), and from the `knee` on its tangent there.

    So f(0) = 0, and nothing overflows. The tangent lies below the curve, so a bound on a sum of f holds for the curve.
    """

    kappa: float
    centre: float
    knee: float
    unit: float
    at_zero: float  # exp(-kappa centre)

    @classmethod
    def around(cls, kappa: float, centre: float, weights: Floats) -> "Steepness":
        """With f(centre) = centre. One trip at the knee makes a plan worse than if all were at the centre."""
        knee = centre + min(math.log(2 * weights.sum() / weights.min()), MOST_EXPONENT) / kappa
        return cls(kappa, centre, knee, centre / -math.expm1(-kappa * centre), math.exp(-kappa * centre))

    def of(self, cost: Floats | float) -> Floats:
        kappa, cost = self.kappa, np.asarray(cost, float)
        bent = np.minimum(cost, self.knee)
        return self.unit * np.exp(kappa * (bent - self.centre)) * (kappa * (cost - bent) - np.expm1(-kappa * bent))

    def inverse(self, value: Floats | float) -> Floats:
        kappa, top = self.kappa, self.of(self.knee)
        with np.errstate(divide="ignore"):
            bent = np.logaddexp(0, np.log(np.minimum(value, top) / self.unit) + kappa * self.centre) / kappa
        return bent + np.maximum(value - top, 0) / (kappa * self.unit * math.exp(kappa * (self.knee - self.centre)))


@dataclass(frozen=True)
class Steepened:
    """The `Costs` that are a `Steepness` of the real ones."""

    real: Costs
    steepness: Steepness
    is_integer = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.real.shape

    def _within(self, radius: Floats) -> Floats:
        return np.where(radius > 0, self.steepness.inverse(radius) * (1 + ROUNDING) + 1e-300, 0)

    def table(self, rows: Indices, columns: Indices) -> Floats:
        return self.steepness.of(self.real.table(rows, columns))

    def of_rows(self, rows: Indices) -> "Steepened":
        return Steepened(self.real.of_rows(rows), self.steepness)

    def savings(self, radius: Floats, weights: Floats, columns: Indices, exact_from: float = 0) -> Floats:
        within = self._within(radius)

        def tally(block: Block, _: Floats) -> Floats:
            return _gains(block, self.steepness, within, radius, weights) * screen.SUMMING

        return screen.screened(self.real, within, columns, tally, exact_from)

    def tallied(self, radius: Floats, columns: Indices, amounts: Floats, tally: Tally, together: int) -> Floats:
        within = self._within(radius)

        def steepened(block: Block, own: Floats) -> Floats:
            return tally(Block(_steepened(block, self.steepness, within), block.rows, np.arange(len(block.rows))), own)

        return self.real.tallied(within, columns, amounts, steepened, together)

    def pairs(self, radius: Floats, weights: Floats, columns: Indices) -> Pairs:
        pairs = self.real.pairs(self._within(radius), np.ones(len(radius)), columns)
        _weigh(pairs, self.steepness, weights)
        return pairs.cut(np.arange(len(columns)), radius * weights)

    def nearest(self, rows: Indices, columns: Indices, k: int) -> tuple[Indices, Floats]:
        which, cost = self.real.nearest(rows, columns, k)
        return which, self.steepness.of(cost)

    def nearest_rows(self) -> Indices:
        return self.real.nearest_rows()

    def least(self) -> Floats:
        return self.steepness.of(self.real.least())

    def dearest(self) -> float:
        return float(self.steepness.of(self.real.dearest())) * (1 + ROUNDING)

    def is_symmetric(self) -> bool:
        return False


@inner_kernel
def _value(steepness: Steepness, cost: float) -> float:
    """`Steepness.of`, with one exponential unless the subtraction would lose its digits."""
    kappa, centre, knee, unit, at_zero = steepness
    bent = min(cost, knee)
    grown = math.exp(kappa * (bent - centre))
    risen = grown - at_zero if kappa * bent > 0.01 else at_zero * math.expm1(kappa * bent)
    return unit * (risen + grown * kappa * (cost - bent))


@kernel
def _gains(block: Block, steepness: Steepness, within: Floats, radius: Floats, weights: Floats) -> Floats:
    table, rows, lines = block
    total = np.zeros(table.shape[1])
    for k in range(len(rows)):
        line, row = lines[k], rows[k]
        for lane in range(len(total)):
            if table[line, lane] < within[row]:
                total[lane] += weights[row] * max(radius[row] - _value(steepness, np.float64(table[line, lane])), 0.0)
    return total


@kernel
def _steepened(block: Block, steepness: Steepness, within: Floats) -> Floats:
    table, rows, lines = block
    steep = np.empty((len(rows), table.shape[1]))
    for k in range(len(rows)):
        for lane in range(table.shape[1]):
            cost = np.float64(table[lines[k], lane])
            steep[k, lane] = _value(steepness, cost) if cost < within[rows[k]] else np.inf
    return steep


@kernel
def _weigh(pairs: Pairs, steepness: Steepness, weights: Floats) -> None:
    for e in range(len(pairs.row)):
        pairs.cost[e] = weights[pairs.row[e]] * _value(steepness, pairs.cost[e])
