"""The p-median's stages in order, each running until the gap is met or the clock runs out."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from geopmed.kernels import Array, in_threads
from geopmed.progress import status
from geopmed.solver.clock import Clock
from geopmed.solver.median.forest import Forest, grow_forest
from geopmed.solver.median.improve import Improver
from geopmed.solver.median.instance import Best, Instance
from geopmed.solver.median.relaxation import PairCache
from geopmed.solver.median.root import Root
from geopmed.solver.median.search import Brancher, Node

BATCH_WORK = 150_000_000
BYTES_A_PAIR = 60  # the cache, a cut of it on each thread, and the swaps' two orders


@dataclass
class MedianRun:
    best: Best
    forest: Forest | None
    stages: list[dict[str, Any]] = field(default_factory=list)
    price: Array | None = None
    useful_columns: Array | None = None

    def record(self, name: str, clock: Clock) -> None:
        seconds = clock.elapsed - sum(stage["seconds"] for stage in self.stages)
        self.stages.append({"name": name, "objective": self.best.total, "seconds": round(seconds, 3)})


def solve_median(instance: Instance, gap: float, seed: int, clock: Clock, memory: float = 2e9) -> MedianRun:
    forest = grow_forest(instance, clock)
    run = MedianRun(best := Best(instance, forest.sites, gap), forest)
    best.raise_bound(forest.floor * (1 - 1e-12))
    run.record("forest", clock)
    if forest.coarse is not None:
        _swap_on_coarse_level(best, forest, seed, clock)
    root = Root(best, forest.coarse_columns, seed, clock)
    root.swap()
    run.record("swaps", clock)
    while not (best.is_good_enough or clock.expired or root.has_stalled):
        root.advance()
        _show("Bounding", best)
    run.record("bound", clock)
    if not (best.is_good_enough or clock.expired):
        _search(best, root, clock, memory)
        run.record("search", clock)
    return run


def _swap_on_coarse_level(best: Best, forest: Forest, seed: int, clock: Clock) -> None:
    coarse, columns = forest.coarse, forest.coarse_columns
    if coarse is None or not np.isin(forest.sites, columns).all():
        return
    service = coarse.serve(np.searchsorted(columns, forest.sites))
    improver = Improver(coarse, service, seed, clock)
    cache = PairCache(coarse, np.arange(len(columns)), improver.reach)
    best.offer(columns[improver.descend(cache, service.sites, 10 * len(columns) ** 2).sites])


def _search(best: Best, root: Root, clock: Clock, memory: float) -> None:
    instance = best.instance
    top = root.over_all_alive()
    cache = PairCache(instance, root.alive, root.cap())
    brancher = Brancher(best, cache, clock)
    nodes = [Node(best.bound, 0, top)]
    visited = batches = last_gain = 0
    guide = top
    while nodes and not (best.is_good_enough or clock.expired):
        dive = len(nodes) * (4 * len(top.price) + 32 * len(top.columns)) > memory / 4
        nodes.sort(key=(lambda node: node.depth) if dive else (lambda node: -node.bound))
        # One thread looks for plans while that pays, and ever more rarely after.
        batches += 1
        seek = len(nodes) == 1 or batches % (1 + (batches - last_gain) // 20) == 0
        batch, nodes = nodes[-32:], nodes[:-32]
        jobs = [partial(brancher.work, part, BATCH_WORK, dive) for part in ([batch] if seek else [batch[::2], batch[1::2]])]
        if seek:
            jobs.append(partial(root.improver.attempt, cache, guide if batches % 2 else top, best.service, BATCH_WORK // 10))
        outcomes = in_threads(lambda job: job(), jobs)
        before = best.total
        if seek:
            best.keep(outcomes.pop())
        for outcome in outcomes:
            for sites, at_least in outcome.plans:
                best.offer(sites, at_least)
            nodes += outcome.nodes
            best.floor = min(best.floor, outcome.floor)
            guide, visited = outcome.deepest or guide, visited + outcome.visited
        last_gain = batches if best.total < before else last_gain
        best.raise_bound(min([best.floor, *(node.bound for node in nodes)]))
        _show(f"Searching ({visited:,} branches)", best)
    best.visited = visited


def _show(doing: str, best: Best) -> None:
    status(f"{doing}: gap {1 - best.bound / best.total if best.total else 0:.3%}")
