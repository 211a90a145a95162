"""How many more sites each row needs within a limit, and the few rows that decide it for given columns."""

from dataclasses import dataclass

import numpy as np

from geopmed.base.arrays import Indices, Mask
from geopmed.base.kernels import kernel
from geopmed.solver.constrained.rules import FIXED, SideConstraints
from geopmed.solver.costs import Costs
from geopmed.solver.pairs import Pairs

SIGNATURE_WORDS = 8


@dataclass(frozen=True)
class CoverNeeds:
    costs: Costs
    limit: float
    need: Indices  # beside the fixed sites. 0 also where the free columns cannot meet it
    own: Indices  # [row, the greatest need]: its nearest free columns in reach, or -1
    is_possible: bool  # no row's need had to be given up

    @classmethod
    def of(cls, costs: Costs, rules: SideConstraints, limit: float, backup: int = 1) -> "CoverNeeds":
        rows, is_fixed = np.arange(costs.shape[0]), rules.kind[rules.allowed] == FIXED

        def in_reach(columns: Indices) -> Indices:
            which, cost = costs.nearest(rows, columns, backup)
            return np.append(columns, -1)[np.where(cost <= limit, which, -1)]

        need, own = (in_reach(rules.allowed[is_fixed]) < 0).sum(axis=1), in_reach(rules.allowed[~is_fixed])
        can_be_met = need <= np.minimum((own >= 0).sum(axis=1), rules.most + rules.kept)
        return cls(costs, limit, need * can_be_met, own, bool(can_be_met.all()))

    def pairs(self, rows: Indices, columns: Indices) -> Pairs:
        """Those in reach of these rows, which they name by their places. Each counts 1."""
        radius = np.where(self.need[rows] > 0, np.nextafter(self.limit, np.inf), 0)
        costs = self.costs if np.array_equal(rows, np.arange(len(self.need))) else self.costs.of_rows(rows)
        pairs = costs.pairs(radius, np.ones(len(rows)), columns)
        pairs.cost[:] = 1
        return pairs

    def lacking(self, sites: Indices) -> Indices:
        """The rows whose need these free columns do not meet."""
        rows = np.flatnonzero(self.need)
        which, cost = self.costs.nearest(rows, sites, self.own.shape[1])
        return rows[((cost <= self.limit) & (which >= 0)).sum(axis=1) < self.need[rows]]

    def own_columns(self, rows: Indices) -> Indices:
        return np.setdiff1d(self.own[rows], -1)


def decisive_rows(by_column: Pairs, by_row: Pairs, need: Indices) -> Mask:
    """The rows that are left when each goes that has all the columns of another, and no greater need."""
    is_kept, order = need > 0, np.argsort(np.diff(by_row.start), kind="stable")
    _drop_dominated(by_column, by_row, need, order, np.zeros((len(need), SIGNATURE_WORDS), np.int64), is_kept)
    return is_kept


@kernel
def _drop_dominated(
    by_column: Pairs, by_row: Pairs, need: Indices, order: Indices, signature: Indices, is_kept: Mask
) -> None:
    """A signature has a bit for each of the row's columns, which several share. It rules out most pairs of rows."""
    marked = np.zeros(len(by_column.start), np.int64)
    for row in order:
        for column in by_row.row[by_row.start[row] : by_row.start[row + 1]]:
            signature[row, (column >> 6) % SIGNATURE_WORDS] |= 1 << (column & 63)
    for row in order:
        columns = by_row.row[by_row.start[row] : by_row.start[row + 1]]
        if not is_kept[row] or not len(columns):
            continue
        rarest, fewest = np.int64(0), len(need) + 1
        for column in columns:
            marked[column] = row + 1
            if by_column.start[column + 1] - by_column.start[column] < fewest:
                rarest, fewest = np.int64(column), by_column.start[column + 1] - by_column.start[column]
        for other in by_column.row[by_column.start[rarest] : by_column.start[rarest + 1]]:
            if is_kept[other] and other != row and need[other] <= need[row]:
                missing = shared = 0
                for word in range(SIGNATURE_WORDS):
                    missing |= signature[row, word] & ~signature[other, word]
                for e in range(by_row.start[other], by_row.start[other + 1] * (missing == 0)):
                    shared += marked[by_row.row[e]] == row + 1
                is_kept[other] = shared < len(columns)
