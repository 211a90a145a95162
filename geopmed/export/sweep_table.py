"""The table of a sweep."""

from typing import Any

import pandas as pd

from geopmed.questions.registry import question_of

_COLUMNS = ("p", "objective", "lower_bound", "upper_bound", "gap", "status", "mean_cost")
_MORE_COLUMNS = ("median_cost", "p90_cost", "max_cost", "within_share", "unserved_weight")


def sweep_table(summaries: list[dict[str, Any]]) -> pd.DataFrame:
    rows = [
        {name: summary[name] for name in _COLUMNS if name in summary}
        | question_of(summary).sweep_columns(summary)
        | {name: summary[name] for name in _MORE_COLUMNS if name in summary}
        for summary in summaries
    ]
    return pd.DataFrame(rows)
