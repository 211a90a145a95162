"""Solving a study for one p after another, and holding each answer to the exact trips."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import log, step
from geopmed.base.rounding import is_within
from geopmed.problem.formulation import Formulation
from geopmed.problem.study import NEAREST, NOWHERE, Study, Trips
from geopmed.questions.question import Outcome, Question
from geopmed.solver.clock import Clock
from geopmed.solver.options import SolverOptions
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Problem, relative_gap, why_stopped

AGGREGATION_SHARE = 0.5  # of the gap asked for, the part that aggregating the demand may use up
USUAL_GAIN = 0.1  # of the total, where sites exist. The gap must hold for the gain too, so aggregation starts finer
TODAY_SHARE = 0.15  # of the time limit, where today's trips must be solved for too
AGGREGATION_MARGIN = 1.2  # its error is an estimate, so the solver leaves a little more room than that


@dataclass
class Choice:
    """New sites come first in `trips.columns`, the busiest leading; then the existing ones."""

    question: Question
    trips: Trips
    problem: Problem
    answer: Answer
    formulation: Formulation
    rows: Indices  # the formulation's places that the solver saw
    objective: float
    bound: float
    before: Trips | None  # the trips with the existing sites alone, under the same rule
    stopped: str = field(init=False)
    was_interrupted: bool = False

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)

    @property
    def gain_gap(self) -> float:
        """How far the gain over today may be from the greatest possible, as a share of that."""
        if self.before is None or self.gap <= OPTIMAL_GAP:
            return 0.0
        gain = self.question.gain(*(outcome_of(each, self.question) for each in (self.before, self.trips)))
        slack = abs(self.objective - self.bound)
        return self.gap if gain is None else slack / (max(gain, 0) + slack)

    @property
    def has_no_room(self) -> Mask:
        """The demand points that the solver saw and gave no site."""
        assignment = self.answer.assignment
        if assignment is None:
            return np.zeros(len(self.trips.site), bool)
        return self.formulation.of_points(assignment, 0) < 0

    @property
    def widest_gap(self) -> float:
        return max(self.gap, self.gain_gap)


class _OpenSites:
    def __init__(self, trips: Trips, within: float | None) -> None:
        self._study, self._within, self.columns = trips.study, within, trips.columns
        self.is_new = trips.columns < len(trips.study.candidates)
        self.competitors, self.amounts = trips.study.competitor_columns, trips.study.amounts

    def costs(self, columns: Indices) -> Iterator[Floats]:
        return self._study.costs_from(columns)

    def between(self) -> Floats:
        return self._study.costs_between(self.columns)

    def is_within(self, cost: Floats) -> Mask:
        return is_within(cost, -1 if self._within is None else self._within)


def outcome_of(trips: Trips, question: Question) -> Outcome:
    return Outcome(trips.cost, trips.study.demand.weight, _OpenSites(trips, question.terms.within))


class Chooser:
    def __init__(self, study: Study, largest: Question, solving: SolverOptions, *, warm_starts: bool) -> None:
        """`largest` is the first question to come. With `warm_starts` the later ones grow no forest of their own."""
        largest.check_counts(len(study.candidates), len(study.existing), int(np.sum(study.amounts.get("fixed", 0))))
        self._study, self._largest, self._solving = study, largest, solving
        self._warm_starts = warm_starts and solving.method != "forest"  # with no search, a run would end where it began
        self._aggregation_error = AGGREGATION_SHARE * solving.gap * (USUAL_GAIN if len(study.existing) else 1)
        self._formulation: Formulation | None = None
        self._previous: Answer | None = None
        self._before: Trips | None = None

    def start_from(self, choice: Choice) -> None:
        """Take over the plan and prices of a study that differs a little."""
        self._previous = replace(choice.answer, multipliers=None)
        problem, multipliers = self._problem(choice.question), choice.answer.multipliers
        if (
            multipliers is not None
            and not choice.formulation.is_aggregated
            and len(multipliers[0]) == len(problem.weights)
        ):
            self._previous.multipliers = multipliers[0] * problem.weights / choice.problem.weights, multipliers[1]

    def choose(self, question: Question) -> Choice:
        solving, problem = self._solving, self._problem(question)
        clock = Clock(solving.seconds)
        choice = self._solve(question, problem, clock)
        while (
            choice.formulation.is_aggregated
            and solving.method == "full"
            and choice.widest_gap > solving.gap + OPTIMAL_GAP
            and not clock.expired
        ):
            log.info("The aggregated demand was too coarse for the gap asked for; solving again with finer.")
            self._aggregation_error, self._formulation, self._previous = self._aggregation_error / 4, None, None
            earlier, choice = choice, self._solve(question, self._problem(question), clock)
            bound = max(earlier.bound, choice.bound)
            choice = min(earlier, choice, key=lambda each: each.objective)
            choice.bound = min(bound, choice.objective)
        choice.stopped, choice.was_interrupted = why_stopped(choice.widest_gap, solving.gap, clock), clock.interrupted
        return choice

    def evaluate(self, choice: Choice) -> float:
        """The objective, in this study, of the sites that were chosen for one like it."""
        question, columns = choice.question, choice.trips.columns
        problem = replace(self._problem(question), existing=columns, close=0)
        trips = self._served_by(question, problem, Clock(self._solving.seconds * TODAY_SHARE))
        return question.value(outcome_of(trips, question))

    def _served_by(self, question: Question, problem: Problem, clock: Clock) -> Trips:
        """The trips to the problem's existing sites alone."""
        assert self._formulation is not None
        if (places := question.today(problem, clock)) is None:
            return self._study.trips(problem.existing)
        return self._study.trips(
            problem.existing, self._formulation.of_points(np.where(places < 0, NOWHERE, places), NEAREST)
        )

    def _problem(self, question: Question) -> Problem:
        with step("costs", "Computing costs"):
            if self._formulation is None:
                self._formulation = self._study.formulation(self._largest, self._solving, self._aggregation_error)
            gap = self._solving.gap * (1 - AGGREGATION_SHARE * AGGREGATION_MARGIN * self._formulation.is_aggregated)
            return self._formulation.problem(question, gap, self._previous if self._warm_starts else None)

    def _solve(self, question: Question, problem: Problem, clock: Clock) -> Choice:
        formulation, study = self._formulation, self._study
        assert formulation is not None
        with step("solve", "Solving"):
            if len(study.existing) and self._before is None and not question.changes_nothing:
                self._before = self._served_by(question, problem, clock.part(TODAY_SHARE))
            if self._before is not None and (question.maximises or self._before.site[formulation.points].min() >= 0):
                today = question.today_to_beat(outcome_of(self._before, question))
                problem = replace(problem, today=today and today - formulation.left_out(self._before))
            self._previous = answer = question.answer(problem, clock)
        with step("trips", "Tracing trips"):
            trips = self._trips(problem, answer, formulation)
            objective, bound = _exact(question, trips, answer, formulation)
        before = trips if question.changes_nothing else self._before
        for each in filter(None, (before, trips)) if question.terms.within is not None else ():
            each.covered = question.covered(outcome_of(each, question))
        return Choice(question, trips, problem, answer, formulation, formulation.rows, objective, bound, before)

    def _trips(self, problem: Problem, answer: Answer, formulation: Formulation) -> Trips:
        study, new = self._study, answer.sites
        columns = np.append(new, np.setdiff1d(study.existing_columns, answer.closed))
        of_row = answer.assignment
        if of_row is None:
            of_row = np.append(columns, -1)[problem.costs.nearest(problem.rows, columns, 1)[0][:, 0]]
        load = np.bincount(of_row + 1, problem.weights, len(study.column_lonlat) + 1)[1:]
        columns[: len(new)] = new[np.argsort(-load[new], kind="stable")]
        if answer.assignment is None:
            return study.trips(columns)
        number = np.full(len(load) + 1, NOWHERE)
        number[columns] = np.arange(len(columns))
        return study.trips(columns, formulation.of_points(number[answer.assignment], NEAREST))


def _exact(question: Question, trips: Trips, answer: Answer, formulation: Formulation) -> tuple[float, float]:
    """The objective from the exact trips, and the solver's bound less what float32 costs could have added."""
    value, fixed = question.value(outcome_of(trips, question)), formulation.left_out(trips)
    if question.terms.p in (0, len(trips.study.candidates)) and question.goes_to_nearest and not question.terms.close:
        return value, value
    for stage in answer.stages if fixed else ():
        stage["objective"] = stage["objective"] and stage["objective"] + fixed
    return value, question.true_bound(replace(answer, bound=answer.bound + fixed), value, formulation.rounding)
