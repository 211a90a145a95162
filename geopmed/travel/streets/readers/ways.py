"""Streets as a source has them, and how they are cut into a network."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyproj

from geopmed.base.arrays import Floats, Indices, Mask, Objects, runs
from geopmed.errors import InputError
from geopmed.geo.projection import LONLAT, is_true_plane, plane_for, project, steps_between
from geopmed.travel.streets.network.modes import FERRY
from geopmed.travel.streets.network.network import Facts, Network, Passages
from geopmed.travel.streets.network.turns import Restriction, forbidden_runs


@dataclass
class Controls:
    """What stands at nodes, by the source's own numbers for them."""

    barriers: list[int] = field(default_factory=list)
    signals: tuple[list[int], list[int]] = field(default_factory=lambda: ([], []))  # along and against their ways
    restrictions: list[Restriction] = field(default_factory=list)


@dataclass
class Ways:
    """Vertices with the same `node` are joined; a NaN position is missing."""

    crs: pyproj.CRS
    xy: Floats
    node: Indices
    way: Indices  # for each vertex, ascending
    passage: Passages  # for each way
    name: Objects
    facts: Facts
    length: Floats | None = None  # where the source states it; NaN is measured
    minutes: Floats | None = None  # a ferry's duration, or NaN
    own_cost: Floats | None = None
    controls: Controls = field(default_factory=Controls)


def build_network(ways: Ways, where: str, mode: str) -> Network:
    """Cut the ways at their ends, at shared nodes, at barriers and around missing nodes. No edge spans two ways."""
    placed: Any = np.isfinite(ways.xy).all(axis=1)
    repeated = np.append(
        False, (np.diff(ways.way) == 0) & (np.diff(ways.node) == 0) & ~np.diff(ways.xy, axis=0).any(axis=1)
    )
    xy, node, way, placed = (values[~repeated[: len(placed)]] for values in (ways.xy, ways.node, ways.way, placed))
    segment = np.flatnonzero((np.diff(way) == 0) & placed[:-1] & placed[1:])
    if not len(segment):
        raise InputError(f"{where} holds no street that is open to mode {mode}.")

    ids, node = np.unique(node, return_inverse=True)
    is_junction = np.bincount(np.append(node[segment], node[segment + 1]), minlength=node.max() + 1) != 2
    follows = np.append(False, np.diff(segment) == 1)
    is_junction[node[segment[~follows]]] = is_junction[node[segment[~np.append(follows[1:], False)] + 1]] = True
    is_barrier = np.isin(ids, ways.controls.barriers)
    begins = np.flatnonzero((is_junction | is_barrier)[node[segment]])
    count = np.diff(begins, append=len(segment)) + 1
    vertices, start = runs(segment[begins], count), np.append(0, np.cumsum(count))
    way = way[segment[begins]]

    xy = xy[vertices]
    plane = plane_for(xy, ways.crs)
    if is_true_plane(xy, ways.crs):
        step = np.hypot(*np.diff(xy, axis=0).T)
    else:
        lonlat = project(xy, ways.crs, LONLAT)
        step, xy = steps_between(lonlat), project(lonlat, LONLAT, plane)
    if not (np.isfinite(step).all() and np.isfinite(xy).all()):
        raise InputError(f"{where} has coordinates that its CRS cannot hold. Check the CRS.")
    step[start[1:-1] - 1] = 0
    along = np.append(0, np.cumsum(step))
    along -= np.repeat(along[start[:-1]], count)
    if ways.length is not None:
        drawn = np.bincount(way, along[start[1:] - 1], len(ways.length))
        along *= np.repeat(np.where(np.isnan(ways.length), 1, ways.length / np.maximum(drawn, 1e-9))[way], count)
    whole = np.maximum(np.bincount(way, along[start[1:] - 1], len(ways.name)), 1e-9)
    passage = ways.passage if ways.minutes is None else _at_durations(ways.passage, whole, ways.minutes)
    own_rate = np.full(len(way), np.nan) if ways.own_cost is None else (ways.own_cost / whole)[way]

    ends = node[vertices[np.stack([start[:-1], start[1:] - 1])]]
    (tail, head), is_intersection = _parted_at_barriers(ends, is_junction, is_barrier)
    passage, at = passage.take(way), ids[node[vertices]]
    signals = [np.append(0, np.cumsum(np.isin(at, each))) for each in ways.controls.signals]
    has_signal = np.column_stack(
        [signals[0][start[1:]] > signals[0][start[:-1] + 1], signals[1][start[1:] - 1] > signals[1][start[:-1]]]
    )
    forbidden, skipped = forbidden_runs(ways.controls.restrictions, way, ids[ends], passage.speeds > 0, where)
    facts = replace(
        ways.facts,
        n_restrictions=len(ways.controls.restrictions) - skipped,
        n_skipped_restrictions=skipped,
        n_barriers=len(np.unique(ends[is_barrier[ends]])),
    )
    described = passage, ways.name[way], is_intersection, has_signal, own_rate, forbidden, facts
    return _without_ferries_to_nowhere(Network(plane, xy, along, start, tail, head, *described))


def _without_ferries_to_nowhere(network: Network) -> Network:
    """A file keeps a ferry whole, though its far shore is not there. It carries no trip, and would stretch the map."""
    ends, is_kept = np.stack([network.tail, network.head]), np.ones(len(network.tail), bool)
    if (is_ferry := network.passage.rank == FERRY).all() or not is_ferry.any():
        return network
    while (
        is_dead := is_kept & is_ferry & (np.bincount(ends.ravel(), np.tile(is_kept, 2))[ends] == 1).any(axis=0)
    ).any():
        is_kept &= ~is_dead
    return network if is_kept.all() else network.only(np.flatnonzero(is_kept))


def _at_durations(passage: Passages, metres: Floats, minutes: Floats) -> Passages:
    forward, backward = (np.where((own > 0) & (minutes > 0), 0.06 * metres / minutes, own) for own in passage[:2])
    return passage._replace(forward=forward, backward=backward)


def _parted_at_barriers(ends: Indices, is_junction: Mask, is_barrier: Mask) -> tuple[Indices, Mask]:
    """Edges' ends as nodes counted from 0, each end at a barrier its own; and which nodes are intersections."""
    flat = ends.flatten()
    at_barrier = np.flatnonzero(is_barrier[flat])
    later = np.delete(at_barrier, np.unique(flat[at_barrier], return_index=True)[1])
    flat[later] = len(is_junction) + np.arange(len(later))
    nodes, numbers = np.unique(flat, return_inverse=True)
    return numbers.reshape(2, -1), np.append(is_junction, np.zeros(len(later), bool))[nodes]
