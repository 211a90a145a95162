"""The most demand within a limit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from geopmed.questions.question import Curve, Outcome, Question

if TYPE_CHECKING:
    from geopmed.solver.problem import Answer


class Coverage(Question):
    objective, label, solver = "coverage", "Most demand within the limit", "cover.coverage"
    needs = ("p", "within")
    maximises, must_serve_all = True, False
    curve = Curve("within_share", "Covered", is_share=True)
    gap_phrase = "No plan can cover more than {gap} above this one."

    def value(self, outcome: Outcome) -> float:
        return float(outcome.weight[outcome.within].sum())

    def true_bound(self, answer: Answer, value: float, rounding: float) -> float:
        # The solver was given a limit that allows for rounding, so its bound needs no more.
        return value if answer.bound <= answer.objective else max(answer.bound, value)
