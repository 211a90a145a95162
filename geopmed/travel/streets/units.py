"""Points as units of connected zones: each has the streets that are nearest to it, in metres and either way."""

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import runs
from geopmed.geo.neighbours import distinct_pairs
from geopmed.routing.graph import cheapest_arcs
from geopmed.travel.streets.joined_streets import JoinedStreets
from geopmed.travel.streets.network.network import Positions
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.units import Spots, UnitMap, one_unit_at_each

MOST_PROBES, LEAST_SPACING = 150_000, 10  # for drawing; and the metres between them


def by_nearest_streets(streets: JoinedStreets, spots: Spots) -> UnitMap:
    """An existing site that is not at one of the points is a unit of its own. A point that joins no street has none."""
    points = spots.points
    homes, network = streets.demand.locations.take(points), streets.network
    pieces = Pieces(streets.directed, Positions.joined(streets.columns, homes.take(homes.is_placed)))
    nodes, column_nodes = pieces.n_nodes + np.arange(len(points)), pieces.departures(streets.columns)
    nodes[homes.is_placed] = pieces.departures(homes.take(homes.is_placed))
    nodes = np.append(nodes, column_nodes[spots.existing])
    unit, first, together = one_unit_at_each(nodes, len(points))

    is_used = streets.usable[pieces.edge]
    tail, head, edge, begin = (each[is_used] for each in (pieces.tail, pieces.head, pieces.edge, pieces.begin))
    length = pieces.end[is_used] - begin
    graph = cheapest_arcs(pieces.n_nodes + len(points), tail, head, length + 1e-6)[0]
    metres, _, source = dijkstra(graph, False, nodes[first], return_predecessors=True, min_only=True)
    owner = np.full(len(metres) + 1, -1)
    owner[nodes[first]] = unit[first]
    owner = owner[np.maximum(source, -1)]
    pairs = distinct_pairs(np.column_stack([owner[tail], owner[head]])[owner[tail] >= 0])

    xy = np.empty((unit.max() + 1, 2))
    xy[unit[len(points) :]], xy[: len(points)] = spots.sites[spots.existing], spots.homes
    shapes = shapely.points(xy)
    of_column = owner[column_nodes]
    if len(astray := np.flatnonzero(of_column < 0)):  # on streets that lead to no unit
        of_column[astray] = shapely.STRtree(shapes).query_nearest(
            shapely.points(spots.sites[astray]), all_matches=False
        )[1]

    drawn = np.flatnonzero((owner[tail] >= 0) & np.isin(edge, streets.edges_in_area))
    count = np.ceil(length[drawn] / max(length[drawn].sum() / MOST_PROBES, LEAST_SPACING)).astype(np.int64)
    piece = np.repeat(drawn, count)
    along = length[piece] * (runs(0 * count, count) + 0.5) / np.repeat(count, count)
    is_tails = metres[tail[piece]] + along <= metres[head[piece]] + length[piece] - along
    probes = (
        network.point_at(edge[piece], begin[piece] + along),
        np.where(is_tails, owner[tail[piece]], owner[head[piece]]),
    )
    return UnitMap(np.vstack([pairs, together]), shapes, of_column, probes)
