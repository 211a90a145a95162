"""The objectives: what a plan is to be best at."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from geopmed.base.declarations import QUESTION, option
from geopmed.base.values import check_number
from geopmed.errors import InputError
from geopmed.model.parts import COVER, Curve, LeadFigure, Objective, Outcome, Wording
from geopmed.model.summary import Summary

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Indices
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem
    from geopmed.travel.interface.needs import Needs

USUAL_AVERSION, MOST_AVERSION = 1, 100


class Median(Objective):
    """The least total of weight times cost."""

    name, label = "median", "Shortest mean trip"
    has_forest = may_pass_over_worst_off = is_linear = True

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.median.model import answer

        return answer(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.constrained.model import evaluate_within_capacity, trips

        evaluates_today = problem.p == 0 and not problem.close and problem.lists_unserved
        has_other_rules = any(each is not None for each in (problem.max_cost, problem.least_loads, problem.zoning))
        if evaluates_today and problem.capacity is not None and not has_other_rules:
            return evaluate_within_capacity(problem, clock)
        return trips(problem, clock)

    def value(self, outcome: Outcome) -> float:
        return _total_trip(outcome)

    def sweep_columns(self, summary: Summary) -> dict[str, Any]:
        gap = summary["gaps"]["trips"] if "gaps" in summary else summary["gap"]
        return {"mean_cost_bound": (summary["mean_cost"] or 0) * (1 - gap)}


class Total(Objective):
    name, label, required, is_linear = "total", "Least travel plus site costs", ("site_cost",), True
    asks = "How many sites are worth their cost in travel saved, and where?"
    gap_phrase = "Travel and site costs together are at most {gap} above the least possible."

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
        from geopmed.solver.fairness import equivalent_trip

        return equivalent_trip(outcome.cost[outcome.served], outcome.weight[outcome.served], self.kappa or 0.0)

    def sweep_columns(self, summary: Summary) -> dict[str, Any]:
        return {name: summary.get(name) for name in ("kappa", "price_of_fairness", "worst_tenth_cost")}

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        phrase = "The equivalent trip, a mean in which long trips count for more, is {cost}."
        return [words(phrase, cost=words.cost(summary["objective"]))]


class _WeightWon(Objective):
    """The most weight that is covered, or that comes."""

    maximises, must_serve_all = True, False

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.cover.coverage import answer

        return answer(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.constrained.model import coverage

        return coverage(problem, clock)

    def value(self, outcome: Outcome) -> float:
        return float(outcome.weight @ self.counted(outcome))


class Coverage(_WeightWon):
    name, label, required = "coverage", "Most demand within the limit", ("p", "within")
    asks = "Where should {sites} go, so that the most people are within {within}?"
    lead, curve = COVER, Curve("within_share", "Covered", is_share=True)
    gap_phrase = "No plan can cover more than {gap} above this one."

    def true_bound(self, answer: Answer, value: float, rounding: float) -> float:
        # The solver was given a limit that allows for rounding, so its bound needs no more.
        return value if answer.bound <= answer.objective else max(answer.bound, value)


class Fewest(Objective):
    name, label, required = "fewest", "Fewest sites that put everyone within the limit", ("within",)
    must_serve_all, lists_uncoverable, survives_disturbance = False, True, False
    asks, lead = "How few sites put everyone within {within}, and where?", COVER

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.cover.fewest import answer

        return answer(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.constrained.fewest import covering

        return covering(problem, clock)

    def value(self, outcome: Outcome) -> float:
        return outcome.n_new

    def loss(self, outcome: Outcome) -> float:
        """The number of sites is the same in any order, so the cover decides."""
        return -float(outcome.weight @ outcome.covered)

    def true_bound(self, answer: Answer, value: float, rounding: float) -> float:
        return min(answer.bound, value)

    def proof(self, summary: Summary, words: Wording) -> str:
        if not summary["lower_bound"]:
            return super().proof(summary, words)
        return words("No plan can do it with fewer than {n} new sites.", n=words.number(summary["lower_bound"]))


@dataclass(frozen=True)
class Decay:
    """The share that comes, which falls from 1 with the cost. `power` takes a cost below 1 as 1."""

    kind: str
    rate: float  # for `linear`, the cost at which it reaches 0

    @classmethod
    def parse(cls, text: Any, within: float | None) -> Decay:
        found = re.fullmatch(r"linear|(power|exp) ?: ?(\d*\.?\d+(?:e-?\d+)?)", str(text).strip().lower())
        if not found or (found[1] and not float(found[2])):
            raise InputError(
                f"decay must be linear, power:K or exp:K with K above zero, such as power:2; got {text!r}."
            )
        if not (found[1] or within):
            raise InputError("--decay linear needs --within above zero: the cost at which nobody comes any more.")
        return cls(found[1], float(found[2])) if found[1] else cls("linear", within or 0)

    def cost_at(self, share: float) -> float:
        """For `power` and `exp`: the cost at which this share comes."""
        return (
            math.exp(min(-math.log(share) / self.rate, 700)) if self.kind == "power" else -math.log(share) / self.rate
        )

    def __call__(self, cost: Floats) -> Floats:
        import numpy as np

        from geopmed.base.arrays import ROUNDING

        cost = np.asarray(cost, float)
        if self.kind == "linear":
            # Where no competitor is in reach, a rounding error above 0 would win the whole point.
            return np.where(cost < self.rate * (1 - 2 * ROUNDING), 1 - cost / self.rate, 0)
        return (1 / np.maximum(cost, 1)) ** self.rate if self.kind == "power" else np.exp(-self.rate * cost)


@dataclass(frozen=True, eq=False)
class Visits(_WeightWon):
    """The weight that comes to our sites."""

    decay: str | None = option(
        "linear|power:K|exp:K", QUESTION, "How a site's draw falls with the cost.", "Decay (linear, power:K or exp:K)"
    )

    def check(self, *, has_existing: bool) -> None:
        super().check(has_existing=has_existing)
        _ = self.draw

    @property
    def draw(self) -> Decay:
        return Decay.parse(self.decay, self.within)

    def needing(self, needs: Needs) -> Needs:
        # Near its limit, a linear decay magnifies the rounding of the costs.
        return super().needing(needs)._replace(exact_costs=self.draw.kind == "linear")

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        return super().problem_fields(amounts, rounding) | {"decay": self.draw}


class Attendance(Visits):
    name, label, required = "attendance", "Most visits, which fall with the cost", ("p", "within", "decay")
    counted_column = "visit_share"
    asks = "Where should {sites} go, so that the most people come?"
    lead = LeadFigure("objective", "The number of {people} likely to come")
    curve = Curve("visit_share", "Expected to come", is_share=True)
    gap_phrase = "No plan can draw more than {gap} above this one."

    def counted(self, outcome: Outcome) -> Floats:
        shares = super().counted(outcome)
        shares[shares > 0] = self.draw(outcome.cost[shares > 0])
        return shares

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        return {"visit_share": self.value(outcome) / float(outcome.weight.sum())}

    def sweep_columns(self, summary: Summary) -> dict[str, Any]:
        return {"visit_share": summary["visit_share"]}


@dataclass(frozen=True, eq=False)
class Market(Visits):
    """Each point divides itself among all sites, ours and the competitors', in proportion to their pull."""

    attraction: Any = option(
        "COLUMN",
        QUESTION,
        "Each site's draw, such as its floor area. Default: all alike.",
        "Field of attraction, such as floor area",
    )

    name, label, required = "market", "Largest share against competitors", ("p", "competitors", "decay")
    per_site = {"attraction": ("candidates", "existing", "competitors")}
    uses_farther_sites, counted_column = True, "market_share"
    asks = "Where should {sites} go, to win the largest share against the competitors?"
    lead = LeadFigure("objective", "The number of {people} that these sites win")
    curve = Curve("market_share", "Share of the market", is_share=True)
    gap_phrase = "No plan can win more than {gap} above this one."

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        return self.answer_under_rules(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        """For a share, the objective is the weight won by the best plan with the fewest sites."""
        from geopmed.solver.constrained import fewest, model

        return model.market(problem, clock) if problem.share is None else fewest.market(problem, clock)

    def _pull(self, outcome: Outcome, column: int, cost: Floats) -> Floats:
        sites = outcome.sites
        is_near = cost < float("inf") if self.within is None else sites.is_within(cost)
        return self.draw(cost) * is_near * (sites.amounts["attraction"][column] if "attraction" in sites.amounts else 1)

    def _pulls(self, outcome: Outcome, columns: Indices) -> Iterator[Floats]:
        return (self._pull(outcome, *each) for each in zip(columns, outcome.sites.costs(columns), strict=True))

    def _ours_and_theirs(self, outcome: Outcome) -> list[Floats]:
        sites, key = outcome.sites, (self.decay, self.within)
        if key not in sites.kept:
            groups = sites.columns, sites.competitors
            sites.kept[key] = [sum(self._pulls(outcome, columns), 0.0 * outcome.weight) for columns in groups]
        return sites.kept[key]

    def _all_pulls(self, outcome: Outcome) -> tuple[Floats, Floats]:
        """The pull of our sites on each point, and that of all sites, with 1 in place of 0."""
        ours, theirs = self._ours_and_theirs(outcome)
        return ours, ours + theirs + (ours + theirs == 0)

    def kept_with(self, outcome: Outcome, column: int, cost: Floats) -> dict[Any, Any]:
        ours, theirs = self._ours_and_theirs(outcome)
        return {(self.decay, self.within): [ours + self._pull(outcome, column, cost), theirs]}

    def counted(self, outcome: Outcome) -> Floats:
        ours, everyones = self._all_pulls(outcome)
        return ours / everyones

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        own = {"market_share": self.value(outcome) / float(outcome.weight.sum())}
        return own | {"n_competitors": len(outcome.sites.competitors)}

    def site_columns(self, outcome: Outcome) -> dict[str, Any]:
        everyones = self._all_pulls(outcome)[1]
        return {
            "weight_won": [outcome.weight @ (pull / everyones) for pull in self._pulls(outcome, outcome.sites.columns)]
        }

    def sweep_columns(self, summary: Summary) -> dict[str, Any]:
        return {"market_share": summary["market_share"]}


class Dispersion(Objective):
    name, label = "dispersion", "Sites as far apart as can be"
    maximises = uses_farther_sites = True
    must_serve_all = survives_disturbance = False
    asks = "Where should {sites} go, to be as far apart as can be?"
    lead = None  # `findings` states the spacing instead
    curve = Curve("objective", "Least cost between two sites")
    gap_phrase = "No plan can keep its sites more than {gap} farther apart."

    def check(self, *, has_existing: bool) -> None:
        super().check(has_existing=has_existing)
        if self.p + has_existing < 2:
            raise InputError("Dispersion needs two new sites, or one beside --existing.")

    def needing(self, needs: Needs) -> Needs:
        return super().needing(needs)._replace(costs_between=True)

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.dispersion.model import answer

        return answer(problem, clock)

    def value(self, outcome: Outcome) -> float:
        """The least cost, in either direction, between a new site and any other open one."""
        between, is_new = outcome.sites.between(), outcome.sites.is_new
        count = len(is_new)
        return float(
            min(min(between[a, b], between[b, a]) for a in range(count) for b in range(count) if is_new[a] and a != b)
        )

    def gain(self, before: Outcome, after: Outcome) -> None:
        return None

    def value_before(self, before: Outcome) -> None:
        return None

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        return [words("No new site is nearer than {cost} to another.", cost=words.cost(summary["objective"]))]
