"""Plans side by side, each against the first: its figures, who is better and worse off, and the sites they share."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, is_within
from geopmed.base.declarations import flag
from geopmed.base.same_people import same_people
from geopmed.errors import InputError
from geopmed.geo.projection import LONLAT, plane_for, project
from geopmed.model.summary import Summary, common_columns
from geopmed.results.result import ComparedTrips, GroupTrips, Result
from geopmed.results.side_by_side import aligned, causes_in, common_trips
from geopmed.results.trip_figures import gain_figures, loss_figures, members_of, trip_figures, trip_lengths

SAME_PLACE = 5  # metres between two sites that are one, such as a corner and its rounded coordinates
# Options that change every cost without changing a street's, with what the first release took for each.
_OF_TRIPS = {"mode": None, "cost": None, "direction": None, "off_street": False, "start_cost": None, "max_snap": None}
_OF_STREETS = ["network", "matrix", "place", "boundary", "travel_rules", "traffic", "observed", "elevation", "ferries"]
_OF_STREETS += ["avoid", "as_drawn", "oneway_column", "speed_column", "street_cost_column", "cost_column"]
_OF_STREETS += ["walk_speed", "gtfs", "depart", "window", "percentile", "max_rides", "max_walk", "max_trip"]
_OF_STREETS += [
    "friction",
    "friction_layer",
    "friction_unit",
    "seal_corners",
    "land_cover",
    "land_cover_layer",
    "speeds",
]
_OF_DEMAND = (
    "demand",
    "demand_where",
    "weight",
    "population",
    "population_year",
    "sample",
    "seed",
    "spread",
    "spread_every",
    "join",
    "place",
)


def check_comparable(plans: dict[str, Result]) -> None:
    (base, first), *others = plans.items()
    for name, plan in plans.items():
        if not len(plan.drawing["points"]):
            raise InputError(f"{name} is from a saved sweep, which keeps no demand. Run site for that plan.")
    for name, plan in others:
        for what, difference in ("demand", _other_demand), ("costs", _other_costs):
            if found := difference(first, plan):
                raise InputError(f"{base} and {name} cannot be compared, since they are on different {what}: {found}.")


def _differing(one: Result, other: Result, defaults: dict[str, Any]) -> list[str]:
    def shown(value: Any) -> str:
        return "not given" if value is None or value is False else "given" if value is True else str(value)

    both = {
        name: [shown(plan.summary["options"].get(name, usual)) for plan in (one, other)]
        for name, usual in defaults.items()
    }
    return [
        f"{flag(name)} is {a} in one and {b} in the other"
        for name, (a, b) in both.items()
        if a != b and a.removesuffix(".0") != b.removesuffix(".0")
    ]


def _other_demand(one: Result, other: Result) -> str:
    """Why two plans' demand differs, judged by what it is and not by its file's name."""
    a, b = (plan.drawing["points"] for plan in (one, other))
    if len(a) != len(b):
        found = f"{len(a):,} points against {len(b):,}"
    elif count := np.count_nonzero(~np.isclose(a["weight"], b["weight"], rtol=1e-9, atol=0)):
        found = f"{count:,} weight(s) differ, and they total {a['weight'].sum():,.7g} against {b['weight'].sum():,.7g}"
    else:
        a, b = (shapely.bounds(plan.layers["demand"].geometry.to_numpy()) for plan in (one, other))
        if a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-6, equal_nan=True):
            return ""
        found = "the points are in other places"
    return "; ".join([found, *_differing(one, other, dict.fromkeys(_OF_DEMAND))])


def _other_costs(one: Result, other: Result) -> str:
    if found := _differing(one, other, _OF_TRIPS):
        return "; ".join(found)
    a, b = (
        {"checksum": plan.summary.get("cost_checksum")}
        | {name: (plan.summary["network"] or {}).get(name, 0) or 0 for name in ("km", "n_restrictions", "n_barriers")}
        | {"has_delays": (plan.summary["network"] or {}).get("traffic") not in (None, "none")}
        for plan in (one, other)
    )
    if all(x is None or y is None or np.isclose(x, y, rtol=1e-9) for x, y in zip(a.values(), b.values(), strict=True)):
        return ""
    return (
        "; ".join(_differing(one, other, dict.fromkeys(_OF_STREETS)))
        or "the streets, the timetables, the surface or the table of costs changed between the runs"
    )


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
    weight, before = (points[0][name].to_numpy(float) for name in ("weight", "cost"))
    within = next((plan.summary["within"] for plan in plans.values() if plan.summary["within"] is not None), None)
    common, rows = common_trips(points), []
    for (name, plan), own, same in zip(plans.items(), points, common, strict=True):
        cost = own["cost"].to_numpy(float)
        better, worse = gain_figures(before, cost, weight), loss_figures(before, cost, weight)
        rows.append(
            {"plan": name}
            | {key: plan.summary[key] for key in ("p", "n_existing", "model", "objective", "gap", "unit")}
            | {"within": within}
            | trip_figures(cost, weight, None if within is None else is_within(cost, within))
            | common_columns(same)
            | {"better_weight": better.pop("weight"), "better_share": better.pop("share"), **better}
            | {"worse_weight": worse.pop("weight"), "worse_share": worse.pop("share"), **worse}
            | {"n_shared_sites": int((sites[f"site_in_{name}"].notna() & sites[f"site_in_{base}"].notna()).sum())}
        )
    groups = _by_group([plan.summary for plan in plans.values()], points)
    return ComparedTrips(pd.DataFrame(rows), [causes_in([own]) for own in points], common, groups)


def _by_group(summaries: list[Summary], points: list[pd.DataFrame]) -> list[GroupTrips]:
    """The groups are those of the first plan whose points have any."""
    costs, weight = [table["cost"].to_numpy(float) for table in points], points[0]["weight"].to_numpy(float)
    if (group := next((table["group"] for table in points if "group" in table), None)) is None:
        # An older plan's spread points have none. Its summary's figures serve if all plans serve the same people.
        stored: list[Any] = [{each["group"]: each for each in summary["groups"] or []} for summary in summaries]
        are_alike = all(each.keys() == stored[0].keys() for each in stored)
        are_alike &= all(np.array_equal(np.isnan(cost), np.isnan(costs[0])) for cost in costs)
        listed = stored[0].items() if are_alike else ()
        return [GroupTrips(name, own["weight"], [each[name] for each in stored]) for name, own in listed]
    common, (codes, names) = same_people(weight, *costs), pd.factorize(group, sort=True)

    def figures(cost: Floats, own: Indices) -> Any:
        return trip_figures(cost[own], weight[own], None) | trip_lengths(cost[own], common[own])

    return [
        GroupTrips(None if code < 0 else names[code], weight[own].sum(), [figures(cost, own) for cost in costs])
        for code, own in members_of(codes)
    ]
