"""Reading an instance from a file, solving it, and summarising the result under the file's own ids."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.api.solution import Solution, solve
from geopmed.base.progress import status, warn, warning_at_end
from geopmed.base.version import __version__
from geopmed.cost_files.arguments import arguments_for
from geopmed.cost_files.benchmarks import read_benchmark
from geopmed.errors import InfeasibleError, InputError, some
from geopmed.model.registry import question_for
from geopmed.model.rules.loads import Split
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.text import decode
from geopmed.readers.cost_instance import FileInstance
from geopmed.readers.cost_tables import Layout, read_cost_table, read_weights
from geopmed.readers.files import local_file, read_bytes
from geopmed.readers.sheets import is_workbook
from geopmed.readers.vectors import has_typed_columns

_WHERE_ASKED = "least_sites", "kappa", "price_of_fairness"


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
        question = question_for(options["objective"], options)
        stranded = np.flatnonzero(np.isinf(costs.min(axis=1)) & (weights > 0))
        if len(stranded) and question.objective.must_serve_all:
            raise InfeasibleError(
                f"No candidate is in reach of demand {some(demand[row] for row in stranded)}. Remove it, or "
                "give it weight 0."
            )
        solution = solve(costs, weights=weights, loads=instance.loads if question.is_assigned else None, **options)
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
        "closed": [instance.candidate_ids[column] for column in solution.closed],
        **{name: value for name in _WHERE_ASKED if (value := getattr(solution, name)) is not None},
        "assignment": {
            str(row): None if column < 0 else instance.candidate_ids[column]
            for row, column in zip(demand, solution.assignment, strict=True)
        },
        **({"allocations": allocations} if question.rule(Split) else {}),
        **_order(solution, instance.candidate_ids),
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


def _finite(value: float | None) -> float | None:
    return None if value == np.inf else value
