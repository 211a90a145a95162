"""The rules by district: how many sites each has, and that people use their own."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from geopmed.base.declarations import DISTRICTS, SWITCH, option
from geopmed.base.values import span_of, span_text
from geopmed.model.parts import OF_NEAREST_SITES, Rule, Wording

if TYPE_CHECKING:
    from geopmed.solver.constrained.advice import Trials
    from geopmed.solver.problem import Advice
    from geopmed.travel.interface.needs import Needs


@dataclass(frozen=True, eq=False)
class PerDistrict(Rule):
    per_district: Any = option(
        "MIN..MAX",
        DISTRICTS,
        "So many open sites in each district, old and new: 1..3, or 1.. for no top.",
        "Open sites in each district (1..3, or 1.. for no top)",
        for_choosing=True,
    )

    objectives, position, blame_order, needs_districts = (*OF_NEAREST_SITES, "market"), 70, 10, True

    def check(self, *, has_existing: bool) -> None:
        _ = self.span

    @property
    def span(self) -> tuple[int, float]:
        """The least and the most open sites of a district."""
        return span_of("per_district", self.per_district)

    def needing(self, needs: Needs) -> Needs:
        return needs._replace(heeds_only_nearest=False, has_quotas=True, site_in_each_district=self.span[0] > 0)

    def sentence(self, words: Wording) -> str:
        least, most = self.span
        if least == most:
            phrase = "The number of open sites in each district must be {least}."
        elif most == math.inf:
            phrase = "The number of open sites in each district must be at least {least}."
        else:
            phrase = "The number of open sites in each district must be from {least} to {most}."
        return words(phrase, least=words.number(least), most=words.number(most))

    def advice(self, trials: Trials) -> Advice | None:
        problem, asked = trials.problem, trials.problem.districts
        if asked is None or (asked.least, asked.most) == (0, math.inf):
            return None

        def plan_with(least: float, most: float) -> Any:
            return trials.plan_if(districts=asked._replace(least=int(least), most=most))

        if not plan_with(0, math.inf):
            return None
        least, most = asked.least, asked.most
        if least and (math.isinf(most) or not plan_with(least, math.inf)):
            least = int(trials.nearest(least, 0, lambda count: plan_with(count, math.inf), whole=True) or 0)
        if not math.isinf(most) and (least == asked.least or not plan_with(least, most)):
            top = len(problem.existing) + (len(problem.candidates) if problem.p is None else problem.p)
            most = trials.nearest(most, top, partial(plan_with, least), whole=True) or math.inf
        remedy = f"--per-district {span_text(least, most)} can be met."
        if other_p := trials.change_of_p():
            remedy += f" {other_p} to keep the rule."
        return f"--per-district {span_text(asked.least, asked.most)} everywhere", remedy


@dataclass(frozen=True, eq=False)
class StayInDistrict(Rule):
    stay_in_district: bool = option(
        SWITCH,
        DISTRICTS,
        "People use only the sites of their own district. Their routes may leave it.",
        "People use only the sites of their own district",
        default=False,
    )

    objectives, position, needs_districts = OF_NEAREST_SITES, 71, True

    def needing(self, needs: Needs) -> Needs:
        return needs._replace(
            goes_to_nearest=False, heeds_only_nearest=False, is_linear=False, site_in_each_district=True
        )

    def sentence(self, words: Wording) -> str:
        return words("People use only the sites of their own district.")
