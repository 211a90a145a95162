"""What the pages say of each mode and each scenario."""

from collections.abc import Callable
from typing import Any, NamedTuple

from geopmed.export.text.shown import is_compared, of_group, worst_served_first
from geopmed.export.text.words import MODE_WORDS, Words
from geopmed.geo.grid import set_name
from geopmed.model.registry import question_of
from geopmed.model.summary import Group, Summary, TripLengths

LEAST_REGRET = 0.0005  # it would be shown as 0.0%
WIDE_GAP = 0.01  # of a scenario's own search, which may then have missed a much better plan
MOST_COLUMNS, MOST_IN_LEAD = 3, 3  # of scenarios


class ShownSet(NamedTuple):
    """One mode over all scenarios, or one scenario by all modes."""

    column: str  # of the table of points, which has the `value` for its own
    value: str
    label: str
    figures: Group

    @property
    def name(self) -> str:
        return set_name(self.column, self.value)


def sets_of(summary: Summary, words: Words) -> list[ShownSet]:
    modes = (
        ShownSet("mode", each["mode"], words(MODE_WORDS[each["mode"]]).capitalize(), each)
        for each in summary.get("modes", [])
    )
    return [*modes, *(ShownSet("scenario", each["name"], each["name"], each) for each in summary.get("scenarios", []))]


def set_tables(summary: Summary, words: Words) -> dict[str, list[list[str]]]:
    """Under each title, a column for each mode or each scenario."""
    tables = {}
    for column, title in ("mode", words("By mode")), ("scenario", words("By scenario")):
        own = [each for each in sets_of(summary, words) if each.column == column]
        for number, first in enumerate(range(0, len(own), MOST_COLUMNS), 1):
            sets, cells = own[first : first + MOST_COLUMNS], _cells(summary, own[0].figures, words)
            rows = [[label, *(cell(each.figures) for each in sets)] for label, cell in cells.items()]
            tables[f"{title} ({number})" if first else title] = [["", *(each.label for each in sets)], *rows]
    return tables


def _cells(summary: Summary, first: Group, words: Words) -> dict[str, Callable[[Group], str]]:
    def told(shown: Callable[[Any], str], field: str) -> Callable[[Group], str]:
        def cell(figures: Group) -> str:
            values = [figures.get(f"{field}_before")] * is_compared(summary) + [of_group(figures, field, summary)]
            return " → ".join(dict.fromkeys(map(shown, values)))

        return cell

    cells: dict[str, Callable[[Group], str]] = {}
    if "chance" in first:
        cells[words("Chance")] = lambda each: words.share(each["chance"])
    cells[words("Demand")] = lambda each: words.part(each["weight"])
    cells |= {words("Mean trip"): told(words.cost, "mean_cost"), words("Longest trip"): told(words.cost, "max_cost")}
    if summary["within"] is not None:
        cells[words("Within {cost}", cost=words.limit(summary["within"]))] = told(words.share, "within_share")
    cells[words("Unserved")] = told(words.part, "unserved_weight")
    if "regret" in first and not question_of(summary).changes_nothing:
        cells[words("Its own best plan: change in the mean trip")] = lambda each: _own_change(each, words)
        cells[words("Its own best plan: unserved")] = lambda each: words.number(each["own_unserved_weight"], 0)
        cells[words("Regret")] = lambda each: "≥ " * ((each["own_gap"] or 0) > WIDE_GAP) + words.share(each["regret"])
    return cells


def _own_change(scenario: Group, words: Words) -> str:
    """Only the means of the same people can be set side by side."""
    own, unserved = scenario["own_mean_cost"], scenario["unserved_weight"]
    if own is None or abs(scenario["own_unserved_weight"] - unserved) > 1e-9 * scenario["weight"]:
        return "–"
    change = own - scenario["mean_cost"]
    size = words.cost(abs(change))
    return size if set(size.split()[0]) <= set("0.,") else f"{'−' if change < 0 else '+'}{size}"


def as_shown(figures: Group, summary: Summary) -> Group:
    """With the trips of those who have one today too, as `after_of` a plan."""
    lengths = figures.keys() & TripLengths.__annotations__
    return figures | {field: of_group(figures, field, summary) for field in lengths}


def set_sentences(summary: Summary, words: Words) -> list[str]:
    """For the lead. Of many scenarios, it names those that are worst served."""
    left_out = [each["name"] for each in worst_served_first(summary.get("scenarios", []), summary)[MOST_IN_LEAD:]]
    sets = (each for each in sets_of(summary, words) if each.column == "mode" or each.value not in left_out)
    overall = summary["unserved_weight"] / summary["total_weight"]  # the lead gives it anyway
    return [sentence for each in sets for sentence in sentences_on(each, summary, words, overall)]


def sentences_on(shown: ShownSet, summary: Summary, words: Words, usual_unserved: float = 0.0) -> list[str]:
    """They count those with no trip, if their share is above the usual one."""
    figures, sentences = as_shown(shown.figures, summary), []
    values = {"name": shown.label, "mean": words.cost(figures["mean_cost"])}
    if shown.column == "mode":
        count = words.count(figures["weight"])
        sentences.append(words("{name} ({count}), the mean trip is {mean}.", count=count, **values))
    else:
        sentences.append(words("In “{name}”, the mean trip is {mean}.", **values))
    if (unserved := figures["unserved_weight"]) > (usual_unserved + 1e-9) * figures["weight"]:
        sentences.append(
            words(
                "That does not count {count} with no trip.", count=words.count(unserved, unserved / figures["weight"])
            )
        )
    if (figures.get("regret") or 0) >= LEAST_REGRET:
        sentences.append(
            words("For it alone, this plan is {share} worse than its own best.", share=words.share(figures["regret"]))
        )
    return sentences


def set_notes(summary: Summary, words: Words) -> list[str]:
    """The rule for those who are cut off, and whose the ground's layers are."""
    if not (drawn := summary.get("drawn_for")):
        return []
    question, sentences = question_of(summary), []
    if question.objective.must_serve_all and not (question.changes_nothing or question.is_access or question.invests):
        phrase = (
            "Having no trip counts as worse than any trip. The plan first reaches as many as it can on average, but "
            "spends no site on a small pocket."
        )
        sentences.append(words(phrase))
        if "scenarios" in summary:
            sentences.append(
                words(
                    "The regret is how much worse this plan is than a scenario's own best. Each person more with no "
                    "trip counts in it as twice the longest trip."
                )
            )
    elif not (question.changes_nothing or question.is_access):
        sentences.append(words("Whoever has no trip by their mode, or in a scenario, counts there as not served."))
    names = [each.label for each in sets_of(summary, words) if drawn.get(each.column) == each.value]
    return [*sentences, words("Catchments, flows and outlines of reach are those of “{name}”.", name=", ".join(names))]
