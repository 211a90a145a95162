"""The streets and flows layers."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Objects
from geopmed.geo.projection import LONLAT
from geopmed.routing.graph import gather_along_tree
from geopmed.travel.layers import site_ids
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.network.positions import Positions
from geopmed.travel.streets.trips import StreetTrips


def streets_layer(trips: StreetTrips, before: StreetTrips | None, edges: Indices, lines: Objects) -> gpd.GeoDataFrame:
    middles = middles_of(network := trips.study.network, edges)
    return streets_with(network, edges, lines, *trips.at(middles), None if before is None else before.at(middles)[0])


def middles_of(network: Network, edges: Indices) -> Positions:
    return Positions(edges, network.length[edges] / 2, np.zeros(len(edges)))


def streets_with(
    network: Network, edges: Indices, lines: Objects, cost: Floats, site: Indices, cost_before: Floats | None
) -> gpd.GeoDataFrame:
    length = network.length[edges]
    table = {
        "site_id": site_ids(site),
        "cost": cost,
        "name": pd.array(network.name[edges], "string"),
        "length_m": length,
        "can_stop": network.passage.can_stop[edges],
    }
    if cost_before is not None:
        table["cost_before"] = cost_before
    forward, backward = (np.where(np.isfinite(rate), rate, np.nan) * length for rate in network.rate[edges].T)
    table |= {"u": network.tail[edges], "v": network.head[edges], "cost_forward": forward, "cost_backward": backward}
    return gpd.GeoDataFrame(table, geometry=lines, crs=LONLAT)


def piece_loads(trips: StreetTrips) -> tuple[Indices, Indices, Floats]:
    """The pieces that trips use, their sites and their weights. A trip that starts inside a piece counts in part."""
    pieces, weight = trips.pieces, trips.study.demand.weight[trips.joined]
    length, site = pieces.end - pieces.begin, trips.site[trips.joined]
    found = []
    for tree, which in trips.trees():
        which = which[(site[which] >= 0) & (weight[which] > 0)]
        side = trips.entry_side(tree, which)
        load = np.bincount(trips.origin[side, which], weight[which], len(tree.parent)).astype(float)
        gather_along_tree(tree.parent, load, np.bincount(tree.parent[tree.parent >= 0], minlength=len(tree.parent)))
        nodes = np.flatnonzero((load > 0) & (tree.parent >= 0) & (tree.parent < pieces.n_nodes))
        piece = pieces.piece_between(tree.parent[nodes], nodes)
        found.append((piece[piece >= 0], tree.site[nodes[piece >= 0]], load[nodes[piece >= 0]]))

        inside = trips.leg[side, which] > 0
        which, piece = which[inside], trips.piece[which[inside]]
        share = (trips.points.offset[which] - pieces.begin[piece]) / length[piece]
        found.append((piece, site[which], weight[which] * np.where(side[inside], 1 - share, share)))
    piece, site, load = (np.concatenate(values) for values in zip(*found, strict=True))
    totals = pd.Series(load).groupby(piece * len(trips.columns) + site).sum()
    piece, site = np.divmod(totals.index.to_numpy(np.int64), len(trips.columns))
    drawn = length[piece] > 0
    return piece[drawn], site[drawn], totals.to_numpy()[drawn]


def flows_layer(trips: StreetTrips, streets: Objects) -> gpd.GeoDataFrame:
    """`streets` are the lines of the edges in the area. A flow along a whole one shares its line."""
    (piece, site, weight), pieces, study = piece_loads(trips), trips.pieces, trips.study
    of_edge, edge = np.full(len(study.network.tail), -1), pieces.edge[piece]
    of_edge[study.edges_in_area] = np.arange(len(streets))
    is_whole = (pieces.end[piece] - pieces.begin[piece] == study.network.length[edge]) & (of_edge[edge] >= 0)
    lines = np.empty(len(piece), object)
    lines[is_whole], lines[~is_whole] = streets[of_edge[edge[is_whole]]], pieces.lines(piece[~is_whole])
    return gpd.GeoDataFrame({"site_id": site + 1, "weight": weight}, geometry=lines, crs=LONLAT)
