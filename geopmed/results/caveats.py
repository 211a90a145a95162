"""The few things that most limit an answer, each measured where it can be."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from geopmed.base.arrays import totals
from geopmed.points.selectors import is_selector
from geopmed.problem.choice import Choice
from geopmed.problem.study import Trips
from geopmed.results.caveat_phrases import PHRASES
from geopmed.travel.streets.study import StreetStudy
from geopmed.travel.study import PlacedStudy

MOST = 5
LEAST_SIZE = 0.01  # a smaller share changes no decision
LEAST_CHANGE_OF_GAIN = 0.05
LEAST_METRES_OFF = 10  # points are seldom placed more exactly
LEAST_UNSERVED = 0.001
WIDE_GAP = 0.05
# For their order only: about what each was found to cost in the cities of docs/benchmarks.md.
_USUAL_SIZE = {"demand-is-intersections": 0.1, "demand-is-sampled": 0.1, "drive-times": 0.25, "osm-features": 0.1}

Caveat = tuple[str, float | None]


def worst_first(found: Iterable[Caveat]) -> list[dict[str, Any]]:
    ranked = sorted(found, key=lambda each: -(each[1] or _USUAL_SIZE[each[0]]))[:MOST]
    return [
        {"kind": kind, "text": PHRASES[kind].format(size=f"{size or 0:.1%}"), "size": size} for kind, size in ranked
    ]


def of_any_plan(choice: Choice[PlacedStudy], asked: dict[str, Any]) -> Iterator[Caveat]:
    if asked["demand"] is None and not asked["population"]:
        yield "demand-is-intersections" if asked["sample"] is None else "demand-is-sampled", None
    if any(map(is_selector, asked.values())):
        yield "osm-features", None
    weight = choice.trips.study.demand.weight
    if (
        unserved := float(weight[(choice.trips.site < 0) & ~choice.has_no_room].sum() / weight.sum())
    ) >= LEAST_UNSERVED:
        yield "off-network" if asked["matrix"] is None else "not-in-matrix", unserved
    if choice.stopped in ("time-limit", "interrupted") and choice.gap >= WIDE_GAP:
        yield "wide-gap", choice.gap


def of_streets(
    choice: Choice[PlacedStudy], study: StreetStudy, finer: PlacedStudy | None, asked: dict[str, Any]
) -> Iterator[Caveat]:
    """`finer` is the study with its demand spread, if that is another."""
    trips, facts, demand = choice.trips, study.network.facts, study.demand
    weight = demand.weight * (trips.site >= 0)
    if not study.off_street and weight.any():
        apart = np.nan_to_num(demand.positions.snap) + study.columns.snap[trips.columns[trips.site]]
        metres, mean = np.average(apart, weights=weight), _mean(trips)
        if metres >= LEAST_METRES_OFF and (size := metres * facts.walking_rate / mean if mean else 1.0) >= LEAST_SIZE:
            yield "off-street", float(size)
    if finer is not None:
        yield from _of_coarse_demand(choice, finer)
    if (asked["mode"], asked["cost"]) == ("drive", "time") and facts.calibration is None:
        yield from [] if facts.traffic == "fitted" or facts.has_own_speeds else [("drive-times", None)]
    if facts.n_unused_ferries:
        joined = demand.positions.edge >= 0
        held = totals(study.part[demand.positions.edge[joined]], demand.weight[joined])
        if (size := float(1 - held.max() / held.sum())) >= LEAST_SIZE:
            yield "ferries", size


def _of_coarse_demand(choice: Choice[PlacedStudy], finer: PlacedStudy) -> Iterator[Caveat]:
    """Both times people take the nearest site, so that only the spreading differs."""
    study, columns = choice.trips.study, choice.trips.columns
    coarse, fine = choice.trips if choice.question.goes_to_nearest else study.trips(columns), finer.trips(columns)
    if (size := _change(_mean(coarse), _mean(fine))) >= LEAST_SIZE:
        yield "coarse-demand", size
    if len(study.existing) and choice.n_new:
        gains = (_gain(each.study.trips(study.existing_columns), each) for each in (coarse, fine))
        if (size := _change(*gains)) >= LEAST_CHANGE_OF_GAIN:
            yield "coarse-gain", size


def _mean(trips: Trips[PlacedStudy]) -> float:
    weight = trips.study.demand.weight * (trips.site >= 0)
    return float(np.nan_to_num(trips.cost) @ weight / (weight.sum() or 1))


def _gain(before: Trips[PlacedStudy], after: Trips[PlacedStudy]) -> float:
    return float(np.nan_to_num(before.cost - after.cost) @ after.study.demand.weight)


def _change(stated: float, truer: float) -> float:
    return abs(truer - stated) / stated if stated else float(truer > 0)
