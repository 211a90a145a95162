"""What every question says of itself. The stages ask here, and never go by a question's name."""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from geopmed.base.values import check_enough_candidates, check_number, check_whole, number_or_column, span_of
from geopmed.errors import InfeasibleError, InputError
from geopmed.questions.decay import Decay
from geopmed.questions.options import Terms

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Indices, Mask
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem


# The terms that say which sites may be chosen; and those with who may use them.
SITE_RULES = ("close", "fixed", "site_cost", "budget", "spacing", "per_district")
RULES = (*SITE_RULES, "stay_in_district")
ROOM = ("new_capacity", "split")  # they qualify a capacity
SWEPT_TERMS = ("budget", "close", "p", "aversion")  # a sweep tries several values of one of these
PER_SITE = ("capacity", "site_cost", "fixed", "attraction")  # terms that are one number, or a column of the sites


class OpenSites(Protocol):
    """The sites of a plan. Costs are exact, and `inf` where there is no route."""

    columns: Indices
    is_new: Mask
    competitors: Indices
    amounts: dict[str, Any]  # for every column
    kept: dict[Any, Any]  # for figures that take a search from each site, and are asked for again

    def costs(self, columns: Indices) -> Iterator[Floats]:
        """For each of these columns, every point's cost. Those that are not within the limit may be `inf`."""

    def between(self) -> Floats:
        """A row and a column for each open site."""

    def is_within(self, cost: Floats) -> Mask:
        """All false where no limit was given."""


class Outcome(NamedTuple):
    """What a plan does for the demand."""

    cost: Floats  # of each point's trip; NaN where it has none
    weight: Floats
    sites: OpenSites

    @property
    def served(self) -> Mask:
        return (self.cost >= 0) & (self.weight > 0)

    @property
    def mean_cost(self) -> float:
        """Of those who are served; 0 if nobody is."""
        weight = self.weight[self.served]
        return float(self.cost[self.served] @ weight / (weight.sum() or 1))

    @property
    def n_new(self) -> int:
        return int(self.sites.is_new.sum())


class Curve(NamedTuple):
    """What a sweep draws against p: a field of the summary and its label."""

    field: str
    label: str
    is_share: bool = False


class LeadFigure(NamedTuple):
    """The figure that a report leads with: a field of the summary, and the subject of a sentence on it."""

    field: str
    phrase: str


COVER = LeadFigure("within_weight", "The number of {people} within {within} of a site")


class Wording(Protocol):
    def __call__(self, phrase: str, **values: Any) -> str: ...
    def number(self, value: float | None, digits: int | None = None) -> str: ...
    def cost(self, value: float | None) -> str: ...

    def share(self, fraction: float | None) -> str: ...

    def at_most(self, fraction: float) -> str: ...


@dataclass(frozen=True)
class Question(ABC):
    terms: Terms

    objective: ClassVar[str]  # the value of --objective that asks it
    label: ClassVar[str]  # in the plugin's menu
    solver: ClassVar[str]  # the module of `geopmed.solver`, and after a colon its function if that is not `answer`
    needs: ClassVar[tuple[str, ...]] = ("p",)  # terms that must be given
    takes: ClassVar[tuple[str, ...]] = ("within", "in_order")  # terms that may be

    maximises: ClassVar[bool] = False
    must_serve_all: ClassVar[bool] = True  # a plan that strands demand is no plan
    is_assigned: ClassVar[bool] = False  # the solver says who goes where, since it may not be to the nearest
    has_forest: ClassVar[bool] = False  # the reciprocal forest is a plan for it
    allows_aggregation: ClassVar[bool] = False  # see travel/streets/aggregation.py
    can_be_stressed: ClassVar[bool] = True  # its plan stays a plan when weights and costs change
    lists_uncoverable: ClassVar[bool] = False
    uses_farther_sites: ClassVar[bool] = False  # a site counts though nobody goes to it first
    may_pass_over_worst_off: ClassVar[bool] = False  # then the fair objective is the remedy
    counted_column: ClassVar[str | None] = None  # of the demand layer, for what `counted` gives
    asks: ClassVar[str] = "Where should {sites} go, so that the mean trip is shortest?"
    aim: ClassVar[LeadFigure | None] = LeadFigure("mean_cost", "For {count}, the mean trip")
    curve: ClassVar[Curve] = Curve("mean_cost", "Mean trip")
    gap_phrase: ClassVar[str] = "The mean trip is at most {gap} above the best possible."

    def check(self, *, has_existing: bool) -> None:
        """Refuse values that make no sense. The registry has seen to which terms are given."""
        terms = self.terms
        for name in "within", "budget", "max_cost", "spacing", "min_load":
            if getattr(terms, name) is not None:
                check_number(name, getattr(terms, name))
        if terms.new_capacity is not None:
            check_number("new_capacity", terms.new_capacity, zero=False, infinite=True)
        if terms.p is not None:
            check_whole("p", terms.p, 0)
            if terms.p == 0 and not has_existing and terms.close is None:
                raise InputError("p = 0 evaluates existing sites, but none were given. Add --existing or raise p.")
        for name, least in ("close", 0), ("backup", 1):
            if getattr(terms, name) is not None:
                check_whole(name, getattr(terms, name), least)
        if terms.close is not None and not has_existing:
            raise InputError("--close needs --existing.")
        if terms.share is not None:
            check_number("share", terms.share, zero=False)
            if terms.share > 1:
                raise InputError(f"share is a fraction up to 1, such as 0.9 for 90%; got {terms.share}.")
        if terms.site_cost is not None and terms.budget is None and "site_cost" not in self.needs:
            raise InputError("--site-cost needs --budget, or --objective total.")
        _ = self.decay, self.sites_a_district

    def check_counts(self, n_candidates: int, n_existing: int, n_fixed: int) -> None:
        check_enough_candidates(self.terms.p, n_candidates)
        if (close := self.terms.close or 0) > n_existing - n_fixed:
            raise InfeasibleError(
                f"--close {close} cannot be met: of {n_existing:,} existing site(s), {n_fixed:,} are fixed. At most "
                f"{n_existing - n_fixed:,} can close."
            )
        if close == n_existing > 0 and self.terms.p == 0:
            raise InfeasibleError(
                f"--close {close} would leave no site. At most {close - 1:,} can close, unless -p adds some."
            )

    @property
    def decay(self) -> Decay | None:
        return None if self.terms.decay is None else Decay.parse(self.terms.decay, self.terms.within)

    @property
    def sites_a_district(self) -> tuple[int, float]:
        """The least and the most."""
        return span_of("per_district", "0.." if self.terms.per_district is None else self.terms.per_district)

    @property
    def goes_to_nearest(self) -> bool:
        return not (self.is_assigned or self.terms.stay_in_district)

    @property
    def per_site(self) -> list[str]:
        return [name for name in PER_SITE if getattr(self.terms, name) is not None]

    @property
    def must_cover_all(self) -> bool:
        """Whether everyone who can be covered must be. Whoever cannot is then listed."""
        return self.lists_uncoverable and self.terms.share is None

    @property
    def may_give_up_pockets(self) -> bool:
        """Whether reaching everyone comes first, though the user has asked for no such rule."""
        return self.must_serve_all and not self.maximises and not self.terms.stay_in_district

    @property
    def is_about_cover(self) -> bool:
        return self.aim is not None and self.aim.field == COVER.field

    @property
    def heeds_only_nearest(self) -> bool:
        """Whether an existing site that is nobody's nearest has no part in the answer."""
        terms = self.terms
        counts_all = terms.close is not None or terms.per_district is not None or terms.stay_in_district
        return not (self.uses_farther_sites or self.needs_costs_between or counts_all)

    @property
    def is_linear(self) -> bool:
        """Whether a cost added to all trips of a row changes no choice, so that the solver need not see it."""
        return False

    @property
    def changes_nothing(self) -> bool:
        return self.terms.p == 0 and not self.terms.close

    @property
    def needs_costs_between(self) -> bool:
        return self.terms.spacing is not None

    @property
    def baseline(self) -> Question | None:
        """A question that is answered first, since this one is measured against its plan."""
        return None

    def beside(self, baseline: Outcome) -> Question:
        """The question, once that plan is known."""
        return self

    def against(self, baseline: Outcome, outcome: Outcome) -> dict[str, Any]:
        """Its fields of the summary that set its plan against that one."""
        return {}

    def rules(self, rounding: float) -> dict[str, Any]:
        """Its fields of a `Problem`. A cost that equals a limit keeps it, whatever rounding has done to either."""
        terms, slack = self.terms, {"within": 2 * rounding, "max_cost": 2 * rounding, "spacing": -2 * rounding}
        limits = {name: value * (1 + by) for name, by in slack.items() if (value := getattr(terms, name)) is not None}
        counts = {"close": int(terms.close or 0), "backup": int(terms.backup or 1)}
        loads = {"min_load": terms.min_load, "is_split": terms.split}
        return limits | counts | loads | {"budget": terms.budget, "share": terms.share, "decay": self.decay}

    def site_amounts(self) -> dict[str, Any]:
        """For each of `per_site`, its number or the name of its column."""
        amounts = {name: number_or_column(name, getattr(self.terms, name)) for name in self.per_site}
        for name, amount in amounts.items():
            if not isinstance(amount, str):
                check_number(name, amount, zero=name == "site_cost", infinite=name == "capacity")
        return amounts

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        # Imported on demand: the median needs neither HiGHS nor the others' kernels.
        with clock.stopped_by_ctrl_c():
            module, _, function = self.solver.partition(":")
            return getattr(importlib.import_module(f"geopmed.solver.{module}"), function or "answer")(problem, clock)

    def today(self, problem: Problem, clock: Clock) -> Answer | None:
        """Who goes where among the existing sites alone, under this question's rule. None is to the nearest."""
        return None

    def covered(self, outcome: Outcome) -> Mask:
        return outcome.sites.is_within(outcome.cost)

    def counted(self, outcome: Outcome) -> Floats:
        """The share of each point's weight that is won, where that is the objective."""
        return self.covered(outcome) * 1.0

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        """Its own fields of the summary."""
        if self.terms.site_cost is None:
            return {}
        sites = outcome.sites
        return {
            "budget": self.terms.budget,
            "site_cost": float(sites.amounts["site_cost"][sites.columns[sites.is_new]].sum()),
        }

    def site_columns(self, outcome: Outcome) -> dict[str, Floats]:
        """Its own columns of the sites layer."""
        return {}

    @abstractmethod
    def value(self, outcome: Outcome) -> float:
        """The objective of a plan."""

    def loss(self, outcome: Outcome) -> float:
        """What an order of opening keeps low, summed over its steps."""
        return -self.value(outcome) if self.maximises else self.value(outcome)

    def kept_with(self, outcome: Outcome, column: int, cost: Floats) -> dict[Any, Any]:
        """`OpenSites.kept` with one more site, which has these costs."""
        return {}

    def value_before(self, before: Outcome) -> float | None:
        """The objective with the existing sites alone, if they have one."""
        return self.value(before)

    def today_to_beat(self, before: Outcome) -> float | None:
        """The objective with the existing sites alone, where a gain over that is what is sought."""
        return None if self.gain(before, before) is None else self.value(before)

    def gain(self, before: Outcome, after: Outcome) -> float | None:
        """What the plan gains on today in its objective, if that means anything. Trips are those of the same people."""
        if "p" not in self.needs or self.terms.close:
            return None
        if self.maximises:
            return self.value(after) - self.value(before)
        both = before.served & after.served
        today, then = (self.value(each._replace(weight=each.weight * both)) for each in (before, after))
        return today - then if both.any() else None

    def true_bound(self, answer: Answer, value: float, rounding: float) -> float:
        """The solver's bound, for a plan whose exact objective is `value`, if its costs were off by this share."""
        return (
            max(answer.bound * (1 + rounding), value) if self.maximises else min(answer.bound * (1 - rounding), value)
        )

    @property
    def finds_p(self) -> bool:
        return "p" not in self.needs or self.terms.budget is not None

    @property
    def bound_field(self) -> str:
        return "upper_bound" if self.maximises else "lower_bound"

    def sweep_columns(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Columns of its own for a sweep's table."""
        return {}

    def findings(self, summary: dict[str, Any], words: Wording) -> list[str]:
        """Sentences on what it found, beside its aim."""
        if summary.get("site_cost") is None:
            return []
        amounts = {name: words.number(summary[name]) for name in ("site_cost", "budget")}
        if summary["budget"] is None:
            return [words("The new sites cost {site_cost}.", **amounts)]
        return [words("The new sites cost {site_cost}, of a budget of {budget}.", **amounts)]

    def proof(self, summary: dict[str, Any], words: Wording) -> str:
        """A sentence on how far from the best a plan may be."""
        if self.maximises:
            return words(self.gap_phrase, gap=words.at_most(summary["gap"]))
        if not summary["lower_bound"]:
            return words("No bound was proven on how good this plan is.")
        # The gap is a share of the plan; "above the best" is a share of the bound, which is a little more.
        return words(self.gap_phrase, gap=words.at_most(summary["objective"] / summary["lower_bound"] - 1))
