"""The plans of one study for several p."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from geopmed.plan import Plan

if TYPE_CHECKING:
    import folium

_COLUMNS = ("p", "objective", "lower_bound", "upper_bound", "gap", "status", "mean_cost")
_MORE_COLUMNS = ("median_cost", "p90_cost", "max_cost", "within_share", "unserved_weight")


class Sweep:
    """The result of `sweep`. `plans` maps each p to its `Plan`."""

    def __init__(self, plans: list[Plan]) -> None:
        self.plans = {plan.summary["p"]: plan for plan in plans}

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each p. For the median, `mean_cost_bound` is the least that the mean trip could be."""
        rows = []
        for summary in self.summary["plans"]:
            row = {name: summary[name] for name in _COLUMNS if name in summary}
            if summary["model"] == "median":
                row["mean_cost_bound"] = summary["mean_cost"] * (1 - summary["gap"])
            rows.append(row | {name: summary[name] for name in _MORE_COLUMNS if name in summary})
        return pd.DataFrame(rows)

    @property
    def summary(self) -> dict[str, Any]:
        return {"plans": [plan.summary for plan in self.plans.values()]}

    def map(self) -> "folium.Map":
        """One map, with a choice of p and the chart."""
        from geopmed.export.webmap import draw_map

        return draw_map(list(self.plans.values()))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write sweep.csv, sweep.svg, sweep.gpkg, map.html and summary.json."""
        from geopmed.export.files import save_sweep

        return save_sweep(self, Path(folder))

    def __repr__(self) -> str:
        return f"<Sweep: p = {', '.join(map(str, self.plans))}>"

    def _repr_html_(self) -> str:
        return self.map()._repr_html_()
