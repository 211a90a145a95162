"""What every question says of itself. The stages ask here, and never go by a question's name."""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from geopmed.base.values import check_number, check_whole, number_or_column
from geopmed.errors import InputError
from geopmed.questions.options import Terms

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Indices, Mask
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem


class Outcome(NamedTuple):
    """What a plan does for the demand that has weight."""

    cost: Floats  # of each point's trip; NaN where it has none
    weight: Floats
    within: Mask  # whether the trip is within the limit; all false where none was given
    n_new: int

    @property
    def served(self) -> Mask:
        return self.cost >= 0


class Curve(NamedTuple):
    """What a sweep draws against p: a field of the summary and its label."""

    field: str
    label: str
    is_share: bool = False


class Wording(Protocol):
    def __call__(self, phrase: str, **values: Any) -> str: ...
    def number(self, value: float | None, digits: int | None = None) -> str: ...
    def at_most(self, fraction: float) -> str: ...


@dataclass(frozen=True)
class Question:
    terms: Terms

    objective: ClassVar[str]  # the value of --objective that asks it
    label: ClassVar[str]  # in the plugin's menu
    solver: ClassVar[str]  # the module of `geopmed.solver` that has its `answer(problem, clock)`
    needs: ClassVar[tuple[str, ...]] = ("p",)  # terms that must be given
    takes: ClassVar[tuple[str, ...]] = ("within",)  # terms that may be
    per_site: ClassVar[tuple[str, ...]] = ()  # terms that are one number, or a column of the sites

    maximises: ClassVar[bool] = False
    must_serve_all: ClassVar[bool] = True  # a plan that strands demand is no plan
    goes_to_nearest: ClassVar[bool] = True  # otherwise the solver assigns each point
    has_forest: ClassVar[bool] = False  # the reciprocal forest is a plan for it
    is_linear: ClassVar[bool] = False  # a cost added to all trips of a row changes no choice
    allows_knots: ClassVar[bool] = False  # see problem/on_streets/knots.py
    can_be_stressed: ClassVar[bool] = True  # its plan stays a plan when weights and costs change
    lists_uncoverable: ClassVar[bool] = False
    curve: ClassVar[Curve] = Curve("mean_cost", "Mean trip")
    gap_phrase: ClassVar[str] = "The mean trip is at most {gap} above the best possible."

    def check(self, *, has_existing: bool) -> None:
        """Refuse values that make no sense. The registry has seen to which terms are given."""
        terms = self.terms
        if terms.within is not None:
            check_number("within", terms.within)
        if terms.p is not None:
            check_whole("p", terms.p, 0)
            if terms.p == 0 and not has_existing:
                raise InputError("p = 0 evaluates existing sites, but none were given. Add --existing or raise p.")

    def site_amounts(self) -> dict[str, Any]:
        """For each of `per_site`, its number or the name of its column."""
        amounts = {name: number_or_column(name, getattr(self.terms, name)) for name in self.per_site}
        for name, amount in amounts.items():
            if not isinstance(amount, str):
                check_number(name, amount, zero=False, infinite=True)
        return amounts

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        # Imported on demand: the median needs neither HiGHS nor the others' kernels.
        with clock.stopped_by_ctrl_c():
            return importlib.import_module(f"geopmed.solver.{self.solver}").answer(problem, clock)

    def today(self, problem: Problem, clock: Clock) -> Indices | None:
        """Each row's place among the existing sites alone, or -1, under this question's rule. None is the nearest."""
        return None

    def value(self, outcome: Outcome) -> float:
        """The objective of a plan."""
        raise NotImplementedError

    def gain(self, before: Outcome, after: Outcome) -> float | None:
        """What the plan gains on today in its objective, if that means anything. Trips are those of the same people."""
        if self.finds_p:
            return None
        if self.maximises:
            return self.value(after) - self.value(before)
        both = before.served & after.served
        today, then = (
            self.value(each._replace(cost=each.cost[both], weight=each.weight[both])) for each in (before, after)
        )
        return today - then if both.any() else None

    def true_bound(self, answer: Answer, value: float, rounding: float) -> float:
        """The solver's bound, for a plan whose exact objective is `value`, if its costs were off by this share."""
        return min(answer.bound * (1 - rounding), value)

    @property
    def finds_p(self) -> bool:
        return "p" not in self.needs

    @property
    def bound_field(self) -> str:
        return "upper_bound" if self.maximises else "lower_bound"

    def sweep_columns(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Columns of its own for a sweep's table."""
        return {}

    def proof(self, summary: dict[str, Any], words: Wording) -> str:
        """A sentence on how far from the best a plan may be."""
        if self.maximises:
            return words(self.gap_phrase, gap=words.at_most(summary["gap"]))
        if not summary["lower_bound"]:
            return words("No bound was proven on how good this plan is.")
        # The gap is a share of the plan; "above the best" is a share of the bound, which is a little more.
        return words(self.gap_phrase, gap=words.at_most(summary["objective"] / summary["lower_bound"] - 1))
