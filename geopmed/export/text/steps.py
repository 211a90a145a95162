"""The order in which the new sites open, and what each step gains."""

from collections.abc import Iterable

from geopmed.export.text.words import Words
from geopmed.model.outcome import Curve
from geopmed.model.registry import question_of
from geopmed.model.summary import (
    Summary,
    figure,
)


def step_table(summary: Summary, names: Iterable[str], words: Words) -> list[list[str]]:
    """A header and a row for each step, or nothing where no order was asked for."""
    if not (steps := summary.get("steps")):
        return []
    question = question_of(summary)
    own = (
        Curve("within_share", "Covered", is_share=True)
        if question.objective.is_about_cover
        else question.objective.curve
    )
    curves = dict.fromkeys([own, Curve("mean_cost", "Mean trip")])
    header = [words("Step"), words("Site"), *(words(curve.label) for curve in curves)]
    rows = [
        [
            words.number(number),
            name,
            *((words.share if curve.is_share else words.cost)(figure(step, curve.field)) for curve in curves),
            words.part(step["gaining_weight"] + step["newly_served_weight"]),
            words.cost(step["mean_saving"] if step["gaining_weight"] else None),
        ]
        for number, (step, name) in enumerate(zip(steps, names, strict=False), 1)
    ]
    return [[*header, words("Better off"), words("Trip shorter by")], *rows]


def steps_note(summary: Summary, words: Words) -> str:
    if summary["order_is_exact"]:
        return words("No other order of these sites does better, summed over the steps.")
    return words("This order is good, but not proven the best.")
