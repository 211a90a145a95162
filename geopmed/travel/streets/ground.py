"""Probes along the streets, for isochrones."""

import numpy as np

from geopmed.base.arrays import totals
from geopmed.travel.ground import Probes
from geopmed.travel.streets.joined_streets import JoinedStreets
from geopmed.travel.streets.network.network import Positions, along_streets
from geopmed.travel.study import PlacedStudy

RADIUS = 75  # metres on each side of a street: it fills a city's blocks, and leaves its lakes
FINEST, MOST_PROBES = 15, 500_000  # metres between the probes, and their number beside the corners
# Streets that do not connect are another bank from so many metres, or this share. Fewer are a flaw of the map.
LEAST_APART, LEAST_SHARE_APART = 1_000, 0.05
LONGEST_WALK = 250  # metres, from a corner on such a scrap


def along_the_streets(study: PlacedStudy, streets: JoinedStreets, finest: float = FINEST) -> Probes:
    """At each corner, and in between. Motorways, tunnels and ferries have none, since nobody lives on them."""
    network, edges = streets.network, streets.edges_in_area
    part, least = streets.part[edges] + 1, min(LEAST_APART, LEAST_SHARE_APART * network.length[edges].sum())
    is_apart = (part > 0) & (totals(part, network.length[edges])[part] >= least)
    is_apart |= bool(network.facts.n_avoided)
    is_probed = np.zeros(len(network.tail), bool)
    is_probed[edges] = streets.usable[edges] | is_apart & network.passage.can_stop[edges]
    spacing = max(finest, network.length[is_probed].sum() / MOST_PROBES)

    corners, usable_corners = (streets.context.at_nodes(is_probed & own) for own in (True, streets.usable))
    corners.put(joined := np.flatnonzero(usable_corners.is_placed), usable_corners.take(joined))
    between = along_streets(network, np.flatnonzero(is_probed & (network.length > spacing)), spacing)[0]
    probes = Positions.joined(corners.take(corners.is_placed), between)
    xy = network.point_at(probes.edge, probes.offset)
    probes.edge[~streets.usable[probes.edge]] = -1

    # Corners on scraps and on motorways walk to a usable street, as demand there would.
    stray = np.setdiff1d(streets.context.nodes_inside(), np.flatnonzero(corners.is_placed), assume_unique=True)
    joined_at = streets.context.join(streets.usable, network.node_xy[stray])
    stray, joined_at = (
        stray[is_near := joined_at.snap <= min(LONGEST_WALK, streets.context.snapping.max_snap)],
        joined_at.take(is_near),
    )
    lonlat = np.concatenate([np.full(xy.shape, np.nan), network.node_lonlat[stray]])
    probes, xy = Positions.joined(probes, joined_at), np.concatenate([xy, network.node_xy[stray]])
    return Probes.at(study, probes, xy, max(RADIUS, 0.6 * spacing), lonlat)
