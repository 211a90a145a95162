"""The few things that most limit an answer, each measured where it can be."""

from collections.abc import Iterator
from typing import Any

from geopmed.base.declarations import listed
from geopmed.base.rounding import LEAST_CHANGE
from geopmed.model.choice import Choice
from geopmed.model.rules.districts import StayInDistrict
from geopmed.points.selectors import is_selector
from geopmed.results.caveat_phrases import PHRASES
from geopmed.results.trip_figures import in_worst_tenth
from geopmed.travel.layers import Caveat, SourceLayers
from geopmed.travel.study import PlacedStudy

MOST = 5
LEAST_UNSERVED = 0.001
WIDE_GAP = 0.05
# For their order only: about what each was found to cost in the cities of docs/benchmarks.md.
_USUAL_SIZE = {
    "demand-is-intersections": 0.1,
    "demand-is-sampled": 0.1,
    "demand-is-cells": 0.3,
    "friction": 0.25,
    "drive-times": 0.25,
    "day-traffic": 0.2,
    "timetables": 0.1,
    "osm-features": 0.1,
    "merged-demand": 0.001,
}


def caveats_of(choice: Choice[PlacedStudy], source: SourceLayers, asked: dict[str, Any]) -> list[dict[str, Any]]:
    found = [*_of_any_plan(choice, source, asked), *source.caveats(choice, asked)]
    ranked = sorted(found, key=lambda each: -(each[1] or _USUAL_SIZE[each[0]]))[:MOST]
    return [
        {"kind": kind, "text": " ".join(PHRASES[kind]).format(size=f"{size or 0:.1%}"), "size": size}
        for kind, size in ranked
    ]


def _of_any_plan(choice: Choice[PlacedStudy], source: SourceLayers, asked: dict[str, Any]) -> Iterator[Caveat]:
    if asked["demand"] is None and not asked["population"]:
        yield source.default_demand_caveat if asked["sample"] is None else "demand-is-sampled", None
    if choice.trips.study.demand.layer.is_merged:
        yield "merged-demand", None
    if any(is_selector(each) for value in asked.values() for each in listed(value)):
        yield "osm-features", None
    weight = choice.trips.study.demand.weight
    if (
        unserved := float(weight[(choice.trips.site < 0) & ~choice.trips.has_no_room].sum() / weight.sum())
    ) >= LEAST_UNSERVED:
        yield "none-in-district" if choice.question.rule(StayInDistrict) else source.unserved_caveat, unserved
    if choice.stopped in ("time-limit", "interrupted") and choice.gap >= WIDE_GAP:
        yield "wide-gap", choice.gap
    if choice.question.objective.may_pass_over_worst_off and choice.before is not None and choice.n_new:
        worst = in_worst_tenth(choice.before.cost, weight)
        if (passed_over := worst @ ~(choice.trips.cost < choice.before.cost - LEAST_CHANGE)) > worst.sum() / 2:
            yield "worst-off", float(passed_over / weight.sum())
