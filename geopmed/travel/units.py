"""The units of which connected zones are made, and which of them are neighbours.

Polygons and a raster's cells are neighbours where they share a side. Points are neighbours where the streets that are
nearest to each meet or, with no streets, the ground that is. Whatever that leaves apart is joined across the gap.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices, Objects
from geopmed.base.progress import ROUTINE, warn
from geopmed.errors import InputError
from geopmed.geo.neighbours import (
    LEAST_SIDE,
    SLIVER,
    across_gaps,
    along_outlines,
    nearest_ground,
    pieces_of,
    sharing_a_side,
)
from geopmed.geo.projection import LONLAT, project, project_shapes
from geopmed.points.demand import Demand
from geopmed.points.placement import shapes_of
from geopmed.points.sites import Sites
from geopmed.travel.interface.study import Units

LEAST_ISLANDS, ISLANDS_A_UNIT = 20, 0.05  # with more, polygons are scattered: buildings, blocks, or lone cells


class UnitMap(NamedTuple):
    """Units on a plane. The first ones are the demand's points that have a place, and further ones are of sites."""

    pairs: Indices
    shapes: Objects  # polygons or points
    of_column: Indices
    probes: tuple[Floats, Indices] | None = None  # places and their units, where the nearest takes the ground


class Spots(NamedTuple):
    """The demand's points that have a place, and the columns, on a plane."""

    points: Indices
    homes: Floats
    sites: Floats
    existing: Indices  # columns


class MappedUnits(NamedTuple):
    units: Units
    ground: UnitMap
    n_islands: int  # pieces beside the largest
    is_scattered: bool


def mapped_units(
    demand: Demand, candidates: Sites, existing: Sites, plane: Any, of_points: Callable[[Spots], UnitMap]
) -> MappedUnits:
    points, lonlat = np.flatnonzero(np.isfinite(demand.lonlat[:, 0])), np.vstack([candidates.lonlat, existing.lonlat])
    if not np.isfinite(lonlat).all() or (demand.locations.is_placed & np.isnan(demand.lonlat[:, 0])).any():
        raise InputError("--connected needs to know where the demand and the sites are. Give each row its coordinates.")
    homes, sites = (project(each, LONLAT, plane) for each in (demand.lonlat[points], lonlat))
    spots = Spots(points, homes, sites, np.arange(len(candidates), len(sites)))
    shapes = _outlines(demand, spots, plane)
    ground = of_points(spots) if shapes is None else _of_polygons(spots, shapes)
    piece = pieces_of(ground.pairs, len(ground.shapes))
    n_islands = len(np.unique(piece[: len(points)])) - 1
    is_scattered = shapes is not None and n_islands > max(LEAST_ISLANDS, ISLANDS_A_UNIT * len(points))
    # Each house of a block faces the next block, and not only the one that is nearest to it.
    across = across_gaps(ground.shapes, np.arange(len(piece)) if is_scattered else piece)
    if n_islands:
        warn(
            f"{demand.layer.where} has {n_islands:,} island(s): units that share no side or street with the rest. Each "
            "is a neighbour of the nearest unit across each gap.",
            ROUTINE,
        )
    of_point, rows = np.full(len(demand.weight), -1), demand.layer.frame.index[demand.row[points]]
    of_point[points] = np.arange(len(points))

    def column_name(column: int) -> str:
        is_new = column < len(candidates)
        sites, kind, own = (candidates, "candidate", column) if is_new else (existing, "site", column - len(candidates))
        if sites.layer is None:
            return "the {} at {:.5f}, {:.5f}".format(kind, *sites.lonlat[own, ::-1])
        return f"the {kind} in row {sites.layer.frame.index[own]} of {sites.layer.where}"

    def unit_name(unit: int) -> str:
        if unit >= len(points):
            return "one place"
        lonlat, where = demand.lonlat[points[unit]], demand.layer.where
        has_rows = not (demand.layer.is_generated or demand.layer.is_grid)
        return (
            f"the unit in row {rows[unit]} of {where}" if has_rows else f"the unit at {lonlat[1]:.5f}, {lonlat[0]:.5f}"
        )

    units = Units(
        len(ground.shapes), np.vstack([ground.pairs, across]), of_point, ground.of_column, unit_name, column_name
    )
    if is_scattered:
        ground = ground._replace(pairs=units.neighbours, probes=along_outlines(ground.shapes))
    return MappedUnits(units, ground, n_islands, is_scattered)


def _outlines(demand: Demand, spots: Spots, plane: Any) -> Objects | None:
    """The shapes of the points' rows on the plane, unless most are points or lines."""
    layer, shapes = demand.layer, shapes_of(demand.layer)[demand.row[spots.points]]
    if layer.grid is not None and not shapely.get_dimensions(shapes).any():
        corners = layer.grid.corners(project(shapely.get_coordinates(shapes), layer.frame.crs, layer.grid.crs))
        return project_shapes(shapely.polygons(corners), layer.grid.crs, plane)
    is_polygon = shapely.get_dimensions(shapes) == 2
    if is_polygon.mean() < 0.5:
        return None
    shapes = shapely.make_valid(
        project_shapes(shapes, layer.frame.crs, plane), method="structure", keep_collapsed=False
    )
    return np.where(is_polygon & ~shapely.is_empty(shapes), shapes, _dots(spots.homes))


def _dots(xy: Floats) -> Objects:
    return shapely.buffer(shapely.points(xy), LEAST_SIDE, quad_segs=2)


def _of_polygons(spots: Spots, shapes: Objects) -> UnitMap:
    """An existing site in no polygon is a unit of its own. A candidate in none counts as in the nearest."""
    xy = spots.sites
    (_, of_column), apart = shapely.STRtree(shapes).query_nearest(shapely.points(xy), None, True, all_matches=False)
    outside = spots.existing[apart[spots.existing] > SLIVER]
    of_column[outside] = len(shapes) + np.arange(len(outside))
    shapes = np.append(shapes, _dots(xy[outside]))
    return UnitMap(sharing_a_side(shapes), shapes, of_column)


def by_nearest_ground(spots: Spots) -> UnitMap:
    """For points with no streets. An existing site that is not at one of them is a unit of its own."""
    points, homes, sites, _ = spots
    xy = np.vstack([homes, sites[spots.existing]])
    unit, first, together = one_unit_at_each(np.rint(xy / SLIVER) @ [1, 1j], len(points))
    cells = nearest_ground(xy[first])
    shapes = np.empty(unit.max() + 1, object)
    shapes[unit[first]] = cells
    shapes[together[:, 0]] = shapes[together[:, 1]]
    of_column = unit[first][shapely.STRtree(cells).query_nearest(shapely.points(sites), all_matches=False)[1]]
    of_column[spots.existing] = unit[len(points) :]
    pairs = unit[first][sharing_a_side(cells)]
    is_side = shapely.length(shapely.intersection(*shapes[pairs.T])) > SLIVER / 10  # or only noise has parted a corner
    return UnitMap(np.vstack([pairs[is_side], together]), shapes, of_column)


def one_unit_at_each(keys: Any, n_points: int) -> tuple[Indices, Indices, Indices]:
    """`keys` tell apart the places of so many demand points, and then of the existing sites.

    It gives the unit of each; the first at each place; and the pairs that join a later point there to that first.
    """
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    unit, alone = np.arange(len(keys)), np.sort(first[first >= n_points])
    unit[alone] = n_points + np.arange(len(alone))
    unit[n_points:] = unit[first[place[n_points:]]]
    later = np.flatnonzero(first[place[:n_points]] != np.arange(n_points))
    return unit, first, np.column_stack([later, first[place[later]]])
