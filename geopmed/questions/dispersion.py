"""The sites as far apart as can be. The demand has no say."""

from typing import Any

from geopmed.errors import InputError
from geopmed.questions.question import Curve, Outcome, Question, Wording


class Dispersion(Question):
    objective, label, solver = "dispersion", "Sites as far apart as can be", "dispersion.model"
    takes = ("within",)
    maximises, must_serve_all, can_be_stressed, uses_farther_sites = True, False, False, True
    asks = "Where should {sites} go, to be as far apart as can be?"
    aim = None  # its findings say it
    curve = Curve("objective", "Least cost between two sites")
    gap_phrase = "No plan can keep its sites more than {gap} farther apart."

    def check(self, *, has_existing: bool) -> None:
        super().check(has_existing=has_existing)
        if self.terms.p + has_existing < 2:
            raise InputError("Dispersion needs two new sites, or one beside --existing.")

    @property
    def needs_costs_between(self) -> bool:
        return True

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

    def findings(self, summary: dict[str, Any], words: Wording) -> list[str]:
        return [words("No new site is nearer than {cost} to another.", cost=words.cost(summary["objective"]))]
