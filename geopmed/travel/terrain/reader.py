"""Reading the part of a friction surface that an area needs, and drawing the user's barriers on it."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio.features
import shapely
from scipy import ndimage

from geopmed.base import limits
from geopmed.base.arrays import Floats, Indices, Mask, Objects, extent
from geopmed.base.progress import ROUTINE, log, warn
from geopmed.base.threads import ignoring_warnings
from geopmed.errors import InputError, some
from geopmed.geo.area import Area
from geopmed.geo.grid import CellGrid
from geopmed.geo.projection import LONLAT, metres_between, project_shapes
from geopmed.readers.files import is_path
from geopmed.readers.layers import read_several
from geopmed.readers.options import Reading
from geopmed.readers.raster_files import speed_unit_in
from geopmed.readers.rasters import band_of
from geopmed.travel.slopes import heights_at
from geopmed.travel.streets.options import Travel
from geopmed.travel.terrain.options import TerrainOptions
from geopmed.travel.terrain.roads import BARRIER_REACH
from geopmed.travel.terrain.surface import MODES, Slopes, Surface

KMH_AT_A_MINUTE_A_METRE = 0.06
# The median cell's km/h. Beyond the first range it is refused; within the second, its unit is a likely one.
POSSIBLE, LIKELY = (0.1, 150), (0.5, 130)
ON_FOOT = 5  # km/h. Most surfaces are for walking, so the unit that comes nearest is the likeliest
FASTEST_WALK = 8  # km/h. Faster ground is crossed in a vehicle, which slopes do not slow
FASTEST = 350  # km/h, of any one cell: a high-speed train's
# From a value to km/h. The first two can be stated; for the others, what turns them into minutes a metre.
_UNITS: dict[str, tuple[Callable[[float], float], str]] = {
    "min/m": (lambda value: KMH_AT_A_MINUTE_A_METRE / value, "Leave out --friction-unit"),
    "km/h": (lambda value: value, "Add --friction-unit km/h"),
    "seconds a metre": (lambda value: 3.6 / value, "Divide them by 60, and give them as min/m"),
    "minutes a kilometre": (lambda value: 60 / value, "Divide them by 1,000, and give them as min/m"),
    "hours a metre": (lambda value: 0.001 / value, "Multiply them by 60, and give them as min/m"),
    "seconds a kilometre": (lambda value: 3600 / value, "Divide them by 60,000, and give them as min/m"),
}
MARGIN = 100  # cells around an area, which its trips may cross and whose sites may serve it
LONGEST_EDGE = 0.05  # degrees: a shorter line is straight in any CRS


# --- A surface's values as minutes a metre, if they can be in the unit that was stated.
def minutes_a_metre(values: Floats, unit: str, name: str) -> Floats:
    """NaN is a barrier, in the values and in what comes back."""
    if (negative := values[values < 0]).size:
        raise InputError(f"{name} holds negative values ({some(np.unique(negative))}). Set its no-data value.")
    if not (given := values[values > 0]).size:
        raise InputError(f"{name} has no passable cell in the area: each is no-data or 0.")
    _check_unit(float(np.median(given)), unit, name)
    if zeros := np.count_nonzero(values == 0):
        if unit == "km/h":
            warn(f"{name}: {zeros:,} cell(s) have a speed of 0, and are barriers.", ROUTINE)
        else:
            warn(f"{name}: {zeros:,} cell(s) hold 0. No ground is crossed in no time, so they were taken for barriers.")
    friction = np.where(values > 0, values, np.nan)
    friction = KMH_AT_A_MINUTE_A_METRE / friction.astype(float) if unit == "km/h" else friction
    if (too_fast := friction[friction < KMH_AT_A_MINUTE_A_METRE / FASTEST]).size:
        warn(
            f"{name}: {too_fast.size:,} cell(s) are crossed at over {FASTEST} km/h, and up to "
            f"{KMH_AT_A_MINUTE_A_METRE / too_fast.min():,.0f}. If they mark missing data, set its no-data value."
        )
    return friction


def _check_unit(median: float, unit: str, name: str) -> None:
    speed = _UNITS[unit][0](median)
    said = f"{name} has a median value of {median:.4g}, which in {unit} is a speed of {speed:.3g} km/h."
    likely = [other for other, (as_speed, _) in _UNITS.items() if LIKELY[0] <= as_speed(median) <= LIKELY[1]]
    if not POSSIBLE[0] <= speed <= POSSIBLE[1]:
        # Speeds are the commonest, but only at a pace that someone could keep.
        likely.sort(
            key=lambda other: 0 if other == "km/h" and median >= 2 else abs(np.log(_UNITS[other][0](median) / ON_FOOT))
        )
        advice = [f"{other}. {_UNITS[other][1]}, for {_UNITS[other][0](median):.3g} km/h." for other in likely]
        told = f"They look like {' Or like '.join(advice[:2])}" if likely else "Give min/m or km/h."
        raise InputError(f"{said} Its values cannot be in that unit. {told}")
    if unit not in likely:
        warn(f"{said} Check its unit, and --friction-unit.")


class RasterCells(NamedTuple):
    """The part of a raster that an area needs."""

    grid: CellGrid
    values: Floats  # NaN where it has none, and far from the area
    is_far: Mask
    name: str
    unit: str | None


def read_cells(source: Any, what: str, band_name: str | None, reading: Reading, area: Area | None) -> RasterCells:
    if not is_path(source):
        raise InputError(f"The {what.replace('-', ' ')} must be a raster file, not {type(source).__name__}.")
    with band_of(source, what, band_name, reading.crs) as band:
        whole, name = CellGrid(band.shape, band.transform, band.crs), band.name
        rows, columns = _window(whole, area, name)
        grid = whole.part(rows, columns)
        _check_size(name, math.prod(grid.shape), "cells", limits.SURFACE_CELLS, area)
        values, is_far = band.values((rows.start, rows.stop), (columns.start, columns.stop)), np.zeros(grid.shape, bool)
    if area is not None:
        if not (inside := touched_by(np.array([area.polygon]), grid)).any():
            raise InputError(f"The place or boundary does not overlap {name}.")
        is_far = ~ndimage.maximum_filter(inside, 2 * MARGIN + 1)
        if grid.shape != whole.shape or is_far.any():
            warn(f"{name} was cut to the area, with {MARGIN} cells around it for trips and sites.", ROUTINE)
        values[is_far] = np.nan
    return RasterCells(grid, values, is_far, name, band.unit)


def check_passable(name: str, is_passable: Mask, area: Area | None) -> None:
    _check_size(name, int(np.count_nonzero(is_passable)), "passable cells", limits.PASSABLE_CELLS, area)


def read_surface(options: TerrainOptions, travel: Travel, reading: Reading, area: Area | None) -> Surface:
    grid, values, _, name, own_unit = read_cells(options.friction, "friction", options.friction_layer, reading, area)
    check_passable(name, values > 0, area)
    stated = speed_unit_in(own_unit or "")
    unit, factor = stated if stated and options.friction_unit in (None, stated[0]) else (options.friction_unit, 1)
    friction = minutes_a_metre(values if factor == 1 else values * factor, unit or "min/m", name)
    if travel.avoid is not None:
        friction[read_barriers(travel.avoid, reading, grid, ~np.isnan(friction))[1]] = np.nan
    surface = Surface(grid, friction, name, bool(options.seal_corners))
    return finished(surface, mode_at(KMH_AT_A_MINUTE_A_METRE / friction), travel, reading)


def mode_at(speed: Floats) -> Indices:
    """Where nothing else says how ground is crossed: a place in `MODES` for each speed in km/h."""
    return np.where(speed <= FASTEST_WALK, np.int8(MODES.index("walk")), np.int8(MODES.index("drive")))


def finished(surface: Surface, mode: Indices, travel: Travel, reading: Reading) -> Surface:
    """The surface, checked and with any slopes. `mode` is [row, column]."""
    if not np.isfinite(surface.lonlat).all():
        raise InputError(
            f"{surface.name} has passable cells beyond what {surface.grid.crs.name} can hold. Check its CRS."
        )
    _check_reach(surface)
    if travel.elevation is None:
        return surface
    height, name = heights_at(travel.elevation, surface.lonlat, reading.crs), Path(travel.elevation).name
    if (unknown := float(np.isnan(height).mean())) == 1:
        raise InputError(f"{name} has no heights where {surface.name} is passable.")
    if unknown:
        warn(f"{name} has no heights for {unknown:.1%} of the passable cells, which count as flat.", unknown)
    if (mode.flat[surface.cells] == MODES.index("drive")).all():
        warn(f"No cell of {surface.name} is walked or cycled, so the slopes of {name} change nothing.")
    return replace(surface, slopes=Slopes(height, mode.flat[surface.cells], travel.direction == "to-site"))


def in_cells(lonlat_shapes: Objects, grid: CellGrid) -> tuple[Objects, Indices]:
    """The parts of these shapes that reach the grid, with columns and rows for coordinates; and whose part each is."""
    outer, owner = shapely.get_parts(shapely.segmentize(lonlat_shapes, LONGEST_EDGE), return_index=True)
    parts, of_outer = shapely.get_parts(outer, return_index=True)
    shapes = shapely.transform(parts, grid.spots_of)
    low, high = np.hsplit(bounds := shapely.bounds(shapes), 2)
    is_kept = np.isfinite(bounds).all(axis=1) & ((high >= 0) & (low <= grid.shape[::-1])).all(axis=1)
    return shapes[is_kept], owner[of_outer][is_kept]


def touched_by(lonlat_shapes: Objects, grid: CellGrid) -> Mask:
    """[row, column]. Along a line these cells share sides, so no diagonal step passes between them."""
    shapes = in_cells(lonlat_shapes, grid)[0]
    if not len(shapes):
        return np.zeros(grid.shape, bool)
    is_line = shapely.get_dimensions(shapes) == 1
    shapes[is_line] = shapely.buffer(shapes[is_line], BARRIER_REACH, quad_segs=1)
    with ignoring_warnings():  # that the cells have no place
        return rasterio.features.rasterize(shapes, grid.shape, all_touched=True, dtype=np.uint8) > 0


def _window(whole: CellGrid, area: Area | None, name: str) -> tuple[slice, slice]:
    if area is None:
        return slice(0, whole.shape[0]), slice(0, whole.shape[1])
    spots = whole.spots_of(shapely.get_coordinates(area.polygon.segmentize(LONGEST_EDGE)))
    if len(spots := spots[np.isfinite(spots).all(axis=1)]):
        low, high = extent(spots)
        (left, top), (right, bottom) = (
            np.clip([low - MARGIN, high + MARGIN + 1], 0, whole.shape[::-1]).astype(int).tolist()
        )
        if left < right and top < bottom:
            return slice(top, bottom), slice(left, right)
    raise InputError(f"The place or boundary does not overlap {name}.")


def _check_size(name: str, count: int, what: str, most: int, area: Area | None) -> None:
    if count > most:
        where, advice = ("", "Give the area with") if area is None else (" in and around the area", "Give a smaller")
        raise InputError(
            f"{name} has {count:,} {what}{where}; the limit is {most:,}. {advice} --boundary, or use larger cells."
        )


def _check_reach(surface: Surface) -> None:
    """No plane holds half of the world, and zones and catchments are drawn on one."""
    spots = surface.lonlat[[end(axis) for axis in surface.lonlat.T for end in (np.argmin, np.argmax)]]
    spots = np.concatenate([spots, surface.lonlat[:: len(surface.cells) // 10_000 + 1]])
    if (km := metres_between(spots, np.broadcast_to(surface.middle, spots.shape)).max() / 1000) > limits.SURFACE_KM:
        raise InputError(
            f"{surface.name} has passable cells {km:,.0f} km from its middle; the limit is {limits.SURFACE_KM:,} km. "
            "Give a smaller area with --boundary."
        )


def read_barriers(avoid: Any, reading: Reading, grid: CellGrid, is_passable: Mask) -> tuple[Objects, Mask]:
    """The shapes in degrees, and the passable cells that they touch."""
    layer = read_several(avoid, "avoid", reading)
    shapes = shapely.make_valid(project_shapes(layer.frame.geometry.to_numpy(), layer.frame.crs, LONLAT))
    if (is_unplaced := ~np.isfinite(shapely.bounds(shapes)).all(axis=1)).any():
        warn(f"{layer.where}: row(s) {some(layer.frame.index[is_unplaced])} have no usable shape, and close nothing.")
    closed = touched_by(shapes[~is_unplaced], grid) & is_passable
    if not closed.any():
        raise InputError(
            f"{layer.where} touches no passable cell, so --avoid would change nothing. Check its place and its CRS."
        )
    if closed.sum() == is_passable.sum():
        raise InputError(f"{layer.where} covers every passable cell, so --avoid leaves no ground.")
    log.info("Closed %s cell(s).", f"{closed.sum():,}")
    return shapes[~is_unplaced], closed
