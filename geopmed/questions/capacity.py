"""The shortest mean trip when each site can take only so much."""

from __future__ import annotations

from typing import TYPE_CHECKING

from geopmed.questions.median import ConstrainedMedian

if TYPE_CHECKING:
    from geopmed.base.arrays import Indices
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem


class CapacitatedMedian(ConstrainedMedian):
    needs = ("p", "capacity")
    is_assigned = True

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        if not (self.changes_nothing and problem.lists_unserved) or self.terms.max_cost is not None:
            return super().answer(problem, clock)
        from geopmed.solver.constrained.model import evaluate_within_capacity

        with clock.stopped_by_ctrl_c():
            return evaluate_within_capacity(problem, clock)

    def today(self, problem: Problem, clock: Clock) -> Indices | None:
        from geopmed.solver.constrained.model import today_within_capacity

        return today_within_capacity(problem, clock, covers=False)
