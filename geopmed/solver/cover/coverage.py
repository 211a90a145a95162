"""Maximal coverage. It is the p-median of costs 0 (within) and 1 (beyond), whose total is the weight left out."""

from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.base.pairs import Pairs
from geopmed.solver.clock import Clock
from geopmed.solver.costs import Costs
from geopmed.solver.cover.shorten import shorten
from geopmed.solver.median.closing import close_gap
from geopmed.solver.median.instance import Best
from geopmed.solver.median.model import instance_of, rough_sites
from geopmed.solver.median.root import Root
from geopmed.solver.problem import Answer, Problem, Stages

PAIRS_AT_ONCE = 8_000_000  # about 100 MB


class _Beyond:
    """The `Costs` that are 1 where the real ones are above `within`, and 0 elsewhere."""

    is_integer = True

    def __init__(self, costs: Costs, within: float) -> None:
        self.shape, self._costs, self._within = costs.shape, costs, np.float64(within)

    def table(self, rows: Indices, columns: Indices) -> Floats:
        return (self._costs.table(rows, columns) > self._within).astype(np.float32)

    def savings(self, radius: Floats, weights: Floats, columns: Indices) -> Floats:
        saved: list[Floats] = [np.empty(0)]
        first, count = 0, 128
        while first < len(columns):
            pairs = self.pairs(radius, weights, columns[first : first + count])
            saved.append(totals(pairs.column_of_each(), (radius * weights)[pairs.row], pairs.n_columns))
            first, count = first + count, max(count * PAIRS_AT_ONCE // (len(pairs.row) + count), 64)
        return np.concatenate(saved)

    def pairs(self, radius: Floats, weights: Floats, columns: Indices) -> Pairs:
        # No ceiling is above 1, so the pairs of cost 1 are never wanted.
        pairs = self._costs.pairs(np.where(radius > 0, np.nextafter(self._within, np.inf), 0), weights, columns)
        pairs.cost[:] = 0
        return pairs

    def nearest(self, rows: Indices, columns: Indices, k: int) -> tuple[Indices, Floats]:
        which, cost = self._costs.nearest(rows, columns, k)
        return which, (cost > self._within) * 1.0

    def nearest_rows(self) -> Indices:
        return self._costs.nearest_rows()

    def is_symmetric(self) -> bool:
        return False


class _BestCover(Best):
    coverable = 0.0

    @property
    def objective(self) -> float:
        return max(self.coverable - self.total, 0)


def answer(problem: Problem, clock: Clock) -> Answer:
    within, weights, stages = problem.within or 0.0, problem.weights, Stages(clock)
    n = len(weights)
    binary = replace(problem, costs=_Beyond(problem.costs, within), worst=np.ones(n), reaches_all=np.ones(n, bool))
    instance = replace(instance_of(binary)[0], distances=problem.costs)
    # Rows that no column covers are settled; a ceiling of 0 keeps them out of the search.
    in_reach = problem.costs.nearest(problem.rows, np.arange(problem.costs.shape[1]), 1)[1][:, 0] <= within * (1 + 1e-6)
    instance = replace(instance, ceiling=instance.ceiling * in_reach)
    instance = replace(instance, today=instance.ceiling if len(problem.existing) else None)
    best = _BestCover(instance, rough_sites(problem, clock), problem.gap)
    best.coverable = float(weights[in_reach].sum())
    stages.record("median", best.objective)
    if instance.p in (0, len(problem.candidates)):
        best.raise_bound(best.total)
    if not (best.is_good_enough or clock.expired):
        root = Root(best, np.empty(0, np.int64), problem.seed, clock)
        root.swap()
        stages.record("swaps", best.objective)
        root.raise_bound()
        stages.record("bound", best.objective)
        if not (best.is_good_enough or clock.expired):
            close_gap(best, root, problem.seed, clock, problem.memory)
            stages.record("search", best.objective)

    sites = shorten(problem, problem.completed(best.service.sites), within, weights, clock)
    covered = float(weights[problem.trips(sites) <= within].sum())
    stages.record("shorten", covered)
    bound = covered if best.bound >= best.total else max(best.coverable - best.bound, covered)
    return Answer(sites, covered, bound, stages)
