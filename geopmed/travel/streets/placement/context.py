"""Snapping points, candidates and existing sites to the streets of one study."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import COUNTED, warn
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT, project
from geopmed.points.placement import Surroundings
from geopmed.points.sites import Sites
from geopmed.readers.osm_files import OsmSource
from geopmed.travel.streets.network.network import AT_NODE, Network, Positions, snap
from geopmed.travel.streets.speeds.closures import cut_off, ways_out

ABOUT_AS_NEAR = 50  # metres farther than a bridge or a viaduct
AS_NEAR = 0.01  # metres


@dataclass(frozen=True)
class SnappingContext(Surroundings):
    """The streets, the area and the limits that points are snapped with."""

    network: Network

    name: ClassVar[str] = "the streets"

    @property
    def lonlat(self) -> Floats:
        return self.network.lonlat

    def metres_to(self, lonlat: Floats) -> Floats:
        return snap(self.network, np.ones(len(self.network.tail), bool), self.on_plane(lonlat)).snap

    @property
    def osm_file(self) -> OsmSource | None:
        return self.network.facts.osm_file

    @property
    def is_from_table(self) -> bool:
        """Whether the streets or the area came from the column that --wkt-column names."""
        return self.network.facts.from_wkt_column or bool(self.area and self.area.from_wkt_column)

    def join(self, usable: Mask, xy: Floats) -> Positions:
        """Each point's nearest position, but on the ground where a bridge is hardly nearer."""
        network, found = self.network, snap(self.network, usable, xy)
        is_at_corner = (found.snap <= AT_NODE) & ((found.offset == 0) | (found.offset == network.length[found.edge]))
        aloft = np.flatnonzero((found.edge >= 0) & network.passage.is_level[found.edge] & ~is_at_corner)
        if len(aloft) and (on_ground := usable & ~network.passage.is_level).any():
            below = snap(network, on_ground, xy[aloft])
            is_near = below.snap <= np.minimum(found.snap[aloft] + ABOUT_AS_NEAR, self.snapping.max_snap)
            found.put(aloft[is_near], below.take(is_near))
        return found

    def lived_on(self, usable: Mask) -> Mask:
        """The `usable` streets, and those that --avoid closes, traps or cuts off. Their people do not move."""
        network = self.network
        if not network.facts.n_avoided:
            return usable
        is_closed = ~network.passage.is_open
        ends = np.append(network.tail[is_closed], network.head[is_closed])
        is_hit = np.isin(network.tail, ends) | np.isin(network.head, ends) | (cut_off(network, usable) >= 0)
        return usable | is_hit & network.passage.can_stop

    def behind_closures(self, usable: Mask, xy: Floats) -> tuple[Mask, Mask]:
        """The points whose street --avoid cuts off from the `usable` ones; and those whose street it makes unusable."""
        if not self.network.facts.n_avoided:
            return np.zeros(len(xy), bool), np.zeros(len(xy), bool)
        own = self.join(self.lived_on(usable), xy)
        is_hit = ~usable[own.edge] & (own.snap < self.snapping.max_snap)
        is_hit[is_hit] = own.snap[is_hit] < self.join(usable, xy[is_hit]).snap - AS_NEAR
        is_cut_off = is_hit & (cut_off(self.network, usable)[own.edge] >= 0)
        return is_cut_off, is_hit & ~is_cut_off

    def walk_out(self, usable: Mask, xy: Floats, is_on_closed: Mask, positions: Positions) -> None:
        """Changes the `positions` of those on a closed street. They walk along it, since a straight line might cross
        a river, and make a flood a shortcut.
        """
        if not len(points := np.flatnonzero(is_on_closed)):
            return
        own = self.join(self.lived_on(usable), xy[points])
        metres, node = ways_out(self.network, usable, own)
        has_way, walk = np.isfinite(metres), own.snap + metres
        exits = self.at_nodes(usable).take(node[has_way])._replace(snap=walk[has_way])
        exits.edge[exits.snap > self.snapping.max_snap] = -1
        positions.put(points[has_way], exits)

    def off_any_street(self, usable: Mask, lonlat: Floats, positions: Positions) -> Floats:
        """Each placed point's `snap`, less any walk along a closed street."""
        metres = np.where(positions.is_placed, positions.snap, np.nan)
        if self.network.facts.n_avoided:
            is_on_closed = self.behind_closures(usable, xy := self.on_plane(lonlat))[1] & positions.is_placed
            metres[is_on_closed] = self.join(self.lived_on(usable), xy[is_on_closed]).snap
        return metres

    def nodes_inside(self) -> Indices:
        network = self.network
        return np.flatnonzero(network.is_intersection & self.holds(network.node_lonlat))

    def at_nodes(self, usable: Mask) -> Positions:
        """Each node's position on one of its own usable edges, if it has one."""
        network, edges = self.network, np.flatnonzero(usable)
        positions, zeros = Positions.nowhere(network.n_nodes), np.zeros(len(edges))
        positions.put(network.head[edges], Positions(edges, network.length[edges], zeros))
        positions.put(network.tail[edges], Positions(edges, zeros, zeros))
        return positions

    def on_plane(self, lonlat: Floats) -> Floats:
        """Metres in the network's CRS; NaN for a point that has no place there."""
        xy = project(lonlat, LONLAT, self.network.crs)
        return np.where(np.isfinite(xy), xy, np.nan)


def join_sites(sites: Sites, context: SnappingContext, usable: Mask) -> Sites:
    """The sites snapped to the usable streets, less those too far from any."""
    if sites.layer is None:
        return sites
    layer, limit = sites.layer, context.snapping.max_snap
    positions = context.join(usable, xy := context.on_plane(sites.lonlat))
    is_cut_off, is_on_closed = context.behind_closures(usable, xy)
    context.walk_out(usable, xy, is_on_closed, positions)
    near = positions.snap <= limit
    if (is_cut_off := near & is_cut_off).any():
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
            + (f", {lost.sum():,} of them inside the area" if 0 < lost.sum() < len(rows) else "")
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
