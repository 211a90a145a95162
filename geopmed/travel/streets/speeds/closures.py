"""Closing the stretches of street that a flood, a fallen bridge or roadworks touch."""

from dataclasses import replace

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from geopmed.base.arrays import Floats, Indices, Mask, Objects, runs
from geopmed.base.progress import log, warn
from geopmed.errors import InputError, some
from geopmed.geo.projection import project_shapes
from geopmed.readers.layers import Layer
from geopmed.routing.graph import cheapest_arcs
from geopmed.travel.streets.network.network import Network, Positions

FARTHEST = 25  # metres: a point is seldom placed exactly on its street
TOUCHING = 0.5


def without_streets(network: Network, layer: Layer) -> Network:
    """The rest of a street stays open, as a dead end on either side. What is closed stays on the map."""
    shapes = project_shapes(shapely.make_valid(layer.frame.geometry.to_numpy()), layer.frame.crs, network.crs)
    parts, row = shapely.get_parts(shapes, return_index=True)
    placed = np.isfinite(shapely.bounds(parts)).all(axis=1)
    parts, row = parts[placed], row[placed]
    streets = shapely.STRtree(shapely.linestrings(network.xy, indices=network.edge_of_vertex))
    reach = np.where(shapely.get_dimensions(parts) == 2, 0, TOUCHING)
    points = np.flatnonzero(shapely.get_dimensions(parts) == 0)
    (near, _), distance = streets.query_nearest(parts[points], FARTHEST, return_distance=True, all_matches=False)
    reach[points[near]] += distance
    part, edge = streets.query(parts, "dwithin", reach)
    if not len(edge):
        raise InputError(
            f"{layer.where} touches no street, so --avoid would change nothing. Check its place and its CRS."
        )
    if len(idle := np.setdiff1d(np.arange(len(shapes)), row[part])):
        warn(f"{layer.where}: row(s) {some(layer.frame.index[idle])} touch no street.")
    n_streets = len(np.unique(edge))
    covers = np.where(reach[part] > 0, shapely.buffer(parts[part], 1.01 * reach[part]), parts[part])
    network, closed = _cut_at(network, *_stretches_in(network, edge, streets.geometries[edge], covers))
    log.info("Closed %s km of %s street(s).", f"{network.length[closed].sum() / 1000:,.2f}", f"{n_streets:,}")
    passage = network.passage._replace(
        forward=network.passage.forward * ~closed, backward=network.passage.backward * ~closed
    )
    return replace(network, passage=passage, facts=replace(network.facts, n_avoided=n_streets))


def _stretches_in(network: Network, edge: Indices, lines: Objects, covers: Objects) -> tuple[Indices, Floats, Floats]:
    """The edge, begin and end of each stretch in which a line lies in its cover."""
    inside, pair = shapely.get_parts(shapely.intersection(lines, covers), return_index=True)
    inside, pair = inside[~shapely.is_empty(inside)], pair[~shapely.is_empty(inside)]
    # By its middle, since the end of a ring is also its start.
    is_line = shapely.get_dimensions(inside) == 1
    middle = inside.copy()
    middle[is_line] = shapely.line_interpolate_point(inside[is_line], 0.5, normalized=True)
    length, drawn = network.length[edge[pair]], np.maximum(shapely.length(lines[pair]), 1e-9)
    at, half = shapely.line_locate_point(lines[pair], middle), np.maximum(shapely.length(inside) / 2, TOUCHING)
    begin, end = np.round([(at - half) / drawn * length, (at + half) / drawn * length], 2)
    return edge[pair], np.where(begin < TOUCHING, 0, begin), np.where(end > length - TOUCHING, length, end)


def _cut_at(network: Network, edge: Indices, begin: Floats, end: Floats) -> tuple[Network, Mask]:
    """The network with the closed stretches as edges of their own, and which those are."""
    cuts = np.unique(np.column_stack([np.tile(edge, 2), np.append(begin, end)]), axis=0)
    cut_edge, offset = cuts[:, 0].astype(np.int64), cuts[:, 1]
    is_inner = (offset > 0) & (offset < network.length[cut_edge])
    parted, old_edge, middle = network.cut(cut_edge[is_inner], offset[is_inner])
    first, last = (np.searchsorted(old_edge, edge, side) for side in ("left", "right"))
    piece, stretch = runs(first, last - first), np.repeat(np.arange(len(edge)), last - first)
    is_covered = (middle[piece] >= begin[stretch]) & (middle[piece] <= end[stretch])
    return parted, np.isin(np.arange(len(old_edge)), piece[is_covered])


def cut_off(network: Network, usable: Mask) -> Indices:
    """For each open edge that a closure parts from all `usable` ones, a number for its scrap of street; else -1."""
    is_open = network.passage.is_open
    links = np.ones(is_open.sum()), (network.tail[is_open], network.head[is_open])
    label = connected_components(csr_array(links, shape=(network.n_nodes,) * 2), directed=False)[1]
    scrap = label[network.tail]
    by_closure = np.isin(scrap, label[np.append(network.tail[~is_open], network.head[~is_open])])
    return np.where(is_open & by_closure & ~np.isin(scrap, scrap[usable]), scrap, -1)


def ways_out(network: Network, usable: Mask, starts: Positions) -> tuple[Floats, Indices]:
    """From places on other streets: the metres along those to the nearest node of a `usable` one, and that node."""
    others = ~usable
    graph = cheapest_arcs(network.n_nodes, network.tail[others], network.head[others], network.length[others])[0]
    exits = np.union1d(network.tail[usable], network.head[usable])
    metres, _, nearest_exit = dijkstra(graph, False, exits, return_predecessors=True, min_only=True)
    tail, head = network.tail[starts.edge], network.head[starts.edge]
    back, onward = metres[tail] + starts.offset, metres[head] + network.length[starts.edge] - starts.offset
    return np.minimum(back, onward), nearest_exit[np.where(back <= onward, tail, head)]
