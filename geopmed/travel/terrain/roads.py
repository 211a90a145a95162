"""Laying roads on a raster, with no gap in a road and none in a river but at its bridges.

A river closes every cell that it touches, and a road along its bank often runs through the same cells. Laid there, it
would open a way across. So such a stretch is laid in the nearest open cells on its own bank, and a closed cell is
opened only where the road would otherwise break. Coordinates are columns and rows.
"""

from typing import NamedTuple

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects

STRIDE = 0.4  # cells between the spots along a road
SAME_SPOT = 1e-3  # cells
BARRIER_REACH = 0.02  # cells: a line closes those that are so near, and so all four at a corner that it passes
DETOUR = 4  # steps more than the road takes, for a way round on its own bank
_AROUND = np.array([(right, down) for down in (-1, 0, 1) for right in (-1, 0, 1) if down or right])


class RoadCells(NamedTuple):
    """The arrays have an entry for each cell that a road is laid in, perhaps several times."""

    road: Indices
    row: Indices
    column: Indices


def laid(roads: Objects, barriers: Objects, is_open: Mask) -> RoadCells:
    """`barriers` are the lines and polygons that have closed cells. `is_open` is [row, column]."""
    shapely.prepare(barriers)
    (spots, road), ground, tree = _spots_along(roads), np.pad(is_open, 1), shapely.STRtree(barriers)
    is_inside = ((spots >= 0) & (spots < is_open.shape[::-1])).all(axis=1)
    stretch = np.cumsum(np.diff(road, prepend=-1).astype(bool) | ~is_inside)[is_inside]
    spots, road = spots[is_inside], road[is_inside]
    own = np.floor(spots).astype(np.int64)
    cell, is_stranded = _on_own_bank(spots, own, tree, ground)
    is_kept = ~_dead_ends(spots, stretch, ~_is_open(ground, cell), roads, road)
    spots, own, cell = spots[is_kept], own[is_kept], cell[is_kept]
    road, stretch, is_stranded = road[is_kept], stretch[is_kept], is_stranded[is_kept]

    # A leg runs between two spots that have a cell, or to a road's end, past any that are stranded.
    stops = np.flatnonzero(~is_stranded | _are_ends(stretch))
    first, last = stops[:-1], stops[1:]
    is_leg = (stretch[first] == stretch[last]) & ((cell[first] != cell[last]).any(axis=1) | (last - first > 1))
    first, last = first[is_leg], last[is_leg]
    is_step = (np.abs(cell[last] - cell[first]).max(axis=1) == 1) & (last - first == 1)
    tails, heads, of_step = [cell[first[is_step]]], [cell[last[is_step]]], [road[first[is_step]]]
    for begin, end in zip(first[~is_step], last[~is_step], strict=True):
        crosses = len(tree.query(shapely.linestrings(spots[begin : end + 1]), "intersects")) > 0
        path = None if crosses else _way_round(cell[begin], cell[end], ground, STRIDE * (end - begin) + DETOUR)
        path = np.vstack([cell[begin], own[begin : end + 1], cell[end]]) if path is None else path
        tails.append(path[:-1])
        heads.append(path[1:])
        of_step.append(np.full(len(path) - 1, road[begin]))

    tail, head, step_road = map(np.concatenate, (tails, heads, of_step))
    cell, road = np.concatenate([cell[stops], head]), np.append(road[stops], step_road)
    ground[cell[:, 1] + 1, cell[:, 0] + 1] = True
    corner, other = np.column_stack([tail[:, 0], head[:, 1]]), np.column_stack([head[:, 0], tail[:, 1]])
    is_sealed = ~_is_open(ground, corner) & ~_is_open(ground, other)
    cell, road = np.concatenate([cell, corner[is_sealed]]), np.append(road, step_road[is_sealed])
    return RoadCells(road, cell[:, 1], cell[:, 0])


def _is_open(ground: Mask, cells: Indices) -> Mask:
    """`ground` has a closed rim, one cell wide."""
    return ground[cells[..., 1] + 1, cells[..., 0] + 1]


def _spots_along(roads: Objects) -> tuple[Floats, Indices]:
    """At least one in each cell that a road passes through, in order; and the road of each."""
    spots, road = shapely.get_coordinates(shapely.segmentize(roads, STRIDE), return_index=True)
    cell = np.floor(spots)
    cuts = np.flatnonzero((np.diff(road) == 0) & np.diff(cell, axis=0).all(axis=1))  # they clip a corner
    begin, along = spots[cuts], spots[cuts + 1] - spots[cuts]
    share = ((np.maximum(cell[cuts], cell[cuts + 1]) - begin) / along).mean(axis=1, keepdims=True)
    return np.insert(spots, cuts + 1, begin + share * along, axis=0), np.insert(road, cuts + 1, road[cuts])


def _on_own_bank(spots: Floats, own: Indices, tree: shapely.STRtree, ground: Mask) -> tuple[Indices, Mask]:
    """Each spot's own cell if that is open, or else the nearest open neighbour with no barrier in between.

    A spot that has neither keeps its own, and is stranded. One on the raster's own water is not: it has no bank.
    """
    cell, shut, is_stranded = own.copy(), np.flatnonzero(~_is_open(ground, own)), np.zeros(len(own), bool)
    shut = shut[_touches(shapely.box(*(own[shut] - BARRIER_REACH).T, *(own[shut] + 1 + BARRIER_REACH).T), tree)]
    is_stranded[shut] = True
    shut = shut[~_touches(shapely.box(*(spots[shut] - SAME_SPOT).T, *(spots[shut] + SAME_SPOT).T), tree)]
    around = own[shut, None] + _AROUND
    apart = np.where(_is_open(ground, around), np.hypot(*(around + 0.5 - spots[shut, None]).transpose(2, 0, 1)), np.inf)
    while len(shut := shut[is_left := np.isfinite(apart).any(axis=1)]):
        around, apart = around[is_left], apart[is_left]
        nearest = np.arange(len(shut)), apart.argmin(axis=1)
        is_clear = ~_touches(shapely.linestrings(np.stack([spots[shut], around[nearest] + 0.5], axis=1)), tree)
        cell[shut[is_clear]], is_stranded[shut[is_clear]] = around[nearest][is_clear], False
        apart[nearest], apart[is_clear] = np.inf, np.inf
    return cell, is_stranded


def _touches(shapes: Objects, tree: shapely.STRtree) -> Mask:
    shape, barrier = tree.query(shapes)
    return np.bincount(shape[shapely.intersects(tree.geometries[barrier], shapes[shape])], minlength=len(shapes)) > 0


def _are_ends(stretch: Indices) -> Mask:
    return (np.diff(stretch, prepend=-1) != 0) | (np.diff(stretch, append=-1) != 0)


def _dead_ends(spots: Floats, stretch: Indices, is_shut: Mask, roads: Objects, road: Indices) -> Mask:
    """The spots of each road's end that lies on a barrier and meets no other road. A jetty is no bridge."""
    run = np.cumsum((np.diff(stretch, prepend=-1) != 0) | np.diff(is_shut, prepend=False))
    ends = np.flatnonzero(_are_ends(stretch) & is_shut)
    end, other = shapely.STRtree(roads).query(shapely.points(spots[ends]), "dwithin", STRIDE / 2)
    return np.isin(run, run[np.delete(ends, end[other != road[ends[end]]])])


def _way_round(start: Indices, end: Indices, ground: Mask, most_steps: float) -> Indices | None:
    """The fewest steps between two cells over open ones, by breadth-first search. None if they are too many."""
    goal, paths, seen = tuple(end), [[tuple(start)]], {tuple(start)}
    for path in paths:
        (column, row), is_too_long = path[-1], len(path) > most_steps
        if (column, row) == goal:
            return np.array(path)
        for right, down in () if is_too_long else _AROUND.tolist():
            onward = column + right, row + down
            is_free = ground[row + 1 + down, column + 1] or ground[row + 1, column + 1 + right]
            if onward not in seen and is_free and (ground[onward[1] + 1, onward[0] + 1] or onward == goal):
                seen.add(onward)
                paths.append([*path, onward])
    return None
