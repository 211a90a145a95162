"""The sites as far apart as can be. The demand has no say."""

from __future__ import annotations

from typing import TYPE_CHECKING

from geopmed.errors import InputError
from geopmed.model.objectives.objective import Objective
from geopmed.model.outcome import Curve, Outcome, Wording
from geopmed.model.summary import Summary

if TYPE_CHECKING:
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem
    from geopmed.travel.interface.needs import Needs


class Dispersion(Objective):
    name, label = "dispersion", "Sites as far apart as can be"
    maximises = uses_farther_sites = True
    must_serve_all = survives_disturbance = False
    asks = "Where should {sites} go, to be as far apart as can be?"
    lead = None  # its findings say it
    curve = Curve("objective", "Least cost between two sites")
    gap_phrase = "No plan can keep its sites more than {gap} farther apart."

    def check(self, *, has_existing: bool) -> None:
        super().check(has_existing=has_existing)
        if self.p + has_existing < 2:
            raise InputError("Dispersion needs two new sites, or one beside --existing.")

    def needing(self, needs: Needs) -> Needs:
        return super().needing(needs)._replace(costs_between=True)

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.dispersion.model import answer

        return answer(problem, clock)

    def value(self, outcome: Outcome) -> float:
        """The least cost, in either direction, between a new site and any other open one."""
        between, is_new = outcome.sites.between(), outcome.sites.is_new
        count = len(is_new)
        return float(
            min(min(between[a, b], between[b, a]) for a in range(count) for b in range(count) if is_new[a] and a != b)
        )

    def gain(self, before: Outcome, after: Outcome) -> None:
        return None

    def value_before(self, before: Outcome) -> None:
        return None

    def findings(self, summary: Summary, words: Wording) -> list[str]:
        return [words("No new site is nearer than {cost} to another.", cost=words.cost(summary["objective"]))]
