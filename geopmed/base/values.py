"""Checks of single values. Each message names the option and the rule."""

import math
import numbers
import re
from collections.abc import Callable, Collection
from typing import Any

from geopmed.errors import InputError


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")


def check_whole(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")


def check_number(name: str, value: Any, *, zero: bool = True, infinite: bool = False) -> None:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and (value > 0 or zero and value == 0) and (infinite or math.isfinite(value))):
        raise InputError(f"{name} must be a number, {'zero or more' if zero else 'above zero'}; got {value!r}.")


def check_enough_candidates(p: int | None, count: int) -> None:
    if p is not None and p > count:
        raise InputError(
            f"p is {p:,}, but there are only {count:,} candidates for new sites. Lower p or add candidates."
        )


def number_or_column(name: str, value: Any) -> Any:
    """Text that spells a number, as that number. Other text names a column."""
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+|\d+,\d+", value):
        raise InputError(f"Write the {name.replace('_', ' ')} without a comma or thousands mark; got {value}.")
    try:
        return float(value)
    except ValueError:
        return value


def percentage(value: Any) -> float | None:
    """The share that text such as 70% or 62,5 % spells. None for anything else."""
    found = re.fullmatch(r"\s*(\d+(?:[.,]\d+)?)\s*%\s*", value) if isinstance(value, str) else None
    return float(found[1].replace(",", ".")) / 100 if found else None


def span_of(name: str, value: Any) -> tuple[int, float]:
    """The least and the most, from "1..3", "1..", "..3", one number, or a pair with None for no limit."""
    ends = list(value) if isinstance(value, list | tuple) else [value, value]
    if isinstance(value, str) and (found := re.fullmatch(r" *(\d{0,9}) *(\.\.)? *(?(2)(\d{0,9})) *", value)):
        ends = [int(end) if end else None for end in (found[1], found[3] if found[2] else found[1])]
    ends = [None if end == math.inf else end for end in ends]
    given = [end for end in ends if end is not None]
    is_whole = all(isinstance(end, numbers.Integral) and not isinstance(end, bool) and int(end) >= 0 for end in given)
    if len(ends) != 2 or not given or not is_whole or given[0] > given[-1]:
        raise InputError(f"{name} must be a rising range of whole numbers, such as 1..3 or 1..; got {value!r}.")
    return int(ends[0] or 0), math.inf if ends[1] is None else int(ends[1])


def span_text(least: int, most: float) -> str:
    return f"{least}..{'' if most == math.inf else int(most)}"


def bytes_of(name: str, value: Any, *, zero: bool = False) -> float:
    """The bytes in a size such as 4GB or 500MB. A bare number is gigabytes."""
    size = re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([KMGT])I?B?)?", str(value).strip().upper())
    if not size or not (zero or float(size[1])):
        raise InputError(f"{name} must be a size such as 4GB or 500MB; got {value!r}.")
    return float(size[1]) * 1000 ** ("KMGT".index(size[2] or "G") + 1)


def size_text(size: float) -> str:
    if size >= 999.5e6:
        return f"{size / 1e9:,.1f} GB"
    return f"{size / 1e6:.3g} MB" if size >= 999.5e3 else f"{size / 1e3:.3g} kB"


def rounded(value: float, toward: Callable[[float], int]) -> str:
    """To five figures. `toward` is `math.ceil` or `math.floor`, so that advice stays on the side that works."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 4) if 0 < value < math.inf else 1
    return f"{toward(round(value / unit, 6)) * unit:.10g}"


def decimals_shown(value: float) -> int:
    """Enough for three figures of it, and none for a whole number or for NaN."""
    if not abs(value) < 100 or value == round(value):
        return 0
    return min(2 - math.floor(math.log10(abs(value))), 6)
