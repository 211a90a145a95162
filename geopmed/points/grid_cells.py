"""The inhabited cells of the population grid, and merging them into larger squares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyproj
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects, totals
from geopmed.downloads import population as grid
from geopmed.geo.projection import LONLAT, metres_between, project_shapes

CELL_METRES = 100
GRID_CRS = pyproj.CRS(grid.CRS)


class Cells(NamedTuple):
    xy: Floats  # of each centre, on the grid's plane
    lonlat: Floats
    people: Floats

    def take(self, which: Indices | Mask) -> "Cells":
        return Cells(self.xy[which], self.lonlat[which], self.people[which])

    @staticmethod
    def joined(parts: Sequence["Cells"]) -> "Cells":
        return Cells(*(np.concatenate(values) for values in zip(*parts, strict=True)))

    def square_of(self, side: int) -> Indices:
        """For each cell, the number of the square of so many metres that holds it, in order of appearance."""
        column, row = (self.xy // side).astype(np.int64).T
        return pd.factorize((row << 32) + column)[0]

    def squares(self, side: int) -> Objects:
        """Those squares, in degrees."""
        corners = (self.xy // side * side)[:, None] + side * np.array([[0, 1], [1, 1], [1, 0], [0, 0]])
        return project_shapes(shapely.polygons(corners), GRID_CRS, LONLAT)


class MergedCells(NamedTuple):
    cells: Cells  # one of each square, with all of its people
    side: int
    mean_shift: float  # metres that a person was moved
    most_shift: float


def merged(cells: Cells, most: int) -> MergedCells:
    """The smallest squares, to within a tenth, of which `most` hold everyone.

    A square's people stand in its inhabited cell that is nearest to their centre, which may itself be a lake or a
    mountain between two villages.
    """
    side = max(int(np.sqrt(len(cells.people) / most)), 1) * CELL_METRES
    while (square := cells.square_of(side)).max() >= most:
        side += max(side // 10 // CELL_METRES, 1) * CELL_METRES
    people = totals(square, cells.people)
    apart = np.hypot(*(axis - (totals(square, cells.people * axis) / people)[square] for axis in cells.xy.T))
    kept = cells.take(pd.Series(apart).groupby(square).idxmin().to_numpy())
    shift = metres_between(cells.lonlat, kept.lonlat[square])
    return MergedCells(kept._replace(people=people), side, shift @ cells.people / people.sum(), shift.max())
