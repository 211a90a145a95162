"""Clique cuts, which bring the spacing rule into the bound. Of columns that are all too near each other,

    sum of y over the clique <= 1

Each cut is relaxed with a multiplier of its own.

Padberg (1973), "On the facial structure of set packing polyhedra".
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver.constrained.rules import NEW, SideConstraints, grown_clique

LEAST_PRIMAL, LEAST_EXCESS = 0.01, 0.05
MOST_NEW, MOST_MEMBERS = 12, 3_000


class Cliques(NamedTuple):
    members: Mask  # [clique, column]
    multiplier: Floats

    @classmethod
    def none(cls, n_columns: int) -> "Cliques":
        return cls(np.zeros((0, n_columns), bool), np.empty(0))

    def separated(
        self, rules: SideConstraints, columns: Indices, conflicts: Mask, primal: Floats, unfixed: Indices
    ) -> "Cliques":
        """The cuts without the slack ones, and with new ones that the primal estimate violates."""
        if not conflicts.size or rules.between is None:
            return self
        useful = (self.multiplier > 0) | (self.members[:, columns] @ primal > 0.9)
        members, multiplier = self.members[useful], self.multiplier[useful]
        support = np.argsort(-primal, kind="stable")[: int((primal > LEAST_PRIMAL).sum())]
        seeds = {
            tuple(np.sort(grown_clique(conflicts, np.append(first, support[conflicts[first, support]]))))
            for first in support
        }
        for seed in sorted(map(np.array, sorted(seeds)), key=lambda seed: -primal[seed].sum()):
            if primal[seed].sum() < 1 + LEAST_EXCESS or len(members) - len(multiplier) == MOST_NEW:
                break
            if not members[:, columns[seed]].all(axis=1).any():
                line = np.isin(np.arange(members.shape[1]), _grown(rules, columns[seed], unfixed))
                members = np.vstack([members, line])
        return Cliques(members, np.append(multiplier, np.zeros(len(members) - len(multiplier))))


def _grown(rules: SideConstraints, seed: Indices, unfixed: Indices) -> Indices:
    """Extend the clique, so that a neighbouring candidate cannot evade the cut. The most central join first."""
    assert rules.between is not None
    others = np.setdiff1d(unfixed[rules.kind[unfixed] == NEW], seed)
    farthest = rules.between.table(others, seed).max(axis=1)
    order = np.argsort(farthest, kind="stable")[: min(int((farthest < rules.spacing).sum()), MOST_MEMBERS)]
    columns = np.append(seed, others[order])
    return columns[grown_clique(rules.conflicts(columns), np.arange(len(columns)))]
