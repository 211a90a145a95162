"""The table of a sweep."""

import pandas as pd

from geopmed.model.parts import Wording
from geopmed.model.registry import question_of
from geopmed.model.summary import Summary, as_json, common_columns

SWEPT_LABELS = {
    "p": "Number of new sites",
    "budget": "Budget",
    "close": "Number of sites closed",
    "aversion": "Aversion to long trips",
}
_COLUMNS = ("objective", "lower_bound", "upper_bound", "gap", "status", "mean_cost")
_MORE_COLUMNS = ("median_cost", "p90_cost", "max_cost", "within_share", "unserved_weight")
_OF_A_BUDGET = ("spent", "placed_weight", "no_place_weight", "gap_of")


def swept_term(summaries: list[Summary]) -> str:
    """The option in which a sweep's plans differ. A lone plan is labelled by its p."""
    return summaries[0]["swept"] or "p"


def swept_label(summaries: list[Summary]) -> str:
    phrase = "Vehicles in the fleet"
    return phrase if "vehicles" in summaries[0] else SWEPT_LABELS[swept_term(summaries)]


def swept_value(summary: Summary, swept: str) -> float:
    """What stands under that label."""
    return summary.get("vehicles", summary["options"][swept])


def sweep_title(summaries: list[Summary], words: Wording) -> str:
    if "actions" in summaries[0]:
        return words("What does more money buy?")
    if "vehicles" in summaries[0]:
        return words("How many vehicles?")
    return words("What does fairness cost?" if swept_term(summaries) == "aversion" else "How many sites?")


def sweep_table(summaries: list[Summary]) -> pd.DataFrame:
    swept = swept_term(summaries)
    rows = [
        {"p": summary["p"], swept: summary["options"][swept]}
        | {name: as_json(summary)[name] for name in _COLUMNS if name in summary}
        | question_of(summary).objective.sweep_columns(summary)
        | {name: as_json(summary)[name] for name in (*_MORE_COLUMNS, *_OF_A_BUDGET) if name in summary}
        | (common_columns(summary["common"]) if "common" in summary else {})
        for summary in summaries
    ]
    return pd.DataFrame(rows)
