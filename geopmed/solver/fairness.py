"""The least Kolm-Pollak equivalent trip. For a given kappa it rises with

    the sum of weight exp(kappa cost)

so it is a median on steepened costs. `Problem.known` is the plan of the plain median, whose bound on the mean trip
holds here too.

Horton, Murrell, Skipper, Speakman and Logan (2025), "A scalable optimization approach for equitable facility location",
doi:10.1016/j.trb.2025.103319.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import inner_kernel, kernel
from geopmed.solver import screen
from geopmed.solver.clock import Clock
from geopmed.solver.costs import Costs, nearest_of, paired
from geopmed.solver.median import model as median
from geopmed.solver.pairs import Block, Pairs, Tally
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Division, Problem, relative_gap
from geopmed.solver.reshaped import Reshaped

MOST_SUMMED_EXPONENT = 600  # a float64 overflows soon after
ROUNDING = 1e-12  # of an exponential and its inverse
MOST_EXPONENT = 150  # from the centre to the knee. Products with costs and weights must stay finite
GAP_OF_GAIN = 0.6  # the logarithm can widen the gap of a gain over today by 1 / ln 2
WIDEST_FALL = 10  # in the exponent. A plan that is so much better is sought again in its own scale


# The Kolm-Pollak equivalent trip: a mean in which long trips count for more.
#
#     ln(sum of weight exp(kappa cost) / sum of weight) / kappa
#
# Kolm (1976), "Unequal inequalities. I".


def equivalent_trip(cost: Floats, weight: Floats, kappa: float) -> float:
    """For weights above zero. A kappa of 0 gives the mean."""
    if not len(cost) or not kappa:
        return float(cost @ weight / (weight.sum() or 1))
    longest, share = float(cost.max()), weight / weight.sum()
    if kappa * longest < MOST_SUMMED_EXPONENT:  # this form keeps its digits however small kappa is
        return math.log1p(np.expm1(kappa * cost) @ share) / kappa
    return longest + math.log(np.exp(kappa * (cost - longest)) @ share) / kappa


# --- Costs that grow exponentially with the real ones, so that their least sum is the fairest plan.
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
            return tally(
                Block(_steepened_block(block, self.steepness, within), block.rows, np.arange(len(block.rows))), own
            )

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
def _steepened_block(block: Block, steepness: Steepness, within: Floats) -> Floats:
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


def answer(problem: Problem, clock: Clock) -> Answer:
    return _fairest(replace(problem, neighbour=None), median.answer, clock)


def under_rules(problem: Problem, clock: Clock) -> Answer:
    from geopmed.solver.constrained.model import trips

    return _fairest(replace(problem, neighbour=problem.known), trips, clock)


def _fairest(problem: Problem, least_total: Callable[[Problem, Clock], Answer], clock: Clock) -> Answer:
    assert problem.known is not None
    best, weight = problem.known, float(problem.weights.sum())
    value, bound = _equivalent(problem, best), best.bound / (weight or 1)
    stages = [{"name": "median", "objective": value, "seconds": sum(stage["seconds"] for stage in best.stages)}]
    serves_all = best.assignment is None or (best.assignment >= 0).all()  # today's sites may be too small
    is_open = relative_gap(value, bound) > problem.gap_at(value) + OPTIMAL_GAP
    if serves_all and not problem.kappa and is_open and not clock.interrupted:
        # The median itself is asked for, and it has had only a part of the time.
        found = least_total(replace(problem, today=problem.today and problem.today * weight), clock)
        bound = max(bound, found.bound / weight)
        if (own := _equivalent(problem, found)) < value:
            best, value = found, own
    centre = np.inf
    while (
        serves_all
        and value
        and problem.kappa
        and problem.kappa * (centre - value) > WIDEST_FALL
        and not clock.interrupted
    ):
        steepness = Steepness.around(problem.kappa, centre := value, problem.weights[problem.weights > 0])
        found = least_total(_steepened(replace(problem, known=best), steepness), clock)
        bound = max(bound, float(steepness.inverse(found.bound / weight)) * (1 - ROUNDING))
        stages += [
            stage | {"objective": stage["objective"] and float(steepness.inverse(stage["objective"] / weight))}
            for stage in found.stages
        ]
        if (own := _equivalent(problem, found)) < value:
            best, value = found, own
        if clock.expired:
            break
    return replace(best, objective=value, bound=min(bound, value), stages=stages, multipliers=None)


def _steepened(problem: Problem, steepness: Steepness) -> Problem:
    def at_least(cost: float) -> float:
        return float(steepness.of(cost)) * (1 + ROUNDING)

    limit = problem.max_cost
    return replace(
        problem,
        costs=Steepened(problem.costs if limit is None else Reshaped(problem.costs, limit, np.inf), steepness),
        worst=steepness.of(problem.worst) * (1 + ROUNDING),
        reaches_all=problem.reaches_all & (limit is None),
        max_cost=None if limit is None else at_least(limit),
        today=problem.today and at_least(problem.today) * problem.weights.sum(),
        gap=problem.gap * (GAP_OF_GAIN if len(problem.existing) else 1),
    )


def _equivalent(problem: Problem, plan: Answer) -> float:
    weights = problem.weights
    if plan.assignment is None:
        cost = nearest_of(problem.costs, problem.rows, plan.open_columns(problem.existing))[1]
    else:
        rows, share = Division.of(plan)
        cost, weights = paired(problem.costs, rows, plan.assignment), weights[rows] * share
    counts = np.isfinite(cost) & (weights > 0)
    return equivalent_trip(cost[counts], weights[counts], problem.kappa)
