"""The shortest mean trip when each site can take only so much."""

from __future__ import annotations

from typing import TYPE_CHECKING

from geopmed.questions.median import RuledMedian

if TYPE_CHECKING:
    from geopmed.base.arrays import Indices
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Problem


class CapacitatedMedian(RuledMedian):
    needs = ("p", "capacity")
    goes_to_nearest = False

    def today(self, problem: Problem, clock: Clock) -> Indices | None:
        from geopmed.solver.ruled.model import today_within_capacity

        return today_within_capacity(problem, clock, covers=False)
