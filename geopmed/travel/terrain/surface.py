"""A raster of friction as a graph. A step to one of a cell's eight neighbours takes

    metres between their centres * (friction of one + friction of the other) / 2

Van Etten (2017), "R package gdistance: distances and routes on geographical grids".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.geo.grid import CellGrid
from geopmed.geo.projection import is_true_plane, metres_between, plane_at
from geopmed.readers.rasters import apply

_STEPS = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]


@dataclass(frozen=True, eq=False)
class Surface:
    """Each passable cell is a node. They are numbered row by row."""

    grid: CellGrid
    friction: Floats  # [row, column], in minutes a metre. NaN is a barrier
    name: str
    seals_corners: bool

    @cached_property
    def cells(self) -> Indices:
        """Of each node."""
        return np.flatnonzero(~np.isnan(self.friction))

    @cached_property
    def node_at(self) -> Indices:
        """For each cell, or -1. A last -1 answers for what lies beyond the grid."""
        nodes = np.full(self.friction.size + 1, -1, np.int32)
        nodes[self.cells] = np.arange(len(self.cells))
        return nodes

    @cached_property
    def lonlat(self) -> Floats:
        return self.grid.lonlat_of(self.grid.centres(self.cells))

    @cached_property
    def middle(self) -> Floats:
        """The longitude and latitude of the passable cells' mean direction from the earth's centre."""
        lon, lat = np.radians(self.lonlat[:: len(self.cells) // 10_000 + 1]).T
        across = (np.cos(lat) * np.exp(1j * lon)).mean()
        return np.degrees([np.angle(across), np.arctan2(np.sin(lat).mean(), abs(across))])

    @cached_property
    def plane(self) -> Any:
        return plane_at(*self.middle)

    @cached_property
    def cell_metres(self) -> float:
        """The longer side of a cell in the middle."""
        middle = self.grid.centres(self.cells[len(self.cells) // 2].repeat(2))
        return float(metres_between(self.grid.lonlat_of(middle), self.grid.lonlat_of(middle + np.eye(2))).max())

    @cached_property
    def part(self) -> Indices:
        """For each node, a number from 1 that it shares with all that it can reach."""
        return ndimage.label(~np.isnan(self.friction), None if self.seals_corners else np.ones((3, 3)))[0].flat[
            self.cells
        ]

    @cached_property
    def n_corners(self) -> int:
        """Where two barrier cells touch between two passable ones."""
        shut = np.isnan(self.friction)
        is_checked = (
            (shut[1:, 1:] == shut[:-1, :-1]) & (shut[1:, :-1] == shut[:-1, 1:]) & (shut[1:, 1:] != shut[1:, :-1])
        )
        return int(is_checked.sum())

    def passes_corner(self, tail: Indices, head: Indices) -> Mask:
        """Whether each of these steps has a barrier on both sides."""
        (row, other_row), (column, other_column) = np.divmod(self.cells[[tail, head]], self.grid.shape[1])
        return np.isnan(self.friction[row, other_column]) & np.isnan(self.friction[other_row, column])

    @cached_property
    def graph(self) -> csr_array:
        n, width = len(self.cells), self.grid.shape[1]
        node_at = np.pad(self.node_at[:-1].reshape(self.grid.shape), 1, constant_values=-1)
        (row, column), friction = np.divmod(self.cells, width), self.friction.flat[self.cells].astype(float)
        head, minutes = np.full((n, len(_STEPS)), -1, np.int32), np.empty((n, len(_STEPS)))
        for place in range(len(_STEPS) // 2):  # each other step is the reverse of one of these
            down, right = _STEPS[place]
            other = node_at[row + 1 + down, column + 1 + right]
            tail = np.flatnonzero(other >= 0)
            if self.seals_corners:
                tail = tail[~self.passes_corner(tail, other[tail])]
            other = other[tail]
            head[tail, place], head[other, -1 - place] = other, tail
            cost = self._metres(tail, other, down, right) * (friction[tail] + friction[other]) / 2
            minutes[tail, place] = minutes[other, -1 - place] = cost
        start = np.append(0, np.cumsum((is_step := head >= 0).sum(axis=1))).astype(np.int32)
        return csr_array((minutes[is_step], head[is_step], start), shape=(n, n))

    def _metres(self, tail: Indices, head: Indices, down: int, right: int) -> Floats | float:
        """On the ellipsoid, unless the raster's own metres are true."""
        grid, (a, b, _, d, e, _) = self.grid, self.grid.transform[:6]
        if self._has_true_metres:
            return float(np.hypot(a * right + b * down, d * right + e * down))
        if grid.crs.is_geographic and not d:  # all steps from one row are alike
            spots = grid.centres(np.arange(grid.shape[0]) * grid.shape[1])
            return metres_between(grid.lonlat_of(spots), grid.lonlat_of(spots + [right, down]))[
                self.cells[tail] // grid.shape[1]
            ]
        return metres_between(self.lonlat[tail], self.lonlat[head])

    @cached_property
    def _has_true_metres(self) -> bool:
        return is_true_plane(apply(self.grid.transform, *self.grid.centres(self.cells).T), self.grid.crs)
