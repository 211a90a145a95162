"""The people of the GHSL grid as demand."""

import secrets
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import shapely

from geopmed.base.credits import POPULATION_CREDIT
from geopmed.base.progress import log, warn
from geopmed.downloading import population as grid
from geopmed.downloading.cache import using_cache
from geopmed.errors import InputError, ServiceError
from geopmed.points.placing import Ground, inner_points
from geopmed.reading.layers import Layer
from geopmed.reading.rasters import VALUE_COLUMN, Window, inhabited_cells, read_window
from geopmed.streets.projection import LONLAT, project, project_shapes
from geopmed.streets.snapping import snap

COLUMN = "population"
NEAR_STREETS = 300  # metres. Beyond a cut-out of streets live people whose own streets are not in it


def population_layer(year: int, ground: Ground, *, as_cells: bool) -> Layer:
    """A row for each inhabited cell whose centre is in the area or, with no area, near the streets."""
    crs, bounds = pyproj.CRS(grid.CRS), ground.window if ground.area else _around_streets(ground)
    outline = project(shapely.get_coordinates(shapely.box(*bounds).segmentize(0.02)), LONLAT, crs)
    (top, left), (bottom, right) = (
        grid.tile_at(outline[:, 0].min(), outline[:, 1].max()),
        grid.tile_at(outline[:, 0].max(), outline[:, 1].min()),
    )
    places = list(product(range(top, bottom + 1), range(left, right + 1)))
    if not (tiles := grid.fetch_tiles(year, places)):
        names = ", ".join(f"R{row}_C{column}" for row, column in places)
        raise ServiceError(
            f"The population server has no tile {names} for {year} (HTTP 404): the area is all sea, or the grid has "
            f"moved. {grid.GHSL.remedy}"
        )
    frame = pd.concat([inhabited_cells(_window(tile, bounds), as_cells=as_cells) for tile in tiles])
    frame = frame[[VALUE_COLUMN, "geometry"]].rename(columns={VALUE_COLUMN: COLUMN}).to_crs(LONLAT)
    lonlat = inner_points(frame.geometry.to_numpy())
    if ground.area is not None:
        kept, where = ground.holds(lonlat), "in the area"
    else:
        network, limit = ground.network, min(NEAR_STREETS, ground.snapping.max_snap)
        kept = snap(network, np.ones(len(network.tail), bool), ground.on_plane(lonlat)).snap <= limit
        where = f"within {limit:g} m of the streets"
        warn(f"With no --place or --boundary, the population is that {where}.")
    if not kept.any():
        raise InputError(f"The population grid of {year} has nobody {where}.")
    frame = frame[kept].set_axis(pd.RangeIndex(1, kept.sum() + 1))
    log.info("%s people in %s cells %s, in %d.", f"{frame[COLUMN].sum():,.0f}", f"{len(frame):,}", where, year)
    return Layer(frame, "The population grid", own_weight=COLUMN, credit=POPULATION_CREDIT)


def _around_streets(ground: Ground) -> tuple[float, ...]:
    xy = ground.network.xy
    box = shapely.box(*xy.min(axis=0), *xy.max(axis=0)).buffer(2 * NEAR_STREETS).segmentize(5_000)
    return tuple(project_shapes(box, ground.network.crs, LONLAT).bounds)


def _window(tile: Path, bounds: tuple[float, ...]) -> Window:
    try:
        return read_window(tile, "population", None, bounds, grid.CRS)
    except InputError as error:
        if "cannot be read" not in str(error) and "is empty" not in str(error):
            raise
        # Its name is the publisher's, so the user may have put it there.
        with using_cache():
            kept = tile.rename(tile.with_suffix(f".damaged-{secrets.token_hex(4)}"))
        raise ServiceError(f"The cached tile is damaged, and went to {kept}. Run again to fetch it.") from None
