"""What a plan with sizes or years buys: its fields of the summary, and its layer of actions."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, totals
from geopmed.model.choice import Choice
from geopmed.model.rules.years import Years
from geopmed.model.summary import ACTION_COLUMNS, Summary
from geopmed.travel.study import PlacedStudy

_TYPES = dict(zip(ACTION_COLUMNS, ("Int64", "int64", "string", "string", float, float, float), strict=True))


def investment_figures(choice: Choice[PlacedStudy], currency: str | None) -> dict[str, Any]:
    if (bought := choice.investment) is None:
        return {}
    rule, before = choice.question.rule(Years), choice.before
    table, site_ids = rule and rule.table, {column: place for place, column in enumerate(choice.trips.columns, 1)}
    actions = [
        {
            "year": table.years[action.year] if table else None,
            "site_id": site_ids[action.column],
            "action": action.action,
            "size": action.size,
            "capacity": action.capacity if action.capacity < np.inf else None,
            "cost": action.cost,
            "gain_weight": action.gain_weight,
        }
        for action in bought.actions
    ]
    figures = {
        "actions": actions,
        "budget": bought.budget,
        "spent": bought.spent,
        "currency": currency or next(iter(choice.question.currencies), None),
        "placed_weight": bought.figures[-1]["placed_weight"],
        "no_place_weight": bought.figures[-1]["no_place_weight"],
        "no_place_weight_before": before and float(before.study.weight[before.has_no_room].sum()),
        "rest": bought.rest and bought.rest._asdict(),
        "gap_of": bought.aim,
        "gaps": bought.gaps,
        "most_placed_weight": bought.most_placed,
        "least_spent": bought.least_spent if bought.budget is None else None,
    }
    if table:
        spent = totals(
            np.array([each.year for each in bought.actions], int),
            [each.cost for each in bought.actions],
            len(table.years),
        )
        figures["years"] = [
            {"year": year, "budget": budget, "spent": money, **own}
            for year, budget, money, own in zip(table.years, table.budgets, spent, bought.figures, strict=True)
        ]
        figures["objective_before"] = None  # the objective is summed over the years, and today's is of the last
    return figures


def no_place_nearby(choice: Choice[PlacedStudy]) -> dict[str, Floats]:
    """For each open site, the weight with no place to which it is the nearest."""
    trips = choice.trips
    if choice.investment is None or not len(trips.columns):
        return {}
    nearest, weight = trips.study.trips(trips.columns).site, trips.study.weight * trips.has_no_room
    return {"no_place_nearby": totals(nearest + 1, weight, len(trips.columns) + 1)[1:]}


def actions_layer(summary: Summary, sites: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    table = pd.DataFrame(summary["actions"], columns=list(ACTION_COLUMNS)).astype(_TYPES)
    at = sites.iloc[table["site_id"] - 1]
    return gpd.GeoDataFrame(table.assign(name=at["name"].astype("string").array), geometry=at.geometry.array)
