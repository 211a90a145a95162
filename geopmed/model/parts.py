"""The parts of a question, `Objective` and `Rule`, and the `Outcome` of a plan that they measure.

Their modules are loaded to show `--help`, so they import NumPy and the solver inside their methods.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, Self

from geopmed.base.declarations import QUESTION, option
from geopmed.base.values import check_number, check_whole, number_or_column
from geopmed.errors import InputError
from geopmed.model.summary import Summary

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Indices, Mask
    from geopmed.solver.clock import Clock
    from geopmed.solver.constrained.advice import Trials
    from geopmed.solver.problem import Advice, Answer, Problem
    from geopmed.travel.interface.needs import Needs

SiteAmounts = dict[str, dict[str, Any]]  # by option, and then by the kind of site: one number, or a column's name
OF_MEAN_TRIPS = ("median", "total", "fair")
OF_NEAREST_SITES = (*OF_MEAN_TRIPS, "center", "coverage", "fewest", "attendance")


class OpenSites(Protocol):
    """The sites of a plan. Costs are exact, and `inf` where there is no route."""

    columns: Indices
    is_new: Mask
    added: Indices  # new vehicles, in a fleet
    competitors: Indices
    amounts: dict[str, Any]  # as `Question.amounts`
    kept: dict[Any, Any]  # a cache for figures that take a search from each site

    def costs(self, columns: Indices) -> Iterator[Floats]:
        """For each of these columns, every point's cost. Those that are not within the limit may be `inf`."""

    def between(self) -> Floats:
        """A row and a column for each open site."""

    def is_within(self, cost: Floats) -> Mask:
        """All false where no limit was given."""

    def covered(self, outcome: Outcome) -> Mask:
        """The points that count as covered under the question's rules."""


class Outcome(NamedTuple):
    cost: Floats  # of each point's trip; NaN where it has none
    weight: Floats
    sites: OpenSites

    @property
    def served(self) -> Mask:
        return (self.cost >= 0) & (self.weight > 0)

    @property
    def covered(self) -> Mask:
        return self.sites.covered(self)

    @property
    def mean_cost(self) -> float:
        """Of those who are served; 0 if nobody is."""
        weight = self.weight[self.served]
        return float(self.cost[self.served] @ weight / (weight.sum() or 1))

    @property
    def n_new(self) -> int:
        return int(self.sites.is_new.sum())

    @property
    def site_cost(self) -> float:
        """The sum over the new sites."""
        sites = self.sites
        return float(sites.amounts["site_cost"][sites.columns[sites.is_new]].sum())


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
    """Phrases and numbers in the reader's language."""

    def __call__(self, phrase: str, **values: Any) -> str: ...
    def number(self, value: float | None, digits: int | None = None) -> str: ...
    def money(self, value: float | None) -> str: ...
    def cost(self, value: float | None) -> str: ...
    def limit(self, value: float | None) -> str: ...
    def count(self, weight: float, share: float | None = None) -> str: ...
    def at_most(self, fraction: float) -> str: ...


@dataclass(frozen=True, eq=False)
class Part:
    """Each field that is made by `option` becomes a keyword, a flag, a key of job files and a field of the plugin."""

    per_site: ClassVar[dict[str, tuple[str, ...]]] = {}  # options with a value for each site of these kinds
    uses_farther_sites: ClassVar[bool] = False  # a site counts though nobody goes to it first

    def check(self, *, has_existing: bool) -> None:
        """Refuse values that make no sense. Which options go together has been checked."""

    @property
    def survives_disturbance(self) -> bool:
        """Whether a plan stays a plan when a stress test changes the weights and the costs."""
        return True

    def needing(self, needs: Needs) -> Needs:
        """The question's needs of travel, with its own added."""
        return needs

    def site_amounts(self) -> SiteAmounts:
        amounts = {}
        for name, kinds in self.per_site.items():
            if getattr(self, name) is None:
                continue
            amount = number_or_column(name, getattr(self, name))
            if not isinstance(amount, str):
                check_number(name, amount, zero=name == "site_cost", infinite=name == "capacity")
            amounts[name] = dict.fromkeys(kinds, amount)
        return amounts

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        """Its fields of the solver's `Problem`, whose costs may be off by the share `rounding`."""
        return {name: amounts[name] for name in self.per_site if name in amounts}

    def kept_with(self, outcome: Outcome, column: int, cost: Floats) -> dict[Any, Any]:
        """Its entries of `OpenSites.kept` once this column, which has these costs, is open too."""
        return {}

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        """Its fields of the summary."""
        return {}

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        """Sentences on what the plan achieves, beside the lead figure."""
        return []


@dataclass(frozen=True, eq=False)
class Objective(Part, ABC):
    """The stages ask an objective what it needs, and never go by its name."""

    p: Any = option("N", QUESTION, "How many NEW sites, beside existing ones. 0 evaluates today's.", positional=True)
    within: Any = option(
        "COST",
        QUESTION,
        "The longest trip that counts as covered, such as 15min or 2km. Of several, as in 15min,30min, an objective "
        "uses the first.",
        "Limits that count as covered, such as 2km or 15min,30min",
        common=True,
    )

    name: ClassVar[str]  # the value of --objective
    label: ClassVar[str]  # in the plugin's menu
    required: ClassVar[tuple[str, ...]] = ("p",)  # options that must be given

    maximises: ClassVar[bool] = False
    must_serve_all: ClassVar[bool] = True
    is_linear: ClassVar[bool] = False  # as in `Needs`
    has_forest: ClassVar[bool] = False  # with no rules, the reciprocal forest is a plan for it
    counts_vehicles: ClassVar[bool] = False  # p does, and several may share a site
    lists_uncoverable: ClassVar[bool] = False
    may_pass_over_worst_off: ClassVar[bool] = False  # then the fair objective is the remedy
    counted_column: ClassVar[str | None] = None  # of the demand layer, for what `counted` gives

    asks: ClassVar[str] = "Where should {sites} go, so that the mean trip is shortest?"
    lead: ClassVar[LeadFigure | None] = LeadFigure("mean_cost", "For {count}, the mean trip")
    curve: ClassVar[Curve] = Curve("mean_cost", "Mean trip")
    gap_phrase: ClassVar[str] = "The mean trip is at most {gap} above the best possible."

    def check(self, *, has_existing: bool) -> None:
        if self.within is not None:
            check_number("within", self.within)
        if self.p is not None:
            check_whole("p", self.p, 0)

    @property
    def is_about_cover(self) -> bool:
        return self.lead == COVER

    @property
    def bound_field(self) -> str:
        return "upper_bound" if self.maximises else "lower_bound"

    def needing(self, needs: Needs) -> Needs:
        needs = needs._replace(n_new=self.p, within=self.within)
        needs = needs._replace(must_serve_all=self.must_serve_all, is_linear=self.is_linear)
        return needs._replace(cover_limit=self.within) if self.is_about_cover and self.within else needs

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        # A cost that equals the limit is within it, whatever rounding has done to either.
        within = None if self.within is None else self.within * (1 + 2 * rounding)
        return super().problem_fields(amounts, rounding) | {"within": within}

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        """With no rule, where a quicker solver may serve."""
        return self.answer_under_rules(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        raise NotImplementedError

    @abstractmethod
    def value(self, outcome: Outcome) -> float:
        """The objective of a plan."""

    def value_before(self, before: Outcome) -> float | None:
        """The objective with the existing sites alone, if they have one."""
        return self.value(before)

    def loss(self, outcome: Outcome) -> float:
        """What an order of opening keeps low, summed over its steps."""
        return -self.value(outcome) if self.maximises else self.value(outcome)

    def counted(self, outcome: Outcome) -> Floats:
        """The share of each point's weight that is won, where that is the objective."""
        return outcome.covered.astype(float)

    def gain(self, before: Outcome, after: Outcome) -> float | None:
        """What a plan gains on today, over the same people. None where that means nothing."""
        if self.maximises:
            return self.value(after) - self.value(before)
        both = before.served & after.served
        today, then = (self.value(each._replace(weight=each.weight * both)) for each in (before, after))
        return today - then if both.any() else None

    def true_bound(self, answer: Answer, value: float, rounding: float) -> float:
        """The solver's bound, for a plan whose exact objective is `value`, if its costs were off by this share."""
        if self.maximises:
            return max(answer.bound * (1 + rounding), value)
        return min(answer.bound * (1 - rounding), value)

    @property
    def baseline(self) -> Objective | None:
        """An objective that is solved first, under the same rules, since this one is measured against its plan."""
        return None

    def beside(self, baseline: Outcome) -> Objective:
        """The objective, once the baseline's plan is known."""
        return self

    def against(self, baseline: Outcome, outcome: Outcome) -> dict[str, Any]:
        """The summary's fields that set its plan against the baseline's."""
        return {}

    def site_columns(self, outcome: Outcome) -> dict[str, Any]:
        """Its columns of the sites layer."""
        return {}

    def sweep_columns(self, summary: Summary) -> dict[str, Any]:
        """Its columns of a sweep's table."""
        return {}

    def proof(self, summary: Summary, words: Wording) -> str:
        """A sentence on how far from the best a plan may be."""
        if self.maximises:
            return words(self.gap_phrase, gap=words.at_most(summary["gap"]))
        if not summary["lower_bound"]:
            return words("No bound was proven on how good this plan is.")
        # The gap is a share of the plan; "above the best" is a share of the bound, which is a little more.
        return words(self.gap_phrase, gap=words.at_most(summary["objective"] / summary["lower_bound"] - 1))


class Rule(Part):
    """A frozen dataclass of options, in a module of `rules/`. It is in a question if any of them is given."""

    objectives: ClassVar[tuple[str, ...]]  # those that it goes with
    clashes: ClassVar[tuple[str, ...]] = ()  # options that it does not go with. One rule of a pair declares it
    instead: ClassVar[dict[str, str]] = {}  # for some of those, a sentence on what would do
    position: ClassVar[int] = 100  # among the rules, in the help and in the question's sentences
    blame_order: ClassVar[int] = 0  # where there is no plan, the rule with the lowest is lifted first

    binds: ClassVar[bool] = True  # it limits the plans, so the objective's plain solver does not serve
    assigns: ClassVar[bool] = False  # the solver says who goes where, since it may not be to the nearest
    finds_p: ClassVar[bool] = False  # it decides the number of sites, in place of -p
    needs_districts: ClassVar[bool] = False

    asks: ClassVar[dict[str, str]] = {}  # by objective: a sentence in place of `Objective.asks`
    lead: ClassVar[LeadFigure | None] = None  # in place of the lead figure of an objective about cover

    @property
    def redraws_today(self) -> bool:
        """Whether it changes who goes where, though no site opens or closes."""
        return False

    def among(self, options: Mapping[str, Any]) -> Self:
        """The rule as it holds beside the other options of its question."""
        return self

    def adapted(self, objective: Objective) -> Objective:
        """The objective as it holds under this rule."""
        return objective

    def check_company(self, given: Collection[str], required: Collection[str]) -> None:
        """Refuse to stand alone, if it only qualifies another option. `required` are the objective's options."""

    def check_sites(self, p: int | None, n_existing: int, amounts: dict[str, Floats]) -> None:
        """Refuse what the study's sites cannot meet."""

    def covered(self, outcome: Outcome) -> Mask | None:
        """The points that are covered, if the rule changes what that means."""
        return None

    def today(self, problem: Problem, clock: Clock, *, covers: bool) -> Answer | None:
        """Who goes where among the existing sites alone, if not to the nearest. `covers` is `is_about_cover`."""
        return None

    def sentence(self, words: Wording) -> str | None:
        """The rule, as the pages state it."""
        return None

    def advice(self, trials: Trials) -> Advice | None:
        """Where there is no plan: the nearest value of this rule that has one. None if lifting it does not help."""
        return None


class Investing(Rule):
    """Under it a plan is a list of purchases, and may leave people without a place."""

    objectives, assigns, finds_p = ("median",), True, True
    clashes: ClassVar[tuple[str, ...]] = (
        "close",
        "spacing",
        "min_load",
        "per_district",
        "stay_in_district",
        "in_order",
    )

    def check_company(self, given: Collection[str], required: Collection[str]) -> None:
        if "p" in given:
            raise InputError("With --sizes or --years, the money decides how many sites there are. Leave out -p.")

    @property
    def survives_disturbance(self) -> bool:
        return False

    def needing(self, needs: Needs) -> Needs:
        return needs._replace(must_serve_all=False, goes_to_nearest=False, heeds_only_nearest=False, is_linear=False)
