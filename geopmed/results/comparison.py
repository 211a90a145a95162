"""Plans side by side, each against the first: its figures, who is better and worse off, and the sites they share."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geopmed.base.arrays import Indices, is_within
from geopmed.base.same_people import same_people
from geopmed.geo.projection import LONLAT, plane_for, project
from geopmed.model.summary import Summary, common_columns
from geopmed.results.result import ComparedTrips, GroupTrips, Result
from geopmed.results.same_places import differences
from geopmed.results.side_by_side import aligned, causes_in, common_trips, is_absent
from geopmed.results.trip_figures import gain_figures, loss_figures, members_of, trip_figures, trip_lengths, weight_of

SAME_PLACE = 5  # metres between two sites that are one, such as a corner and its rounded coordinates


def shared_sites(plans: dict[str, Result]) -> pd.DataFrame:
    """A row for each place that has a site in any plan, and for each plan that site's id there."""
    layers = [plan.layers["sites"] for plan in plans.values()]
    lonlat = np.concatenate([shapely.get_coordinates(layer.geometry) for layer in layers])
    xy, place, first = project(lonlat, LONLAT, plane_for(lonlat, LONLAT)), np.arange(len(lonlat)), 0
    near = KDTree(xy).query_ball_point(xy, SAME_PLACE, return_sorted=True)
    ids = {}
    for name, layer in zip(plans, layers, strict=True):
        taken: dict[int, int] = {}  # two sites of one plan stay two, however near
        for own, number in enumerate(layer["site_id"], first):
            place[own] = next((place[k] for k in near[own] if k < first and place[k] not in taken), own)
            taken[place[own]] = number
        ids[f"site_in_{name}"], first = pd.Series(taken, dtype="Int64"), first + len(layer)
    table = pd.DataFrame(ids)
    names = np.concatenate([layer["name"].to_numpy(object) for layer in layers])[table.index]
    about = {"name": names, "longitude": lonlat[table.index, 0].round(7), "latitude": lonlat[table.index, 1].round(7)}
    table = pd.concat([pd.DataFrame(about | {"n_plans": table.notna().sum(axis=1)}), table], axis=1)
    return table.sort_values("n_plans", ascending=False, kind="stable").reset_index(drop=True)


def compared_trips(plans: dict[str, Result], sites: pd.DataFrame) -> ComparedTrips:
    """Shares within a limit are all for one limit: the first that any plan has."""
    base, points = next(iter(plans)), aligned([plan.drawing["parts"] for plan in plans.values()])
    before, differing = points[0]["cost"].to_numpy(float), differences(plans)
    within = next((plan.summary["within"] for plan in plans.values() if plan.summary["within"] is not None), None)
    common, rows = common_trips(points), []
    for (name, plan), own, same in zip(plans.items(), points, common, strict=True):
        cost, weight = own["cost"].to_numpy(float), own["weight"].to_numpy(float)
        in_both = weight * ~is_absent(points[0])
        better, worse = gain_figures(before, cost, in_both), loss_figures(before, cost, in_both)
        rows.append(
            {"plan": name}
            | {key: plan.summary[key] for key in ("p", "n_existing", "model", "objective", "gap", "unit")}
            | {"within": within, "total_weight": weight_of(weight)}
            | trip_figures(cost, weight, None if within is None else is_within(cost, within))
            | common_columns(same)
            | {"better_weight": better.pop("weight"), "better_share": better.pop("share"), **better}
            | {"worse_weight": worse.pop("weight"), "worse_share": worse.pop("share"), **worse}
            | {"n_shared_sites": int((sites[f"site_in_{name}"].notna() & sites[f"site_in_{base}"].notna()).sum())}
            | {"differs_in": ", ".join(each.what for each in differing if each.plan == name) or None}
        )
    groups = _by_group([plan.summary for plan in plans.values()], points)
    return ComparedTrips(pd.DataFrame(rows), [causes_in([own]) for own in points], common, groups, differing)


def _by_group(summaries: list[Summary], points: list[pd.DataFrame]) -> list[GroupTrips]:
    """The groups are those of the first plan whose points have any."""
    costs, weights = ([table[name].to_numpy(float) for table in points] for name in ("cost", "weight"))
    if (group := next((table["group"] for table in points if "group" in table), None)) is None:
        # An older plan's spread points have none. Its summary's figures serve if all plans serve the same people.
        stored: list[Any] = [{each["group"]: each for each in summary["groups"] or []} for summary in summaries]
        are_alike = all(each.keys() == stored[0].keys() for each in stored)
        are_alike &= all(np.array_equal(np.isnan(cost), np.isnan(costs[0])) for cost in costs)
        listed = stored[0].items() if are_alike else ()
        return [GroupTrips(name, own["weight"], [each[name] for each in stored]) for name, own in listed]
    has_all, (codes, names) = same_people(np.ones(len(group)), *costs), pd.factorize(group, sort=True)

    def figures(own: Indices) -> list[Any]:
        return [
            trip_figures(cost[own], weight[own], None) | trip_lengths(cost[own], weight[own] * has_all[own])
            for cost, weight in zip(costs, weights, strict=True)
        ]

    return [
        GroupTrips(None if code < 0 else names[code], weights[0][own].sum(), figures(own))
        for code, own in members_of(codes)
    ]
