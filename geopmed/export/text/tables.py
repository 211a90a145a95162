"""The tables that the terminal, the report and the map share. Each is a list of rows of text."""

import math
from collections.abc import Iterable
from typing import Any

from geopmed.export.text.words import Words, is_compared
from geopmed.model.parts import Curve
from geopmed.model.registry import question_of
from geopmed.model.summary import Summary, TripFigures, figure
from geopmed.results.causes import CAUSES

Rows = list[list[str]]


def trip_rows(summary: Summary, words: Words) -> Rows:
    """A label, the figure before (where there are existing sites) and the figure now."""
    before, after = summary["before"], summary["after"]
    moments: list[TripFigures] = [before, after] if before and after and is_compared(summary) else [summary]
    labels = {
        "mean_cost": "Mean trip",
        "median_cost": "Median trip",
        "p90_cost": "90% travel at most",
        "max_cost": "Longest trip",
    }
    rows = [[words(label), *(words.cost(figure(each, key)) for each in moments)] for key, label in labels.items()]
    if "worst_tenth_cost" in summary:
        rows.insert(3, [words("Worst-off tenth"), *(words.cost(each["worst_tenth_cost"]) for each in moments)])
    if summary["within"] is not None:
        label = words("Within {cost}", cost=words.limit(summary["within"]))
        rows.append([label, *(words.share(each["within_share"]) for each in moments)])
    causes = [summary.get("unserved_causes_before") or {}, summary.get("unserved_causes", {})][-len(moments) :]
    return rows + unserved_rows([each["unserved_weight"] for each in moments], causes, words)


def unserved_rows(weights: list[float], causes: list[dict[str, float]], words: Words) -> Rows:
    """Those who have no trip in each of some plans: a row for them all, and one for each cause if there are more."""
    if not any(weights):
        return []
    rows = [
        [f"{words('Unserved')}: {words(cause.label)}", *(words.part(each.get(name, 0)) for each in causes)]
        for name, cause in CAUSES.items()
        if any(name in each for each in causes)
    ]
    total = [words("Unserved"), *map(words.part, weights)]
    return rows if [row[1:] for row in rows] == [total[1:]] else [total, *rows]


def group_tables(summary: Summary, words: Words) -> dict[str, Rows]:
    """By group and by district, each under its title."""
    tables = {}
    if summary["groups"] and summary["groups"] != summary.get("districts"):
        tables[words("By group")] = _group_table(summary, summary["groups"], words("Group"), {}, words)
    if districts := summary.get("districts"):
        tables[words("By district")] = _group_table(summary, districts, words("District"), {"n_sites": "Sites"}, words)
    return tables


def _group_table(
    summary: Summary, groups: list[dict[str, Any]], heading: str, counts: dict[str, str], words: Words
) -> Rows:
    """A header, then the groups, the worst served first."""
    compared, counts = is_compared(summary), {"weight": "Demand"} | counts
    columns = (
        {"mean_cost_before": "Before", "mean_cost_after": "After"}
        if compared
        else {"mean_cost": "Mean", "max_cost": "Longest"}
    )
    rows = [
        [
            words("(none)") if group["group"] is None else group["group"],
            *(words.number(group[key]) for key in counts),
            *(words.cost(group.get(key, group["mean_cost"])) for key in columns),
        ]
        for group in sorted(groups, key=_worst_served_first)
    ]
    return [[heading, *map(words, (counts | columns).values())], *rows]


def _worst_served_first(group: dict[str, Any]) -> float:
    """People with no trip at all come first, and a group with no people last."""
    if group["mean_cost"] is None:
        return -math.inf if group["weight"] else math.inf
    return -group["mean_cost"]


def step_table(summary: Summary, names: Iterable[str], words: Words) -> list[list[str]]:
    """A header and a row for each step, or nothing where no order was asked for."""
    if not (steps := summary.get("steps")):
        return []
    question = question_of(summary)
    own = (
        Curve("within_share", "Covered", is_share=True)
        if question.objective.is_about_cover
        else question.objective.curve
    )
    curves = dict.fromkeys([own, Curve("mean_cost", "Mean trip")])
    header = [words("Step"), words("Site"), *(words(curve.label) for curve in curves)]
    rows = [
        [
            words.number(number),
            name,
            *((words.share if curve.is_share else words.cost)(figure(step, curve.field)) for curve in curves),
            words.part(step["gaining_weight"] + step["newly_served_weight"]),
            words.cost(step["mean_saving"] if step["gaining_weight"] else None),
        ]
        for number, (step, name) in enumerate(zip(steps, names, strict=False), 1)
    ]
    return [[*header, words("Better off"), words("Trip shorter by")], *rows]
