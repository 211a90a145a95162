"""The least Kolm-Pollak equivalent trip. How steeply long trips count is set by the trips of the median's plan."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from geopmed.base.values import check_number
from geopmed.errors import InputError
from geopmed.questions.capacity import CapacitatedMedian, LeastLoadMedian
from geopmed.questions.median import ConstrainedMedian, Median
from geopmed.questions.question import Curve, Outcome, Question, Wording

USUAL_AVERSION, MOST_AVERSION = 1, 100


@dataclass(frozen=True)
class Fair(Question):
    kappa: float | None = None  # until the median's plan is known

    objective, label, solver = "fair", "Fair: short trips, and above all the longest ones", "fairness"
    takes: ClassVar[tuple[str, ...]] = ("aversion", *Median.takes)
    median: ClassVar[type[Question]] = Median  # under the same rules
    asks = "Where should {sites} go, so that trips are short, and above all the longest ones?"
    curve = Curve("objective", "Equivalent trip")
    gap_phrase = "The equivalent trip is at most {gap} above the best possible."

    def check(self, *, has_existing: bool) -> None:
        super().check(has_existing=has_existing)
        check_number("aversion", self.aversion)
        if self.aversion > MOST_AVERSION:
            raise InputError(
                f"aversion is at most {MOST_AVERSION}; got {self.aversion:g}. For the longest trip alone, use "
                "--objective center."
            )

    @property
    def aversion(self) -> float:
        return USUAL_AVERSION if self.terms.aversion is None else self.terms.aversion

    @property
    def baseline(self) -> Question:
        return self.median(replace(self.terms, aversion=None, in_order=False))

    def beside(self, baseline: Outcome) -> Question:
        if self.kappa is not None:  # a stress test keeps the plan's own
            return self
        cost, weight = baseline.cost[baseline.served], baseline.weight[baseline.served]
        squares = float(weight @ cost**2)
        return replace(self, kappa=self.aversion * float(weight @ cost) / squares if squares else 0.0)

    def against(self, baseline: Outcome, outcome: Outcome) -> dict[str, Any]:
        price = outcome.mean_cost / baseline.mean_cost - 1 if baseline.mean_cost else 0.0
        return {"kappa": self.kappa, "price_of_fairness": price}

    def rules(self, rounding: float) -> dict[str, Any]:
        # Costs that are too high by a share raise the trip by that share, at a kappa that is so much greater.
        return super().rules(rounding) | {"kappa": (self.kappa or 0.0) / (1 + rounding)}

    def value(self, outcome: Outcome) -> float:
        from geopmed.base.equivalent import equivalent_trip

        return equivalent_trip(outcome.cost[outcome.served], outcome.weight[outcome.served], self.kappa or 0.0)

    def sweep_columns(self, summary: dict[str, Any]) -> dict[str, Any]:
        return {name: summary[name] for name in ("kappa", "price_of_fairness", "worst_tenth_cost")}

    def findings(self, summary: dict[str, Any], words: Wording) -> list[str]:
        phrase = "The equivalent trip, a mean in which long trips count for more, is {cost}."
        return [words(phrase, cost=words.cost(summary["objective"])), *super().findings(summary, words)]


class ConstrainedFair(Fair):
    solver, takes, median = "fairness:under_rules", ("aversion", *ConstrainedMedian.takes), ConstrainedMedian


class CapacitatedFair(ConstrainedFair):
    needs, takes, median = CapacitatedMedian.needs, ("aversion", *CapacitatedMedian.takes), CapacitatedMedian
    is_assigned, can_be_stressed = True, False

    def today(self, *arguments: Any) -> Any:
        return self.baseline.today(*arguments)


class LeastLoadFair(CapacitatedFair):
    needs, takes, median = LeastLoadMedian.needs, ("aversion", *LeastLoadMedian.takes), LeastLoadMedian
