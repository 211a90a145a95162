"""The shortest mean trip when each site can take only so much."""

from __future__ import annotations

from typing import TYPE_CHECKING

from geopmed.questions.median import MeanTrip

if TYPE_CHECKING:
    from geopmed.base.arrays import Indices
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Problem


class CapacitatedMedian(MeanTrip):
    solver = "capacity.model"
    needs, per_site = ("p", "capacity"), ("capacity",)
    goes_to_nearest = False

    def today(self, problem: Problem, clock: Clock) -> Indices | None:
        from geopmed.solver.capacity import today

        return today.assignment(problem, clock)
