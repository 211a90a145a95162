"""The tables that the terminal, the report and the map share. Each is a list of rows of text."""

from collections.abc import Callable, Iterable
from typing import Any

from geopmed.export.text.fleet import fleet_rows, today_of
from geopmed.export.text.lead import groups_in_lead
from geopmed.export.text.shown import MEAN_TRIP, after_of, curve_of, is_compared, of_group, worst_served_first
from geopmed.export.text.words import Words
from geopmed.geo.service_names import LIST_MARK
from geopmed.model.parts import Curve
from geopmed.model.registry import question_of
from geopmed.model.summary import Group, OrderStep, Summary, TripFigures, as_json, figure
from geopmed.results.causes import CAUSES

Rows = list[list[str]]
MOST_STOPS, MOST_LINES = 3, 8  # for each site
LENGTH_LABELS = {
    "mean_cost": "Mean trip",
    "median_cost": "Median trip",
    "p90_cost": "90% travel at most",
    "worst_tenth_cost": "Worst-off tenth",
    "max_cost": "Longest trip",
}


def figure_rows(moments: list[TripFigures], within: float | None, words: Words) -> Rows:
    """A label, and the figure at each moment."""
    rows = [
        [words(label), *(words.cost(figure(each, key)) for each in moments)]
        for key, label in LENGTH_LABELS.items()
        if key in moments[0]
    ]
    if within is not None:
        label = words("Within {cost}", cost=words.limit(within))
        rows.append([label, *(words.share(each["within_share"]) for each in moments)])
    return rows


def trip_rows(summary: Summary, words: Words) -> Rows:
    """A label, the figure before (where there are existing sites) and the figure now."""
    moments, causes = [after_of(summary)], [summary.get("unserved_causes", {})]
    if (before := summary["before"]) and is_compared(summary):
        moments, causes = [before, *moments], [summary.get("unserved_causes_before") or {}, *causes]
    unserved = unserved_rows([each["unserved_weight"] for each in moments], causes, words)
    fleet = fleet_rows([*filter(None, [today_of(summary)]), summary], words) if "vehicles" in summary else []
    return fleet + figure_rows(moments, summary["within"], words) + unserved


def site_amounts(summary: Summary, words: Words) -> dict[str, Callable[[dict[str, Any]], str]]:
    """Further columns for a table of sites: each heading, and the cell for a row of the sites layer."""
    question = question_of(summary)
    if "vehicles" in summary:
        return {words("Vehicles"): lambda site: _vehicles_at(site, words)}
    if question.redraws_today and "capacity" in question.per_site:
        return {
            words("Full"): lambda site: words.share(
                site["weight_served"] / site["capacity"] if site["capacity"] > 0 else None
            )
        }
    return {}


def _vehicles_at(site: dict[str, Any], words: Words) -> str:
    """Today's and the new ones apart, where it has both."""
    counts = site["vehicles"] - site["new_vehicles"], site["new_vehicles"]
    return " + ".join(map(words.number, counts)) if site["existing"] and counts[1] else words.number(site["vehicles"])


def unserved_rows(weights: list[float], causes: list[dict[str, float]], words: Words) -> Rows:
    """Those who have no trip in each of some plans: a row for each cause, and one for them all if that says more."""
    if not any(weights):
        return []
    rows = [
        [words.unserved(name), *(words.part(each.get(name, 0)) for each in causes)]
        for name in CAUSES
        if any(name in each for each in causes)
    ]
    total = [words("Unserved"), *map(words.part, weights)]
    return rows if [row[1:] for row in rows] == [total[1:]] else [total, *rows]


def groupings(summary: Summary, words: Words) -> dict[tuple[str, str], list[Group]]:
    """The groups and the districts, each under a title and a heading."""
    listed: dict[tuple[str, str], list[Group]] = {}
    if summary["groups"] and summary["groups"] != summary.get("districts"):
        listed[words("By group"), words("Group")] = summary["groups"]
    if districts := summary.get("districts"):
        listed[words("By district"), words("District")] = districts
    return listed


def group_tables(summary: Summary, words: Words, most: int | None = None) -> dict[str, tuple[Rows, int]]:
    """By group and by district, each under its title; and how many groups it leaves out.

    Those that the lead names are always in.
    """
    listed = groupings(summary, words)
    tables, named = {}, groups_in_lead(summary, words) if listed else set()
    for (title, heading), groups in listed.items():
        ranked = worst_served_first(groups, summary)
        kept = sorted(sorted(range(len(ranked)), key=lambda place: ranked[place]["group"] not in named)[:most])
        tables[title] = (
            _group_table(summary, [ranked[place] for place in kept], heading, words),
            len(ranked) - len(kept),
        )
    return tables


def _group_table(summary: Summary, groups: list[Group], heading: str, words: Words) -> Rows:
    def unserved(group: Group) -> str:
        weights = [group.get("unserved_weight_before")] * is_compared(summary) + [group["unserved_weight"]]
        return " → ".join(dict.fromkeys(words.part(weight) for weight in weights if weight is not None))

    columns: dict[str, Callable[[Group], str]] = {
        heading: lambda group: group_name(group["group"], words),
        words("Demand"): lambda group: words.number(group["weight"]),
    }
    if "n_sites" in groups[0]:
        columns[words("Sites")] = lambda group: words.number(group["n_sites"])
    if is_compared(summary):
        columns[words("Before")] = lambda group: words.cost(group["mean_cost_before"])
        columns[words("After")] = lambda group: words.cost(of_group(group, "mean_cost", summary))
    else:
        columns[words("Mean")] = lambda group: words.cost(group["mean_cost"])
        columns[words("Longest")] = lambda group: words.cost(group["max_cost"])
    if any(unserved(group) != "0" for group in groups):
        columns[words("Unserved")] = unserved
    return [list(columns), *([cell(group) for cell in columns.values()] for group in groups)]


def group_name(name: str | None, words: Words) -> str:
    return words("(none)") if name is None else name


def at_step(step: OrderStep) -> Any:
    """With the trips of the people who have one at every step. A plan of an earlier version has only the step's own."""
    own = as_json(step)
    return own | {name: own.get(f"common_{name}", own[name]) for name in ("mean_cost", "max_cost")}


def step_table(summary: Summary, names: Iterable[str], words: Words) -> Rows:
    """A header and a row for each step, or nothing where no order was asked for."""
    if not (steps := [at_step(step) for step in summary.get("steps", [])]):
        return []
    people_differ = len({step["unserved_weight"] for step in steps}) > 1
    own = curve_of(summary, people_differ=people_differ)
    if question_of(summary).objective.is_about_cover:
        own = Curve("within_share", "Covered", is_share=True)
    columns = {
        words("Step"): [words.number(number) for number in range(1, len(steps) + 1)],
        words("Site"): list(names)[: len(steps)],
    }
    for field, label, is_share in own, MEAN_TRIP:
        columns[words(label)] = [(words.share if is_share else words.cost)(step[field]) for step in steps]
    columns[words("Better off")] = [words.part(step["gaining_weight"]) for step in steps]
    columns[words("Trip shorter by")] = [words.cost(step["mean_saving"] or None) for step in steps]
    for label, field in (words("Newly served"), "newly_served_weight"), (words("Unserved"), "unserved_weight"):
        if any(step[field] for step in steps):
            columns[label] = [words.part(step[field]) for step in steps]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def closed_table(closed: Any, words: Words) -> Rows:
    """Both means are of the people who keep a trip. An earlier version stored that for today only if all do."""
    before = closed.get("mean_cost_before", closed["mean_cost"].where(closed["unserved_after"] == 0))
    columns = {
        words("Closed site"): closed["name"],
        words("Served"): closed["weight_served"].map(words.number),
        words("Before"): before.map(words.cost),
        words("After"): closed["mean_cost_after"].map(words.cost),
    }
    if closed["unserved_after"].any():
        columns[words("Newly unserved")] = closed["unserved_after"].map(words.part)
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def whereabouts(site: dict[str, Any]) -> str:
    """The district and the town of a row of the sites layer, as far as they are known."""
    known = (site.get(name) for name in ("district", "site_town"))
    return ", ".join(dict.fromkeys(each for each in known if isinstance(each, str)))


def near_service(site: dict[str, Any], words: Words) -> Rows:
    """A label and some names, for the stops and for the lines that serve a site by public transport."""
    rows = []
    for label, column, most in (words("Stops"), "near_stops", MOST_STOPS), (words("Lines"), "near_lines", MOST_LINES):
        if column in site:
            names = site[column].split(LIST_MARK) if isinstance(site[column], str) else [words("none within a walk")]
            more = [words("{n} more", n=words.number(len(names) - most))] if len(names) > most else []
            rows.append([label, words.listed([*names[:most], *more])])
    return rows
