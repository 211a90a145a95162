"""Every question, and which of them the options ask."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from geopmed.base.declaring import declared, flag, is_given
from geopmed.base.values import check_choice
from geopmed.errors import InputError
from geopmed.questions.attendance import Attendance, ConstrainedAttendance
from geopmed.questions.capacity import CapacitatedMedian, LeastLoadMedian
from geopmed.questions.center import Center, ConstrainedCenter
from geopmed.questions.coverage import (
    BackupCoverage,
    CapacitatedCoverage,
    ConstrainedCoverage,
    Coverage,
    LeastLoadCoverage,
)
from geopmed.questions.dispersion import Dispersion
from geopmed.questions.fair import CapacitatedFair, ConstrainedFair, Fair, LeastLoadFair
from geopmed.questions.fewest import BackupFewest, CapacitatedFewest, ConstrainedFewest, Fewest, FewestForShare
from geopmed.questions.market import FewestForMarketShare, Market
from geopmed.questions.median import Closing, InOwnDistrict, LongestTrip, Median, PerDistrict, Spaced, WithinBudget
from geopmed.questions.options import Terms
from geopmed.questions.question import Question
from geopmed.questions.total import CapacitatedTotal, LeastLoadTotal, Total

# Add an objective after the others: QGIS models store it by its place in the menu. Within one, the plainest comes
# first.
QUESTIONS: tuple[type[Question], ...] = (
    *(Median, Coverage, Center, Fewest, CapacitatedMedian),
    *(Closing, WithinBudget, LongestTrip, Spaced, ConstrainedCenter),
    *(ConstrainedCoverage, BackupCoverage, CapacitatedCoverage),
    *(ConstrainedFewest, FewestForShare, BackupFewest, CapacitatedFewest),
    *(Total, CapacitatedTotal, Attendance, ConstrainedAttendance, Market, FewestForMarketShare, Dispersion),
    *(Fair, ConstrainedFair, CapacitatedFair, PerDistrict, InOwnDistrict),
    *(LeastLoadMedian, LeastLoadFair, LeastLoadTotal, LeastLoadCoverage),
)
OBJECTIVES = {kind.objective: kind.label for kind in QUESTIONS}


def question_for(objective: Any, terms: Terms) -> Question:
    """The question that these terms ask. Refuses by name one that is missing or does not belong."""
    given = [name for name in declared(terms) if is_given(getattr(terms, name))]
    kind = _closest(objective, given)
    if "split" in given and "split" in kind.takes and not {"capacity", "min_load"} & {*given}:
        raise InputError("--split needs --capacity or --min-load. Without them, everyone goes to the nearest site.")
    for name in given:
        if name not in (*kind.needs, *kind.takes):
            raise InputError(_why_not(name, kind, given))
    if {"p", "budget"} <= {*given}:
        raise InputError("The budget decides how many sites there are. Give -p or --budget, not both.")
    for name in kind.needs:
        if name == "p" and not {"p", "budget", "close"} & {*given}:
            raise InputError("Give p, the number of new sites (-p).")
        if name not in (*given, "p"):
            meaning = declared(terms)[name].help
            raise InputError(f"The {objective} objective needs {flag(name)}: {meaning[0].lower()}{meaning[1:]}")
    return kind(replace(terms, p=0) if "p" in kind.needs and not {"p", "budget"} & {*given} else terms)


def finds_p(objective: Any, given: Mapping[str, Any]) -> bool:
    """Whether the question of these options works out the number of sites itself."""
    names = [name for name in declared(Terms) if is_given(given.get(name))]
    return "p" not in _closest(objective, names).needs or "budget" in names


def question_of(summary: Mapping[str, Any]) -> Question:
    """The question that a result answers."""
    asked = {name: value for name, value in summary.get("options", {}).items() if name in declared(Terms)}
    return _closest(summary["model"], [name for name, value in asked.items() if is_given(value)])(Terms(**asked))


def check_forest(question: Question, option: str) -> None:
    if not question.has_forest:
        raise InputError(f"{option} answers only the median objective, with no capacity or other limit.")


def _closest(objective: Any, given: list[str]) -> type[Question]:
    """Of the objective's questions, the one that takes most of the terms, and then lacks fewest."""
    check_choice("objective", objective, OBJECTIVES)
    return min(
        (kind for kind in QUESTIONS if kind.objective == objective),
        key=lambda kind: (len({*given} - {*kind.needs, *kind.takes, "p"}), _lacking(kind, given)),
    )


def _lacking(kind: type[Question], given: list[str]) -> float:
    """Needs that are met count a little in its favour, so that --site-cost asks for --budget."""
    return len({*kind.needs} - {*given, "p"}) - 0.1 * bool({*kind.needs} - {*given, "p"}) * len(
        {*kind.needs} & {*given}
    )


def _why_not(name: str, kind: type[Question], given: list[str]) -> str:
    if name == "p":
        return (
            f"The {kind.objective} objective finds the number of sites "
            f"itself{' with --share' * ('share' in given)}. Leave out p."
        )
    others = [other for other in QUESTIONS if name in (*other.needs, *other.takes)]
    for other in (other for other in others if other.objective == kind.objective):
        clashing = [flag(term) for term in given if term not in (*other.needs, *other.takes)]
        return f"{flag(name)} does not go with {' or '.join(clashing)}."
    objectives = dict.fromkeys(other.objective for other in others)
    return f"{flag(name)} works only with the {' or '.join(objectives)} objective, not with {kind.objective}."


def combinations_table() -> str:
    """Which terms go with which objective, in Markdown. The manual has it, and a test holds it to this."""
    lines = ["| `--objective` | needs | may also take |", "|---|---|---|"]
    for objective in OBJECTIVES:
        for kind in (kind for kind in QUESTIONS if kind.objective == objective):
            # A budget stands in for p, and the two together are refused.
            either = ("p", "site_cost", "budget") if "p" in kind.needs and "budget" in kind.takes else ()
            needs = [name for name in kind.needs if name not in either and (name != "p" or "budget" not in kind.needs)]
            takes = [name for name in kind.takes if name not in (*needs, *either, "competitors_layer")]
            cells = [" ".join(f"`{flag(name)}`" for name in names) for names in (needs, takes)]
            count = "(`-p` or `--site-cost` with `--budget`)" * bool(either)
            lines.append(f"| `{objective}` | {f'{cells[0]} {count}'.strip()} | {cells[1]} |")
    return "\n".join(lines)
