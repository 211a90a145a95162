"""A population raster as a layer, with a row for each inhabited cell of the area."""

import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.base import limits
from geopmed.base.progress import warn
from geopmed.errors import InputError, some
from geopmed.reading.files import is_path, local_file
from geopmed.reading.layers import Layer, parse_crs
from geopmed.reading.options import Reading

_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid", ".img": "HFA"}
VALUE_COLUMN = "value"


def is_raster(source: Any) -> bool:
    return is_path(source) and Path(source).suffix.lower() in _DRIVERS


def read_raster(
    source: Any, what: str, lonlat_bounds: tuple[float, ...], reading: Reading, *, as_cells: bool = False
) -> Layer:
    """A row is a cell's centre or, `as_cells`, its square."""
    try:
        import rasterio
        import rasterio.warp
    except ImportError:
        raise InputError("Reading rasters needs rasterio. Install it with: pip install rasterio") from None

    path = local_file(source, what)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path, driver=_DRIVERS[path.suffix.lower()]) as raster,
        ):
            if raster.transform.is_identity or not (raster.crs or reading.crs):
                raise InputError(f"{path.name} carries no position or no CRS. Give a missing CRS with --crs.")
            if raster.count > 1:
                raise InputError(f"{path.name} has {raster.count} bands. Save the one with the population alone.")
            crs = parse_crs(raster.crs.to_wkt() if raster.crs else reading.crs)
            west, south, east, north = rasterio.warp.transform_bounds("EPSG:4326", crs.to_wkt(), *lonlat_bounds)
            corners = _apply(
                ~raster.transform, np.array([west, east, west, east]), np.array([south, south, north, north])
            )
            size = (raster.width, raster.height)
            left, top = np.clip(np.floor(corners.min(axis=0)), 0, size).astype(int)
            right, bottom = np.clip(np.ceil(corners.max(axis=0)), 0, size).astype(int)
            count = int(right - left) * int(bottom - top)
            if not count:
                raise InputError(f"{path.name} does not overlap the streets.")
            if count > limits.RASTER_CELLS:
                raise InputError(f"{path.name} has {count:,} cells in the area; the limit is {limits.RASTER_CELLS:,}.")
            cells = raster.read(1, window=((top, bottom), (left, right)), masked=True)
            transform, scale, offset = raster.transform, raster.scales[0], raster.offsets[0]
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path.name} cannot be read as a raster: {error}") from None

    row, column = np.nonzero(~np.ma.getmaskarray(cells) & ~np.isnan(cells.data) & (cells.data != -offset / scale))
    limits.check_rows(len(row), path.name)
    value = cells.data[row, column].astype(float) * scale + offset
    row, column = row + top, column + left
    if not len(value):
        raise InputError(f"{path.name} has no inhabited cell in the area.")
    if (value < 0).any():
        raise InputError(
            f"{path.name} holds negative values ({some(np.unique(value[value < 0]))}). Set its no-data value."
        )
    if count < size[0] * size[1]:
        warn(f"{path.name} was cut to the area: {size[0] * size[1] - count:,} cells were left out.")
    if as_cells:
        geometry = shapely.polygons(_apply(transform, column[:, None] + [0, 1, 1, 0], row[:, None] + [0, 0, 1, 1]))
    else:
        geometry = shapely.points(_apply(transform, column + 0.5, row + 0.5))
    table = {"raster_row": row, "raster_column": column, VALUE_COLUMN: value}
    return Layer(
        gpd.GeoDataFrame(table, pd.RangeIndex(1, len(row) + 1), geometry=geometry, crs=crs),
        path.name,
        own_weight=VALUE_COLUMN,
    )


def _apply(affine: Any, x: Any, y: Any) -> Any:
    return np.stack([affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f], axis=-1)
