"""Demand in polygons: where one stands, how much of a coarse cell is in the area, and the streets inside each."""

from typing import NamedTuple

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects, totals
from geopmed.base.progress import ROUTINE, warn
from geopmed.base.units import METRES_A_DEGREE
from geopmed.errors import some
from geopmed.geo.projection import LONLAT, project, project_shapes
from geopmed.points.placement import in_degrees, inner_points, shapes_of
from geopmed.points.spread import FINEST
from geopmed.readers.layers import Layer
from geopmed.readers.rasters import WIDE_CELL
from geopmed.travel.streets.network.positions import Positions, along_streets, snap
from geopmed.travel.streets.placement.context import SnappingContext

FEW_CELLS = 100  # in an area of more, the cells whose centres are just in and just out cancel each other
MOST_OF_ITS_STREETS = 0.75
RIM, INNER_STREETS = 30, 500  # metres: a street this near the outline is on it; this much street is a settlement
FAR_FROM_OWN_STREETS = 250  # metres


class OwnStreets(NamedTuple):
    """Points along the streets in some polygons. The arrays have an entry for each."""

    polygon: Indices
    positions: Positions
    lonlat: Floats
    metres: Floats  # of the street that it stands for

    def only(self, kept: Mask | Indices) -> "OwnStreets":
        return OwnStreets(self.polygon[kept], self.positions.take(kept), self.lonlat[kept], self.metres[kept])


def streets_in(shapes: Objects, context: SnappingContext, usable: Mask, spacing: float = FINEST) -> OwnStreets:
    network, on_ground = context.network, usable & ~context.network.passage.is_level & ~context.network.is_stub
    stops, metres = along_streets(network, np.flatnonzero(on_ground & (network.length > 0)), spacing)
    lonlat = network.point_at(stops.edge, stops.offset, lonlat=True)
    polygon, stop = shapely.STRtree(shapely.points(lonlat)).query(shapes, predicate="intersects")
    return OwnStreets(polygon, stops.take(stop), lonlat[stop], metres[stop])


def barely_touched(shapes: Objects, own: OwnStreets, context: SnappingContext) -> Mask:
    """The polygons with only a little street at one side, which says nothing of where their people live."""
    flat, xy = project_shapes(shapes, LONLAT, context.network.crs), context.on_plane(own.lonlat)
    width, metres = np.sqrt(shapely.area(flat)), totals(own.polygon, own.metres, len(shapes))
    is_thin = (metres > 0) & (metres < 1.25 * width)
    stops = np.flatnonzero(is_thin[own.polygon])
    polygon, spots = own.polygon[stops], shapely.points(xy[stops])
    is_inner = shapely.distance(shapely.boundary(flat)[polygon], spots) > RIM
    nearest = np.full(len(shapes), np.inf)
    np.minimum.at(nearest, polygon, np.hypot(*(inner_points(flat)[polygon] - xy[stops]).T))
    is_settled = totals(polygon, own.metres[stops] * is_inner, len(shapes)) >= INNER_STREETS
    return is_thin & ~is_settled & (nearest > np.maximum(width / 4, FAR_FROM_OWN_STREETS))


def on_own_streets(layer: Layer, lonlat: Floats, context: SnappingContext, usable: Mask) -> Floats:
    """The points, with those of polygons that reach out to sea or into the wild moved to their own streets."""
    if _are_equal_squares(drawn := layer.frame.geometry.to_numpy()):
        return lonlat  # a grid's cells go by their centres
    rows = _polygons_near(layer, drawn, context)
    is_far = ~(snap(context.network, usable, context.on_plane(lonlat[rows])).snap <= context.snapping.max_snap)
    rows = rows[is_far | ~context.holds(lonlat[rows])]
    land = shapes = in_degrees(layer, rows)
    if context.area is not None:
        shapely.prepare(context.area.polygon)
        touching = shapely.intersects(context.area.polygon, shapes)
        rows, shapes = rows[touching], shapes[touching]
        land = shapely.intersection(shapes, context.area.polygon)
        # Two offices draw one border a little apart.
        is_wide = ~shapely.is_empty(shapely.buffer(land, -2 * RIM / METRES_A_DEGREE))
        rows, shapes, land = rows[is_wide], shapes[is_wide], land[is_wide]
    if not len(rows):
        return lonlat
    own = streets_in(shapes, context, usable)
    all_metres = totals(own.polygon, own.metres, len(rows))
    own = own.only(context.holds(own.lonlat))
    metres = totals(own.polygon, own.metres, len(rows))
    own = own.only(((metres >= MOST_OF_ITS_STREETS * all_metres) & ~barely_touched(land, own, context))[own.polygon])
    if not len(own.polygon):
        return lonlat
    middle = np.column_stack([totals(own.polygon, own.metres * axis, len(rows)) for axis in own.lonlat.T])
    own = own.only(
        np.argsort(np.hypot(*(own.lonlat - middle[own.polygon] / metres[own.polygon, None]).T), kind="stable")
    )
    moved, nearest = np.unique(own.polygon, return_index=True)
    lonlat = lonlat.copy()
    lonlat[rows[moved]] = own.lonlat[nearest]
    warn(
        f"{layer.where}: {len(moved):,} polygon(s) reach far beyond their streets, or out of the area where they have "
        f"few. Each counts whole, and stands among its own streets: {some(layer.frame.index[rows[moved]])}.",
        ROUTINE,
    )
    return lonlat


def coarse_cells_inside(layer: Layer, lonlat: Floats, context: SnappingContext) -> tuple[Floats, Floats] | None:
    """Where an area covers few cells of a grid: a point in each one's part of the area, and that part's share of it."""
    cells = shapes_of(layer)
    if context.area is None or layer.footprints is None and not _are_equal_squares(cells):
        return None
    rows = _polygons_near(layer, cells, context)
    size = project_shapes(cells[rows[:1]], layer.frame.crs, context.network.crs)
    if not len(rows) or not max(context.area.km2 * 1e6 / FEW_CELLS, WIDE_CELL**2) < size[0].area:
        return None
    parts = shapely.intersection(shapes := in_degrees(layer, rows), context.area.polygon)
    share, lonlat = np.zeros(len(cells)), lonlat.copy()
    share[rows] = np.round(shapely.area(parts) / shapely.area(shapes), 6)
    if (is_cut := (share[rows] > 0) & (share[rows] < 1)).any():
        lonlat[rows[is_cut]] = inner_points(parts[is_cut])
        warn(
            f"{layer.where} is coarse for so small an area. {is_cut.sum():,} cell(s) cross the boundary, and each "
            "counts in proportion to its part inside, as if its people were spread evenly."
        )
    return lonlat, np.where(np.isnan(lonlat[:, 0]), 1, share)


def _are_equal_squares(shapes: Objects) -> bool:
    sample = shapes[np.flatnonzero(shapely.get_num_coordinates(shapes))[:1000]]  # of the rows that have a shape
    if (
        len(sample) < 4
        or not ((shapely.get_dimensions(sample) == 2) & (shapely.get_num_coordinates(sample) == 5)).all()
    ):
        return False
    area = shapely.area(sample)
    return bool(np.allclose(area, area[0], 0.05, 0) and np.allclose(shapely.length(sample) ** 2, 16 * area, 0.15, 0))


def _polygons_near(layer: Layer, shapes: Objects, context: SnappingContext) -> Indices:
    rows = np.flatnonzero(shapely.get_dimensions(shapes) == 2)
    corners = project(shapely.bounds(shapes[rows]).reshape(-1, 2), layer.frame.crs, LONLAT).reshape(-1, 2, 2)
    low, high = context.bounds.reshape(2, 2)
    if context.area is not None:
        low, high = np.minimum(low, context.area.polygon.bounds[:2]), np.maximum(high, context.area.polygon.bounds[2:])
    return rows[(corners.min(axis=1) <= high).all(axis=1) & (corners.max(axis=1) >= low).all(axis=1)]
