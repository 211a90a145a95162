"""Opening the new sites one at a time. The order is found once the sites are chosen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from geopmed.base.declarations import QUESTION, SWITCH, option
from geopmed.model.parts import OF_NEAREST_SITES, Rule, Wording

if TYPE_CHECKING:
    pass


@dataclass(frozen=True, eq=False)
class InOrder(Rule):
    in_order: bool = option(
        SWITCH,
        QUESTION,
        "Also find the best order in which to open the new sites, one at a time.",
        "Find the order in which to open the sites",
        default=False,
        for_choosing=True,
    )

    objectives, position, binds = (*OF_NEAREST_SITES, "market"), 60, False

    def sentence(self, words: Wording) -> str:
        return words("The new sites open one at a time, in the order of their numbers.")
