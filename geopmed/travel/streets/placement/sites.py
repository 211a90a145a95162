"""Candidates and existing sites on the streets."""

import numpy as np

from geopmed.base.arrays import Mask
from geopmed.base.progress import COUNTED, warn
from geopmed.errors import InputError, some
from geopmed.points.sites import Sites
from geopmed.travel.streets.placement.context import SnappingContext


def join_sites(sites: Sites, context: SnappingContext, usable: Mask) -> Sites:
    """The sites snapped to the usable streets, less those too far from any."""
    if sites.layer is None:
        return sites
    layer, limit = sites.layer, context.snapping.max_snap
    positions = context.join(usable, xy := context.on_plane(sites.lonlat))
    near = positions.snap <= limit
    if (is_cut_off := near & context.behind_closures(usable, xy)[0]).any():
        message = f"{layer.where}: --avoid cuts row(s) {some(layer.frame.index[is_cut_off])} off from all demand"
        if is_cut_off.sum() == near.sum():
            raise InputError(f"{message}, which leaves none.")
        warn(f"{message}. They were left out.", is_cut_off.mean())
    if not near.any():
        raise InputError(
            f"{layer.where} has no row inside the area and within {limit:g} m of a usable street. Check it, "
            "or raise --max-snap."
        )
    is_inside = context.holds(sites.lonlat)
    if not near.all():
        lost = ~near & is_inside
        rows = layer.frame.index[np.append(np.flatnonzero(lost), np.flatnonzero(~near & ~is_inside))]
        warn(
            f"{layer.where}: {len(rows):,} row(s) are over {limit:g} m from a usable street and were left out"
            + f", {lost.sum():,} of them inside the area" * bool(0 < lost.sum() < len(rows))
            + f": {some(rows)}.",
            lost.sum() / is_inside.sum() if lost.any() else COUNTED,
        )
    placed, counts = Sites(layer, sites.lonlat, positions), near | is_inside
    return placed.only(counts, "outside").only(near[counts], "far").only(~is_cut_off[near], "cut-off")


def intersections(context: SnappingContext, usable: Mask) -> Sites:
    """The area's nodes on usable streets, as candidates."""
    network, nodes = context.network, context.nodes_inside()
    positions = context.at_nodes(usable).take(nodes)
    sites = Sites(None, network.node_lonlat[nodes], positions)
    return sites.only(positions.edge >= 0, "far")
