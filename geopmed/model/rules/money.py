"""What new sites cost, and a budget for them."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from geopmed.base.declarations import QUESTION, option
from geopmed.base.values import check_number, rounded
from geopmed.errors import InputError
from geopmed.model.parts import OF_MEAN_TRIPS, Outcome, Rule, Wording
from geopmed.model.summary import Summary

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats
    from geopmed.solver.constrained.advice import Trials
    from geopmed.solver.problem import Advice

_OBJECTIVES = (*OF_MEAN_TRIPS, "center", "coverage", "attendance", "market")


@dataclass(frozen=True, eq=False)
class SiteCosts(Rule):
    site_cost: Any = option(
        "NUMBER|COLUMN",
        QUESTION,
        "What a new site costs: in any unit for a budget, and in weight times metres or minutes for total.",
        "Cost of a site (a number, or a field of the candidates)",
        for_choosing=True,
    )

    objectives, position = _OBJECTIVES, 20
    per_site = {"site_cost": ("candidates",)}

    def check_company(self, given: Collection[str], required: Collection[str]) -> None:
        if not {"budget", "sizes", "years"}.intersection(given) and "site_cost" not in required:
            raise InputError("--site-cost needs --budget, --years, --sizes or --objective total.")

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        return {"budget": None, "site_cost": outcome.site_cost}

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        if "actions" in summary:  # the lots are part of what is spent
            return []
        amounts = {"site_cost": words.money(summary["site_cost"]), "budget": words.money(summary["budget"])}
        if summary["budget"] is None:
            return [words("The new sites cost {site_cost}.", **amounts)]
        return [words("The new sites cost {site_cost}, of a budget of {budget}.", **amounts)]


@dataclass(frozen=True, eq=False)
class Budget(Rule):
    budget: Any = option(
        "AMOUNT",
        QUESTION,
        "The most that may be spent, in place of -p. It needs --sizes or --site-cost.",
        "Budget (in place of a number of sites)",
        for_choosing=True,
    )

    objectives, position, blame_order, finds_p = _OBJECTIVES, 21, 60, True

    def check_company(self, given: Collection[str], required: Collection[str]) -> None:
        if "site_cost" not in given and "sizes" not in given:
            raise InputError("--budget needs --site-cost or --sizes.")
        if "p" in given:
            raise InputError("The budget decides how many sites there are. Give -p or --budget, not both.")

    def check(self, *, has_existing: bool) -> None:
        check_number("budget", self.budget)

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        return {"budget": self.budget}

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        return {"budget": self.budget}

    def sentence(self, words: Wording) -> str:
        return words("The budget is {value}.", value=words.money(self.budget))

    def advice(self, trials: Trials) -> Advice | None:
        problem, cost = trials.problem, trials.problem.site_cost
        if problem.budget is None or cost is None:
            return None
        given, least, whole = problem.budget, trials.cost_of_room(), float(cost[problem.candidates].sum())
        rule = f"--budget {given:.6g}, with a site in reach of all demand and room for it"

        @cache
        def plan_with(budget: float) -> Any:
            if trials.is_below(budget, least):
                return None
            return trials.plan_if(budget=budget, afresh=given < least and budget < whole)

        likely = (budget for budget in trials.likely(least) if given < budget < whole)
        found = trials.nearest(given, next(filter(plan_with, likely), whole), plan_with)
        if found is not None and plan_with(found) is not None:
            spent = cost[trials.new_sites(plan_with(found))].sum()
            return rule, f"The least that does is {rounded(spent, math.ceil)}."
        return (rule, f"Room for all demand costs at least {rounded(least, math.floor)}.") if given < least else None
