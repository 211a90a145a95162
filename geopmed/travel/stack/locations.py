"""The `Locations` of a stack's points and sites."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask


class PointsInSets(NamedTuple):
    """A stack has a point for each home in each set. Those of one home come together."""

    home: Indices
    set: Indices
    is_placed: Mask
    snap: Floats
    of_sets: tuple[Any, ...]  # each set's own locations of all the homes

    @classmethod
    def of(cls, of_sets: Sequence[Any]) -> "PointsInSets":
        is_placed, snap = (np.column_stack([getattr(own, name) for own in of_sets]) for name in ("is_placed", "snap"))
        home, number = np.divmod(np.arange(snap.size), len(of_sets))
        return cls(home, number.astype(np.int16), is_placed.ravel(), snap.ravel(), tuple(of_sets))

    def take(self, which: Mask | Indices) -> "PointsInSets":
        return PointsInSets(self.home[which], self.set[which], self.is_placed[which], self.snap[which], self.of_sets)


class SitesInSets(NamedTuple):
    own: Indices  # [set, site]: its place among that set's sites of its kind, or -1
    snap: Floats

    @property
    def is_placed(self) -> Mask:
        return np.ones(len(self.snap), bool)

    def take(self, which: Mask | Indices) -> "SitesInSets":
        return SitesInSets(self.own[:, which], self.snap[which])
