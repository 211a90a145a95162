"""A study as the solver sees it: weighted rows, columns, and the costs between them."""

from functools import cached_property

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.memory import free_memory
from geopmed.errors import InputError
from geopmed.problem.reach import Reachability
from geopmed.problem.study import Study, Trips
from geopmed.questions.question import Question
from geopmed.solver.costs import Costs
from geopmed.solver.options import SolverOptions
from geopmed.solver.problem import Answer, Problem


class Formulation:
    """A subclass gathers the study's `points` into places, of which the solver's `rows` are those that can
    be served.
    """

    rounding = 0.0  # the share by which the solver's costs may be off
    is_aggregated, strategy = False, "matrix"
    weights: Floats  # of each place
    place_of_point: Indices  # unless the demand is aggregated
    _reach: Reachability
    _worst: float  # at least the dearest finite cost

    def __init__(self, study: Study, question: Question, solving: SolverOptions) -> None:
        self.study, self._question, self._solving = study, question, solving
        self.points = np.flatnonzero((study.demand.positions.edge >= 0) & (study.demand.weight > 0))
        self.rows = np.empty(0, np.int64)
        self._memory = solving.memory_bytes or free_memory()
        self._costs: Costs | None = None

    def row_lonlat(self, rows: Indices) -> Floats:
        raise NotImplementedError

    def left_out(self, trips: Trips) -> float:
        """The part of a plan's objective that is the same for every plan, and that the solver does not see."""
        return 0.0

    def _costs_of(self, rows: Indices) -> Costs:
        raise NotImplementedError

    def _costs_between(self) -> Costs:
        raise NotImplementedError

    @cached_property
    def _between(self) -> Costs | None:
        return self._costs_between() if self._question.needs_costs_between else None

    def problem(self, question: Question, gap: float, neighbour: Answer | None) -> Problem:
        study, solving, p = self.study, self._solving, question.terms.p
        rows = np.flatnonzero(self._reach.servable(self.weights, p if question.must_serve_all else None))
        if not len(rows):
            raise InputError("No demand can reach any candidate or existing site. Check the network and the mode.")
        if self._costs is None or not np.array_equal(rows, self.rows):
            neighbour = neighbour if self._costs is None else None
            self.rows, self._costs = rows, self._costs_of(rows)
        weights = self.weights[rows]
        return Problem(
            self._costs,
            weights,
            p,
            study.existing_columns,
            worst=np.full(len(rows), self._worst),
            reaches_all=np.zeros(len(rows), bool),
            gap=max(gap - 2 * self.rounding, 0),
            seed=solving.seed,
            loads=weights,
            method=solving.method,
            memory=self._memory,
            neighbour=neighbour,
            between=self._between,
            competitors=study.competitor_columns,
            total_weight=float(study.demand.weight.sum()),
            lists_unserved=True,
            **question.rules(self.rounding),
            **study.amounts,
        )

    def of_points(self, of_rows: Indices, elsewhere: int) -> Indices:
        """For each demand point, the value of its row."""
        of_places, values = np.full(len(self.weights), elsewhere), np.full(len(self.study.demand.weight), elsewhere)
        of_places[self.rows] = of_rows
        values[self.points] = of_places[self.place_of_point]
        return values
