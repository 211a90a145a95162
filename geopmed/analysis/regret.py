"""How much better each scenario's own best plan would be for it.

The regret is the difference of the two plans' objectives in that scenario, as a share of its own best's. Where one of
them leaves more people with no trip, each of those counts as a trip of twice the longest.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.base.kernels import THREADS, in_threads
from geopmed.base.progress import dropped_on_cancel, muted, recording, step, warn
from geopmed.errors import GeopmedError
from geopmed.model.choice import Choice, outcome_of
from geopmed.model.chooser import Chooser, Solved
from geopmed.model.parts import Objective, Outcome
from geopmed.model.rules.order import InOrder
from geopmed.solver.clock import Clock
from geopmed.solver.options import SolverOptions
from geopmed.travel.interface.formulation import PRICE
from geopmed.travel.study import InScenario, PlacedStudy

LEAST_TIME_SHARE = 0.2  # of the time limit, also where the plan has used it up
UNKNOWN = dict.fromkeys(["regret", "own_mean_cost", "own_unserved_weight", "own_gap"])


def regrets_of(solved: Solved[PlacedStudy], solving: SolverOptions) -> dict[str, dict[str, Any]]:
    """The summary's fields for each scenario, by its name. Their searches share what is left of the time limit."""
    choice, scenarios = solved.choice, solved.study.scenarios
    if not scenarios or choice.was_interrupted:
        return {}
    whole = outcome_of(choice.trips, choice.question)
    ours = {each.name: whole._replace(weight=each.study.weight) for each in choice.trips.study.scenarios}
    if choice.question.changes_nothing or len(scenarios) == 1:
        return {name: _figures(outcome, 0.0, choice.gap) for name, outcome in ours.items()}
    found, failures = dict[str, dict[str, Any]](), dict[str, GeopmedError]()
    left = solving.seconds - sum(stage["seconds"] for stage in solved.answer.stages)
    clock = Clock(seconds := max(left, LEAST_TIME_SHARE * solving.seconds))

    def measure(scenario: InScenario) -> None:
        if clock.interrupted:
            return
        try:
            best = _own_best(solved, scenario, solving, clock.another(seconds / math.ceil(len(scenarios) / THREADS)))
        except GeopmedError as error:  # which must not cost the user the plan
            failures[scenario.name] = error
            return
        if not best.was_interrupted:
            own = outcome_of(best.trips, best.question)
            regret = _regret(best.question.objective, ours[scenario.name], own)
            found[scenario.name] = _figures(own if regret > 0 else ours[scenario.name], max(regret, 0.0), best.gap)

    stage = step("regret", "Solving each scenario alone", lambda: len(found) / len(scenarios))
    with dropped_on_cancel(), clock.stopped_by_ctrl_c(), stage:
        in_threads(measure, scenarios)
    for name in (name for name in ours if name in failures):
        warn(f"Scenario {name!r} found no plan of its own, so it has no regret. {failures[name]}")
    return found


def _own_best(
    solved: Solved[PlacedStudy], scenario: InScenario, solving: SolverOptions, clock: Clock
) -> Choice[PlacedStudy]:
    question = solved.choice.question.without(InOrder)
    with recording(), muted():
        chooser = Chooser(scenario.study, question, solving, warm_starts=True, prices_today=False)
        chooser.start_from(_of_its_rows(solved, scenario))
        return chooser.choose(question, clock).choice


def _of_its_rows(solved: Solved[PlacedStudy], scenario: InScenario) -> Solved[PlacedStudy]:
    """With the weights and the multipliers of the scenario's rows alone."""
    if (tuned := solved.answer.multipliers) is None or solved.formulation.is_aggregated:
        return solved
    problem = solved.problem
    rows = np.unique(solved.formulation.of_points(solved.rows, problem.rows, -1)[scenario.holds])
    rows = rows[rows >= 0]
    share = tuned[0][rows].sum() / (tuned[0].sum() or 1) / scenario.chance  # a warm start scales by the objective
    answer = replace(solved.answer, multipliers=(tuned[0][rows], tuned[1]), objective=solved.answer.objective * share)
    return replace(solved, answer=answer, problem=replace(problem, weights=problem.weights[rows]))


def _unserved(outcome: Outcome) -> float:
    return float(outcome.weight[np.isnan(outcome.cost)].sum())


def _regret(objective: Objective, ours: Outcome, own: Outcome) -> float:
    if objective.must_serve_all and not objective.maximises:
        least = min(_unserved(ours), _unserved(own))
        far = PRICE * max(each.cost[each.served].max(initial=0) for each in (ours, own))

        def with_the_cut_off(outcome: Outcome) -> Outcome:
            more = _unserved(outcome) - least
            more *= more > 1e-12 * outcome.weight.sum()
            return outcome._replace(cost=np.append(outcome.cost, far), weight=np.append(outcome.weight, more))

        ours, own = with_the_cut_off(ours), with_the_cut_off(own)
    value, best = objective.value(ours), objective.value(own)
    lost = best - value if objective.maximises else value - best
    return 0.0 if abs(lost) <= 1e-12 * best else lost / (best or value)


def _figures(own: Outcome, regret: float, gap: float) -> dict[str, Any]:
    values = regret, own.mean_cost if own.served.any() else None, _unserved(own), gap
    return dict(zip(UNKNOWN, values, strict=True))
