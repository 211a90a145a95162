"""Catchments: each spot of ground takes the site of the nearest of some points, by a Voronoi diagram."""

from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Objects, extent
from geopmed.geo.projection import LONLAT, project, project_shapes, unbroken


def catchments(xy: Floats, site: Indices, count: int, spacing: float, outline: Any, plane: Any) -> gpd.GeoDataFrame:
    """A polygon for each of `count` sites, cut to the outline. The points `xy` are about `spacing` apart."""
    kept = _near_a_border(xy, site, 2 * spacing, count)
    origin = extent(xy)[0]
    xy, site = shaken(xy[kept] - origin), site[kept]
    outline = shapely.transform(outline, lambda points: points - origin)
    frame = shapely.box(*shapely.bounds(outline)).buffer(10)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=frame, ordered=True))

    order = np.argsort(site, kind="stable")
    ends = np.searchsorted(site[order], np.arange(count + 1))
    shapes = np.array([_union(cells[order[first:last]]) for first, last in zip(ends, ends[1:], strict=False)])
    shapes = shapely.transform(
        shapely.intersection(shapes, outline), lambda points: project(points + origin, plane, LONLAT)
    )
    return gpd.GeoDataFrame(
        {"site_id": np.arange(1, count + 1)}, geometry=as_multipolygons(unbroken(shapes)), crs=LONLAT
    )


def shaken(xy: Floats) -> Floats:
    """Points on a grid, or in one place, make degenerate diagrams. A millimetre of noise prevents it."""
    return xy + np.random.default_rng(0).uniform(-1e-3, 1e-3, xy.shape)


def catchments_of_points(xy: Floats, site: Indices, count: int, boundary: Any, plane: Any) -> gpd.GeoDataFrame:
    """The same, for points with no streets between them. The `boundary`, if there is one, is in degrees."""
    if len(distinct := np.unique(xy, axis=0)) < 2:
        empty = [shapely.MultiPolygon()] * count
        return gpd.GeoDataFrame({"site_id": np.arange(1, count + 1)}, geometry=empty, crs=LONLAT)
    spacing = float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1]))
    outline = outline_of(xy, spacing / 2)
    if boundary is not None:
        outline &= shapely.make_valid(project_shapes(boundary, LONLAT, plane))
    return catchments(xy, site, count, spacing, outline, plane)


def as_multipolygons(shapes: Objects) -> Objects:
    """Valid, and without the lines and points that overlays leave."""
    shapes, is_invalid = np.array(shapes, object), ~shapely.is_valid(shapes)
    shapes[is_invalid] = shapely.make_valid(shapes[is_invalid], method="structure", keep_collapsed=False)
    parts, owner = shapely.get_parts(shapes, return_index=True)
    kept = (shapely.get_type_id(parts) == 3) & ~shapely.is_empty(parts)
    result = np.array([shapely.MultiPolygon()] * len(shapes), object)
    return shapely.multipolygons(parts[kept], indices=owner[kept], out=result) if kept.any() else result


def _union(cells: Objects) -> Any:
    try:
        if (shape := shapely.coverage_union_all(cells)).is_valid:
            return shape
    except shapely.errors.GEOSException:
        pass
    return shapely.union_all(shapely.make_valid(cells))


def _grid(xy: Floats, size: float, margin: int) -> tuple[tuple[Indices, Indices], tuple[int, int]]:
    cell = ((xy - extent(xy)[0]) / size).astype(np.int64) + margin
    return (cell[:, 0], cell[:, 1]), (cell[:, 0].max() + margin + 1, cell[:, 1].max() + margin + 1)


def _near_a_border(xy: Floats, site: Indices, size: float, n_sites: int) -> Indices:
    """The points worth drawing: the farther from another site's ground, the fewer."""
    size = max(size, np.ptp(extent(xy), axis=0).max() / 1500)
    kept = [np.arange(min(n_sites, len(xy)))]
    for level in range(4):
        cell, shape = _grid(xy, size * 2**level, 1)
        low, high = np.full(shape, n_sites), np.full(shape, -1)
        np.minimum.at(low, cell, site)
        np.maximum.at(high, cell, site)
        mixed = (ndimage.minimum_filter(low, 3) < ndimage.maximum_filter(high, 3))[cell] | (level == 3)
        fine, fine_shape = _grid(xy, size * 2**level / (4 if level == 0 else 2), 0)
        key = (fine[0] * fine_shape[1] + fine[1]) * (n_sites + 1) + site
        kept.append(np.flatnonzero(mixed)[np.unique(key[mixed], return_index=True)[1]])
    points = np.unique(np.concatenate(kept))
    return points[np.sort(np.unique(xy[points].round(1) @ [1, 1j], return_index=True)[1])]


def outline_of(xy: Floats, least_size: float = 0) -> Any:
    """A smooth shape around the points, with its gaps closed."""
    size = max(np.ptp(extent(xy), axis=0).max() / 200, 50, least_size)
    cell, shape = _grid(xy, size, 8)
    filled = np.zeros(shape, bool)
    filled[cell] = True
    filled = ndimage.distance_transform_edt(ndimage.distance_transform_edt(~filled) <= 4.5) > 3.1
    column, edge = np.nonzero(np.diff(ndimage.binary_fill_holes(filled), axis=1))
    strips = shapely.box(column[::2], edge[::2] + 1, column[::2] + 1, edge[1::2] + 1)
    smooth = (
        shapely.union_all(strips)
        .simplify(0.75)
        .buffer(1, quad_segs=3)
        .buffer(-1.5, quad_segs=3)
        .buffer(0.7, quad_segs=3)
    )
    return shapely.transform(smooth, lambda points: (points - 8) * size + extent(xy)[0])
