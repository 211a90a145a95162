"""Solving a study for one p after another, and holding each answer to the exact trips."""

import math
from dataclasses import dataclass, field

import numpy as np

from geopmed.base.kernels import Array
from geopmed.base.progress import log, step
from geopmed.base.values import check_enough_candidates
from geopmed.problem.formulation import Formulation
from geopmed.problem.study import Study
from geopmed.problem.trips import Trips
from geopmed.routing.costs import ROUNDING
from geopmed.solver import models
from geopmed.solver.clock import Clock
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Problem, relative_gap, why_stopped
from geopmed.streets.snapping import Positions

KNOT_SHARE = 0.5  # of the gap asked for, the part that knots may use up


@dataclass
class Choice:
    """New sites come first in `trips.columns`, the busiest leading; then the existing ones."""

    trips: Trips
    problem: Problem
    answer: Answer
    rows: Positions
    objective: float
    bound: float
    strategy: str
    has_knots: bool
    stopped: str = field(init=False)
    was_interrupted: bool = False

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


def is_within(cost: Array, within: float) -> Array:
    """A trip that equals the limit is within it, whatever rounding has done to either."""
    return cost <= within * (1 + 4 * ROUNDING)


class Chooser:
    def __init__(self, study: Study, largest_p: int | None) -> None:
        check_enough_candidates(largest_p, len(study.candidates))
        self._study, self._largest_p = study, largest_p
        self._knot_error = KNOT_SHARE * study.options.gap
        self._formulation: Formulation | None = None
        self._previous: Answer | None = None

    def choose(self, p: int | None) -> Choice:
        options = self._study.options
        problem = self._problem(p)
        clock = Clock(math.inf if options.time_limit is None else options.time_limit)
        choice = self._solve(problem, clock)
        while (
            choice.has_knots
            and options.method == "full"
            and choice.gap > options.gap + OPTIMAL_GAP
            and not clock.expired
        ):
            log.info("The knots were too coarse for the gap asked for; solving again with closer ones.")
            self._knot_error, self._formulation, self._previous = self._knot_error / 4, None, None
            earlier, choice = choice, self._solve(self._problem(p), clock)
            bound = max(earlier.bound, choice.bound)
            choice = min(earlier, choice, key=lambda each: each.objective)
            choice.bound = min(bound, choice.objective)
        choice.stopped, choice.was_interrupted = (why_stopped(choice.gap, options.gap, clock), clock.interrupted)
        return choice

    def _problem(self, p: int | None) -> Problem:
        with step("costs", "Computing costs"):
            if self._formulation is None:
                self._formulation = Formulation(self._study, self._largest_p, self._knot_error)
            gap = self._study.options.gap * (1 - KNOT_SHARE * 1.2 * self._formulation.has_knots)
            return self._formulation.problem(p, gap, self._previous)

    def _solve(self, problem: Problem, clock: Clock) -> Choice:
        study, formulation = self._study, self._formulation
        assert formulation is not None
        with step("solve", "Solving"):
            self._previous = answer = models.answer(study.options.objective, problem, clock)
        with step("trips", "Tracing trips"):
            trips = self._trips(problem, answer, formulation)
            objective, bound = _exact(trips, answer)
        rows = formulation.row_positions
        return Choice(trips, problem, answer, rows, objective, bound, formulation.strategy, formulation.has_knots)

    def _trips(self, problem: Problem, answer: Answer, formulation: Formulation) -> Trips:
        study, new = self._study, answer.sites
        columns = np.append(new, study.existing_columns)
        of_row = answer.assignment
        if of_row is None:
            of_row = np.append(columns, -1)[problem.costs.nearest(problem.rows, columns, 1)[0][:, 0]]
        load = np.bincount(of_row + 1, problem.weights, len(study.column_lonlat) + 1)[1:]
        columns[: len(new)] = new[np.argsort(-load[new], kind="stable")]
        if answer.assignment is None:
            return Trips(study, columns)
        number = np.full(len(load), -1)
        number[columns] = np.arange(len(columns))
        assigned = np.full(len(study.demand.weight), -1)
        assigned[formulation.points[formulation.rows]] = number[answer.assignment]
        return Trips(study, columns, assigned)


def _exact(trips: Trips, answer: Answer) -> tuple[float, float]:
    """The objective from the exact trips, and the solver's bound less what float32 costs could have added."""
    options, weight = trips.study.options, trips.study.demand.weight
    counted = (weight > 0) & (trips.site >= 0)
    cost, weight = trips.cost[counted], weight[counted]
    if options.objective == "fewest":
        return answer.objective, answer.bound
    if options.objective == "coverage":
        covered = float(weight[is_within(cost, options.within or 0)].sum())
        return covered, covered if answer.bound <= answer.objective else max(answer.bound, covered)
    objective = float(cost.max(initial=0) if options.objective == "center" else cost @ weight)
    no_choice = len(answer.sites) in (0, len(trips.study.candidates)) and answer.assignment is None
    return objective, objective if no_choice else min(answer.bound * (1 - ROUNDING), objective)
