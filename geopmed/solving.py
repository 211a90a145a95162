"""`solve`: choose sites from a cost matrix."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geopmed.base.arrays import Indices
from geopmed.base.declaring import check_declared
from geopmed.base.values import check_enough_candidates
from geopmed.errors import InfeasibleError, InputError, some
from geopmed.questions.options import Terms
from geopmed.questions.question import Outcome
from geopmed.questions.registry import check_forest, question_for
from geopmed.solver.checks import checked_amounts, checked_columns, checked_matrix, checked_per_column
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.options import Effort
from geopmed.solver.problem import OPTIMAL_GAP, Answer, Problem, relative_gap, why_stopped

SUMMING = 1e-14  # two sums of the same numbers in another order may differ by this share


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A plan, and how far from the best it can be.

    Attributes
    ----------
    sites
        The open columns in ascending order, existing ones included.
    assignment
        Each row's column, or -1 where it can reach no open site.
    objective
        The sum of weight times cost (median), the weight covered (coverage), the longest trip (center) or
        the number of new sites (fewest).
    lower_bound, upper_bound
        The optimum lies between them. One of them is `objective`.
    gap
        Their difference over the objective.
    status
        "optimal" when the gap is at most 1e-6, otherwise "feasible".
    stopped
        "proven", "gap", "time-limit", "interrupted" or "finished".
    stages
        The name, objective and seconds of each stage.
    forest
        CRC and, in the paper's range, LI1, LI2, S_max, gains and losses. None where no forest was grown.
    uncoverable
        For `fewest`, the rows that no column is within reach of. The plan covers all others.
    """

    sites: Indices
    assignment: Indices = field(repr=False)
    objective: float
    lower_bound: float
    upper_bound: float
    gap: float
    status: str
    stopped: str
    stages: list[dict[str, Any]] = field(repr=False)
    forest: dict[str, Any] | None = field(repr=False)
    uncoverable: Indices = field(repr=False)


def solve(
    costs: ArrayLike,
    p: int | None = None,
    weights: ArrayLike | None = None,
    gap: float = 0.001,
    time_limit: float | None = 60,
    *,
    existing: Iterable[int] | None = None,
    objective: str = "median",
    within: float | None = None,
    capacity: ArrayLike | None = None,
    loads: ArrayLike | None = None,
    method: str = "full",
    seed: int = 0,
) -> Solution:
    """Choose p new sites, with a bound on the best possible.

    Parameters
    ----------
    costs
        `costs[demand, candidate]`, zero or more; `inf` is unreachable.
    p
        The number of new sites, beside `existing`. None for the fewest objective.
    weights
        One for each row, 1 by default. A row of weight 0 is assigned, but has no say.
    gap, time_limit
        Stop at whichever comes first; gap 0 asks for a proof. Ctrl-C also returns the best plan so far.
    existing
        Columns that are open and stay open.
    objective
        "median", "coverage", "center" or "fewest".
    within
        The dearest cost that counts as covered.
    capacity, loads
        One capacity, or one for each column; and what each row uses of it (its weight by default).
    method
        "forest" stops after the reciprocal forest.
    seed
        The same seed gives the same plan, unless the time limit cuts the run short.

    Raises
    ------
    InputError
        For a bad argument; its subclass `InfeasibleError` when no plan can serve all demand.
    """
    existing = None if existing is None else list(existing)
    effort = Effort(gap=gap, time_limit=time_limit, method=method, seed=seed)
    check_declared(effort)
    effort.check()
    question = question_for(objective, Terms(p, within=within, capacity=capacity))
    question.check(has_existing=bool(existing))
    if method == "forest":
        check_forest(question, "The forest method")
    clock = Clock(effort.seconds)
    matrix = checked_matrix(costs)
    n, m = matrix.values.shape
    kept_open = checked_columns(existing, m)
    check_enough_candidates(p, m - len(kept_open))
    weight = np.ones(n) if weights is None else checked_amounts(weights, "weights", n, "rows")
    amounts: dict[str, Any] = {
        name: checked_per_column(getattr(question.terms, name), name, m) for name in question.per_site
    }
    if loads is not None and question.goes_to_nearest:
        raise InputError("loads are what rows use of a capacity. Give capacity too, or leave them out.")
    load = weight if loads is None else checked_amounts(loads, "loads", n, "rows")

    counted, reachable = (weight > 0) | (load > 0), matrix.worst >= 0
    if question.must_serve_all and (counted & ~reachable).any():
        raise InfeasibleError(f"No candidate is in reach of row(s) {some(np.flatnonzero(counted & ~reachable))}.")
    rows = np.flatnonzero(counted & reachable)
    problem = Problem(
        MatrixCosts(matrix.values, rows, is_integer=matrix.is_integer),
        weight[rows],
        None if p is None else int(p),
        kept_open,
        matrix.worst[rows],
        matrix.reaches_all[rows],
        gap,
        int(seed),
        within,
        loads=load[rows],
        method=method,
        **amounts,
    )
    found = question.answer(problem, clock) if len(rows) else Answer(problem.completed(rows), 0, 0, [])

    sites = np.union1d(found.sites, kept_open).astype(np.int64)
    which, cost = MatrixCosts(matrix.values).nearest(np.arange(n), sites, 1)
    assignment = np.append(sites, -1)[which[:, 0]]
    trips = np.where(assignment >= 0, cost[:, 0], np.nan)
    if found.assignment is not None:
        assignment[rows], trips[rows] = found.assignment, matrix.values[rows, found.assignment]
    covered = trips <= (-1 if within is None else within)
    value = question.value(Outcome(trips[weight > 0], weight[weight > 0], covered[weight > 0], len(found.sites)))
    bound = question.true_bound(found, value, 0)
    if math.isclose(bound, value, rel_tol=SUMMING):
        bound = value
    reached = relative_gap(value, bound)
    return Solution(
        sites=sites,
        assignment=assignment,
        objective=float(value),
        lower_bound=float(min(value, bound)),
        upper_bound=float(max(value, bound)),
        gap=float(reached),
        status="optimal" if reached <= OPTIMAL_GAP else "feasible",
        stopped=why_stopped(reached, gap, clock),
        stages=list(found.stages),
        forest=found.forest,
        uncoverable=np.flatnonzero(counted & ~covered & question.lists_uncoverable),
    )
