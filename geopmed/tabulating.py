"""`matrix`: the costs between two sets of points, by the very source that `site` solves on."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from geopmed.base.arrays import Floats, Indices
from geopmed.base.cache import refreshing
from geopmed.base.progress import Countdown, step, warn, warning_at_end
from geopmed.errors import InputError
from geopmed.export.text.account import show_account
from geopmed.geo.finding import find_area
from geopmed.geo.options import AreaOptions
from geopmed.options.keywords import OF_MATRIX, MatrixOptions, taking
from geopmed.points.ids import ids_of
from geopmed.points.options import DemandOptions, SiteOptions, Snapping
from geopmed.questions.needs import Needs
from geopmed.reading.cells.numbers import typed
from geopmed.reading.layers import Layer
from geopmed.reading.options import Reading
from geopmed.results.account import account_of
from geopmed.routing.lanes import LANES
from geopmed.travel.inputs import Reader, StudyInputs
from geopmed.travel.registry import source_for
from geopmed.travel.study import PlacedStudy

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
    options = options.checked()
    with warning_at_end(most=None), refreshing(options.refresh):  # no summary keeps the rest
        study, demand, sites = _study(options)
        show_account(account_of(study))
    from_ids, to_ids = (
        _ids(demand, options.demand_id),
        _ids(sites, options.site_id or (options.demand_id if sites is demand else None)),
    )
    if options.paired and len(from_ids) != len(to_ids):
        raise InputError(
            f"--paired needs as many candidates as demand rows; got {len(to_ids):,} and {len(from_ids):,}."
        )
    assert study.candidates.layer is not None
    point = study.demand.layer.frame.index.get_indexer(demand.frame.index)
    column = study.candidates.layer.frame.index.get_indexer(sites.frame.index)
    with step("costs", "Computing costs"):
        costs = study.pair_costs()
    size = LANES if options.paired else max(PAIRS_A_BLOCK // len(column) // LANES, 1) * LANES
    countdown, lacking, pending = Countdown("Writing costs", len(point)), 0, []
    for first in range(0, len(point), size):
        rows = np.arange(first, min(first + size, len(point)), dtype=np.int32)
        if options.paired:
            pending.append((rows, rows, _between(costs, point[rows], column[rows]).diagonal().copy()))
        else:
            everywhere = np.tile(np.arange(len(column), dtype=np.int32), len(rows))
            pending.append((np.repeat(rows, len(column)), everywhere, _between(costs, point[rows], column).ravel()))
        countdown.advance(len(rows))
        if not options.paired or len(pending) * LANES >= PAIRS_A_BLOCK or rows[-1] == len(point) - 1:
            origin, destination, cost = (np.concatenate(values) for values in zip(*pending, strict=True))
            lacking, pending = lacking + int((is_blank := np.isinf(cost)).sum()), []
            ids = pa.DictionaryArray.from_arrays(origin, from_ids), pa.DictionaryArray.from_arrays(destination, to_ids)
            yield pa.table(
                [*ids, pa.array(cost, mask=is_blank if is_blank.any() else None)], ["from_id", "to_id", "cost"]
            )
    if lacking:
        warn(f"{lacking:,} pair(s) have no cost: no route joins them, or one of their points is beyond --max-snap.")


def _study(options: MatrixOptions) -> tuple[PlacedStudy, Layer, Layer]:
    source, reading = source_for(options), options.part(Reading)
    stages = options.part(DemandOptions), options.part(SiteOptions), options.part(Snapping), reading
    with step(*source.loading):
        area = find_area(options.part(AreaOptions), reading)
        source = source.loaded(area, reading, Reader())
    with step(*source.placing):
        inputs = source.with_points_read(area, StudyInputs(*stages, Needs(), 0), Reader())
        demand, sites = inputs.demand.demand, inputs.sites.candidates or inputs.demand.demand
        for layer in demand, sites:
            if layer.single_points()[0] is not layer:
                raise InputError(f"{layer.where} has rows of several points, which have no one cost. Give each a row.")
        return source.study(area, replace(inputs, sites=replace(inputs.sites, candidates=sites))), demand, sites


def _between(costs: Callable[[Indices, Indices], Floats], points: Indices, columns: Indices) -> Floats:
    """-1 stands for a row that the study left out."""
    table = costs(np.maximum(points, 0), np.maximum(columns, 0))
    table[points < 0], table[:, columns < 0] = np.inf, np.inf
    return table


def _ids(layer: Layer, column: str | None) -> pa.Array:
    ids = typed(ids_of(layer, column), None) if column in layer.as_typed else ids_of(layer, column)
    return pa.array(ids.to_numpy() if ids.dtype.kind in "iuf" else ids.astype(str).tolist())
