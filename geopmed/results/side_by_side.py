"""Several plans' trips for the same people, from their tables of points."""

from typing import Any, cast

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, totals
from geopmed.base.same_people import same_people
from geopmed.model.summary import CommonTrips
from geopmed.results.causes import UNKNOWN
from geopmed.results.result import Result
from geopmed.results.trip_figures import trip_lengths, weight_of, worst_tenth

SHARES = 10**9  # a point's weight is divided in whole multiples of one such share


def aligned(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Tables of `parts`, divided alike so that each row is the same people in all.

    Among the people of one point, the shortest trips of one plan are matched with the shortest of another.
    """
    if not any("point" in table for table in tables):
        return tables
    orders, ends = [], []
    for table in tables:
        point = table["point"].to_numpy(np.int64) if "point" in table else np.arange(len(table))
        whole = totals(point, weight := table["weight"].to_numpy(float))
        orders.append(order := np.lexsort((table["cost"].to_numpy(float), point)))
        passed = pd.Series(np.where(whole[point] > 0, weight, 1)[order]).groupby(point[order]).cumsum()
        share = passed / passed.groupby(point[order]).transform("last")
        ends.append(point[order] * SHARES + np.rint(share.to_numpy() * SHARES).astype(np.int64))
    cuts = np.setdiff1d(np.concatenate(ends), [0])
    weight = whole[(cuts - 1) // SHARES] * (np.diff(cuts, prepend=0) / SHARES)
    return [
        table.iloc[order[np.searchsorted(end, cuts)]].assign(weight=weight).reset_index(drop=True)
        for table, order, end in zip(tables, orders, ends, strict=True)
    ]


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
