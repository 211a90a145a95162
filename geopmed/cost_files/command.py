"""Reading an instance from a file, solving it, and summarising the result under the file's own ids."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geopmed.api.investment_tables import read_sizes, read_years
from geopmed.api.solution import Solution, solve
from geopmed.base.arrays import Floats, Indices
from geopmed.base.declarations import flag
from geopmed.base.progress import log, status, warn, warning_at_end
from geopmed.base.values import number_or_column
from geopmed.base.version import __version__
from geopmed.cost_files.benchmarks import read_benchmark
from geopmed.errors import InfeasibleError, InputError, some
from geopmed.model.registry import question_for, question_in
from geopmed.model.rules.loads import Split
from geopmed.model.summary import BUILD, ENLARGE
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.numbers import LIKELY_POINT, amounts
from geopmed.readers.cells.text import as_keys, as_label, decode, pick
from geopmed.readers.cost_cells import FileInstance
from geopmed.readers.cost_tables import Layout, read_cost_table, read_weights
from geopmed.readers.files import local_file, read_bytes
from geopmed.readers.options import Reading
from geopmed.readers.plain_tables import read_plain_table
from geopmed.readers.tables import is_workbook
from geopmed.readers.vectors import has_typed_columns

_WHERE_ASKED = "least_sites", "kappa", "price_of_fairness"


def arguments_for(instance: FileInstance, source: str, layout: Layout, asked: dict[str, Any]) -> dict[str, Any]:
    """What the user leaves out comes from the file, where it has it."""
    options, names = dict(asked), [str(name) for name in instance.candidate_ids]
    sites, between = options.pop("sites"), options.pop("between")
    for option in "existing", "fixed", "competitors":
        listed = [name.strip() for name in options[option].split(",")] if options[option] else []
        if unknown := [name for name in listed if name not in names]:
            raise InputError(f"{flag(option)} names {some(unknown)}, but the candidates are {some(names)}.")
        options[option] = [names.index(name) for name in listed] or None
    for option in "capacity", "site_cost", "attraction", "vehicles":
        if isinstance(value := number_or_column(option, options[option]), str):
            is_of_old = option == "capacity" and (options["new_capacity"], options["sizes"]) != (None, None)
            own = options["existing"] or [] if is_of_old or option == "vehicles" else list(range(len(names)))
            column, value = value, np.zeros(len(names))
            value[own] = _by_id(sites or source, "sites", column, [names[place] for place in own], layout)
        options[option] = value
    for option, table, what, ids in (
        ("site_districts", sites, "sites", names),
        ("demand_districts", layout.weights_file, "weights", [str(name) for name in instance.demand_ids]),
    ):
        if options[option] is not None:
            options[option] = _by_id(table or source, what, options[option], ids, layout, is_text=True)
    if options["connected"]:
        options |= _units(instance, sites or source, layout, options["neighbours"], options["site_rows"])
    if options["capacity"] is None:
        options["capacity"] = instance.capacity
    if instance.site_cost is not None and options["site_cost"] is None:
        deciding = "p", "budget", "close", "sizes", "years"
        if options["objective"] == "median" and all(options[name] is None for name in deciding):
            log.info("The file has site costs and no p, so the objective is total.")
            options["objective"] = "total"
        if options["objective"] == "total" or (options["budget"], options["years"]) != (None, None):
            options["site_cost"] = instance.site_cost
    if options["p"] is None and options["close"] is None and not question_in(options["objective"], options).finds_p:
        options["p"] = instance.p
    if between is not None or options["spacing"] is not None or options["objective"] == "dispersion":
        own = Layout(decimal=layout.decimal, encoding=layout.encoding)
        among = instance if between is None else read_cost_table(local_file(between, "between"), own)
        options["between"] = _among(among, names)
    return options


def _units(
    instance: FileInstance, sites: str, layout: Layout, neighbours: str | None, site_rows: str | None
) -> dict[str, Any]:
    """`neighbours` and `site_rows` as `solve` takes them."""
    if neighbours is None:
        raise InputError("--connected needs --neighbours: a table with a pair of demand ids on each row.")

    def rows_of(ids: Any) -> Indices:
        ours, theirs = as_keys(pd.Series(instance.demand_ids, dtype=object), pd.Series(ids, dtype=object))
        return pd.Index(ours).get_indexer(theirs)

    table, where = read_plain_table(neighbours, "neighbours", [], Reading(encoding=layout.encoding))
    if len(pairs := [rows for name in table if ((rows := rows_of(table[name])) >= 0).all()]) != 2:
        raise InputError(f"{where} needs just two columns that hold demand ids, such as {some(instance.demand_ids)}.")
    homes: Any = [str(name) for name in instance.candidate_ids]
    homes = homes if site_rows is None else _by_id(sites, "sites", site_rows, homes, layout, is_text=True)
    if (rows := rows_of(homes)).min() < 0:
        lacking = some(name for name, row in zip(homes, rows, strict=True) if row < 0)
        raise InputError(f"No demand has the id {lacking}. Say where each site lies with --sites and --site-rows.")
    return {"neighbours": np.column_stack(pairs), "site_rows": rows}


def _tables(instance: FileInstance, source: str, layout: Layout, options: dict[str, Any]) -> tuple[Any, list[int]]:
    """`sizes` and `years` as `solve` takes them, and the years' own numbers."""
    tables, reading = dict[str, Any](), Reading(decimal=layout.decimal, encoding=layout.encoding)
    if options["sizes"] is not None:
        names, capacity, cost, enlarges, _ = read_sizes(options["sizes"], reading)
        columns = {"name": names, "capacity": capacity, "cost": cost, "action": np.where(enlarges, ENLARGE, BUILD)}
        tables["sizes"] = pd.DataFrame(columns)
    if options["years"] is None:
        return tables, []
    table, ids = read_years(options["years"], reading), [str(name) for name in instance.demand_ids]
    weights = [
        column and _by_id(layout.weights_file or source, "weights", column, ids, layout) for column in table.columns
    ]
    return tables | {"years": list(zip(weights, table.budgets.tolist(), strict=True))}, table.years


def _by_id(source: str, what: str, name: str, ids: list[str], layout: Layout, *, is_text: bool = False) -> Floats:
    """A column of a table in which another holds these ids, once each or on every row of a table of pairs."""
    table, where = read_plain_table(source, what, [name], Reading(encoding=layout.encoding))
    column = table[pick(name, table.columns, "column", where)]
    if is_text:
        values = column.map(as_label, na_action="ignore").astype("string").fillna("").str.strip()
    else:
        values = pd.Series(amounts(column, where, layout.decimal, LIKELY_POINT, infinite=True), table.index)
    for key in table.columns.drop(column.name):
        ours, theirs = as_keys(pd.Series(ids), table[key])
        if ours.isin(theirs).all() and (by_id := values.groupby(theirs)).nunique()[ours].eq(1).all():
            return by_id.first()[ours].to_numpy()
    raise InputError(f"{where} needs one {name!r} for each of {some(ids)}. Give such a table with --{what}.")


def _among(table: FileInstance, ids: list[str]) -> Floats:
    ours, *sides = as_keys(*(pd.Series(each, dtype=object) for each in (ids, table.demand_ids, table.candidate_ids)))
    rows, columns = (pd.Index(side).get_indexer(ours) for side in sides)
    if len(lacking := ours[(rows < 0) | (columns < 0)]):
        raise InputError(f"There are no costs between sites for {some(lacking)}. Give a table of them with --between.")
    return table.costs[np.ix_(rows, columns)]


def read_instance(source: Any, layout: Layout, number: int | None = None) -> FileInstance:
    path, instance = local_file(source, "instance", folder_too=True), None
    with dataset_in(path, "--sheet", layout.sheet, lambda _: True) as (file, sheet):
        if not (file.suffix.lower() in (".csv", ".tsv") or is_workbook(file) or has_typed_columns(file)):
            instance = read_benchmark(
                decode(_without_padding(read_bytes(file), path.name), path.name, layout.encoding), path.name, number
            )
        if instance is not None and layout.weight is not None and layout.weights_file is None:
            raise InputError(f"{path.name} has no columns to weigh by. Give the weights in a file with --weights.")
        if instance is not None and (layout.origin or layout.destination or layout.cost or sheet):
            raise InputError(f"{path.name} is a benchmark file, with no columns or sheets to name.")
        instance = instance or read_cost_table(file, replace(layout, sheet=sheet))
    if number is not None and instance.format != "pmedcap":
        raise InputError(f"{path.name} holds one instance. Leave out --instance.")
    if layout.weights_file is not None:
        instance.weights = read_weights(layout, instance.demand_ids)
    return instance


def _without_padding(raw: bytes, name: str) -> bytes:
    """Strip the zeros and the stale rest of a disk block that some published instances end in.

    Their first line says what must be there.
    """
    content, zeros, rest = raw.partition(b"\n\0")
    if not (zeros and re.match(rb"\s*\d+ +\d+ *\r?\n", content) and rest.strip(b"\0\x1a") and len(rest) < 512):
        return raw
    warn(f"{name} ends in zero bytes. The {len(rest):,} bytes from there on were ignored.")
    return content


def solve_file(source: str, layout: Layout, number: int | None, asked: dict[str, Any]) -> dict[str, Any]:
    """`asked` has the command's other options."""
    with warning_at_end(most=None) as record:  # no file keeps the rest
        status("Reading costs")
        instance = read_instance(source, layout, number)
        costs, demand, options = instance.costs, instance.demand_ids, arguments_for(instance, source, layout, asked)
        weights = np.ones(len(demand)) if instance.weights is None else instance.weights
        tables, years = _tables(instance, source, layout, options)
        question = question_for(options["objective"], options := options | tables)
        stranded = np.flatnonzero(np.isinf(costs.min(axis=1)) & (weights > 0))
        if len(stranded) and question.needs.must_serve_all:
            raise InfeasibleError(
                f"No candidate is in reach of demand {some(demand[row] for row in stranded)}. Remove it, or "
                "give it weight 0."
            )
        solution = solve(costs, weights=weights, loads=instance.loads if question.is_assigned else None, **options)
    if years and (last := options["years"][-1][0]) is not None:
        weights = last
    shares: Any
    left: Any
    if solution.shares is None:
        rows = np.flatnonzero((solution.assignment >= 0) & (weights > 0))
        columns, shares, left = solution.assignment[rows], np.ones(len(rows)), solution.assignment < 0
    else:
        rows, places = np.nonzero(solution.shares * weights[:, None])
        columns, shares = solution.sites[places], solution.shares[rows, places]
        left = (1 - solution.shares.sum(axis=1)).round(12)
    trips, carried = costs[rows, columns].astype(float), weights[rows] * shares
    allocations = [
        {"row": demand[row], "site_id": instance.candidate_ids[column], "weight": weight, "cost": cost}
        for row, column, weight, cost in zip(rows, columns, carried.tolist(), trips.tolist(), strict=True)
        if question.rule(Split)
    ]
    bound = question.objective.bound_field
    return {
        "p": len(set(solution.sites) - set(options["existing"] or ())),
        "model": options["objective"],
        **{name: getattr(solution, name) for name in ("objective", bound, "gap", "status", "stopped")},
        "mean_cost": float(np.average(trips, weights=carried)) if len(rows) else None,
        "max_cost": float(trips.max()) if len(rows) else None,
        "n_demand": len(demand),
        "n_candidates": len(instance.candidate_ids),
        "total_weight": float(weights.sum()),
        "unserved_weight": float(weights @ left),
        "sites": [instance.candidate_ids[column] for column in solution.sites],
        **({} if solution.vehicles is None else {"vehicles": solution.vehicles.tolist()}),
        "closed": [instance.candidate_ids[column] for column in solution.closed],
        **{name: value for name in _WHERE_ASKED if (value := getattr(solution, name)) is not None},
        "assignment": {
            str(row): None if column < 0 else instance.candidate_ids[column]
            for row, column in zip(demand, solution.assignment, strict=True)
        },
        **({"allocations": allocations} if question.rule(Split) else {}),
        **_order(solution, instance.candidate_ids),
        **_actions(solution, instance.candidate_ids, years),
        "uncoverable": [demand[row] for row in solution.uncoverable],
        "stages": solution.stages,
        "forest": solution.forest,
        "format": instance.format,
        "version": __version__,
        "options": {
            "file": source,
            "instance": number,
            **asked,
            **{name: asked[name] or "the file's" for name in ("capacity", "site_cost") if options[name] is not None},
            "time_limit": _finite(options["time_limit"]),
        },
        "warnings": list(record.warnings),
    }


def _order(solution: Solution, ids: list[Any]) -> dict[str, Any]:
    if solution.order is None or solution.steps is None:
        return {}
    return {
        "opens": [ids[column] for column in solution.order],
        "order": [step["objective"] for step in solution.steps],
        "order_is_exact": solution.order_is_exact,
    }


def _actions(solution: Solution, ids: list[Any], years: list[int]) -> dict[str, Any]:
    if solution.actions is None:
        return {}
    actions = [
        {"year": years[year] if years else None, "site_id": ids[column], "size": size}
        for year, column, size in solution.actions
    ]
    return {"actions": actions} | {name: getattr(solution, name) for name in ("spent", "no_place_weight", "gap_of")}


def _finite(value: float | None) -> float | None:
    return None if value == np.inf else value
