"""A raster of friction as a graph. A step to one of a cell's eight neighbours takes

    metres between their centres * (friction of one + friction of the other) / 2

where a slope multiplies the friction of each cell that is walked or cycled.

Van Etten (2017), "R package gdistance: distances and routes on geographical grids".
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.progress import MINOR, warn
from geopmed.geo.grid import CellGrid
from geopmed.geo.projection import LONLAT, is_true_plane, metres_between, plane_at, project
from geopmed.points.placement import Surroundings
from geopmed.readers.options import Reading
from geopmed.readers.osm_files import OsmSource
from geopmed.readers.rasters import Window, apply, each_window
from geopmed.travel.slopes import SLOPE_RULES

_STEPS = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right]
LATTICE = 400  # points a side: a continent's are still closer than the groups of `boxes_around`
WIDER = 1.5  # times the surface's cells: those of a population grid are then coarse, or fine by as much
MODES = ("walk", "bike", "drive")  # from the slowest
STEEPEST = 1.0  # more is a cliff or a flaw of the heights, and already takes thirty times as long on foot
MOST_FINE_CELLS, STRIP_ROWS = 1_000_000, 2048


class Slopes(NamedTuple):
    """The arrays have an entry for each node."""

    height: Floats  # metres. A step to or from NaN is flat
    mode: Indices  # how the cell is crossed: a place in `MODES`
    is_inward: bool  # people travel against the graph's arcs, which lead away from the sites

    def factors(self, nodes: Indices, slope: Floats) -> Floats:
        """For these cells, the time on these slopes against that on the flat."""
        factor = np.ones(len(nodes))
        for name, rule in SLOPE_RULES.items():
            is_own = self.mode[nodes] == MODES.index(name)
            factor[is_own] = rule(slope[is_own])
        return factor


class Making(NamedTuple):
    """What a surface that was made from land cover keeps of its parts."""

    is_given_road: Mask  # [row, column]: the raster's own roads. One may lie on a river, so no corner seals it off
    n_road_cells: int  # that were laid on top
    n_bridge_cells: int  # of those, on a barrier
    is_osm: bool
    osm_file: OsmSource | None


@dataclass(frozen=True, eq=False)
class Surface:
    """Each passable cell is a node. They are numbered row by row."""

    grid: CellGrid
    friction: Floats  # [row, column], in minutes a metre. NaN is a barrier
    name: str
    seals_corners: bool
    slopes: Slopes | None = None
    making: Making | None = None

    def reversed(self) -> "Surface":
        """With each arc turned round."""
        return (
            self
            if self.slopes is None
            else replace(self, slopes=self.slopes._replace(is_inward=not self.slopes.is_inward))
        )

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
        if self.making is not None and self.making.is_given_road.any():
            return connected_components(self.graph, directed=False)[1] + 1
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
        """Whether each of these steps has a barrier on both sides, and no road of the raster's own at an end."""
        (row, other_row), (column, other_column) = np.divmod(self.cells[[tail, head]], self.grid.shape[1])
        passes = np.isnan(self.friction[row, other_column]) & np.isnan(self.friction[other_row, column])
        return (
            passes
            if self.making is None
            else passes & ~self.making.is_given_road.flat[self.cells[[tail, head]]].any(axis=0)
        )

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
            metres = self._metres(tail, other, down, right)
            minutes[tail, place], minutes[other, -1 - place] = self._minutes(friction, tail, other, metres)
        start = np.append(0, np.cumsum((is_step := head >= 0).sum(axis=1))).astype(np.int32)
        return csr_array((minutes[is_step], head[is_step], start), shape=(n, n))

    def _minutes(self, friction: Floats, tail: Indices, head: Indices, metres: Floats | float) -> list[Floats]:
        """Of these arcs, and of their reverses."""
        if (slopes := self.slopes) is None:
            return [metres * (friction[tail] + friction[head]) / 2] * 2
        rise = np.nan_to_num((slopes.height[head] - slopes.height[tail]) / metres).clip(-STEEPEST, STEEPEST)
        return [
            metres * (friction[tail] * slopes.factors(tail, slope) + friction[head] * slopes.factors(head, slope)) / 2
            for slope in ((-rise, rise) if slopes.is_inward else (rise, -rise))
        ]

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


# --- The cell in which a point stands: its own or, from a barrier, the nearest that is passable.
class InCells(NamedTuple):
    """The locations of points on a surface."""

    node: Indices  # -1 for none
    snap: Floats
    is_moved: Mask  # off a barrier
    is_placed: Mask  # some have a node and are still left out: those on small islands

    @classmethod
    def at(cls, nodes: Indices) -> "InCells":
        return cls(nodes, np.zeros(len(nodes)), np.zeros(len(nodes), bool), np.ones(len(nodes), bool))

    def take(self, which: Mask | Indices) -> "InCells":
        return InCells._make(values[which] for values in self)


@dataclass(frozen=True)
class Countryside(Surroundings):
    surface: Surface

    name: ClassVar[str] = "the surface"

    @cached_property
    def lonlat(self) -> Floats:
        return self.surface.grid.lattice(LATTICE)

    @property
    def osm_file(self) -> OsmSource | None:
        return None if self.surface.making is None else self.surface.making.osm_file

    def is_nearby(self, lonlat: Floats) -> Mask:
        """The bounds alone would miss longitudes that run past 180."""
        return super().is_nearby(lonlat) | (self.surface.grid.cells_at(lonlat) >= 0)

    def metres_to(self, lonlat: Floats) -> Floats:
        return self._nearest(lonlat)[1]

    def locate(self, lonlat: Floats) -> InCells:
        node, beyond = self._nearest(lonlat)
        is_placed, snap = (node >= 0) & (beyond <= self.snapping.max_snap), np.full(len(node), np.nan)
        snap[node >= 0] = metres_between(lonlat[node >= 0], self.surface.lonlat[node[node >= 0]])
        is_moved = is_placed & (self.surface.node_at[self.surface.grid.cells_at(lonlat)] < 0)
        return InCells(np.where(is_placed, node, -1), snap, is_moved, is_placed)

    @cached_property
    def nodes_inside(self) -> Indices:
        return np.flatnonzero(self.holds(self.surface.lonlat))

    def _nearest(self, lonlat: Floats) -> tuple[Indices, Floats]:
        """Each point's node, and the metres to the edge of its cell; -1 and NaN for a point with no place."""
        surface, grid = self.surface, self.surface.grid
        node = surface.node_at[grid.cells_at(lonlat)].astype(np.int64)
        beyond, off = np.where(node < 0, np.nan, 0), np.flatnonzero(node < 0)
        xy, spots = project(lonlat[off], LONLAT, surface.plane), grid.spots_of(lonlat[off])
        if (has_place := np.isfinite(xy + spots).all(axis=1)).any():
            (shore, tree), off = self._shore, off[has_place]
            node[off] = shore[tree.query(xy[has_place])[1]]
            centres = grid.centres(surface.cells[node[off]])
            beyond[off] = metres_between(
                lonlat[off], grid.lonlat_of(spots[has_place].clip(centres - 0.5, centres + 0.5))
            )
        return node, beyond

    @cached_property
    def _shore(self) -> tuple[Indices, KDTree]:
        """The nodes beside a barrier or the raster's edge."""
        surface = self.surface
        nodes = np.flatnonzero(~ndimage.binary_erosion(~np.isnan(surface.friction)).flat[surface.cells])
        xy = project(surface.lonlat[nodes], LONLAT, surface.plane)
        return nodes, KDTree(np.nan_to_num(xy, posinf=1e12, neginf=-1e12))

    @property
    def wide_cell(self) -> float:
        return WIDER * self.surface.cell_metres

    def windows_of(self, source: Any, what: str, band: str | None, reading: Reading) -> list[Window]:
        """A country's fine grid has too many cells to be rows. Those in one cell of the surface have one trip."""
        strips = list(each_window(source, what, band, self.boxes, reading.crs, STRIP_ROWS))
        count = sum(np.count_nonzero(strip.values > 0) for strip in strips)
        if count > MOST_FINE_CELLS and WIDER * strips[0].cell_metres < self.surface.cell_metres:
            left = sum(map(self._merge, strips))
            warn(
                f"{strips[0].name}: its {count:,} inhabited cells were added up within the cells of "
                f"{self.surface.name}, which leaves {left:,} rows. Everyone is kept. A row lies in the district of its "
                "most populous cell.",
                MINOR,
            )
        return strips

    def _merge(self, strip: Window) -> int:
        """Move people to the most populous of the strip's cells that share their node. Gives how many are left."""
        row, column, people = strip.inhabited()
        lonlat = project(strip.centres(row, column), strip.crs, LONLAT)
        node = self.surface.node_at[self.surface.grid.cells_at(lonlat)].astype(np.int64)
        group = pd.factorize(np.where(node < 0, -1 - np.arange(len(node)), 2 * node + self.holds(lonlat)))[0]
        kept = pd.Series(people).groupby(group).idxmax().to_numpy(np.int64)
        row, column = row - strip.top, column - strip.left
        strip.values[row, column] = 0
        strip.values[row[kept], column[kept]] = totals(group, people)
        return len(kept)
