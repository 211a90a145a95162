"""Maximal covering: open p sites so that the most weight is within a limit. It is solved as a p-median on

    cost = 0 within the limit, and 1 beyond it

whose total is the weight left out. With a decay, a cost within the limit is the share of visits that is lost.

Church and ReVelle (1974), "The maximal covering location problem".
"""

from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.solver.clock import Clock
from geopmed.solver.cover import large
from geopmed.solver.cover.ties import shorten
from geopmed.solver.lagrangian.instance import Incumbent, Instance, instance_of
from geopmed.solver.median.model import optimise, rough_sites
from geopmed.solver.problem import Answer, Problem, Stages
from geopmed.solver.reshaped import lost_shares, with_decay_rescaled


class _CoverIncumbent(Incumbent):
    """The total is the weight that is left out, and the gap is a share of the weight that is covered."""

    def __init__(self, instance: Instance, sites: Indices, gap: float, coverable: float) -> None:
        super().__init__(instance, sites, gap)
        self.coverable = coverable

    @property
    def objective(self) -> float:
        return max(self.coverable - self.total, 0)


def answer(problem: Problem, clock: Clock) -> Answer:
    return (large.coverage if large.is_meant_for(problem) else _as_median)(problem, clock)


@with_decay_rescaled
def _as_median(problem: Problem, clock: Clock) -> Answer:
    within, weights, stages = problem.within or 0.0, problem.weights, Stages(clock)
    n = len(weights)
    binary = replace(
        problem, costs=lost_shares(problem.costs, within, problem.decay), worst=np.ones(n), reaches_all=np.ones(n, bool)
    )
    instance = replace(instance_of(binary)[0], distances=problem.costs)
    # Rows that no column covers are settled; a cost cap of 0 keeps them out of the search.
    in_reach = problem.costs.nearest(problem.rows, np.arange(problem.costs.shape[1]), 1)[1][:, 0] <= within * (1 + 1e-6)
    instance = replace(instance, cost_cap=instance.cost_cap * in_reach)
    instance = replace(instance, today=instance.cost_cap if len(problem.existing) else None)
    best = _CoverIncumbent(instance, rough_sites(problem, clock), problem.gap, float(weights[in_reach].sum()))
    stages.record("median", best.objective)
    if instance.p in (0, len(problem.candidates)):
        best.raise_bound(best.total)
    if not (best.is_good_enough or clock.expired):
        for stage in optimise(best, problem, clock):
            stages.record(stage, best.objective)

    sites = problem.completed(best.allocation.sites)
    if problem.decay is None:
        sites = shorten(problem, sites, within, weights, clock)
    covered = float(weights @ (1 - binary.trips(sites)))
    if problem.decay is None:
        stages.record("shorten", covered)
    bound = covered if best.bound >= best.total else max(best.coverable - best.bound, covered)
    return Answer(sites, covered, bound, stages)
