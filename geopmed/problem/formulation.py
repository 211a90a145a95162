"""A study as the solver sees it: weighted rows, columns, and the costs between them."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import Floats, totals
from geopmed.errors import InputError
from geopmed.problem.knots import onto_knots
from geopmed.problem.memory import choose_strategy, free_memory
from geopmed.problem.reach import Reach
from geopmed.problem.study import Study
from geopmed.questions.question import Question
from geopmed.routing.costs import ROUNDING, NetworkCosts
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.solver.options import Effort
from geopmed.solver.problem import Answer, Problem
from geopmed.streets.pieces import Pieces
from geopmed.streets.snapping import Positions

LEAST_POINTS_FOR_KNOTS = 30_000  # fewer solve in seconds as they are
MOST_KNOTS_A_POINT = 0.8  # knots that save less than a fifth of the rows are not worth their error
BEST_OVER_RANDOM = 0.6  # the best plan's total, as a share of a random one's, measured on cities


class Formulation:
    """Points at the same place are one row, except where the question may send them to different sites."""

    def __init__(self, study: Study, question: Question, effort: Effort, knot_error: float) -> None:
        """`knot_error` is the share of the objective by which knots may understate it; 0 for no knots."""
        self.study, self._question, self._effort = study, question, effort
        demand, p = study.demand, question.terms.p
        self.points = np.flatnonzero((demand.positions.edge >= 0) & (demand.weight > 0))
        positions, weight = demand.positions.take(self.points), demand.weight[self.points]
        self.has_knots = False
        is_dense = len(weight) >= max(LEAST_POINTS_FOR_KNOTS, 2 * len(study.network.tail))
        if question.allows_knots and knot_error and is_dense:
            pieces = Pieces(study.network, study.rate, study.columns)
            allowed = knot_error * _rough_total(pieces, positions, weight, (p or 0) + len(study.existing))
            knots, shares = onto_knots(pieces, positions, weight, allowed)
            if len(shares) < MOST_KNOTS_A_POINT * len(weight):
                positions, weight, self.has_knots = knots, shares, True

        pieces = Pieces(study.network, study.rate, Positions.joined(study.columns, positions))
        self._graph, self._column_nodes = pieces.graph, pieces.locate(study.columns)[1]
        self._nodes = pieces.locate(positions)[1]
        if question.goes_to_nearest:
            self._nodes, first, row = np.unique(self._nodes, return_index=True, return_inverse=True)
            positions, weight = positions.take(first), totals(row, weight)
        self._positions, self._weights = positions, weight
        self._reach = Reach(self._graph, self._column_nodes, len(study.candidates))
        memory = effort.memory_bytes or free_memory()
        self.strategy, self._memory = choose_strategy(pieces.n_nodes, len(weight), len(self._column_nodes), memory)
        self.rows = np.empty(0, np.int64)
        self._costs: Costs | None = None

    @property
    def row_positions(self) -> Positions:
        return self._positions.take(self.rows)

    def problem(self, p: int | None, gap: float, neighbour: Answer | None) -> Problem:
        study, effort, within = self.study, self._effort, self._question.terms.within
        rows = np.flatnonzero(
            self._reach.servable(self._nodes, self._weights, p if self._question.must_serve_all else None)
        )
        if not len(rows):
            raise InputError(
                "No demand can reach any candidate or existing site along the streets. Check the network and the mode."
            )
        if self._costs is None or not np.array_equal(rows, self.rows):
            self.rows, neighbour = rows, None
            self._costs = NetworkCosts(self._graph, self._nodes[rows], self._column_nodes)
            if self.strategy == "matrix":
                self._costs = MatrixCosts(self._costs.table(np.arange(len(rows)), np.arange(len(self._column_nodes))))
        weights = self._weights[rows]
        return Problem(
            self._costs,
            weights,
            p,
            study.existing_columns,
            worst=np.full(len(rows), self._graph.data.sum() * 1.001 + 1),
            reaches_all=np.zeros(len(rows), bool),
            gap=max(gap - 2 * ROUNDING, 0),
            seed=effort.seed,
            within=None if within is None else within * (1 + 2 * ROUNDING),
            loads=weights,
            method=effort.method,
            memory=self._memory,
            neighbour=neighbour,
            **study.amounts,
        )


def _rough_total(pieces: Pieces, points: Positions, weight: Floats, n_sites: int) -> float:
    """A guess at the best total, from sites at random demand points. It only sets the knots' spacing."""
    nodes = pieces.tail[pieces.locate(points)[0]]
    sites = np.random.default_rng(0).choice(nodes, n_sites, p=weight / weight.sum())
    cost = dijkstra(pieces.graph, indices=sites, min_only=True)[nodes]
    return (
        BEST_OVER_RANDOM * float(np.average(cost[np.isfinite(cost)], weights=weight[np.isfinite(cost)]) * weight.sum())
        + 1e-9
    )
