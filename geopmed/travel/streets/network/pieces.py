"""The network cut at given positions, as a directed graph of costs that lead away from the sites.

A cut in an ordinary edge is one node. On an expanded edge (see `turns.py`) that would let a trip turn round there or
forget where it came from. So each turn arc has nodes of its own, and a position has one node to leave from and another
to arrive at.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices, Objects, runs
from geopmed.routing.graph import cheapest_arcs
from geopmed.travel.streets.network.network import Positions
from geopmed.travel.streets.network.turns import DirectedStreets

GRID = 1e-4  # metres: positions closer than this are the same


class PieceArcs(NamedTuple):
    origin: Indices
    target: Indices
    stretch: Indices  # twice its piece, and 1 more against the drawing; -1 for a link that costs nothing


class Pieces:
    """Piece k is the stretch of `edge[k]` from `begin[k]` to `end[k]`. The network's nodes keep their numbers."""

    def __init__(self, directed: DirectedStreets, cuts: Positions) -> None:
        self.network = network = directed.network
        self._directed = directed
        self._base = np.cumsum(span := np.rint(network.length / GRID).astype(np.int64) + 2) - span
        keys = self._key(cuts.edge, cuts.offset)
        inside = np.flatnonzero((keys > self._base[cuts.edge]) & (keys < (self._base + span - 2)[cuts.edge]))
        self._keys, first = np.unique(np.append(self._base, keys[inside]), return_index=True)
        self.edge = np.append(np.arange(len(span)), cuts.edge[inside])[first]
        self.begin = np.append(np.zeros(len(span)), cuts.offset[inside])[first]
        is_cut, is_last = first >= len(span), np.diff(self.edge, append=-1) != 0
        self.end = np.where(is_last, network.length[self.edge], np.roll(self.begin, -1))
        self.n_nodes = network.n_nodes + len(directed.turns.copied)
        self.tail = network.tail[self.edge]
        self.tail[is_cut] = self._new_nodes(is_cut.sum())
        self.head = np.where(is_last, network.head[self.edge], np.roll(self.tail, -1))
        self.rate = directed.rate[self.edge]
        self._entry = np.column_stack([self.tail, self.head])  # where a trip enters each piece, along it and against
        self._arrival = np.arange(self.n_nodes)
        ordinary = np.flatnonzero(np.repeat(~directed.turns.is_expanded[self.edge], 2) & np.isfinite(self.rate).ravel())
        parts = [PieceArcs(self._entry.ravel()[ordinary], self._entry.ravel()[ordinary ^ 1], ordinary)]
        if len(directed.turns.arc):
            parts += self._expand_turns(directed)
        self.arcs = PieceArcs(*(np.concatenate(values) for values in zip(*parts, strict=True)))

    def _key(self, edge: Indices, offset: Floats) -> Indices:
        return self._base[edge] + np.rint(offset / GRID).astype(np.int64)

    def _new_nodes(self, count: int) -> Indices:
        self.n_nodes += int(count)
        return np.arange(self.n_nodes - count, self.n_nodes)

    def _expand_turns(self, directed: DirectedStreets) -> list[PieceArcs]:
        def links(origin: Indices, target: Indices) -> PieceArcs:
            return PieceArcs(origin, target, np.full(len(origin), -1))

        turns, entry = directed.turns, self._entry.reshape(-1)
        first, last = (np.searchsorted(self.edge, turns.arc // 2, side) for side in ("left", "right"))
        count = last - first
        # A step is one piece of one turn arc, in the order of travel. It starts at a node of its own.
        turn_arc, place = np.repeat(np.arange(len(count)), count), runs(np.zeros_like(count), count)
        against = turns.arc[turn_arc] % 2
        stretch = 2 * np.where(against, last[turn_arc] - 1 - place, first[turn_arc] + place) + against
        step, cut = self._new_nodes(len(turn_arc)), entry[stretch]
        onward = np.where(place == count[turn_arc] - 1, turns.end[turn_arc], step + 1)
        starts_here = turns.is_first[turn_arc] & (place > 0)
        parts = [
            PieceArcs(step, onward, stretch),
            links(turns.entry_state, step[place == 0][turns.entry_turn_arc]),
            links(cut[starts_here], step[starts_here]),
        ]
        entry[stretch] = step
        is_shared = np.bincount(stretch)[stretch] > 1
        shared = np.unique(stretch[is_shared])
        entry[shared] = self._new_nodes(len(shared))
        parts.append(links(step[is_shared], entry[stretch[is_shared]]))

        places = np.union1d(turns.copied, cut[place > 0])
        self._arrival[places] = self._new_nodes(len(places))
        copies = self.network.n_nodes + np.arange(len(turns.copied))
        sources = np.concatenate([places, copies, step[place > 0]])
        return [*parts, links(sources, self._arrival[np.concatenate([places, turns.copied, cut[place > 0]])])]

    @cached_property
    def _cheapest(self) -> tuple[csr_array, Indices]:
        cost = np.append(self._directed.cost(self.edge, self.begin, self.end), 0)[self.arcs.stretch]
        graph, arcs = cheapest_arcs(self.n_nodes, self.arcs.origin, self.arcs.target, cost)
        return graph, self.arcs.stretch[arcs]

    @property
    def graph(self) -> csr_array:
        return self._cheapest[0]

    @property
    def stretch_of_entry(self) -> Indices:
        """`PieceArcs.stretch`, for each of the graph's entries."""
        return self._cheapest[1]

    @cached_property
    def _entry_keys(self) -> Indices:
        entries = self.graph.tocoo()
        return entries.row.astype(np.int64) * self.n_nodes + entries.col

    def piece_between(self, origin: Indices, target: Indices) -> Indices:
        """The piece that the graph's arc between each two nodes runs along, or -1."""
        entry = np.searchsorted(self._entry_keys, origin.astype(np.int64) * self.n_nodes + target)
        return self.stretch_of_entry[entry] // 2

    def locate(self, positions: Positions) -> tuple[Indices, Indices]:
        """Each position's piece, and the node at which trips arrive there, or -1 where it lies inside the piece."""
        piece, node = self._find(positions)
        return piece, np.where(node < 0, -1, self._arrival[node])

    def departures(self, positions: Positions) -> Indices:
        """The node from which trips leave each of these positions, which must be among the cuts."""
        return self._find(positions)[1]

    def _find(self, positions: Positions) -> tuple[Indices, Indices]:
        keys = self._key(positions.edge, positions.offset)
        piece = np.searchsorted(self._keys, keys, side="right") - 1
        at_end = keys == self._key(positions.edge, self.end[piece])
        at_head = np.where(at_end, self.head[piece], -1)
        return piece, np.where(keys == self._keys[piece], self.tail[piece], at_head)

    def legs(self, positions: Positions, piece: Indices, node: Indices) -> tuple[Indices, Floats]:
        """The two nodes from which each position is reached, and the cost from each: [2, position]."""
        inside = node < 0
        origin = np.where(inside, self._entry[piece].T, node)
        from_tail = self._directed.cost(positions.edge, self.begin[piece], positions.offset)[:, 0]
        from_head = self._directed.cost(positions.edge, positions.offset, self.end[piece])[:, 1]
        return origin, np.where(inside, [from_tail, from_head], 0.0)

    def lines(self, which: Indices) -> Objects:
        return self.network.lines(self.edge[which], self.begin[which], self.end[which])
