"""Rows gathered into groups of neighbours, so that a small problem can stand in for a large one.

Each new centre is drawn with a chance that goes by weight times cost to the centres so far. So groups are small where
demand is dense, and remote rows still get their own.

Arthur and Vassilvitskii (2007), "k-means++: the advantages of careful seeding".
"""

from dataclasses import dataclass, replace

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver.costs import Costs, nearest_of

DRAWS = 8  # each adds an equal share of the centres
NEAR_GROUPS = 3  # a row's value is interpolated from so many


@dataclass(frozen=True)
class Groups:
    anchor: Indices  # the row at which each group stands
    of_row: Indices
    near: Indices  # [row, a few groups]
    nearness: Floats  # the share of each in the row's interpolation

    def __len__(self) -> int:
        return len(self.anchor)

    @classmethod
    def of(cls, costs: Costs, weights: Floats, count: int, random: np.random.Generator) -> "Groups":
        """About `count` groups, each of the rows that are nearest to one column."""
        which, cost = costs.nearest(np.arange(len(weights)), _centres(costs, weights, count, random), NEAR_GROUPS)
        cell, by_cost = which[:, 0], np.argsort(cost[:, 0], kind="stable")
        used, first = np.unique(cell[by_cost], return_index=True)
        if 2 * len(used) < count:
            return cls._cut(which, cost, weights, count)
        number = np.full(which.max() + 2, -1)
        number[used] = np.arange(len(used))
        of_row, near = number[cell], number[which]
        cost = np.where(near < 0, np.inf, cost - cost[by_cost[first], 0][near])
        span = np.where(np.isfinite(cost), np.abs(cost), 0).max(axis=1, keepdims=True)
        nearness = 1 / (np.maximum(cost, 0) / (span + (span == 0)) + 0.3) ** 2
        return cls(by_cost[first], of_row, np.maximum(near, 0), nearness / nearness.sum(axis=1, keepdims=True))

    @classmethod
    def _cut(cls, which: Indices, cost: Floats, weights: Floats, count: int) -> "Groups":
        """Few columns make few cells. Each is cut into equal weights, by its rows' next nearest column and cost."""
        order = np.lexsort((cost[:, 0], which[:, 1], which[:, 0]))
        part = ((np.cumsum(weights[order]) - weights[order]) * count / weights.sum()).astype(np.int64)
        begins = np.append(True, (np.diff(part) != 0) | (np.diff(which[order, 0]) != 0))
        of_row, starts = np.empty(len(order), np.int64), np.flatnonzero(begins)
        of_row[order] = np.cumsum(begins) - 1
        middle = (starts + np.append(starts[1:], len(order))) // 2
        return cls(order[middle], of_row, of_row[:, None], np.ones((len(order), 1)))

    def with_alone(self, rows: Indices) -> "Groups":
        """With a further group for each of these rows, which are no anchors."""
        of_row = self.of_row.copy()
        of_row[rows] = len(self) + np.arange(len(rows))
        return replace(self, anchor=np.append(self.anchor, rows), of_row=of_row)

    def total(self, values: Floats) -> Floats:
        return totals(self.of_row, values, len(self))

    def spread(self, values: Floats | Mask) -> Floats:
        """For each row, a mean of the values of the groups near it."""
        return np.einsum("ij,ij->i", values[self.near], self.nearness)


def _centres(costs: Costs, weights: Floats, count: int, random: np.random.Generator) -> Indices:
    rows = np.arange(len(weights))
    own, least = nearest_of(costs, rows, np.arange(costs.shape[1]))
    centres, farther, at_once = own[:0], np.ones(len(rows)), min(count // DRAWS + 1, len(rows))
    for _ in range(DRAWS):
        chance = weights * np.where(np.isfinite(farther), farther, 1e100) / random.exponential(size=len(rows))
        centres = np.union1d(centres, own[np.argpartition(-chance, at_once - 1)[:at_once]])
        farther = nearest_of(costs, rows, centres)[1] - least
    return np.union1d(centres, own[np.isinf(farther)])


def remote_rows(costs: Costs, n_sites: int, draws: int, random: np.random.Generator) -> Indices:
    """Rows that a limit on the trip is likely to bind on: the farthest from each of about `n_sites` random columns."""
    rows = np.arange(costs.shape[0])
    found: list[Indices] = [rows[:0]]
    for _ in range(draws):
        columns = random.integers(costs.shape[1], size=max(int(n_sites * random.uniform(0.5, 2)), 1))
        found.append(farthest_of_each(rows, *nearest_of(costs, rows, columns)))
    return np.unique(np.concatenate(found))


def farthest_of_each(rows: Indices, cell: Indices, cost: Floats) -> Indices:
    """One of these rows for each cell, -1 among them: that with the greatest cost."""
    greatest = np.full(cell.max(initial=0) + 2, -np.inf)
    np.maximum.at(greatest, cell, cost)
    tied = np.flatnonzero(cost == greatest[cell])
    return rows[tied[np.unique(cell[tied], return_index=True)[1]]]
