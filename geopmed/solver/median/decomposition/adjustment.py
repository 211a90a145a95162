"""Multiplier adjustment: linking and cardinality multipliers at which no known move improves its subproblem.

Each move gives one inequality in the linking multipliers u and the cardinality multiplier m,

    sum over its rows of (max(u - new cost, 0) - max(u - old cost, 0)) - m (sites added) <= slack

and each one that is violated, in turn, moves them just past it.

Agmon (1954), "The relaxation method for linear inequalities".
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.solver.median.decomposition.subproblem import ImprovingMove

OVERSHOOT = 1.5  # a move is made to lose, not to tie, or a slight variant of it would come next
CARDINALITY_WEIGHT = 0.1  # against a linking multiplier's. A change has every region searched again
PASSES = 300


class _Listed(NamedTuple):
    start: Indices
    rows: Indices
    new: Floats
    old: Floats
    added: Indices


class Adjustment:
    """Multipliers near the given ones at which no move gains more than `slack`, if there are any."""

    def __init__(
        self,
        by_region: list[list[ImprovingMove]],
        linking: Floats,
        limits: tuple[Floats, Floats],
        cardinality: float,
        slack: float,
    ) -> None:
        moves = [move for own in by_region for move in own]
        self._region = np.repeat(np.arange(len(by_region)), [len(own) for own in by_region])
        rows, new, old = (np.concatenate([getattr(each, name) for each in moves]) for name in ("rows", "new", "old"))
        start = np.cumsum([0] + [len(each.rows) for each in moves])
        self._listed = _Listed(start, rows, new, old, np.array([each.added for each in moves]))
        self.linking, fees, self._pushed = linking.copy(), np.array([cardinality]), np.zeros(len(moves))
        self.is_settled = _settle(self._listed, *limits, self.linking, fees, slack, self._pushed)
        self.cardinality, self._n_regions = float(fees[0]), len(by_region)

    def conflicts(self) -> Floats:
        """[region, region]: how hard their moves still pull the same multipliers in opposite ways."""
        start, rows, new, old, _ = self._listed
        move = np.repeat(np.arange(len(self._pushed)), np.diff(start))
        pull = ((self.linking[rows] > new) * 1.0 - (self.linking[rows] > old)) * self._pushed[move]
        places, shape = (self._region[move], rows), (self._n_regions, len(self.linking))
        down, up = (csr_array((np.maximum(sign * pull, 0), places), shape=shape).sqrt() for sign in (1, -1))
        conflict = (down @ up.T).toarray()
        return np.triu(conflict + conflict.T, 1)

    @property
    def most_violated(self) -> int:
        return int(self._region[self._pushed.argmax()])


@kernel
def _settle(
    moves: _Listed, low: Floats, high: Floats, linking: Floats, cardinality: Floats, slack: float, pushed: Floats
) -> bool:
    start, rows, new, old, added = moves
    for turn in range(PASSES):
        is_settled = True
        for k in range(len(added)):
            gain, free = -cardinality[0] * added[k], CARDINALITY_WEIGHT * added[k] ** 2
            for e in range(start[k], start[k + 1]):
                row = rows[e]
                gain += max(linking[row] - new[e], 0.0) - max(linking[row] - old[e], 0.0)
                free += max(new[e], low[row]) < linking[row] <= old[e] or old[e] <= linking[row] < min(
                    new[e], high[row]
                )
            if gain > slack:
                is_settled, step = False, OVERSHOOT * gain / max(free, 1.0)
                pushed[k] += step * (2 * turn >= PASSES)
                cardinality[0] += step * CARDINALITY_WEIGHT * added[k]
                for e in range(start[k], start[k + 1]):
                    row = rows[e]
                    if new[e] < linking[row] <= old[e]:  # a row that the move wins
                        linking[row] = max(linking[row] - step, max(new[e], low[row]))
                    elif old[e] <= linking[row] < new[e]:  # one that it gives up
                        linking[row] = min(linking[row] + step, min(new[e], high[row]))
        if is_settled:
            return True
    return False
