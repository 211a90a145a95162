"""The reciprocal forest for any p: trees that are each other's cheapest neighbour merge until p are left.

    cost of merging A and B = least total of A and B at one median - total of A - total of B

While trees are many, each stands for its heavier half and knows only a few neighbours. The last rounds hold every
tree's cost to every median, so the cost of a merge is exact and its median is found again.

It extends the method of Veloso, which `paper.py` cites.
"""

from dataclasses import dataclass, field

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, all_but, totals
from geopmed.base.kernels import kernel
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.instance import Instance

NEIGHBOURS = 6  # what a cell of a plane has on average
# Exact merging holds a square table of trees: enough to settle the plan's shape, and few enough for the cache.
FEWEST_COARSE_TREES, COARSE_TREES_A_SITE, MOST_COARSE_TREES = 1000, 4, 2500
SHRINK_BEFORE_NEW_NEIGHBOURS = 3  # by then the lists of neighbours are too stale to go on with
LEAST_PROGRESS = 0.95  # a level that keeps more of its trees than this has stalled
# One tree in so many may merge in a round, so that dear merges wait for the cheap ones that others open up.
ROUGH_PACE, EXACT_PACE = 4, 8
STALLED = 30  # where all costs tie, a round finds this many times fewer pairs than it may take


@dataclass
class Level:
    """The trees at one moment: the row that stands for each, its median column and its weight."""

    anchor: Indices
    median: Indices
    weight: Floats

    def __len__(self) -> int:
        return len(self.anchor)

    def without(self, absorbed: Indices, into: Indices) -> tuple["Level", Mask]:
        """The level after these merges, and which trees remain."""
        weight = self.weight.copy()
        np.add.at(weight, into, weight[absorbed])
        remains = np.ones(len(self), bool)
        remains[absorbed] = False
        return Level(self.anchor[remains], self.median[remains], weight[remains]), remains


@dataclass
class Forest:
    sites: Indices
    parent: Indices  # the row whose tree absorbed each row's, or -1
    round: Indices  # when it did
    first_pairs: int = 0
    floor: float = 0.0  # every row at its own cheapest column: a bound
    coarse: Instance | None = None  # a small instance with a row and a column for each tree of one level
    coarse_columns: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    levels: list[Level] = field(default_factory=list)  # ever fewer trees

    def join(self, level: Level, absorbed: Indices, into: Indices) -> tuple[Level, Mask]:
        number = self.round.max() + 1
        if number == 1:
            self.first_pairs = len(absorbed)
        self.parent[level.anchor[absorbed]] = level.anchor[into]
        self.round[level.anchor[absorbed]] = number
        return level.without(absorbed, into)


def grow_forest(instance: Instance) -> Forest:
    """Merge trees until p are left. It ignores the clock: half a forest is no better than chance."""
    n, m = instance.costs.shape
    forest = Forest(np.empty(0, np.int64), np.full(n, -1), np.zeros(n, np.int64))
    which, cost = instance.costs.nearest(np.arange(n), np.arange(m), NEIGHBOURS)
    forest.floor = float(np.minimum(cost[:, 0] * instance.weights, instance.cost_cap).sum())
    level = _first_level(instance, forest, which[:, 0], cost[:, 0])
    forest.first_pairs = 0

    coarse_size = min(max(FEWEST_COARSE_TREES, COARSE_TREES_A_SITE * instance.p), MOST_COARSE_TREES)
    goal = max(instance.p, coarse_size)
    near = (which[level.anchor], cost[level.anchor]) if np.array_equal(level.median, np.arange(m)) else None
    while len(level) > goal:
        forest.levels.append(level)
        near = near or instance.costs.nearest(level.anchor, level.median, NEIGHBOURS)
        before = len(level)
        level, near = _merge_neighbours(forest, level, *near, max(goal, before // SHRINK_BEFORE_NEW_NEIGHBOURS)), None
        if len(level) > goal and len(level) > LEAST_PROGRESS * before:
            break
    if instance.p < len(level) <= coarse_size:
        level = _merge_exactly(instance, forest, level)
    # Trees are left over only when merging stalled or none can reach another.
    sites = np.unique(level.median[np.argsort(-level.weight, kind="stable")[: instance.p]])
    forest.sites = fill_up(sites, instance.p, m)
    return forest


def fill_up(sites: Indices, p: int, n_columns: int) -> Indices:
    """Add columns until there are p, where fewer would serve as well."""
    return np.concatenate([sites, all_but(n_columns, sites)[: p - len(sites)]]).astype(np.int64)


def reciprocal_pairs(n_trees: int, one: Indices, other: Indices, merge_cost: Floats, most: int) -> Indices:
    """The links that are cheapest for both their ends, cheapest first."""
    cheapest = np.full(n_trees, np.inf)
    np.minimum.at(cheapest, one, merge_cost)
    np.minimum.at(cheapest, other, merge_cost)
    links = np.flatnonzero((merge_cost == cheapest[one]) | (merge_cost == cheapest[other]))
    # Ties go by a scrambled order: by position, a row of equal links would give one pair a round.
    order = links * 2654435761 % 2**32
    chosen = np.full(n_trees, 2**32)
    for end in (one[links], other[links]):
        tied = merge_cost[links] == cheapest[end]
        np.minimum.at(chosen, end[tied], order[tied])
    links = links[(chosen[one[links]] == order) & (chosen[other[links]] == order)]
    return links[np.argsort(merge_cost[links], kind="stable")[:most]]


def _first_level(instance: Instance, forest: Forest, column: Indices, cost: Floats) -> Level:
    """Rows with the same cheapest column are one tree from the start."""
    rows = np.lexsort((cost, column))
    rows = rows[column[rows] >= 0]
    median, first, tree = np.unique(column[rows], return_index=True, return_inverse=True)
    forest.parent[rows] = rows[first][tree]
    forest.parent[rows[first]] = -1
    return Level(rows[first], median, totals(tree, instance.weights[rows]))


def _merge_neighbours(forest: Forest, level: Level, which: Indices, cost: Floats, goal: int) -> Level:
    one, place = np.nonzero(which >= 0)
    other, length = which[one, place], cost[one, place] - cost[one, 0]
    while len(level) > goal:
        apart = one != other
        one, other, length = one[apart], other[apart], length[apart]
        if not len(one):
            break
        merge_cost = length / (1 / level.weight[one] + 1 / level.weight[other])
        most = min(len(level) // ROUGH_PACE + 1, len(level) - goal)
        links = reciprocal_pairs(len(level), one, other, merge_cost, most)
        if len(links) < most / STALLED:
            break
        lighter = level.weight[one[links]] <= level.weight[other[links]]
        absorbed, into = np.where(lighter, (one[links], other[links]), (other[links], one[links]))
        # The links of an absorbed tree now start a little farther away.
        moved = np.zeros(len(level))
        moved[absorbed] = length[links]
        length = length + (moved[one] + moved[other]) / 2
        level, remains = forest.join(level, absorbed, into)
        renamed = np.cumsum(remains) - 1
        renamed[absorbed] = renamed[into]
        one, other = renamed[one], renamed[other]
    return level


def _merge_exactly(instance: Instance, forest: Forest, level: Level) -> Level:
    columns = level.median
    cost_cap = instance.cost_cap[level.anchor] / instance.weights[level.anchor]
    table = np.minimum(instance.costs.table(level.anchor, columns), cost_cap[:, None])
    forest.coarse = Instance(MatrixCosts(table), level.weight, cost_cap * level.weight, instance.p)
    forest.coarse_columns = columns
    sums = table * level.weight[:, None]
    line, place = np.arange(len(level)), np.arange(len(level))
    while len(level) > instance.p:
        which, _ = MatrixCosts(sums, line).nearest(np.arange(len(level)), place, NEIGHBOURS)
        one, rank = np.nonzero((which >= 0) & (which != np.arange(len(level))[:, None]))
        other = which[one, rank]
        own = sums[line, place]
        merge_cost = np.empty(len(one))
        _union_totals(sums, line[one], line[other], merge_cost)
        most = min(len(level) // EXACT_PACE + 1, len(level) - instance.p)
        links = reciprocal_pairs(len(level), one, other, merge_cost - own[one] - own[other], most)
        if len(links) < most / STALLED:
            break
        absorbed, into = one[links], other[links]
        sums[line[into]] += sums[line[absorbed]]
        place[into] = sums[line[into]].argmin(axis=1)
        level, remains = forest.join(level, absorbed, into)
        line, place = line[remains], place[remains]
    return Level(level.anchor, columns[place], level.weight)


@kernel
def _union_totals(sums: Floats, one: Indices, other: Indices, merge_cost: Floats) -> None:
    """The least total of two trees at one median. Totals are never negative, so their bits sort as integers."""
    both = np.empty(sums.shape[1], np.float64)
    both_bits, multiplier_bits = both.view(np.int64), merge_cost.view(np.int64)
    for link in range(len(one)):
        first, second = sums[one[link]], sums[other[link]]
        for column in range(len(both)):
            both[column] = first[column] + second[column]
        least = both_bits[0]
        for column in range(len(both)):
            least = min(least, both_bits[column])  # unlike a minimum of floats, this vectorises
        multiplier_bits[link] = least
