"""The turn-expanded graph, on which a shortest path keeps the turn restrictions.

Arcs lead away from the sites. A trip that has just driven the start of a forbidden run of arcs is at a copy of its
node, from which the rest of the run cannot be taken. The edges at such nodes are expanded: each of their arcs becomes
one turn arc for each node or copy that it can lead to.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import DOUBTFUL, ROUTINE, warn
from geopmed.travel.streets.network.network import Network

Run = tuple[int, ...]
MOST_VIA_EDGES = 50  # a longer via is a mapping error, and the search for its course must end


# --- Turn restrictions as runs of arcs that no trip may take. Arc 2k is along edge k, and arc 2k + 1 against it.
class Restriction(NamedTuple):
    """Ways go by their places in `Ways`; -1 is one that the mode has not. Nodes go by the source's numbers."""

    value: str
    from_ways: list[int]
    via_nodes: list[int]
    via_ways: list[int]
    to_ways: list[int]


def forbidden_runs(
    restrictions: list[Restriction], way: Indices, ends: Indices, is_open: Mask, where: str
) -> tuple[tuple[Run, ...], int]:
    """The runs, and how many restrictions were skipped. `way` and `ends`, [tail or head, edge], describe the edges."""
    if not restrictions:
        return (), 0
    arcs, found, skipped = _ArcIndex(way, ends, is_open), set(), 0
    for restriction in restrictions:
        courses = arcs.courses(restriction)
        skipped += not courses
        for course in courses:
            found |= set(arcs.turnings_from(course)) if restriction.value.startswith("only_") else {course}
    if skipped:
        warn(
            f"{where}: {skipped:,} of {len(restrictions):,} turn restriction(s) were skipped: they are broken, or "
            "name a street that is missing or closed.",
            ROUTINE if skipped < len(restrictions) / 2 else DOUBTFUL,
        )
    return tuple(sorted(found)), skipped


class _ArcIndex:
    def __init__(self, way: Indices, ends: Indices, is_open: Mask) -> None:
        self._way, self._is_open = way, is_open.ravel()
        self._start, self._end = ends.T.ravel(), ends[::-1].T.ravel()
        self._by_start = np.argsort(self._start, kind="stable")
        self._starts = self._start[self._by_start]

    def _of_way(self, way: int) -> list[int]:
        first, last = np.searchsorted(self._way, [way, way + 1]) if way >= 0 else (0, 0)
        return list(range(2 * first, 2 * last))

    def _leaving(self, node: int) -> list[int]:
        first, last = np.searchsorted(self._starts, [node, node + 1])
        return self._by_start[first:last].tolist()

    def courses(self, restriction: Restriction) -> list[Run]:
        """The arcs from each from-way through the via to each to-way. None, unless each pair has exactly one."""
        value, from_ways, via_nodes, via_ways, to_ways = restriction
        has_several = len(from_ways) > 1 and value != "no_entry" or len(to_ways) > 1 and value != "no_exit"
        if not value.startswith(("no_", "only_")) or has_several or len(via_nodes) + bool(via_ways) != 1:
            return []
        through = {arc for way in via_ways for arc in self._of_way(way)}
        if -1 in via_ways or len(through) > 2 * MOST_VIA_EDGES:
            return []
        courses = []
        for from_way, to_way in product(from_ways, to_ways):
            entries = [arc for arc in self._of_way(from_way) if not via_nodes or self._end[arc] == via_nodes[0]]
            found = [
                (*run, last)
                for entry in entries
                for run in self._through((entry,), through, set(via_ways))
                for last in self._leaving(self._end[run[-1]])
                if self._way[last // 2] == to_way
            ]
            if len(found) > 1:  # a way that was not cut at the via leaves a doubt, which one-way streets may settle
                found = [run for run in found if self._is_open[list(run)].all()]
            if from_way == to_way and via_nodes and value == "no_u_turn":
                courses += [run for run in found if run[0] ^ 1 == run[1]]
            elif len(found) == 1:
                courses += found
        return courses

    def _through(self, run: Run, allowed: set[int], waiting: set[int]) -> Iterator[Run]:
        """The ways onward that use every via way, and no edge twice."""
        if not waiting:
            yield run
        for arc in self._leaving(self._end[run[-1]]) if allowed else ():
            if arc in allowed and arc not in run and arc ^ 1 not in run:
                yield from self._through((*run, arc), allowed, waiting - {self._way[arc // 2]})

    def turnings_from(self, course: Run) -> Iterator[Run]:
        """Every way of leaving a course before its end. One that cannot be followed forbids nothing."""
        for count in range(1, len(course)) if self._is_open[list(course)].all() else ():
            for arc in self._leaving(self._end[course[count - 1]]):
                if arc != course[count]:
                    yield (*course[:count], arc)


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
                first += [turn_arc] if not history else []
    arcs, ends = np.array(list(turns), np.int64).reshape(-1, 2).T
    states, taken = np.array(entries, np.int64).reshape(-1, 2).T
    return TurnGraph(is_expanded, copied, arcs, ends, np.isin(np.arange(len(turns)), first), states, taken)
