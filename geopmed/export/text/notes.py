"""Notes beside a plan's lead: what was assumed, whose trips are shown, its inputs, and its public transport."""

import logging
import re

from geopmed.base.declarations import listed
from geopmed.base.folders import file_name
from geopmed.base.progress import ACCOUNT, log
from geopmed.base.values import number_or_column
from geopmed.export.text.shown import after_of, counted_weight, do_people_differ
from geopmed.export.text.words import Words
from geopmed.model.summary import CommonTrips, InputAccount, OtherTime, Summary
from geopmed.readers.layers import Reason

ROLES = {
    "demand": "Demand",
    "join": "Table joined to the demand",
    "candidates": "Candidates",
    "existing": "Existing sites",
    "competitors": "Competitors",
    "districts": "Districts",
}
TRAFFIC = {
    "none": "Drive times have no delays added.",
    "light": "The streets are taken to be empty of traffic.",
    "day": "The traffic is that of an ordinary day.",
    "busy": "The traffic is that of a busy city.",
    "fitted": "The traffic is that of the observed trips.",
}
REASONS: dict[Reason, str] = {
    "filtered": "{n} by the filter",
    "unplaced": "{n} with no coordinates",
    "outside": "{n} outside the area",
    "far": "{n} too far from a street",
    "on-barrier": "{n} too far from passable ground",
    "cut-off": "{n} behind a closed street",
    "zone": "{n} where no site may go",
    "not-in-matrix": "{n} not in the table of costs",
    "disused": "{n} out of use",
    "twice": "{n} mapped twice",
    "unmatched": "{n} matching no row that is used",
    "no-polygon": "{n} with no polygon",
    "unnamed": "{n} with no name",
    "counted-twice": "{n} already counted in another row",
    "part": "{n} joined to another row of the same place",
}


def account_line(entry: InputAccount, words: Words) -> str:
    is_frame = words.lang != "en" and re.fullmatch(r"The \w+ frame", entry["name"])
    name = words("a table in Python") if is_frame else entry["name"]
    values = {"role": words(ROLES[entry["role"]]), "name": name, "used": words.number(entry["used"])}
    line = words.plural(
        "{role}, {name}: {n} row read, {used} used.",
        "{role}, {name}: {n} rows read, {used} used.",
        entry["read"],
        **values,
    )
    reasons = ", ".join(words(REASONS[reason], n=words.number(count)) for reason, count in entry["left_out"].items())
    return f"{line} {words('Left out: {reasons}.', reasons=reasons)}" if reasons else line


def show_account(entries: list[InputAccount]) -> None:
    for entry in entries:
        log.log(ACCOUNT if entry["left_out"] else logging.INFO, "%s", account_line(entry, Words("en", "")))


def assumptions(summary: Summary, words: Words) -> list[str]:
    """How people travel, and what makes this day unlike another. The question itself states any capacity."""
    options, network, sentences = summary["options"], summary["network"] or {}, []
    is_stacked = "drawn_for" in summary  # its network's figures are those of one set
    if (closed := network.get("n_avoided")) and (options.get("avoid") or not is_stacked):
        named = [file_name(str(each)) for each in listed(options.get("avoid"))]
        files = ", ".join(name for name in named if not name.startswith("<"))
        sentence = words.plural("{n} street is closed", "{n} streets are closed", closed)
        sentences.append(f"{sentence} ({files})." if files else f"{sentence}.")
    sentences.append(f"{words.travel(summary)}.")
    if scenarios := summary.get("scenarios"):
        named = [f"“{each['name']}” ({words.share(each['chance'])})" for each in scenarios]
        sentences.append(
            words("The figures are means over {scenarios}, by their chances.", scenarios=words.listed(named))
        )
    traffic = options["traffic"] if is_stacked else network.get("traffic")
    if "drive" in options["mode"] and summary["unit"] == "min" and traffic in TRAFFIC:
        sentences.append(words(TRAFFIC[traffic]))
    if options.get("walk_speed") and summary["unit"] == "min":
        sentences.append(words("People walk at {speed} km/h.", speed=words.number(options["walk_speed"])))
    if options.get("elevation"):
        sentences.append(words("Slopes are counted."))
    if isinstance(start := number_or_column("start_cost", options.get("start_cost")), str):
        sentences.append(words("Each trip also counts its site's “{column}”.", column=start))
    elif start:
        sentences.append(words("Each trip also counts {cost} for setting out.", cost=words.limit(start)))
    return sentences


def _left_out_note(phrase: str, total: float, left_out: dict[str, float], words: Words) -> list[str]:
    """Whose trips stand side by side, and who is left out of them."""
    if not (left := sum(left_out.values())):
        return []
    others = words("That leaves out {count}.", count=words.count(left, left / total))
    return [words(phrase, count=words.count(max(total - left, 0))), words.with_causes(others, left_out)]


def common_note(common: CommonTrips, words: Words) -> list[str]:
    phrase = "The trips are those of the {count} with a trip in every plan."
    return _left_out_note(phrase, common["weight"] + sum(common["left_out"].values()), common["left_out"], words)


def sweep_note(summaries: list[Summary], words: Words) -> list[str]:
    if "common" not in (first := summaries[0]):
        return [words("Each mean is of those who have a trip at that point.")] * do_people_differ(summaries)
    if first["before"] is None or first["before"]["mean_cost"] is None:
        return common_note(first["common"], words)
    phrase = "The trips are those of the {count} with a trip today and in every plan."
    return _left_out_note(phrase, first["total_weight"], first["common"]["left_out"], words)


def before_and_after_note(summary: Summary, words: Words) -> list[str]:
    """The table itself counts the others, by cause."""
    if after_of(summary) is summary or counted_weight(summary) >= summary["total_weight"] * (1 - 1e-9):
        return []
    count = words.count(counted_weight(summary))
    return [words("The trips are those of the {count} with a trip both times.", count=count)]


def steps_note(summary: Summary, words: Words) -> str:
    if summary["order_is_exact"]:
        sentences = [words("No other order of these sites does better, summed over the steps.")]
    else:
        sentences = [words("This order is good, but not proven the best.")]
    if "steps_left_out" in summary:
        phrase = "The trips are those of the {count} with a trip all along."
        sentences += _left_out_note(phrase, summary["total_weight"], summary["steps_left_out"], words)
    elif any(step["newly_served_weight"] for step in summary.get("steps", [])[1:]):
        sentences.append(words("Each mean is of those who have a trip at that point."))
    return " ".join(sentences)


def transit_notes(summary: Summary, words: Words) -> list[str]:
    if not (transit := summary.get("transit")):
        return []
    others = (_at_another_time(other, summary, words) for other in transit["other_times"])
    return [" ".join(sentences) for sentences in (_service(summary, words), _limits(summary, words), *others)]


def _service(summary: Summary, words: Words) -> list[str]:
    transit = summary["transit"]
    rank = words(
        "the median" if transit["percentile"] == 50 else "percentile {n}", n=words.number(transit["percentile"])
    )
    running = {"trips": words.number(transit["n_trips"]), "lines": words.number(transit["n_lines"])}
    sentences = [
        words("The plan is for people {window}.", window=words.window(transit["depart"], transit["window"])),
        words("A trip's time is {rank} over those minutes, with every walk and wait.", rank=rank),
        words("Lines that run: {lines}. Vehicle journeys: {trips}.", **running),
    ]
    if riding := transit["riding_weight"]:
        sentences.append(words("Riding is quicker than walking for {count}.", count=_count(riding, summary, words)))
    return sentences


def _limits(summary: Summary, words: Words) -> list[str]:
    transit = summary["transit"]
    limits = {"walk": words.limit(transit["max_walk"]), "trip": words.limit(transit["max_trip"])}
    rides = words.plural("one ride", "{n} rides", transit["max_rides"])
    rules = words("The limits are {walk} for each walk, {rides}, and {trip} in all.", rides=rides, **limits)
    if "unserved_causes" not in summary:  # a plan that was stored without them
        return [rules]
    if left := summary["unserved_causes"].get("beyond-limits"):
        return [rules, words("That leaves {count} with no trip.", count=_count(left, summary, words))]
    return [rules, words("Nobody is left out by them.")]


def _at_another_time(other: OtherTime, summary: Summary, words: Words) -> list[str]:
    """Means are over the same people. Otherwise a night that strands the farthest would seem to shorten trips."""
    window, planned = words.window(other["depart"], summary["transit"]["window"]), summary["transit"]["n_trips"]
    if other["n_trips"] and planned:
        phrase = "For people {window}, there is {share} as much service."
    else:
        phrase = "For people {window}, there is service." if other["n_trips"] else "For people {window}, nothing runs."
    sentences = [words(phrase, window=window, share=words.share(other["n_trips"] / (planned or 1)))]
    if lost := other["newly_unserved_weight"]:
        sentences.append(words("That takes the trip away from {count}.", count=_count(lost, summary, words)))
        phrase = "For the rest, the mean trip is {then} in place of {now}."
    else:
        phrase = "The mean trip is then {then} in place of {now}."
    means = {"then": words.cost(other["mean_cost"]), "now": words.cost(other["planned_mean_cost"])}
    return sentences if other["mean_cost"] is None else [*sentences, words(phrase, **means)]


def _count(weight: float, summary: Summary, words: Words) -> str:
    return words.count(weight, weight / summary["transit"].get("weight", summary["total_weight"]))
