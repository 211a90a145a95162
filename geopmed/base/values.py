"""Which values and combinations of the solver's options make sense, for `site` and `solve` alike."""

import math
import numbers
from collections.abc import Collection
from typing import Any

from geopmed.errors import InputError

OBJECTIVES = ("median", "coverage", "center", "fewest")
METHODS = ("full", "forest")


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


def check_question(
    *,
    p: Any,
    objective: Any,
    within: Any,
    method: Any,
    gap: Any,
    time_limit: Any,
    seed: Any,
    has_capacity: bool,
    has_existing: bool,
) -> None:
    check_choice("objective", objective, OBJECTIVES)
    check_choice("method", method, METHODS)
    check_number("gap", gap)
    if gap >= 1:
        raise InputError(f"gap is a fraction below 1, such as 0.01 for 1%; got {gap}.")
    if time_limit is not None:
        check_number("time_limit", time_limit, infinite=True)
    check_whole("seed", seed, 0)
    if within is not None:
        check_number("within", within)
    elif objective in ("coverage", "fewest"):
        raise InputError(f"The {objective} objective needs --within: the longest trip that counts as covered.")
    if objective == "fewest":
        if p is not None:
            raise InputError("The fewest objective finds the number of sites itself. Leave out p.")
    elif p is None:
        raise InputError("Give p, the number of new sites (-p).")
    else:
        check_whole("p", p, 0)
        if p == 0 and not has_existing:
            raise InputError("p = 0 evaluates existing sites, but none were given. Add --existing or raise p.")
    if has_capacity and objective != "median":
        raise InputError(f"Capacity works only with the median objective, not with {objective}.")
    if method == "forest" and (has_capacity or objective != "median"):
        raise InputError("The forest method answers only the median objective, without capacity.")


def check_enough_candidates(p: int | None, count: int) -> None:
    if p is not None and p > count:
        raise InputError(
            f"p is {p:,}, but there are only {count:,} candidates for new sites. Lower p or add candidates."
        )
