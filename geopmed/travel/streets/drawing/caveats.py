"""What limits an answer on streets, each measured where it can be."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from geopmed.base.arrays import totals
from geopmed.travel.interface.study import PlanTrips, Trips
from geopmed.travel.layers import Caveat
from geopmed.travel.streets.study import StreetStudy
from geopmed.travel.study import PlacedStudy

LEAST_SIZE = 0.01  # a smaller share changes no decision
LEAST_CHANGE_OF_GAIN = 0.05
LEAST_METRES_OFF = 10  # points are seldom placed more exactly


def of_streets(
    plan: PlanTrips[PlacedStudy], study: StreetStudy, finer: PlacedStudy | None, asked: dict[str, Any]
) -> Iterator[Caveat]:
    """`finer` is the study with its demand spread, if that is another."""
    trips, facts, demand = plan.trips, study.network.facts, plan.trips.study.demand
    weight = demand.weight * (trips.site >= 0)
    if not study.off_street and weight.any():
        apart = np.nan_to_num(demand.locations.snap) + study.columns.snap[trips.columns[trips.site]]
        metres, mean = np.average(apart, weights=weight), _mean(trips)
        if metres >= LEAST_METRES_OFF and (size := metres * facts.walking_rate / mean if mean else 1.0) >= LEAST_SIZE:
            yield "off-street", float(size)
    if finer is not None:
        yield from _of_coarse_demand(plan, finer)
    if (asked["mode"], asked["cost"]) == ("drive", "time") and facts.traffic != "fitted" and not facts.has_own_speeds:
        yield "day-traffic" if facts.traffic in ("day", "busy") else "drive-times", None
    if facts.n_unused_ferries:
        joined = demand.locations.is_placed
        held = totals(study.part[demand.locations.edge[joined]], demand.weight[joined])
        if (size := float(1 - held.max() / held.sum())) >= LEAST_SIZE:
            yield "ferries", size


def _of_coarse_demand(plan: PlanTrips[PlacedStudy], finer: PlacedStudy) -> Iterator[Caveat]:
    """What spreading the demand would change. Both times people take the nearest site."""
    study, columns = plan.trips.study, plan.trips.columns
    coarse, fine = plan.trips if plan.goes_to_nearest else study.trips(columns), finer.trips(columns)
    if (size := _change(_mean(coarse), _mean(fine))) >= LEAST_SIZE:
        yield "coarse-demand", size
    if len(study.existing) and plan.n_new:
        today = (plan.goes_to_nearest and plan.before) or study.trips(study.existing_columns)
        gains = _gain(today, coarse), _gain(finer.trips(study.existing_columns), fine)
        if (size := _change(*gains)) >= LEAST_CHANGE_OF_GAIN:
            yield "coarse-gain", size


def _mean(trips: Trips[PlacedStudy]) -> float:
    weight = trips.study.demand.weight * (trips.site >= 0)
    return float(np.nan_to_num(trips.cost) @ weight / (weight.sum() or 1))


def _gain(before: Trips[PlacedStudy], after: Trips[PlacedStudy]) -> float:
    return float(np.nan_to_num(before.cost - after.cost) @ after.study.demand.weight)


def _change(stated: float, truer: float) -> float:
    return abs(truer - stated) / stated if stated else float(truer > 0)
