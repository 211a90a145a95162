"""Figures on some trips, and on how they change. Means and percentiles are weighted, over served demand."""

from collections.abc import Callable
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geopmed.base.arrays import LEAST_CHANGE, Floats, Indices, Mask
from geopmed.base.same_people import mean_trip, same_people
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


def trip_lengths(cost: Floats, weight: Floats) -> dict[str, Any]:
    """Weighted over the points that have a trip; a cost of NaN is unserved."""
    if not (served := same_people(weight, cost) > 0).any():
        return dict.fromkeys(_LENGTHS)
    trips, share = cost[served], weight[served]
    order = np.argsort(trips)
    passed = np.cumsum(share[order])
    median, p90 = trips[order[np.searchsorted(passed, np.array([0.5, 0.9]) * passed[-1] * (1 - 1e-12))]]
    return dict(zip(_LENGTHS, map(float, (trips @ share / share.sum(), median, p90, trips.max())), strict=True))


def trip_figures(cost: Floats, weight: Floats, covered: Mask | None) -> dict[str, Any]:
    figures = trip_lengths(cost, weight) | {"unserved_weight": weight_of(weight[np.isnan(cost)])}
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
    weight = same_people(after.study.weight[members], before.cost[members], after.cost[members])
    return {
        moment: figures_of(trips, members) | trip_lengths(trips.cost[members], weight)
        for moment, trips in (("before", before), ("after", after))
    }


def first_trip_figures(before: Floats, after: Floats, weight: Floats) -> dict[str, Any]:
    """The trips of those who had none before."""
    lengths = trip_lengths(after, weight * np.isnan(before))
    return {f"newly_served_{name}": lengths[name] for name in ("mean_cost", "max_cost")}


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
    weight = same_people(weight, cost)
    order, share = np.argsort(-cost, kind="stable"), np.empty(len(cost))
    share[order] = np.diff(np.minimum(np.cumsum(weight[order]), weight.sum() / 10), prepend=0)
    return share


def worst_tenth(cost: Floats, weight: Floats) -> dict[str, float | None]:
    return {"worst_tenth_cost": mean_trip(cost, in_worst_tenth(cost, weight))}


def groups_of_points(study: PlacedStudy) -> tuple[Indices, list[str]] | None:
    """Each point's group, or -1, and the groups' names. With no column to group by, the districts are the groups."""
    if study.demand.group is None:
        return study.districts and (study.districts.of_point, study.districts.names)
    codes, names = pd.factorize(study.demand.group.map(as_label, na_action="ignore").astype(object), sort=True)
    return codes[study.demand.row], list(names)


def group_figures(choice: Choice[PlacedStudy], more: Callable[[Indices], Group]) -> dict[str, list[Group] | None]:
    """The summary's fields. `more` gives further figures on some points."""

    def group(name: str | None, members: Indices) -> Group:
        return {"group": name} | figures_of_some(choice, members) | more(members)

    study, groups = choice.trips.study, (districts := _by_district(choice, group))
    if study.demand.group is not None and (found := groups_of_points(study)):
        codes, names = found
        groups = _in_order([group(None if code < 0 else names[code], own) for code, own in members_of(codes)])
    return {"groups": groups, **({"districts": districts} if districts else {})}


def districts_layer(study: PlacedStudy, figures: list[Group]) -> gpd.GeoDataFrame:
    assert study.district_shapes is not None
    table = pd.DataFrame(figures).rename(columns={"group": "district"}).dropna(subset="district")
    shapes = study.district_shapes.outlines(pd.Index(study.district_shapes.names).get_indexer(table["district"]))
    return gpd.GeoDataFrame(table.reset_index(drop=True), geometry=as_multipolygons(shapes), crs=LONLAT)


def _by_district(choice: Choice[PlacedStudy], group: Callable[[str | None, Indices], Group]) -> list[Group] | None:
    if (districts := choice.trips.study.districts) is None:
        return None
    of_site, members = districts.of_column[choice.trips.columns], dict(members_of(districts.of_point))
    groups = [
        group(None if code < 0 else districts.names[code], members.get(code, of_site[:0]))
        | {"n_sites": int((of_site == code).sum()), "n_new": int((of_site[: choice.n_new] == code).sum())}
        for code in {*members, *of_site, *np.flatnonzero(districts.is_in_play)}
    ]
    return _in_order(groups)


def members_of(codes: Indices) -> Any:
    return pd.Series(codes).groupby(codes).indices.items()


def _in_order(groups: list[Group]) -> list[Group]:
    return sorted(groups, key=lambda group: (group["group"] is None, group["group"]))


def figures_of_some(choice: Choice[PlacedStudy], members: Indices) -> Group:
    trips, before = choice.trips, choice.before
    weight, cost = trips.study.weight[members], trips.cost[members]
    group = {"weight": float(weight.sum())} | figures_of(trips, members)
    if before is not None:
        for moment, figures in compared_figures(before, trips, members).items():
            group |= {f"{key}_{moment}": value for key, value in figures.items()}
        group["gaining_weight"] = gain_figures(before.cost[members], cost, weight)["weight"]
        group["losing_weight"] = loss_figures(before.cost[members], cost, weight)["weight"]
    if choice.baseline is not None:
        group["gaining_on_median_weight"] = gain_figures(choice.baseline.cost[members], cost, weight)["weight"]
    return group
