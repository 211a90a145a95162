"""The p-median: open p sites so that the sum of weight times cost to the nearest is least.

Its stages run in order until the gap is met or the clock runs out: the reciprocal forest, swaps, the Lagrangian bound,
and branch and bound.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.base.progress import status
from geopmed.errors import GeopmedError, InfeasibleError
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.instance import Incumbent, Instance, PairCache, instance_of
from geopmed.solver.lagrangian.relaxation import bound_at, first_multipliers
from geopmed.solver.median import paper
from geopmed.solver.median.forest import Forest, fill_up, grow_forest
from geopmed.solver.median.heuristics import Improver
from geopmed.solver.median.levels import coarse_levels, tuned_root
from geopmed.solver.median.proof import close_gap
from geopmed.solver.median.root import Root
from geopmed.solver.problem import Answer, Problem, Stages

# Cost caps this many times a plan's total drown its digits in the sums behind swaps and bounds.
WIDEST_RANGE = 1e9


def answer(problem: Problem, clock: Clock) -> Answer:
    instance, big_m = instance_of(problem)
    stages = Stages(clock)
    result = Answer(np.empty(0, np.int64), 0.0, 0.0, stages)

    def record(name: str) -> None:
        stages.record(name, best.total if best.total < big_m else math.inf)

    neighbour, forest = problem.neighbour, None
    if instance.p in (0, len(problem.candidates)):
        best = Incumbent(instance, problem.candidates[: instance.p], 0)
        best.raise_bound(best.total)
        record("evaluate")
    elif neighbour is not None and len(neighbour.sites) >= instance.p:
        best = Incumbent(instance, _thinned(instance, neighbour.sites), problem.gap, big_m)
        record("neighbour")
    else:
        status("Growing the reciprocal forest")
        (best, forest), neighbour = _first_plan(problem, instance, big_m, result), None
        record("forest")
    if problem.known is not None:
        best.offer(problem.known.sites)

    levels = coarse_levels(instance, forest) if forest is not None and problem.method != "forest" else []
    if forest is not None and levels and clock.expired and not _is_out_of_scale(best, problem):
        tuned_root(best, forest, levels, problem.seed, clock)  # for its bound

    # A better plan may bring the total down by many orders, and the search then starts again in its scale.
    while problem.method != "forest" and not (best.is_good_enough or clock.expired):
        status("Swapping sites")
        if _is_out_of_scale(best, problem):
            best, forest, neighbour = _rescaled(best, big_m), None, None
        if neighbour is not None and neighbour.multipliers is not None:
            root = Root(best, neighbour.multipliers[1], problem.seed, clock, is_tuned=True)
            root.start_from(neighbour.multipliers[0], neighbour.objective)
        else:
            if forest is not None:
                _swap_on_coarse_level(best, forest, problem.seed, clock)
            if forest is not None and levels:
                root = tuned_root(best, forest, levels, problem.seed, clock)
            else:
                root = Root(best, forest.coarse_columns if forest else problem.existing[:0], problem.seed, clock)
                root.swap()
        for stage in _stages_from(root, best, problem, clock):
            record(stage)
            if stage == "bound":
                result.multipliers = root.state.multiplier, root.state.columns
            if _is_out_of_scale(best, problem):
                break
        if not _is_out_of_scale(best, problem):
            break

    if best.bound >= best.cutoff(0) and best.total >= big_m:
        raise InfeasibleError(f"No choice of {instance.p} site(s) is in reach of all demand. Raise p.")
    if best.total >= big_m:
        raise GeopmedError(
            "No plan in reach of all demand was found before the run stopped. Allow more time or raise p."
        )
    result.sites = problem.completed(best.allocation.sites)
    if not np.array_equal(result.sites, best.allocation.sites):  # a spare site stands in for an existing one
        best.offer(result.sites)
    result.objective, result.bound = best.total, best.bound
    return result


def optimise(best: Incumbent, problem: Problem, clock: Clock) -> Iterator[str]:
    """Improve the plan and the bound of another model's p-median instance. Yields each stage's name as it ends."""
    root = Root(best, np.empty(0, np.int64), problem.seed, clock)
    root.swap()
    yield from _stages_from(root, best, problem, clock)


def _stages_from(root: Root, best: Incumbent, problem: Problem, clock: Clock) -> Iterator[str]:
    yield "swaps"
    root.run()
    yield "bound"
    if not (best.is_good_enough or clock.expired):
        close_gap(best, root, problem.seed, clock, problem.memory)
        yield "search"


def _is_out_of_scale(best: Incumbent, problem: Problem) -> bool:
    """Whether a row's cost cap dwarfs the plan's total, as with costs of 1e30 for no route, or weights as far apart."""
    dearest = np.minimum(best.instance.cost_cap, problem.weights * problem.worst).max()
    return bool(dearest > WIDEST_RANGE * best.total > 0)


def _rescaled(best: Incumbent, big_m: float) -> Incumbent:
    """The same plan with lower cost caps. No better plan charges one row as much as this plan's total."""
    instance = replace(best.instance, cost_cap=np.minimum(best.instance.cost_cap, 2 * best.total))
    rescaled = Incumbent(instance, best.allocation.sites, best.asked_gap, big_m)
    rescaled.raise_bound(best.bound)
    return rescaled


def rough_sites(problem: Problem, clock: Clock) -> Indices:
    """A good median plan in little time, for another model to start from."""
    instance, big_m = instance_of(problem)
    if instance.p in (0, len(problem.candidates)):
        return problem.candidates[: instance.p]
    forest = grow_forest(instance)
    best = Incumbent(instance, forest.sites, 0, big_m)
    _swap_on_coarse_level(best, forest, problem.seed, clock)
    return problem.completed(best.allocation.sites)


def _first_plan(problem: Problem, instance: Instance, big_m: float, result: Answer) -> tuple[Incumbent, Forest]:
    """The paper's plan in its range and the general forest's outside it. Notes the forest in `result`."""
    costs, p = instance.costs, instance.p
    n, unit = len(instance.weights), instance.weights[0]
    like_the_paper = not len(problem.existing) and (instance.weights == unit).all()
    wanted = 2 * p >= n or problem.method == "forest"
    trees = paper.disjoint_trees(costs) if like_the_paper and wanted and costs.is_symmetric() else None
    plan = paper.paper_plan(costs, trees, p) if trees is not None and 2 * p >= n else None
    figures: dict[str, Any] = {"q": (n - p) / p, "li1": None, "li2": None}
    if trees is not None and plan is not None:
        forest = Forest(fill_up(plan.sites, p, n), trees.parent, trees.level, floor=plan.spanning_bound * unit)
        figures |= {name: getattr(plan, name) * unit for name in ("li1", "li2", "gains", "losses", "spanning_bound")}
        figures |= {"s_max": plan.s_max, "depth": int(trees.depths.max())}
        result.links = {"parent": trees.parent, "level": trees.level}
    else:
        forest = grow_forest(instance)
        result.links = {"parent": forest.parent, "round": forest.round}
    result.forest = {"crc": forest.first_pairs if trees is None else trees.crc, **figures}
    best = Incumbent(instance, forest.sites, problem.gap, big_m)
    best.raise_bound(forest.floor * (1 - 1e-12))
    if problem.method == "forest" and plan is None:
        # One pass at untuned multipliers: far from tight, but it says more than the floor.
        multiplier, columns = first_multipliers(instance, best.allocation), np.arange(costs.shape[1])
        best.raise_bound(
            bound_at(instance, multiplier, instance.savings(multiplier, columns), np.full(len(columns), -1))
        )
    return best, forest


def _swap_on_coarse_level(best: Incumbent, forest: Forest, seed: int, clock: Clock) -> None:
    """Swaps and kicks cost little among the trees of a coarse level, and settle the plan's broad shape."""
    coarse, columns = forest.coarse, forest.coarse_columns
    if coarse is None or best.instance.is_small or not np.isin(forest.sites, columns).all():
        return
    allocation = coarse.serve(np.searchsorted(columns, forest.sites))
    improver = Improver(coarse, allocation, seed, clock)
    cache = PairCache(coarse, np.arange(len(columns)), improver.reach)
    # At most one pass over the full costs: beyond that, the bound's own swaps find more for the work.
    kick_work = min(10 * len(columns) ** 2, math.prod(best.instance.costs.shape))
    found: Indices = improver.descend(cache, allocation.sites, kick_work).sites
    best.offer(columns[found])


def _thinned(instance: Instance, sites: Indices) -> Indices:
    """Keep p of these sites, by closing those that are cheapest to close, a few at a time."""
    while len(sites) > instance.p:
        allocation = instance.serve(sites)
        served = allocation.column >= 0
        loss = np.bincount(
            np.searchsorted(allocation.sites, allocation.column[served]),
            (allocation.second - allocation.first)[served],
            len(sites),
        )
        sites = np.delete(allocation.sites, np.argsort(loss, kind="stable")[: (len(sites) - instance.p) // 4 + 1])
    return sites


# --- A toy p-median, solved only to compile the kernels of the forest, the swaps and the bound, which most models use.
def rehearse() -> None:
    n, p = 40, 5
    costs, ones = MatrixCosts(np.random.default_rng(0).random((n, n))), np.ones(n)
    problem = Problem(costs, ones, p, np.empty(0, np.int64), ones, ones > 0, gap=0, method="forest")
    answer(problem, Clock(60))
    for stage in optimise(Incumbent(Instance(costs, ones, ones, p), np.arange(p), 0), problem, Clock(60)):
        if stage == "bound":  # few runs go on to branching
            return
