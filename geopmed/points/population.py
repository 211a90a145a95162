"""The people of the GHSL grid as demand."""

import secrets
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geopmed.base.arrays import Floats
from geopmed.base.credits import POPULATION_CREDIT
from geopmed.base.progress import ROUTINE, log, warn
from geopmed.base.units import METRES_A_DEGREE
from geopmed.downloading import population as grid
from geopmed.downloading.cache import using_cache
from geopmed.errors import InputError, ServiceError
from geopmed.geo.projection import LONLAT, project
from geopmed.points.placing import Surroundings, inner_points
from geopmed.reading.layers import Layer
from geopmed.reading.rasters import VALUE_COLUMN, Bounds, Window, boxes_around, inhabited_cells, read_windows

COLUMN = "population"
NEAR_GROUND = 300  # metres. Beyond a cut-out of streets live people whose own streets are not in it


def population_cells(year: int, boxes: list[Bounds], *, as_cells: bool = False) -> gpd.GeoDataFrame:
    """The inhabited cells in these boxes, as points or as squares, with their people in `COLUMN`."""
    places = sorted({place for box in boxes for place in _tiles_in(box)})
    if not (tiles := grid.fetch_tiles(year, places)):
        names = ", ".join(f"R{row}_C{column}" for row, column in places)
        raise ServiceError(
            f"The population server has no tile {names} for {year} (HTTP 404): the area is all sea, or the grid has "
            f"moved. {grid.GHSL.remedy}"
        )
    parts = [inhabited_cells(windows, as_cells=as_cells) for tile in tiles if (windows := _windows(tile, boxes))]
    if not parts:
        raise InputError(f"The population grid of {year} does not reach the area.")
    frame = pd.concat(parts)
    return frame[[VALUE_COLUMN, "geometry"]].rename(columns={VALUE_COLUMN: COLUMN}).to_crs(LONLAT)


def population_layer(year: int, surroundings: Surroundings, *, as_cells: bool) -> Layer:
    """A row for each inhabited cell whose centre is in the area or, with no area, near the source's ground."""
    boxes = surroundings.boxes if surroundings.area else boxes_within(2 * NEAR_GROUND, surroundings.lonlat)
    frame = population_cells(year, boxes, as_cells=as_cells)
    lonlat = inner_points(frame.geometry.to_numpy())
    if surroundings.area is not None:
        kept, where = surroundings.holds(lonlat), "in the area"
    else:
        limit = min(NEAR_GROUND, surroundings.snapping.max_snap)
        kept, where = surroundings.metres_to(lonlat) <= limit, f"within {limit:g} m of {surroundings.name}"
        warn(f"With no --place or --boundary, the population is that {where}.", ROUTINE)
    if not kept.any():
        raise InputError(f"The population grid of {year} has nobody {where}.")
    frame = frame[kept].set_axis(pd.RangeIndex(1, kept.sum() + 1))
    log.info("%s people in %s cells %s, in %d.", f"{frame[COLUMN].sum():,.0f}", f"{len(frame):,}", where, year)
    return Layer(frame, "The population grid", own_weight=COLUMN, credit=POPULATION_CREDIT, is_generated=True)


def _tiles_in(box: Bounds) -> Iterator[tuple[int, int]]:
    x, y = project(shapely.get_coordinates(shapely.box(*box).segmentize(0.02)), LONLAT, pyproj.CRS(grid.CRS)).T
    (top, left), (bottom, right) = grid.tile_at(x.min(), y.max()), grid.tile_at(x.max(), y.min())
    return product(range(top, bottom + 1), range(left, right + 1))


def boxes_within(metres: float, lonlat: Floats) -> list[Bounds]:
    degrees = metres / METRES_A_DEGREE
    return boxes_around(lonlat, np.array([degrees / np.cos(np.radians(np.abs(lonlat[:, 1]).max())), degrees]))


def _windows(tile: Path, boxes: list[Bounds]) -> list[Window]:
    try:
        return read_windows(tile, "population", None, boxes, grid.CRS)
    except InputError as error:
        if "cannot be read" not in str(error) and "is empty" not in str(error):
            raise
        # Its name is the publisher's, so the user may have put it there.
        with using_cache():
            kept = tile.rename(tile.with_suffix(f".damaged-{secrets.token_hex(4)}"))
        raise ServiceError(f"The cached tile is damaged, and went to {kept}. Run again to fetch it.") from None
