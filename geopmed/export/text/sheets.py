"""The sheets of sites.xlsx: tables of plain values, under headings in words and with units."""

from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from geopmed.base.arrays import Mask
from geopmed.export.text.access import Figure, access_figures, pressure_label, rate_label
from geopmed.export.text.actions import action_label
from geopmed.export.text.fleet import fleet_labels, today_of
from geopmed.export.text.notes import assumptions
from geopmed.export.text.shown import after_of, is_compared
from geopmed.export.text.tables import LENGTH_LABELS, group_name, groupings
from geopmed.export.text.words import Words
from geopmed.model.registry import question_of
from geopmed.model.summary import ACCESS, ACTION_COLUMNS, Group, Summary, as_json, reach_column
from geopmed.readers.cells.text import distinct, matching

MOST_ROWS = 1_000_000  # a sheet holds little more
_NO_LABELS = "covered", "covered_share", "geometry", "site_name", "site_name_before"


class Sheet(NamedTuple):
    title: str
    table: pd.DataFrame
    measured: list[str]  # the headings of computed figures, which are shown rounded


def sheets_of(sites: pd.DataFrame, summary: Summary, words: Words) -> list[Sheet]:
    """`sites` is the table of sites.csv."""
    sheets = [_with_headings(words("Sites"), sites, _site_headings(summary, words))]
    if "actions" in summary:
        sheets = [_of_actions(sites, summary, words), *sheets, *_of_years(summary, words)]
    for (title, heading), groups in groupings(summary, words).items():
        sheets.append(_of_groups(title, heading, groups, summary, words))
    if "income_tenths" in summary:
        sheets.append(_of_incomes(summary, words))
    return [*sheets, _of_figures(summary, words)]


def _with_headings(title: str, table: pd.DataFrame, headings: dict[str, str]) -> Sheet:
    """A column that has none is the user's own, and keeps its name."""
    ours = {name: headings[name] for name in table if name in headings}
    theirs = dict(
        zip(names := [name for name in table if name not in ours], distinct(names, ours.values()), strict=True)
    )
    measured = [heading for name, heading in ours.items() if name not in ("longitude", "latitude", "capacity")]
    return Sheet(title, table.rename(columns=ours | theirs), measured)


def _with_before(headings: dict[str, str], words: Words) -> dict[str, str]:
    return headings | {f"{name}_before": f"{words('Before')}: {text}" for name, text in headings.items()}


def _site_headings(summary: Summary, words: Words) -> dict[str, str]:
    """Only for the columns that this result has: the user's own may have the name of another."""
    question, cost, weight = question_of(summary), f"({words.unit})", f"({words.counted})"
    headings = {
        "site_id": words("Site"),
        "existing": words("Existing site"),
        "name": words("Name"),
        "weight_served": f"{words('Served')} {weight}",
        "mean_cost": f"{words('Mean trip')} {cost}",
        "max_cost": f"{words('Longest trip')} {cost}",
        "snap_m": f"{words('Off the network')} (m)",
        "site_town": words("Town"),
        "longitude": words("Longitude"),
        "latitude": words("Latitude"),
    }
    optional = {
        "closing_cost": (summary["model"] != ACCESS, f"{words('Closing it adds to the mean')} {cost}"),
        "closing_unserved": (summary["model"] != ACCESS, f"{words('Closing it leaves unserved')} {weight}"),
        "district": (summary.get("districts"), words("District")),
        "opens": (summary.get("steps"), words("Step")),
        "stability": (summary["stress"], f"{words('Chosen again under stress')} (0–1)"),
        "weight_won": ("market_share" in summary, f"{words('Weight won')} {weight}"),
        "near_stops": ("transit" in summary, words("Stops")),
        "near_lines": ("transit" in summary, words("Lines")),
        "capacity": ("capacity" in question.per_site or question.invests, words("Capacity")),
        "no_place_nearby": (question.invests, f"{words('No place, nearest to it')} {weight}"),
        "site_cost": ("site_cost" in question.per_site, words("Site cost")),
        "vehicles": ("vehicles" in summary, words("Vehicles")),
        "new_vehicles": ("vehicles" in summary, words("New vehicles")),
        "attraction": ("attraction" in question.per_site, words("Attraction")),
    }
    headings |= {name: heading for name, (applies, heading) in optional.items() if applies}
    if "shortage" in summary:
        pressures = {"pressure": pressure_label(summary, words), "balanced_pressure": words("With each counted once")}
        headings |= _with_before({name: f"{label} {weight}" for name, label in pressures.items()}, words)
        headings["short_weight"] = f"{words('Short')} {weight}"
    return headings


def units_sheet(demand: pd.DataFrame, sites: pd.DataFrame, summary: Summary, words: Words, is_household: Mask) -> Sheet:
    """Each unit of connected zones, with its site. Those that must change come first.

    The first of the user's columns that tells the units apart names them, but for households.
    """
    ours = ["file_row", "weight", "site_id", "cost", *(("site_id_before", "must_change") if summary["before"] else ())]
    own = demand.columns[demand.columns.get_loc("file_row") + 1 :].difference([*ours, *_NO_LABELS], sort=False)
    own = own.drop(matching(summary["options"]["weight"], own))
    labels = (name for name in own if demand[name].dtype.kind in "iO" and demand[name].is_unique)  # not our figures
    table, names = demand[ours[:1] + [*islice(labels, 1)] + ours[1:]], sites.set_index("site_id")["name"]
    table = table.assign(
        **{name: table[name].astype(object).mask(is_household) for name in table.columns.difference(ours)}
    )
    table.insert(table.columns.get_loc("cost"), "site_name", demand["site_id"].map(names))
    if summary["before"]:
        closed = (demand["must_change"] & demand["site_id_before"].isna()).to_numpy()
        table.insert(
            len(table.columns) - 1,
            "site_name_before",
            demand["site_id_before"].map(names).mask(closed, words("Closed site")),
        )
        table = table.sort_values("must_change", ascending=False, kind="stable")
    headings = {
        "file_row": words("Row"),
        "weight": f"{words('Demand')} ({words.counted})",
        "cost": f"{words('Mean trip')} ({words.unit})",
        "must_change": words("Must change"),
    }
    headings |= _with_before({"site_id": words("Site"), "site_name": words("Name")}, words)
    return _with_headings(words("Units"), table[:MOST_ROWS], headings)


def _in_money(label: str, words: Words) -> str:
    return f"{label} ({words.currency})" if words.currency else label


def _of_actions(sites: pd.DataFrame, summary: Summary, words: Words) -> Sheet:
    table = pd.DataFrame(summary["actions"], columns=list(ACTION_COLUMNS))
    table["action"] = [action_label(each, words) for each in summary["actions"]]
    table.insert(2, "name", sites["name"].to_numpy()[table["site_id"].to_numpy(int) - 1])
    headings = {
        "year": words("Year"),
        "site_id": words("Site"),
        "name": words("Name"),
        "action": words("Action"),
        "size": words("Size"),
        "capacity": words("Places added"),
        "cost": _in_money(words("Cost"), words),
        "gain_weight": f"{words('Who gains')} ({words.counted})",
    }
    return Sheet(words("Actions"), table.rename(columns=headings), [headings["gain_weight"]])


def _of_years(summary: Summary, words: Words) -> list[Sheet]:
    if "years" not in summary:
        return []
    labels = {
        "total_weight": words("Demand"),
        "placed_weight": words("With a place"),
        "no_place_weight": words("No place"),
    }
    measured = {name: f"{label} ({words.counted})" for name, label in labels.items()}
    measured["mean_cost"] = f"{words('Mean trip')} ({words.unit})"
    headings = {
        "year": words("Year"),
        "budget": _in_money(words("Budget"), words),
        "spent": _in_money(words("Spent"), words),
    }
    table = pd.DataFrame(summary["years"])[[*headings, *measured]].rename(columns=headings | measured)
    return [Sheet(words("Year by year"), table, list(measured.values()))]


def _of_groups(title: str, heading: str, groups: list[Group], summary: Summary, words: Words) -> Sheet:
    """As on the pages, the trips before and after are those of the people who have one both times."""
    weight = f"({words.counted})"
    figures = {name: f"{words(label)} ({words.unit})" for name, label in LENGTH_LABELS.items()}
    figures["unserved_weight"] = f"{words('Unserved')} {weight}"
    if summary["within"] is not None:
        figures["within_weight"] = f"{words('Within {cost}', cost=words.limit(summary['within']))} {weight}"
    if "shortage" in summary:
        figures |= {"per_1000": rate_label(summary, words), "short_weight": f"{words('Short')} {weight}"}
    headings = {"group": heading, "weight": f"{words('Demand')} {weight}", "n_sites": words("Sites")}
    table = pd.DataFrame(groups).assign(group=[group_name(group["group"], words) for group in groups])
    if is_compared(summary):
        for name in figures.keys() & {name.removesuffix("_after") for name in table if name.endswith("_after")}:
            table[name] = table[f"{name}_after"].where(table[f"{name}_after"].notna(), table[name])
        headings |= {"n_new": words("New sites")} | _with_before(figures, words)
        headings |= {
            "gaining_weight": f"{words('Better off')} {weight}",
            "losing_weight": f"{words('Longer trip')} {weight}",
        }
    else:
        headings |= figures
    return _with_headings(title, table[[name for name in headings if name in table]], headings)


def _of_incomes(summary: Summary, words: Words) -> Sheet:
    figures = {"cost": f"{words('Mean trip')} ({words.unit})"}
    for each in summary.get("limits", []):
        figures[reach_column(each["within"])] = words("In reach within {cost}", cost=words.limit(each["within"]))
    if "shortage" in summary:
        figures |= {"per_1000": rate_label(summary, words), "short_weight": f"{words('Short')} ({words.counted})"}
    table = pd.DataFrame(summary["income_tenths"])
    if before := summary.get("income_tenths_before"):
        table = table.join(pd.DataFrame(before)[list(figures)].add_suffix("_before"))
    headings = {
        "tenth": words("Tenth"),
        "weight": f"{words('Demand')} ({words.counted})",
        "income": words("Mean income"),
    }
    return _with_headings(words("By income"), table, headings | _with_before(figures, words))


def _of_figures(summary: Summary, words: Words) -> Sheet:
    moments: list[Any] = [summary["before"]] * is_compared(summary) + [as_json(after_of(summary))]
    n_sites = [summary["n_existing"] + summary["n_closed"], summary["n_existing"] + summary["p"]]
    figures = [
        Figure(words("Sites"), "index", [*n_sites[-len(moments) :]]),
        Figure(words("Demand"), "weight", [summary["total_weight"]] * len(moments)),
        *(
            Figure(words(label), "cost", [each[name] for each in moments])
            for name, label in LENGTH_LABELS.items()
            if name in moments[0]
        ),
        Figure(words("Unserved"), "weight", [each["unserved_weight"] for each in moments]),
    ]
    if question_of(summary).objective.is_about_cover:
        figures.append(Figure(words("Covered"), "weight", [each["within_weight"] for each in moments]))
    if "vehicles" in summary:
        fleets = [*filter(None, [today_of(summary)]), summary]
        figures[:0] = [
            Figure(label, kind, [as_json(each)[name] for each in fleets]) for name, kind, label in fleet_labels(words)
        ]
    figures += access_figures(summary, words)
    if not question_of(summary).changes_nothing:
        figures.append(Figure(words("Gap"), "share", [*[None] * (len(moments) - 1), summary["gap"]]))
    units = {"weight": words.counted, "cost": words.unit, "share": "%"}
    rows: list[list[Any]] = [
        [label, *(value and value * (100 if kind == "share" else 1) for value in values), units.get(kind)]
        for label, kind, values in figures
    ]
    notes = words.question(summary), *assumptions(summary, words), words.basis(summary), *words.credits(summary)
    headings = [words("Before"), words("After")] if is_compared(summary) else [words("Value")]
    rows += [[note, *[None] * (len(headings) + 1)] for note in (None, *notes)]
    table = pd.DataFrame(rows, columns=[words("Figure"), *headings, words("Unit")])
    return Sheet(words("Figures"), table, headings)
