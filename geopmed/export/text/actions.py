"""What the pages say of a plan with sizes or years: what it buys, who gets a place, and what the rest would cost."""

import pandas as pd

from geopmed.export.text.shown import in_sweep
from geopmed.export.text.words import Words
from geopmed.model.summary import BUILD, ActionRow, Summary

Rows = list[list[str]]
MOST_NEIGHBOURHOODS = 3


def action_label(action: ActionRow, words: Words) -> str:
    return words("Build") if action["action"] == BUILD else words("Enlarge")


def action_line(action: ActionRow, words: Words) -> str:
    """Such as: 2028 · Enlarge · One more team (+1,500)."""
    line = " · ".join(str(part) for part in (action["year"], action_label(action, words), action["size"]) if part)
    return line if action["capacity"] is None else f"{line} (+{words.number(action['capacity'])})"


def action_table(summary: Summary, sites: pd.DataFrame, words: Words) -> Rows:
    """A header, a row for each action and one for them all; or nothing where there is none."""
    if not (actions := summary.get("actions")):
        return []
    names = sites["name"].tolist()
    columns = {
        words("Year"): [str(each["year"]) for each in actions] if "years" in summary else [],
        words("Action"): [action_label(each, words) for each in actions],
        words("Site"): [f"{each['site_id']} · {names[each['site_id'] - 1]}" for each in actions],
        words("Size"): [each["size"] for each in actions if each["size"] is not None],
    }
    columns = {heading: [*cells, ""] for heading, cells in columns.items() if cells}
    columns[words("Site")][-1] = words("In all")
    amounts = {words("Cost"): ([each["cost"] for each in actions], words.money)}
    if len(places := [each["capacity"] for each in actions if each["capacity"] is not None]) == len(actions):
        amounts = {words("Places added"): (places, words.number)} | amounts
    amounts[words("Who gains")] = [each["gain_weight"] for each in actions], words.number
    columns |= {heading: list(map(shown, [*values, sum(values)])) for heading, (values, shown) in amounts.items()}
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def actions_note(summary: Summary, words: Words) -> str:
    if "years" in summary:
        return words(
            "Who gains: the {people} who use the added places in the year of the action.", people=words.counted
        )
    return words("Who gains: the {people} who use the added places.", people=words.counted)


def year_table(summary: Summary, words: Words) -> Rows:
    header = [
        words("Year"),
        words("Budget"),
        words("Spent"),
        words("Demand"),
        words("With a place"),
        words("No place"),
        words("Mean trip"),
    ]
    rows = [
        [
            str(year["year"]),
            *map(words.money, (year["budget"], year["spent"])),
            *map(words.part, (year["total_weight"], year["placed_weight"], year["no_place_weight"])),
            words.cost(year["mean_cost"]),
        ]
        for year in summary.get("years", [])
    ]
    return [header, *rows] if rows else []


def spending(summary: Summary, words: Words) -> list[str]:
    """What is bought for how much. With years, it also says which year the other figures are for."""
    values = {"spent": words.money(summary["spent"]), "budget": words.money(summary["budget"])}
    if summary["actions"]:
        phrase = "The plan spends {spent} on {what}."
        phrase = phrase if summary["budget"] is None else "Of a budget of {budget}, the plan spends {spent} on {what}."
        sentences = [words(phrase, what=words.purchases(summary), **values)]
    elif summary["budget"] is not None and (rest := summary["rest"]) and rest["n_actions"]:
        sentences = [words("A budget of {budget} buys nothing that would help.", **values)]
    else:
        sentences = [words("Nothing is built or enlarged, since nothing on offer would help.")]
    if years := summary.get("years"):
        phrase = "The figures that follow are for the demand of {year}, with the plan and with today's sites alone."
        phrase = phrase if summary["before"] else "The figures that follow are for the demand of {year}."
        sentences.append(words(phrase, year=years[-1]["year"]))
    return sentences


def the_rest(summary: Summary, sites: pd.DataFrame | None, words: Words) -> list[str]:
    """Where those with no place live, and what placing them would cost."""
    if (left := summary["no_place_weight"]) <= (least := 1e-9 * summary["total_weight"]):
        return []
    sentences = []
    if sites is not None and "no_place_nearby" in sites and len(sites) > 1:
        most = sites[sites["no_place_nearby"] > least].nlargest(MOST_NEIGHBOURHOODS, "no_place_nearby")
        near = (f"{site.name} ({words.part(site.no_place_nearby)})" for site in most.itertuples())
        phrase = "Of the {count} with no place in reach, the largest numbers live around {sites}."
        sentences += [words(phrase, count=words.count(left), sites=words.listed(near))] * bool(len(most))
    if (rest := summary["rest"]) and rest["n_actions"]:
        left -= rest["placed_weight"]
        values = {"count": words.count(rest["placed_weight"]), "cost": words.money(rest["cost"])}
        sentences.append(words("Another {cost} would give a place to {count}.", **values))
    if left > least and (rest or summary["budget"] is None):
        sentences.append(words("For {count}, no place was found at any price.", count=words.count(left)))
    return sentences


def budget_table(summaries: list[Summary], words: Words) -> Rows:
    """A row for each plan of a sweep. The mean trip is of the same people in each."""
    header = [
        words("Budget"),
        words("With a place"),
        words("No place"),
        words("Mean trip"),
        words("Gap"),
    ]
    rows = [
        [
            words.money(each["budget"]),
            *map(words.part, (each["placed_weight"], each["no_place_weight"])),
            words.cost(each["mean_cost"]),
            words.at_most(0 if each["status"] == "optimal" else each["gap"]),
        ]
        for each in map(in_sweep, summaries)
    ]
    return [header, *rows]
