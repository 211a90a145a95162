"""Conversions that need no projection, and the units that people write beside a number or in a name."""

import re
import unicodedata
from typing import NamedTuple

METRES_A_DEGREE = 111_200  # of latitude, to half a percent
WEEKDAYS = "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"


class CostUnit(NamedTuple):
    cost: str  # "distance" or "time", as --cost has them
    size: float  # in metres or minutes


MINUTES = CostUnit("time", 1)
# Each unit's abbreviations, and its words.
_COST_UNITS = {
    CostUnit("distance", 1): ("m", "met(re|er|ro)s?"),
    CostUnit("distance", 1000): ("", "kms?|(kilo|quilo)met(re|er|ro)s?"),
    CostUnit("distance", 1609.344): ("mi", "miles?|milhas?|millas?"),
    CostUnit("distance", 0.3048): ("ft", "feet"),
    CostUnit("time", 1 / 60): ("s|secs?|seg", "seconds?|segundos?"),
    MINUTES: ("mins?", "minut[eo]s?"),
    CostUnit("time", 60): ("h|hrs?", "hours?|horas?"),
}
_MEASURES = {"time": "(travel)?time|duration|tempo|tiempo|duracao|duracion", "distance": "dist(ance|ancia)?|length"}


def words_in(name: object) -> list[str]:
    """A name's words and numbers, in lower case and without accents. TravelTime_p50 has four."""
    letters = "".join(each for each in unicodedata.normalize("NFKD", str(name)) if not unicodedata.combining(each))
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", letters)]


def cost_unit(word: str, *, abbreviated: bool = True) -> CostUnit | None:
    for unit, (short, long) in _COST_UNITS.items():
        if re.fullmatch(long, word) or (abbreviated and short and re.fullmatch(short, word)):
            return unit
    return None


def measure_in(name: object) -> str | None:
    """Whether a column's name says that it holds a "time" or a "distance"."""
    words = words_in(name)
    return next((cost for word in words for cost, nouns in _MEASURES.items() if re.fullmatch(nouns, word)), None)


def cost_unit_in(name: object) -> CostUnit | None:
    """The unit that a column's name states. An abbreviation counts only after another word: min_dist has none."""
    words, measure = words_in(name), measure_in(name)
    units = (cost_unit(word, abbreviated=place > 0) for place, word in enumerate(words))
    return next((unit for unit in units if unit and measure in (None, unit.cost)), None)
