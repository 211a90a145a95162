"""A fleet's sentences and figures. The share from a stream of calls comes first, since the formula's flatters."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from geopmed.export.text.shown import is_compared
from geopmed.export.text.words import Words
from geopmed.model.summary import FleetFigures, Summary, as_json


def today_of(summary: Summary) -> FleetFigures | None:
    return summary.get("fleet_before") if is_compared(summary) else None


def beside_the_stream(summary: Summary, words: Words) -> list[str]:
    """What the formula says, and what the last vehicle adds."""
    today, expected = today_of(summary), words.share(summary["expected_share"])
    phrase = "The usual formula takes vehicles to be busy independently, and gives {share}."
    sentences = [words(phrase, share=expected)]
    if today is not None:
        sentences.append(words("For today's fleet it gives {share}.", share=words.share(today["expected_share"])))
    if (last := summary["last_vehicle_share"]) is not None:
        sentences.append(words("By it, the last vehicle adds {share} of the calls.", share=_small(last, words)))
    if today is not None and (last := today["last_vehicle_share"]) is not None:
        sentences.append(words("Today's last adds {share}.", share=_small(last, words)))
    return sentences


def fleet_labels(words: Words) -> list[tuple[str, Literal["share", "index"], str]]:
    """Each figure's field, its kind and its label."""
    return [
        ("simulated_share", "share", words("In time, in a stream of calls")),
        ("expected_share", "share", words("In time, by the formula")),
        ("last_vehicle_share", "share", words("The last vehicle adds")),
        ("vehicles", "index", words("Vehicles")),
    ]


def fleet_rows(moments: list[FleetFigures], words: Words) -> list[list[str]]:
    """A label, and the figure at each moment."""
    shown: dict[str, Callable[[Any], str]] = {
        "last_vehicle_share": partial(_small, words=words),
        "vehicles": words.number,
    }
    return [
        [label, *(shown.get(name, words.share)(as_json(each)[name]) for each in moments)]
        for name, _, label in fleet_labels(words)
    ]


def _small(share: float | None, words: Words) -> str:
    return "–" if share is None else f"{words.number(100 * share, 2)}%"
