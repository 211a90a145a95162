"""Spacing in the bound: of sites that are all too near each other, at most one opens. Each such clique gets a price."""

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver.constrained.rules import NEW, SideConstraints, grown_clique

LEAST_PRIMAL, LEAST_EXCESS = 0.01, 0.05
MOST_NEW, MOST_MEMBERS = 12, 3_000


class Cliques:
    def __init__(self, n_columns: int) -> None:
        self.members = np.zeros((0, n_columns), bool)
        self.multiplier: Floats = np.empty(0)

    def add_broken(
        self, rules: SideConstraints, columns: Indices, conflicts: Mask, share: Floats, unfixed: Indices
    ) -> None:
        """Those in which the relaxation opens more than one of these columns, grown to all that are `unfixed`."""
        if not conflicts.size or rules.between is None:
            return
        useful = (self.multiplier > 0) | (self.members[:, columns] @ share > 0.9)
        self.members, self.multiplier = self.members[useful], self.multiplier[useful]
        support = np.argsort(-share, kind="stable")[: int((share > LEAST_PRIMAL).sum())]
        seeds = {
            tuple(np.sort(grown_clique(conflicts, np.append(first, support[conflicts[first, support]]))))
            for first in support
        }
        added = 0
        for seed in sorted(map(np.array, sorted(seeds)), key=lambda seed: -share[seed].sum()):
            if share[seed].sum() < 1 + LEAST_EXCESS or added == MOST_NEW:
                break
            if not self.members[:, columns[seed]].all(axis=1).any():
                line = np.isin(np.arange(self.members.shape[1]), _grown(rules, columns[seed], unfixed))
                self.members, self.multiplier, added = (
                    np.vstack([self.members, line]),
                    np.append(self.multiplier, 0),
                    added + 1,
                )


def _grown(rules: SideConstraints, seed: Indices, unfixed: Indices) -> Indices:
    """Or else the relaxation would only step next door. The columns that are most central to the seed join first."""
    assert rules.between is not None
    others = np.setdiff1d(unfixed[rules.kind[unfixed] == NEW], seed)
    farthest = rules.between.table(others, seed).max(axis=1)
    order = np.argsort(farthest, kind="stable")[: min(int((farthest < rules.spacing).sum()), MOST_MEMBERS)]
    columns = np.append(seed, others[order])
    return columns[grown_clique(rules.conflicts(columns), np.arange(len(columns)))]
