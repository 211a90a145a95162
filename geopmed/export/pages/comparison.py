"""compare.html, and the rows that the terminal shows too."""

from itertools import chain
from typing import Any, cast

import pandas as pd

from geopmed.export.pages.maps import HALF_WIDTH, StillMap
from geopmed.export.pages.report import render
from geopmed.export.text.lead import change, gains_and_losses
from geopmed.export.text.words import Words
from geopmed.export.views import BETTER, UNCHANGED, WORSE, change_of_trips
from geopmed.model.summary import Gain, Loss, Summary
from geopmed.results.result import Result

MOST_SITES, MOST_WITH_SHARED = 150, 40  # among many, only the sites that differ are listed


def figure_rows(table: pd.DataFrame, words: Words) -> list[list[str]]:
    """A header of the plans' names, then a row for each figure."""
    first, plans = table["plan"][0], _records(table)
    figures = [
        (words("New sites"), "p", words.number),
        (words("Existing sites"), "n_existing", words.number),
        (words("Mean trip"), "mean_cost", words.cost),
        (words("90% travel at most"), "p90_cost", words.cost),
        (words("Longest trip"), "max_cost", words.cost),
        (words("Within {cost}", cost=words.limit(plans[0]["within"])), "within_share", words.share),
        (words("Unserved"), "unserved_weight", words.number),
    ]
    against = [
        (words("Sites shared with {plan}", plan=first), "n_shared_sites", words.number),
        (words("Better off than in {plan}", plan=first), "better_weight", words.number),
        (words("Their mean saving"), "mean_saving", words.cost),
        (words("Worse off than in {plan}", plan=first), "worse_weight", words.number),
        (words("Their mean loss"), "mean_increase", words.cost),
        (words("Newly served"), "newly_served_weight", words.number),
        (words("Newly unserved"), "newly_unserved_weight", words.number),
    ]
    rows = [
        [label, *(shown(plan[key]) for plan in plans)]
        for label, key, shown in figures
        if any(plan.get(key) for plan in plans)
    ]
    rows += [
        [label, "", *(shown(plan[key]) for plan in plans[1:])]
        for label, key, shown in against
        if "newly" not in key or table[key].any()
    ]
    return [["", *table["plan"]], *rows]


def comparison_page(
    plans: dict[str, Result], table: pd.DataFrame, sites: pd.DataFrame, words: Words, title: str | None
) -> str:
    base, summaries = next(iter(plans.values())), [plan.summary for plan in plans.values()]
    points, maps = base.drawing["points"], []
    lonlat, counts = points[["lon", "lat"]].to_numpy(float), points["weight"].to_numpy() > 0
    for (name, plan), summary in zip(plans.items(), summaries, strict=True):
        drawing = StillMap(*plans.values(), plan)
        changed = change_of_trips(points["cost"], plan.drawing["points"]["cost"])
        drawing.lines(plan.layers["streets"].geometry.to_numpy(), UNCHANGED)
        drawing.dots(lonlat[counts & (changed < 0)], BETTER, len(points))
        drawing.dots(lonlat[counts & (changed > 0)], WORSE, len(points))
        drawing.sites(HALF_WIDTH)
        maps.append({"name": name, "question": words.question(summary), "svg": drawing.svg(words, HALF_WIDTH)})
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
        answer=_answer(table, words),
        figures=figure_rows(table, words),
        maps=maps,
        legend=[
            ("●", "", words("New site")),
            ("□", "", words("Existing site")),
            ("■", BETTER, words("Shorter trip")),
            ("■", WORSE, words("Longer trip")),
        ],
        credits=list(dict.fromkeys(credit for summary in summaries for credit in summary["credits"])),
        groups=_groups(list(plans), summaries, words),
        sites=[[words("Site"), *plans], *listed],
        n_common=int(is_shared.sum()),
        more_sites=len(sites) - len(listed),
        caveats=list(dict.fromkeys(text for summary in summaries for text in words.caveats(summary))),
    )


def _answer(table: pd.DataFrame, words: Words) -> list[tuple[str, str]]:
    """For each plan after the first: what it does to the mean trip, and who gains and loses."""
    first, *others = _records(table)
    paragraphs = []
    for plan in others:
        what = words("From “{one}” to “{other}”, the mean trip", one=first["plan"], other=plan["plan"])
        gain = cast(Gain, plan | {"weight": plan["better_weight"], "share": plan["better_share"]})
        loss = cast(Loss, plan | {"weight": plan["worse_weight"], "share": plan["worse_share"]})
        mean = change(words, what, first["mean_cost"], plan["mean_cost"], words.cost)
        paragraphs.append((mean, " ".join(chain(*gains_and_losses(gain, loss, words)))))
    return paragraphs


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _groups(names: list[str], summaries: list[Summary], words: Words) -> list[list[str]] | None:
    """Each group's mean trip, where all plans have the same groups."""
    means = [{group["group"]: group["mean_cost"] for group in summary["groups"] or []} for summary in summaries]
    if not means[0] or any(each.keys() != means[0].keys() for each in means):
        return None
    rows = [
        [words("(none)") if group is None else group, *(words.cost(each[group]) for each in means)]
        for group in means[0]
    ]
    return [[words("Group"), *names], *rows]
