"""Where a source of travel has put some points: on an edge, on a line of a table, in a cell. Only it reads that."""

from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask


class Locations(Protocol):
    """What the other stages may ask of them."""

    @property
    def is_placed(self) -> Mask:
        """False for a point that the source cannot route from."""

    @property
    def snap(self) -> Floats:
        """The metres from each point to where it was put, or would have been; NaN where that means nothing."""

    def take(self, which: Mask | Indices) -> Self:
        """The locations of some of the points."""


Where = TypeVar("Where", bound=Locations)


@dataclass(frozen=True)
class Unplaced:
    """The locations of points that have only been read."""

    count: int

    @property
    def is_placed(self) -> Mask:
        return np.zeros(self.count, bool)

    @property
    def snap(self) -> Floats:
        return np.full(self.count, np.nan)

    def take(self, which: Mask | Indices) -> "Unplaced":
        return Unplaced(len(self.snap[which]))
