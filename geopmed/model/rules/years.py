"""A budget for each of several years, and demand that changes over them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from geopmed.base.declarations import QUESTION, option
from geopmed.errors import InputError
from geopmed.model.parts import Investing, Wording

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats

MOST_YEARS = 30


class YearTable(NamedTuple):
    years: list[int]  # ascending
    budgets: Floats
    columns: list[str | None]  # of the demand; None for its own weights
    currency: str | None = None  # as written beside its budgets


@dataclass(frozen=True, eq=False)
class Years(Investing):
    years: Any = option(
        "FILE",
        QUESTION,
        "A table of year, budget and, if demand changes, weight: the demand's column for that year. One plan for all "
        "the years, in place of --budget.",
        "Years (a table: year, budget, weight)",
        for_choosing=True,
    )
    table: YearTable | None = None  # once it is read
    weights: Floats | None = None  # [year, point], once the demand is known

    position, clashes = 23, (*Investing.clashes, "budget")

    def check_company(self, given: Collection[str], required: Collection[str]) -> None:
        super().check_company(given, required)
        if "sizes" not in given and "site_cost" not in given:
            raise InputError("--years needs --sizes or --site-cost, to know what a site costs.")

    def sentence(self, words: Wording) -> str:
        return words("Each year has its budget. What is not spent is carried over, and what is built stays.")
