"""The turn-expanded graph, on which a shortest path keeps the turn restrictions.

Arcs lead away from the sites. A trip that has just driven the start of a forbidden run of arcs is at a copy of its
node, from which the rest of the run cannot be taken. The edges at such nodes are expanded: each of their arcs becomes
one turn arc for each node or copy that it can lead to.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.network.restrictions import Run


class TurnGraph(NamedTuple):
    """States are the network's nodes, and then their copies."""

    is_expanded: Mask  # for each edge
    copied: Indices  # the node of each copy
    arc: Indices  # for each turn arc
    end: Indices  # the state that it leads to
    is_first: Mask  # whether a trip that starts on the arc takes this turn arc
    entry_state: Indices  # each pair of a state and a turn arc that may be taken from it
    entry_turn_arc: Indices


@dataclass(frozen=True)
class DirectedStreets:
    """The network with a direction of travel. Trips to a site are traced from it, against the traffic."""

    network: Network
    direction: str = "from-site"

    @cached_property
    def rate(self) -> Floats:
        """[edge, forward or backward]: the cost of a metre."""
        return self.network.rate[:, ::-1] if self.direction == "to-site" else self.network.rate

    def cost(self, edge: Indices, begin: Floats, end: Floats) -> Floats:
        """[stretch, forward or backward], for the stretches of these edges between two offsets."""
        rate, metres = self.rate[edge], (end - begin)[:, None]
        if (relief := self.network.relief) is not None:
            length = np.maximum(self.network.length[edge], 1e-300)
            metres = (
                np.maximum(relief.share(edge, end / length) - relief.share(edge, begin / length), 0) * length[:, None]
            )
            metres = metres[:, ::-1] if self.direction == "to-site" else metres
        return np.multiply(metres, rate, out=np.full(rate.shape, np.inf), where=np.isfinite(rate))

    @cached_property
    def turns(self) -> TurnGraph:
        network = self.network
        runs = _in_force(network)
        if self.direction == "to-site":
            runs = {tuple(arc ^ 1 for arc in reversed(run)) for run in runs}
        return _turn_graph(network, np.isfinite(self.rate).ravel(), runs)

    def with_rate(self, rate: Floats) -> "DirectedStreets":
        """The same arcs at other costs. `rate` is in the direction of travel, and closes no further arc."""
        other = DirectedStreets(replace(self.network, rate=rate), self.direction)
        vars(other.network).update({k: v for k, v in vars(self.network).items() if k not in vars(other.network)})
        vars(other)["turns"] = self.turns
        return other


def _arc_ends(network: Network) -> tuple[Indices, Indices]:
    return np.column_stack([network.tail, network.head]).ravel(), np.column_stack([network.head, network.tail]).ravel()


def _in_force(network: Network) -> set[Run]:
    """The restrictions that could be driven, and the U-turns in mid-street by which a trip could evade them."""
    if not network.forbidden:
        return set()
    (start, end), is_open = _arc_ends(network), np.isfinite(network.rate).ravel()
    runs = {
        run
        for run in network.forbidden
        if is_open[list(run)].all() and (end[list(run[:-1])] == start[list(run[1:])]).all()
    }
    in_use = np.flatnonzero(np.repeat(np.isfinite(network.rate).any(axis=1) & ~network.is_stub, 2))
    by_start = in_use[np.argsort(start[in_use], kind="stable")]
    first = np.searchsorted(start[by_start], np.arange(network.n_nodes + 1))

    def leaving(node: int) -> list[int]:
        return by_start[first[node] : first[node + 1]].tolist()

    for node in {end[arc] for run in runs for arc in run[:-1]}:
        for arc in leaving(node):
            while is_open[arc] and is_open[arc ^ 1] and (arc, arc ^ 1) not in runs:
                onward = [other for other in leaving(end[arc]) if other != arc ^ 1]
                if len(onward) != 1 or not is_open[onward[0]]:
                    break
                runs.add((arc, arc ^ 1))
                arc = onward[0]
    two_way_stubs = np.flatnonzero(np.repeat(network.is_stub & np.isfinite(network.rate).all(axis=1), 2))
    return runs | {(arc, arc ^ 1) for arc in two_way_stubs.tolist() if not network.is_intersection[end[arc]]}


def _turn_graph(network: Network, is_open: Mask, runs: set[Run]) -> TurnGraph:
    start, end = _arc_ends(network)
    begun = sorted({run[:count] for run in runs for count in range(1, len(run))})
    state = {history: network.n_nodes + number for number, history in enumerate(begun)}
    copied = end[[history[-1] for history in begun]]
    is_expanded = np.isin(network.tail, copied) | np.isin(network.head, copied)
    histories: dict[int, list[Run]] = defaultdict(list)
    for history, node in zip(begun, copied.tolist(), strict=True):
        histories[node].append(history)
    turns: dict[tuple[int, int], int] = {}
    first, entries = [], []
    for arc in np.flatnonzero(np.repeat(is_expanded, 2) & is_open).tolist():
        for history in [(), *histories.get(start[arc], ())]:
            endings = [(*history[skipped:], arc) for skipped in range(len(history) + 1)]
            if not any(ending in runs for ending in endings):
                reached = next((state[ending] for ending in endings if ending in state), end[arc])
                turn_arc = turns.setdefault((arc, reached), len(turns))
                entries.append((state[history] if history else start[arc], turn_arc))
                first += [turn_arc] * (not history)
    arcs, ends = np.array(list(turns), np.int64).reshape(-1, 2).T
    states, taken = np.array(entries, np.int64).reshape(-1, 2).T
    return TurnGraph(is_expanded, copied, arcs, ends, np.isin(np.arange(len(turns)), first), states, taken)
