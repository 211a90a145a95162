"""Tolls and a fee at which none of the regions' rivals pays."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.solver.median.decomposition.subproblem import Rival

OVERSHOOT = 1.5  # a rival is made to lose, not to tie, or a slight variant of it would come next
FEE_WEIGHT = 0.1  # against a toll's. A new fee has every region searched again
PASSES = 300


class _Listed(NamedTuple):
    start: Indices
    rows: Indices
    new: Floats
    old: Floats
    added: Indices


class Haggle:
    """Tolls and a fee near the given ones at which no rival gains more than `slack`, if there are any.

    Each rival that gains moves them just far enough (Agmon's and Motzkin's relaxation method).
    """

    def __init__(
        self, by_region: list[list[Rival]], toll: Floats, limits: tuple[Floats, Floats], fee: float, slack: float
    ) -> None:
        rivals = [rival for own in by_region for rival in own]
        self._region = np.repeat(np.arange(len(by_region)), [len(own) for own in by_region])
        rows, new, old = (np.concatenate([getattr(each, name) for each in rivals]) for name in ("rows", "new", "old"))
        start = np.cumsum([0] + [len(each.rows) for each in rivals])
        self._listed = _Listed(start, rows, new, old, np.array([each.added for each in rivals]))
        self.toll, fees, self._pushed = toll.copy(), np.array([fee]), np.zeros(len(rivals))
        self.is_settled = _settle(self._listed, *limits, self.toll, fees, slack, self._pushed)
        self.fee, self._n_regions = float(fees[0]), len(by_region)

    def tugs(self) -> Floats:
        """[region, region]: how hard their rivals still pull the same tolls in opposite ways."""
        start, rows, new, old, _ = self._listed
        rival = np.repeat(np.arange(len(self._pushed)), np.diff(start))
        pull = ((self.toll[rows] > new) * 1.0 - (self.toll[rows] > old)) * self._pushed[rival]
        places, shape = (self._region[rival], rows), (self._n_regions, len(self.toll))
        down, up = (csr_array((np.maximum(sign * pull, 0), places), shape=shape).sqrt() for sign in (1, -1))
        tug = (down @ up.T).toarray()
        return np.triu(tug + tug.T, 1)

    @property
    def most_restless(self) -> int:
        return int(self._region[self._pushed.argmax()])


@kernel
def _settle(
    rivals: _Listed, low: Floats, high: Floats, toll: Floats, fee: Floats, slack: float, pushed: Floats
) -> bool:
    start, rows, new, old, added = rivals
    for turn in range(PASSES):
        is_settled = True
        for k in range(len(added)):
            gain, free = -fee[0] * added[k], FEE_WEIGHT * added[k] ** 2
            for e in range(start[k], start[k + 1]):
                row = rows[e]
                gain += max(toll[row] - new[e], 0.0) - max(toll[row] - old[e], 0.0)
                free += max(new[e], low[row]) < toll[row] <= old[e] or old[e] <= toll[row] < min(new[e], high[row])
            if gain > slack:
                is_settled, step = False, OVERSHOOT * gain / max(free, 1.0)
                pushed[k] += step * (2 * turn >= PASSES)
                fee[0] += step * FEE_WEIGHT * added[k]
                for e in range(start[k], start[k + 1]):
                    row = rows[e]
                    if new[e] < toll[row] <= old[e]:  # a row that the rival wins
                        toll[row] = max(toll[row] - step, max(new[e], low[row]))
                    elif old[e] <= toll[row] < new[e]:  # one that it gives up
                        toll[row] = min(toll[row] + step, min(new[e], high[row]))
        if is_settled:
            return True
    return False
