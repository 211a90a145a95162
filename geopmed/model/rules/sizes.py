"""The sizes at which a site can be built or enlarged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from geopmed.base.declarations import QUESTION, is_given, option
from geopmed.errors import InputError
from geopmed.model.parts import Investing

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Mask


class SizeTable(NamedTuple):
    names: list[Any]
    capacity: Floats
    cost: Floats
    enlarges: Mask
    currency: str | None  # as written beside its costs


@dataclass(frozen=True, eq=False)
class Sizes(Investing):
    sizes: Any = option(
        "FILE",
        QUESTION,
        "A table of what can be bought: name, capacity, cost, and action (build or enlarge). With --budget it gives a "
        "place to as many as it can; with none it finds the least money that places everyone.",
        "Sizes to build or enlarge (a table: name, capacity, cost, action)",
        for_choosing=True,
    )
    table: SizeTable | None = None  # once it is read
    has_capacity: bool = False

    position, clashes = 22, (*Investing.clashes, "new_capacity")
    instead = {"in_order": "To say what to open when, give --years: a budget for each year."}

    def among(self, options: Mapping[str, Any]) -> Self:
        return replace(self, has_capacity=is_given(options.get("capacity")))

    def check(self, *, has_existing: bool) -> None:
        if has_existing and not self.has_capacity:
            raise InputError(
                "With --sizes, give the room of today's sites with --capacity: a number or a column. If they have "
                "room for all, give --capacity inf."
            )
