"""Figures on some trips, and on how they change. Means and percentiles are weighted, over served demand."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geopmed.base.arrays import LEAST_CHANGE, Floats, Indices, Mask
from geopmed.geo.catchments import as_multipolygons
from geopmed.geo.projection import LONLAT
from geopmed.model.choice import Choice
from geopmed.readers.cells.text import as_label
from geopmed.travel.interface.study import Trips
from geopmed.travel.study import PlacedStudy

_LENGTHS = ("mean_cost", "median_cost", "p90_cost", "max_cost")
Group = dict[str, Any]


def weight_of(weights: Floats) -> float:
    """Their sum, less the rounding that spreading leaves: a tract of 60 people does not weigh 60.00000000000001."""
    return float(f"{weights.sum():.13g}")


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
    figures["unserved_weight"] = weight_of(weight[~served])
    if covered is not None:
        figures["within_weight"] = weight_of(weight[covered])
        figures["within_share"] = figures["within_weight"] / weight_of(weight) if weight.any() else None
    return figures


def figures_of(trips: Trips[PlacedStudy], members: Any) -> dict[str, Any]:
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
        figures[moment] = figures_of(trips, members) | {name: same_people[name] for name in _LENGTHS}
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


def in_worst_tenth(cost: Floats, weight: Floats) -> Floats:
    """The part of each point's weight that is among the tenth with the longest trips, of those who have one."""
    weight = np.where(np.isnan(cost), 0, weight)
    order, share = np.argsort(-cost, kind="stable"), np.empty(len(cost))
    share[order] = np.diff(np.minimum(np.cumsum(weight[order]), weight.sum() / 10), prepend=0)
    return share


def group_figures(choice: Choice[PlacedStudy]) -> dict[str, list[Group] | None]:
    """The summary's fields. With no column to group by, the districts are the groups."""
    study, districts = choice.trips.study, _by_district(choice)
    if study.demand.group is None:
        return {"groups": districts, **({"districts": districts} if districts else {})}
    codes, names = pd.factorize(study.demand.group.map(as_label, na_action="ignore").astype(object), sort=True)
    groups = [_group(choice, None if code < 0 else names[code], own) for code, own in _members(codes[study.demand.row])]
    return {"groups": _in_order(groups), **({"districts": districts} if districts else {})}


def districts_layer(study: PlacedStudy, figures: list[Group]) -> gpd.GeoDataFrame:
    assert study.district_shapes is not None
    table = pd.DataFrame(figures).rename(columns={"group": "district"}).dropna(subset="district")
    shapes = study.district_shapes.outlines(pd.Index(study.district_shapes.names).get_indexer(table["district"]))
    return gpd.GeoDataFrame(table.reset_index(drop=True), geometry=as_multipolygons(shapes), crs=LONLAT)


def _by_district(choice: Choice[PlacedStudy]) -> list[Group] | None:
    if (districts := choice.trips.study.districts) is None:
        return None
    of_site, members = districts.of_column[choice.trips.columns], dict(_members(districts.of_point))
    groups = [
        _group(choice, None if code < 0 else districts.names[code], members.get(code, of_site[:0]))
        | {"n_sites": int((of_site == code).sum()), "n_new": int((of_site[: choice.n_new] == code).sum())}
        for code in {*members, *of_site, *np.flatnonzero(districts.is_in_play)}
    ]
    return _in_order(groups)


def _members(codes: Indices) -> Any:
    return pd.Series(codes).groupby(codes).indices.items()


def _in_order(groups: list[Group]) -> list[Group]:
    return sorted(groups, key=lambda group: (group["group"] is None, group["group"]))


def _group(choice: Choice[PlacedStudy], name: str | None, members: Indices) -> Group:
    trips, before = choice.trips, choice.before
    weight, cost = trips.study.weight[members], trips.cost[members]
    group = {"group": name, "weight": float(weight.sum())} | figures_of(trips, members)
    if before is not None:
        for moment, figures in compared_figures(before, trips, members).items():
            group |= {f"{key}_{moment}": value for key, value in figures.items()}
        group["gaining_weight"] = gain_figures(before.cost[members], cost, weight)["weight"]
        group["losing_weight"] = loss_figures(before.cost[members], cost, weight)["weight"]
    if choice.baseline is not None:
        group["gaining_on_median_weight"] = gain_figures(choice.baseline.cost[members], cost, weight)["weight"]
    return group
