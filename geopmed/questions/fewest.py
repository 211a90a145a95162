"""The fewest new sites that put everyone within a limit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from geopmed.questions.coverage import WithBackup, WithCapacity
from geopmed.questions.question import COVER, ROOM, LeadFigure, Outcome, Question, Wording

if TYPE_CHECKING:
    from geopmed.solver.problem import Answer

FEWEST_RULES = ("close", "fixed", "spacing", "per_district", "stay_in_district")


class Fewest(Question):
    objective, label, solver = "fewest", "Fewest sites that put everyone within the limit", "cover.fewest"
    needs: ClassVar[tuple[str, ...]] = ("within",)
    asks = "How few sites put everyone within {within}, and where?"
    aim: ClassVar[LeadFigure | None] = COVER
    must_serve_all, lists_uncoverable, can_be_stressed = False, True, False

    def value(self, outcome: Outcome) -> float:
        return outcome.n_new

    def loss(self, outcome: Outcome) -> float:
        """The number of sites is the same in any order, so the cover decides."""
        return -float(outcome.weight @ self.covered(outcome))

    def true_bound(self, answer: Answer, value: float, rounding: float) -> float:
        return min(answer.bound, value)

    def proof(self, summary: dict[str, Any], words: Wording) -> str:
        if not summary["lower_bound"]:
            return super().proof(summary, words)
        return words("No plan can do it with fewer than {n} new sites.", n=words.number(summary["lower_bound"]))


class ConstrainedFewest(Fewest):
    solver = "constrained.fewest:covering"
    takes: ClassVar[tuple[str, ...]] = (*FEWEST_RULES, "in_order")


class FewestForShare(ConstrainedFewest):
    needs = ("within", "share")
    asks = "How few sites put {share} of the people within {within}, and where?"


class BackupFewest(WithBackup, ConstrainedFewest):
    needs, takes = ("within", "backup"), ("share", *ConstrainedFewest.takes)
    asks = "How few sites give {share} of the people {backup} sites within {within}, and where?"


class CapacitatedFewest(WithCapacity, ConstrainedFewest):
    needs, takes = ("within", "capacity"), ("share", *FEWEST_RULES, *ROOM)
    asks = "How few sites give {share} of the people a place within {within}, and where?"
