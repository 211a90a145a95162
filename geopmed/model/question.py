"""A question is one objective and a tuple of rules."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from geopmed.base.declarations import declared
from geopmed.base.values import check_enough_candidates
from geopmed.errors import InputError
from geopmed.model.parts import Investing, LeadFigure, Objective, Outcome, Part, Rule, SiteAmounts, Wording
from geopmed.model.rules.closures import Closing
from geopmed.model.rules.cover import Share
from geopmed.model.rules.districts import StayInDistrict
from geopmed.model.rules.order import InOrder
from geopmed.model.summary import ACCESS, Summary
from geopmed.travel.interface.needs import Needs

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Mask
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem

SWEPT_TERMS = ("budget", "close", "p", "aversion")  # a sweep tries several values of one of these
AnyRule = TypeVar("AnyRule", bound=Rule)


@dataclass(frozen=True, eq=False)
class Question:
    objective: Objective
    rules: tuple[Rule, ...] = ()
    amounts: dict[str, Floats] = field(default_factory=dict)  # of the `per_site` options, for each column of a study
    further_limits: tuple[float, ...] = ()  # of --within, after the objective's

    @property
    def _parts(self) -> tuple[Part, ...]:
        return self.objective, *self.rules

    def rule(self, kind: type[AnyRule]) -> AnyRule | None:
        return next((rule for rule in self.rules if isinstance(rule, kind)), None)

    def without(self, kind: type[Rule]) -> Question:
        return replace(self, rules=tuple(rule for rule in self.rules if not isinstance(rule, kind)))

    def with_rule(self, rule: Rule) -> Question:
        """In place of its own of that kind."""
        return replace(self, rules=tuple(rule if type(own) is type(rule) else own for own in self.rules))

    def option(self, name: str) -> Any:
        """The value of an option of its objective or its rules, or None."""
        return next((getattr(part, name) for part in self._parts if name in declared(part)), None)

    @property
    def p(self) -> int | None:
        return self.objective.p

    @property
    def within(self) -> float | None:
        return self.objective.within

    @property
    def limits(self) -> list[float]:
        """All of --within, the smallest first."""
        return [] if self.within is None else sorted(map(float, [self.within, *self.further_limits]))

    @property
    def decay(self) -> str | None:
        return getattr(self.objective, "decay", None)

    @property
    def is_access(self) -> bool:
        return self.objective.name == ACCESS

    @property
    def measures_access(self) -> bool:
        return self.is_access or self.within is not None

    @property
    def n_closing(self) -> int:
        return self.option("close") or 0

    def check(self, *, has_existing: bool) -> None:
        """Refuse values that make no sense."""
        if self.p == 0 and not has_existing and not self.rule(Closing):
            raise InputError("p = 0 evaluates existing sites, but none were given. Add --existing or raise p.")
        for part in self._parts:
            part.check(has_existing=has_existing)

    def check_sites(self, n_candidates: int, n_existing: int) -> None:
        may_share = self.objective.counts_vehicles and n_candidates + n_existing > 0
        check_enough_candidates(None if may_share else self.p, n_candidates)
        for rule in self.rules:
            rule.check_sites(self.p, n_existing, self.amounts)

    @cached_property
    def needs(self) -> Needs:
        needs = Needs(heeds_only_nearest=not self.uses_farther_sites, allows_aggregation=self.has_forest)
        for part in self._parts:
            needs = part.needing(needs)
        return needs

    @property
    def per_site(self) -> list[str]:
        """Its options that have a value for each site, in the order of the sites layer's columns."""
        return [name for part in reversed(self._parts) for name in part.per_site if getattr(part, name) is not None]

    def site_amounts(self) -> SiteAmounts:
        return {name: amounts for part in reversed(self._parts) for name, amounts in part.site_amounts().items()}

    def amount_columns(self, kind: str) -> list[str]:
        """The columns that it reads as numbers in the file of one kind of site."""
        given = (by_kind.get(kind) for name, by_kind in self.site_amounts().items() if name != "fixed")
        return [amount for amount in given if isinstance(amount, str)]

    @property
    def has_binding_rules(self) -> bool:
        return any(rule.binds for rule in self.rules)

    @property
    def has_forest(self) -> bool:
        return self.objective.has_forest and not self.has_binding_rules

    @property
    def invests(self) -> bool:
        return self.rule(Investing) is not None

    @property
    def currencies(self) -> list[str]:
        """Those that are written in its tables."""
        tables = (getattr(rule, "table", None) for rule in self.rules)
        return list(dict.fromkeys(table.currency for table in tables if table and table.currency))

    @property
    def is_assigned(self) -> bool:
        return any(rule.assigns for rule in self.rules)

    @property
    def uses_farther_sites(self) -> bool:
        return any(part.uses_farther_sites for part in self._parts)

    @property
    def finds_p(self) -> bool:
        return "p" not in self.objective.required or any(rule.finds_p for rule in self.rules)

    @property
    def changes_nothing(self) -> bool:
        return self.p == 0 and not self.n_closing and not self.redraws_today

    @property
    def redraws_today(self) -> bool:
        return any(rule.redraws_today for rule in self.rules)

    @property
    def can_be_stressed(self) -> bool:
        if self.p == 0 or (self.is_assigned and self.objective.baseline):
            return False
        return all(part.survives_disturbance for part in self._parts)

    @property
    def must_cover_all(self) -> bool:
        """Whether everyone who can be covered must be. Whoever cannot is then listed."""
        return self.objective.lists_uncoverable and not self.rule(Share)

    @property
    def may_give_up_pockets(self) -> bool:
        """Whether reaching everyone comes first, though the user has asked for no such rule."""
        return self.objective.must_serve_all and not self.rule(StayInDistrict)

    @property
    def baseline(self) -> Question | None:
        """A question that is answered first, since this one is measured against its plan."""
        objective = self.objective.baseline
        return None if objective is None else replace(self.without(InOrder), objective=objective)

    def problem_fields(self, rounding: float) -> dict[str, Any]:
        """Its fields of the solver's `Problem`, whose costs may be off by the share `rounding`."""
        advisers = tuple(rule.advice for rule in sorted(self.rules, key=lambda rule: rule.blame_order))
        return _merged(part.problem_fields(self.amounts, rounding) for part in self._parts) | {"advisers": advisers}

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        solve = self.objective.answer_under_rules if self.has_binding_rules else self.objective.answer
        with clock.stopped_by_ctrl_c():
            return solve(problem, clock)

    def today(self, problem: Problem, clock: Clock) -> Answer | None:
        """Who goes where among the existing sites alone. None if all go to the nearest."""
        answers = (rule.today(problem, clock, covers=self.objective.is_about_cover) for rule in self.rules)
        return next(filter(None, answers), None)

    def covered(self, outcome: Outcome) -> Mask:
        for rule in self.rules:
            if (covered := rule.covered(outcome)) is not None:
                return covered
        return outcome.sites.is_within(outcome.cost)

    @property
    def _only_redraws(self) -> bool:
        return self.p == 0 and self.redraws_today

    def gain(self, before: Outcome, after: Outcome) -> float | None:
        """What the plan gains on today in its objective, where it only adds sites and such a gain is sought."""
        if "p" not in self.objective.required or self.rule(Share) or self.n_closing or self._only_redraws:
            return None
        return self.objective.gain(before, after)

    def kept_with(self, outcome: Outcome, column: int, cost: Floats) -> dict[Any, Any]:
        return _merged(part.kept_with(outcome, column, cost) for part in self._parts)

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        return _merged(part.figures(outcome) for part in (*self.rules, self.objective))

    @property
    def asks(self) -> str:
        """The phrase that opens the question on the pages."""
        name = self.objective.name
        return next((rule.asks[name] for rule in reversed(self.rules) if name in rule.asks), self.objective.asks)

    @property
    def lead(self) -> LeadFigure | None:
        own = [rule.lead for rule in self.rules if rule.lead and self.objective.is_about_cover]
        return own[0] if own else self.objective.lead

    def sentences(self, words: Wording) -> list[str]:
        """Its rules, as the pages state them."""
        return [sentence for rule in self.rules if (sentence := rule.sentence(words))]

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        return [sentence for part in self._parts for sentence in part.findings(summary, words)]


def _merged(dicts: Iterable[dict[Any, Any]]) -> dict[Any, Any]:
    return {key: value for each in dicts for key, value in each.items()}
