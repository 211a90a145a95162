"""The objectives that make trips short: on average, with the sites' costs, at worst, and fairly."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from geopmed.base.declarations import QUESTION, option
from geopmed.base.values import check_number
from geopmed.errors import InputError
from geopmed.model.objectives.objective import Objective
from geopmed.model.outcome import Curve, LeadFigure, Outcome, Wording
from geopmed.model.summary import Summary

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem
    from geopmed.travel.interface.needs import Needs

USUAL_AVERSION, MOST_AVERSION = 1, 100


class Median(Objective):
    """The least total of weight times cost."""

    name, label = "median", "Shortest mean trip"
    has_forest = may_pass_over_worst_off = True

    def needing(self, needs: Needs) -> Needs:
        return super().needing(needs)._replace(is_linear=True)

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.median.model import answer

        return answer(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.constrained.model import evaluate_within_capacity, trips

        evaluates_today = problem.p == 0 and not problem.close and problem.lists_unserved
        if evaluates_today and problem.capacity is not None and problem.max_cost is None:
            return evaluate_within_capacity(problem, clock)
        return trips(problem, clock)

    def value(self, outcome: Outcome) -> float:
        return _total_trip(outcome)

    def sweep_columns(self, summary: Summary) -> dict[str, Any]:
        return {"mean_cost_bound": (summary["mean_cost"] or 0) * (1 - summary["gap"])}


class Total(Objective):
    name, label, required = "total", "Least travel plus site costs", ("site_cost",)
    asks = "How many sites are worth their cost in travel saved, and where?"
    gap_phrase = "Travel and site costs together are at most {gap} above the least possible."

    def needing(self, needs: Needs) -> Needs:
        return super().needing(needs)._replace(is_linear=True)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.constrained.model import total

        return total(problem, clock)

    def value(self, outcome: Outcome) -> float:
        return _total_trip(outcome) + outcome.site_cost

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        total, today = words.number(summary["objective"]), summary.get("objective_before")
        before = summary["before"]
        if today is None or before is None or before["unserved_weight"] != summary["unserved_weight"]:
            return [words("Travel and site costs add up to {total}.", total=total)]
        phrase = "Travel and site costs add up to {total}, against {today} today."
        return [words(phrase, total=total, today=words.number(today))]


def _total_trip(outcome: Outcome) -> float:
    return float(outcome.cost[outcome.served] @ outcome.weight[outcome.served])


class Center(Objective):
    name, label = "center", "Shortest longest trip"
    asks = "Where should {sites} go, so that the longest trip is shortest?"
    lead = LeadFigure("max_cost", "Among {count}, the longest trip")
    curve = Curve("max_cost", "Longest trip")
    gap_phrase = "The longest trip is at most {gap} above the best possible."

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.cover.center import answer

        return answer(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.constrained.model import center

        return center(problem, clock)

    def value(self, outcome: Outcome) -> float:
        return float(outcome.cost[outcome.served].max(initial=0))


@dataclass(frozen=True, eq=False)
class Fair(Objective):
    """The least Kolm-Pollak equivalent trip. The trips of the median's plan set how steeply long trips count."""

    aversion: Any = option(
        None,
        float,
        "NUMBER",
        QUESTION,
        "For the fair objective: how much more long trips count. 0 is the median. Default: 1.",
        "Aversion to long trips (for the fair objective; default 1)",
        for_choosing=True,
    )
    kappa: float | None = None  # until the median's plan is known

    name, label = "fair", "Fair: short trips, and above all the longest ones"
    asks = "Where should {sites} go, so that trips are short, and above all the longest ones?"
    curve = Curve("objective", "Equivalent trip")
    gap_phrase = "The equivalent trip is at most {gap} above the best possible."

    def check(self, *, has_existing: bool) -> None:
        super().check(has_existing=has_existing)
        check_number("aversion", self._aversion)
        if self._aversion > MOST_AVERSION:
            raise InputError(
                f"aversion is at most {MOST_AVERSION}; got {self.aversion:g}. For the longest trip alone, use "
                "--objective center."
            )

    @property
    def _aversion(self) -> float:
        return USUAL_AVERSION if self.aversion is None else self.aversion

    @property
    def baseline(self) -> Objective:
        return Median(self.p, within=self.within)

    def beside(self, baseline: Outcome) -> Objective:
        if self.kappa is not None:  # a stress test keeps the plan's own
            return self
        cost, weight = baseline.cost[baseline.served], baseline.weight[baseline.served]
        squares = float(weight @ cost**2)
        return replace(self, kappa=self._aversion * float(weight @ cost) / squares if squares else 0.0)

    def against(self, baseline: Outcome, outcome: Outcome) -> dict[str, Any]:
        price = outcome.mean_cost / baseline.mean_cost - 1 if baseline.mean_cost else 0.0
        return {"kappa": self.kappa, "price_of_fairness": price}

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        # Costs that are too high by a share raise the trip by that share, at a kappa that is so much greater.
        return super().problem_fields(amounts, rounding) | {"kappa": (self.kappa or 0.0) / (1 + rounding)}

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.fairness import answer

        return answer(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.fairness import under_rules

        return under_rules(problem, clock)

    def value(self, outcome: Outcome) -> float:
        from geopmed.base.equivalent import equivalent_trip

        return equivalent_trip(outcome.cost[outcome.served], outcome.weight[outcome.served], self.kappa or 0.0)

    def sweep_columns(self, summary: Summary) -> dict[str, Any]:
        return {name: summary.get(name) for name in ("kappa", "price_of_fairness", "worst_tenth_cost")}

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        phrase = "The equivalent trip, a mean in which long trips count for more, is {cost}."
        return [words(phrase, cost=words.cost(summary["objective"]))]
