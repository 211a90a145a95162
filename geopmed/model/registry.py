"""Every objective and rule, what combines, and the question that some options ask."""

import importlib
import pkgutil
from collections.abc import Mapping
from copy import copy
from dataclasses import fields, make_dataclass, replace
from functools import reduce
from typing import Any

from geopmed.base.declarations import declared, flag, is_given, listed
from geopmed.base.values import check_choice
from geopmed.errors import InputError
from geopmed.model import rules
from geopmed.model.access import TodaysAccess
from geopmed.model.objectives import Attendance, Center, Coverage, Dispersion, Fair, Fewest, Market, Median, Total
from geopmed.model.parts import Objective, Part, Rule
from geopmed.model.question import Question
from geopmed.model.summary import ACCESS, Summary


def _found_rules() -> tuple[type[Rule], ...]:
    modules = (
        importlib.import_module(f"{rules.__name__}.{each.name}") for each in pkgutil.iter_modules(rules.__path__)
    )
    classes = (each for module in modules for each in vars(module).values() if isinstance(each, type))
    found = dict.fromkeys(each for each in classes if issubclass(each, Rule) and declared(each))
    return tuple(sorted(found, key=lambda rule: rule.position))


# Add an objective after the others: QGIS models store it by its place in the menu.
_OBJECTIVES = Median, Coverage, Center, Fewest, Total, Attendance, Market, Dispersion, Fair
OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in _OBJECTIVES}
RULES = _found_rules()

_PARTS: list[type[Part]] = [Median, *RULES, *OBJECTIVES.values()]  # in the order of the help
_FIELDS = {each.name: each for part in _PARTS for each in fields(part) if each.metadata}
# The options of all objectives and rules, as one dataclass.
Terms: Any = make_dataclass(
    "Terms", [(name, each.type, copy(each)) for name, each in _FIELDS.items()], frozen=True, eq=False
)
# Competitors are places, so a study declares and reads them. A question only takes them or refuses them.
_MEANINGS = {name: about.help for name, about in declared(Terms).items()}
_MEANINGS["competitors"] = "The rivals' sites, or osm:KEY=VALUES."


def question_in(objective: Any, options: Mapping[str, Any]) -> Question:
    """The question of these options, unchecked."""
    check_choice("objective", objective, OBJECTIVES)
    first, *further = listed(options.get("within")) or [None]
    options = {**options, "within": first}

    def own_options(part: type) -> dict[str, Any]:
        return {name: options[name] for name in declared(part) if is_given(options.get(name))}

    kind = OBJECTIVES[objective]
    given_rules = tuple(rule(**own_options(rule)).among(options) for rule in RULES if own_options(rule))
    adapted = reduce(lambda own, rule: rule.adapted(own), given_rules, kind(**own_options(kind)))
    return Question(adapted, given_rules, further_limits=tuple(further))


def access_question(options: Mapping[str, Any]) -> Question:
    first, *further = listed(options["within"])
    objective = TodaysAccess(0, within=first, capacity=options["capacity"], decay=options["decay"])
    return Question(objective, further_limits=tuple(further))


def question_of(summary: Summary) -> Question:
    """The question that a result answers."""
    options = summary["options"]
    return access_question(options) if summary["model"] == ACCESS else question_in(summary["model"], options)


def question_for(objective: Any, options: Mapping[str, Any]) -> Question:
    """The question that these options ask. Refuses by name one that is missing or does not belong."""
    question = question_in(objective, options)
    given, required = [name for name in _MEANINGS if is_given(options.get(name))], question.objective.required
    for name in given:
        if name != "p" and name not in taken_by(objective):
            others = " or ".join(other for other in OBJECTIVES if name in taken_by(other))
            raise InputError(f"{flag(name)} works only with the {others} objective, not with {objective}.")
    if "p" in given and ("p" not in required or "share" in given):
        how = " with --share" if "share" in given else ""
        raise InputError(f"The {objective} objective finds the number of sites itself{how}. Leave out p.")
    for rule in question.rules:
        if clashing := [name for name in rule.clashes if name in given]:
            refusal = f"{flag(main_option(rule))} does not go with {' or '.join(map(flag, clashing))}."
            raise InputError(" ".join([refusal, *(rule.instead[name] for name in clashing if name in rule.instead)]))
    for rule in question.rules:
        rule.check_company(given, required)
    if "p" not in given and not question.finds_p:
        if "close" not in given:
            raise InputError("Give p, the number of new sites (-p).")
        question = replace(question, objective=replace(question.objective, p=0))
    for name in required:
        if name not in (*given, "p"):
            meaning = _MEANINGS[name]
            raise InputError(f"The {objective} objective needs {flag(name)}: {meaning[0].lower()}{meaning[1:]}")
    return question


def taken_by(objective: str) -> list[str]:
    """The options that an objective requires or may take."""
    kind = OBJECTIVES[objective]
    of_rules = (name for rule in RULES if objective in rule.objectives for name in declared(rule))
    return list(dict.fromkeys([*kind.required, *(name for name in declared(kind) if name != "p"), *of_rules]))


def main_option(rule: Rule | type[Rule]) -> str:
    return next(iter(declared(rule)))


def check_forest(question: Question, option: str) -> None:
    if not question.has_forest:
        raise InputError(f"{option} answers only the median objective, with no capacity or other limit.")


def combinations_table() -> str:
    """What combines, in Markdown. The manual has it, and a test holds it to this."""

    def listed(names: Any, between: str = " ") -> str:
        return between.join(f"`{flag(name)}`" for name in names)

    lines = ["| `--objective` | needs | may also take |", "|---|---|---|"]
    for name, kind in OBJECTIVES.items():
        optional = [each for each in taken_by(name) if each not in kind.required]
        lines.append(f"| `{name}` | {listed(kind.required)} | {listed(optional)} |")
    clashing = (rule for rule in RULES if rule.clashes)
    clashes = [f"- {listed([main_option(rule)])} does not go with {listed(rule.clashes, ' or ')}." for rule in clashing]
    return "\n".join([*lines, "", *clashes])
