"""Snapping points to the streets of one study."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.geo.projection import LONLAT, project
from geopmed.points.placement import Surroundings
from geopmed.readers.osm_files import OsmSource
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.network.positions import AT_NODE, Positions, snap
from geopmed.travel.streets.speeds.closures import cut_off

ABOUT_AS_NEAR = 50  # metres farther than a bridge or a viaduct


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

    def behind_closures(self, usable: Mask, xy: Floats) -> tuple[Mask, Mask]:
        """The points whose street --avoid cuts off from the `usable` ones; and those whose street it makes unusable."""
        network = self.network
        if not network.facts.n_avoided:
            return np.zeros(len(xy), bool), np.zeros(len(xy), bool)
        own = self.join(network.passage.can_stop, xy)
        is_near = own.snap < np.minimum(self.join(usable, xy).snap - 1, self.snapping.max_snap)
        is_closed = ~network.passage.is_open
        ends = np.append(network.tail[is_closed], network.head[is_closed])
        is_hit = (
            is_near
            & ~usable[own.edge]
            & (np.isin(network.tail[own.edge], ends) | np.isin(network.head[own.edge], ends))
        )
        is_cut_off = is_near & (cut_off(network, usable)[own.edge] >= 0)
        return is_cut_off, is_hit & ~is_cut_off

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
