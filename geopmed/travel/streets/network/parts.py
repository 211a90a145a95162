"""Which streets points may join: those of inhabited parts, not stray fragments or one-way traps.

A component is a set of streets that can all reach each other. Every component that holds demand needs a
site of its own, so a slip in the map must not count as one, while an island must.
"""

from dataclasses import replace

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.cache import Entry, size_limit
from geopmed.base.progress import GRAVE, recording, warn
from geopmed.errors import InputError
from geopmed.travel.streets.network.network import LEAST_STREETS_TO_KEEP, Positions, snap
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.turns import DirectedStreets

LARGE_SHARE, LARGE_METRES = 0.25, 3_000  # of the longest component, or in all: as much street as a village has
SMALL_METRES = 500  # less is a scrap, such as a car park's lanes
APART_METRES = 250  # demand nearer than this to other streets is most likely served by them
LEAST_ROUND_TRIPS = 0.5  # of the streets: with less, one-way traps are the rule and not slips
LEAST_ON_SCRAP = 0.05  # the share of the user's own demand that shows a scrap of street to be a village
_FOUND = "of_edge", "stoppable", "metres", "large"


class Components:
    of_edge: Indices
    stoppable: Mask
    metres: Floats
    large: Mask

    def __init__(self, directed: DirectedStreets) -> None:
        """Those of a large network come from the cache, if one just like it was seen before."""
        self._network = network = directed.network
        if len(network.tail) < LEAST_STREETS_TO_KEEP or not size_limit():
            self._find(directed)
            return
        shape = network.tail, network.head, network.length, network.node_xy, network.is_intersection
        rules = network.passage.can_stop, network.passage.is_open, np.isfinite(network.rate)
        turns = repr((directed.direction, network.forbidden)).encode()
        entry = Entry("parts", *map(np.ascontiguousarray, (*shape, *rules)), turns)
        if (kept := entry.read()) is not None:
            self.of_edge, self.stoppable, self.metres, self.large = (kept[name] for name in _FOUND)
        elif self._find(directed) == "strong":  # others come with a warning
            entry.write({name: getattr(self, name) for name in _FOUND})

    def _find(self, directed: DirectedStreets) -> str:
        """Gives the kind of connection that was used."""
        network, pieces = self._network, Pieces(directed, Positions.nowhere(0))
        origin, target, stretch = pieces.arcs
        graph = csr_array((np.ones(len(origin)), (origin, target)), shape=(pieces.n_nodes,) * 2)
        can_stop = network.passage.can_stop & network.passage.is_open
        least = LEAST_ROUND_TRIPS * network.length[can_stop].sum()
        for connection in "strong", "weak":  # a sketch may have hardly a round trip
            count, label = connected_components(graph, connection=connection)
            inner = np.flatnonzero((label[origin] == label[target]) & (stretch >= 0))
            # The two directions of a ring are components of one size, and each of its edges must take the same one.
            inner = inner[np.lexsort((own := label[origin[inner]], np.bincount(label)[own]))]
            self.of_edge = np.full(len(network.tail), -1)
            self.of_edge[stretch[inner] // 2] = label[origin[inner]]  # of two arcs, the one in the larger component
            self.stoppable = (self.of_edge >= 0) & can_stop
            if self.stoppable.any() and network.length[self.stoppable].sum() >= least:
                break
            if connection == "strong" and can_stop.any():
                warn(
                    "Most streets lie on no round trip. They were used as drawn; check the network's directions.", GRAVE
                )
        else:
            raise InputError("The network has no open street where one can stop: only motorways, tunnels or ferries.")
        self.metres = totals(self.of_edge[self.stoppable], network.length[self.stoppable] + 1e-9, count)
        self.large = self.metres >= min(LARGE_SHARE * self.metres.max(), LARGE_METRES)
        if len(lesser := np.flatnonzero(self.large & (self.metres < LARGE_SHARE * self.metres.max()))):
            self.large[lesser] = ~self._are_enclosed(lesser)
        return connection

    def _are_enclosed(self, components: Indices) -> Mask:
        """The paths of a cemetery or a gated estate can be as long as a village's streets."""
        network = self._network
        xy, of_node = network.node_xy[np.append(network.tail, network.head)], np.tile(self.of_edge, 2)
        town = shapely.linestrings(xy[of_node == self.metres.argmax()]).convex_hull  # one shape, not one a point
        return np.array([shapely.intersects_xy(town, *xy[of_node == each].T).all() for each in components])

    def cut_off_by_restrictions(self, usable: Mask) -> Mask:
        """The edges that points could join as well, if no turn were forbidden."""
        network = self._network
        if not network.forbidden:
            return np.zeros(len(usable), bool)
        with recording():
            free = Components(DirectedStreets(replace(network, forbidden=())))
        return free.stoppable & np.isin(free.of_edge, free.of_edge[usable]) & ~usable

    def edges_of(self, components: Mask) -> Mask:
        return self.stoppable & components[self.of_edge]

    def inhabited(
        self,
        xy: Floats,
        nearest: Positions,
        weight: Floats,
        existing_xy: Floats,
        *,
        max_snap: float,
        min_part: float,
        is_users: bool,
    ) -> Mask:
        """Which components count. `nearest` holds the demand's positions on any component.

        `is_users` says that the demand is the user's own, not made from the streets.
        """
        network, count = self._network, len(self.metres)
        joined = nearest.snap <= max_snap
        xy, home, weight = xy[joined], self.of_edge[nearest.edge[joined]], weight[joined]
        share = np.bincount(home, weight, count) / (weight.sum() or 1)
        counts = (share > 0) & ((share >= min_part) | (self.metres >= LARGE_SHARE * self.metres.max()))
        # A component with an open site needs no new one.
        sites = snap(network, self.stoppable, existing_xy)
        site_xy, site_home = (existing_xy[sites.snap <= max_snap], self.of_edge[sites.edge[sites.snap <= max_snap]])
        counts[site_home] = True
        parts = counts & self.large
        parts[self.metres.argmax()] = True

        asked = counts[home] & ~parts[home]
        home = np.append(home[asked], site_home)
        apart = snap(network, self.edges_of(parts), np.concatenate([xy[asked], site_xy])).snap
        is_scrap = self.metres < SMALL_METRES
        remote = apart > np.where(is_scrap[home], max_snap, min(APART_METRES, max_snap))
        mostly_remote = 2 * np.bincount(home, remote, count) > np.bincount(home, minlength=count)
        worthy = ~is_scrap | (is_users & (share >= LEAST_ON_SCRAP)) | np.isin(np.arange(count), site_home)
        return parts | (counts & mostly_remote & worthy)
