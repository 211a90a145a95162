"""The figures of a plan for each value of a demand column, and for each district."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geopmed.base.arrays import Indices
from geopmed.geo.catchments import as_multipolygons
from geopmed.geo.projection import LONLAT
from geopmed.model.choice import Choice
from geopmed.readers.cells.text import as_label
from geopmed.results.trip_figures import compared_figures, figures_of, gain_figures, loss_figures
from geopmed.travel.study import PlacedStudy

Group = dict[str, Any]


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
