"""Points, lines and rings as runs of small whole numbers."""

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices, Objects

SIMPLIFIED_TO = 1.5  # metres: less than a pixel at street level
MOST_TOLERANCES = 1_000_000  # along all outlines together. About one in eight keeps a corner
DEGREE = 100_000  # coordinates are whole numbers of this part of a degree: about a metre


def deltas(lonlat: Floats) -> list[int]:
    whole: Indices = np.rint(lonlat * DEGREE).astype(np.int64)
    return np.diff(whole, axis=0, prepend=0).ravel().tolist()


def packed(lines: Objects, tolerance: float) -> dict[str, list[int]]:
    """Lines as their vertex counts and one run of differences, simplified to `tolerance` metres or so."""
    if tolerance:
        lines = shapely.simplify(lines, tolerance / DEGREE, preserve_topology=False)
    return {"counts": shapely.get_num_coordinates(lines).tolist(), "deltas": deltas(shapely.get_coordinates(lines))}


def rings(shapes: Objects) -> list[dict[str, list[int]]]:
    return [packed(shapely.get_rings(shapely.get_parts(shape)), 0) for shape in shapely.simplify(shapes, 2 / DEGREE)]


def outlines(shapes: Objects) -> list[dict[str, list[int]]]:
    """As `rings`, for shapes that are only drawn, and may have very many corners."""
    tolerance = max(shapely.length(shapes).sum() * DEGREE / MOST_TOLERANCES, SIMPLIFIED_TO)
    return [packed(shapely.get_rings(shapely.get_parts(shape)), tolerance) for shape in shapes]
