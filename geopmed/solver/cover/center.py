"""The p-center: bisect on the longest trip, asking each time whether p sites can cover everyone."""

from dataclasses import replace

import numpy as np

from geopmed.base.progress import status
from geopmed.solver.clock import Clock
from geopmed.solver.cover.sets import STEPS_AT_ONCE, Covering
from geopmed.solver.cover.shorten import shorten
from geopmed.solver.median import model as median
from geopmed.solver.problem import Answer, Problem, Stages

NARROWEST_SPAN = 0.002  # of the longest trip: bisecting further finds nothing new without more effort
EFFORT_GROWTH, NODES_AN_EFFORT = 4, 20


def answer(problem: Problem, clock: Clock) -> Answer:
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
    # Radii at which neither a plan nor a proof came with the present effort: from `hard[0]` to `hard[1]`.
    effort, hard, latest = 1, (np.inf, -np.inf), sites
    while bound < (enough := longest * (1 - max(problem.gap_at(longest), 2e-7))) and not clock.expired:
        status(f"Searching: gap {1 - bound / longest:.2%}")
        top, bottom = (max(hard[1], bound), longest), (bound, min(hard[0], longest))
        low, high = max(top, bottom, key=lambda span: span[1] - span[0])
        if high - low < max(NARROWEST_SPAN, problem.gap_at(longest) / 3) * longest and hard[1] >= 0:
            effort, hard = EFFORT_GROWTH * effort, (np.inf, -np.inf)
            continue
        radius = min((low + high) / 2, float(np.nextafter(enough, 0)))
        while not clock.expired:
            costs = np.append(covering.pairs(longest)[2], covering.before[covering.is_generated])
            found = covering.search(radius, p, latest, effort * STEPS_AT_ONCE)
            if found is None:
                needed, _ = covering.least_sites(radius)
                if needed <= p and effort > 1:  # the first pass goes as far as quick methods can
                    needed, found = covering.least_sites(radius, p, nodes=NODES_AN_EFFORT * effort)
                if needed > p:
                    bound = max(bound, float(costs[costs > radius].min(initial=longest)))
            if found is None:
                if bound <= radius:
                    hard = min(hard[0], radius), max(hard[1], radius)
                break
            latest = problem.completed(found)
            trips = problem.trips(latest)
            if trips.max() < longest:
                sites, longest = latest, float(trips.max())
            if longest <= radius:
                break
            covering.generate_farthest(latest, trips, trips > radius)
    stages.record("search", longest)

    sites = shorten(problem, sites, longest, ones, clock)
    longest = float(problem.trips(sites).max())
    stages.record("shorten", longest)
    return Answer(sites, longest, min(bound, longest), stages)
