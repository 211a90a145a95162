"""The shortest mean trip."""

from typing import Any, ClassVar

from geopmed.questions.question import RULES, Outcome, Question


class MeanTrip(Question):
    """What the questions that minimise the total of weight times cost share."""

    objective, label = "median", "Shortest mean trip"
    may_pass_over_worst_off = True

    @property
    def is_linear(self) -> bool:
        # A longest trip is of the whole trip; and where today's sites are full, it bears on who goes without.
        return self.terms.max_cost is None and self.goes_to_nearest

    def value(self, outcome: Outcome) -> float:
        return float(outcome.cost[outcome.served] @ outcome.weight[outcome.served])

    def sweep_columns(self, summary: dict[str, Any]) -> dict[str, Any]:
        return {"mean_cost_bound": summary["mean_cost"] * (1 - summary["gap"])}


class Median(MeanTrip):
    solver = "median.model"
    has_forest = allows_aggregation = True


class ConstrainedMedian(MeanTrip):
    solver = "constrained.model:trips"
    takes: ClassVar[tuple[str, ...]] = ("within", "max_cost", *RULES, "in_order")


class Closing(ConstrainedMedian):
    needs = ("p", "close")


class WithinBudget(ConstrainedMedian):
    needs = ("p", "site_cost", "budget")  # the budget stands in for p


class LongestTrip(ConstrainedMedian):
    needs = ("p", "max_cost")


class Spaced(ConstrainedMedian):
    needs = ("p", "spacing")


class PerDistrict(ConstrainedMedian):
    needs = ("p", "per_district")


class InOwnDistrict(ConstrainedMedian):
    needs = ("p", "stay_in_district")
