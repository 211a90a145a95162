"""Limits on costs: the longest trip, and the least spacing of the sites."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from geopmed.base.declarations import QUESTION, is_given, option
from geopmed.base.values import check_number, rounded
from geopmed.model.parts import OF_MEAN_TRIPS, OF_NEAREST_SITES, Rule, Wording

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats
    from geopmed.solver.constrained.advice import Trials
    from geopmed.solver.problem import Advice
    from geopmed.travel.interface.needs import Needs


@dataclass(frozen=True, eq=False)
class LongestTrip(Rule):
    max_cost: Any = option(
        "COST", QUESTION, "No trip may be longer.", "Longest trip allowed, such as 15min or 2km", for_choosing=True
    )

    spares_some: bool = False  # money may leave people without a place, and so without a trip

    objectives, clashes, position, blame_order = (*OF_MEAN_TRIPS, "coverage"), ("backup",), 30, 30

    def among(self, options: Mapping[str, Any]) -> Self:
        return replace(self, spares_some=any(is_given(options.get(name)) for name in ("sizes", "years")))

    def check(self, *, has_existing: bool) -> None:
        check_number("max_cost", self.max_cost)

    @property
    def survives_disturbance(self) -> bool:
        return not self.max_cost

    def needing(self, needs: Needs) -> Needs:
        return needs._replace(must_serve_all=not self.spares_some, is_linear=False)  # the limit is on the whole trip

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        return {"max_cost": self.max_cost * (1 + 2 * rounding)}

    def sentence(self, words: Wording) -> str:
        return words("No trip may be longer than {value}.", value=words.limit(self.max_cost))

    def advice(self, trials: Trials) -> Advice | None:
        limit = trials.problem.max_cost
        if limit is None or (least := trials.least_longest_trip()) is None:
            return None
        remedy = f"The least that was met is {rounded(least, math.ceil)}; or allow more sites."
        return f"--max-cost {rounded(limit, round)}", remedy


@dataclass(frozen=True, eq=False)
class MinSpacing(Rule):
    spacing: Any = option(
        "COST",
        QUESTION,
        "No new site may be nearer than this to another open one.",
        "Least spacing, such as 5min or 800m",
        for_choosing=True,
    )

    objectives, position, blame_order = (*OF_NEAREST_SITES, "market"), 31, 40

    def check(self, *, has_existing: bool) -> None:
        check_number("spacing", self.spacing)

    @property
    def survives_disturbance(self) -> bool:
        return not self.spacing

    def needing(self, needs: Needs) -> Needs:
        return needs._replace(costs_between=True, heeds_only_nearest=False)

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        return {"spacing": self.spacing * (1 - 2 * rounding)}

    def sentence(self, words: Wording) -> str:
        return words("No new site may be nearer than {value} to another.", value=words.limit(self.spacing))

    def advice(self, trials: Trials) -> Advice | None:
        spacing = trials.problem.spacing
        if not spacing:
            return None
        found = trials.nearest(spacing, 0, lambda value: trials.plan_if(spacing=value))
        if found is None or (plan := trials.plan_if(spacing=found)) is None:
            return None
        met = min(trials.least_spacing(plan), spacing)
        return f"--spacing {spacing:.6g}", f"The most that was met is {rounded(met, math.floor)}."
