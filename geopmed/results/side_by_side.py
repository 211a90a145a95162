"""Several plans' trips for the same people, from their tables of points."""

from typing import Any, cast

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Mask, shares_in, totals
from geopmed.base.same_people import same_people
from geopmed.model.assignment import common_division
from geopmed.model.summary import CommonTrips
from geopmed.results.causes import UNKNOWN
from geopmed.results.result import Result
from geopmed.results.trip_figures import trip_lengths, weight_of, worst_tenth
from geopmed.solver.problem import Division


def aligned(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Tables of `parts`, divided alike so that each row is the same people in all."""
    if not any("point" in table for table in tables) or _have_same_sets(tables):
        return tables
    divisions, costs = list(map(_division_of, tables)), [table["cost"].to_numpy(float) for table in tables]
    weights = [
        totals(each.whole, table["weight"].to_numpy(float)) for each, table in zip(divisions, tables, strict=True)
    ]
    (point, share), taken = common_division(len(weights[0]), divisions, costs)
    return [
        table.iloc[own].assign(weight=weight[point] * share).reset_index(drop=True)
        for table, own, weight in zip(tables, taken, weights, strict=True)
    ]


def _have_same_sets(tables: list[pd.DataFrame]) -> bool:
    """Whether each row is one point in one scenario by one mode, and the same in all."""
    keys = [table.filter(["point", "scenario", "mode"]) for table in tables]
    return keys[0].shape[1] > 1 and all(map(keys[0].equals, keys)) and not keys[0].duplicated().any()


def is_absent(table: pd.DataFrame) -> Mask:
    """The places that only another plan's demand has."""
    return table["is_absent"].to_numpy(bool) if "is_absent" in table else np.zeros(len(table), bool)


def _known_costs(table: pd.DataFrame) -> Floats:
    """Where a plan has nobody, nobody lacks a trip."""
    return np.where(is_absent(table), 0, table["cost"].to_numpy(float))


def _division_of(parts: pd.DataFrame) -> Division:
    if "point" not in parts:
        return Division.none(len(parts))
    point, weight = parts["point"].to_numpy(np.int64), parts["weight"].to_numpy(float)
    return Division(point, shares_in(point, weight))


def causes_in(tables: list[pd.DataFrame], of: int = 0) -> dict[str, float]:
    """The weight `of` one of these aligned tables that has no trip in some, by its cause in the first such one."""
    causes, weight = pd.Series(dtype=float), tables[of]["weight"].to_numpy(float)
    for table in tables:
        left = table.assign(weight=weight)[np.isnan(_known_costs(table)) & (weight > 0)]
        named = left["unserved_cause"] if "unserved_cause" in left else np.full(len(left), UNKNOWN)
        causes = causes.add(left["weight"].groupby(named).sum(), fill_value=0)
        weight = same_people(weight, _known_costs(table))
    return {str(cause): float(weight) for cause, weight in causes.sort_values(ascending=False).items()}


def common_trips(tables: list[pd.DataFrame], *, has_worst_tenth: bool = False) -> list[CommonTrips]:
    """For each of some aligned tables, the trips of those who have one in all."""
    has_all, found = same_people(np.ones(len(tables[0])), *map(_known_costs, tables)), []
    left_out = causes_in(tables)
    for number, table in enumerate(tables):
        cost, weight = table["cost"].to_numpy(float), table["weight"].to_numpy(float) * has_all
        own = left_out if table["weight"].equals(tables[0]["weight"]) else causes_in(tables, number)
        people: dict[str, Any] = {"weight": weight_of(weight), "left_out": own} | trip_lengths(cost, weight)
        found.append(cast(CommonTrips, people | (worst_tenth(cost, weight) if has_worst_tenth else {})))
    return found


def common_to_sweep(plans: list[Result]) -> list[CommonTrips]:
    """Today's sites count as a plan too, so that a sweep's means are those that each plan gives for "after"."""
    tables = [plan.drawing["parts"] for plan in plans]
    if "cost_before" in (first := tables[0]) and first["weight"][first["cost_before"].notna()].any():
        today = first.drop(columns=["cost", "unserved_cause"], errors="ignore")
        tables.insert(0, today.rename(columns={"cost_before": "cost", "unserved_cause_before": "unserved_cause"}))
    return common_trips(aligned(tables), has_worst_tenth="worst_tenth_cost" in plans[0].summary)[-len(plans) :]
