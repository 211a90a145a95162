"""The people of the GHSL grid as demand."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects, totals
from geopmed.base.progress import ROUTINE, log, status, warn
from geopmed.base.units import METRES_A_DEGREE
from geopmed.downloads import population as grid
from geopmed.downloads.cache import using_cache
from geopmed.errors import InputError, ServiceError
from geopmed.geo.area import Area
from geopmed.geo.credits import POPULATION_CREDIT
from geopmed.geo.projection import LONLAT, metres_between, project, project_shapes
from geopmed.points.placement import Surroundings
from geopmed.readers.layers import Lattice, Layer
from geopmed.readers.rasters import Bounds, Window, boxes_around, each_window

CELL_METRES = 100
GRID_CRS = pyproj.CRS(grid.CRS)
COLUMN = "population"
NEAR_GROUND = 300  # metres. Beyond a cut-out of streets live people whose own streets are not in it
MOST_CELLS = 500_000  # more are merged, so that a country's people take no more memory than its streets
STRIP_ROWS = 512  # a whole tile takes 0.8 GB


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


def population_cells(year: int, boxes: list[Bounds], is_wanted: Callable[[Floats], Mask]) -> Cells:
    """The inhabited cells in these boxes, whose centres are wanted."""
    places = sorted({place for box in boxes for place in _tiles_in(box)})
    if not (tiles := grid.fetch_tiles(year, places)):
        names = ", ".join(f"R{row}_C{column}" for row, column in places)
        raise ServiceError(
            f"The population server has no tile {names} for {year} (HTTP 404): the area is all sea, or the grid has "
            f"moved. {grid.GHSL.remedy}"
        )
    parts = []
    for number, tile in enumerate(tiles, 1):
        status(f"Reading the population grid: tile {number} of {len(tiles)}")
        parts += [cells.take(is_wanted(cells.lonlat)) for cells in map(_inhabited, _strips(tile, boxes))]
    if not parts:
        raise InputError(f"The population grid of {year} does not reach the area. {grid.GHSL.remedy}")
    cells = Cells.joined(parts)
    if len(boxes) > 1:  # they may overlap
        cells = cells.take(np.unique(cells.square_of(CELL_METRES), return_index=True)[1])
    return cells


def population_layer(year: int, surroundings: Surroundings, *, as_cells: bool) -> Layer:
    """A row for each inhabited cell whose centre is in the area or, with no area, near the source's ground."""
    if (area := surroundings.area) is not None:
        cells, where = population_cells(year, surroundings.boxes, area.holds), "in the area"
    else:
        limit = min(NEAR_GROUND, surroundings.snapping.max_snap)
        boxes = boxes_within(2 * NEAR_GROUND, surroundings.lonlat)
        cells = population_cells(year, boxes, lambda lonlat: surroundings.metres_to(lonlat) <= limit)
        where = f"within {limit:g} m of {surroundings.name}"
        warn(f"With no --place or --boundary, the population is that {where}.", ROUTINE)
    if not (count := len(cells.people)):
        raise InputError(f"The population grid of {year} has nobody {where}. {grid.GHSL.remedy}")
    log.info("%s people in %s cells %s, in %d.", f"{cells.people.sum():,.0f}", f"{count:,}", where, year)
    side = CELL_METRES
    if is_merged := count > MOST_CELLS:
        people, shapes, side = _in_squares(cells, area, as_cells)
    else:
        people, shapes = cells.people, cells.squares(CELL_METRES) if as_cells else shapely.points(cells.lonlat)
    frame = gpd.GeoDataFrame({COLUMN: people}, pd.RangeIndex(1, len(shapes) + 1), geometry=shapes, crs=LONLAT)
    layer = Layer(frame, "The population grid", own_weight=COLUMN, credit=POPULATION_CREDIT, is_generated=True)
    return replace(layer, is_merged=is_merged, grid=Lattice(GRID_CRS, side * np.eye(2, 3)))


def _in_squares(cells: Cells, area: Area | None, as_cells: bool) -> tuple[Floats, Objects, int]:
    """The people and the shape of each square, and their side."""
    kept, side, mean_shift, most_shift = merged(cells, MOST_CELLS)
    if as_cells:
        shapes, effect = kept.squares(side), "Their people are spread along their streets."
        if area is not None:  # or a square could stand outside it, and be left out
            crosses = ~shapely.contains(area.polygon, shapes)
            shapes[crosses] = shapely.intersection(shapes[crosses], area.polygon)
    else:
        shapes = shapely.points(kept.lonlat)
        effect = f"That moved people by {mean_shift:,.0f} m on average, and {np.ceil(most_shift):,.0f} m at most."
    warn(
        f"The population's {len(cells.people):,} cells of {CELL_METRES} m were merged into {len(shapes):,} squares of "
        f"{side:,} m. {effect} The trips and the bound are for the squares."
    )
    return kept.people, shapes, side


def _inhabited(strip: Window) -> Cells:
    row, column, people = strip.inhabited()
    xy = strip.centres(row, column)
    return Cells(xy, project(xy, strip.crs, LONLAT), people)


def _tiles_in(box: Bounds) -> Iterator[tuple[int, int]]:
    x, y = project(shapely.get_coordinates(shapely.box(*box).segmentize(0.02)), LONLAT, GRID_CRS).T
    (top, left), (bottom, right) = grid.tile_at(x.min(), y.max()), grid.tile_at(x.max(), y.min())
    return product(range(top, bottom + 1), range(left, right + 1))


def boxes_within(metres: float, lonlat: Floats) -> list[Bounds]:
    degrees = metres / METRES_A_DEGREE
    return boxes_around(lonlat, np.array([degrees / np.cos(np.radians(np.abs(lonlat[:, 1]).max())), degrees]))


def _strips(tile: Path, boxes: list[Bounds]) -> Iterator[Window]:
    try:
        yield from each_window(tile, "population", None, boxes, grid.CRS, STRIP_ROWS)
    except InputError as error:
        if "cannot be read" not in str(error) and "is empty" not in str(error):
            raise
        # Its name is the publisher's, so the user may have put it there.
        with using_cache():
            kept = tile.rename(tile.with_suffix(f".damaged-{secrets.token_hex(4)}"))
        raise ServiceError(f"The cached tile is damaged, and went to {kept}. Run again to fetch it.") from None
