"""Cost tables: a matrix, or the origin, destination, cost rows of QGIS, r5r and pgRouting."""

import re
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import log, warn
from geopmed.base.units import MINUTES, CostUnit, cost_unit_in, measure_in
from geopmed.errors import InputError, some
from geopmed.readers import tables, vectors
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.numbers import amounts, parse_numbers
from geopmed.readers.cells.text import matching, pick, plain
from geopmed.readers.cost_cells import FileInstance, check_matrix_fits, read_costs
from geopmed.readers.files import local_file

# The likeliest name first.
_ORIGINS = "origin_id from_id start_vid inputid input_id origin from source start_id demand_id origem origen fromid"
_ORIGINS += (
    " originid origin_oid originoid incidentid incidentoid in_fid input_fid customer_id client_id customer client"
)
_ORIGINS += " id_origem id_origen source_id"
_DESTINATIONS = "destination_id to_id end_vid targetid target_id destination to target end_id candidate_id destino toid"
_DESTINATIONS += " destinationid destination_oid destinationoid facility_id facilityid facilityoid site_id near_fid"
_DESTINATIONS += " facility site candidate id_destino dest_id dest"
_COSTS = "total_cost agg_cost cost travel_time_p50 travel_time network_cost distance time duration minutes custo costo"
_COSTS += " distancia tempo tiempo near_dist"
_LIKE_A_COST = re.compile(r"^total_|cost|dist|time|duration|minut|seconds|meters|metres|miles|(^|_)km$|^shape_length$")
_LIKE_AN_ID = re.compile(
    r"(^|_)(id|fid|oid|objectid|geoid|code|cod|codigo|cd|fips|zip|cep|name|nome|index|row|tract|zone|zona|setor|block"
    r"|node|origin|origins|from|origem|origen|demand|customer|client|taz)(_|\d*$)"
)
_WEIGHTS = "weight weights demand population peso demanda populacao poblacion"
_NUMBER = re.compile(r"[\d.,]+")


@dataclass(frozen=True)
class Layout:
    """What the user said about the table."""

    origin: str | None = None
    destination: str | None = None
    cost: str | None = None
    weight: str | None = None
    weights_file: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    has_weights: bool = True  # false where the demand brings its own
    are_trips: bool = False  # they are brought to metres or minutes
    measure: str | None = None  # "distance" or "time", if the user has said which


def read_cost_table(source: Path | pd.DataFrame, layout: Layout) -> FileInstance:
    if isinstance(source, Path):
        name, grids = source.name, _grids(source, layout)
    else:
        has_ids = source.index.name is not None or not isinstance(source.index, pd.RangeIndex)
        is_long = sum(key is not None for key in _long_columns(source.columns, layout)) >= 2
        frame = source.rename_axis(source.index.name or "id").reset_index() if has_ids and not is_long else source
        name, grids = "The matrix frame", {"": _as_grid(frame)}

    def is_header(cells: list[str]) -> bool:
        return sum(name is not None for name in _long_columns(cells, layout)) >= 2

    headed = [(grid, row) for grid in grids.values() if (row := tables.header_row(grid, is_header)) is not None]
    if len(headed or grids) > 1:
        raise InputError(f"{name} has several sheets: {some(grids, 30)}. Choose one with --sheet.")
    grid, row = headed[0] if headed else (next(iter(grids.values())), 0)
    if headed or layout.destination or layout.cost or _repeats_its_ids(grid):
        return _long(tables.under_header(grid, row, name), name, layout)
    return replace(_matrix(grid, name, layout), measure=layout.measure)


def _grids(path: Path, layout: Layout) -> dict[str, pd.DataFrame]:
    if not vectors.has_typed_columns(path):
        return tables.read_grids(path, layout.sheet, layout.encoding)
    return {"": _as_grid(vectors.read_vector(path, "costs", layout.sheet, layout.encoding))}


def _as_grid(frame: pd.DataFrame) -> pd.DataFrame:
    frame = pd.DataFrame(frame).drop(columns="geometry", errors="ignore").convert_dtypes().astype(object)
    header = pd.DataFrame([list(map(str, frame.columns))], columns=frame.columns, dtype=object)
    return pd.concat([header, frame], ignore_index=True).set_axis(range(frame.shape[1]), axis=1)


def _named(names: Any, given: str | None, usual: str) -> Any:
    wanted = [given] if given else usual.split()
    wanted += [name[:10] for name in wanted if len(name) > 10 and not given]  # as a shapefile cuts them
    return next((name for each in wanted for name in matching(each, names)), None)


def _long_columns(names: Any, layout: Layout) -> list[Any]:
    # A matrix has thousands of numbers in each row that is tried as a header.
    given = layout.origin, layout.destination, layout.cost, layout.weight
    names = [name for name in names if name in given or not _NUMBER.fullmatch(str(name))]
    return [
        _named(names, *pair)
        for pair in ((layout.origin, _ORIGINS), (layout.destination, _DESTINATIONS), (layout.cost, _COSTS))
    ]


def _repeats_its_ids(grid: pd.DataFrame) -> bool:
    """Rows of pairs under a header that is not known. A matrix names each demand point once."""
    has_header = parse_numbers(grid.iloc[0], "", grouped=False)[1].all()
    repeating = sum(grid[key].nunique() <= (len(grid) + 1) // 2 + 1 for key in grid)
    is_labelled = parse_numbers(grid.iloc[1:, 0], "", grouped=False)[1].any()
    mentions_cost = _named(grid.iloc[0].dropna(), None, _COSTS) is not None
    return bool(
        has_header and repeating >= 2 and (mentions_cost or is_labelled and grid.iloc[1:, 0].duplicated().any())
    )


def _ids(column: pd.Series) -> pd.Series:
    return column.astype("string").str.replace("\xa0", " ")


def _long(table: pd.DataFrame, name: str, layout: Layout) -> FileInstance:
    for named in layout.origin, layout.destination, layout.cost:
        if named:
            pick(named, table.columns, "column", name)
    origin, destination, cost = _long_columns(table.columns, layout)
    rest = table.columns.difference([origin, destination, cost], sort=False)
    rivals = [key for key in rest if _LIKE_A_COST.search(plain(key)) and table[key].notna().any()]
    fitting = [key for key in (cost, *rivals) if key is not None and _measure_of(key) == layout.measure]
    if layout.measure and layout.cost is None and len(fitting) == 1:
        cost = fitting[0]
    elif cost is None:
        totals = [key for key in rivals if plain(key).startswith("total_")] or rivals
        if len(totals) > 1:
            raise InputError(f"{name} has several columns of costs: {some(totals, 12)}. Choose with --cost-column.")
        cost = next(iter(totals or (rest if len(table.columns) == 3 else [])), None)
    elif rivals and layout.cost is None:
        warn(f"{name}: the costs are {cost!r}, not {some(map(repr, rivals))}. Choose another with --cost-column.")
    if origin is None and destination is None and cost is not None:
        origin, destination = _ids_by_weight(table.drop(columns=cost), layout)
    if origin is None or destination is None or cost is None:
        raise InputError(
            f"{name} looks like rows of pairs, with columns {some(table.columns, 20)}. Name the demand's "
            "ids with "
            "--origin-column, the candidates' with --destination-column and the costs with --cost-column."
        )
    log.info("Demand is %r, candidates are %r, costs are %r.", origin, destination, cost)
    is_pair = (table[origin].notna() & table[destination].notna()).to_numpy()
    end = len(table) - int(np.argmax(is_pair[::-1]))
    if not is_pair[:end].all():
        raise InputError(f"{name} has no origin or no destination in row(s) {some(table.index[:end][~is_pair[:end]])}.")
    if end < len(table):
        warn(f"{name}: closing row(s) {some(table.index[end:])} name no pair, and were left out.")
    table = table.iloc[:end]

    (row, demand_ids), (column, candidate_ids) = (pd.factorize(_ids(table[key])) for key in (origin, destination))
    check_matrix_fits(len(demand_ids), len(candidate_ids), 8, name)
    values, hint = read_costs(table[cost], name, layout.decimal, are_trips=layout.are_trips)
    unit = _unit_of(cost, name, layout)
    values = values * unit.size if unit else values
    costs = np.full((len(demand_ids), len(candidate_ids)), np.inf)
    costs[row, column] = values
    if (clash := costs[row, column] != values).any():
        raise InputError(
            f"{name} gives the pair of row(s) {some(table.index[clash])} another cost further down. Keep one."
        )
    instance = FileInstance("pairs", costs, list(demand_ids), list(candidate_ids))
    instance = replace(_with_implied_pairs(instance, row, column, name), measure=unit.cost if unit else layout.measure)
    _report_gaps(instance, name)

    others = table.columns.difference([origin, destination, cost], sort=False)
    if (
        layout.has_weights
        and layout.weights_file is None
        and (weight := _weight_column(others, layout, name)) is not None
    ):
        given = amounts(table[weight], name, layout.decimal, hint)
        if len(instance.demand_ids) > len(demand_ids):
            raise InputError(
                f"{name} has no {weight!r} for {some(instance.demand_ids[len(demand_ids) :])}. Use --weights."
            )
        instance.weights = np.full(len(demand_ids), np.nan)
        np.fmax.at(instance.weights, row, given)
        if (clash := (given < instance.weights[row]) | np.isnan(instance.weights[row])).any():
            raise InputError(
                f"{name}: each origin needs one {weight!r}; it is missing or differs in row(s) "
                f"{some(table.index[clash])}."
            )
    return instance


def _measure_of(column: Any) -> str | None:
    return unit.cost if (unit := cost_unit_in(column)) else measure_in(column)


def _unit_of(column: Any, name: str, layout: Layout) -> CostUnit | None:
    """A time whose name states no unit is in minutes, as R5's travel_time is."""
    unit = cost_unit_in(column) or (MINUTES if measure_in(column) == "time" else None)
    if unit is None or not layout.are_trips:
        return None
    if layout.measure not in (None, unit.cost):
        raise InputError(
            f"{name}: by its name, column {column!r} holds a {unit.cost}, but --cost or a limit's unit asks for "
            f"{layout.measure}. Change that, or rename the column."
        )
    if unit.size != 1:
        log.info("By its name, column %r was converted to %s.", column, "minutes" if unit.cost == "time" else "metres")
    return unit


def _with_implied_pairs(instance: FileInstance, row: Indices, column: Indices, name: str) -> FileInstance:
    """A table among one set of places may leave out each one's trip to itself, and list each pair in one direction."""
    origins, destinations = pd.Index(instance.demand_ids), pd.Index(instance.candidate_ids)
    places = origins.append(destinations.difference(origins, sort=False))
    column, n = places.get_indexer(destinations)[column], len(places)
    if (row == column).any() or n < 2:
        return instance
    n_pairs = len(np.unique(np.minimum(row, column) * n + np.maximum(row, column)))
    is_triangle = len(origins) == len(destinations) == n - 1 > 1 and n_pairs == len(row) == n * (n - 1) // 2
    if not is_triangle and not len(origins) == len(destinations) == n:
        return instance
    costs = np.full((n, n), np.inf)
    costs[: len(origins), places.get_indexer(destinations)] = instance.costs
    np.fill_diagonal(costs, 0)
    both_ways = ", and a pair costs the same both ways" if is_triangle else ""
    warn(f"{name} lists trips among the same {n:,} places. A place's trip to itself, left out, costs 0{both_ways}.")
    return FileInstance("pairs", np.minimum(costs, costs.T) if is_triangle else costs, list(places), list(places))


def _ids_by_weight(table: pd.DataFrame, layout: Layout) -> tuple[Any, Any]:
    """Of two unnamed id columns, the demand's is the one that fixes the weight."""
    weight = _named(table.columns, layout.weight, _WEIGHTS)
    if weight is not None and len(ids := table.columns.drop(weight)) == 2:
        fixes = [table.groupby(key)[weight].nunique().max() == 1 for key in ids]
        if sum(fixes) == 1:
            return ids[fixes.index(True)], ids[fixes.index(False)]
    return None, None


def _lists_pairs(body: pd.DataFrame) -> bool:
    """Whether the first two of three columns run through every combination of their values once."""
    if body.shape[1] != 3:
        return False
    counts = body.iloc[:, :2].nunique()
    return bool(counts.min() > 1 and 6 <= len(body) == counts.prod() and not body.iloc[:, :2].duplicated().any())


def _matrix(grid: pd.DataFrame, name: str, layout: Layout) -> FileInstance:
    """Rows are demand and columns candidates. A header and a column of ids are each optional."""
    while len(grid) > 1 and grid.shape[1] > 2 and grid.iloc[0, 1:].isna().all() and _is_text(grid.iloc[:1, 0]).all():
        grid = grid.iloc[1:]  # a title
    if len(grid) > 2 and tables.is_total(grid.iloc[-1, 0]):
        warn(f"{name}: closing row {grid.index[-1]} holds a total, and was left out.")
        grid = grid.iloc[:-1]
    if len(grid) > 1 and grid.shape[1] > 2 and tables.is_total(grid.iloc[0, -1]):
        warn(f"{name}: the last column holds a total, and was left out.")
        grid = grid.iloc[:, :-1]
    # The ids need not come first.
    worded = grid.columns[_is_text(grid.iloc[-1])]
    if len(grid) > 2 and len(worded) == 1 and _is_text(grid[worded[0]].iloc[1:]).all():
        grid = grid[[worded[0], *grid.columns.drop(worded[0])]]
    if layout.origin:
        key = grid.columns[list(grid.iloc[0]).index(pick(layout.origin, grid.iloc[0].dropna(), "column", name))]
        grid = grid[[key, *grid.columns.drop(key)]]
    first = grid.iloc[0]
    has_corner = (
        pd.isna(first.iloc[0]) and first.iloc[1:].notna().all() and grid.iloc[1:, 0].notna().all() and len(grid) > 1
    )
    has_header = (
        has_corner or _is_text(first).mean() > 0.5 or _is_text(first)[0] and not _is_text(grid.iloc[1:, 0]).any()
    )
    corner = plain(first.iloc[0]) if _is_text(first)[0] else ""
    is_like_the_rest = re.sub(r"\d+", "", corner) in {re.sub(r"\d+", "", plain(label)) for label in first.iloc[1:]}
    if layout.origin or corner in _ORIGINS.split() or (_LIKE_AN_ID.search(corner) and not is_like_the_rest):
        has_header = has_corner = True
    body = grid.iloc[int(has_header) :]
    if not len(body):
        raise InputError(f"{name} has a header but no rows.")
    if _lists_pairs(body):
        raise InputError(f"{name} looks like rows of pairs, not a matrix. Give it the header origin,destination,cost.")
    has_ids = (
        has_corner
        or _is_text(body.iloc[:, 0]).mean() > 0.5
        or has_header
        and not _is_text(first)[1:].any()
        and len(first) > 1
    )
    if has_header and not has_ids and not is_like_the_rest and layout.origin != "":
        _check_holds_no_ids(body.iloc[:, 0], first.iloc[0], name)
    demand_ids = _ids(body.iloc[:, 0]).tolist() if has_ids else list(range(1, len(body) + 1))
    labels = _ids(first).fillna("").tolist() if has_header else list(range(1 - has_ids, len(first) + 1 - has_ids))
    body, labels = body.iloc[:, int(has_ids) :], labels[int(has_ids) :]
    for ids in demand_ids, labels:
        if len(set(ids)) < len(ids):
            raise InputError(
                f"{name} is read as a matrix, but repeats the id(s) "
                f"{some(pd.Index(ids)[pd.Index(ids).duplicated()])}. For rows of pairs, give "
                "--origin-column and --destination-column."
            )

    is_note = [
        has_header and len(body) > 2 and _is_text(body[key].iloc[:3]).all() and _is_text(body[key]).all()
        for key in body
    ]
    if any(is_note) and not all(is_note):
        warn(f"{name}: column(s) {some(map(repr, compress(labels, is_note)))} hold only text, and were left out.")
        body, labels = body.loc[:, ~np.array(is_note)], list(compress(labels, ~np.array(is_note)))
    weights = None
    weight = _weight_column(labels, layout, name) if layout.weights_file is None else None
    if weight is not None:
        key = body.columns[labels.index(weight)]
        weights, body = body[key].rename(weight), body.drop(columns=key)
        labels.remove(weight)
    if not body.size:
        raise InputError(
            f"{name} holds no costs. Expected OR-Library, TSPLIB, a matrix, or origin, destination, cost rows."
        )
    # As one column, so that all cells settle the decimal mark together.
    cells = pd.concat([body[key] for key in body]).rename("costs")
    values, hint = read_costs(cells, name, layout.decimal, are_trips=layout.are_trips)
    instance = FileInstance("matrix", values.reshape(body.shape[::-1]).T, demand_ids, labels)
    log.info("Read a matrix of %s demand rows by %s candidate columns.", *(f"{size:,}" for size in body.shape))
    _report_gaps(instance, name)
    if weights is not None:
        instance.weights = _filled(amounts(weights, name, layout.decimal, hint), weights, name)
    return instance


def _check_holds_no_ids(cells: pd.Series, label: Any, name: str) -> None:
    """Whole numbers that count up, or that are all long and different, are likelier ids than costs."""
    values = parse_numbers(cells, "", grouped=False)[0]
    if len(values) < 2 or not np.isfinite(values).all() or (values % 1).any() or len(set(values)) < len(values):
        return
    rises, is_code = (np.diff(values) > 0).all(), values.min() >= 10_000 and len(set(cells.astype(str).str.len())) == 1
    if (rises and (len(values) > 4 or (np.diff(values) == 1).all())) or is_code:
        raise InputError(
            f"{name}: column {label!r} could hold the demand's ids or a candidate's costs. For ids, give "
            f'--origin-column "{label}"; for costs, give --origin-column "".'
        )


def _is_text(cells: pd.Series) -> Mask:
    return parse_numbers(cells, "", grouped=False)[1]


def _report_gaps(instance: FileInstance, name: str) -> None:
    if gaps := int(np.isinf(instance.costs).sum()):
        warn(f"{name}: {gaps:,} of {instance.costs.size:,} pairs have no cost, and count as unreachable.")


def _weight_column(names: Any, layout: Layout, where: str) -> Any:
    if layout.weight is not None:
        return pick(layout.weight, names, "column", where)
    if (found := _named(names, None, _WEIGHTS)) is not None:
        log.info("Weights are %r.", found)
    return found


def _filled(weights: Floats, column: pd.Series, name: str) -> Floats:
    if np.isnan(weights).any():
        raise InputError(f"{name} has no {column.name!r} in row(s) {some(column.index[np.isnan(weights)])}.")
    return weights


def read_weights(layout: Layout, demand_ids: list[Any]) -> Floats:
    """The demand's weights, from a table with a column of its ids, or from one column in its order."""
    with dataset_in(local_file(layout.weights_file, "weights"), "--weights", None, lambda _: True) as (path, _):
        grid = next(iter(_grids(path, replace(layout, sheet=None)).values()))
    if not _is_text(grid.iloc[0, -1:]).any():
        table = grid.set_axis([*map(str, grid.columns[:-1]), "weight"], axis=1)
    else:
        row = tables.header_row(grid, lambda cells: _named(cells, layout.weight, _WEIGHTS) is not None)
        table = tables.under_header(grid, row or 0, path.name)
    column = _weight_column(table.columns, layout, path.name) or (
        table.columns[-1] if len(table.columns) <= 2 else None
    )
    if column is None:
        raise InputError(f"Name the weights' column with --weight. {path.name} has: {some(table.columns, 30)}.")
    weights, wanted = (
        _filled(amounts(table[column], path.name, layout.decimal, None), table[column], path.name),
        pd.Index(map(str, demand_ids)),
    )
    if len(table.columns) == 1 and len(table) == len(wanted):
        return weights
    ids = max(
        (pd.Index(_ids(table[key])) for key in table.columns.drop(column)),
        key=lambda ids: wanted.isin(ids).sum(),
        default=wanted[:0],
    )
    if not wanted.isin(ids).all() or ids.has_duplicates:
        raise InputError(
            f"{path.name} needs exactly one weight for each demand id; not so for: "
            f"{some(wanted.difference(ids).append(ids[ids.duplicated()]))}."
        )
    if len(extra := ids.difference(wanted)):
        warn(f"{path.name} names {len(extra):,} id(s) that have no costs, and were left out: {some(extra)}.")
    return weights[ids.get_indexer(wanted)]
