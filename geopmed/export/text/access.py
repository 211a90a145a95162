"""What the pages, the terminal and the workbook say of access."""

from typing import Any, NamedTuple

from geopmed.base.values import number_or_column
from geopmed.export.text.lead import among_groups, isolated
from geopmed.export.text.shown import is_compared
from geopmed.export.text.tables import Rows, group_name, whereabouts
from geopmed.export.text.words import Words, stand_in_for_people
from geopmed.model.registry import question_of
from geopmed.model.summary import ACCESS, Group, Summary, as_json, reach_column

MOST_NAMED = 3


def supply(summary: Summary, words: Words) -> str:
    """What the sites have to share out, in the plural."""
    if summary["shortage"]["counts_sites"]:
        return words("sites")
    capacity = number_or_column("capacity", summary["options"]["capacity"])
    return f"“{capacity}”" if summary["model"] == ACCESS and isinstance(capacity, str) else words("places")


def rate_label(summary: Summary, words: Words) -> str:
    label = words("{supply} for each 1,000 {people}", supply=supply(summary, words), people=words.counted)
    return label[0].upper() + label[1:]


def pressure_label(summary: Summary, words: Words) -> str:
    if summary["shortage"]["counts_sites"]:
        return words("Demand in reach")
    return words("Demand in reach for each unit of capacity")


def access_lead(summary: Summary, words: Words, sites: Any = None) -> list[str]:
    """Who is short and where; the most crowded sites; rich and poor; and who is in reach. `sites` is that layer."""
    parts = _who_is_short(summary, words, sites), _crowded(summary, words, sites), _rich_and_poor(summary, words)
    return [" ".join(sentences) for sentences in (*parts, _in_reach(summary, words)) if sentences]


def _count(weight: float, summary: Summary, words: Words) -> str:
    return words.count(weight, weight / summary["total_weight"])


def _who_is_short(summary: Summary, words: Words, sites: Any) -> list[str]:
    shortage, what = summary["shortage"], supply(summary, words)
    sentences = [words(not_people)] if (not_people := stand_in_for_people(summary["counts"])) else []
    if not shortage["weight"]:
        return [*sentences, words("Nobody has less than half the area's {supply} for each resident.", supply=what)]
    phrase = "Access is short for {count}: they have less than half the area's {supply} for each resident."
    sentences.append(words(phrase, count=_count(shortage["weight"], summary, words), supply=what))
    if where := among_groups(summary, words, "short_weight"):
        return sentences + where
    if sites is not None and len(sites) > 1 and len(named := _first_by(sites, "short_weight")):
        listed = words.listed(f"{isolated(site['name'])} ({words.part(site['short_weight'])})" for site in named)
        sentences.append(words("Their nearest sites are most often {sites}.", sites=listed))
    return sentences


def _first_by(sites: Any, column: str, most: int = MOST_NAMED) -> list[dict[str, Any]]:
    return sites[sites[column] > 0].nlargest(most, column).to_dict("records")


def _crowded(summary: Summary, words: Words, sites: Any) -> list[str]:
    values = {"rate": words.rate(summary["shortage"]["per_1000"]), "supply": supply(summary, words)}
    sentences = [words("The area has {rate} {supply} for each 1,000 {people}.", people=words.counted, **values)]
    if (
        sites is not None
        and len(sites) > 1
        and (named := _first_by(sites, "pressure", min(MOST_NAMED, len(sites) // 2)))
    ):
        listed = words.listed(f"{isolated(site['name'])} ({words.rate(site['pressure'])})" for site in named)
        if summary["shortage"]["counts_sites"]:
            phrase = "The most crowded, by the {people} in reach: {sites}."
        else:
            phrase = "The most crowded, by the {people} in reach for each unit of capacity: {sites}."
        sentences.append(words(phrase, people=words.counted, sites=listed))
    return sentences


def _rich_and_poor(summary: Summary, words: Words) -> list[str]:
    rate, trip = summary["inequality"]["per_1000"], summary["inequality"]["cost"]
    if rate.get("richest") is None or rate["poorest"] is None:
        return []
    phrase = "For each 1,000 {people}, the richest tenth have {richest} {supply}, and the poorest 40% have {poorest}."
    rates = {name: words.rate(rate[name]) for name in ("richest", "poorest")}
    trips = {name: words.cost(trip[name]) for name in ("richest", "poorest")}
    return [
        words(phrase, people=words.counted, supply=supply(summary, words), **rates),
        words("Their mean trips to the nearest site are {richest} and {poorest}.", **trips),
    ]


def _in_reach(summary: Summary, words: Words) -> list[str]:
    sentences, shortage = [], summary["shortage"]
    if limits := summary["limits"]:
        shares = (
            words("{share} within {within}", share=words.share(each["share"]), within=words.limit(each["within"]))
            for each in limits
        )
        sentences.append(words("The share with a site is {shares}.", shares=words.listed(shares)))
    if shortage["none_weight"]:
        sentences.append(
            words("No site is in reach of {count}.", count=_count(shortage["none_weight"], summary, words))
        )
    if unserved := summary["unserved_weight"]:
        sentence = words("That includes {count} with no trip at all.", count=words.count(unserved))
        sentences.append(words.with_causes(sentence, summary["unserved_causes"]))
    return sentences + border_note(summary, words)


def border_note(summary: Summary, words: Words) -> list[str]:
    if not (weight := summary["shortage"].get("beyond_weight")):
        return []
    return [words("The sites are shared with {count} beyond the border.", count=words.count(weight))]


class Figure(NamedTuple):
    """One of the headline figures."""

    label: str
    kind: str  # "weight", "share", "rate", "index" or "cost"
    values: list[float | None]  # today's, if a plan changes them; and the result's own

    def shown(self, words: Words) -> list[str]:
        forms: dict[str, Any] = {"weight": words.part, "share": words.share, "rate": words.rate, "cost": words.cost}
        return [self.label, *(forms.get(self.kind, lambda value: words.number(value, 2))(each) for each in self.values)]


def _moments(summary: Summary, field: str) -> list[Any]:
    names = [f"{field}_before", field] if is_compared(summary) else [field]
    return [as_json(summary)[name] for name in names if name in summary]


def access_figures(summary: Summary, words: Words) -> list[Figure]:
    """A plan with no limit and no incomes has none."""
    figures, measures = [], {"cost": words("the trip")}
    for own in zip(*_moments(summary, "limits"), strict=True):
        label = words("With a site within {cost}", cost=words.limit(own[0]["within"]))
        figures.append(Figure(label, "share", [each["share"] for each in own]))
    if shortages := _moments(summary, "shortage"):
        below = words("Short: under {rate} for each 1,000", rate=words.rate(shortages[0]["below_per_1000"]))
        figures += [
            Figure(rate_label(summary, words), "rate", [each["per_1000"] for each in shortages]),
            Figure(below, "weight", [each["weight"] for each in shortages]),
            Figure(words("Share that is short"), "share", [each["share"] for each in shortages]),
        ]
        measures = {"per_1000": words("{supply} for each resident", supply=supply(summary, words))} | measures
    inequalities = _moments(summary, "inequality")
    for index, label in ("gini", words("Gini index")), ("palma", words("Palma ratio")):
        figures += [
            Figure(f"{label}: {what}", "index", [each[name][index] for each in inequalities])
            for name, what in measures.items()
            if inequalities and index in inequalities[0][name]
        ]
    return figures


def access_table(summary: Summary, words: Words) -> Rows:
    if not (figures := access_figures(summary, words)):
        return []
    header = ["", words("Before"), words("After")] if is_compared(summary) else ["", words("Access")]
    return [header, *(each.shown(words) for each in figures)]


def crowded_table(sites: Any, summary: Summary, words: Words, most: int) -> Rows:
    columns = [("pressure", pressure_label(summary, words)), ("balanced_pressure", words("With each counted once"))]
    columns = [("capacity", words("Capacity"))] * (not summary["shortage"]["counts_sites"]) + columns
    return _site_table(_first_by(sites, "pressure", most), columns, words)


def short_table(sites: Any, words: Words, most: int) -> Rows:
    """Where the people who are short live, by their nearest site."""
    columns = [("weight_served", words("Demand")), ("short_weight", words("Short"))]
    return _site_table(_first_by(sites, "short_weight", most), columns, words)


def _site_table(listed: list[dict[str, Any]], columns: list[tuple[str, str]], words: Words) -> Rows:
    rows = [
        [str(site["site_id"]), " · ".join(filter(None, [site["name"], whereabouts(site)]))]
        + [words.rate(site[name]) for name, _ in columns]
        for site in listed
    ]
    return [["", words("Site"), *(label for _, label in columns)], *rows] if rows else []


def shortage_by_group(groups: list[Group], heading: str, summary: Summary, words: Words) -> Rows:
    """Those with the most people who are short come first."""
    rows = [
        [
            group_name(group["group"], words),
            words.part(group["weight"]),
            words.part(group["short_weight"], group["short_weight"] / group["weight"]),
            words.rate(group["per_1000"]),
            words.cost(group["mean_cost"]),
        ]
        for group in sorted(groups, key=lambda group: (-group["short_weight"], group["per_1000"] or 0))
        if group["weight"]
    ]
    return [[heading, words("Demand"), words("Short"), words("For each 1,000"), words("Mean trip")], *rows]


def income_table(summary: Summary, words: Words) -> Rows:
    """A cell has today's figure and the plan's, where they differ."""
    if not (moments := _moments(summary, "income_tenths")):
        return []
    columns: dict[str, Any] = {"income": (words("Mean income"), words.rate), "cost": (words("Mean trip"), words.cost)}
    if "shortage" in summary:
        for each in summary["limits"][-1:]:
            label = words("In reach within {cost}", cost=words.limit(each["within"]))
            columns[reach_column(each["within"])] = label, words.rate
        columns |= {"per_1000": (words("For each 1,000"), words.rate), "short_weight": (words("Short"), words.part)}
    rows = [
        [str(own[0]["tenth"])]
        + [" → ".join(dict.fromkeys(shown(each[name]) for each in own)) for name, (_, shown) in columns.items()]
        for own in zip(*moments, strict=True)
    ]
    return [[words("Tenth"), *(label for label, _ in columns.values())], *rows]


def meanings(summary: Summary, words: Words) -> list[str]:
    """A plain sentence on each measure that the result has."""
    sentences = []
    if "shortage" in summary:
        sentences += [
            words("For each 1,000: each site is shared among all in its reach, and a person adds up their shares."),
            words("Short: with less than half of what the area has on average today."),
        ]
    if summary["model"] == ACCESS:
        sentences += [
            words("Demand in reach: all who could come to a site, though they may have others in reach too."),
            words("With each counted once: the same, with each person divided among the sites in their reach."),
        ]
        sentences += [words("Isochrone: the ground from which a site is within a limit.")] * bool(summary["limits"])
    if "shortage" in summary and (decay := question_of(summary).decay):
        sentences.append(words("A site counts for less, the longer the trip to it ({decay}).", decay=decay))
    sentences.append(words("Gini index: 0 if everyone has the same, and near 1 if a few have it all."))
    if "income_tenths" in summary:
        sentences.append(words("Palma ratio: what the richest tenth have on average, over what the poorest 40% have."))
    return sentences
