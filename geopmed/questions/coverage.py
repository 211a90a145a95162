"""The most demand within a limit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from geopmed.questions.question import COVER, ROOM, RULES, Curve, LeadFigure, Outcome, Question

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Indices, Mask
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem


class Coverage(Question):
    objective, label, solver = "coverage", "Most demand within the limit", "cover.coverage"
    needs: ClassVar[tuple[str, ...]] = ("p", "within")
    maximises, must_serve_all = True, False
    asks = "Where should {sites} go, so that the most people are within {within}?"
    aim: ClassVar[LeadFigure | None] = COVER
    curve = Curve("within_share", "Covered", is_share=True)
    gap_phrase = "No plan can cover more than {gap} above this one."

    def value(self, outcome: Outcome) -> float:
        return float(outcome.weight @ self.counted(outcome))

    def true_bound(self, answer: Answer, value: float, rounding: float) -> float:
        # The solver was given a limit that allows for rounding, so its bound needs no more.
        return value if answer.bound <= answer.objective else max(answer.bound, value)


class ConstrainedCoverage(Coverage):
    solver = "constrained.model:coverage"
    takes: ClassVar[tuple[str, ...]] = (*RULES, "in_order")


class WithBackup(Question):
    uses_farther_sites = True
    aim: ClassVar[LeadFigure | None] = LeadFigure(
        COVER.field, "The number of {people} with {backup} sites within {within}"
    )

    def covered(self, outcome: Outcome) -> Mask:
        return self._in_reach(outcome) >= (self.terms.backup or 1)

    def kept_with(self, outcome: Outcome, column: int, cost: Floats) -> dict[Any, Any]:
        return {("in reach", self.terms.within): self._in_reach(outcome) + outcome.sites.is_within(cost)}

    def _in_reach(self, outcome: Outcome) -> Indices:
        sites, key = outcome.sites, ("in reach", self.terms.within)
        if key not in sites.kept:
            sites.kept[key] = sum(map(sites.is_within, sites.costs(sites.columns)), (outcome.cost < 0) * 0)
        return sites.kept[key]


class WithCapacity(Question):
    """Those whom no site within the limit has room for get no site."""

    is_assigned = True
    aim: ClassVar[LeadFigure | None] = LeadFigure(COVER.field, "The number of {people} with a place within {within}")

    def today(self, problem: Problem, clock: Clock) -> Answer | None:
        from geopmed.solver.constrained.model import today_within_capacity

        return None if self.terms.capacity is None else today_within_capacity(problem, clock, covers=True)


class BackupCoverage(WithBackup, ConstrainedCoverage):
    needs = ("p", "within", "backup")
    asks = "Where should {sites} go, so that the most people have {backup} sites within {within}?"


class CapacitatedCoverage(WithCapacity, ConstrainedCoverage):
    needs = ("p", "within", "capacity")
    takes: ClassVar[tuple[str, ...]] = (*RULES, *ROOM, "min_load")
    asks = "Where should {sites} go, so that the most people have a place within {within}?"


class LeastLoadCoverage(CapacitatedCoverage):
    needs, takes = ("p", "within", "min_load"), (*RULES, "split")
    asks, aim = Coverage.asks, COVER
