"""The shortest mean trip when each site can take only so much, or a new one must have so much."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from geopmed.questions.median import ConstrainedMedian
from geopmed.questions.question import ROOM, RULES

if TYPE_CHECKING:
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem


class CapacitatedMedian(ConstrainedMedian):
    needs: ClassVar[tuple[str, ...]] = ("p", "capacity")
    takes: ClassVar[tuple[str, ...]] = ("within", "max_cost", *RULES, *ROOM, "min_load")
    is_assigned = True

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        if not (self.changes_nothing and problem.lists_unserved) or self.terms.max_cost is not None:
            return super().answer(problem, clock)
        from geopmed.solver.constrained.model import evaluate_within_capacity

        with clock.stopped_by_ctrl_c():
            return evaluate_within_capacity(problem, clock)

    def today(self, problem: Problem, clock: Clock) -> Answer | None:
        from geopmed.solver.constrained.model import today_within_capacity

        return None if self.terms.capacity is None else today_within_capacity(problem, clock, covers=False)


class LeastLoadMedian(CapacitatedMedian):
    needs, takes = ("p", "min_load"), ("within", "max_cost", *RULES, "split")
