"""Integer and linear programs, handed to HiGHS."""

import threading
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array, vstack

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver.clock import Clock

LEAST_ROWS_FOR_INTERIOR = 500  # the simplex method is several times slower on covers of more


class Minimum(NamedTuple):
    values: Floats | None  # the best solution found
    bound: float  # inf where there is provably none


def minimise(
    cost: Floats,
    constraints: list[tuple[Any, Any, Any]],
    whole: Mask,
    clock: Clock,
    *,
    least: Floats | Mask | None = None,
    most: Floats | None = None,
    start: Floats | Mask | None = None,
    gap: float = 0.0,
    nodes: int | None = None,
    absolute_gap: float = 0.0,
    size: float = np.inf,
) -> Minimum:
    """Variables run from `least` (0) to `most` (1), the `whole` ones in integers. A constraint is (low, matrix, high).

    `size` is about the optimum or above it, where that is known. `start` may give only the first variables.
    """
    if clock.expired:
        return Minimum(None, -np.inf)
    if not len(cost):  # which HiGHS does not judge
        is_met = all(np.all((low <= 0) & (np.asarray(high) >= 0)) for low, rows, high in constraints if rows.shape[0])
        return Minimum(cost, 0.0) if is_met else Minimum(None, np.inf)
    # HiGHS's tolerances are absolute, and suit costs of about this size.
    scale = 1.0
    if (cost != np.rint(cost)).any() or cost.max() >= 1e7:
        scale = 1e6 / size if 0 < size < np.inf else 1e3 / float(np.median(cost[cost > 0]))
    cost = np.minimum(cost, 1e12 / scale)  # which can only lower the bound
    matrix = csc_array(vstack([csc_array(rows, dtype=float) for _, rows, _ in constraints]))
    low, high = (
        np.concatenate([np.broadcast_to(c[side], c[1].shape[0]) for c in constraints]).astype(float) for side in (0, 2)
    )
    program: Any = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.row_lower_, program.row_upper_ = cost * scale, low, high
    program.col_lower_ = np.zeros(len(cost)) if least is None else least * 1.0
    program.col_upper_ = np.ones(len(cost)) if most is None else most * 1.0
    program.a_matrix_.start_ = matrix.indptr
    program.a_matrix_.index_ = matrix.indices
    program.a_matrix_.value_ = matrix.data
    if whole.any():
        program.integrality_ = [highspy.HighsVarType(int(flag)) for flag in whole]

    solver = highspy.Highs()
    options: dict[str, Any] = {
        "output_flag": False,
        "time_limit": min(clock.left, 1e9),
        "mip_rel_gap": gap,
        "mip_abs_gap": absolute_gap * scale,
    }
    options |= {"mip_max_nodes": nodes or 2**31 - 1, "mip_feasibility_tolerance": 1e-8, "threads": 1}
    if not whole.any() and matrix.shape[0] >= LEAST_ROWS_FOR_INTERIOR:
        options["solver"] = "ipm"
    for name, value in options.items():
        solver.setOptionValue(name, value)
    solver.passModel(program)
    if start is not None:
        solver.setSolution(len(start), np.arange(len(start), dtype=np.int32), np.asarray(start, float))
    for callback in (solver.cbMipInterrupt,) if whole.any() else (solver.cbSimplexInterrupt, solver.cbIpmInterrupt):
        callback.subscribe(lambda event: event.interrupt(clock.expired))
    _run(solver)

    status, info = solver.getModelStatus(), solver.getInfo()
    if status == highspy.HighsModelStatus.kInfeasible:
        return Minimum(None, np.inf)
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    solved = info.objective_function_value if status == highspy.HighsModelStatus.kOptimal else -np.inf
    bound = (info.mip_dual_bound if whole.any() else solved) / scale
    values = np.array(solver.getSolution().col_value) if found else None
    return Minimum(values, bound - 1e-10 * abs(bound) if np.isfinite(bound) else -np.inf)


def _run(solver: highspy.Highs) -> None:
    """Run HiGHS in a thread of its own, which gets a scheduler of its own.

    HiGHS keeps one for each calling thread. A forked child inherits it without its workers, and waits for ever.
    """
    thread = threading.Thread(target=solver.run, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.2)  # waking up lets Windows deliver Ctrl-C


def entries(rows: Indices, columns: Indices, values: Any, shape: tuple[int, int]) -> csc_array:
    return csc_array((np.broadcast_to(values, len(rows)).astype(float), (rows, columns)), shape=shape)


def assignment_constraints(
    n_rows: int, n_columns: int, row: Indices, column: Indices, n_open: int
) -> list[tuple[Any, Any, Any]]:
    """For a variable for each column and then one for each pair: every row takes one pair, of an open column."""
    pair, width = np.arange(len(row)), n_columns + len(row)
    uses = entries(pair, n_columns + pair, 1, (len(row), width)) - entries(pair, column, 1, (len(row), width))
    return [
        (1, entries(row, n_columns + pair, 1, (n_rows, width)), 1),
        (-np.inf, uses, 0),
        (n_open, (np.arange(width) < n_columns)[None], n_open),
    ]
