"""The p-center: open p sites so that the longest trip is shortest.

    minimise r such that p sites put every row within r

It bisects on r, and each trial is a set covering problem.

Minieka (1970), "The m-center problem".
"""

from dataclasses import replace

import numpy as np

from geopmed.solver.clock import Clock
from geopmed.solver.cover import large
from geopmed.solver.cover.sets import STEPS_AT_ONCE, Covering
from geopmed.solver.cover.ties import shorten
from geopmed.solver.lagrangian.bisection import bisect
from geopmed.solver.median import model as median
from geopmed.solver.problem import Answer, Problem, Stages

NODES_AN_EFFORT = 20


def answer(problem: Problem, clock: Clock) -> Answer:
    if large.is_meant_for(problem):
        return large.center(problem, clock)
    p, stages, ones = problem.p or 0, Stages(clock), np.ones(len(problem.weights))
    unweighted = replace(problem, weights=ones, gap=0.9, neighbour=None)
    sites = median.rough_sites(unweighted, clock)
    if np.isinf(problem.trips(sites)).any():
        sites = median.answer(unweighted, clock).sites  # it reaches every row, or says that no plan can
    trips = problem.trips(sites)
    longest = float(trips.max())
    stages.record("median", longest)

    cheapest = problem.costs.nearest(problem.rows, np.arange(problem.costs.shape[1]), 1)[1]
    bound = longest if p in (0, len(problem.candidates)) else min(float(cheapest.max()), longest)
    covering = Covering(problem, clock)
    covering.generate_farthest(sites, trips, trips >= bound)
    latest = sites

    def trial(radius: float, effort: int) -> tuple[float, float]:
        nonlocal sites, longest, latest
        while longest > radius and not clock.expired:
            costs = np.append(covering.pairs(longest)[2], covering.before[covering.is_generated])
            found = covering.search(radius, p, latest, effort * STEPS_AT_ONCE)
            if found is None:
                needed, _ = covering.least_sites(radius)
                if needed <= p and effort > 1:  # the first pass goes as far as quick methods can
                    needed, found = covering.least_sites(radius, p, nodes=NODES_AN_EFFORT * effort)
                if found is None:
                    return longest, float(costs[costs > radius].min(initial=longest)) if needed > p else -np.inf
            trips = problem.trips(latest := problem.completed(found))
            if trips.max() < longest:
                sites, longest = latest, float(trips.max())
            if longest > radius:
                covering.generate_farthest(latest, trips, trips > radius)
        return longest, -np.inf

    bound, _ = bisect(bound, longest, trial, problem.gap_at, clock, tries_top_last=False)
    stages.record("search", longest)

    sites = shorten(problem, sites, longest, ones, clock)
    longest = float(problem.trips(sites).max())
    stages.record("shorten", longest)
    return Answer(sites, longest, min(bound, longest), stages)
