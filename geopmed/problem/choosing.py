"""Solving a study for one p after another, and holding each answer to the exact trips."""

from dataclasses import dataclass, field

import numpy as np

from geopmed.base.arrays import Floats, Mask
from geopmed.base.progress import log, step
from geopmed.base.values import check_enough_candidates
from geopmed.problem.formulation import Formulation
from geopmed.problem.study import Study
from geopmed.problem.trips import NEAREST, NOWHERE, Trips
from geopmed.questions.question import Outcome, Question
from geopmed.routing.costs import ROUNDING
from geopmed.solver.clock import Clock
from geopmed.solver.options import Effort
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Problem, relative_gap, why_stopped
from geopmed.streets.snapping import Positions

KNOT_SHARE = 0.5  # of the gap asked for, the part that knots may use up
TODAY_SHARE = 0.15  # of the time limit, and beyond it, where today's trips must be solved for too
KNOT_MARGIN = 1.2  # their error is an estimate, so the solver leaves a little more room than that


@dataclass
class Choice:
    """New sites come first in `trips.columns`, the busiest leading; then the existing ones."""

    question: Question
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
    before: Trips | None = None  # the trips with the existing sites alone, under the same rule

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


def is_within(cost: Floats, within: float) -> Mask:
    """A trip that equals the limit is within it, whatever rounding has done to either."""
    return cost <= within * (1 + 4 * ROUNDING)


class Chooser:
    def __init__(self, study: Study, largest: Question, effort: Effort, *, warm_starts: bool) -> None:
        """`largest` is the first question to come. With `warm_starts` the later ones grow no forest of their own."""
        check_enough_candidates(largest.terms.p, len(study.candidates))
        self._study, self._largest, self._effort, self._warm_starts = study, largest, effort, warm_starts
        self._knot_error = KNOT_SHARE * effort.gap
        self._formulation: Formulation | None = None
        self._previous: Answer | None = None
        self._before: Trips | None = None

    def choose(self, question: Question) -> Choice:
        effort, p = self._effort, question.terms.p
        problem = self._problem(p)
        clock = Clock(effort.seconds)
        choice = self._solve(question, problem, clock)
        while (
            choice.has_knots and effort.method == "full" and choice.gap > effort.gap + OPTIMAL_GAP and not clock.expired
        ):
            log.info("The knots were too coarse for the gap asked for; solving again with closer ones.")
            self._knot_error, self._formulation, self._previous = self._knot_error / 4, None, None
            earlier, choice = choice, self._solve(question, self._problem(p), clock)
            bound = max(earlier.bound, choice.bound)
            choice = min(earlier, choice, key=lambda each: each.objective)
            choice.bound = min(bound, choice.objective)
        choice.stopped, choice.was_interrupted = (why_stopped(choice.gap, effort.gap, clock), clock.interrupted)
        if len(self._study.existing):
            choice.before = self._before = choice.trips if p == 0 else self._before or self._today(choice, clock)
        return choice

    def _today(self, choice: Choice, clock: Clock) -> Trips:
        study, formulation = self._study, self._formulation
        assert formulation is not None
        with step("solve", "Solving for today's sites"):
            places = choice.question.today(choice.problem, clock.another(self._effort.seconds * TODAY_SHARE))
        if places is None:
            return Trips(study, study.existing_columns)
        assigned = np.full(len(study.demand.weight), NEAREST)
        assigned[formulation.points[formulation.rows]] = np.where(places < 0, NOWHERE, places)
        return Trips(study, study.existing_columns, assigned)

    def _problem(self, p: int | None) -> Problem:
        with step("costs", "Computing costs"):
            if self._formulation is None:
                self._formulation = Formulation(self._study, self._largest, self._effort, self._knot_error)
            gap = self._effort.gap * (1 - KNOT_SHARE * KNOT_MARGIN * self._formulation.has_knots)
            return self._formulation.problem(p, gap, self._previous if self._warm_starts else None)

    def _solve(self, question: Question, problem: Problem, clock: Clock) -> Choice:
        formulation = self._formulation
        assert formulation is not None
        with step("solve", "Solving"):
            self._previous = answer = question.answer(problem, clock)
        with step("trips", "Tracing trips"):
            trips = self._trips(problem, answer, formulation)
            objective, bound = _exact(question, trips, answer)
        rows = formulation.row_positions
        return Choice(
            question, trips, problem, answer, rows, objective, bound, formulation.strategy, formulation.has_knots
        )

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
        assigned = np.full(len(study.demand.weight), NEAREST)
        assigned[formulation.points[formulation.rows]] = number[answer.assignment]
        return Trips(study, columns, assigned)


def _exact(question: Question, trips: Trips, answer: Answer) -> tuple[float, float]:
    """The objective from the exact trips, and the solver's bound less what float32 costs could have added."""
    weight, within = trips.study.demand.weight, question.terms.within
    cost, weight = trips.cost[weight > 0], weight[weight > 0]
    covered = is_within(cost, -1 if within is None else within)
    value = question.value(Outcome(cost, weight, covered, len(answer.sites)))
    no_choice = question.terms.p in (0, len(trips.study.candidates)) and question.goes_to_nearest
    return value, value if no_choice else question.true_bound(answer, value, ROUNDING)
