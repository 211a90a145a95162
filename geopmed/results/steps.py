"""The trips after each step of a plan, from its demand and from its streets or cells."""

from collections.abc import Iterator

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import checkpoint
from geopmed.geo.steps import StepTrips
from geopmed.model.assignment import nearest_usable
from geopmed.model.choice import Choice
from geopmed.model.rules.districts import StayInDistrict
from geopmed.travel.interface.study import PlanTrips
from geopmed.travel.layers import SourceLayers
from geopmed.travel.study import PlacedStudy

MOST_STEPS, MOST_PLACES = 100, 30_000_000  # of all steps together. Each takes a search, and room in the page


def step_trips(choice: Choice[PlacedStudy], source: SourceLayers) -> StepTrips:
    return StepTrips.of(_each_step(choice, source))


def _each_step(choice: Choice[PlacedStudy], source: SourceLayers) -> Iterator[tuple[Floats, Indices]]:
    study, question, n_new, count = choice.trips.study, choice.question, choice.n_new, len(choice.trips.columns)
    for step in range(min(n_new, MOST_STEPS) + 1):
        checkpoint()
        is_open = np.append(np.arange(step), np.arange(n_new, count))
        columns = choice.trips.columns[is_open]
        assigned = nearest_usable(study, question, columns) if question.rule(StayInDistrict) else None
        trips = study.trips(columns, assigned)
        plan = PlanTrips(trips, None, step, choice.goes_to_nearest)
        if (surface := source.surface(plan)) is not None:
            cost, site = surface.cost.ravel(), np.full(surface.cost.size, -1)
        else:
            streets = source.streets(plan)
            cost, site = streets["cost"].to_numpy(float), streets["site_id"].to_numpy(np.int64, na_value=0) - 1
        yield np.append(trips.cost, cost), np.append(is_open, -1)[np.append(trips.site, site)]
        if step * (len(trips.cost) + len(cost)) > MOST_PLACES:
            return
