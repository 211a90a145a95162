"""`matrix`: the costs between two sets of points, on the very graph that `site` solves on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import Countdown, step, warn
from geopmed.errors import InputError
from geopmed.geo.area import find_area
from geopmed.geo.options import AreaOptions
from geopmed.options.keywords import OF_MATRIX, MatrixOptions, taking
from geopmed.points.options import DemandOptions, SiteOptions, Snapping
from geopmed.points.placing import Ground
from geopmed.points.sources import read_points
from geopmed.questions.median import Median
from geopmed.questions.options import Terms
from geopmed.reading.cells.numbers import typed
from geopmed.reading.layers import Layer
from geopmed.reading.options import Reading
from geopmed.routing.costs import NetworkCosts
from geopmed.routing.phast import LANES
from geopmed.travel.streets.joining import join_points
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.snapping import Positions
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.streets.reading.sources import load_network
from geopmed.travel.streets.study import StreetStudy
from geopmed.travel.study import StudyInputs
from geopmed.travel.table.joining import ids_of

PAIRS_A_BLOCK = 2_000_000  # about 40 MB, with their ids


@taking(MatrixOptions, only=[*OF_MATRIX, "paired"])
def matrix(options: MatrixOptions) -> pd.DataFrame:
    """The cost of each trip between the demand and the candidates, as `from_id`, `to_id` and `cost`.

    An unreachable pair's cost is NaN. For a table that may not fit in memory, use the command, which writes in blocks.
    """
    table = pa.concat_tables(cost_blocks(options))
    columns = {name: table[name].cast(table[name].type.value_type) for name in ("from_id", "to_id")}
    return pa.table(columns | {"cost": table["cost"].cast(pa.float64())}).to_pandas()


def cost_blocks(options: MatrixOptions) -> Iterator[pa.Table]:
    """The table in the demand's order, a few rows of it at a time."""
    options.check()
    study, demand, sites = _study(options)
    from_ids, to_ids = (
        _ids(demand, options.demand_id),
        _ids(sites, options.site_id or (options.demand_id if sites is demand else None)),
    )
    if options.paired and len(from_ids) != len(to_ids):
        raise InputError(
            f"--paired needs as many candidates as demand rows; got {len(to_ids):,} and {len(from_ids):,}."
        )
    joined = np.flatnonzero(study.demand.positions.edge >= 0)
    assert study.candidates.layer is not None
    point = study.demand.layer.frame.index[joined].get_indexer(demand.frame.index)
    column = study.candidates.layer.frame.index.get_indexer(sites.frame.index)
    with step("costs", "Computing costs"):
        costs = _Costs(study, joined)
    size = LANES if options.paired else max(PAIRS_A_BLOCK // len(column) // LANES, 1) * LANES
    countdown, lacking, pending = Countdown("Writing costs", len(point)), 0, []
    for first in range(0, len(point), size):
        rows = np.arange(first, min(first + size, len(point)), dtype=np.int32)
        if options.paired:
            pending.append((rows, rows, costs.between(point[rows], column[rows]).diagonal().copy()))
        else:
            everywhere = np.tile(np.arange(len(column), dtype=np.int32), len(rows))
            pending.append((np.repeat(rows, len(column)), everywhere, costs.between(point[rows], column).ravel()))
        countdown.advance(len(rows))
        if not options.paired or len(pending) * LANES >= PAIRS_A_BLOCK or rows[-1] == len(point) - 1:
            origin, destination, cost = (np.concatenate(values) for values in zip(*pending, strict=True))
            lacking, pending = lacking + int((is_blank := np.isinf(cost)).sum()), []
            ids = pa.DictionaryArray.from_arrays(origin, from_ids), pa.DictionaryArray.from_arrays(destination, to_ids)
            yield pa.table(
                [*ids, pa.array(cost, mask=is_blank if is_blank.any() else None)], ["from_id", "to_id", "cost"]
            )
    if lacking:
        warn(f"{lacking:,} pair(s) have no cost: no route joins them, or one of their points is off the streets.")


class _Costs:
    """Scanned from the demand, so that the table comes out in its order."""

    def __init__(self, study: StreetStudy, joined: Indices) -> None:
        points = study.demand.positions.take(joined)
        pieces = Pieces(study.directed, Positions.joined(study.columns, points))
        self._costs = NetworkCosts(pieces.graph.T.tocsr(), pieces.departures(study.columns), pieces.locate(points)[1])
        self._legs = study.demand_leg[joined].astype(np.float32), study.column_leg.astype(np.float32)

    def between(self, points: Indices, columns: Indices) -> Floats:
        """-1 stands for a point that is not on the streets."""
        table = np.ascontiguousarray(self._costs.table(np.maximum(columns, 0), np.maximum(points, 0)).T)
        table += np.where(points < 0, np.inf, self._legs[0][points])[:, None]
        table += np.where(columns < 0, np.inf, self._legs[1][columns])
        return table


def _study(options: MatrixOptions) -> tuple[StreetStudy, Layer, Layer]:
    reading, travel, snapping = options.part(Reading), options.part(Travel), options.part(Snapping)
    with step("streets", "Reading streets"):
        area = find_area(options.part(AreaOptions), reading)
        ground = Ground(load_network(options.part(StreetOptions), travel, reading, area), area, snapping)
    with step("points", "Joining points to the streets"):
        demand = sites = read_points(options.demand, "demand", options.demand_layer, reading, ground)
        if options.candidates is not None:
            sites = read_points(options.candidates, "candidates", options.candidates_layer, reading, ground)
        for layer in demand, sites:
            if layer.single_points()[0] is not layer:
                raise InputError(f"{layer.where} has rows of several points, which have no one cost. Give each a row.")
        points = DemandOptions(demand=demand), replace(options.part(SiteOptions), candidates=sites)
        return join_points(ground, travel, StudyInputs(*points, snapping, reading, Median(Terms(1)), 0)), demand, sites


def _ids(layer: Layer, column: str | None) -> pa.Array:
    ids = typed(ids_of(layer, column), None) if column in layer.as_typed else ids_of(layer, column)
    return pa.array(ids.to_numpy() if ids.dtype.kind in "iuf" else ids.astype(str).tolist())
