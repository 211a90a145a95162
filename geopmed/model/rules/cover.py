"""How much must be covered, and by how many sites."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geopmed.base.declarations import QUESTION, option
from geopmed.base.values import check_number, check_whole
from geopmed.errors import InputError
from geopmed.model.parts import COVER, LeadFigure, Outcome, Rule, Wording
from geopmed.model.summary import Summary

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Share(Rule):
    share: Any = option(
        "FRACTION",
        QUESTION,
        "Find the fewest sites that cover or win this share of the demand.",
        "Share of the demand to cover or win (0 to 1)",
        for_choosing=True,
    )

    objectives, clashes, position = ("fewest", "market"), ("budget", "site_cost"), 40
    finds_p, survives_disturbance = True, False
    asks = {
        "fewest": "How few sites put {share} of the people within {within}, and where?",
        "market": "How few sites win {share} of the demand, and where?",
    }

    def check(self, *, has_existing: bool) -> None:
        check_number("share", self.share, zero=False)
        if self.share > 1:
            raise InputError(f"share is a fraction up to 1, such as 0.9 for 90%; got {self.share}.")

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        return {"share": self.share}

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        if "least_sites" not in summary:  # the objective is the number of sites, and its proof says this
            return []
        return [words("No plan can do it with fewer than {n} new sites.", n=words.number(summary["least_sites"]))]


@dataclass(frozen=True, eq=False)
class Backup(Rule):
    backup: Any = option("K", QUESTION, "Covered means K sites within reach.", "Sites that must be within reach")

    objectives, position, uses_farther_sites = ("coverage", "fewest"), 41, True
    asks = {
        "coverage": "Where should {sites} go, so that the most people have {backup} sites within {within}?",
        "fewest": "How few sites give {share} of the people {backup} sites within {within}, and where?",
    }
    lead = LeadFigure(COVER.field, "The number of {people} with {backup} sites within {within}")

    def check(self, *, has_existing: bool) -> None:
        check_whole("backup", self.backup, 1)

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        return {"backup": int(self.backup)}

    def covered(self, outcome: Outcome) -> Mask:
        return _sites_in_reach(outcome) >= self.backup

    def kept_with(self, outcome: Outcome, column: int, cost: Floats) -> dict[Any, Any]:
        return {"in reach": _sites_in_reach(outcome) + outcome.sites.is_within(cost)}


def _sites_in_reach(outcome: Outcome) -> Indices:
    import numpy as np

    sites = outcome.sites
    if "in reach" not in sites.kept:
        none = np.zeros(len(outcome.cost), int)
        sites.kept["in reach"] = sum(map(sites.is_within, sites.costs(sites.columns)), none)
    return sites.kept["in reach"]
