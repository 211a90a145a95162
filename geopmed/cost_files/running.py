"""Reading an instance from a file, solving it, and summarising the result under the file's own ids."""

from dataclasses import replace
from typing import Any

import numpy as np

from geopmed import __version__
from geopmed.base.progress import recording, status
from geopmed.cost_files.benchmarks import read_benchmark
from geopmed.errors import InfeasibleError, InputError, some
from geopmed.questions.options import Terms
from geopmed.questions.registry import finds_p, question_for
from geopmed.reading.archives import dataset_in
from geopmed.reading.cost_instance import FileInstance
from geopmed.reading.cost_tables import Layout, read_cost_table, read_weights
from geopmed.reading.files import local_file, read_bytes
from geopmed.reading.sheets import is_workbook
from geopmed.reading.text import decode
from geopmed.reading.vectors import has_typed_columns
from geopmed.solving import solve


def read_instance(source: Any, layout: Layout, number: int | None = None) -> FileInstance:
    path, instance = local_file(source, "instance", folder_too=True), None
    with dataset_in(path, "--sheet", layout.sheet, lambda _: True) as (file, sheet):
        if not (file.suffix.lower() in (".csv", ".tsv") or is_workbook(file) or has_typed_columns(file)):
            instance = read_benchmark(decode(read_bytes(file), path.name, layout.encoding), path.name, number)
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


def solve_file(
    source: str,
    layout: Layout,
    number: int | None,
    p: int | None,
    existing: str | None,
    capacity: float | None,
    options: dict[str, Any],
) -> dict[str, Any]:
    with recording() as record:
        status("Reading costs")
        instance = read_instance(source, layout, number)
        costs, demand, names = (instance.costs, instance.demand_ids, [str(name) for name in instance.candidate_ids])
        staying = [name.strip() for name in existing.split(",")] if existing else []
        if unknown := [name for name in staying if name not in names]:
            raise InputError(f"--existing names {some(unknown)}, but the candidates are {some(names)}.")
        weights = np.ones(len(demand)) if instance.weights is None else instance.weights
        terms = {"capacity": instance.capacity if capacity is None else capacity, "within": options["within"]}
        p = instance.p if p is None and not finds_p(options["objective"], terms) else p
        question, capacity = question_for(options["objective"], Terms(p, **terms)), terms["capacity"]
        stranded = np.flatnonzero(np.isinf(costs.min(axis=1)) & (weights > 0))
        if len(stranded) and question.must_serve_all:
            raise InfeasibleError(
                f"No candidate is in reach of demand {some(demand[row] for row in stranded)}. Remove it, or "
                "give it weight 0."
            )
        columns = [names.index(name) for name in staying]
        solution = solve(costs, p, weights, existing=columns, capacity=capacity, loads=instance.loads, **options)

    served = (solution.assignment >= 0) & (weights > 0)
    trips = costs[served, solution.assignment[served]].astype(float)
    bound = question.bound_field
    return {
        "p": len(solution.sites) - len(set(columns)),
        "model": options["objective"],
        **{name: getattr(solution, name) for name in ("objective", bound, "gap", "status", "stopped")},
        "mean_cost": float(np.average(trips, weights=weights[served])) if served.any() else None,
        "max_cost": float(trips.max()) if served.any() else None,
        "n_demand": len(demand),
        "n_candidates": len(names),
        "total_weight": float(weights.sum()),
        "unserved_weight": float(weights[~served].sum()),
        "sites": [instance.candidate_ids[column] for column in solution.sites],
        "assignment": {
            str(row): None if column < 0 else instance.candidate_ids[column]
            for row, column in zip(demand, solution.assignment, strict=True)
        },
        "uncoverable": [demand[row] for row in solution.uncoverable],
        "stages": solution.stages,
        "forest": solution.forest,
        "format": instance.format,
        "version": __version__,
        "options": {
            "file": source,
            "instance": number,
            "existing": existing,
            **options,
            "time_limit": _finite(options["time_limit"]),
        },
        "warnings": record.warnings,
    }


def _finite(value: float | None) -> float | None:
    return None if value == np.inf else value
