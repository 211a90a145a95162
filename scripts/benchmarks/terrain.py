"""Madagascar's rabies clinics on a friction surface: against a published study, and against SciPy."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

import geopmed
from benchmarks import harness
from benchmarks.former import former
from benchmarks.harness import data, row, timed, verdict
from geopmed.api.pipeline import loaded
from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import recording
from geopmed.options.keywords import Options
from geopmed.routing.lanes import LANES
from geopmed.solver.costs import Costs
from geopmed.travel.inputs import Reader
from geopmed.travel.terrain.study import SurfaceRouter

P, LIMIT, SEARCHES = 83, 180, 100
PUBLISHED_MEAN, PUBLISHED_SHARE = 174.42, 0.36


def _figures(summary: dict[str, Any]) -> str:
    return f"mean {summary['mean_cost']:.1f} min; {_beyond(summary):.1%} over 3 hours"


def _beyond(summary: dict[str, Any]) -> float:
    return float(1 - summary["within_share"] - summary["unserved_weight"] / summary["total_weight"])


def terrain() -> None:
    folder = data("geo/madagascar")
    asked: dict[str, Any] = {"friction": folder / "friction_mada_masked.tif", "demand": folder / "wp_2015_1x1.tif"}
    asked |= {"existing": folder / "ctar_metadata.csv", "within": LIMIT}
    both = pd.concat(pd.read_csv(file)[["long", "lat"]] for file in (asked["existing"], folder / "clinic_per_dist.csv"))
    with recording():
        today, theirs = (geopmed.site(**former(asked | more), p=0).summary for more in ({}, {"existing": both}))
        scipy_seconds, greedy = _costs_and_greedy(asked | {"candidates": folder / "csb2.csv"})
    is_near = abs(today["mean_cost"] / PUBLISHED_MEAN - 1) <= 0.005 and round(_beyond(today), 2) == PUBLISHED_SHARE
    verdict("Today's 31 clinics, against the study", _figures(today), "174.4 min within 0.5%; 36%", is_near)
    row(f"With the study's {P} more, one to a district", _figures(theirs), "", "")
    row(f"With {P} more, added greedily for the mean", f"mean {greedy:.1f} min", "", "")

    line = "site", *(f"--{name}={value}" for name, value in asked.items()), "-p", P
    listed = *line, f"--candidates={folder / 'csb2.csv'}"
    (run,) = harness.median_runs(listed)
    summary = run.summary
    is_better = summary["mean_cost"] < min(theirs["mean_cost"], greedy) and _beyond(summary) < _beyond(theirs)
    verdict(
        f"`-p {P}` among {summary['n_candidates']:,} health centres",
        f"{_figures(summary)}; {run.footprint}; a map of {run.map_megabytes:.1f} MB",
        "better than both; 4 GB; 0.5%; 15 MB",
        is_better and summary["gap"] <= 0.005 and run.gigabytes <= 4 and run.map_megabytes <= 15,
    )
    measured = f"{run.seconds:.1f} s, 1/{scipy_seconds / run.seconds:.0f} of SciPy's costs alone"
    verdict("That whole command", measured, "1/10", 10 * run.seconds <= scipy_seconds)
    for objective in "coverage", "fair":
        run = harness.command(*listed, f"--objective={objective}")
        row(f"With `--objective {objective}`", f"{_figures(run.summary)}; {run.seconds:.0f} s; {run.footprint}", "", "")
    run = harness.command(*line)
    verdict(
        f"Every cell a candidate: {run.summary['n_candidates']:,}",
        f"{_figures(run.summary)}; {run.seconds:.0f} s; {run.footprint}",
        "6 GB; 3%",
        run.gigabytes <= 6 and run.summary["gap"] <= 0.03,
    )


def _costs_and_greedy(asked: dict[str, Any]) -> tuple[float, float]:
    """SciPy's seconds for one search from each candidate, and the mean trip of the greedy plan."""
    held = loaded(Options(**former(asked), p=P).parse(), Reader())
    study: Any = held.source.places(None, held.inputs).study(held.question.needs, None, None)
    graph, sites = study.surface.graph, study.candidates.locations.node
    sample = np.sort(np.random.default_rng(0).choice(len(sites), SEARCHES, replace=False))
    exact, seconds = timed(dijkstra, graph, indices=sites[sample])
    scipy_seconds, cells = seconds * len(sites) / SEARCHES, np.arange(graph.shape[0])

    def every_cost() -> Costs:
        costs = SurfaceRouter(study.surface).costs(cells, sites, np.zeros(len(sites)))
        for first in range(0, len(sites), 2 * LANES):
            costs.table(cells, np.arange(len(sites))[first : first + 2 * LANES])
        return costs

    costs, seconds = min((timed(every_cost) for _ in range(2)), key=lambda each: each[1])  # the first may compile
    is_trip = np.isfinite(exact)
    error = 60 * np.abs(costs.table(cells, sample).T[is_trip] - exact[is_trip]).max()
    row(
        f"All costs from {len(sites):,} candidates to {len(cells):,} cells, against SciPy",
        f"{seconds:.1f} s against {scipy_seconds:.0f} s: {scipy_seconds / seconds:.0f} times faster, "
        f"within {error:.2f} s",
        "",
        "",
    )
    trips = study.trips(study.existing_columns)
    served = np.flatnonzero(trips.site >= 0)
    own = costs.of_rows(study.demand.locations.node[served])
    return scipy_seconds, _greedy_mean(own, trips.cost[served], study.weight[served])


def _greedy_mean(costs: Costs, trip: Floats, weight: Floats) -> float:
    rows: Indices = np.arange(len(trip))
    for _ in range(P):
        best = costs.savings(trip, weight, np.arange(costs.shape[1])).argmax()
        trip = np.minimum(trip, costs.table(rows, np.array([best]))[:, 0])
    return float(trip @ weight / weight.sum())
