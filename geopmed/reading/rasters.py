"""The part of a raster that covers an area, and a population raster as a layer with a row for each inhabited cell."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geopmed.base import limits
from geopmed.base.arrays import Floats
from geopmed.base.progress import warn
from geopmed.errors import InputError, some
from geopmed.reading.archives import dataset_in
from geopmed.reading.files import local_file
from geopmed.reading.layers import Layer, parse_crs
from geopmed.reading.options import Reading
from geopmed.reading.raster_files import is_raster, opened_raster
from geopmed.reading.text import pick

VALUE_COLUMN = "value"
# What programs write into empty cells, beside the ends of the float range. Some count only apart from the rest.
_NODATA = (-999, -9999, -99999, -999999, -32767, -32768, -(2**31), -(2**31) + 1)
_NODATA_IF_LEAST = (-1, -99, -200)
_NODATA_IF_MOST = (255, 9999, 32767, 65535, 99999, 999999, 2**31 - 1, 2**32 - 1)
WIDE_CELL = 200  # metres: a smaller cell is as fine as the streets are
_FAR = 5  # times the greatest other value


@dataclass(frozen=True)
class Window:
    values: Floats  # NaN where the raster has none
    top: int
    left: int
    transform: Any  # from the whole raster's columns and rows to its CRS
    crs: pyproj.CRS
    cells_left_out: int
    name: str


def read_window(source: Any, what: str, band: str | None, lonlat_bounds: tuple[float, ...], crs: Any) -> Window:
    """`crs` is for a file that carries none. The values are empty if the raster lies elsewhere."""
    import rasterio.warp

    path = local_file(source, what, folder_too=True)
    with dataset_in(path, f"--{what}-layer", band, is_raster) as (file, band), opened_raster(file) as raster:
        if raster.transform.is_identity or not (raster.crs or crs):
            raise InputError(f"{path.name} carries no position or no CRS. Give a missing CRS with --crs.")
        index, crs = _band(raster, band, path.name, what), parse_crs(raster.crs.to_wkt() if raster.crs else crs)
        west, south, east, north = rasterio.warp.transform_bounds("EPSG:4326", crs.to_wkt(), *lonlat_bounds)
        corners = apply(~raster.transform, np.array([west, east, west, east]), np.array([south, south, north, north]))
        size = (raster.width, raster.height)
        left, top = np.clip(np.floor(corners.min(axis=0)), 0, size).astype(int)
        right, bottom = np.clip(np.ceil(corners.max(axis=0)), 0, size).astype(int)
        count = int(right - left) * int(bottom - top)
        if count > limits.RASTER_CELLS:
            raise InputError(f"{path.name} has {count:,} cells in the area; the limit is {limits.RASTER_CELLS:,}.")
        cells: Any = (
            raster.read(index + 1, window=((top, bottom), (left, right)), masked=True) if count else np.ma.empty((0, 0))
        )
        values = cells.astype(np.result_type(cells.dtype, np.float32)).filled(np.nan)
        _blank_undeclared(values, path.name)
        if (scaling := (raster.scales[index], raster.offsets[index])) != (1, 0):
            values = values.astype(float) * scaling[0] + scaling[1]
        return Window(values, top, left, raster.transform, crs, size[0] * size[1] - count, path.name)


def _band(raster: Any, wanted: str | None, name: str, what: str) -> int:
    names = [description or str(number) for number, description in enumerate(raster.descriptions, 1)]
    if wanted is None and len(names) > 1:
        raise InputError(f"{name} has {len(names)} bands: {some(names, 20)}. Choose one with --{what}-layer.")
    if wanted is None or (str(wanted).isdigit() and 0 < int(wanted) <= len(names)):
        return int(wanted or 1) - 1
    return names.index(pick(wanted, names, "band", name))


def _blank_undeclared(values: Floats, name: str) -> None:
    empty = (np.abs(values) > 1e30) | np.isin(values, _NODATA)
    others = values[~empty & ~np.isnan(values)]
    if len(others) and (least := others.min()) in _NODATA_IF_LEAST and not ((others > least) & (others < 0)).any():
        empty |= values == least
    if len(others) and (most := others.max()) in _NODATA_IF_MOST:
        empty |= (values == most) & (most > _FAR * others[others < most].max(initial=0) > 0)
    if empty.any():
        marks = some(f"{value:.7g}" for value in np.unique(values[empty]))
        warn(f"{name}: {empty.sum():,} cell(s) hold {marks}, taken for a nodata value that the file does not declare.")
        values[empty] = np.nan


def read_raster(
    source: Any,
    what: str,
    band: str | None,
    lonlat_bounds: tuple[float, ...],
    reading: Reading,
    *,
    as_cells: bool = False,
) -> Layer:
    window = read_window(source, what, band, lonlat_bounds, reading.crs)
    if not window.values.size:
        raise InputError(f"{window.name} does not overlap the streets.")
    if (negative := window.values[window.values < 0]).size:
        raise InputError(f"{window.name} holds negative values ({some(np.unique(negative))}). Set its no-data value.")
    if not len(frame := inhabited_cells(window, as_cells=as_cells)):
        raise InputError(f"{window.name} has no inhabited cell in the area.")
    if window.cells_left_out:
        warn(f"{window.name} was cut to the area: {window.cells_left_out:,} cells were left out.")
    side = abs(window.transform.a) * (
        111_000 if window.crs.is_geographic else window.crs.axis_info[0].unit_conversion_factor
    )
    footprints = inhabited_cells(window, as_cells=True).geometry if side > WIDE_CELL and not as_cells else None
    return Layer(frame, window.name, own_weight=VALUE_COLUMN, footprints=footprints)


def inhabited_cells(window: Window, *, as_cells: bool) -> gpd.GeoDataFrame:
    """A row is a cell's centre or, `as_cells`, its square."""
    row, column = np.nonzero(window.values > 0)
    limits.check_rows(len(row), window.name)
    value, row, column = window.values[row, column].astype(float), row + window.top, column + window.left
    if as_cells:
        corners = apply(window.transform, column[:, None] + [0, 1, 1, 0], row[:, None] + [0, 0, 1, 1])
        geometry = shapely.polygons(corners)
    else:
        geometry = shapely.points(apply(window.transform, column + 0.5, row + 0.5))
    table = {"raster_row": row, "raster_column": column, VALUE_COLUMN: value}
    return gpd.GeoDataFrame(table, pd.RangeIndex(1, len(row) + 1), geometry=geometry, crs=window.crs)


def apply(affine: Any, x: Any, y: Any) -> Floats:
    return np.stack([affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f], axis=-1)
