"""What small changes to a plan would add to its total: closing a site, or moving it to another candidate."""

from typing import Any

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.solver.problem import Problem


class Sensitivity:
    """Rows go to their nearest open site. `sites` are the open columns; a site is named by its place there."""

    def __init__(self, problem: Problem, sites: Indices) -> None:
        self._problem, self._sites = problem, sites
        which, cost = problem.costs.nearest(problem.rows, sites, 2)
        self._site, self._first, self._second = which[:, 0], cost[:, 0], cost[:, 1]

    def closing(self) -> tuple[Floats, Floats]:
        """For each site, the total added for rows that have another, and the weight that has none."""
        weights, count = self._problem.weights, len(self._sites)
        moves, strands = np.isfinite(self._second), np.isinf(self._second) & (self._site >= 0)
        added = totals(self._site[moves], weights[moves] * (self._second[moves] - self._first[moves]), count)
        stranded: Any = np.bincount(self._site[strands], weights[strands], count)  # whole zeros where there is none
        return added, stranded

    def moving(self, site: int, columns: Indices) -> Floats:
        """The total added if each of these columns replaced the site; inf if that would strand a row."""
        costs, weights = self._problem.costs, self._problem.weights
        own, first = self._site == site, np.where(self._site >= 0, self._first, 0)
        alone = own & np.isinf(self._second)
        added = []
        # Rows with no other site get a stand-in cost. It cancels out, unless the column does not reach them.
        for stand_in in (1, 2)[: 1 + alone.any()]:
            radius = np.where(alone, stand_in * self._problem.worst, np.where(own, self._second, first))
            added.append(weights @ (radius - first) - costs.savings(radius, weights, columns))
        lightest = (weights * self._problem.worst)[alone].min(initial=np.inf)
        return np.where(added[-1] - added[0] > lightest / 2, np.inf, added[0])
