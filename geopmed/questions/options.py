"""The terms of a question."""

import re
from dataclasses import dataclass
from typing import Any

from geopmed.base.declaring import QUESTION, option
from geopmed.errors import InputError


@dataclass(frozen=True, eq=False)
class Terms:
    p: Any = option(
        None, int, "N", QUESTION, "How many NEW sites, beside existing ones. 0 evaluates today's.", positional=True
    )
    within: float | None = option(
        None,
        float,
        "COST",
        QUESTION,
        "The longest trip that counts as covered.",
        "Limit that counts as covered (metres or minutes)",
        common=True,
    )
    capacity: Any = option(
        None,
        str,
        "NUMBER|COLUMN",
        QUESTION,
        "The most weight that a site can take.",
        "Capacity (a number, or a field of the sites)",
        common=True,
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
