"""The shortest longest trip."""

from geopmed.questions.question import RULES, Curve, LeadFigure, Outcome, Question


class Center(Question):
    objective, label, solver = "center", "Shortest longest trip", "cover.center"
    asks = "Where should {sites} go, so that the longest trip is shortest?"
    aim = LeadFigure("max_cost", "Among {count}, the longest trip")
    curve = Curve("max_cost", "Longest trip")
    gap_phrase = "The longest trip is at most {gap} above the best possible."

    def value(self, outcome: Outcome) -> float:
        return float(outcome.cost[outcome.served].max(initial=0))


class ConstrainedCenter(Center):
    solver, takes = "constrained.model:center", ("within", *RULES, "in_order")
