"""What the formulations of all sources share: how costs are held, and which demand can be served at all."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from geopmed.base.arrays import Floats, Indices, Mask, totals, with_slack
from geopmed.base.memory import free_memory
from geopmed.base.progress import DOUBTFUL, warn
from geopmed.base.threads import Memo
from geopmed.base.values import size_text
from geopmed.errors import InputError
from geopmed.geo.projection import LONLAT, project
from geopmed.routing.graph import Links
from geopmed.solver.clock import Clock
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.solver.median import model as median
from geopmed.solver.problem import OPTIMAL_GAP, Problem
from geopmed.travel.interface.formulation import Form, Formulation, OpenPlan, Rows, in_table
from geopmed.travel.interface.needs import Needs
from geopmed.travel.interface.study import Trips
from geopmed.travel.reach import Reach, by_blocks
from geopmed.travel.study import PlacedStudy

# A scan that is cut off at the multipliers reads less than a pass over a larger matrix would.
LARGEST_USEFUL_MATRIX = 200e6
MOST_SCANS = 16  # side by side: more only wait for the memory bus
MOST_HUBS = 12  # beyond the largest few, a search from each candidate is as quick
# For the choice of whom to serve, beside the time limit. Streets need a moment; a table with many gaps may need all.
TIME_SHARE, LEAST_SECONDS, MOST_SECONDS = 0.5, 5, 300
MOST_ROWS_KEPT = 2  # sets of rows, each of which may hold a table


class Strategy(NamedTuple):
    """How the costs are held. None of it may depend on the number of cores, or the plan would."""

    name: str  # "matrix" or "sweeps"
    memory: float  # the bytes that are left for the search
    most_scans: int  # each has a buffer of its own


def choose_strategy(n_nodes: int, n_rows: int, n_columns: int, memory: float, bytes_a_node: int = 600) -> Strategy:
    """The figures are bytes measured on cities, rounded up. `bytes_a_node` are those of the hierarchy."""
    buffer = 280 * n_nodes
    hierarchy = bytes_a_node * n_nodes + buffer
    # The core is smaller where rows are very many.
    core = min(n_rows * 60 * min(n_columns, 120), max(1_300_000_000, n_rows * 2_000))
    if (spare := memory - hierarchy - core) < 0:
        raise InputError(
            f"{n_rows:,} demand points on {n_nodes:,} nodes need about {size_text(hierarchy + core)} of memory, and "
            f"{size_text(memory)} may be used. Raise --memory, close other programs, or use a smaller area or less "
            "demand."
        )
    # A second scan buffer may take any spare memory; further buffers, a quarter of it in all.
    further = int(min(max(spare / 4 / buffer, spare >= buffer), MOST_SCANS - 1))
    left, matrix = memory - hierarchy - further * buffer, 4 * n_rows * n_columns
    if matrix <= min(LARGEST_USEFUL_MATRIX, (left - core) / 2):
        return Strategy("matrix", left - matrix, 1 + further)
    return Strategy("sweeps", left, 1 + further)


class Reachability:
    """Places that the same sites reach form a class. Each line of `from_candidates` is what some candidate reaches."""

    def __init__(self, classes: Indices, from_candidates: Mask, from_existing: Mask, line: Indices) -> None:
        """`line` is that of each candidate, or -1 for one that reaches nobody."""
        self._classes, self._from_candidates, self._from_existing = classes, from_candidates, from_existing
        self._line = line

    @classmethod
    def in_table(cls, costs: Floats, n_candidates: int) -> "Reachability":
        reaches = np.isfinite(costs).T
        _, first, line = np.unique(np.packbits(reaches[:n_candidates], axis=1), True, True, axis=0)
        return cls(np.arange(len(costs)), reaches[first], reaches[n_candidates:].sum(axis=0) > 0, line.ravel())

    @classmethod
    def stacked(cls, parts: list["Reachability"], candidates: list[Indices]) -> "Reachability":
        """Of the places of these in turn. `candidates` has each one's own for every candidate, or -1."""
        lines = [np.append(part._line, -1)[own] for part, own in zip(parts, candidates, strict=True)]
        first = line = np.zeros(len(candidates[0]), np.int64)
        for own in lines:
            _, first, line = np.unique(line * (own.max(initial=0) + 2) + own + 1, True, True)
        tables = [np.vstack([part._from_candidates, part._from_existing & False]) for part in parts]
        firsts = np.cumsum([0, *(table.shape[1] for table in tables)])
        return cls(
            np.concatenate([start + part._classes for start, part in zip(firsts, parts, strict=False)]),
            np.hstack([table[own[first]] for table, own in zip(tables, lines, strict=True)]),
            np.concatenate([part._from_existing for part in parts]),
            line,
        )

    @classmethod
    def on_graph(cls, graph: csr_array, nodes: Indices, column_nodes: Indices, n_candidates: int) -> "Reachability":
        """Nodes that can all reach each other form a component, and few components are more than one node."""
        count, component = connected_components(graph, connection="strong")
        arcs = graph.tocoo()
        across = component[arcs.row] != component[arcs.col]
        ends = component[arcs.row[across]], component[arcs.col[across]]
        onward = csr_array((np.ones(across.sum()), ends), shape=(count, count))
        wanted, classes = np.unique(component[nodes], return_inverse=True)

        def reached(links: csr_array, sources: Indices) -> Mask:
            return (
                np.isfinite(dijkstra(links, indices=sources, min_only=True)) if len(sources) else np.zeros(count, bool)
            )

        homes, size = np.unique(component[column_nodes[:n_candidates]]), np.bincount(component)
        lines, line_of = list[Mask](), np.full(count, -1)
        hubs = np.flatnonzero(reached(onward, homes) & (size > 1))
        for hub in hubs[np.argsort(-size[hubs], kind="stable")][:MOST_HUBS]:
            # A candidate that leads into a hub, and to no demand that the hub does not, is as good as the hub.
            line = reached(onward, np.array([hub]))[wanted]
            is_like = (reached(onward.T, np.array([hub])) & ~reached(onward.T, wanted[~line]))[homes]
            line_of[homes[is_like]] = len(lines)
            homes, lines = homes[~is_like], lines + ([line] if is_like.any() else [])
        line_of[homes] = len(lines) + np.arange(len(homes))
        lines += [reached(onward, home[None])[wanted] for home in homes]
        from_existing = reached(onward, component[column_nodes[n_candidates:]])[wanted]
        table = np.array(lines, bool).reshape(-1, len(wanted))
        return cls(classes, table, from_existing, line_of[component[column_nodes[:n_candidates]]])

    def servable(self, weights: Floats, p: int | None, time_limit: float) -> Mask:
        """Which places to serve: all that can be or, if p sites are too few, the most weight."""
        classes, table = self._classes, self._from_candidates
        waiting = totals(classes, weights, table.shape[1]) * ~self._from_existing
        table = table[(table & (waiting > 0)).any(axis=1)]
        if p is not None and p < len(table):
            clock = Clock(min(max(TIME_SHARE * time_limit, LEAST_SECONDS), MOST_SECONDS))
            lines, doubt = _heaviest(table[:, waiting > 0], waiting[waiting > 0], p, clock)
            if (share := doubt / weights.sum()) > OPTIMAL_GAP:
                warn(
                    f"{p:,} new site(s) cannot reach everyone, and time ran out in choosing whom they serve. Other "
                    f"sites might reach up to {share:.2%} more of the demand. The bound is for those served.",
                    max(share, DOUBTFUL),
                )
            table = table[lines]
        return np.logical_or(table.any(axis=0), self._from_existing)[classes]


def _heaviest(reaches: Mask, weights: Floats, p: int, clock: Clock) -> tuple[Indices, float]:
    """The p lines that together reach the most weight; and how much more the best may reach, if time ran out."""
    if p == 0 or reaches.sum(axis=0).max() <= 1 or reaches.all(axis=1).any():
        return np.argsort(-(reaches @ weights), kind="stable")[:p], 0.0
    # Parts that reach each other one way overlap: a small median, on a cost of 1 for each class left out.
    ones = np.ones(len(weights))
    problem = Problem(
        MatrixCosts(np.ascontiguousarray(~reaches.T, float)), weights, p, np.empty(0, np.int64), ones, ones > 0, 0
    )
    answer = median.answer(problem, clock)
    return answer.sites, answer.objective - answer.bound if clock.has_cut_short else 0.0


class PlacedFormulation(Formulation):
    """A subclass also sets `weights`, `place_of_point`, `reachability` and `_worst`."""

    reachability: Reachability
    _worst: float  # at least the dearest finite cost
    if_none_is_reached = "Check the network and the mode."

    def __init__(self, study: PlacedStudy, form: Form) -> None:
        self._form, self.memory, self.n_points = form, form.memory or free_memory(), len(study.weight)
        self._rows = Memo(MOST_ROWS_KEPT)
        self.points = np.flatnonzero((study.demand.locations.is_placed) & (study.weight > 0))

    @abstractmethod
    def lonlat_of(self, places: Indices) -> Floats:
        """Where these places are."""

    @abstractmethod
    def _costs_of(self, places: Indices) -> Costs:
        """A row for each of these places."""

    @abstractmethod
    def _costs_between(self) -> Costs:
        """A row and a column for each column."""

    @cached_property
    def between(self) -> Costs | None:
        return self._costs_between() if self._form.costs_between else None

    def rows(self, needs: Needs, time_limit: float) -> Rows:
        p = needs.n_new if needs.must_serve_all else None
        if not len(places := np.flatnonzero(self.reachability.servable(self.weights, p, time_limit))):
            raise InputError(f"No demand can reach any candidate or existing site. {self.if_none_is_reached}")
        return self.kept_rows(places)

    def kept_rows(self, places: Indices) -> Rows:
        return self._rows.get(places.tobytes(), lambda: self.rows_of(places))

    def rows_of(self, places: Indices) -> Rows:
        weights, count = self.weights[places], len(places)
        return Rows(
            places, self._costs_of(places), weights, weights, np.full(count, self._worst), np.zeros(count, bool)
        )


# --- What the sources share that hold a cost for each pair. Nothing here leans on symmetry or the triangle inequality.
class TabulatedStudy(PlacedStudy):
    @abstractmethod
    def costs(self, points: Indices, columns: Indices) -> Floats:
        """A new table for these placed demand points, with the columns' start costs in it."""

    def trips(self, columns: Indices, assigned: Indices | None = None) -> Trips:
        costs = np.full((len(self.weight), len(columns)), np.inf)
        points = np.flatnonzero(self.demand.locations.is_placed)
        costs[points] = self.costs(points, columns)
        return Trips.in_table(self, columns, costs, assigned)

    def costs_from(self, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
        return (np.nan_to_num(self.trips(column[None]).cost, nan=np.inf, posinf=np.inf) for column in columns)

    def reach(self, columns: Indices, limit: float) -> Reach:
        points = np.flatnonzero(self.demand.locations.is_placed)

        def within(sites: Indices) -> Links:
            links = Links.in_rows(np.ascontiguousarray(self.costs(points, columns[sites]).T, float), with_slack(limit))
            return links._replace(target=points[links.target])

        return within

    def least_costs(self, columns: Indices, limit: float) -> Floats:
        least = np.full(len(self.weight), np.nan)
        for _, links in by_blocks(self.reach(columns, limit), len(columns), len(least)):
            np.fmin.at(least, links.target, links.cost)
        return least

    def formulation(self, form: Form) -> PlacedFormulation:
        return TabulatedFormulation(self, form)

    def factors_at_ends(self, factors: Callable[[Floats], Floats]) -> list[Floats]:
        """For the placed points, and for the columns. A trip takes the geometric mean of the factors at its ends."""
        homes = self.demand.lonlat[self.demand.locations.is_placed]
        xy = project(np.concatenate([homes, self.column_lonlat]), LONLAT, self.plane)
        return np.split(np.sqrt(factors(xy)), [len(homes)])


class TabulatedFormulation(PlacedFormulation):
    def __init__(self, study: TabulatedStudy, form: Form) -> None:
        super().__init__(study, form)
        self._study = study
        self._matrix = study.costs(self.points, np.arange(len(study.column_lonlat)))
        self.weights, self.place_of_point = study.demand.weight[self.points], np.arange(len(self.points))
        self._worst = float(self._matrix.max(initial=0, where=np.isfinite(self._matrix))) + 1
        self.reachability = Reachability.in_table(self._matrix, len(study.candidates))

    def lonlat_of(self, places: Indices) -> Floats:
        return self._study.demand.lonlat[self.points[places]]

    def pockets(self, rows: Rows, plan: OpenPlan) -> Mask:
        weights = np.zeros(len(self.weights))
        weights[rows.places] = rows.weights
        return in_table(self._matrix, weights, plan, self._study.n_candidates)[rows.places]

    def _costs_of(self, places: Indices) -> Costs:
        return MatrixCosts(self._matrix, places)

    def _costs_between(self) -> Costs:
        return MatrixCosts(self._study.costs_between(np.arange(len(self._study.column_lonlat))))
