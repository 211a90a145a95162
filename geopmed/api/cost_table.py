"""`matrix`: the costs between two sets of points, by the very source that `site` solves on."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from geopmed.api.pipeline import loaded
from geopmed.base.arrays import Floats, Indices
from geopmed.base.cache import refreshing
from geopmed.base.progress import Countdown, step, warn, warning_at_end
from geopmed.errors import InputError
from geopmed.export.text.notes import show_account
from geopmed.options.keywords import OF_MATRIX, MatrixOptions, StudySettings, taking
from geopmed.points.rows import ids_of
from geopmed.readers.cells.numbers import typed
from geopmed.readers.layers import Layer
from geopmed.results.summary import account_of
from geopmed.routing.lanes import LANES
from geopmed.travel.inputs import Reader
from geopmed.travel.interface.needs import Needs
from geopmed.travel.study import PlacedStudy

PAIRS_A_BLOCK = 2_000_000  # about 40 MB, with their ids


@taking(MatrixOptions, only=[*OF_MATRIX, "paired"])
def matrix(options: MatrixOptions) -> pd.DataFrame:
    """The cost of each trip between the demand and the candidates, as `from_id`, `to_id` and `cost`.

    An unreachable pair's cost is NaN. For a table that may not fit in memory, use the command, which writes in blocks.
    """
    return as_frame(cost_blocks(options))


def as_frame(blocks: Iterator[pa.Table]) -> pd.DataFrame:
    table = pa.concat_tables(blocks)
    columns = {name: table[name].cast(table[name].type.value_type) for name in ("from_id", "to_id")}
    return pa.table(columns | {"cost": table["cost"].cast(pa.float64())}).to_pandas()


def cost_blocks(options: MatrixOptions, held: StudySettings | None = None) -> Iterator[pa.Table]:
    """The table in the demand's order, a few rows of it at a time. `held` is the data of a study that is kept."""
    options = options.checked()
    with warning_at_end(most=None), refreshing(options.refresh):  # no summary keeps the rest
        study, demand, sites = _study(options, held)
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


def _study(options: MatrixOptions, held: StudySettings | None) -> tuple[PlacedStudy, Layer, Layer]:
    asked = options.parse_study()
    held = held or loaded(asked, Reader())
    demand = held.inputs.demand.demand
    sites = held.inputs.sites.candidates or demand
    for layer in demand, sites:
        if layer.single_points()[0] is not layer:
            raise InputError(f"{layer.where} has rows of several points, which have no one cost. Give each a row.")
    inputs = asked.inputs.holding({"demand": demand, "candidates": sites, "existing": None, "competitors": None})
    with step(*held.source.placing):
        return held.source.places(held.area.boundary, inputs).study(Needs(), None, None), demand, sites


def _between(costs: Callable[[Indices, Indices], Floats], points: Indices, columns: Indices) -> Floats:
    """-1 stands for a row that the study left out."""
    table = costs(np.maximum(points, 0), np.maximum(columns, 0))
    table[points < 0], table[:, columns < 0] = np.inf, np.inf
    return table


def _ids(layer: Layer, column: str | None) -> pa.Array:
    ids = typed(ids_of(layer, column), None) if column in layer.as_typed else ids_of(layer, column)
    return pa.array(ids.to_numpy() if ids.dtype.kind in "iuf" else ids.astype(str).tolist())
