"""Limits as people write them, such as 15min, 2km or 15,30. Their unit also chooses --cost."""

import numbers
import re
from collections.abc import Iterable
from typing import Any

from geopmed.base.declarations import flag, listed
from geopmed.base.units import CostUnit, cost_unit, cost_unit_in
from geopmed.base.values import check_number, number_or_column
from geopmed.errors import InputError

# Up to so many metres, a limit was most likely meant in minutes or kilometres.
DOUBTFUL_METRES = {"within": 60, "max_cost": 60, "spacing": 15, "start_cost": 10}
LEAST_TRIP_METRES = 10  # with --cost distance, the user has said that they mean metres
MOST_LIMITS = 12  # of --within. Each has a column and a line on the map


def limits_in_unit(options: Any, usual_cost: str | None) -> dict[str, Any]:
    """`cost`, and each limit that was written as text, as a number of metres or minutes."""
    values, chosen = {}, {} if options.cost is None else {options.cost: f"--cost {options.cost}"}
    for name in DOUBTFUL_METRES:
        amounts = []
        for given in _each_limit(options.within) if name == "within" else [getattr(options, name)]:
            amount, unit = _quantity(name, given) if isinstance(given, str) else (given, None)
            amounts.append(amount)
            if unit is not None:
                chosen.setdefault(unit.cost, f"{flag(name)} {given}")
        values[name] = amounts[0] if len(amounts) == 1 else _distinct(amounts)
    if options.street_cost_column is not None and (unit := cost_unit_in(options.street_cost_column)):
        chosen.setdefault(unit.cost, f"--street-cost-column {options.street_cost_column}")
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen.values())} disagree: a plan counts metres or minutes, not both.")
    cost = next(iter(chosen), usual_cost)
    if cost == "distance" and usual_cost == "time":
        raise InputError(
            f"{chosen[cost]} asks for metres, and trips by public transport, by several modes or on terrain are in "
            "minutes. Leave out --cost, and give limits in minutes, such as --within 30min."
        )
    if usual_cost == cost == "distance" and options.street_cost_column is None:  # the user's costs have their own scale
        for name, value in values.items():
            for amount in listed(value) if name == "within" else [value]:
                _check_is_meant(name, amount, is_stated=options.cost is not None)
    return values | {"cost": cost}


def _each_limit(within: Any) -> list[Any]:
    """The limits of --within, as numbers or text."""
    if isinstance(within, str):
        limits = _with_one_unit(_split(within.strip()))
    else:
        limits = list(within) if isinstance(within, Iterable) else [within]
    if not 0 < len(limits) <= MOST_LIMITS:
        raise InputError(f"--within takes 1 to {MOST_LIMITS} limits; got {len(limits):,}.")
    return limits


def _with_one_unit(parts: list[str]) -> list[str]:
    """In 15,30min, the unit is that of both."""
    units = {found[0] for part in parts if (found := re.search(r"[A-Za-z]+$", part))}
    is_bare = [part[-1:].isdigit() for part in parts]
    if any(is_bare) and len(units) > 1:
        raise InputError(f"Give each limit of --within its unit; got {', '.join(parts)}.")
    return [part + "".join(units) if bare else part for part, bare in zip(parts, is_bare, strict=True)]


def _split(text: str) -> list[str]:
    """A comma may also be a decimal mark, as in 1,5km, or mark thousands."""
    if len(parts := re.split(r" *; *|(?<=[A-Za-z]) *, *|, +", text)) > 1:
        return parts
    found = re.fullmatch(r"(\d+),(\d\d?) *([A-Za-z]+)", text)
    if found and (unit := cost_unit(found[3].lower())) and (len(found[2]) == 1 or unit.size != 1 or found[1] == "0"):
        return parts
    if re.fullmatch(r"\d+,5|\d,\d{3} *[A-Za-z]*|0,.*|.*,0.*", text):
        raise InputError(
            f"--within {text} could be one number or a list. Write one limit without a comma or thousands mark, or "
            "several with their units, such as 15min,30min."
        )
    return text.split(",")


def _distinct(limits: list[Any]) -> Any:
    for limit in limits:
        check_number("within", limit)
    kept = list(dict.fromkeys(map(float, limits)))
    return kept if len(kept) > 1 else kept[0]


def _quantity(name: str, text: str) -> tuple[Any, CostUnit | None]:
    """A start cost may also name a column, whose name may then state the unit."""
    found = re.fullmatch(r" *([\d.,]*\d) *([A-Za-z]+) *", text)
    if found and (unit := cost_unit(found[2].lower())):
        has_decimal_comma = re.fullmatch(r"\d+,\d\d?", found[1])
        number = number_or_column(name, found[1].replace(",", ".") if has_decimal_comma else found[1])
        if not isinstance(number, str):
            return round(number * unit.size, 9), unit
    if name == "start_cost":
        return text, cost_unit_in(text)
    if isinstance(number := number_or_column(name, text), str):
        raise InputError(f"{flag(name)} must be a number, or one with a unit such as 15min or 2km; got {text!r}.")
    return number, None


def _check_is_meant(name: str, value: Any, *, is_stated: bool) -> None:
    value = number_or_column(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not (metres := float(value)) > 0:
        return
    is_impossible = name in ("within", "max_cost") and metres < LEAST_TRIP_METRES
    if is_impossible or (metres <= DOUBTFUL_METRES[name] and not is_stated):
        raise InputError(
            f"{flag(name)} {metres:g} means {metres:g} m. Write {metres:g}min for minutes, or {metres:g}km for "
            f"kilometres.{'' if is_impossible else ' If you do mean metres, add --cost distance.'}"
        )
