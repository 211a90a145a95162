"""The shortest longest trip."""

from geopmed.questions.question import Curve, Outcome, Question


class Center(Question):
    objective, label, solver = "center", "Shortest longest trip", "cover.center"
    curve = Curve("max_cost", "Longest trip")
    gap_phrase = "The longest trip is at most {gap} above the best possible."

    def value(self, outcome: Outcome) -> float:
        return float(outcome.cost[outcome.served].max(initial=0))
