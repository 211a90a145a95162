"""The streets, and the points that are joined to them. Trips and formulations are computed from this."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.network.positions import Positions
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.placement.context import SnappingContext
from geopmed.travel.streets.shortcuts import Ends, Shortcuts, straight_walks
from geopmed.travel.study import PlacedStudy


@dataclass(frozen=True)
class JoinedStreets(PlacedStudy):
    """The locations of its demand and its sites are `Positions`."""

    context: SnappingContext
    directed: DirectedStreets
    usable: Mask  # the edges that points may join
    part: Indices  # for each edge, the streets that it can reach and be reached from
    off_street: bool
    is_disturbed: bool = False

    @property
    def network(self) -> Network:
        return self.directed.network

    @property
    def plane(self) -> Any:
        return self.network.crs

    @cached_property
    def columns(self) -> Positions:
        """Where each of the solver's columns joins the streets."""
        return Positions.joined(Positions.nowhere(0), *(sites.locations for sites in self.all_sites if len(sites)))

    @cached_property
    def column_leg(self) -> Floats:
        """What each trip of a column costs beside its route."""
        return self.start_cost + self.network.start_up[self.columns.edge] + self._walk(self.columns)

    @cached_property
    def demand_leg(self) -> Floats:
        return self._walk(self.demand.locations)

    @cached_property
    def shortcuts(self) -> Shortcuts:
        """Their costs are those of whole trips, with each column's start cost."""
        if not self.off_street or not self.columns.snap.any():
            return Shortcuts.none()
        points, sites = (
            Ends(lonlat, self.context.on_plane(lonlat), np.where(positions.is_placed, positions.snap, np.nan))
            for lonlat, positions in ((self.demand.lonlat, self.demand.locations), (self.column_lonlat, self.columns))
        )
        walks = straight_walks(points, sites, on_plane=self.network.has_true_plane)
        return walks._replace(cost=walks.cost * self.network.facts.walking_rate + self.start_cost[walks.column])

    def _walk(self, positions: Positions) -> Floats:
        return np.nan_to_num(positions.snap) * self.network.facts.walking_rate * self.off_street

    @cached_property
    def edges_in_area(self) -> Indices:
        """The edges with a vertex inside the area, or with a point joined to them."""
        network = self.network
        if self.area is None:
            return np.arange(len(network.tail))
        used = np.append(self.columns.edge, self.demand.locations.edge)
        return np.union1d(network.edge_of_vertex[self.area.holds(network.lonlat)], used[used >= 0])


def connected_share(network: Network, usable: Mask) -> float:
    """The part of the open streets' length, where one can stop, that points may join."""
    length, passage = network.length, network.passage
    return float(length[usable].sum() / (length[passage.can_stop & passage.is_open].sum() or 1))
