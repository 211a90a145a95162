"""Which shapes are neighbours. Pairs are [pair, 2], and shapes are in metres."""

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, QhullError

from geopmed.base.arrays import Floats, Indices, Objects, extent
from geopmed.geo.catchments import shaken

SLIVER = 0.5  # metres: borders that were drawn twice may lie so far apart
LEAST_SIDE = 6 * SLIVER  # a corner stays near another shape for less
CENTIMETRES = 100
MOST_SHORE_POINTS = 400_000
AS_NEAR = 0.98  # a way by a third piece must be shorter than this share of the gap, on both legs


def sharing_a_side(polygons: Objects) -> Indices:
    """Most share two vertices in a row. The others are measured."""
    rings, owner = shapely.get_rings((parts := shapely.get_parts(polygons, return_index=True))[0], return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    vertex = np.unique(np.rint(xy * CENTIMETRES) @ [1, 1j], return_inverse=True)[1]
    is_side = (ring[1:] == ring[:-1]) & (vertex[1:] != vertex[:-1])
    key = (np.minimum(vertex[1:], vertex[:-1]) * len(xy) + np.maximum(vertex[1:], vertex[:-1]))[is_side]
    owner = parts[1][owner[ring[1:][is_side]]][order := np.argsort(key, kind="stable")]
    is_shared = np.diff(key[order]) == 0
    sure = distinct_pairs(np.column_stack([owner[:-1][is_shared], owner[1:][is_shared]]))
    # A polygon whose every side has its twin has no other neighbours.
    loose = np.unique(owner[~(np.append(is_shared, False) | np.append(False, is_shared))])
    near = distinct_pairs(loose[shapely.STRtree(polygons[loose]).query(polygons[loose], "dwithin", SLIVER).T])
    one, other = near[~np.isin(near @ [len(polygons), 1], sure @ [len(polygons), 1])].T
    widened, place = np.unique(other, return_inverse=True)
    along = shapely.intersection(
        shapely.boundary(polygons[one]), shapely.buffer(polygons[widened], SLIVER, quad_segs=1)[place]
    )
    is_inside = shapely.covers(polygons[one], polygons[other])
    return np.vstack([sure, np.column_stack([one, other])[(shapely.length(along) > LEAST_SIDE) | is_inside]])


def distinct_pairs(pairs: Indices) -> Indices:
    """Each once, with the lower first; and none of a thing with itself."""
    pairs, count = np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1).astype(np.int64), pairs.max(initial=0) + 1
    return np.column_stack(np.divmod(np.unique(pairs @ [count, 1]), count))


def pieces_of(pairs: Indices, count: int) -> Indices:
    """For each of so many things, the number of the piece that chains of neighbours make of it."""
    return connected_components(csr_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count)), directed=False)[1]


def across_gaps(shapes: Objects, piece: Indices) -> Indices:
    """Two pieces meet where they are nearest, unless a third lies between. That joins all of them into one.

    Toussaint (1980), "The relative neighbourhood graph of a finite planar set".
    """
    if not piece.any():
        return np.empty((0, 2), np.int64)
    xy, owner = along_outlines(shapes)
    facing = distinct_pairs(owner[_delaunay_pairs(xy)])
    facing = facing[piece[facing[:, 0]] != piece[facing[:, 1]]]
    gap = shapely.distance(*shapes[facing.T]) + SLIVER
    facing, gap = facing[order := np.argsort(gap, kind="stable")], gap[order]
    ends = np.sort(piece[facing], axis=1).astype(np.int64)
    nearest = np.unique(ends @ [len(piece), 1], return_index=True)[1]
    facing, gap, ends = facing[nearest], gap[nearest], ends[nearest]
    gaps: list[dict[int, float]] = [{} for _ in range(piece.max() + 1)]
    for (one, other), width in zip(ends.tolist(), gap.tolist(), strict=True):
        gaps[one][other] = gaps[other][one] = width

    def is_direct(one: int, other: int) -> bool:
        few, many = sorted((gaps[one], gaps[other]), key=len)
        return all(max(leg, many.get(third, np.inf)) >= AS_NEAR * gaps[one][other] for third, leg in few.items())

    return facing[[is_direct(*pair) for pair in ends.tolist()]]


def along_outlines(shapes: Objects) -> tuple[Floats, Indices]:
    """Points on them, and the shape of each."""
    lengths = shapely.length(shapes)
    spacing = max(lengths.sum() / MOST_SHORE_POINTS, np.median(lengths) / 16, SLIVER)
    xy, owner = shapely.get_coordinates(
        shapely.segmentize(shapely.simplify(shapes, spacing / 2), spacing), return_index=True
    )
    return xy, owner


def _delaunay_pairs(xy: Floats) -> Indices:
    try:
        triangles = Delaunay(shaken(xy - extent(xy)[0]), qhull_options="QJ").simplices
    except QhullError:  # too few
        return np.argwhere(np.ones((len(xy), len(xy))))
    return triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)


def nearest_ground(xy: Floats) -> Objects:
    """For each of these distinct points, the ground that is nearest to it, a little beyond their hull."""
    origin, span = extent(xy)[0], float(np.ptp(xy, axis=0).max())
    points = shapely.multipoints(xy - origin)
    outline = points.convex_hull.buffer(max(span / np.sqrt(len(xy)) / 2, 4 * LEAST_SIDE), quad_segs=3)
    cells = np.array([outline])
    if len(xy) > 1:
        diagram = shapely.voronoi_polygons(shapely.multipoints(shaken(xy - origin)), extend_to=outline, ordered=True)
        cells = shapely.get_parts(diagram)
        shapely.prepare(outline)
        is_cut = ~shapely.contains(outline, cells)
        cells[is_cut] = shapely.intersection(shapely.make_valid(cells[is_cut]), outline)
    return shapely.transform(cells, lambda own: own + origin)
