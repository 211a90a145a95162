"""The most visits, when fewer people come from farther away."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from geopmed.questions.question import RULES, Curve, LeadFigure, Outcome, Question

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats


class Attendance(Question):
    objective, label, solver = "attendance", "Most visits, which fall with the cost", "cover.coverage"
    needs = ("p", "within", "decay")
    maximises, must_serve_all, counted_column = True, False, "visit_share"
    asks = "Where should {sites} go, so that the most people come?"
    aim = LeadFigure("objective", "The number of {people} likely to come")
    curve = Curve("visit_share", "Expected to come", is_share=True)
    gap_phrase = "No plan can draw more than {gap} above this one."

    def counted(self, outcome: Outcome) -> Floats:
        assert self.decay is not None
        shares = self.covered(outcome) * 1.0
        shares[shares > 0] = self.decay(outcome.cost[shares > 0])
        return shares

    def value(self, outcome: Outcome) -> float:
        return float(outcome.weight @ self.counted(outcome))

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        return super().figures(outcome) | {"visit_share": self.value(outcome) / float(outcome.weight.sum())}

    def sweep_columns(self, summary: dict[str, Any]) -> dict[str, Any]:
        return {"visit_share": summary["visit_share"]}


class ConstrainedAttendance(Attendance):
    solver, takes = "constrained.model:coverage", (*RULES, "in_order")
