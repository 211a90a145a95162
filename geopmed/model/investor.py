"""From a study and a question with sizes or years to a choice of what to buy."""

from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.base.progress import checkpoint, finishing, step
from geopmed.model.assignment import in_common, traced
from geopmed.model.choice import Choice, outcome_of, with_cover
from geopmed.model.chooser import Chooser, Solved
from geopmed.model.investment import Action, Investment, Rest
from geopmed.model.question import Question
from geopmed.model.rules.sizes import Sizes
from geopmed.model.rules.years import Years
from geopmed.model.summary import BUILD, ENLARGE
from geopmed.solver.clock import Clock
from geopmed.solver.investment.model import BoundedPlan, invest, placing_all
from geopmed.solver.investment.offer import Actions, OfEachAim, Offer, Placement
from geopmed.solver.investment.proof import gaps, open_aim
from geopmed.solver.options import SolverOptions
from geopmed.solver.problem import Answer, Division, Problem, why_stopped
from geopmed.travel.interface.study import AnyStudy, Trips

REST_SHARE = 0.12  # of the time limit, for what the rest would cost


class Investor(Chooser[AnyStudy]):
    """The study has the last year's weights. The solver's rows are the places that have weight in any year."""

    def __init__(self, study: AnyStudy, largest: Question, solving: SolverOptions, **more: Any) -> None:
        years = largest.rule(Years)
        self._last_year = study
        self._weights = study.weight[None] if years is None or years.weights is None else years.weights
        if (self._weights != study.weight).any():
            study, more = study.reweighed(self._weights.max(axis=0)), more | {"formulations": None}
        super().__init__(study, largest, solving, **more)

    def choose(self, question: Question, clock: Clock | None = None) -> Solved[AnyStudy]:
        problem, solving = self._problem(question), self._solving
        clock, offer = clock or Clock(solving.seconds), self._offer(question, problem)
        checkpoint()
        with finishing():
            with step("solve", "Solving", clock.share_used), clock.stopped_by_ctrl_c():
                prices_rest = self._study.reports_today and offer.budgets is not None
                found = invest(offer, problem.gap, problem.seed, clock.part(1 - REST_SHARE * prices_rest))
                rest = _rest(offer, found, problem.seed, clock.another(max(clock.left, 1))) if prices_rest else None
            with step("trips", "Tracing trips"):
                solved = self._solved(question, problem, offer, found, rest)
        stopped = why_stopped(solved.choice.gap, solving.gap, clock)
        return replace(solved, choice=replace(solved.choice, stopped=stopped, was_interrupted=clock.interrupted))

    def _offer(self, question: Question, problem: Problem) -> Offer:
        assert self._formulated is not None and problem.capacity is not None
        (formulation, rows), sizes, years = self._formulated, question.rule(Sizes), question.rule(Years)
        row, count = formulation.of_points(rows, problem.rows, -1) + 1, len(problem.rows) + 1
        weights = np.array([totals(row, year, count)[1:] for year in self._weights])
        is_existing = np.isin(np.arange(len(problem.capacity)), problem.existing)[:, None]
        if sizes is not None and sizes.table is not None:
            adds, price, enlarges = sizes.table.capacity + 0 * is_existing, sizes.table.cost, sizes.table.enlarges
        else:
            adds, price, enlarges = problem.capacity[:, None], np.zeros(1), np.zeros(1, bool)
        lot = 0 if problem.site_cost is None else problem.site_cost[:, None] * ~is_existing
        is_free = (question.amounts.get("fixed", np.zeros(len(is_existing))) == 0)[:, None]
        budgets = None if problem.budget is None else np.array([problem.budget], float)
        return Offer(
            problem.costs,
            weights,
            np.inf if problem.max_cost is None else problem.max_cost,
            np.where(is_existing[:, 0], problem.capacity, 0),
            adds,
            np.where((enlarges == is_existing) & (adds > 0) & is_free, price + lot, np.inf),
            budgets if years is None or years.table is None else np.cumsum(years.table.budgets),
            problem.is_split,
        )

    def _solved(
        self, question: Question, problem: Problem, offer: Offer, found: BoundedPlan, rest: Rest | None
    ) -> Solved[AnyStudy]:
        assert self._formulated is not None
        (formulation, rows), plan, study = self._formulated, found.plan, self._last_year
        actions = _listed(question, offer, found, problem.existing)
        built = np.array([action.column for action in actions if action.action == BUILD], np.int64)
        opens = np.array([action.year for action in actions if action.action == BUILD], np.int64)
        yearly = [
            self._traced(question, year, np.append(built[opens <= year], problem.existing), placement)
            for year, placement in enumerate(plan.years)
        ]
        figures = [_figures_of(trips, question) for trips in yearly]
        objective, placed = (sum(year[name] for year in figures) for name in ("objective", "placed_weight"))
        reached = OfEachAim(plan.unplaced, plan.spent, objective)
        proven = found.bounds._replace(trips=min(found.bounds.trips * (1 - formulation.rounding), objective))
        of_aims = gaps(placed, reached, proven)

        reports_today = study.reports_today and len(problem.existing) > 0
        today = [self._traced(question, len(yearly) - 1, problem.existing, found.today())] if reports_today else []
        matched = in_common(study, [yearly[-1], *today])
        capacity = offer.capacity(plan.actions, len(yearly) - 1)
        question = replace(question, amounts=question.amounts | {"capacity": capacity})
        investment = Investment(
            actions,
            figures,
            yearly,
            offer.room,
            None if offer.budgets is None else float(offer.budgets[-1]),
            placed + (plan.unplaced - proven.unplaced) * (of_aims["places"] > 0),
            proven.spent,
            of_aims,
            open_aim(of_aims, self._solving.gap),
            rest,
        )
        choice = Choice(
            with_cover(matched[0], question),
            with_cover(matched[-1], question) if reports_today else None,
            len(built),
            False,
            question,
            built[:0],
            objective,
            proven.trips if of_aims["trips"] else objective,
            investment=investment,
        )
        last = plan.years[-1]
        assignment = np.where(offer.weights[-1, Division.of(last).whole] > 0, last.assignment, -1)
        answer = Answer(np.sort(built), objective, choice.bound, found.stages, assignment, division=last.division)
        return Solved(choice, study, formulation, rows, _as_built(problem, offer, plan.actions), answer)

    def _traced(self, question: Question, year: int, columns: Indices, placement: Placement) -> Trips[AnyStudy]:
        assert self._formulated is not None
        weights, study = self._weights[year], self._last_year
        answer = Answer(columns, 0, 0, [], placement.assignment, division=placement.division)
        study = study if (weights == study.weight).all() else study.reweighed(weights)
        return traced(study, question, self._formulated, columns, answer)


def _figures_of(trips: Trips, question: Question) -> dict[str, Any]:
    outcome, weight = outcome_of(trips, question), trips.study.weight
    return {
        "total_weight": float(weight.sum()),
        "placed_weight": float(weight[outcome.served].sum()),
        "no_place_weight": float(weight[trips.has_no_room].sum()),
        "mean_cost": outcome.mean_cost if outcome.served.any() else None,
        "objective": question.objective.value(outcome),
    }


def _listed(question: Question, offer: Offer, found: BoundedPlan, existing: Indices) -> list[Action]:
    sizes, loads = question.rule(Sizes), offer.loads(found.plan.years)
    actions = [
        Action(
            year,
            column,
            ENLARGE if column in existing else BUILD,
            None if sizes is None or sizes.table is None else sizes.table.names[size],
            float(offer.adds[column, size]),
            float(offer.price[column, size]),
            float(loads[year, column] - offer.room[column]),
        )
        for column, size, year in np.transpose(found.plan.actions).tolist()
    ]
    return sorted(actions, key=lambda action: (action.year, -action.gain_weight, action.column))


def _rest(offer: Offer, found: BoundedPlan, seed: int, clock: Clock) -> Rest | None:
    """By a short search, so it is a price that would do, and may not be the least."""
    everyone, had_place = offer.weights[-1].sum(), offer.loads(found.plan.years)[-1].sum()
    if had_place >= everyone * (1 - 1e-9) or clock.interrupted:
        return None
    more = placing_all(rest := offer.after(found.plan.actions), seed, clock)
    if more is None or not len(more.actions.column):
        return Rest(0.0, 0.0, 0)
    return Rest(more.spent, max(float(rest.loads(more.years).sum() - had_place), 0.0), len(more.actions.column))


def _as_built(problem: Problem, offer: Offer, actions: Actions) -> Problem:
    """The last year's problem, in which a new site may move to a lot that costs no more than what money is left."""
    capacity: Floats = offer.capacity(actions, len(offer.weights) - 1)
    capacity = np.where(capacity > 0, capacity, offer.adds.max(axis=1))
    budget = None
    if problem.site_cost is not None:
        left = 0 if offer.budgets is None else max((offer.budgets - offer.spent_by_year(actions)).min(), 0)
        budget = problem.site_cost[np.setdiff1d(actions.column, problem.existing)].sum() + left
    weights = offer.weights[-1]
    return replace(problem, weights=weights, loads=weights, capacity=capacity, budget=budget, within=None)
