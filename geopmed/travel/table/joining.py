"""A study whose costs are the user's own table. A position's `edge` is then its line or its column there."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import log, warn
from geopmed.errors import InputError, some
from geopmed.geo.area import Area
from geopmed.geo.projection import LONLAT, plane_for, project
from geopmed.points.placing import inner_points
from geopmed.points.selectors import is_selector
from geopmed.points.sites import Sites, allowed
from geopmed.points.sources import joined
from geopmed.problem.reach import Reachability
from geopmed.problem.study import NEAREST, Trips
from geopmed.questions.question import Question
from geopmed.reading.archives import dataset_in
from geopmed.reading.cells.keys import as_keys, check_are_keys
from geopmed.reading.costs.cost_instance import FileInstance
from geopmed.reading.costs.cost_tables import Layout, read_cost_table
from geopmed.reading.files import check_is_no_stand_in, local_file
from geopmed.reading.layers import Layer, check_columns_were_found, read_layer
from geopmed.reading.options import Reading
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.solver.options import SolverOptions
from geopmed.travel.formulation import PlacedFormulation
from geopmed.travel.streets.network.snapping import Positions
from geopmed.travel.streets.placing.demand import weighed
from geopmed.travel.study import PlacedStudy, StudyInputs, column_amounts
from geopmed.travel.table.options import TableOptions


@dataclass(frozen=True)
class TableStudy(PlacedStudy):
    table: FileInstance

    @cached_property
    def plane(self) -> Any:
        return plane_for(self.column_lonlat, LONLAT)

    def costs(self, points: Indices, columns: Indices) -> Floats:
        block = self.table.costs[np.ix_(self.demand.positions.edge[points], self.columns.edge[columns])]
        return block + self.start_cost[columns]

    def trips(self, columns: Indices, assigned: Indices | None = None) -> Trips:
        trips, points = Trips(self, columns), np.flatnonzero(self.demand.positions.edge >= 0)
        costs = np.column_stack([self.costs(points, columns), np.full(len(points), np.inf)])
        order = np.argsort(np.append(columns < len(self.candidates), True), kind="stable")  # today's sites win a tie
        site = order[costs[:, order].argmin(axis=1)]
        if assigned is not None:
            site = np.where(assigned[points] == NEAREST, site, np.maximum(assigned[points], -1))
        reached = np.isfinite(cost := costs[np.arange(len(points)), site])
        trips.cost[points[reached]], trips.site[points[reached]] = cost[reached], site[reached]
        return trips

    def costs_from(self, columns: Indices) -> Iterator[Floats]:
        return (np.nan_to_num(self.trips(column[None]).cost, nan=np.inf, posinf=np.inf) for column in columns)

    def costs_between(self, columns: Indices) -> Floats:
        ids = pd.Series(self.table.candidate_ids, dtype=object)[self.columns.edge[columns]]
        ours, theirs = as_keys(ids, pd.Series(self.table.demand_ids, dtype=object))
        if ((line := pd.Index(theirs).get_indexer(ours)) < 0).any():
            raise InputError(
                "Spacing and dispersion need the costs between sites, so each site must be among the matrix's origins "
                f"too. These are not: {some(ours[line < 0])}."
            )
        return self.table.costs[np.ix_(line, self.columns.edge[columns])]

    def formulation(self, question: Question, solving: SolverOptions, aggregation_error: float) -> PlacedFormulation:
        return _TableFormulation(self, question, solving)

    def with_costs_disturbed(self, factors: Any) -> "TableStudy":
        """A trip takes the geometric mean of the factors at its two ends."""
        points = np.flatnonzero(self.demand.positions.edge >= 0)
        at_ends = np.sqrt(
            factors(project(np.concatenate([self.demand.lonlat[points], self.column_lonlat]), LONLAT, self.plane))
        )
        of_lines, of_columns = (np.ones(size) for size in self.table.costs.shape)
        of_lines[self.demand.positions.edge[points]], of_columns[self.columns.edge] = np.split(at_ends, [len(points)])
        return replace(self, table=replace(self.table, costs=self.table.costs * np.outer(of_lines, of_columns)))


class _TableFormulation(PlacedFormulation):
    def __init__(self, study: TableStudy, question: Question, solving: SolverOptions) -> None:
        super().__init__(study, question, solving)
        self._study = study
        self._matrix = study.costs(self.points, np.arange(len(study.column_lonlat)))
        self.weights, self.place_of_point = study.demand.weight[self.points], np.arange(len(self.points))
        self._worst = float(self._matrix[np.isfinite(self._matrix)].max(initial=0)) + 1
        self._reachability = Reachability.in_table(self._matrix, len(study.candidates))

    def lonlat_of(self, places: Indices) -> Floats:
        return self._study.demand.lonlat[self.points[places]]

    def _costs_of(self, places: Indices) -> Costs:
        return MatrixCosts(self._matrix, places)

    def _costs_between(self) -> Costs:
        return MatrixCosts(self._study.costs_between(np.arange(len(self._study.column_lonlat))))


def read_own_costs(options: TableOptions, reading: Reading) -> FileInstance:
    if isinstance(source := options.matrix, FileInstance):
        return source
    names = options.origin_column, options.destination_column, options.cost_column
    layout = Layout(*names, decimal=reading.decimal, encoding=reading.encoding, has_weights=False, are_trips=True)
    if isinstance(source, pd.DataFrame):
        return read_cost_table(source, layout)
    check_is_no_stand_in(source, "matrix")
    with dataset_in(local_file(source, "matrix", folder_too=True), "--sheet", options.sheet, lambda _: True) as (
        file,
        sheet,
    ):
        return read_cost_table(file, replace(layout, sheet=sheet))


def ids_of(layer: Layer, column: str | None) -> pd.Series:
    """A column's values, which must differ; or else the rows' places from 1."""
    if column is None:
        return pd.Series(np.arange(1, len(layer.frame) + 1), layer.frame.index, name="row")
    (keys,) = as_keys(ids := layer.column(column))
    if keys.hasnans:
        raise InputError(f"{layer.where} has no {column} in row(s) {some(keys.index[keys.isna()])}.")
    check_are_keys(keys, layer.where)
    return ids


def join_to_table(area: Area | None, options: TableOptions, inputs: StudyInputs) -> TableStudy:
    sites, reading, table = inputs.sites, inputs.reading, read_own_costs(options, inputs.reading)
    if any(
        map(is_selector, (inputs.demand.demand, sites.candidates, sites.existing, inputs.question.terms.competitors))
    ):
        raise InputError("With --matrix, the demand and the sites are files with its ids, not osm: features.")
    if options.site_id is None and sites.existing is not None and inputs.question.terms.p != 0:
        raise InputError("Row numbers cannot tell candidates from existing sites. Name their ids with --site-id.")
    layer = joined(
        read_layer(inputs.demand.demand, "demand", inputs.demand.demand_layer, reading), inputs.demand, reading
    )
    lonlat, ids = _places(layer), ids_of(layer, options.demand_id)
    line = _matched(ids, table.demand_ids, layer.where, "--demand-id", "are unserved")
    kept = np.ones(len(line), bool) if area is None else area.holds(lonlat)
    fate = "are not on the map, though their costs count"
    demand = weighed(layer, np.arange(len(line)), lonlat, kept, inputs.demand, reading, fate)
    demand.positions.edge[:] = line[kept | np.isnan(lonlat[:, 0])]

    def sites_of(source: Any, what: str, name: str | None) -> Sites:
        if source is None:
            return Sites.none()
        own = read_layer(source, what, name, reading)
        column = _matched(
            ids_of(own, options.site_id or (options.demand_id if own is layer else None)),
            table.candidate_ids,
            own.where,
            "--site-id",
            "are no sites",
        )
        found = Sites(own, _places(own), Positions.nowhere(len(column))._replace(edge=column))
        if (unplaced := np.isnan(found.lonlat[:, 0]) & (column >= 0)).any():
            raise InputError(f"{own.where} has no coordinates in row(s) {some(own.frame.index[unplaced])}.")
        return found.only(column >= 0)

    existing = sites_of(sites.existing, "existing", sites.existing_layer)
    competitors = sites_of(inputs.question.terms.competitors, "competitors", inputs.question.terms.competitors_layer)
    is_from_demand = sites.candidates is None and inputs.question.terms.p != 0
    candidates = sites_of(layer if is_from_demand else sites.candidates, "candidates", sites.candidates_layer)
    check_columns_were_found(
        filter(None, [layer, candidates.layer, existing.layer]),
        reading,
        ["wkt_column"] * bool(area and area.from_wkt_column),
    )
    for kind, names, used in (
        ("origin", table.demand_ids, line),
        (
            "destination",
            table.candidate_ids,
            np.concatenate([each.positions.edge for each in (candidates, existing, competitors)]),
        ),
    ):
        if len(unused := np.setdiff1d(np.arange(len(names)), used)):
            warn(
                f"{len(unused):,} {kind}(s) of the matrix match no row, and were left out: "
                f"{some(names[k] for k in unused)}."
            )
    candidates = allowed(candidates if area is None else candidates.only(area.holds(candidates.lonlat)), sites, reading)
    log.info(
        "%s demand points, %s candidates, %s existing sites.",
        *(f"{len(each):,}" for each in (demand.row, candidates, existing)),
    )
    return TableStudy(
        area,
        demand,
        candidates,
        existing,
        competitors,
        *column_amounts(candidates, existing, competitors, area, inputs),
        table,
    )


def _places(layer: Layer) -> Floats:
    return project(inner_points(layer.frame.geometry.to_numpy()), layer.frame.crs, LONLAT)


def _matched(ids: pd.Series, listed: list[Any], where: str, option: str, fate: str) -> Indices:
    """Each id's place among those of the table, or -1."""
    ours, theirs = as_keys(ids, pd.Series(listed, dtype=object, name="id"))
    check_are_keys(theirs, "The matrix")
    place = pd.Index(theirs).get_indexer(ours)
    if (place < 0).all():
        raise InputError(
            f"No id of {where}, such as {some(ours.head(3))}, is in the matrix, which has {some(theirs.head(3))}. "
            f"Name their column with {option}."
        )
    if (place < 0).any():
        warn(
            f"{where}: {(place < 0).sum():,} of {len(place):,} ids are not in the matrix, and {fate}: "
            f"{some(ours[place < 0])}."
        )
    return place
