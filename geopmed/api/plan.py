"""`Plan`, `Access` and `Sweep`: results as users hold them, and `read_plan`, which gives saved ones back."""

import os
from functools import cached_property
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any, cast

import geopandas as gpd
import pandas as pd

from geopmed.base.progress import Progress, step, watching
from geopmed.base.version import FORMAT_VERSION
from geopmed.export.households import without_households
from geopmed.export.sweep_table import sweep_table, swept_term
from geopmed.export.text.access import access_lead
from geopmed.export.text.words import Words, words_of
from geopmed.model.summary import ACCESS, Summary, as_json
from geopmed.options.keywords import files_among
from geopmed.options.repetition import repetition_of
from geopmed.results.result import Result
from geopmed.storage import reader, writer

if TYPE_CHECKING:
    import folium
    import networkx


class _LayerAttribute:
    """An attribute of a plan that stands for the layer of the same name."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, plan: "Plan | None", owner: type) -> gpd.GeoDataFrame:
        if plan is None:
            return self
        layers = plan._result.layers
        return layers[self._name] if self._name in layers else layers["sites"].iloc[:0]

    def __set__(self, plan: "Plan", layer: gpd.GeoDataFrame) -> None:
        plan._result.layers[self._name] = layer


class Plan:
    """The result of `site` or `read_plan`. Layers are GeoDataFrames in EPSG:4326, each built when first asked for.

    docs/output.md lists their columns, and the fields of `summary`.
    """

    sites = _LayerAttribute("A row for each open site, new ones first.")
    demand = _LayerAttribute("A row for each input row, in input order.")
    catchments = _LayerAttribute("For each site, the area nearest to it by street.")
    flows = _LayerAttribute("The stretches of street that trips use, and the weight on each.")
    streets = _LayerAttribute("Each street, with the nearest site and the cost at its middle.")
    alternatives = _LayerAttribute("The candidates that could replace each new site, and what each adds.")
    closed = _LayerAttribute("The existing sites that were closed, and what becomes of their people.")
    actions = _LayerAttribute("With `sizes` or `years`, what is built or enlarged: when, at what size, for how much.")
    attendance_zones = _LayerAttribute("With `connected`, each site's zone, how full it is, and who comes to it anew.")
    allocations = _LayerAttribute("With `split`, the weight that each demand row sends to each site.")
    districts = _LayerAttribute("Each district, with its sites and its trips. Empty where none were given.")
    zones = _LayerAttribute("For each new site, where it could move while adding at most 1% to the mean trip.")
    benefit_zones = _LayerAttribute("For each new site, where it could move and keep 95% of its own benefit.")
    isochrones = _LayerAttribute("For each limit of `within`, the ground from which a site is so near.")
    stops = _LayerAttribute("By public transport, the stops that had service. Otherwise empty.")
    lines = _LayerAttribute("By public transport, the lines that ran. Otherwise empty.")
    forest = _LayerAttribute("The links of the reciprocal forest. Empty where none was grown.")

    def __init__(self, result: Result) -> None:
        self._result = result

    @property
    def summary(self) -> dict[str, Any]:
        """The plan's figures, its proof, and the options that repeat it."""
        return as_json(self._result.summary)

    @summary.setter
    def summary(self, summary: dict[str, Any]) -> None:
        self._result.summary = cast(Summary, summary)

    def map(self, *, progress: Progress | None = None, cancel: Event | None = None) -> "folium.Map":
        """The map, which needs no network to open."""
        return _map([self], progress, cancel)

    def plot(self, ax: Any = None) -> Any:
        """Draw the plan with Matplotlib, in degrees, on these axes or on a new figure. Returns the axes."""
        from geopmed.export.figure import plot

        return plot(self._result, ax)

    @cached_property
    def graph(self) -> "networkx.MultiDiGraph":
        """The streets as OSMnx holds them, with `cost` on each edge, in the direction of travel.

        Turn restrictions and the costs at a trip's ends are not in it. A saved plan has only its area's streets.
        """
        from geopmed.export.gis.graph import as_graph

        return as_graph(self._result.drawing["edges"])

    def save(
        self, folder: str | os.PathLike[str], *, progress: Progress | None = None, cancel: Event | None = None
    ) -> Path:
        """Write report.html, map.html, plan.gpkg, sites.xlsx, sites.csv and summary.json; and cost.tif, on terrain.
        A failure or a cancel leaves earlier ones as they were.

        Raises `InputError` rather than replace a file that geopmed did not write, or an edited one that this plan read.
        """
        with watching(progress, cancel):
            return writer.save_plan(
                self._result, repetition_of([self._result.summary]), Path(folder).expanduser(), _inputs(self)
            )

    def __repr__(self) -> str:
        return f"<Plan: {Words('en', self.summary['unit']).headline(self._result.summary)}>"

    def _repr_html_(self) -> str:
        return self.map()._repr_html_()


class Access(Plan):
    """The result of `access`. It has all that a `Plan` has, with no new sites and no flows.

    `save` writes access.gpkg in place of plan.gpkg, and no sites.csv.
    """

    site_reach = _LayerAttribute("For each site, a rough outline of its own reach.")

    def __repr__(self) -> str:
        summary = self._result.summary
        return f"<Access: {access_lead(summary, words_of(summary, 'en'))[0]}>"


class Sweep:
    """The result of `sweep`. `plans` maps each p, or each budget, number closed or aversion, to its `Plan`."""

    def __init__(self, plans: list[Plan]) -> None:
        self._swept = swept_term([plan._result.summary for plan in plans])
        self.plans = {plan.summary["options"][self._swept]: plan for plan in plans}

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each p. For the median, `mean_cost_bound` is the least that the mean trip could be."""
        return sweep_table(self.summary["plans"])

    @property
    def summary(self) -> dict[str, Any]:
        """`plans` has the summary of each plan."""
        return {"format_version": FORMAT_VERSION, "plans": [plan.summary for plan in self.plans.values()]}

    def map(self, *, progress: Progress | None = None, cancel: Event | None = None) -> "folium.Map":
        """One map, with a choice of p and the chart."""
        return _map(list(self.plans.values()), progress, cancel)

    def save(
        self, folder: str | os.PathLike[str], *, progress: Progress | None = None, cancel: Event | None = None
    ) -> Path:
        """Write sweep.csv, sweep.svg, sweep.gpkg, report.html, map.html and summary.json."""
        plans, repetition = list(self.plans.values()), repetition_of(self.summary["plans"], is_sweep=True)
        with watching(progress, cancel):
            results = [plan._result for plan in plans]
            return writer.save_sweep(results, self.table, repetition, Path(folder).expanduser(), _inputs(*plans))

    def __repr__(self) -> str:
        return f"<Sweep: {self._swept} = {', '.join(map(str, self.plans))}>"

    def _repr_html_(self) -> str:
        return self.map()._repr_html_()


def read_plan(folder: str | os.PathLike[str]) -> Plan | Any:  # Any, so that a caller need not rule out a sweep
    """A saved result, of this or any earlier version, as a `Plan` that can be mapped and saved again.

    The folder of a sweep gives a `Sweep`, and that of `access` an `Access`.
    A sweep's plans have what it stores: summaries, sites and catchments.
    Raises `InputError` if the files are missing, damaged or from a newer geopmed.
    """
    path = Path(folder).expanduser()
    if path.is_file() and path.name in ("summary.json", "plan.gpkg", "sweep.gpkg", "access.gpkg"):
        path = path.parent
    summary = reader.read_summary(path)
    if "plans" in summary:
        return Sweep(list(map(Plan, reader.read_sweep_results(path, summary["plans"]))))
    return (Access if summary["model"] == ACCESS else Plan)(reader.read_plan_result(path, cast(Summary, summary)))


def _inputs(*plans: Plan) -> list[Any]:
    return [source for plan in plans for source in files_among(plan.summary["options"])]


def _map(plans: list[Plan], progress: Progress | None, cancel: Event | None) -> "folium.Map":
    from geopmed.export.webmap.map_data import map_data
    from geopmed.export.webmap.page import map_of

    with watching(progress, cancel), step("draw", "Drawing the map"):
        return map_of(map_data([without_households(plan._result) for plan in plans]))
