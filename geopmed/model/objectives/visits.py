"""The objectives in which a site's draw falls with the cost of getting there: attendance, and the market."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geopmed.base.declarations import QUESTION, option
from geopmed.errors import InputError
from geopmed.model.objectives.objective import Objective
from geopmed.model.outcome import Curve, LeadFigure, Outcome
from geopmed.model.summary import Summary

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Indices
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem
    from geopmed.travel.interface.needs import Needs


@dataclass(frozen=True)
class Decay:
    """The share that comes, which falls from 1 with the cost. `power` takes a cost below 1 as 1."""

    kind: str
    rate: float  # for `linear`, the cost at which it reaches 0

    @classmethod
    def parse(cls, text: Any, within: float | None) -> Decay:
        found = re.fullmatch(r"linear|(power|exp) ?: ?(\d*\.?\d+(?:e-?\d+)?)", str(text).strip().lower())
        if not found or (found[1] and not float(found[2])):
            raise InputError(
                f"decay must be linear, power:K or exp:K with K above zero, such as power:2; got {text!r}."
            )
        if not (found[1] or within):
            raise InputError("--decay linear needs --within above zero: the cost at which nobody comes any more.")
        return cls(found[1], float(found[2])) if found[1] else cls("linear", within or 0)

    def __call__(self, cost: Floats) -> Floats:
        import numpy as np

        from geopmed.base.rounding import ROUNDING

        cost = np.asarray(cost, float)
        if self.kind == "linear":
            # Where no competitor is in reach, a draw that is only rounding would win everyone.
            return np.where(cost < self.rate * (1 - 2 * ROUNDING), 1 - cost / self.rate, 0)
        return (1 / np.maximum(cost, 1)) ** self.rate if self.kind == "power" else np.exp(-self.rate * cost)


@dataclass(frozen=True, eq=False)
class Visits(Objective):
    """The weight that comes to our sites."""

    decay: str | None = option(
        None,
        str,
        "linear|power:K|exp:K",
        QUESTION,
        "How a site's draw falls with the cost.",
        "Decay (linear, power:K or exp:K)",
    )

    maximises, must_serve_all = True, False

    def check(self, *, has_existing: bool) -> None:
        super().check(has_existing=has_existing)
        _ = self.draw

    @property
    def draw(self) -> Decay:
        return Decay.parse(self.decay, self.within)

    def needing(self, needs: Needs) -> Needs:
        # Near its limit, a linear decay magnifies the rounding of the costs.
        return super().needing(needs)._replace(exact_costs=self.draw.kind == "linear")

    def problem_fields(self, amounts: dict[str, Floats], rounding: float) -> dict[str, Any]:
        return super().problem_fields(amounts, rounding) | {"decay": self.draw}

    def value(self, outcome: Outcome) -> float:
        return float(outcome.weight @ self.counted(outcome))


class Attendance(Visits):
    name, label, required = "attendance", "Most visits, which fall with the cost", ("p", "within", "decay")
    counted_column = "visit_share"
    asks = "Where should {sites} go, so that the most people come?"
    lead = LeadFigure("objective", "The number of {people} likely to come")
    curve = Curve("visit_share", "Expected to come", is_share=True)
    gap_phrase = "No plan can draw more than {gap} above this one."

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.cover.coverage import answer

        return answer(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.constrained.model import coverage

        return coverage(problem, clock)

    def counted(self, outcome: Outcome) -> Floats:
        shares = super().counted(outcome)
        shares[shares > 0] = self.draw(outcome.cost[shares > 0])
        return shares

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        return {"visit_share": self.value(outcome) / float(outcome.weight.sum())}

    def sweep_columns(self, summary: Summary) -> dict[str, Any]:
        return {"visit_share": summary["visit_share"]}


@dataclass(frozen=True, eq=False)
class Market(Visits):
    """Each point divides itself among all sites, ours and the competitors', in proportion to their pull."""

    attraction: Any = option(
        None,
        str,
        "COLUMN",
        QUESTION,
        "Each site's draw, such as its floor area. Default: all alike.",
        "Field of attraction, such as floor area",
    )

    name, label, required = "market", "Largest share against competitors", ("p", "competitors", "decay")
    per_site = {"attraction": ("candidates", "existing", "competitors")}
    uses_farther_sites, counted_column = True, "market_share"
    asks = "Where should {sites} go, to win the largest share against the competitors?"
    lead = LeadFigure("objective", "The number of {people} that these sites win")
    curve = Curve("market_share", "Share of the market", is_share=True)
    gap_phrase = "No plan can win more than {gap} above this one."

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        """For a share, the objective is the weight won by the best plan with the fewest sites."""
        from geopmed.solver.constrained import fewest, model

        return model.market(problem, clock) if problem.share is None else fewest.market(problem, clock)

    def _pull(self, outcome: Outcome, column: int, cost: Floats) -> Floats:
        sites = outcome.sites
        is_near = cost < float("inf") if self.within is None else sites.is_within(cost)
        return self.draw(cost) * is_near * (sites.amounts["attraction"][column] if "attraction" in sites.amounts else 1)

    def _pulls(self, outcome: Outcome, columns: Indices) -> Iterator[Floats]:
        return (self._pull(outcome, *each) for each in zip(columns, outcome.sites.costs(columns), strict=True))

    def _ours_and_theirs(self, outcome: Outcome) -> list[Floats]:
        sites, key = outcome.sites, (self.decay, self.within)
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
        return {(self.decay, self.within): [ours + self._pull(outcome, column, cost), theirs]}

    def counted(self, outcome: Outcome) -> Floats:
        ours, everyones = self._all_pulls(outcome)
        return ours / everyones

    def figures(self, outcome: Outcome) -> dict[str, Any]:
        own = {"market_share": self.value(outcome) / float(outcome.weight.sum())}
        return own | {"n_competitors": len(outcome.sites.competitors)}

    def site_columns(self, outcome: Outcome) -> dict[str, Any]:
        everyones = self._all_pulls(outcome)[1]
        return {
            "weight_won": [outcome.weight @ (pull / everyones) for pull in self._pulls(outcome, outcome.sites.columns)]
        }

    def sweep_columns(self, summary: Summary) -> dict[str, Any]:
        return {"market_share": summary["market_share"]}
