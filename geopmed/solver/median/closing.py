"""Closing the gap that the relaxation leaves: one tree over everything, regions, and more tries at plans."""

from functools import partial

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.base.kernels import side_by_side
from geopmed.solver.clock import Clock
from geopmed.solver.median.crossover import cross
from geopmed.solver.median.instance import Best, Service
from geopmed.solver.median.regions import Regions
from geopmed.solver.median.relaxation import PairCache
from geopmed.solver.median.remainder import settle_remainder
from geopmed.solver.median.root import Root
from geopmed.solver.median.search import Tree

BYTES_A_PAIR = 80  # the cache, and a cut of it on each thread in up to two orders
MOST_PAIRS = 40_000_000  # beyond this one node takes so long that a time limit would slip
UNIT = 100_000_000  # scanned pairs: about a twentieth of a second
P_FOR_A_FULL_TURN, LONGEST_TURN = 100, 20  # the tree's turns grow to this many units; with more sites it gets less
# HiGHS starts after so many turns and takes so many nodes. With few sites the tree is usually quicker.
HIGHS_WITH_FEW_SITES, HIGHS_WITH_REGIONS = (6, 5_000), (1, 30)
SMALLEST_REGION, REGION_GROWTH = 12, 4  # in sites. Sizes cycle, so that borders fall in new places
SITES_IN_A_UNIT = 20  # a region of this size gets one unit; the work grows with the square
LEAST_P_FOR_REGIONS = 30  # fewer sites make too few regions to gain from searching them apart


def close_gap(best: Best, root: Root, seed: int, clock: Clock, memory: float) -> None:
    while root.pairs_of_all_alive() > min(memory / 2 / BYTES_A_PAIR, MOST_PAIRS):
        # Better plans and prices rule out more candidates, until the rest can be held.
        root.advance()
        best.report("Bounding")
        if best.is_good_enough or clock.expired:
            return

    p, top, cap = best.instance.p, root.over_all_alive(), root.cap()
    cache = PairCache(best.instance, root.alive, cap)
    tree = Tree(best, cache, top, clock, memory / 4)
    regions = Regions(cache, top, cap, best.gap, seed, clock) if p >= LEAST_P_FOR_REGIONS else None
    loose = best.service.sites  # the regions' plan, which need not have exactly p sites
    turn, handed_over = 0, False

    def attempts(count: int) -> Service:
        service = best.service
        for index in range(count):
            if not clock.expired:
                guide = tree.latest if index % 2 and regions is None else top
                service = root.improver.attempt(cache, guide, service, UNIT // 20)
        return service

    while not tree.is_done:
        turn += 1
        best.report("Searching")
        # The larger p is, the less one tree can do.
        tree.grow(int(UNIT * min(2 * turn, LONGEST_TURN) * min(1, P_FOR_A_FULL_TURN / p)))
        if tree.is_done:
            break
        patience, nodes = HIGHS_WITH_FEW_SITES if regions is None else HIGHS_WITH_REGIONS
        if turn > patience and not handed_over:
            handed_over = settle_remainder(best, cache, top, cap, nodes, clock.part(1 / 3))
            if tree.is_done:
                break
        if regions is None or turn % 2 == 0:
            best.keep(attempts(2 if regions is None else 4 + min(p // 50, 6)))
            continue
        size = min(SMALLEST_REGION + REGION_GROWTH * (turn // 2 % 4) + turn // 2, p // 2)
        parts, budget = regions.divide(best.service, size), int(UNIT * (size / SITES_IN_A_UNIT) ** 2)
        loose, bound = side_by_side(*(partial(job, parts, loose, budget) for job in (regions.improve, regions.bound)))
        best.raise_bound(bound)
        loose = _reconcile(best, root, cache, regions, loose)


def _reconcile(best: Best, root: Root, cache: PairCache, regions: Regions, loose: Indices) -> Indices:
    """Give each of the two plans what is better in the other."""
    instance = best.instance
    theirs = instance.serve(loose)
    if len(loose) == instance.p:
        best.keep(theirs)
    elif (crossed := cross(best.service, theirs)) is not None:
        best.keep(root.improver.descend(cache, crossed))
    regions.adjust_fee(len(loose))
    taken = cross(theirs, best.service, regions.fee)
    return loose if taken is None else np.sort(taken)
