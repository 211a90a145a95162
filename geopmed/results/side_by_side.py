"""Several plans' trips for the same people, from their tables of points."""

from typing import Any, cast

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, totals
from geopmed.base.same_people import same_people
from geopmed.model.assignment import common_division
from geopmed.model.summary import CommonTrips
from geopmed.results.causes import UNKNOWN
from geopmed.results.result import Result
from geopmed.results.trip_figures import trip_lengths, weight_of, worst_tenth
from geopmed.solver.problem import Division


def aligned(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Tables of `parts`, divided alike so that each row is the same people in all."""
    if not any("point" in table for table in tables):
        return tables
    divisions, costs = list(map(_division_of, tables)), [table["cost"].to_numpy(float) for table in tables]
    of_points = totals(divisions[0].whole, tables[0]["weight"].to_numpy(float))
    (point, share), taken = common_division(len(of_points), divisions, costs)
    return [
        table.iloc[own].assign(weight=of_points[point] * share).reset_index(drop=True)
        for table, own in zip(tables, taken, strict=True)
    ]


def _division_of(parts: pd.DataFrame) -> Division:
    """The parts of a point that weighs nothing count alike."""
    if "point" not in parts:
        return Division.none(len(parts))
    point, weight = parts["point"].to_numpy(np.int64), parts["weight"].to_numpy(float)
    weight = np.where(totals(point, weight)[point] > 0, weight, 1)
    return Division(point, weight / totals(point, weight)[point])


def causes_in(tables: list[pd.DataFrame]) -> dict[str, float]:
    """The weight that has no trip in some of these aligned tables, by its cause in the first such one."""
    causes, weight = pd.Series(dtype=float), tables[0]["weight"].to_numpy(float)
    for table in tables:
        left = table.assign(weight=weight)[table["cost"].isna() & (weight > 0)]
        named = left["unserved_cause"] if "unserved_cause" in left else np.full(len(left), UNKNOWN)
        causes = causes.add(left["weight"].groupby(named).sum(), fill_value=0)
        weight = same_people(weight, table["cost"].to_numpy(float))
    return {str(cause): float(weight) for cause, weight in causes.sort_values(ascending=False).items()}


def common_trips(tables: list[pd.DataFrame], *, has_worst_tenth: bool = False) -> list[CommonTrips]:
    """For each of some aligned tables, the trips of those who have one in all."""
    costs: list[Floats] = [table["cost"].to_numpy(float) for table in tables]
    weight = same_people(tables[0]["weight"].to_numpy(float), *costs)
    people: dict[str, Any] = {"weight": weight_of(weight), "left_out": causes_in(tables)}
    return [
        cast(CommonTrips, people | trip_lengths(cost, weight) | (worst_tenth(cost, weight) if has_worst_tenth else {}))
        for cost in costs
    ]


def common_to_sweep(plans: list[Result]) -> list[CommonTrips]:
    """Today's sites count as a plan too, so that a sweep's means are those that each plan gives for "after"."""
    tables = [plan.drawing["parts"] for plan in plans]
    if "cost_before" in (first := tables[0]) and first["weight"][first["cost_before"].notna()].any():
        today = first.drop(columns=["cost", "unserved_cause"], errors="ignore")
        tables.insert(0, today.rename(columns={"cost_before": "cost", "unserved_cause_before": "unserved_cause"}))
    return common_trips(aligned(tables), has_worst_tenth="worst_tenth_cost" in plans[0].summary)[-len(plans) :]
