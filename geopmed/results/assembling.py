"""From a choice of sites to its `Result`."""

from functools import cache
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats
from geopmed.base.progress import Record
from geopmed.geo.projection import LONLAT
from geopmed.problem.choice import outcome_of
from geopmed.problem.choosing import Solved
from geopmed.results import alternatives, points
from geopmed.results.colouring import site_colours
from geopmed.results.figures import summarise
from geopmed.results.forest import forest_layer
from geopmed.results.options import OutputOptions
from geopmed.results.result import Result, Tables
from geopmed.results.stress import Stress
from geopmed.solver.sensitivity import PackedSensitivity, Sensitivity
from geopmed.travel.layers import SourceLayers
from geopmed.travel.study import PlacedStudy


class Assembler:
    """Holds what all plans of one study share."""

    def __init__(
        self, study: PlacedStudy, source: SourceLayers, output: OutputOptions, unit: str, asked: dict[str, Any]
    ) -> None:
        """`asked` has the options, for the summary."""
        self._study, self._output, self._unit, self._asked = study, output, unit, asked
        self._source = source

    def result(self, solved: Solved[PlacedStudy], stress: Stress | None, record: Record) -> Result:
        choice = solved.choice
        study, trips, before, question = self._study, choice.trips, choice.before, choice.question
        source = self._source
        summary = summarise(solved, source, stress, record, self._unit, self._asked)

        def sites() -> gpd.GeoDataFrame:
            more = _closing(sensitivity(), summary) | ({"stability": stress.stability} if stress else {})
            more |= question.site_columns(outcome_of(trips, question))
            return points.sites_layer(trips, source.names(trips.columns), more, self._output.lang)

        def zones(column: str) -> gpd.GeoDataFrame:
            return alternatives.zones_layer(choice, layers["alternatives"][layers["alternatives"][column]])

        @cache
        def sensitivity() -> Sensitivity | None:
            if not len(trips.columns):
                return None
            if solved.answer.assignment is None:
                return Sensitivity(solved.problem, trips.columns)
            return PackedSensitivity(solved.problem, trips.columns, solved.answer.assignment)

        makers: dict[str, Any] = {
            "catchments": lambda: source.catchments(choice),
            "sites": sites,
            "demand": lambda: points.demand_layer(choice),
            "flows": lambda: source.flows(trips),
            "streets": lambda: source.streets(choice),
            "alternatives": lambda: alternatives.alternatives_layer(choice, sensitivity(), source),
            "zones": lambda: zones("in_zone"),
            "benefit_zones": lambda: zones("in_benefit_zone"),
            "forest": lambda: forest_layer(solved),
        }
        if (area := study.area) is not None:
            makers["boundary"] = lambda: gpd.GeoDataFrame(geometry=[area.polygon], crs=LONLAT)
        if question.terms.close and before is not None:
            makers["closed"] = lambda: points.closed_layer(choice, source.names(before.columns), self._output.lang)
        if len(study.competitors):
            makers["competitors"] = lambda: points.competitors_layer(study)
        if study.demand.is_spread:
            makers["demand_points"] = lambda: points.as_layer(drawing["points"])
        layers: Tables = Tables(makers)
        drawing: Tables = Tables(
            {
                "points": lambda: points.points_table(trips, before),
                "edges": lambda: source.all_streets(choice),
                "colours": lambda: pd.DataFrame(
                    {"colour": site_colours(layers["catchments"], source.adjacent_sites(trips))}
                ),
            }
        )
        return Result(summary, layers, drawing, cache(lambda: source.routes(choice)))


def _closing(sensitivity: Sensitivity | None, summary: dict[str, Any]) -> dict[str, Floats]:
    if sensitivity is None:
        return {}
    added, stranded = sensitivity.closing()
    served = summary["total_weight"] - summary["unserved_weight"]
    return {"closing_cost": np.where(stranded > 0, np.nan, added / (served or 1)), "closing_unserved": stranded}
