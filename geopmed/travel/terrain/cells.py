"""The cell in which a point stands: its own or, from a barrier, the nearest that is passable."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.progress import MINOR, warn
from geopmed.geo.projection import LONLAT, metres_between, project
from geopmed.points.placement import Surroundings
from geopmed.readers.options import Reading
from geopmed.readers.rasters import Window, each_window
from geopmed.travel.terrain.surface import Surface

LATTICE = 400  # points a side: a continent's are still closer than the groups of `boxes_around`
WIDER = 1.5  # times the surface's cells: those of a population grid are then coarse, or fine by as much
MOST_FINE_CELLS, STRIP_ROWS = 1_000_000, 2048


class InCells(NamedTuple):
    """The locations of points on a surface."""

    node: Indices  # -1 for none
    snap: Floats
    is_moved: Mask  # off a barrier
    is_placed: Mask  # some have a node and are still left out: see `islands.py`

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
