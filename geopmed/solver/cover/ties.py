"""Breaking ties: among plans that cover equally well, the one with the shorter mean trip."""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import status
from geopmed.solver import highs
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.instance import instance_of
from geopmed.solver.pairs import Pairs
from geopmed.solver.problem import Problem
from geopmed.solver.swaps import SwapSearch, swap_reach

MOST_PAIRS_FOR_EXACT = 4_000  # HiGHS settles this many within the second that the step may take
MOST_PAIRS = 4_000_000  # likewise for swaps


def shorten(problem: Problem, sites: Indices, within: float, worth: Floats, clock: Clock) -> Indices:
    """A plan of as many sites that covers as much `worth`, with shorter trips. The best, if the problem is small."""
    if len(sites) in (0, len(problem.candidates)):
        return sites
    status("Shortening trips")
    clock = clock.with_overtime(1)

    covered = float(worth[problem.trips(sites) <= within].sum()) or float(worth.max())

    def rank(plan: Indices) -> tuple[float, float]:
        trips = problem.trips(plan)
        # Rounding must not tell equal sums apart.
        share = round(float(worth[trips <= within].sum() / covered), 12)
        return -share, float(problem.weights @ np.where(np.isfinite(trips), trips, 2 * problem.worst.max() + 1))

    sites = min(sites, _by_swaps(problem, sites, within, worth, clock), key=rank)
    if np.prod(problem.costs.shape) <= MOST_PAIRS_FOR_EXACT:
        sites = min(sites, _exactly(problem, sites, within, worth, clock), key=rank)
    return sites


def _by_swaps(problem: Problem, sites: Indices, within: float, worth: Floats, clock: Clock) -> Indices:
    instance, _ = instance_of(problem)
    weights, random = problem.weights, np.random.default_rng(problem.seed)
    cap = np.maximum(swap_reach(instance, instance.serve(sites)), weights * within * 1.001 + 1e-300)
    each = len(instance.pairs(cap, sites).row) / len(sites) + 1
    columns = np.union1d(sites, random.permutation(problem.candidates)[: int(MOST_PAIRS / each)])
    pairs = instance.pairs(cap, columns)
    before = problem.trips(sites[:0]) * weights
    fallback = np.minimum(1.5 * cap, before)
    # Losing the cover of even a light row outweighs what a move could save in trips.
    penalty = worth / max(worth.min(), 1e-4 * worth.mean()) * fallback.sum() / len(sites)
    limit = within * weights * (1 + 1e-12)
    fallback = fallback + penalty * (before > limit)
    priced = Pairs(pairs.start, pairs.row, pairs.cost + (penalty[pairs.row] * (pairs.cost > limit[pairs.row])))
    search = SwapSearch(columns, priced.cut(np.arange(len(columns)), fallback), fallback)
    return np.sort(search.improve(sites, random, clock, min(20 * len(pairs.row), 40_000_000))[0])


def _exactly(problem: Problem, sites: Indices, within: float, worth: Floats, clock: Clock) -> Indices:
    n, m = problem.costs.shape
    table = problem.costs.table(problem.rows, np.arange(m)).astype(float)
    covered = worth[problem.trips(sites) <= within].sum()
    needed = table.min(axis=1) <= within
    must_cover = needed & (covered >= worth[needed].sum())
    row, column = np.nonzero((table <= within) | ~must_cover[:, None])
    cost = table[row, column]
    constraints = highs.assignment_constraints(n, m, row, column, len(sites) + len(problem.existing))
    constraints.append(
        (
            covered / worth.mean() - 1e-9,
            np.append(np.zeros(m), worth[row] / worth.mean() * (cost <= within))[None],
            np.inf,
        )
    )
    stand_in = 2 * cost[np.isfinite(cost)].max() + 1
    cost = np.append(np.zeros(m), np.minimum(cost, stand_in) * problem.weights[row])
    place = np.arange(len(cost))
    values = highs.minimise(
        cost, constraints, place < m, clock, least=np.isin(place, problem.existing), nodes=2000
    ).values
    return sites if values is None else np.setdiff1d(np.flatnonzero(values[:m] > 0.5), problem.existing)
