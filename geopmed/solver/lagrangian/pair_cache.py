"""The pairs of some columns that are cheap enough to matter, held so that each step need not fetch them."""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.pairs import Pairs
from geopmed.solver.lagrangian.instance import Instance

REFETCH_MARGIN = 1.3  # a fetch costs a pass over all costs, so it takes more than was asked for


class PairCache:
    """The cheap pairs of some columns (ascending), fetched again only when a price outgrows them."""

    def __init__(self, instance: Instance, columns: Indices, cap: Floats) -> None:
        self.instance, self.columns, self.first_cap = instance, columns, cap
        self._held = cap, instance.pairs(cap, columns)

    @property
    def n_pairs(self) -> int:
        return len(self._held[1].row)

    def below(self, cap: Floats, columns: Indices) -> Pairs:
        held_cap, pairs = self._held
        if (cap > held_cap).any():
            held_cap = np.maximum(held_cap, np.minimum(cap * REFETCH_MARGIN, self.instance.cost_cap))
            pairs = self.instance.pairs(held_cap, self.columns)
            self._held = held_cap, pairs
        return pairs.cut(np.searchsorted(self.columns, columns), cap)
