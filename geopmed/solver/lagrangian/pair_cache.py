"""The pairs of some columns that are cheap enough to matter, held so that each step need not fetch them."""

import threading

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.solver.lagrangian.instance import Instance
from geopmed.solver.pairs import Pairs

REFETCH_MARGIN = 1.3  # a fetch costs a pass over all costs, so it takes more than was asked for


class PairCache:
    """Threads may share one: nothing that it tells depends on the order in which they asked."""

    def __init__(self, instance: Instance, columns: Indices, cap: Floats) -> None:
        """The `columns` ascend."""
        self.instance, self.columns, self.first_cap = instance, columns, cap
        self._asked, self._held_cap, self._pairs = cap, cap, instance.pairs(cap, columns)
        self._fetching = threading.Lock()

    @property
    def n_pairs(self) -> int:
        """Below the highest caps that were asked for."""
        if self._asked is self.first_cap:
            return len(self._pairs.row)
        return int(np.count_nonzero(self._pairs.cost < self._asked[self._pairs.row]))

    def below(self, cap: Floats, columns: Indices) -> Pairs:
        """The pairs of these columns that cost less than their row's cap."""
        if (cap > self._asked).any():
            with self._fetching:
                if (cap > self._held_cap).any():
                    wider = np.maximum(self._held_cap, np.minimum(cap * REFETCH_MARGIN, self.instance.cost_cap))
                    self._pairs, self._held_cap = self.instance.pairs(wider, self.columns), wider
                self._asked = np.maximum(self._asked, cap)  # last, since it lets other threads skip the lock
        return self._pairs.cut(np.searchsorted(self.columns, columns), cap)
