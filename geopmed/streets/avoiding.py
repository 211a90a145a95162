"""Closing the streets that a flood, a fallen bridge or roadworks touch."""

from dataclasses import replace

import numpy as np
import shapely

from geopmed.base.progress import log, warn
from geopmed.errors import InputError, some
from geopmed.reading.layers import Layer
from geopmed.streets.network import Network
from geopmed.streets.projection import project_shapes

FARTHEST = 25  # metres: a point is seldom placed exactly on its street
TOUCHING = 0.5


def without_streets(network: Network, layer: Layer) -> Network:
    """A street is closed whole, from junction to junction. It stays on the map."""
    shapes = project_shapes(shapely.make_valid(layer.frame.geometry.to_numpy()), layer.frame.crs, network.crs)
    parts, row = shapely.get_parts(shapes, return_index=True)
    placed = np.isfinite(shapely.bounds(parts)).all(axis=1)
    parts, row = parts[placed], row[placed]
    streets = shapely.STRtree(shapely.linestrings(network.xy, indices=network.edge_of_vertex))
    reach, points = (
        np.where(shapely.get_dimensions(parts) == 2, 0, TOUCHING),
        np.flatnonzero(shapely.get_dimensions(parts) == 0),
    )
    (near, _), distance = streets.query_nearest(parts[points], FARTHEST, return_distance=True, all_matches=False)
    reach[points[near]] += distance
    part, edge = streets.query(parts, "dwithin", reach)
    closed = np.isin(np.arange(len(network.tail)), edge)
    if not closed.any():
        raise InputError(
            f"{layer.where} touches no street, so --avoid would change nothing. Check its place and its CRS."
        )
    if len(idle := np.setdiff1d(np.arange(len(shapes)), row[part])):
        warn(f"{layer.where}: row(s) {some(layer.frame.index[idle])} touch no street.")
    log.info("Closed %s street(s), of %s km.", f"{closed.sum():,}", f"{network.length[closed].sum() / 1000:,.1f}")
    passage = network.passage._replace(
        forward=network.passage.forward * ~closed, backward=network.passage.backward * ~closed
    )
    return replace(network, passage=passage, facts=replace(network.facts, n_avoided=int(closed.sum())))
