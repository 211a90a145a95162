"""What the two objectives about cover become under --busy. They count vehicles, and the chance that one is free."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from geopmed.model.objectives import Coverage, Fewest
from geopmed.model.parts import Curve, Objective, Outcome, Wording
from geopmed.model.summary import Summary, as_json

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Indices
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem


@dataclass(frozen=True, eq=False)
class OfVehicles(Objective):
    busy: float = 0.0

    counts_vehicles, counted_column = True, "expected_share"
    curve = Curve("expected_share", "By the formula", is_share=True)

    def vehicles(self, outcome: Outcome) -> Indices:
        """At each open site, old and new."""
        sites = outcome.sites
        return sites.amounts["vehicles"][sites.columns].astype("int64") + sites.added

    def in_reach(self, outcome: Outcome) -> list[Indices]:
        """For each open site, the points that it reaches in time."""
        sites = outcome.sites
        if "in time" not in sites.kept:
            sites.kept["in time"] = [sites.is_within(cost).nonzero()[0] for cost in sites.costs(sites.columns)]
        return sites.kept["in time"]

    def _levels(self, outcome: Outcome) -> Floats:
        level = 0.0 * outcome.weight
        for points, count in zip(self.in_reach(outcome), self.vehicles(outcome), strict=True):
            level[points] += count
        return level

    def counted(self, outcome: Outcome) -> Floats:
        return 1 - self.busy ** self._levels(outcome)

    def fleet_figures(self, outcome: Outcome) -> dict[str, Any]:
        """The last vehicle is the one that would be missed least: of the new ones, if there are any."""
        weight, level, vehicles = outcome.weight / outcome.weight.sum(), self._levels(outcome), self.vehicles(outcome)
        adds = weight * (1 - self.busy) * self.busy ** (level - 1).clip(0)
        counts = outcome.sites.added if outcome.sites.added.any() else vehicles
        missed = (float(adds[own].sum()) for own, count in zip(self.in_reach(outcome), counts, strict=True) if count)
        return {
            "vehicles": int(vehicles.sum()),
            "new_vehicles": int(outcome.sites.added.sum()),
            "posts": int((vehicles > 0).sum()),
            "expected_share": float(weight @ self.counted(outcome)),
            "last_vehicle_share": min(missed, default=None),
        }

    def site_columns(self, outcome: Outcome) -> dict[str, Any]:
        return {"vehicles": self.vehicles(outcome), "new_vehicles": outcome.sites.added}

    def sweep_columns(self, summary: Summary) -> dict[str, Any]:
        names = "vehicles", "posts", "expected_share", "simulated_share", "last_vehicle_share"
        return {name: as_json(summary)[name] for name in names}


class ExpectedCover(OfVehicles, Coverage):
    gap_phrase = "By the formula, no plan can reach more than {gap} above this one."

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.fleet.model import most_expected

        return most_expected(problem, clock)


class FewestVehicles(OfVehicles, Fewest):
    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.fleet.model import fewest

        return fewest(problem, clock)

    def value(self, outcome: Outcome) -> float:
        return int(outcome.sites.added.sum())

    def proof(self, summary: Summary, words: Wording) -> str:
        phrase = "By the formula, no plan can do it with fewer than {n} new vehicles."
        return words(phrase, n=words.number(summary["lower_bound"]))
