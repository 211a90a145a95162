"""The most and the least weight that a site takes. Under either, the solver says who goes where."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, Self

from geopmed.base.declarations import QUESTION, SWITCH, is_given, option
from geopmed.base.values import check_number, number_or_column, percentage, rounded
from geopmed.errors import InputError
from geopmed.model.parts import COVER, OF_MEAN_TRIPS, LeadFigure, Rule, SiteAmounts, Wording

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats
    from geopmed.solver.clock import Clock
    from geopmed.solver.constrained.advice import Trials
    from geopmed.solver.problem import Advice, Answer, Problem
    from geopmed.travel.interface.needs import Needs

_OBJECTIVES = (*OF_MEAN_TRIPS, "coverage")


class _OnLoads(Rule):
    clashes, assigns = ("backup", "in_order"), True

    def needing(self, needs: Needs) -> Needs:
        # Where today's sites are full, the whole trip bears on who goes without.
        return needs._replace(goes_to_nearest=False, is_linear=False)


@dataclass(frozen=True, eq=False)
class Capacity(_OnLoads):
    capacity: Any = option(
        "NUMBER|COLUMN",
        QUESTION,
        "The most weight that a site can take.",
        "Capacity (a number, or a field of the sites)",
        common=True,
    )
    new_capacity: float | None = option(
        "NUMBER",
        QUESTION,
        "The capacity of new sites, where --capacity is that of the existing ones.",
        "Capacity of new sites, if it differs",
        needs="capacity",
        for_choosing=True,
    )

    is_of_existing: bool = False  # new sites have that of their size

    objectives, position, blame_order = (*_OBJECTIVES, "fewest", "center"), 50, 70
    instead = {"in_order": "To say what to open when under a capacity, give --years: a budget for each year."}
    per_site = {"capacity": ("candidates", "existing")}
    asks = {
        "coverage": "Where should {sites} go, so that the most people have a place within {within}?",
        "fewest": "How few sites give {share} of the people a place within {within}, and where?",
    }
    lead = LeadFigure(COVER.field, "The number of {people} with a place within {within}")

    def __post_init__(self) -> None:
        if str(self.new_capacity) == "inf":  # JSON has no infinity, so a summary writes no limit as text
            object.__setattr__(self, "new_capacity", math.inf)

    def among(self, options: Mapping[str, Any]) -> Self:
        return replace(self, is_of_existing=is_given(options.get("sizes")))

    def check(self, *, has_existing: bool) -> None:
        if self.new_capacity is not None:
            check_number("new_capacity", self.new_capacity, zero=False, infinite=True)

    def site_amounts(self) -> SiteAmounts:
        amounts = super().site_amounts()
        if self.new_capacity is not None:
            amounts["capacity"]["candidates"] = self.new_capacity
        if self.is_of_existing:
            del amounts["capacity"]["candidates"]
        return amounts

    def today(self, problem: Problem, clock: Clock, *, covers: bool) -> Answer:
        from geopmed.solver.constrained.model import today_within_capacity

        return today_within_capacity(problem, clock, covers=covers)

    def sentence(self, words: Wording) -> str:
        if isinstance(room := number_or_column("capacity", self.capacity), str):
            phrase = "Each site has room for as many as its “{column}” says."
            phrase = (
                "Each of today's sites has room for as many as its “{column}” says." if self.is_of_existing else phrase
            )
            sentences = [words(phrase, column=room)]
        else:
            phrase = "Each site has room for {value}."
            phrase = "Each of today's sites has room for {value}." if self.is_of_existing else phrase
            sentences = [words(phrase, value=words.count(room))] if room < math.inf else []
        if self.new_capacity == math.inf:
            sentences.append(words("A new one has room for all."))
        elif self.new_capacity is not None:
            sentences.append(words("A new one has room for {value}.", value=words.count(self.new_capacity)))
        return " ".join(sentences)

    def advice(self, trials: Trials) -> Advice | None:
        problem, capacity = trials.problem, trials.problem.capacity
        if capacity is None or problem.loads is None:
            return None
        demand = problem.greatest_load
        plan_with = cache(lambda more: trials.plan_if(capacity=capacity + more))
        raises = (each - float(capacity.min()) for each in trials.likely(demand / max(trials.most_open(), 1)))
        likely = (more for more in raises if 0 < more < demand)
        found = trials.nearest(0, next(filter(plan_with, likely), demand), plan_with)
        if found is None:
            return None
        if (capacity == capacity[0]).all():
            remedy = f"Raise it to {rounded(capacity[0] + found, math.ceil)}"
        else:
            remedy = f"Raise each by {rounded(found, math.ceil)}"
        points = "every demand point" if problem.is_split else "every demand point whole"
        rule = f"the capacity, with {points} in a site within its reach"
        return rule, f"{remedy}." if problem.p is None else f"{remedy}, or raise p."


@dataclass(frozen=True, eq=False)
class MinLoad(_OnLoads):
    min_load: Any = option(
        "NUMBER|PERCENT",
        QUESTION,
        "The least weight that each new site must be given; or, as in 70%, how full every site must be, old or new.",
        "Least load of a new site, or how full every site must be (70%)",
        for_choosing=True,
    )

    objectives, position, blame_order = _OBJECTIVES, 51, 20

    @property
    def fill(self) -> float | None:
        """The share of its capacity that every open site must be given, if that was asked."""
        return percentage(self.min_load)

    @property
    def _least(self) -> Any:
        return number_or_column("min_load", self.min_load)

    @property
    def redraws_today(self) -> bool:
        return bool(self.fill)

    def check_company(self, given: Collection[str], required: Collection[str]) -> None:
        if self.fill is not None and "capacity" not in given:
            raise InputError(f"--min-load {self.min_load} is a share of each site's capacity, so it needs --capacity.")

    def check(self, *, has_existing: bool) -> None:
        if self.fill is None and isinstance(self._least, str) or (self.fill or 0) > 1:
            raise InputError(f"min_load must be a number, or a share up to 100% such as 70%; got {self.min_load!r}.")
        if self.fill is None:
            check_number("min_load", self._least)

    def check_sites(self, p: int | None, n_existing: int, amounts: dict[str, Floats]) -> None:
        if self.fill and amounts["capacity"].max(initial=0) == math.inf:
            raise InputError(f"--min-load {self.min_load} is a share of each site's capacity, and some have no limit.")

    @property
    def survives_disturbance(self) -> bool:
        return not (self._least if self.fill is None else self.fill)

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        if self.fill is None:
            return {"min_load": self._least}
        return {"least_loads": amounts.get("min_fill", self.fill) * amounts["capacity"]} if self.fill else {}

    def sentence(self, words: Wording) -> str:
        if self.fill is not None:
            return words("Every site must be at least {share}% full.", share=words.number(100 * self.fill))
        return words("Each new site must serve at least {value}.", value=words.count(self._least))

    def advice(self, trials: Trials) -> Advice | None:
        problem, asked = trials.problem, trials.problem.min_load
        if (floors := problem.least_loads) is not None and (fill := self.fill):
            part = trials.nearest(1, 0, lambda part: trials.plan_if(least_loads=part * floors))
            rule = f"--min-load {100 * fill:.10g}% at every open site"
            return None if part is None else (rule, f"Lower it to {math.floor(1000 * part * fill) / 10:g}%.")
        if asked is None or problem.loads is None:
            return None
        even = min(float(problem.loads.sum()) / (problem.p or 1), asked)
        found: float | None = even
        if even == asked or not trials.plan_if(min_load=even):
            found = trials.nearest(even, 0, lambda value: trials.plan_if(min_load=value))
        if found is None:
            return None
        return f"--min-load {asked:.10g} at every new site", f"Lower it to {rounded(found, math.floor)}."


@dataclass(frozen=True, eq=False)
class Split(Rule):
    split: bool = option(
        SWITCH,
        QUESTION,
        "With --capacity, --min-load or --sizes: a row's weight may be divided among sites.",
        "Demand may be divided among sites",
        default=False,
    )

    objectives, position = Capacity.objectives, 52

    def check_company(self, given: Collection[str], required: Collection[str]) -> None:
        if not {"capacity", "min_load", "sizes"}.intersection(given):
            raise InputError(
                "--split needs --capacity, --min-load or --sizes. Without them, everyone goes to the nearest site."
            )

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        return {"is_split": True}

    def sentence(self, words: Wording) -> str:
        return words("The people of one place may go to different sites.")
