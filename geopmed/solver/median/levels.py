"""Multilevel solving: a large instance is solved first with its rows clustered into the forest's trees.

A cluster stands at one of its rows, with the weight of all. That instance is many times smaller, and its plan, its core
and its multipliers are nearly those of the real one. With d1 and d2 the costs to the two nearest sites, a row takes

    multiplier = weight (d1 + t (d2 - d1))

at the t of its cluster. This is only a start: every bound comes from pricing the real rows.
"""

from dataclasses import dataclass

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.core import ACTIVE_PRIMAL
from geopmed.solver.lagrangian.instance import Incumbent, Instance
from geopmed.solver.median.forest import Forest, Level
from geopmed.solver.median.root import Root

LEAST_ROWS = 12_000  # fewer solve as quickly as they are
TREES_A_SITE, FEWEST_TREES = 80, 1_500  # with fewer, sites are drawn to the rows at which trees stand
LEAST_STEP, LEAST_LAST_STEP = 5, 3  # a level has so many times the rows of the one before
COLUMNS_A_TREE = 8  # the first level chooses among the medians of finer trees
LEVEL_SHARE, LEVEL_GAP = 0.6, 0.001  # of the time left; and a gap that is below a level's own error
CORE_A_SITE = 5  # a level hands on its best columns, and those that its relaxation uses


@dataclass(frozen=True)
class Gathered:
    """An instance whose rows are clustered, each in the tree with the nearest median."""

    whole: Instance
    instance: Instance
    anchor: Indices  # the real row at which each tree stands
    tree: Indices  # of each real row

    @classmethod
    def of(cls, whole: Instance, level: Level) -> "Gathered":
        rows = np.arange(len(whole.weights))
        which = whole.costs.nearest(rows, level.median, 1)[0][:, 0]
        home = np.where(which < 0, rows, level.anchor[which])
        is_anchor = np.bincount(home, minlength=len(rows)) > 0
        anchor, tree = np.flatnonzero(is_anchor), (np.cumsum(is_anchor) - 1)[home]
        weights = totals(tree, whole.weights)
        cost_cap = whole.cost_cap[anchor] / whole.weights[anchor] * weights
        return cls(whole, Instance(whole.costs.of_rows(anchor), weights, cost_cap, whole.p), anchor, tree)

    def lifted(self, multiplier: Floats, sites: Indices) -> Floats:
        """Interpolate each real row's multiplier from its cluster's."""
        whole, allocation = self.whole, self.whole.serve(sites)
        first, room = allocation.first / whole.weights, (allocation.second - allocation.first) / whole.weights
        margin = multiplier / self.instance.weights - first[self.anchor]
        between = np.clip(margin, 0, room[self.anchor])
        share = between / np.where(between > 0, room[self.anchor], 1)
        radius = first + share[self.tree] * room + (margin - between)[self.tree]
        return np.clip(radius * whole.weights, 0, whole.cost_cap)


def coarse_levels(instance: Instance, forest: Forest) -> list[Level]:
    """The forest's levels that are worth solving, the coarsest first."""
    n, least, chosen = len(instance.weights), max(TREES_A_SITE * instance.p, FEWEST_TREES), []
    for level in forest.levels[::-1] if n >= LEAST_ROWS else ():
        if least <= len(level) <= n / LEAST_LAST_STEP:
            chosen.append(level)
            least = LEAST_STEP * len(level)
    return chosen


def tuned_root(best: Incumbent, forest: Forest, levels: list[Level], seed: int, clock: Clock) -> Root:
    """The root of the real instance, started from the plan and the multipliers of the coarse levels."""
    sites, core, multiplier = best.allocation.sites, forest.coarse_columns, None
    for level in levels:
        if clock.expired:
            break
        gathered, part = Gathered.of(best.instance, level), clock.part(LEVEL_SHARE)
        own = Incumbent(gathered.instance, sites, max(best.gap, LEVEL_GAP))
        if multiplier is None:
            finer = [each for each in forest.levels if len(each) >= COLUMNS_A_TREE * len(level)] or forest.levels[:1]
            root = Root(
                own, core, seed, part, is_coarse=True, among=np.union1d(finer[-1].median, np.append(core, sites))
            )
            root.swap()
        else:
            root = Root(own, core, seed, part, is_tuned=True, is_coarse=True)
            root.start_at(totals(gathered.tree, multiplier))
        root.run()
        state, sites = root.state, own.allocation.sites
        leading = np.argsort(-state.savings, kind="stable")[: CORE_A_SITE * best.instance.p]
        core = np.union1d(state.columns[leading], state.columns[state.primal > ACTIVE_PRIMAL])
        multiplier = gathered.lifted(state.multiplier, sites)
        best.offer(sites)
    root = Root(best, core, seed, clock, is_tuned=True)
    # One pricing runs over any time limit, or a good plan would come with no bound to speak of.
    if not clock.interrupted:
        root.start_at(root.state.multiplier if multiplier is None else multiplier)
    return root
