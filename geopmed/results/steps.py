"""The trips after each step of a plan, from its demand and from its streets or cells."""

from collections.abc import Iterator

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, heaviest, totals
from geopmed.base.progress import checkpoint
from geopmed.geo.steps import NO_ROOM, StepTrips
from geopmed.model.assignment import nearest_usable
from geopmed.model.choice import Choice
from geopmed.model.rules.districts import StayInDistrict
from geopmed.results.causes import CAUSES, NO_PLACE
from geopmed.results.unserved import Unserved
from geopmed.travel.interface.study import PlanTrips, Trips
from geopmed.travel.layers import SourceLayers
from geopmed.travel.study import PlacedStudy

MOST_STEPS, MOST_PLACES = 100, 30_000_000  # of all steps together. Each takes a search, and room in the page


def step_trips(choice: Choice[PlacedStudy], source: SourceLayers) -> StepTrips:
    return StepTrips.of(_each_step(choice, source))


def _each_step(choice: Choice[PlacedStudy], source: SourceLayers) -> Iterator[tuple[Floats, Indices]]:
    n_new, count = choice.n_new, len(choice.trips.columns)
    for step, trips in enumerate(_in_order(choice) if choice.investment is None else _by_year(choice)):
        checkpoint()
        n_open = len(trips.columns) - (count - n_new)
        is_open = np.append(np.arange(n_open), np.arange(n_new, count))
        plan = PlanTrips(trips, None, n_open, choice.goes_to_nearest)
        if (surface := source.surface(plan)) is not None:
            cost, site = surface.cost.ravel(), np.full(surface.cost.size, -1)
        else:
            streets = source.streets(plan)
            cost, site = streets["cost"].to_numpy(float), streets["site_id"].to_numpy(np.int64, na_value=0) - 1
        own_cost, own_site = _of_whole_points(trips)
        if choice.investment is not None:
            own_site = np.where((own_site < 0) & _lack_room(trips, choice, source), NO_ROOM, own_site)
        yield np.append(own_cost, cost), np.append(is_open, [NO_ROOM, -1])[np.append(own_site, site)]
        if step * (len(trips.cost) + len(cost)) > MOST_PLACES:
            return


def _of_whole_points(trips: Trips) -> tuple[Floats, Indices]:
    """A divided point has the mean of its trips, and the site that takes most of it."""
    if trips.study.homes is None:
        return trips.cost, trips.site
    point, share = trips.study.homes
    placed = totals(point, share * (trips.site >= 0))
    cost = totals(point, share * np.nan_to_num(trips.cost)) / np.where(placed > 0, placed, np.nan)
    return cost, heaviest(point, trips.site, share, len(cost))


def _lack_room(trips: Trips, choice: Choice[PlacedStudy], source: SourceLayers) -> Mask:
    """For each whole point."""
    lacks = Unserved(trips, choice, source).codes == list(CAUSES).index(NO_PLACE)
    return lacks if trips.study.homes is None else totals(trips.study.homes.whole, lacks) > 0


def _in_order(choice: Choice[PlacedStudy]) -> Iterator[Trips]:
    study, question, every = choice.trips.study, choice.question, choice.trips.columns
    for step in range(min(choice.n_new, MOST_STEPS) + 1):
        columns = np.append(every[:step], every[choice.n_new :])
        yield study.trips(columns, nearest_usable(study, question, columns) if question.rule(StayInDistrict) else None)


def _by_year(choice: Choice[PlacedStudy]) -> Iterator[Trips]:
    assert choice.investment is not None
    yield choice.before or choice.trips.study.trips(choice.trips.columns[:0])
    yield from choice.investment.trips
