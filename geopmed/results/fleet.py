"""The summary's figures on a fleet, and on today's."""

from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.analysis.calls import played
from geopmed.base.progress import step
from geopmed.model.choice import outcome_of
from geopmed.model.chooser import Solved
from geopmed.model.expected_cover import OfVehicles
from geopmed.travel.interface.study import Trips
from geopmed.travel.study import PlacedStudy


def fleet_figures(solved: Solved[PlacedStudy]) -> dict[str, Any]:
    choice, study = solved.choice, solved.study
    if not isinstance(objective := choice.question.objective, OfVehicles):
        return {}

    problem = replace(solved.problem, scenarios=solved.formulation.scenarios_of(solved.rows))  # each has its own calls

    def figures(trips: Trips[PlacedStudy]) -> dict[str, Any]:
        outcome, columns = outcome_of(trips, choice.question), trips.columns
        # A post beyond the border that reaches nobody here in time has calls of its own, and none of these.
        is_ours = np.array([len(points) > 0 for points in objective.in_reach(outcome)], bool)
        is_ours |= study.area is None or study.area.holds(study.column_lonlat[columns])
        vehicles = objective.vehicles(outcome) * is_ours * bool(len(solved.rows.places))
        runs = [played(own, columns, vehicles) for _, own in problem.by_scenario()]
        busy = np.average([run.busy for run in runs], weights=problem.scenarios and problem.scenarios.chance)
        return objective.fleet_figures(outcome) | {
            "simulated_share": sum(run.in_time for run in runs),
            "simulated_busy": float(busy),
        }

    with step("calls", "Playing calls"):
        own, before = figures(choice.trips), choice.before
        return own | {"fleet_before": before and (own if choice.question.changes_nothing else figures(before))}
