"""Candidates and existing sites on the streets."""

from geopmed.base.arrays import Mask
from geopmed.base.progress import warn
from geopmed.errors import InputError, some
from geopmed.points.sites import Sites
from geopmed.travel.streets.placing.context import SnappingContext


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
        warn(f"{message}. They were left out.")
    if not near.any():
        raise InputError(
            f"{layer.where} has no row inside the area and within {limit:g} m of a usable street. Check it, "
            "or raise --max-snap."
        )
    if not near.all():
        warn(
            f"{layer.where}: {(~near).sum():,} row(s) are over {limit:g} m from a usable street and were "
            f"left out: {some(layer.frame.index[~near])}."
        )
    return Sites(layer, sites.lonlat, positions).only(near & ~is_cut_off)


def intersections(context: SnappingContext, usable: Mask) -> Sites:
    """The area's nodes on usable streets, as candidates."""
    network, nodes = context.network, context.nodes_inside()
    positions = context.at_nodes(usable).take(nodes)
    sites = Sites(None, network.node_lonlat[nodes], positions)
    return sites.only(positions.edge >= 0)
