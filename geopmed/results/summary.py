"""The summary of a plan, with the account of its inputs and the few things that most limit its answer."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from geopmed.analysis.stress import Stress
from geopmed.base.arrays import LEAST_CHANGE
from geopmed.base.declarations import listed
from geopmed.base.progress import GRAVE, ROUTINE, Record, warn
from geopmed.base.same_people import same_people
from geopmed.base.version import FORMAT_VERSION, __version__
from geopmed.errors import some
from geopmed.model.choice import Choice, outcome_of
from geopmed.model.chooser import Solved
from geopmed.model.question import SWEPT_TERMS
from geopmed.model.summary import InputAccount, Summary
from geopmed.points.options import UNWEIGHTED, is_selector
from geopmed.readers.layers import Reason
from geopmed.results.access import AccessFigures
from geopmed.results.actions import investment_figures
from geopmed.results.attendance import zone_figures
from geopmed.results.caveat_phrases import PHRASES
from geopmed.results.trip_figures import (
    compared_figures,
    figures_of,
    first_trip_figures,
    gain_figures,
    group_figures,
    in_worst_tenth,
    loss_figures,
    weight_of,
    worst_tenth,
)
from geopmed.results.trip_sets import set_figures
from geopmed.results.unserved import Unserved
from geopmed.travel.inputs import SITE_KINDS
from geopmed.travel.interface.study import Trips
from geopmed.travel.layers import Caveat, SourceLayers
from geopmed.travel.source import Source
from geopmed.travel.study import PlacedStudy

MOST = 5
WIDE_GAP, LEAST_OVERSTATEMENT = 0.05, 0.01
UNSOLVED: dict[str, Any] = {"status": "optimal", "stages": [], "forest": None, "strategy": "searches", "stress": None}
# For their order only: about what each was found to cost in the cities of the benchmarks.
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


def caveats_of(access: AccessFigures, source: SourceLayers, asked: dict[str, Any]) -> list[dict[str, Any]]:
    found = [*_of_any_plan(access.choice, source, asked), *source.caveats(access.choice, asked)]
    if access.measured and access.measured.overstatement >= LEAST_OVERSTATEMENT:
        found.append(("beyond-border", access.measured.overstatement))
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
    yield from Unserved(choice.trips, choice, source).caveats()
    if choice.stopped in ("time-limit", "interrupted") and choice.gap >= WIDE_GAP:
        yield "wide-gap", choice.gap
    may_be_fairer = choice.question.objective.may_pass_over_worst_off and choice.investment is None
    if may_be_fairer and choice.before is not None and choice.n_new:
        worst = in_worst_tenth(choice.before.cost, weight)
        if (passed_over := worst @ ~(choice.trips.cost < choice.before.cost - LEAST_CHANGE)) > worst.sum() / 2:
            yield "worst-off", float(passed_over / weight.sum())


def account_of(study: PlacedStudy) -> list[InputAccount]:
    """An entry for each file, frame or selector of points or districts. Points that geopmed made have none."""
    layers = {"demand": study.demand.layer}
    layers |= {what: sites.layer for what, sites in zip(SITE_KINDS, study.all_sites, strict=True) if sites.layer}
    layers |= {"districts": study.district_shapes.layer} if study.district_shapes else {}
    entries = []
    for role, layer in layers.items():
        if not layer.is_generated:
            entries.append(_entry(role, layer.where, layer.n_rows, layer.left_out))
        if role == "demand" and (table := layer.joined):
            used = int(table.matched.isin(layer.frame.index).sum())
            entries.append(_entry("join", table.where, used, {"unmatched": table.n_rows - used}))
    return entries


def _entry(role: str, name: str, used: int, left_out: Mapping[Reason, int]) -> InputAccount:
    counts = {reason: count for reason, count in sorted(left_out.items(), key=lambda each: -each[1]) if count}
    return {"role": role, "name": name, "read": used + sum(counts.values()), "used": used, "left_out": counts}


class Asked(NamedTuple):
    """What the plans of one run share."""

    options: dict[str, Any]  # as given or decided
    source: Source
    swept: str | None


def solver_figures(solved: Solved[PlacedStudy], stress: Stress | None) -> dict[str, Any]:
    """The summary's fields on how a plan was found."""
    answer = solved.answer
    if solved.formulation.is_aggregated:
        warn(
            f"The search aggregated the demand into {len(solved.rows.places):,} points. Trips, objective and bound "
            "are for every original point; the stages, alternatives and closing costs are for the aggregates.",
            ROUTINE,
        )
    return {
        "status": answer.status(solved.choice.gap),
        **({} if answer.least_sites is None else {"least_sites": answer.least_sites}),
        "stages": list(answer.stages),
        "forest": answer.forest,
        "strategy": solved.formulation.strategy,
        "stress": stress and stress.figures,
    }


def summarise(
    access: AccessFigures,
    source: SourceLayers,
    solving: dict[str, Any],
    record: Record,
    asked: Asked,
    regrets: dict[str, dict[str, Any]] | None = None,
) -> Summary:
    """Of the choice that `access` is for. `solving` is from `solver_figures`, or is `UNSOLVED`."""
    choice = access.choice
    trips, question = choice.trips, choice.question
    study, within, before = trips.study, question.within, choice.before
    weight = study.demand.weight
    after = figures_of(trips, slice(None))
    uncoverable = _uncoverable_rows(trips, within or 0) if question.must_cover_all else None
    unserved = Unserved(trips, choice, source)
    unserved.warn(float(asked.options["max_snap"]))
    _warn_of_needless_sites(choice)
    if (
        question.objective.counts_vehicles
        and asked.source.name == "streets"
        and asked.options["direction"] == "to-site"
    ):
        warn("Trips are measured to the posts. Vehicles that set out from them need --direction from-site.", ROUTINE)
    summary = {
        "p": choice.n_new,
        "n_existing": len(trips.columns) - choice.n_new,
        "model": question.objective.name,
        "n_closed": len(choice.closed),
        "objective": choice.objective,
        "objective_before": before and question.objective.value_before(outcome_of(before, question)),
        question.objective.bound_field: choice.bound,
        "gap": choice.gap,
        "status": solving["status"],
        "stopped": choice.stopped,
        "unit": asked.source.unit,
        **after,
        "unserved_causes": unserved.weights(),
        "unserved_causes_before": before and Unserved(before, choice, source).weights(),
        "source": asked.source.name,
        "counts": _counted(study, asked),
        "swept": asked.swept,
        "n_demand": len(study.demand.layer.frame),
        "n_candidates": len(study.candidates),
        "candidates_are_demand": _are_candidates_demand(study),
        "total_weight": weight_of(weight),
        "within": within,
        **(compared_figures(before, trips) if before else {"before": None, "after": None}),
        "gain": before
        and gain_figures(before.cost, trips.cost, weight)
        | first_trip_figures(before.cost, trips.cost, weight)
        | {"gap": choice.gain_gap},
        "loss": before and loss_figures(before.cost, trips.cost, weight),
        **question.figures(outcome_of(trips, question)),
        **_order_figures(choice, source),
        **investment_figures(choice, asked.options["currency"]),
        **zone_figures(choice),
        **access.of_summary(),
        **group_figures(choice, access.of_group),
        **set_figures(choice, source, regrets or {}),
        "uncoverable_rows": uncoverable,
        **solving,
        "inputs": account_of(study),
        **source.figures(),
        **source.plan_figures(choice),
        "place": study.area and study.area.place,
        "caveats": caveats_of(access, source, asked.options),
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "options": asked.options | {name: question.option(name) for name in SWEPT_TERMS if not question.is_access},
        "warnings": list(record.warnings),
        "seconds": dict(record.seconds),
    }
    return _builtin(summary if choice.baseline is None else _with_fairness(summary, choice, choice.baseline))


def _counted(study: PlacedStudy, asked: Asked) -> str:
    demand = study.demand
    column = demand.layer.own_weight if demand.weighed_by is None else demand.weighed_by
    if column not in (None, UNWEIGHTED) or asked.options["population"]:
        return "people"
    return asked.source.default_demand if demand.layer.is_generated and asked.options["sample"] is None else "points"


def _with_fairness(summary: dict[str, Any], choice: Choice[PlacedStudy], median: Trips[PlacedStudy]) -> dict[str, Any]:
    trips, weight = choice.trips, choice.trips.study.weight

    changes = {
        name: of(median.cost, trips.cost, weight) for name, of in (("gain", gain_figures), ("loss", loss_figures))
    }
    own = {"median_plan": figures_of(median, slice(None)) | worst_tenth(median.cost, weight) | changes}
    if (before := choice.before) is not None:
        both = same_people(weight, before.cost, trips.cost)
        own |= {
            name: summary[name] | worst_tenth(each.cost, both) for name, each in (("before", before), ("after", trips))
        }
    return summary | choice.beside_baseline | worst_tenth(trips.cost, weight) | own


def _order_figures(choice: Choice[PlacedStudy], source: SourceLayers) -> dict[str, Any]:
    if (order := choice.order) is None:
        return {}
    left_out, weight = Counter[str](), choice.trips.study.weight
    for trips in order.counted:
        left_out.update(Unserved(trips, choice, source).weights(weight))
        weight = same_people(weight, trips.cost)
    return {
        "order": [step["objective"] for step in order.steps],
        "steps": order.steps,
        "steps_left_out": dict(left_out.most_common()),
        "order_is_exact": order.is_exact,
    }


def _builtin(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _builtin(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_builtin(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _uncoverable_rows(trips: Trips[PlacedStudy], within: float) -> list[int]:
    demand = trips.study.demand
    assert trips.covered is not None
    beyond = ~trips.covered & (demand.weight > 0)
    rows = demand.layer.frame.index[np.unique(demand.row[beyond])].tolist()
    if rows:
        warn(
            f"No candidate, or too few, is within {within:g} of {len(rows):,} demand row(s), of weight "
            f"{demand.weight[beyond].sum():,.6g}: {some(rows)}.",
            demand.weight[beyond].sum() / demand.weight.sum(),
        )
    return rows


def _are_candidates_demand(study: PlacedStudy) -> bool:
    """Whatever their files are called: all the demand's places, to 10 cm, or some of them with no other column."""
    if (layer := study.candidates.layer) is None or not len(study.candidates):
        return False
    candidates, demand = (each.lonlat.round(6) @ [1, 1j] for each in (study.candidates, study.demand))
    if not np.isin(candidates, demand).all():
        return False
    return {*layer.frame} <= {*study.demand.layer.frame} or bool(np.isin(demand[~np.isnan(demand)], candidates).all())


def _warn_of_needless_sites(choice: Choice[PlacedStudy]) -> None:
    trips, before, question, n_new = choice.trips, choice.before, choice.question, choice.n_new
    if question.uses_farther_sites or question.invests:
        return
    helped = (trips.site >= 0) & (trips.study.demand.weight > 0)
    if len(idle := np.setdiff1d(np.arange(n_new), trips.site[helped])):
        warn(f"New site(s) {some(idle + 1)} would serve nobody: the plan is as good without them.", GRAVE)
    elif (
        n_new
        and before is not None
        and not question.n_closing
        and (before.cost <= trips.cost + LEAST_CHANGE)[helped].all()
    ):
        warn("The new sites give nobody a place or a shorter trip: today's sites do as well.", GRAVE)
