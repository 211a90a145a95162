"""The largest share of the demand, which divides itself among all sites in proportion to their pull."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

from geopmed.questions.question import SITE_RULES, Curve, LeadFigure, Outcome, Question, Wording

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Indices


class Market(Question):
    objective, label, solver = "market", "Largest share against competitors", "constrained.model:market"
    needs: ClassVar[tuple[str, ...]] = ("p", "competitors", "decay")
    takes: ClassVar[tuple[str, ...]] = ("within", "attraction", "competitors_layer", *SITE_RULES, "in_order")
    maximises, must_serve_all, uses_farther_sites, counted_column = True, False, True, "market_share"
    asks = "Where should {sites} go, to win the largest share against the competitors?"
    aim = LeadFigure("objective", "The number of {people} that these sites win")
    curve = Curve("market_share", "Share of the market", is_share=True)
    gap_phrase = "No plan can win more than {gap} above this one."

    def _pull(self, outcome: Outcome, column: int, cost: Floats) -> Floats:
        sites, decay = outcome.sites, self.decay
        assert decay is not None
        is_near = cost < float("inf") if self.terms.within is None else sites.is_within(cost)
        return decay(cost) * is_near * (sites.amounts["attraction"][column] if "attraction" in sites.amounts else 1)

    def _pulls(self, outcome: Outcome, columns: Indices) -> Iterator[Floats]:
        return (self._pull(outcome, *each) for each in zip(columns, outcome.sites.costs(columns), strict=True))

    def _ours_and_theirs(self, outcome: Outcome) -> list[Floats]:
        sites, key = outcome.sites, (self.decay, self.terms.within)
        if key not in sites.kept:
            groups = sites.columns, sites.competitors
            sites.kept[key] = [sum(self._pulls(outcome, columns), 0.0 * outcome.weight) for columns in groups]
        return sites.kept[key]

    def _all_pulls(self, outcome: Outcome) -> tuple[Floats, Floats]:
        """Ours, and everyone's. The latter is never 0, so that it can divide."""
        ours, theirs = self._ours_and_theirs(outcome)
        return ours, ours + theirs + (ours + theirs == 0)

    def kept_with(self, outcome: Outcome, column: int, cost: Floats) -> dict[Any, Any]:
        ours, theirs = self._ours_and_theirs(outcome)
        return {(self.decay, self.terms.within): [ours + self._pull(outcome, column, cost), theirs]}

    def counted(self, outcome: Outcome) -> Floats:
        ours, everyones = self._all_pulls(outcome)
        return ours / everyones

    def value(self, outcome: Outcome) -> float:
        return float(outcome.weight @ self.counted(outcome))

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        own = {"market_share": self.value(outcome) / float(outcome.weight.sum())}
        return super().figures(outcome) | own | {"n_competitors": len(outcome.sites.competitors)}

    def site_columns(self, outcome: Outcome) -> dict[str, Any]:
        everyones = self._all_pulls(outcome)[1]
        return {
            "weight_won": [outcome.weight @ (pull / everyones) for pull in self._pulls(outcome, outcome.sites.columns)]
        }

    def sweep_columns(self, summary: dict[str, Any]) -> dict[str, Any]:
        return {"market_share": summary["market_share"]}


class FewestForMarketShare(Market):
    """Its objective is the weight won, by the best plan with that number of sites."""

    solver, needs = "constrained.fewest:market", ("competitors", "decay", "share")
    takes = ("within", "attraction", "competitors_layer", "close", "fixed", "spacing", "per_district", "in_order")
    asks, can_be_stressed = "How few sites win {share} of the demand, and where?", False

    def findings(self, summary: dict[str, Any], words: Wording) -> list[str]:
        least = words("No plan can do it with fewer than {n} new sites.", n=words.number(summary["least_sites"]))
        return [*super().findings(summary, words), least]
