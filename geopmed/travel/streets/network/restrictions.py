"""Turn restrictions as runs of arcs that no trip may take. Arc 2k is along edge k, and arc 2k + 1 against it."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Indices, Mask
from geopmed.base.progress import DOUBTFUL, ROUTINE, warn

Run = tuple[int, ...]
MOST_VIA_EDGES = 50  # a longer via is a mapping error, and the search for its course must end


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
