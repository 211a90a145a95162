"""What the map's panel says of a plan, of today, and of each step."""

from typing import Any

import pandas as pd

from geopmed.export import charts
from geopmed.export.sweep_table import swept_value
from geopmed.export.text.access import (
    access_lead,
    access_table,
    meanings,
    pressure_label,
    rate_label,
    shortage_by_group,
)
from geopmed.export.text.actions import action_line, year_table
from geopmed.export.text.fleet import fleet_rows
from geopmed.export.text.lead import page_lead
from geopmed.export.text.notes import before_and_after_note, steps_note, transit_notes
from geopmed.export.text.shown import after_of, is_compared
from geopmed.export.text.tables import (
    Rows,
    at_step,
    figure_rows,
    group_tables,
    groupings,
    near_service,
    site_amounts,
    step_table,
    trip_rows,
    unserved_rows,
    whereabouts,
)
from geopmed.export.text.trip_sets import ShownSet, as_shown, sentences_on, set_notes, set_tables
from geopmed.export.text.words import Words
from geopmed.export.views import is_marked
from geopmed.model.registry import question_of
from geopmed.model.summary import BUILD, FleetFigures, Summary, TripFigures
from geopmed.results.result import Result

AMOUNT_LABELS = {
    "capacity": "Capacity",
    "site_cost": "Site cost",
    "attraction": "Attraction",
    "weight_won": "Weight won",
}


def panel(plan: Result, swept: str, words: Words) -> dict[str, Any]:
    summary, points = plan.summary, plan.drawing["parts"]
    compared = is_compared(summary)
    before = points["cost_before"].to_numpy() if compared and "cost_before" in points else None
    own = {
        "p": summary["p"],
        "title": words.site_count(summary),
        "question": words.question(summary),
        "quality": words.quality(summary),
        "caveats": words.caveats(summary),
        "lead": page_lead(summary, words, plan.layers["sites"]),
        "checks": transit_notes(summary, words) + words.checks(summary),
        "choice": words.number(swept_value(summary, swept)),
        "others": {
            name: [
                {"name": None if pd.isna(row.name) else row.name, "at": [row.geometry.y, row.geometry.x]}
                for row in plan.layers[name].itertuples()
            ]
            for name in ("closed", "competitors")
            if name in plan.layers
        },
        "figures": _fleet_tiles(summary, words)
        + _tiles(after_of(summary), summary.get("unserved_causes", {}), summary, words),
        "samePeople": " ".join(before_and_after_note(summary, words)),
        "today": _today(summary, words) if compared else None,
        "steps": _steps(plan, words) if summary.get("steps") else _years(summary, words),
        "actions": _actions(plan, words),
        "comparison": [["", words("Before"), words("After")], *trip_rows(summary, words)] if compared else None,
        "setTables": set_tables(summary, words),
        "setNote": " ".join(set_notes(summary, words)),
        "groups": {title: table for title, (table, _) in group_tables(summary, words).items()},
        "chart": charts.trip_chart(points["cost"].to_numpy(), before, points["weight"].to_numpy(), words),
        "sites": _sites(plan, words),
        "access": {"title": words("Access"), "table": table, "meanings": meanings(summary, words)}
        if (table := access_table(summary, words))
        else None,
    }
    return own | _of_access(plan, words) if question_of(summary).is_access else own


def of_set(shown: ShownSet, summary: Summary, words: Words) -> dict[str, Any]:
    figures: Any = as_shown(shown.figures, summary)
    return {
        "title": shown.label,
        "lead": [" ".join(sentences_on(shown, summary, words))],
        "figures": _tiles(figures, figures["unserved_causes"], summary | {"total_weight": figures["weight"]}, words),
    }


def _of_access(access: Result, words: Words) -> dict[str, Any]:
    summary, sites, shortage = access.summary, access.layers["sites"], access.summary["shortage"]
    tables = {
        title: [row[:-1] for row in shortage_by_group(groups, heading, summary, words)]
        for (title, heading), groups in groupings(summary, words).items()
    }
    tiles = [
        [words("Short"), words.share(shortage["share"])],
        [rate_label(summary, words), words.rate(shortage["per_1000"])],
        [words("Mean trip"), words.cost(summary["mean_cost"])],
        [words("No site in reach"), words.part(shortage["none_weight"])],
    ]
    return {"lead": access_lead(summary, words, sites), "quality": None, "figures": tiles, "groups": tables}


def _served(words: Words) -> str:
    return words("People served" if words.counts_people else "Served")


def _tiles(figures: TripFigures, causes: dict[str, float], summary: Summary, words: Words) -> Rows:
    """A label and a figure for each."""
    mean, *others = (row for row in figure_rows([figures], summary["within"], words) if row[0] != words("Median trip"))
    served = [_served(words), words.number(summary["total_weight"] - figures["unserved_weight"])]
    return [mean, served, *others, *unserved_rows([figures["unserved_weight"]], [causes], words)]


def _fleet_tiles(fleet: FleetFigures | None, words: Words) -> Rows:
    return fleet_rows([fleet], words)[:2] if fleet and "vehicles" in fleet else []


def _today(summary: Summary, words: Words) -> dict[str, Any]:
    assert summary["before"] is not None
    sites = words.site_count(
        summary
        | {
            "p": 0,
            "n_existing": summary["n_existing"] + summary["n_closed"],
            "n_closed": 0,
            "actions": [],
            "new_vehicles": 0,
        }
    )
    return {
        "title": words("Today: {sites}", sites=sites),
        "figures": _fleet_tiles(summary.get("fleet_before"), words)
        + _tiles(summary["before"], summary.get("unserved_causes_before") or {}, summary, words),
    }


def _steps(plan: Result, words: Words) -> dict[str, Any]:
    """The table has the columns that fit: the site, the plan's own figure, and who is unserved or else better off."""
    summary = plan.summary
    header, *rows = step_table(summary, plan.layers["sites"]["name"], words)
    reaches_more = len({step["unserved_weight"] for step in summary["steps"]}) > 1
    last = header.index(words("Unserved") if reaches_more else words("Better off"))
    each = []
    for number, (step, row) in enumerate(zip(map(at_step, summary["steps"]), rows, strict=True), 1):
        values = {"n": words.number(number), "all": words.number(len(rows))}
        title = words("Step {n} of {all}: {sites}", sites=words.site_count(summary | {"p": number}), **values)
        tiles = [
            [words("Mean trip"), words.cost(step["mean_cost"])],
            [words("Longest trip"), words.cost(step["max_cost"])],
        ]
        tiles += [[label, cell] for label, cell in zip(header[2:], row[2:], strict=True) if label != tiles[0][0]]
        each.append({"title": title, "figures": tiles})
    table = [[*row[1:3], row[last]] for row in (header, *rows)]
    heading, hint = words("One site at a time"), words("Choose a step to see it on the map.")
    return {"heading": heading, "hint": hint, "table": table, "note": steps_note(summary, words), "each": each}


def _years(summary: Summary, words: Words) -> dict[str, Any] | None:
    """As steps, each of which lists the sites that are changed by then."""
    if "years" not in summary:
        return None
    (header, *rows), each = year_table(summary, words), []
    for year, row in zip(summary["years"], rows, strict=True):
        done = [action for action in summary["actions"] if (action["year"] or 0) <= year["year"]]
        so_far = summary | {"actions": done, "p": sum(action["action"] == BUILD for action in done)}
        tiles = [[header[place], row[place]] for place in (4, 5, 6, 2)]
        changed = [action["site_id"] - 1 for action in done]
        each.append({"title": f"{row[0]}: {words.site_count(so_far)}", "figures": tiles, "changed": changed})
    return {
        "heading": words("Year by year"),
        "hint": words("Choose a year to see it on the map."),
        "table": [[row[0], row[2], row[5]] for row in (header, *rows)],
        "note": "",
        "each": each,
    }


def _actions(plan: Result, words: Words) -> dict[str, Any] | None:
    """A line for each, with its site's place among the sites."""
    if not (actions := plan.summary.get("actions")):
        return None
    rows = [[each["site_id"] - 1, action_line(each, words), words.money(each["cost"])] for each in actions]
    return {"heading": words("Actions"), "columns": [words("Action"), words("Cost")], "rows": rows}


def _sites(plan: Result, words: Words) -> list[dict[str, Any]]:
    summary, sites = plan.summary, []
    amounts = [name for name in (*question_of(summary).per_site, "weight_won") if name in AMOUNT_LABELS]
    actions = {action["site_id"]: action for action in summary.get("actions", [])}
    for site, colour, marked in zip(
        plan.layers["sites"].to_dict("records"), plan.colours, is_marked(plan), strict=True
    ):
        facts = [
            [_served(words), words.number(site["weight_served"])],
            [words("Mean trip"), words.cost(site["mean_cost"])],
            [words("Longest trip"), words.cost(site["max_cost"])],
            *([words(AMOUNT_LABELS[name]), words.number(site[name])] for name in amounts if name in site),
        ]
        facts += [[label, cell(site)] for label, cell in site_amounts(summary, words).items()]
        if action := actions.get(site["site_id"]):
            facts.append([action_line(action, words), words.money(action["cost"])])
        if "shortage" in summary:
            facts.append([pressure_label(summary, words), words.rate(site["pressure"])])
        if site.get("closing_unserved"):
            facts.append([words("Closing it leaves unserved"), words.number(site["closing_unserved"])])
        elif "closing_cost" in site:
            facts.append([words("Closing it adds to the mean"), words.cost(site["closing_cost"])])
        if summary["stress"] and not site["existing"] and summary["stress"]["runs"]:
            facts.append([words("Chosen again under stress"), words.share(site["stability"])])
        at = [site["geometry"].y, site["geometry"].x]
        about = {"name": site["name"], "existing": site["existing"], "colour": colour, "at": at, "facts": facts}
        about |= {"enlarged": True} if action and site["existing"] else {}
        sites.append(about | {"where": whereabouts(site), "service": near_service(site, words), "removed": not marked})
    return sites
