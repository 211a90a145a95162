"""The part of a raster that covers an area, and a population raster as a layer with a row for each inhabited cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geopmed.base import limits
from geopmed.base.arrays import Floats, Indices, extent
from geopmed.base.progress import ROUTINE, warn
from geopmed.base.units import METRES_A_DEGREE
from geopmed.errors import InputError, some
from geopmed.reading.archives import dataset_in
from geopmed.reading.cells.text import pick
from geopmed.reading.files import local_file
from geopmed.reading.layers import Layer, parse_crs
from geopmed.reading.options import Reading
from geopmed.reading.raster_files import is_raster, opened_raster
from geopmed.reading.raster_units import counts_in_cells, warn_if_named_a_density

Bounds = tuple[float, ...]  # west, south, east, north
VALUE_COLUMN = "value"
# What programs write into empty cells, beside the ends of the float range. Some count only apart from the rest.
_NODATA = (-999, -9999, -99999, -999999, -32767, -32768, -(2**31), -(2**31) + 1)
_NODATA_IF_LEAST = (-1, -99, -200)
_NODATA_IF_MOST = (255, 9999, 32767, 65535, 99999, 999999, 2**31 - 1, 2**32 - 1)
WIDE_CELL = 200  # metres: a smaller cell is as fine as the streets are
GROUP_DEGREES = 0.25
_FAR = 5  # times the greatest other value


@dataclass(frozen=True)
class Window:
    values: Floats  # NaN where the raster has none
    top: int
    left: int
    transform: Any  # from the whole raster's columns and rows to its CRS
    crs: pyproj.CRS
    cells_in_file: int
    name: str
    unit: str | None  # of the values, if the file states it

    def inhabited(self) -> tuple[Indices, Indices, Floats]:
        """The row and column in the whole raster, and the value, of each cell above 0."""
        row, column = np.nonzero(self.values > 0)
        return row + self.top, column + self.left, self.values[row, column].astype(float)

    def centres(self, row: Indices, column: Indices) -> Floats:
        return apply(self.transform, column + 0.5, row + 0.5)


def read_windows(source: Any, what: str, band: str | None, boxes: Sequence[Bounds], crs: Any) -> list[Window]:
    """Those parts of the raster that lie in the boxes of longitude and latitude. `crs` is for a file with none."""
    return list(each_window(source, what, band, boxes, crs))


def each_window(
    source: Any, what: str, band: str | None, boxes: Sequence[Bounds], crs: Any, most_rows: int | None = None
) -> Iterator[Window]:
    """The same, one at a time, and in strips of at most so many rows."""
    path = local_file(source, what, folder_too=True)
    with dataset_in(path, f"--{what}-layer", band, is_raster) as (file, band):
        with opened_raster(file) as raster:
            if raster.transform.is_identity or not (raster.crs or crs):
                raise InputError(f"{path.name} carries no position or no CRS. Give a missing CRS with --crs.")
            index, crs = _band(raster, band, path.name, what), parse_crs(raster.crs.to_wkt() if raster.crs else crs)
            spans = [span for box in boxes for span in _spans(raster, crs, box)]
            about = crs, raster.width * raster.height, path.name, _unit(raster, index, crs)
        count = sum((bottom - top) * (right - left) for _, (top, bottom), (left, right) in spans)
        if count > limits.RASTER_CELLS:
            raise InputError(f"{path.name} has {count:,} cells in the area; the limit is {limits.RASTER_CELLS:,}.")
        for transform, (top, bottom), columns in spans:
            for rows in pairwise([*range(top, bottom, most_rows or bottom), bottom]):
                with opened_raster(file) as raster:  # anew, since GDAL keeps what it has read until the file is closed
                    values = _values(raster, index, rows, columns, path.name)
                yield Window(values, rows[0], columns[0], transform, *about)


def _spans(raster: Any, crs: pyproj.CRS, box: Bounds) -> Iterator[tuple[Any, list[int], list[int]]]:
    """The rows and columns in the box, with the transform that puts them there: longitudes may run to 360."""
    import rasterio.warp

    west, south, east, north = rasterio.warp.transform_bounds("EPSG:4326", crs.to_wkt(), *box, densify_pts=1000)
    for shift in (0, -360, 360) if crs.is_geographic else (0,):
        a, b, c, d, e, f = raster.transform[:6]
        transform, size = rasterio.Affine(a, b, c + shift, d, e, f), (raster.width, raster.height)
        corners = apply(~transform, np.array([west, east, west, east]), np.array([south, south, north, north]))
        left, top = np.clip(np.floor(corners.min(axis=0)), 0, size).astype(int).tolist()
        right, bottom = np.clip(np.ceil(corners.max(axis=0)), 0, size).astype(int).tolist()
        if left < right and top < bottom:
            yield transform, [top, bottom], [left, right]


def _values(raster: Any, index: int, rows: Sequence[int], columns: Sequence[int], name: str) -> Floats:
    cells = raster.read(index + 1, window=(rows, columns), masked=True)
    values: Floats = cells.astype(np.result_type(cells.dtype, np.float32)).filled(np.nan)
    _blank_undeclared(values, name)
    scale, offset = raster.scales[index], raster.offsets[index]
    return values if (scale, offset) == (1, 0) else values.astype(float) * scale + offset


def _unit(raster: Any, index: int, crs: pyproj.CRS) -> str | None:
    tags = {key.lower(): value for key, value in (raster.tags() | raster.tags(index + 1)).items()}
    of_heights = next((axis.unit_name for axis in crs.axis_info if axis.direction == "up"), None)
    return raster.units[index] or tags.get("units") or tags.get("unit") or of_heights


def boxes_around(lonlat: Floats, margin: Any = 0) -> list[Bounds]:
    """One box for each group of points that lies far from the rest, so that an island does not bring in the ocean."""
    from scipy import ndimage

    low, high = extent(lonlat)
    if (high - low).max() < 4 * GROUP_DEGREES:
        return [(*(low - margin), *(high + margin))]
    column, row = ((lonlat - low) // GROUP_DEGREES).astype(np.int64).T
    taken = np.zeros((column.max() + 1, row.max() + 1), bool)
    taken[column, row] = True
    group = ndimage.label(ndimage.binary_fill_holes(ndimage.binary_dilation(taken, np.ones((3, 3)))))[0][column, row]
    ends = (extent(lonlat[group == each]) for each in np.unique(group))
    return [(*(low - margin), *(high + margin)) for low, high in ends]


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
    boxes: Sequence[Bounds],
    reading: Reading,
    *,
    as_cells: bool = False,
) -> Layer:
    if not (windows := read_windows(source, what, band, boxes, reading.crs)):
        raise InputError(f"{Path(source).name} does not overlap the streets.")
    first, name = windows[0], windows[0].name
    if (negative := np.concatenate([each.values[each.values < 0] for each in windows])).size:
        raise InputError(f"{name} holds negative values ({some(np.unique(negative))}). Set its no-data value.")
    if not len(frame := _cells_of(windows, as_cells=as_cells)):
        raise InputError(f"{name} has no inhabited cell in the area.")
    if (left_out := first.cells_in_file - sum(each.values.size for each in windows)) > 0:
        warn(f"{name} was cut to the area: {left_out:,} cells were left out.", ROUTINE)
    metres = METRES_A_DEGREE if first.crs.is_geographic else first.crs.axis_info[0].unit_conversion_factor
    is_wide = abs(first.transform.a) * metres > WIDE_CELL
    squares = frame.geometry if as_cells else None
    if squares is None and (is_wide or first.unit):
        squares = _cells_of(windows, as_cells=True).geometry
    if (
        first.unit
        and (counts := counts_in_cells(frame[VALUE_COLUMN].to_numpy(), squares, first.unit, name)) is not None
    ):
        frame[VALUE_COLUMN] = counts
    else:
        warn_if_named_a_density(name, name)
    return Layer(frame, name, own_weight=VALUE_COLUMN, footprints=squares if is_wide else None)


def _cells_of(windows: list[Window], *, as_cells: bool) -> gpd.GeoDataFrame:
    """A row for each inhabited cell of one raster: its centre or, `as_cells`, its square."""
    frame = pd.concat([_inhabited_cells(window, as_cells) for window in windows])
    if len(windows) > 1:
        frame = frame.drop_duplicates(["raster_row", "raster_column"])
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _inhabited_cells(window: Window, as_cells: bool) -> gpd.GeoDataFrame:
    row, column, value = window.inhabited()
    limits.check_rows(len(row), window.name)
    if as_cells:
        corners = apply(window.transform, column[:, None] + [0, 1, 1, 0], row[:, None] + [0, 0, 1, 1])
        geometry = shapely.polygons(corners)
    else:
        geometry = shapely.points(window.centres(row, column))
    table = {"raster_row": row, "raster_column": column, VALUE_COLUMN: value}
    return gpd.GeoDataFrame(table, geometry=geometry, crs=window.crs)


def apply(affine: Any, x: Any, y: Any) -> Floats:
    return np.stack([affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f], axis=-1)
