"""The summary of a plan. Means and percentiles are weighted, over served demand."""

from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Mask
from geopmed.base.formats import FORMAT_VERSION
from geopmed.base.progress import GRAVE, ROUTINE, Record, warn
from geopmed.base.rounding import LEAST_CHANGE
from geopmed.base.version import __version__
from geopmed.errors import some
from geopmed.problem.choice import Choice, outcome_of
from geopmed.problem.choosing import Solved
from geopmed.problem.study import Trips
from geopmed.questions.question import SWEPT_TERMS
from geopmed.results.account import account_of
from geopmed.results.caveats import caveats_of
from geopmed.results.site_names import as_label
from geopmed.results.stress import Stress
from geopmed.results.worst_off import in_worst_tenth
from geopmed.travel.layers import SourceLayers
from geopmed.travel.study import PlacedStudy

_LENGTHS = ("mean_cost", "median_cost", "p90_cost", "max_cost")


def trip_figures(cost: Floats, weight: Floats, covered: Mask | None) -> dict[str, Any]:
    """Weighted over the points that have a trip; a cost of NaN is unserved."""
    served = ~np.isnan(cost) & (weight > 0)
    figures: dict[str, Any] = dict.fromkeys(_LENGTHS)
    if served.any():
        trips, share = cost[served], weight[served]
        order = np.argsort(trips)
        passed = np.cumsum(share[order])
        median, p90 = trips[order[np.searchsorted(passed, np.array([0.5, 0.9]) * passed[-1] * (1 - 1e-12))]]
        figures = dict(zip(figures, map(float, (trips @ share / share.sum(), median, p90, trips.max())), strict=True))
    figures["unserved_weight"] = float(weight[~served].sum())
    if covered is not None:
        figures["within_weight"] = float(weight[covered].sum())
        figures["within_share"] = figures["within_weight"] / float(weight.sum()) if weight.any() else None
    return figures


def _figures_of(trips: Trips[PlacedStudy], members: Any) -> dict[str, Any]:
    covered = None if trips.covered is None else trips.covered[members]
    return trip_figures(trips.cost[members], trips.study.demand.weight[members], covered)


def compared_figures(
    before: Trips[PlacedStudy], after: Trips[PlacedStudy], members: Any = slice(None)
) -> dict[str, Any]:
    """Trip lengths are those of the people who have a trip both times. The unserved and the covered count everyone."""
    weight = (after.study.demand.weight * (before.site >= 0) * (after.site >= 0))[members]
    figures = {}
    for moment, trips in ("before", before), ("after", after):
        same_people = trip_figures(trips.cost[members], weight, None)
        figures[moment] = _figures_of(trips, members) | {name: same_people[name] for name in _LENGTHS}
    return figures


def loss_figures(before: Floats, after: Floats, weight: Floats) -> dict[str, Any]:
    """Who gets a longer trip, and by how much."""
    names = "weight", "share", "mean_increase", "max_increase", "newly_unserved_weight"
    return dict(zip(names, gain_figures(after, before, weight).values(), strict=True))


def gain_figures(before: Floats, after: Floats, weight: Floats) -> dict[str, Any]:
    """Who gets a shorter trip, and by how much."""
    saved = before - after
    gains = (saved > LEAST_CHANGE) & (weight > 0)
    gaining = float(weight[gains].sum())
    return {
        "weight": gaining,
        "share": gaining / float(weight.sum()) if weight.any() else None,
        "mean_saving": float(saved[gains] @ weight[gains]) / gaining if gaining else 0.0,
        "max_saving": float(saved[gains].max(initial=0)),
        "newly_served_weight": float(weight[np.isnan(before) & ~np.isnan(after)].sum()),
    }


def summarise(
    solved: Solved[PlacedStudy],
    source: SourceLayers,
    stress: Stress | None,
    record: Record,
    unit: str,
    asked: dict[str, Any],
) -> dict[str, Any]:
    choice, answer = solved.choice, solved.answer
    trips, question = choice.trips, choice.question
    study, within, before = trips.study, question.terms.within, choice.before
    weight = study.demand.weight
    after = _figures_of(trips, slice(None))
    uncoverable = _uncoverable_rows(trips, within or 0) if question.must_cover_all else None
    _warn_of_unserved(choice, source, np.inf if asked["max_snap"] is None else asked["max_snap"])
    _warn_of_needless_sites(choice)
    if solved.formulation.is_aggregated:
        warn(
            f"The search aggregated the demand into {len(solved.rows.places):,} points. Trips, objective and bound "
            "are for every original point; the stages, alternatives and closing costs are for the aggregates.",
            ROUTINE,
        )
    summary = {
        "p": len(answer.sites),
        "n_existing": len(study.existing) - len(answer.closed),
        "model": question.objective,
        "n_closed": len(answer.closed),
        "objective": choice.objective,
        "objective_before": before and question.value_before(outcome_of(before, question)),
        question.bound_field: choice.bound,
        "gap": choice.gap,
        "status": answer.status(choice.gap),
        "stopped": choice.stopped,
        "unit": unit,
        **after,
        "n_demand": len(study.demand.layer.frame),
        "n_candidates": len(study.candidates),
        "total_weight": float(weight.sum()),
        "within": within,
        **(compared_figures(before, trips) if before else {"before": None, "after": None}),
        "gain": before and gain_figures(before.cost, trips.cost, weight) | {"gap": choice.gain_gap},
        "loss": before and loss_figures(before.cost, trips.cost, weight),
        **question.figures(outcome_of(trips, question)),
        **({} if answer.least_sites is None else {"least_sites": answer.least_sites}),
        "groups": _groups(choice),
        "uncoverable_rows": uncoverable,
        "stages": list(answer.stages),
        "forest": answer.forest,
        "inputs": account_of(study),
        "strategy": solved.formulation.strategy,
        **source.figures(),
        "place": study.area and study.area.place,
        "stress": stress and stress.figures,
        "caveats": caveats_of(choice, source, asked),
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "options": asked | {name: getattr(question.terms, name) for name in SWEPT_TERMS},
        "warnings": list(record.warnings),
        "seconds": dict(record.seconds),
    }
    return _builtin(summary if choice.baseline is None else _with_fairness(summary, choice, choice.baseline))


def _with_fairness(summary: dict[str, Any], choice: Choice[PlacedStudy], median: Trips[PlacedStudy]) -> dict[str, Any]:
    trips, weight = choice.trips, choice.trips.study.weight

    def worst_tenth(cost: Floats, counts: Mask | bool = True) -> dict[str, float | None]:
        share = in_worst_tenth(cost, weight * counts)
        return {"worst_tenth_cost": float(np.nan_to_num(cost) @ share / share.sum()) if share.any() else None}

    changes = {
        name: of(median.cost, trips.cost, weight) for name, of in (("gain", gain_figures), ("loss", loss_figures))
    }
    own = {"median_plan": _figures_of(median, slice(None)) | worst_tenth(median.cost) | changes}
    if (before := choice.before) is not None:
        both = (before.site >= 0) & (trips.site >= 0)
        own |= {
            name: summary[name] | worst_tenth(each.cost, both) for name, each in (("before", before), ("after", trips))
        }
    return summary | choice.beside_baseline | worst_tenth(trips.cost) | own


def _builtin(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _builtin(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_builtin(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _groups(choice: Choice[PlacedStudy]) -> list[dict[str, Any]] | None:
    trips, before, demand = choice.trips, choice.before, choice.trips.study.demand
    if demand.group is None:
        return None
    codes, names = pd.factorize(demand.group.map(as_label, na_action="ignore").astype(object), sort=True)
    groups = []
    for code, members in pd.Series(codes[demand.row]).groupby(codes[demand.row]).indices.items():
        weight, cost = demand.weight[members], trips.cost[members]
        group = {"group": None if code < 0 else names[code], "weight": float(weight.sum())}
        group |= _figures_of(trips, members)
        if before is not None:
            for moment, figures in compared_figures(before, trips, members).items():
                group |= {f"{key}_{moment}": value for key, value in figures.items()}
            group["gaining_weight"] = gain_figures(before.cost[members], cost, weight)["weight"]
            group["losing_weight"] = loss_figures(before.cost[members], cost, weight)["weight"]
        if choice.baseline is not None:
            group["gaining_on_median_weight"] = gain_figures(choice.baseline.cost[members], cost, weight)["weight"]
        groups.append(group)
    return sorted(groups, key=lambda group: group["group"] is None)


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


def _warn_of_unserved(choice: Choice[PlacedStudy], source: SourceLayers, limit: float) -> None:
    trips, demand = choice.trips, choice.trips.study.demand
    joined = demand.locations.is_placed
    no_route = "no route joins them to an open site; their part of the network needs a site or a candidate"
    no_route = no_route if len(trips.columns) else "no site would help, so the plan opens none"
    causes = {
        f"they are over {limit:g} m from {source.placed_on} (--max-snap)": ~joined & ~np.isnan(demand.locations.snap),
        no_route: joined & (trips.site < 0) & ~choice.has_no_room,
        "no site in their reach has room for them": choice.has_no_room,
    }
    for cause, which in causes.items():
        if which.any():
            weight = demand.weight[which].sum()
            rows, share = demand.layer.frame.index[np.unique(demand.row[which])], weight / demand.weight.sum()
            warn(
                f"{len(rows):,} demand point(s), of weight {weight:,.7g} ({share:.1%}), are unserved: {cause}. "
                f"Rows: {some(rows)}.",
                share,
            )


def _warn_of_needless_sites(choice: Choice[PlacedStudy]) -> None:
    trips, before, question, n_new = choice.trips, choice.before, choice.question, choice.n_new
    if question.uses_farther_sites:
        return
    helped = (trips.site >= 0) & (trips.study.demand.weight > 0)
    if len(idle := np.setdiff1d(np.arange(n_new), trips.site[helped])):
        warn(f"New site(s) {some(idle + 1)} would serve nobody: the plan is as good without them.", GRAVE)
    elif (
        n_new
        and before is not None
        and not question.terms.close
        and (before.cost <= trips.cost + LEAST_CHANGE)[helped].all()
    ):
        warn("The new sites give nobody a place or a shorter trip: today's sites do as well.", GRAVE)
