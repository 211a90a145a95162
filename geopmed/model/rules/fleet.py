"""Vehicles that are often away on calls. A plan then says how many stand at each post."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geopmed.base.declarations import QUESTION, option
from geopmed.base.limits import MOST_VEHICLES
from geopmed.base.values import check_number, percentage
from geopmed.errors import InputError
from geopmed.model.expected_cover import ExpectedCover, FewestVehicles
from geopmed.model.parts import COVER, LeadFigure, Objective, Rule, SiteAmounts, Wording

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats
    from geopmed.travel.interface.needs import Needs


@dataclass(frozen=True, eq=False)
class Busy(Rule):
    busy: Any = option(
        "NUMBER|PERCENT",
        QUESTION,
        "The share of the time that a vehicle is away on calls, such as 0.35 or 35%. -p then counts new vehicles.",
        "Share of the time that a vehicle is busy (the number of sites then counts vehicles)",
        for_choosing=True,
    )
    vehicles: Any = option(
        "COLUMN",
        QUESTION,
        "With --busy: the vehicles that each existing site has. Default: 1.",
        "Field of vehicles at today's posts",
        needs="busy",
        for_choosing=True,
    )

    objectives, position, uses_farther_sites, survives_disturbance = ("coverage", "fewest"), 42, True, False
    clashes = ("backup", "capacity", "min_load", "close", "budget", "max_cost", "spacing", "per_district", "in_order")
    instead = {"backup": "It counts every vehicle in reach already.", "in_order": "To compare fleets, use sweep."}
    per_site = {"vehicles": ("existing",)}
    asks = {
        "coverage": "Where should {sites} stand, so that the most calls are reached within {within}?",
        "fewest": "How few vehicles reach {share} of the calls within {within}, and where should they stand?",
    }
    lead = LeadFigure(COVER.field, "With every vehicle free, the number of {people} within {within} of one")

    @property
    def chance(self) -> Any:
        """As a number. Text is a percentage, or a share with a point or a comma."""
        if isinstance(self.busy, str) and re.fullmatch(r"0[.,]\d+", self.busy):
            return float(self.busy.replace(",", "."))
        return self.busy if (share := percentage(self.busy)) is None else share

    def adapted(self, objective: Objective) -> Objective:
        kind = ExpectedCover if objective.maximises else FewestVehicles
        return kind(objective.p, within=objective.within, busy=self.chance)

    def check_company(self, given: Collection[str], required: Collection[str]) -> None:
        if "p" not in required and "share" not in given:
            raise InputError(
                "With --busy nobody is covered for sure, so the fewest objective needs --share, such as 0.9."
            )

    def check(self, *, has_existing: bool) -> None:
        check_number("busy", self.chance)
        if self.chance >= 1:
            raise InputError(f"busy is a share below 1, such as 0.35 or 35%; got {self.busy}.")
        if self.vehicles is not None and not has_existing:
            raise InputError("--vehicles needs --existing.")

    def check_sites(self, p: int | None, n_existing: int, amounts: dict[str, Floats]) -> None:
        counts = amounts["vehicles"]
        if len(broken := counts[counts % 1 > 0]):
            raise InputError(f"--vehicles counts vehicles, so it must be whole numbers; got {broken[0]:g}.")
        if (total := counts.sum() + (p or 0)) > MOST_VEHICLES:
            raise InputError(f"A fleet has at most {MOST_VEHICLES:,} vehicles; this one would have {total:,.0f}.")

    def site_amounts(self) -> SiteAmounts:
        return super().site_amounts() or {"vehicles": {"existing": 1}}

    def needing(self, needs: Needs) -> Needs:
        return needs._replace(heeds_only_nearest=False)

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        return {"busy": float(self.chance), "vehicles": amounts["vehicles"], "fixed": amounts.get("fixed")}

    def sentence(self, words: Wording) -> str:
        return words("Each vehicle is away on calls {share}% of the time.", share=words.number(100 * self.chance))
