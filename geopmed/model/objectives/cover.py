"""The objectives about a limit: the most demand within it, and the fewest sites that put everyone within it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from geopmed.model.objectives.objective import Objective
from geopmed.model.outcome import COVER, Curve, Outcome, Wording
from geopmed.model.summary import Summary

if TYPE_CHECKING:
    from geopmed.solver.clock import Clock
    from geopmed.solver.problem import Answer, Problem


class Coverage(Objective):
    name, label, required = "coverage", "Most demand within the limit", ("p", "within")
    maximises, must_serve_all = True, False
    asks = "Where should {sites} go, so that the most people are within {within}?"
    lead, curve = COVER, Curve("within_share", "Covered", is_share=True)
    gap_phrase = "No plan can cover more than {gap} above this one."

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.cover.coverage import answer

        return answer(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.constrained.model import coverage

        return coverage(problem, clock)

    def value(self, outcome: Outcome) -> float:
        return float(outcome.weight @ self.counted(outcome))

    def true_bound(self, answer: Answer, value: float, rounding: float) -> float:
        # The solver was given a limit that allows for rounding, so its bound needs no more.
        return value if answer.bound <= answer.objective else max(answer.bound, value)


class Fewest(Objective):
    name, label, required = "fewest", "Fewest sites that put everyone within the limit", ("within",)
    must_serve_all, lists_uncoverable, survives_disturbance = False, True, False
    asks, lead = "How few sites put everyone within {within}, and where?", COVER

    def answer(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.cover.fewest import answer

        return answer(problem, clock)

    def answer_under_rules(self, problem: Problem, clock: Clock) -> Answer:
        from geopmed.solver.constrained.fewest import covering

        return covering(problem, clock)

    def value(self, outcome: Outcome) -> float:
        return outcome.n_new

    def loss(self, outcome: Outcome) -> float:
        """The number of sites is the same in any order, so the cover decides."""
        return -float(outcome.weight @ outcome.covered)

    def true_bound(self, answer: Answer, value: float, rounding: float) -> float:
        return min(answer.bound, value)

    def proof(self, summary: Summary, words: Wording) -> str:
        if not summary["lower_bound"]:
            return super().proof(summary, words)
        return words("No plan can do it with fewer than {n} new sites.", n=words.number(summary["lower_bound"]))
