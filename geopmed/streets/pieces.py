"""The network cut at given positions, as a directed graph of costs that lead away from the sites."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices, Objects
from geopmed.routing.graph import cheapest_arcs
from geopmed.streets.network import Network
from geopmed.streets.snapping import Positions

MINUTES_A_METRE_AT_1_KMH = 0.06
GRID = 1e-4  # metres: positions closer than this are the same


def cost_per_metre(network: Network, cost: str, direction: str) -> Floats:
    """[edge, forward or backward]. Trips to a site are traced from it, against the traffic."""
    speed = np.column_stack([network.passage.forward, network.passage.backward])
    with np.errstate(divide="ignore"):
        rate = MINUTES_A_METRE_AT_1_KMH / speed if cost == "time" else np.where(speed > 0, 1.0, np.inf)
    return rate[:, ::-1] if direction == "to-site" else rate


def _priced(metres: Floats, rate: Floats) -> Floats:
    return np.multiply(metres, rate, out=np.full(len(metres), np.inf), where=np.isfinite(rate))


class Pieces:
    """Piece k is the stretch of `edge[k]` from `begin[k]` to `end[k]`. The network's nodes keep their numbers."""

    def __init__(self, network: Network, rate: Floats, cuts: Positions) -> None:
        self.network = network
        self._base = np.cumsum(span := np.rint(network.length / GRID).astype(np.int64) + 2) - span
        keys = self._key(cuts.edge, cuts.offset)
        inside = np.flatnonzero((keys > self._base[cuts.edge]) & (keys < (self._base + span - 2)[cuts.edge]))
        self._keys, first = np.unique(np.append(self._base, keys[inside]), return_index=True)
        self.edge = np.append(np.arange(len(span)), cuts.edge[inside])[first]
        self.begin = np.append(np.zeros(len(span)), cuts.offset[inside])[first]
        is_cut, is_last = first >= len(span), np.diff(self.edge, append=-1) != 0
        self.end = np.where(is_last, network.length[self.edge], np.roll(self.begin, -1))
        self.tail = np.where(is_cut, network.n_nodes + np.cumsum(is_cut) - 1, network.tail[self.edge])
        self.head = np.where(is_last, network.head[self.edge], np.roll(self.tail, -1))
        self.n_nodes = network.n_nodes + int(is_cut.sum())
        self.rate = rate[self.edge]

    def _key(self, edge: Indices, offset: Floats) -> Indices:
        return self._base[edge] + np.rint(offset / GRID).astype(np.int64)

    @cached_property
    def _arcs(self) -> tuple[csr_array, Indices]:
        cost = _priced(np.tile(self.end - self.begin, 2), self.rate.T.ravel())
        return cheapest_arcs(self.n_nodes, np.append(self.tail, self.head), np.append(self.head, self.tail), cost)

    @property
    def graph(self) -> csr_array:
        return self._arcs[0]

    def piece_between(self, origin: Indices, target: Indices) -> Indices:
        """The piece that the graph's arc between each two nodes runs along."""
        graph, arcs = self._arcs
        entries = graph.tocoo()
        keys = entries.row.astype(np.int64) * self.n_nodes + entries.col
        return arcs[np.searchsorted(keys, origin.astype(np.int64) * self.n_nodes + target)] % len(self.edge)

    def locate(self, positions: Positions) -> tuple[Indices, Indices]:
        """Each position's piece, and its node, or -1 where it lies inside the piece."""
        keys = self._key(positions.edge, positions.offset)
        piece = np.searchsorted(self._keys, keys, side="right") - 1
        at_end = keys == self._key(positions.edge, self.end[piece])
        at_head = np.where(at_end, self.head[piece], -1)
        return piece, np.where(keys == self._keys[piece], self.tail[piece], at_head)

    def legs(self, positions: Positions, piece: Indices, node: Indices) -> tuple[Indices, Floats]:
        """The two nodes from which each position is reached, and the cost from each: [2, position]."""
        inside = node < 0
        origin = np.where(inside, [self.tail[piece], self.head[piece]], node)
        from_tail = _priced(positions.offset - self.begin[piece], self.rate[piece, 0])
        from_head = _priced(self.end[piece] - positions.offset, self.rate[piece, 1])
        return origin, np.where(inside, [from_tail, from_head], 0.0)

    def lines(self, which: Indices) -> Objects:
        return self.network.lines(self.edge[which], self.begin[which], self.end[which])
