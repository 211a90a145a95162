"""The one path from a study and a question to a choice of sites: formulate, solve, and value by the exact trips."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Generic

import numpy as np

from geopmed.base.arrays import Indices, totals
from geopmed.base.progress import checkpoint, dropped_on_cancel, finishing, log, step, warn
from geopmed.base.threads import Memo
from geopmed.errors import InfeasibleError
from geopmed.model.assignment import district_rules, in_common, rows_in_districts, traced, zones_of, zoning_of
from geopmed.model.choice import Choice, outcome_of, with_cover
from geopmed.model.order import ORDERING, best_order, check_room
from geopmed.model.question import SWEPT_TERMS, Question
from geopmed.model.rules.order import InOrder
from geopmed.solver.clock import Clock
from geopmed.solver.costs import nearest_of
from geopmed.solver.options import SolverOptions
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Division, Problem, why_stopped
from geopmed.travel.interface.formulation import OF_A_MEAN_LOAD, Formulation, OpenPlan, Rows
from geopmed.travel.interface.study import AnyStudy, Trips

AGGREGATION_SHARE = 0.5  # of the gap asked for, the part that aggregating the demand may use up
AGGREGATION_MARGIN = 1.2  # the aggregation error is an estimate, so the solver's gap leaves this factor more room
USUAL_GAIN = 0.1  # of the total, where sites exist. The gap must hold for the gain too, so aggregation starts finer
TODAY_SHARE = 0.15  # of the time limit, where today's trips must be solved for too
BASELINE_SHARE = 0.4  # of the time limit, for the baseline's plan
SUMMING = 1e-14  # two sums of the same numbers in another order may differ by this share


@dataclass(frozen=True)
class Solved(Generic[AnyStudy]):
    """A choice, with what the solver was asked and what it answered."""

    choice: Choice[AnyStudy]
    study: AnyStudy  # with its points undivided
    formulation: Formulation
    rows: Rows
    problem: Problem
    answer: Answer


class Chooser(Generic[AnyStudy]):
    """Answers one question after another on a study, with the costs computed once."""

    def __init__(
        self,
        study: AnyStudy,
        largest: Question,
        solving: SolverOptions,
        *,
        warm_starts: bool,
        prices_today: bool = True,
        formulations: Memo | None = None,
    ) -> None:
        """`largest` is the first question to come. With `warm_starts` the later ones grow no forest of their own.

        Unless it `prices_today`, a plan has no before, and its gap is not that of the gain.
        `formulations` are the study's, where it is kept for other questions.
        """
        self._formulations = formulations or Memo(1)
        n_existing = len(study.existing_columns)
        largest.check_sites(study.n_candidates, n_existing)
        self._study, self._largest, self._solving = study, largest, solving
        self._warm_starts = warm_starts and solving.method != "forest"  # a warm start would be returned unchanged
        self._prices_today = prices_today and study.reports_today
        self._aggregation_error = AGGREGATION_SHARE * solving.gap * (USUAL_GAIN if n_existing else 1)
        self._formulated: tuple[Formulation, Rows] | None = None
        self._served: Rows | None = None  # the rows that remain once pockets are given up
        self._previous: Answer | None = None
        self._before: Trips[AnyStudy] | None = None
        self._baseline: tuple[list[Any], Solved[AnyStudy]] | None = None

    def start_from(self, solved: Solved) -> None:
        """Take over the plan and the multipliers of a study that differs a little."""
        weights, tuned = self._problem(solved.choice.question).weights, solved.answer.multipliers
        if tuned is None or solved.formulation.is_aggregated or len(tuned[0]) != len(weights):
            self._previous = replace(solved.answer, multipliers=None)
        else:
            self._previous = replace(solved.answer, multipliers=(tuned[0] * weights / solved.problem.weights, tuned[1]))

    def choose(self, question: Question, clock: Clock | None = None) -> Solved[AnyStudy]:
        """Unless a `clock` is already running, the time limit counts from when the costs are ready."""
        if self._served is not None:
            self._serve(None)
        solving, problem = self._solving, self._problem(question)
        if question.rule(InOrder):
            check_room(question.p or 0, len(self._study.weight), problem.memory)
        clock = clock or Clock(solving.seconds)
        checkpoint()
        solved = self._answer(question, problem, clock)
        with dropped_on_cancel():
            solved = self._with_finer_aggregates(question, solved, clock)
            solved = self._without_pockets(question, solved, clock)
        stopped = why_stopped(solved.choice.widest_gap, solving.gap, clock)
        return replace(solved, choice=replace(solved.choice, stopped=stopped, was_interrupted=clock.interrupted))

    def _with_finer_aggregates(self, question: Question, solved: Solved[AnyStudy], clock: Clock) -> Solved[AnyStudy]:
        solving = self._solving
        while (
            solved.formulation.is_aggregated
            and solving.method == "full"
            and solved.choice.widest_gap > solving.gap + OPTIMAL_GAP
            and not clock.expired
        ):
            log.info("The aggregated demand was too coarse for the gap asked for; solving again with finer.")
            self._aggregation_error, self._formulated, self._previous = self._aggregation_error / 4, None, None
            both = solved, self._solve(question, self._problem(question), clock)
            solved = min(both, key=lambda each: each.choice.objective)
            bound = min(max(each.choice.bound for each in both), solved.choice.objective)
            solved = replace(solved, choice=replace(solved.choice, bound=bound))
        return solved

    def _answer(self, question: Question, problem: Problem, clock: Clock) -> Solved[AnyStudy]:
        return (self._solve if question.baseline is None else self._solve_beside_baseline)(question, problem, clock)

    def _serve(self, rows: Rows | None) -> None:
        self._served, self._previous, self._baseline = rows, None, None

    def _without_pockets(self, question: Question, solved: Solved[AnyStudy], clock: Clock) -> Solved[AnyStudy]:
        """The plan for the others, if that serves them better. Its bound is for all whom it happens to reach."""
        formulation, trips, study = solved.formulation, solved.choice.trips, self._study
        if not (study.min_part and solved.choice.n_new and question.may_give_up_pockets) or clock.interrupted:
            return solved
        loads = totals(trips.site + 1, trips.study.weight, len(trips.columns) + 1)[1:]
        largest = min(study.min_part * study.weight.sum(), OF_A_MEAN_LOAD * loads.mean())
        is_pocket = formulation.pockets(solved.rows, OpenPlan(trips.columns, solved.choice.n_new, loads, largest))
        if not is_pocket.any() or is_pocket.all():
            return solved

        everyone, places = formulation.rows_of(np.arange(len(formulation.weights))), solved.rows.places[~is_pocket]
        with suppress(InfeasibleError):  # rows that the freed plan happens to reach may exceed its capacity
            while True:
                self._serve(formulation.rows_of(places))
                freed = self._answer(question, self._problem(question), clock)
                site = nearest_of(everyone.costs, everyone.places, freed.choice.trips.columns)[0]
                if len(reached := np.union1d(places, np.flatnonzero(site >= 0))) == len(places):
                    break
                places = reached
            if lost := _weight_given_up(solved.choice, freed.choice, len(study.weight)):
                warn(
                    f"No site is spent only to reach a pocket of weight {lost:,.7g}. To serve it all the same, give "
                    "--min-part 0.",
                    lost / study.weight.sum(),
                )
                return freed
        self._serve(None)
        return solved

    def evaluate(self, choice: Choice) -> float:
        """The objective, on this study's weights and costs, of sites chosen before they were disturbed."""
        question, columns = choice.question, choice.trips.columns
        problem = replace(self._problem(question), existing=columns, close=0)
        trips = self._served_by_existing(question, problem, Clock(self._solving.seconds * TODAY_SHARE))
        return question.objective.value(outcome_of(trips, question))

    def _problem(self, question: Question) -> Problem:
        study, solving, p = self._study, self._solving, question.p
        with step("costs", "Computing costs"):
            if self._formulated is None:
                form = study.form_for(self._largest.needs, solving.memory_bytes, self._aggregation_error)
                formulation, last = self._formulations.get(form, lambda: study.formulation(form)), None
            else:
                formulation, last = self._formulated
            rows = self._served or formulation.rows(question.needs, solving.seconds)
            rows = rows_in_districts(rows, formulation, study, question)
            self._formulated = formulation, rows
            between = formulation.between
        gap = solving.gap * (1 - AGGREGATION_SHARE * AGGREGATION_MARGIN * formulation.is_aggregated)
        fields = question.problem_fields(formulation.rounding)
        if question.is_assigned:
            fields.setdefault("capacity", np.full(rows.costs.shape[1], np.inf))
            fields["scenarios"] = formulation.scenarios_of(rows)
        return Problem(
            rows.costs,
            rows.weights,
            None if p is None else int(p),
            study.existing_columns,
            rows.worst,
            rows.reaches_all,
            gap=max(gap - 2 * formulation.rounding, 0),
            seed=int(solving.seed),
            loads=rows.loads,
            method=solving.method,
            memory=formulation.memory,
            neighbour=self._previous
            if self._warm_starts and (last is None or np.array_equal(rows.places, last.places))
            else None,
            between=between,
            competitors=study.competitor_columns,
            total_weight=float(study.weight.sum()),
            districts=district_rules(rows, formulation, study, question),
            zoning=zoning_of(rows, formulation, study, question),
            lists_unserved=study.reports_today,
            **fields,
        )

    @finishing()
    def _solve(
        self, question: Question, problem: Problem, clock: Clock, baseline: Trips[AnyStudy] | None = None
    ) -> Solved[AnyStudy]:
        assert self._formulated is not None
        study, (formulation, rows) = self._study, self._formulated
        with step("solve", "Solving", clock.share_used):
            if self._prices_today and len(problem.existing) and self._before is None and not question.changes_nothing:
                self._before = self._served_by_existing(question, problem, clock.part(TODAY_SHARE))
            before = self._before
            if before is not None and (question.objective.maximises or _serves_all(before, formulation.points)):
                outcome = outcome_of(before, question)
                today = None if question.gain(outcome, outcome) is None else question.objective.value(outcome)
                problem = replace(problem, today=today and today - formulation.left_out(before.site >= 0))
            self._previous = answer = question.answer(problem, clock)
        columns, n_new, order = _open_columns(problem, answer), len(answer.sites), None

        def trips_with(some: Indices) -> Trips[AnyStudy]:
            return traced(study, question, (formulation, rows), np.append(some, columns[n_new:]), None)

        if question.rule(InOrder):
            check_room(n_new, len(study.weight), problem.memory)
            with step("order", ORDERING):
                order = best_order(question, trips_with, columns[:n_new], before, clock)
            columns[:n_new] = order.columns
        with step("trips", "Tracing trips"):
            trips = traced(study, question, self._formulated, columns, answer)
            answer = _with_constant(answer, formulation.left_out(trips.site >= 0))
            objective = question.objective.value(outcome_of(trips, question))
        takes_all = problem.p == study.n_candidates and answer.added is None
        is_only_plan = (problem.p == 0 or takes_all) and answer.assignment is None and not problem.close
        bound = question.objective.true_bound(answer, objective, formulation.rounding)
        if is_only_plan or not len(rows.places) or math.isclose(bound, objective, rel_tol=SUMMING):
            bound = objective
        matched = iter(in_common(study, [each for each in (trips, before, baseline) if each]))
        trips, before, baseline = next(matched), before and next(matched), baseline and next(matched)
        trips = with_cover(trips, question)
        before = trips if question.changes_nothing and study.reports_today else before and with_cover(before, question)
        choice = Choice(
            trips, before, n_new, question.needs.goes_to_nearest, question, answer.closed, objective, bound, order=order
        )
        return Solved(
            replace(
                choice, baseline=baseline and with_cover(baseline, question), zone_of_unit=zones_of(answer, columns)
            ),
            study,
            formulation,
            rows,
            problem,
            answer,
        )

    @finishing()
    def _solve_beside_baseline(self, question: Question, problem: Problem, clock: Clock) -> Solved[AnyStudy]:
        """A sweep's plans share the baseline for as long as it stays the same question."""
        asked = question.baseline
        assert asked is not None
        with clock.stopped_by_ctrl_c():
            key = [asked.option(name) for name in SWEPT_TERMS]
            if self._baseline is None or self._baseline[0] != key:
                self._baseline = key, self._solve(asked, problem, clock.part(BASELINE_SHARE))
            baseline = self._baseline[1]
            question = replace(question, objective=question.objective.beside(outcome_of(baseline.choice.trips, asked)))
            problem = replace(self._problem(question), known=baseline.answer)
            solved = self._solve(question, problem, clock, baseline.choice.trips)
        self._previous = baseline.answer
        return solved

    def _served_by_existing(self, question: Question, problem: Problem, clock: Clock) -> Trips[AnyStudy]:
        assert self._formulated is not None
        return traced(self._study, question, self._formulated, problem.existing, question.today(problem, clock))


def _weight_given_up(first: Choice, freed: Choice, n_points: int) -> float:
    """The weight that loses its trip by the second plan; or 0 if that is no better for those who keep theirs."""
    whole, whole_after = ((each.trips.study.division or Division.none(n_points)).whole for each in (first, freed))
    had_trip, has_trip = (
        totals(own, each.trips.site >= 0, n_points) > 0 for own, each in ((whole, first), (whole_after, freed))
    )
    values = []
    for own, each in (whole, first), (whole_after, freed):
        outcome = outcome_of(each.trips, freed.question)
        values.append(
            freed.question.objective.value(outcome._replace(weight=outcome.weight * (had_trip & has_trip)[own]))
        )
    is_better = values[1] < values[0] * (1 - OPTIMAL_GAP)
    return float(first.trips.study.weight @ (had_trip & ~has_trip)[whole]) if is_better else 0.0


def _open_columns(problem: Problem, answer: Answer) -> Indices:
    """The new sites, the busiest first; then the existing ones that stay."""
    new, of_row, weights = answer.sites, answer.assignment, problem.weights
    columns = np.append(new, np.setdiff1d(problem.existing, answer.closed))
    if of_row is None:
        of_row = np.append(columns, -1)[problem.costs.nearest(problem.rows, columns, 1)[0][:, 0]]
    elif answer.division is not None:
        weights = weights[answer.division.whole] * answer.division.share
    load = np.bincount(of_row + 1, weights, problem.costs.shape[1] + 1)[1:]
    columns[: len(new)] = new[np.argsort(-load[new], kind="stable")]
    return columns


def _serves_all(trips: Trips, points: Indices) -> bool:
    is_left = trips.site < 0
    whole = np.flatnonzero(is_left) if trips.study.division is None else trips.study.division.whole[is_left]
    return not np.isin(whole, points).any()


def _with_constant(answer: Answer, constant: float) -> Answer:
    """The answer with the part of the objective that the solver did not see."""
    if not constant:
        return answer
    stages = [stage | {"objective": stage["objective"] and stage["objective"] + constant} for stage in answer.stages]
    return replace(answer, bound=answer.bound + constant, stages=stages)
