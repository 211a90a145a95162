"""report.html: what a council needs to know of a plan, on two to four pages."""

from functools import cache
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from geopmed.base.arrays import is_within
from geopmed.base.progress import checkpoint
from geopmed.export import charts
from geopmed.export.pages.maps import before_and_after, of_each_set, report_map
from geopmed.export.sweep_table import sweep_title, swept_label, swept_term, swept_value
from geopmed.export.text.access import access_table, border_note, income_table, meanings
from geopmed.export.text.actions import action_table, actions_note, budget_table, year_table
from geopmed.export.text.lead import page_lead, sweep_lead
from geopmed.export.text.notes import (
    account_line,
    assumptions,
    before_and_after_note,
    steps_note,
    sweep_note,
    transit_notes,
)
from geopmed.export.text.shown import curve_of, do_people_differ, in_sweep, is_compared
from geopmed.export.text.tables import (
    closed_table,
    group_tables,
    near_service,
    site_amounts,
    step_table,
    trip_rows,
    whereabouts,
)
from geopmed.export.text.trip_sets import set_notes, set_tables
from geopmed.export.text.words import Words, place_name, words_of
from geopmed.export.views import round_step
from geopmed.model.registry import question_of
from geopmed.model.summary import Summary, figure
from geopmed.results.result import Result

MOST_SITES, MOST_GROUPS, MOST_PLANS, MOST_STEPS = 120, 40, 20, 30  # rows that fit the pages; the files have the rest
MAP_HEIGHT, SWEEP_MAP_HEIGHT = 540, 400  # in quarter millimetres
ROWS_IN_ONE_COLUMN, LIMITS = 20, 6


# --- Templates, which escape every value unless it is marked as the project's own markup.
@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader(__package__, ".")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def render(template: str, words: Words, **values: Any) -> str:
    return _templates().get_template(template).render(words=words, **values)


def report(plans: list[Result], command: str) -> str:
    """A sweep's report compares its plans, and then describes the middle one."""
    plan = plans[len(plans) // 2]
    summary = plan.summary
    words, compared = words_of(summary), is_compared(summary)
    checkpoint()
    drawn, legend, outside = report_map(plan, words, SWEEP_MAP_HEIGHT if len(plans) > 1 else MAP_HEIGHT)
    moments, moments_legend = before_and_after(plan, words)
    checkpoint()
    sweep = _sweep([each.summary for each in plans], words) if len(plans) > 1 else None
    return render(
        "report.html",
        words,
        summary=summary,
        place=place_name(summary),
        title=summary["options"].get("title") or (sweep["title"] if sweep else words.site_count(summary)),
        sweep=sweep,
        map=drawn,
        legend=legend,
        outside=outside,
        sets=sets_section(plan, words),
        moments=moments,
        moments_legend=moments_legend,
        credits=words.credits(summary),
        assumed=assumptions(summary, words),
        answer=page_lead(summary, words, plan.layers["sites"]),
        actions=_actions(plan, words),
        trips=[["", words("Before"), words("After")] if compared else ["", words("Trips")], *trip_rows(summary, words)],
        same_people=before_and_after_note(summary, words),
        transit=transit_notes(summary, words),
        **_sites(plan, words),
        steps=_steps(plan, words),
        closed=_closed(plan, words),
        **_shares(plan, words),
        groups=[
            (title, in_columns(table), more)
            for title, (table, more) in group_tables(summary, words, MOST_GROUPS).items()
        ],
        has_chosen=not question_of(summary).changes_nothing,
        access=_access(summary, words),
        notes=analysts_notes(summary, words),
        command=command,
    )


def sets_section(plan: Result, words: Words) -> dict[str, Any] | None:
    if not (tables := set_tables(plan.summary, words)):
        return None
    maps, legend = of_each_set(plan, words)
    return {"tables": tables, "note": " ".join(set_notes(plan.summary, words)), "maps": maps, "legend": legend}


def analysts_notes(summary: Summary, words: Words) -> list[str]:
    return [*(account_line(each, words) for each in summary["inputs"]), *dict.fromkeys(words.remedies(summary))]


def _access(summary: Summary, words: Words) -> dict[str, Any] | None:
    if not (table := access_table(summary, words)):
        return None
    notes = meanings(summary, words) + (border_note(summary, words) if "shortage" in summary else [])
    return {"table": table, "incomes": income_table(summary, words), "notes": notes}


def in_columns(table: list[list[str]]) -> list[list[list[str]]]:
    """A long table as two, each with the header."""
    if len(table) <= ROWS_IN_ONE_COLUMN + 1:
        return [table] if table else []
    half = len(table) // 2 + 1
    return [table[:half], table[:1] + table[half:]]


def _position(point: Any) -> str:
    return f"{point.y:.5f}, {point.x:.5f}"  # with points in any language, so that a map's search box takes it


def _sites(plan: Result, words: Words) -> dict[str, Any]:
    sites = plan.layers["sites"]
    is_changed = ~sites["existing"] | sites["site_id"].isin(
        [each["site_id"] for each in plan.summary.get("actions", [])]
    )
    is_changed |= sites["new_vehicles"] > 0 if "vehicles" in plan.summary else "attendance" in plan.summary
    shown = sites if len(sites) <= 2 * ROWS_IN_ONE_COLUMN or not is_changed.any() else sites[is_changed]
    listed = shown[:MOST_SITES].to_dict("records")
    has_places, amounts = any(map(whereabouts, listed)), site_amounts(plan.summary, words)
    header = [
        "",
        words("Site"),
        *[words("Where")] * has_places,
        words("Latitude, longitude"),
        words("Served"),
        words("Mean"),
        *amounts,
    ]
    rows = [
        [
            f"{site['site_id']}{' □' if site['existing'] else ''}",
            site["name"],
            *[whereabouts(site)] * has_places,
            _position(site["geometry"]),
            words.number(site["weight_served"]),
            words.cost(site["mean_cost"]),
            *(cell(site) for cell in amounts.values()),
        ]
        for site in listed
    ]
    service = [
        [str(site["site_id"]), *(names for _, names in near_service(site, words))]
        for site in listed[: min(plan.summary["p"], ROWS_IN_ONE_COLUMN)]
        if "transit" in plan.summary and "near_stops" in site
    ]
    return {
        "sites": in_columns([header, *rows]),
        "has_places": has_places,
        "more_sites": len(sites) - len(rows),
        "service": [[words("New site"), words("Stops"), words("Lines")], *service] if service else None,
    }


def _steps(plan: Result, words: Words) -> dict[str, Any] | None:
    if not (table := step_table(plan.summary, plan.layers["sites"]["name"], words)):
        return None
    more = max(len(table) - 1 - MOST_STEPS, 0)
    return {"table": table[: MOST_STEPS + 1], "note": steps_note(plan.summary, words), "more": more}


def _actions(plan: Result, words: Words) -> dict[str, Any] | None:
    if not (table := action_table(plan.summary, plan.layers["sites"], words)):
        return None
    header, *rows, total = table
    return {
        "table": [header, *rows[:MOST_SITES], total],
        "kind": f"actions labels-{header.index(words('Cost')) - (words('Places added') in header)}",
        "note": actions_note(plan.summary, words),
        "more": len(rows[MOST_SITES:]),
        "years": year_table(plan.summary, words),
    }


def _closed(plan: Result, words: Words) -> list[list[list[str]]]:
    if "closed" not in plan.layers:
        return []
    header, *rows = closed_table(plan.layers["closed"], words)
    return in_columns([["", *header], *(["✕", *row] for row in rows)])


def _shares(plan: Result, words: Words) -> dict[str, Any]:
    """Of all demand, served or not."""
    points = plan.drawing["parts"]
    if not len(points):
        return {"shares": None, "chart": None}
    weight, cost = points["weight"].to_numpy(float), points["cost"].to_numpy(float)
    before = points["cost_before"].to_numpy(float) if is_compared(plan.summary) and "cost_before" in points else None
    moments = {words("Demand"): cost} if before is None else {words("Before"): before, words("After"): cost}
    limits = round_step((plan.summary["p90_cost"] or 1) / (LIMITS - 1)) * np.arange(1, LIMITS + 1)
    rows = [
        [
            words("Within {cost}", cost=words.limit(limit)),
            *(words.share(weight[is_within(each, limit)].sum() / weight.sum()) for each in moments.values()),
        ]
        for limit in np.union1d(limits, [plan.summary["within"] or limits[0]])
    ]
    return {"shares": [["", *moments], *rows], "chart": Markup(charts.trip_chart(cost, before, weight, words))}


def _sweep(summaries: list[Summary], words: Words) -> dict[str, Any]:
    swept, table = (
        swept_term(summaries),
        (budget_table if "actions" in summaries[0] else _sweep_table)(summaries, words),
    )
    header, *rows = table
    shown = np.unique(np.linspace(0, len(rows) - 1, MOST_PLANS).round().astype(int))
    return {
        "title": sweep_title(summaries, words),
        "shown": f" · {header[0]}: {rows[len(rows) // 2][0]}" if swept == "aversion" else "",
        "lead": sweep_lead(summaries, words),
        "whose": " ".join(sweep_note(summaries, words)),
        "chart": Markup(charts.sweep_chart(summaries, words)),
        "table": [header, *(rows[k] for k in shown)],
        "more": len(rows) - len(shown),
    }


def _sweep_table(summaries: list[Summary], words: Words) -> list[list[str]]:
    swept, has_unserved = swept_term(summaries), any(each["unserved_weight"] for each in summaries)
    field, label, is_share = curve_of(summaries[0], people_differ=do_people_differ(summaries))
    columns = {"mean_cost": words("Mean trip"), "max_cost": words("Longest trip")}
    columns |= {"worst_tenth_cost": words("Worst-off tenth")} if swept == "aversion" else {field: words(label)}
    shares = [field] * is_share + ["simulated_share"]
    if "vehicles" in summaries[0]:
        columns = {"simulated_share": words("In a stream"), field: words(label)}
    rows = [
        [
            words.number(swept_value(summary, swept)),
            *([words.number(summary["p"])] if swept == "budget" else []),
            *((words.share if name in shares else words.cost)(figure(summary, name)) for name in columns),
            *([words.part(summary["unserved_weight"])] if has_unserved else []),
            words.at_most(0 if summary["status"] == "optimal" else summary["gap"]),
        ]
        for summary in map(in_sweep, summaries)
    ]
    header = [
        words(swept_label(summaries)),
        *([words("Sites")] if swept == "budget" else []),
        *columns.values(),
        *([words("Unserved")] if has_unserved else []),
        words("Gap"),
    ]
    return [header, *rows]
