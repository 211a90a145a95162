"""The part of a raster that covers an area, and a population raster as a layer with a row for each inhabited cell."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, pairwise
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
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.text import matching, pick
from geopmed.readers.files import local_file
from geopmed.readers.layers import Lattice, Layer, parse_crs
from geopmed.readers.raster_files import (
    chosen_part,
    counts_in_cells,
    is_raster,
    opened_raster,
    own_name,
    unit_in_band_name,
    warn_if_named_a_density,
)

Bounds = tuple[float, ...]  # west, south, east, north
VALUE_COLUMN = "value"
# What programs write into empty cells, beside the ends of the float range. Some count only apart from the rest.
_NODATA = (-999, -9999, -99999, -999999, -32767, -32768, -(2**31), -(2**31) + 1)
_NODATA_IF_LEAST = (-1, -99, -200)
_NODATA_IF_MOST = (255, 9999, 32767, 65535, 99999, 999999, 2**31 - 1, 2**32 - 1)
WIDE_CELL = 200  # metres: a smaller cell is as fine as the streets are
GROUP_DEGREES = 0.25
LEAST_METRES_A_CELL = 0.3  # smaller ones, within a few hundred metres of a plane's origin, are degrees
_FAR = 5  # times the greatest other value


@dataclass(frozen=True)
class Band:
    """One band of a file, not yet read."""

    file: Path
    part: str | None  # of a file that holds several rasters
    name: str
    index: int
    shape: tuple[int, int]
    transform: Any
    crs: pyproj.CRS
    unit: str | None

    def values(self, rows: Sequence[int], columns: Sequence[int]) -> Floats:
        """From the first row and column up to the second of each. NaN is none."""
        with opened_raster(self.file, self.part) as raster:  # anew, since GDAL keeps what it has read until it closes
            cells = raster.read(self.index + 1, window=(rows, columns), masked=True)
            scale, offset, nodata = (each[self.index] for each in (raster.scales, raster.offsets, raster.nodatavals))
        values: Floats = cells.astype(np.result_type(cells.dtype, np.float32)).filled(np.nan)
        if not offset:
            _blank_undeclared(values, self.name, nodata is not None)
            return values if scale == 1 else values.astype(float) * scale
        # Packed values fill their type's range, so only its least may be a mark.
        if nodata is None and cells.dtype.kind == "i":
            values[values == np.iinfo(cells.dtype).min] = np.nan
        return values.astype(float) * scale + offset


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

    @property
    def cell_metres(self) -> float:
        """Roughly."""
        metres = METRES_A_DEGREE if self.crs.is_geographic else self.crs.axis_info[0].unit_conversion_factor
        return float(abs(self.transform.a) * metres)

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
    with band_of(source, what, band, crs) as raster:
        spans = [span for box in boxes for span in _spans(raster, box)]
        count = sum((bottom - top) * (right - left) for _, (top, bottom), (left, right) in spans)
        if count > limits.RASTER_CELLS:
            raise InputError(f"{raster.name} has {count:,} cells in the area; the limit is {limits.RASTER_CELLS:,}.")
        about = raster.crs, math.prod(raster.shape), raster.name, raster.unit
        for transform, (top, bottom), columns in spans:
            for rows in pairwise([*range(top, bottom, most_rows or bottom), bottom]):
                yield Window(raster.values(rows, columns), rows[0], columns[0], transform, *about)


@contextmanager
def band_of(source: Any, what: str, band: str | None, crs: Any) -> Iterator[Band]:
    """`crs` is for a file that has none, or one that its coordinates cannot be in."""
    path = local_file(source, what, folder_too=True)
    with dataset_in(path, f"--{what}-layer", band, is_raster) as (file, band):
        part, band = chosen_part(file, band, path.name, what)
        with opened_raster(file, part) as raster:
            crs, index = _checked_crs(raster, crs, path.name), _band(raster, band, path.name, what, bool(part))
            found = Band(file, part, path.name, index, raster.shape, raster.transform, crs, _unit(raster, index, crs))
        yield found


def _checked_crs(raster: Any, given: Any, name: str) -> pyproj.CRS:
    if raster.transform.is_identity or not (raster.crs or given):
        raise InputError(f"{name} carries no position or no CRS. Give a missing CRS with --crs.")
    x, y = apply(raster.transform, *(np.array([0.5, size - 0.5]) for size in raster.shape[::-1])).T
    fits_degrees = np.abs(x).max() <= 720 and np.abs(y).max() <= 91  # a world may start at any longitude
    stated = [parse_crs(raster.crs.to_wkt())] if raster.crs else []
    for crs in chain(stated, map(parse_crs, filter(None, [given]))):
        if fits_degrees if crs.is_geographic else not (fits_degrees and max(raster.res) < LEAST_METRES_A_CELL):
            return crs
    seems, example = ("degrees", "EPSG:4326") if fits_degrees else ("metres", "EPSG:31985")
    raise InputError(
        f"{name} is said to be in {(stated or [crs])[0].name}, but its cells of {raster.res[0]:.4g} at "
        f"({x[0]:.7g}, {y[0]:.7g}) look like {seems}. Give its true CRS with --crs, such as {example}."
    )


def _spans(raster: Band, box: Bounds) -> Iterator[tuple[Any, list[int], list[int]]]:
    """The rows and columns in the box, with the transform that puts them there: longitudes may run to 360."""
    import rasterio.warp

    west, south, east, north = rasterio.warp.transform_bounds("EPSG:4326", raster.crs.to_wkt(), *box, densify_pts=1000)
    for shift in (0, -360, 360) if raster.crs.is_geographic else (0,):
        a, b, c, d, e, f = raster.transform[:6]
        transform, size = rasterio.Affine(a, b, c + shift, d, e, f), raster.shape[::-1]
        corners = apply(~transform, np.array([west, east, west, east]), np.array([south, south, north, north]))
        left, top = np.clip(np.floor(corners.min(axis=0)), 0, size).astype(int).tolist()
        right, bottom = np.clip(np.ceil(corners.max(axis=0)), 0, size).astype(int).tolist()
        if left < right and top < bottom:
            yield transform, [top, bottom], [left, right]


def _unit(raster: Any, index: int, crs: pyproj.CRS) -> str | None:
    tags = {key.lower(): value for key, value in (raster.tags() | raster.tags(index + 1)).items()}
    of_heights = next((axis.unit_name for axis in crs.axis_info if axis.direction == "up"), None)
    in_name = unit_in_band_name(raster.descriptions[index] or "")
    return raster.units[index] or tags.get("units") or tags.get("unit") or in_name or of_heights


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


def _band(raster: Any, wanted: str | None, name: str, what: str, is_part: bool) -> int:
    names = [description or str(number) for number, description in enumerate(raster.descriptions, 1)]
    if wanted is None and len(names) > 1:
        hint = f", such as {own_name(raster)}:1" if is_part else ""
        raise InputError(f"{name} has {len(names)} bands: {some(names, 20)}. Choose one with --{what}-layer{hint}.")
    if wanted is None or (str(wanted).isdigit() and 0 < int(wanted) <= len(names)):
        return int(wanted or 1) - 1
    if len(names) == 1 and matching(wanted, [own_name(raster)]):
        return 0
    return names.index(pick(wanted, names, "band", name))


def _blank_undeclared(values: Floats, name: str, has_own_mark: bool) -> None:
    """Where the file has a mark of its own, a count such as 255 is only a count."""
    empty = (np.abs(values) > 1e30) | np.isin(values, _NODATA)
    others = values[~empty & ~np.isnan(values)]
    if len(others) and (least := others.min()) in _NODATA_IF_LEAST and not ((others > least) & (others < 0)).any():
        empty |= values == least
    if len(others) and (most := others.max()) in _NODATA_IF_MOST and not (has_own_mark and most < 32767):
        empty |= (values == most) & (most > _FAR * others[others < most].max(initial=0) > 0)
    if empty.any():
        marks = some(f"{value:.7g}" for value in np.unique(values[empty]))
        warn(f"{name}: {empty.sum():,} cell(s) hold {marks}, taken for a nodata value that the file does not declare.")
        values[empty] = np.nan


def raster_layer(windows: list[Window], wide_cell: float, *, as_cells: bool) -> Layer:
    """Cells of more than `wide_cell` metres keep their squares as footprints."""
    first, name = windows[0], windows[0].name
    if (negative := np.concatenate([each.values[each.values < 0] for each in windows])).size:
        raise InputError(f"{name} holds negative values ({some(np.unique(negative))}). Set its no-data value.")
    if not len(frame := _cells_of(windows, as_cells=as_cells)):
        raise InputError(f"{name} has no inhabited cell in the area.")
    if (left_out := first.cells_in_file - sum(each.values.size for each in windows)) > 0:
        warn(f"{name} was cut to the area: {left_out:,} cells were left out.", ROUTINE)
    is_wide = first.cell_metres > wide_cell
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
    grid, footprints = Lattice(first.crs, np.reshape(first.transform[:6], (2, 3))), squares if is_wide else None
    return Layer(frame, name, own_weight=VALUE_COLUMN, footprints=footprints, is_grid=True, grid=grid)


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
