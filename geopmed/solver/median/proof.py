"""Closing the gap that the root leaves: branch and bound, the decomposition and more swaps take turns."""

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.branch_and_bound import Tree
from geopmed.solver.lagrangian.instance import Allocation, Incumbent, PairCache
from geopmed.solver.lagrangian.relaxation import Relaxation, bounds_if_flipped
from geopmed.solver.median.decomposition.bound import Decomposition, divide
from geopmed.solver.median.decomposition.subproblem import MovePool
from geopmed.solver.median.root import Root

MOST_PAIRS_FOR_HIGHS = 12_000  # HiGHS settles this many in a second or two
BYTES_A_PAIR = 80  # the cache, and a cut of it on each thread in up to two orders
MOST_PAIRS = 40_000_000  # beyond this one node takes so long that a time limit would slip
UNIT = 100_000_000  # scanned pairs: about a twentieth of a second
P_FOR_A_FULL_TURN, LONGEST_TURN = 100, 20  # the tree's turns grow to this many units; with more sites it gets less
# HiGHS starts after so many turns and takes so many nodes. With few sites the tree is usually quicker.
HIGHS_WITH_FEW_SITES, HIGHS_WITH_REGIONS = (6, 5_000), (1, 30)
SITES_TO_PROVE, SITES_TO_IMPROVE = 10, (12, 30)  # in a region. For a proof they merge where they must, so start small
TURNS_AN_ATTEMPT = 4  # regions find more than swaps do, where they can be searched
CARDINALITY_NOISE = 0.005  # brings out changes that add a site, or remove one
FIRST_PATIENCE = 200 * UNIT  # for one region, before all are divided anew. It doubles each time
LEAST_P_FOR_REGIONS = 30  # fewer sites make too few regions to gain from searching them apart


# Handing HiGHS the pairs that reduced costs cannot rule out. With many sites they are few, and its cuts finish them.
#
# A pair is kept if
#
#     bound with its column open + max(weighted cost - its row's multiplier, 0) <= the best plan's total


def settle_remainder(best: Incumbent, cache: PairCache, top: Relaxation, cap: Floats, nodes: int, clock: Clock) -> bool:
    """Improve the plan and the bound. False, with nothing done, while too many pairs could be in a better plan."""
    instance, pairs = best.instance, cache.below(cap, top.columns)
    n, k, column = len(cap), len(top.columns), pairs.column_of_each()
    is_chosen, flipped = bounds_if_flipped(instance, top)
    if_used = np.where(is_chosen, top.bound, flipped)[column] + np.maximum(pairs.cost - top.multiplier[pairs.row], 0)
    kept = if_used <= best.total
    if kept.sum() + n > MOST_PAIRS_FOR_HIGHS:
        return False
    from geopmed.solver import highs

    # Column k is always open, and serves a row at its cap: no more than any pair that is not listed.
    row, column = np.append(pairs.row[kept], np.arange(n)), np.append(column[kept], np.full(n, k))
    cost = np.concatenate([np.zeros(k + 1), pairs.cost[kept], cap])
    place, gap = np.arange(len(cost)), 0.9 * max(best.gap, instance.granularity / best.total)
    constraints = highs.assignment_constraints(n, k + 1, row, column, instance.p + 1)
    values, bound = highs.minimise(cost, constraints, place <= k, clock, least=place == k, gap=gap, nodes=nodes)
    bound = min(bound, best.total)
    if values is not None:
        best.offer(top.columns[values[:k] > 0.5])
    best.raise_bound(bound)
    return True


def close_gap(best: Incumbent, root: Root, seed: int, clock: Clock, memory: float) -> None:
    while root.pairs_of_all_unfixed() > min(memory / 2 / BYTES_A_PAIR, MOST_PAIRS):
        # Better plans and multipliers fix more candidates, until the rest can be held.
        root.advance()
        if best.is_good_enough or clock.expired:
            return

    p, top, cap = best.instance.p, root.over_all_unfixed(), root.cap()
    cache = PairCache(best.instance, root.unfixed, cap)
    tree = Tree(best, cache, top, clock, memory / 4)
    regions = _Regions(best, top, cap, seed, clock)
    turn, handed_over, has_many = 0, False, p >= LEAST_P_FOR_REGIONS

    def attempts(count: int) -> Allocation:
        allocation = best.allocation
        for index in range(count):
            if not clock.expired:
                guide = tree.latest if index % 2 and not has_many else top
                allocation = root.improver.attempt(cache, guide, allocation, UNIT // 20)
        return allocation

    while not tree.is_done:
        turn += 1
        best.report("Searching")
        # The larger p is, the less one tree can do.
        work = UNIT * min(2 * turn, LONGEST_TURN)
        tree.grow(int(work * min(1, P_FOR_A_FULL_TURN / p)))
        if tree.is_done:
            break
        patience, nodes = HIGHS_WITH_REGIONS if has_many else HIGHS_WITH_FEW_SITES
        if turn > patience and not handed_over:
            handed_over = settle_remainder(best, cache, top, cap, nodes, clock.part(1 / 3))
            if tree.is_done:
                break
        in_regions = [regions.improve(), regions.prove(work * max(1, p / P_FOR_A_FULL_TURN))] if has_many else []
        if not any(in_regions) or turn % TURNS_AN_ATTEMPT == 0:
            best.keep(attempts(4 if has_many else 2))


class _Regions:
    """Runs the decomposition: for better plans, on regions that are drawn anew each time; and for a proof."""

    def __init__(self, best: Incumbent, top: Relaxation, cap: Floats, seed: int, clock: Clock) -> None:
        self._best, self._top, self._cap, self._clock = best, top, cap, clock
        self._random, self._patience = np.random.default_rng(seed), FIRST_PATIENCE
        self._pool = MovePool(best, clock)
        self._proof: Decomposition | None = None

    def improve(self) -> bool:
        """Seek better plans region by region. False if the regions are too large to be searched."""
        spent, total = 0, np.inf
        while self._best.total < total and not self._is_done:
            total = self._best.total
            regions = self._divided(min(int(self._random.integers(*SITES_TO_IMPROVE)), self._best.instance.p // 2))
            spent += regions.improve(
                (self._proof or regions).cardinality * (1 + CARDINALITY_NOISE * self._random.normal())
            )
            self._best.report("Searching")
        return spent > 0

    def prove(self, budget: float) -> bool:
        proof, spent = self._proof, 0
        if is_slow := proof is not None and proof.patience > self._patience:
            self._patience *= 2
        if proof is None or is_slow or proof.is_spent:
            self._proof = proof = self._divided(SITES_TO_PROVE)
        while spent < budget and not (self._is_done or proof.is_spent):
            spent += proof.advance() + UNIT // 10
            self._best.report("Searching")
            if proof.is_stuck:
                break
        return spent > 0

    @property
    def _is_done(self) -> bool:
        return self._best.is_good_enough or self._clock.expired

    def _divided(self, size: int) -> Decomposition:
        regions = divide(self._best.instance.costs, self._top, self._best.allocation, size, self._random)
        return Decomposition(self._best, self._top, self._cap, regions, self._pool, self._clock)
