"""Zones in one piece, such as a school's. Each holds its site."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from geopmed.base.declarations import QUESTION, SWITCH, option
from geopmed.model.parts import OF_MEAN_TRIPS, Rule, Wording
from geopmed.model.summary import Summary

if TYPE_CHECKING:
    from geopmed.travel.interface.needs import Needs


@dataclass(frozen=True, eq=False)
class Connected(Rule):
    connected: bool = option(
        SWITCH,
        QUESTION,
        "Each site's zone is one piece, and holds the site. With -p 0, today's zones are redrawn.",
        "Zones in one piece",
        default=False,
        for_choosing=True,
    )

    objectives, position, assigns = OF_MEAN_TRIPS, 53, True
    clashes = ("split", "in_order", "sizes", "years")
    instead = {"split": "A unit goes whole to one zone."}
    redraws_today, survives_disturbance = True, False

    def needing(self, needs: Needs) -> Needs:
        return needs._replace(goes_to_nearest=False, is_linear=False, has_whole_units=True)

    def sentence(self, words: Wording) -> str:
        return words("Each site's zone must be in one piece, and hold the site.")

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        if (zones := summary.get("attendance")) is None:
            return []
        sentences = [words("Every zone is in one piece.")]
        if n := zones["n_zones_across_gaps"]:
            phrase = "Every zone is in one piece, but for {n} that reach across a gap or to an island."
            sentences = [words(phrase, n=words.number(n))]
        if zones["is_scattered"]:
            phrase = "The units lie in {n} separate groups, and the ground between goes with the nearest."
            sentences.append(words(phrase, n=words.number(zones["n_islands"] + 1)))
        if zones["changing_weight"]:
            count = words.count(zones["changing_weight"], zones["changing_weight"] / summary["total_weight"])
            units = {"n": words.number(zones["n_changing_units"]), "all": words.number(zones["n_units"])}
            sentences.append(words("The site changes for {count}, in {n} of the {all} units.", count=count, **units))
        return sentences
