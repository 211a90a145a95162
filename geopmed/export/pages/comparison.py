"""compare.html, and the rows that the terminal shows too."""

from collections import defaultdict
from collections.abc import Callable
from itertools import chain
from typing import Any, cast

import numpy as np
import pandas as pd

from geopmed.base.declarations import flag
from geopmed.export import views
from geopmed.export.pages.maps import HALF_WIDTH, StillMap
from geopmed.export.pages.report import render
from geopmed.export.text.lead import change, gains_and_losses
from geopmed.export.text.notes import assumptions, common_note
from geopmed.export.text.shown import burden
from geopmed.export.text.tables import Rows, figure_rows, group_name, unserved_rows
from geopmed.export.text.words import Words
from geopmed.model.summary import Gain, Loss, TripFigures, figure, lengths_of
from geopmed.results.result import ComparedTrips, GroupTrips, Result

MOST_SITES, MOST_WITH_SHARED = 150, 40  # among many, only the sites that differ are listed


def comparison_rows(trips: ComparedTrips, words: Words) -> Rows:
    """A header of the plans' names, then a row for each figure."""
    table = trips.table
    first, plans = table["plan"][0], _records(table)
    counts = [(words("New sites"), "p"), (words("Existing sites"), "n_existing")]
    rows = [[label, *map(words.number, table[key])] for label, key in counts if table[key].any()]
    if _are_weighed_otherwise(trips):
        rows.append([words("Demand"), *map(words.part, table["total_weight"])])
    common = [cast(TripFigures, plan | lengths_of(each)) for plan, each in zip(plans, trips.common, strict=True)]
    rows += [row for row in figure_rows(common, plans[0]["within"], words) if row[0] != words("Median trip")]
    rows += unserved_rows(table["unserved_weight"].tolist(), trips.causes, words)
    against: list[tuple[str, str, Callable[[Any], str]]] = [
        (words("Sites shared with {plan}", plan=first), "n_shared_sites", words.number),
        (words("Better off than in {plan}", plan=first), "better_weight", words.part),
        (words("Their mean saving"), "mean_saving", words.cost),
        (words("Worse off than in {plan}", plan=first), "worse_weight", words.part),
        (words("Their mean loss"), "mean_increase", words.cost),
        (words("Newly served"), "newly_served_weight", words.part),
        (words("Newly unserved"), "newly_unserved_weight", words.part),
    ]
    rows += [
        [label, "", *(shown(plan[key]) for plan in plans[1:])]
        for label, key, shown in against
        if "newly" not in key or table[key].any()
    ]
    return [["", *table["plan"]], *rows]


def _are_weighed_otherwise(trips: ComparedTrips) -> bool:
    return any(each.what == "weights" for each in trips.differences)


def difference_notes(trips: ComparedTrips, words: Words) -> list[str]:
    """What differs beside the sites."""
    weights, sentences = trips.table.set_index("plan")["total_weight"], []
    told_as = {None: words("none"), "given": words("given")}
    for plan, what, options in trips.differences:
        names = {"one": weights.index[0], "other": plan}
        counts = {"first": words.count(weights.iloc[0]), "count": words.count(weights[plan])}
        told = {
            "costs": words("“{other}” is on other travel costs than “{one}”.", **names),
            "weights": words("“{other}” is for other demand than “{one}”: {count} against {first}.", **names, **counts),
            "points": words("“{other}” spreads the demand otherwise than “{one}”, so rows are compared.", **names),
        }[what]
        changes = (
            f"{flag(name)}: {' → '.join(told_as.get(value, value) or '' for value in values)}"
            for name, values in options.items()
        )
        sentences.append(f"{told.removesuffix('.')} ({'; '.join(changes)})." if options else told)
    n_sites = trips.table["p"] + trips.table["n_existing"]
    if (n_sites == n_sites[0]).all() and (trips.table["n_shared_sites"] == n_sites).all():
        return sentences and [*sentences, words("The sites are the same.")]
    return sentences and [*sentences, words("So not all of the change is due to the sites.")]


def comparison_page(
    plans: dict[str, Result], trips: ComparedTrips, sites: pd.DataFrame, words: Words, title: str | None
) -> str:
    base, summaries = next(iter(plans.values())), [plan.summary for plan in plans.values()]
    points, maps, shades = base.drawing["points"], [], views.change_classes(words)
    legend = [("●", "", words("New site")), ("□", "", words("Existing site"))]
    for (name, plan), summary in zip(plans.items(), summaries, strict=True):
        drawing, changes = (
            StillMap(*plans.values(), plan),
            views.change_of_trips(points["cost"], plan.drawing["points"]["cost"]),
        )
        is_drawn = np.array([shade.is_bold for shade in shades])[changes] & (points["weight"].to_numpy() > 0)
        is_drawn &= plan.drawing["points"]["weight"].to_numpy() > 0
        legend += drawing.colouring(plan, np.where(is_drawn, changes, -1), shades, "demand")
        legend += drawing.unserved(plan, words)
        drawing.sites(HALF_WIDTH)
        asked = " ".join([words.question(summary), *(assumptions(summary, words) if trips.differences else [])])
        maps.append({"name": name, "question": asked, "svg": drawing.svg(words, HALF_WIDTH)})
    is_shared = sites["n_plans"] == len(plans)
    shown = pd.concat([sites[~is_shared], sites[is_shared & (len(sites) <= MOST_WITH_SHARED)]])
    listed = [
        [row[0], *("" if pd.isna(number) else str(number) for number in row[4:])]
        for row in shown[:MOST_SITES].to_numpy(object)
    ]
    return render(
        "comparison.html",
        words,
        title=title or words("Plans side by side"),
        summary=summaries[0],
        differences=difference_notes(trips, words),
        assumed=[] if trips.differences else assumptions(summaries[0], words),
        answer=_answer(trips, words),
        figures=comparison_rows(trips, words),
        same_people=common_note(trips.common[0], words),
        maps=maps,
        legend=list(dict.fromkeys(legend)),
        credits=list(dict.fromkeys(credit for summary in summaries for credit in words.credits(summary))),
        groups=_groups(trips, words),
        sites=[[words("Site"), *plans], *listed],
        n_common=int(is_shared.sum()),
        more_sites=len(sites) - len(listed),
        caveats=_caveats(plans, words),
    )


def _answer(trips: ComparedTrips, words: Words) -> list[tuple[str, str]]:
    """For each plan after the first: what it does to the mean trip, and who gains and loses."""
    first, *others = _records(trips.table)
    paragraphs = []
    for plan in others:
        names, total = {"one": first["plan"], "other": plan["plan"]}, plan["total_weight"]
        what = words("From “{one}” to “{other}”, the mean trip", **names)
        if trips.common[0]["left_out"] and not _are_weighed_otherwise(trips):
            phrase = "From “{one}” to “{other}”, the mean trip of the same {count}"
            what = words(phrase, count=words.count(first["common_weight"]), **names)
        gain = cast(Gain, plan | {"weight": plan["better_weight"], "share": plan["better_share"]})
        loss = cast(Loss, plan | {"weight": plan["worse_weight"], "share": plan["worse_share"]})
        sentences = [*chain(*gains_and_losses(gain, loss, words))]
        if gained := gain["newly_served_weight"]:
            sentences.append(words("There is a first trip for {count}.", count=words.count(gained, gained / total)))
        if lost := loss["newly_unserved_weight"]:
            sentences.append(words("That takes the trip away from {count}.", count=words.count(lost, lost / total)))
        mean = change(words, what, first["common_mean_cost"], plan["common_mean_cost"], words.cost)
        if not first["common_weight"]:
            mean = words("Nobody has a trip in every plan.")
        paragraphs.append((mean, " ".join(sentences)))
    return paragraphs


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _groups(trips: ComparedTrips, words: Words) -> Rows:
    """Each group's mean trip and its unserved in each plan. The groups that change most come first."""

    def change_in(group: GroupTrips) -> tuple[float, float]:
        means, unserved = ([figure(each, key) or 0 for each in group.plans] for key in ("mean_cost", "unserved_weight"))
        return burden(np.ptp(unserved), group.weight, np.ptp(means))

    def cell(figures: TripFigures) -> str:
        mean, unserved = words.cost(figures["mean_cost"]), figures["unserved_weight"]
        return words("{mean}; {n} unserved", mean=mean, n=words.part(unserved)) if unserved else mean

    rows = [
        [group_name(group.name, words), *map(cell, group.plans)]
        for group in sorted(trips.groups, key=change_in, reverse=True)
    ]
    return [[words("Group"), *trips.table["plan"]], *rows] if rows else []


def _caveats(plans: dict[str, Result], words: Words) -> list[str]:
    """Each with the plans that it holds for."""
    names = defaultdict(list)
    for name, plan in plans.items():
        for text in words.caveats(plan.summary):
            names[text].append(f"“{name}”")
    return [f"{words.listed(own)}: {text}" for text, own in names.items()]
