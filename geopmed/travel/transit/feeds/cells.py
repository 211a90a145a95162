"""The values of a feed's cells. Each function raises ValueError for text that is none."""

import math
import re
from datetime import date

A_TIME, A_DATE = "a time like 08:30:00", "a date like 20190513"
DAY = 86_400
MOST_HOURS = 240  # a train across a continent


def seconds(text: str) -> float:
    """From the start of the service day, which may be more than a day ago."""
    if not (found := re.fullmatch(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d))?", text)) or int(found[1]) > MOST_HOURS:
        raise ValueError
    return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)


def seconds_or_none(text: str) -> float:
    return seconds(text) if text else math.nan


def day(text: str) -> float:
    """As `date.toordinal` counts."""
    if not re.fullmatch(r"\d{4}(-?)\d\d\1\d\d", text):
        raise ValueError
    return date.fromisoformat(text).toordinal()


def whole(text: str) -> float:
    """Not 1.800, whose point may mark thousands."""
    if not re.fullmatch(r"\d{1,15}(\.00?)?", text):
        raise ValueError
    return float(text)


def whole_or_none(text: str) -> float:
    return whole(text) if text else math.nan


def amount_or_none(text: str) -> float:
    """For what only refines a time, and so is no cause to refuse a feed."""
    return float(text.replace(",", ".")) if re.fullmatch(r"-?\d{1,15}([.,]\d*)?", text) else math.nan


def whole_or_zero(text: str) -> float:
    return whole(text or "0")


def one_of(choices: tuple[int, ...], text: str, if_blank: str = "") -> float:
    if (value := whole(text or if_blank)) not in choices:
        raise ValueError
    return value


def degrees(most: float, text: str) -> float:
    if abs(value := float(text.replace(",", ".") or "nan")) > most:
        raise ValueError
    return value
