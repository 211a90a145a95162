"""Location set covering: the fewest new sites that put within the limit everyone whom some candidate can.

    minimise |S| such that every such row has a site of S within the limit

Toregas, Swain, ReVelle and Bergman (1971), "The location of emergency service facilities".
"""

from functools import partial

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import side_by_side
from geopmed.base.progress import status
from geopmed.solver.clock import Clock
from geopmed.solver.cover import large
from geopmed.solver.cover.sets import STEPS_AT_ONCE, Covering
from geopmed.solver.cover.ties import shorten
from geopmed.solver.problem import Answer, Problem, Stages

FIRST_ROWS_STRIDE = 97  # of more rows, one in so many is generated at first; a prime avoids the rhythm of a grid
# An integer search is slow to start, so on many candidates it waits until local search has had its turn.
EFFORT_FOR_HIGHS, FEW_CANDIDATES = 16, 200
# With many sites it does not get beyond its first node, whose cuts are still worth a site or two. They take about as
# long as these steps.
MANY_SITES, EFFORT_FOR_CUTS, STEPS_BESIDE_CUTS = 100, 64, 5_000_000
MOST_ROWS_TO_GENERATE_AT_ONCE = 1_500  # HiGHS bounds a cover of this many in about a second
MOST_PAIRS_TO_GENERATE_AT_ONCE = 600_000  # or of more rows with short reach: rows times candidates over sites


def answer(problem: Problem, clock: Clock) -> Answer:
    if large.is_meant_for(problem):
        return large.fewest(problem, clock)
    within, stages, candidates = problem.within or 0.0, Stages(clock), problem.candidates
    covering = Covering(problem, clock)
    which, cost = problem.costs.nearest(problem.rows, candidates, 1)
    wanting = (covering.before > within) & (cost[:, 0] <= within)
    own = np.append(candidates, -1)[which[:, 0]]

    def missed_by(sites: Indices) -> tuple[Floats, Mask]:
        trips = problem.trips(sites)
        # A row's nearest candidate covers it, even if rounding puts that a hair beyond the limit.
        return trips, wanting & (trips > within) & ~np.isin(own, sites)

    def cover(count: int, start: Indices, steps: int) -> Indices | None:
        while (found := covering.search(within, count, start, steps)) is not None:
            trips, missed = missed_by(start := found)
            if not missed.any():
                return found
            if clock.expired:
                break
            covering.generate_farthest(found, trips, missed)
        return None

    def descend(sites: Indices) -> Indices:
        while (
            len(sites) > bound
            and (fewer := covering.search(within, len(sites) - 1, sites, STEPS_BESIDE_CUTS, alone=True)) is not None
        ):
            sites = fewer
        return sites

    sites = _greedy(problem, wanting, own, within, clock)
    at_once = max(MOST_ROWS_TO_GENERATE_AT_ONCE, MOST_PAIRS_TO_GENERATE_AT_ONCE * len(sites) / max(len(candidates), 1))
    covering.generate(np.flatnonzero(wanting & ((wanting.sum() <= at_once) | (problem.rows % FIRST_ROWS_STRIDE == 0))))
    stages.record("greedy", len(sites))
    bound, effort, stride = float(wanting.any()), 1, max(len(sites) // 10, 1)
    while bound < len(sites) * (1 - problem.gap) and not clock.expired:
        status(f"Searching: {len(sites):,} sites, at least {bound:,.0f}")
        found = cover(max(len(sites) - stride, int(bound)), sites, 5 * effort * STEPS_AT_ONCE)
        if found is None:
            bound = max(bound, covering.least_sites(within)[0])
        if found is None and stride == 1 and bound < len(sites):
            is_large = (
                len(sites) >= MANY_SITES and covering.is_generated[wanting].all() and effort <= EFFORT_FOR_CUTS**2
            )
            if is_large and effort == EFFORT_FOR_CUTS:
                (needed, _), fewer = side_by_side(
                    partial(covering.least_sites, within, nodes=1), partial(descend, sites)
                )
                bound = max(bound, needed)
                found = cover(len(fewer), fewer, STEPS_AT_ONCE) if len(fewer) < len(sites) else None
            elif len(candidates) < FEW_CANDIDATES or (effort >= EFFORT_FOR_HIGHS and not is_large):
                needed, exact = covering.least_sites(within, len(sites) - 1, nodes=10 * effort)
                bound, found = (max(bound, needed), None if exact is None else cover(len(exact), exact, STEPS_AT_ONCE))
            effort *= 4
        sites, stride = (sites, max(stride // 3, 1)) if found is None else (found, stride)
    stages.record("search", len(sites))
    sites = shorten(problem, sites, within, np.ones(len(wanting)), clock)
    stages.record("shorten", len(sites))
    return Answer(sites, len(sites), min(bound, len(sites)), stages)


def _greedy(problem: Problem, wanting: Mask, own: Indices, within: float, clock: Clock) -> Indices:
    """A first cover: the nearest candidates of a few rows that are still out, again and again."""
    random, sites, out = np.random.default_rng(problem.seed), own[:0], np.flatnonzero(wanting)
    while len(out):
        count = len(sites) // (1 if clock.expired else 8) + 1
        added = np.unique(own[random.permutation(out)[:count]])
        sites = np.union1d(sites, added)
        out = out[(problem.costs.nearest(out, added, 1)[1][:, 0] > within) & ~np.isin(own[out], added)]
    return sites
