"""The least sum of travel and of what the new sites cost."""

from typing import Any, ClassVar

from geopmed.questions.capacity import CapacitatedMedian, LeastLoadMedian
from geopmed.questions.median import ConstrainedMedian
from geopmed.questions.question import Outcome, Wording


class Total(ConstrainedMedian):
    objective, label, solver = "total", "Least travel plus site costs", "constrained.model:total"
    needs: ClassVar[tuple[str, ...]] = ("site_cost",)
    may_pass_over_worst_off = False
    asks = "How many sites are worth their cost in travel saved, and where?"
    gap_phrase = "Travel and site costs together are at most {gap} above the least possible."

    def value(self, outcome: Outcome) -> float:
        return super().value(outcome) + self.figures(outcome)["site_cost"]

    def findings(self, summary: dict[str, Any], words: Wording) -> list[str]:
        total, today = words.number(summary["objective"]), summary.get("objective_before")
        if today is None or summary["before"]["unserved_weight"] != summary["unserved_weight"]:
            sentence = words("Travel and site costs add up to {total}.", total=total)
        else:
            phrase = "Travel and site costs add up to {total}, against {today} today."
            sentence = words(phrase, total=total, today=words.number(today))
        return [sentence, *super().findings(summary, words)]

    def sweep_columns(self, summary: dict[str, Any]) -> dict[str, Any]:
        return {}


class CapacitatedTotal(Total, CapacitatedMedian):
    needs = ("site_cost", "capacity")


class LeastLoadTotal(Total, LeastLoadMedian):
    needs = ("site_cost", "min_load")
