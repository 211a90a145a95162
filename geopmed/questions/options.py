"""The terms of a question."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.declaring import QUESTION, option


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
