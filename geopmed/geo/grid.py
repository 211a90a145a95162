"""Grids: a raster's cells with a plan's trips on them, and the fixed squares that stand for households' places."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyproj

from geopmed.base.arrays import Floats, Indices
from geopmed.base.units import METRES_A_DEGREE
from geopmed.geo.projection import LONLAT, project
from geopmed.readers.rasters import apply

LEAST_SHOWN_WEIGHT = 5  # a lighter point may be one household
SQUARE = 200  # metres


@dataclass(frozen=True)
class CellGrid:
    """Cells are numbered row by row. A spot is a column and a row with their fractions: a centre's end in a half."""

    shape: tuple[int, int]
    transform: Any  # from spots to the CRS
    crs: pyproj.CRS

    def part(self, rows: slice, columns: slice) -> "CellGrid":
        a, b, _, d, e, _ = self.transform[:6]
        x, y = apply(self.transform, columns.start, rows.start)
        shape = rows.stop - rows.start, columns.stop - columns.start
        return CellGrid(shape, type(self.transform)(a, b, x, d, e, y), self.crs)

    def spots_of(self, lonlat: Floats) -> Floats:
        x, y = project(lonlat, LONLAT, self.crs).T
        with np.errstate(invalid="ignore"):  # a point may have no place in this CRS
            if self.crs.is_geographic:  # its longitudes may run past 180
                middle = apply(self.transform, self.shape[1] / 2, self.shape[0] / 2)[0]
                x = x - 360 * np.rint((x - middle) / 360)
            return apply(~self.transform, x, y)

    def lonlat_of(self, spots: Floats) -> Floats:
        lon, lat = project(apply(self.transform, *spots.T), self.crs, LONLAT).T
        with np.errstate(invalid="ignore"):
            return np.column_stack([lon - 360 * np.rint(lon / 360), lat])

    def cells_at(self, lonlat: Floats) -> Indices:
        """-1 beyond the grid."""
        column, row = np.floor(np.nan_to_num(self.spots_of(lonlat), nan=-1).clip(-1, self.shape[::-1])).T
        is_inside = (row >= 0) & (row < self.shape[0]) & (column >= 0) & (column < self.shape[1])
        return np.where(is_inside, row * self.shape[1] + column, -1).astype(np.int64)

    def centres(self, cells: Indices) -> Floats:
        return np.column_stack(np.divmod(cells, self.shape[1])[::-1]) + 0.5

    def lattice(self, count: int) -> Floats:
        """So many longitudes and latitudes by so many, from corner to corner, where the CRS has them."""
        spots = np.meshgrid(*(np.linspace(0, size, count) for size in self.shape[::-1]))
        lonlat = self.lonlat_of(np.stack(spots, axis=-1).reshape(-1, 2))
        return lonlat[np.isfinite(lonlat).all(axis=1)]


class CostSurface(NamedTuple):
    """Each cell's minutes to the nearest open site, as float32. NaN is none."""

    grid: CellGrid
    cost: Floats
    before: Floats | None  # with the existing sites alone
    of_sets: Mapping[str, Floats] = {}  # by name: in each scenario and by each mode, where there are several


def set_name(column: str, value: str) -> str:
    """That of a `mode` or a `scenario` in `CostSurface.of_sets`."""
    return f"{column}: {value}"


class Friction(NamedTuple):
    """A surface that was made from land cover, in minutes a metre on the flat. NaN is a barrier."""

    grid: CellGrid
    bands: dict[str, Floats]  # by name


def blurred(lonlat: Floats, east: float = 0, north: float = 0) -> Floats:
    """The middle of each point's square; or a spot so many sides from it. The grid owes nothing to the data."""
    height = SQUARE / METRES_A_DEGREE
    lat = (np.floor(lonlat[:, 1] / height) + 0.5) * height
    width = height / np.maximum(np.cos(np.radians(lat)), 0.01)
    return np.column_stack([(np.floor(lonlat[:, 0] / width) + 0.5 + east) * width, lat + north * height])


def covering(lonlat: Floats) -> Floats:
    """Spots all over the squares that hold these points."""
    middles, steps = np.unique(blurred(lonlat) @ [1, 1j]), np.linspace(-0.5, 0.5, 5)
    middles = np.column_stack([middles.real, middles.imag])
    return np.concatenate([blurred(middles, east, north) for east in steps for north in steps])
