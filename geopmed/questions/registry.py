"""Every question, and which of them the options ask."""

from collections.abc import Mapping
from typing import Any

from geopmed.base.declaring import declared, flag, is_given
from geopmed.base.values import check_choice
from geopmed.errors import InputError
from geopmed.questions.capacity import CapacitatedMedian
from geopmed.questions.center import Center
from geopmed.questions.coverage import Coverage
from geopmed.questions.fewest import Fewest
from geopmed.questions.median import Median
from geopmed.questions.options import Terms
from geopmed.questions.question import Question

# Add to the end: QGIS models store an objective by its place in the menu.
QUESTIONS: tuple[type[Question], ...] = (Median, Coverage, Center, Fewest, CapacitatedMedian)
OBJECTIVES = {kind.objective: kind.label for kind in QUESTIONS}


def question_for(objective: Any, terms: Terms) -> Question:
    """The question that these terms ask. Refuses by name one that is missing or does not belong."""
    given = [name for name in declared(terms) if is_given(getattr(terms, name))]
    kind = _closest(objective, given)
    for name in given:
        if name not in (*kind.needs, *kind.takes):
            raise InputError(_why_not(name, kind))
    for name in kind.needs:
        if name == "p" and name not in given:
            raise InputError("Give p, the number of new sites (-p).")
        if name not in given:
            meaning = declared(terms)[name].help
            raise InputError(f"The {objective} objective needs {flag(name)}: {meaning[0].lower()}{meaning[1:]}")
    return kind(terms)


def finds_p(objective: Any, given: Mapping[str, Any]) -> bool:
    """Whether the question of these options works out the number of sites itself."""
    return "p" not in _closest(objective, [name for name in declared(Terms) if is_given(given.get(name))]).needs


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
        key=lambda kind: (len({*given} - {*kind.needs, *kind.takes, "p"}), len({*kind.needs} - {*given, "p"})),
    )


def _why_not(name: str, kind: type[Question]) -> str:
    if name == "p":
        return f"The {kind.objective} objective finds the number of sites itself. Leave out p."
    objectives = dict.fromkeys(other.objective for other in QUESTIONS if name in (*other.needs, *other.takes))
    return f"{flag(name)} works only with the {' or '.join(objectives)} objective, not with {kind.objective}."
