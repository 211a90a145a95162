"""`solve`: choose sites from a cost matrix."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.declaring import check_declared
from geopmed.errors import InfeasibleError, InputError, some
from geopmed.questions.options import Terms
from geopmed.questions.question import Outcome, Question
from geopmed.questions.registry import check_forest, question_for
from geopmed.solver.checks import by_labels, checked_amounts, checked_columns, checked_matrix, checked_per_column
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.options import SolverOptions
from geopmed.solver.problem import Problem, relative_gap, why_stopped

SUMMING = 1e-14  # two sums of the same numbers in another order may differ by this share


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A plan, and how far from the best it can be.

    Attributes
    ----------
    sites
        The open columns in ascending order, existing ones included unless they were closed.
    assignment
        Each row's column, or -1 where it can reach no open site.
    objective
        The sum of weight times cost (median), the weight covered (coverage), the longest trip (center), the
        number of new sites (fewest), that sum plus site costs (total), the weight won (attendance, market) or the least
        cost between two sites (dispersion).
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
    closed
        The existing columns that were shut.
    least_sites
        For a share of the market, a bound on the number of new sites. Otherwise None.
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
    closed: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    least_sites: int | None = field(default=None, repr=False)


@dataclass
class _OpenColumns:
    columns: Indices
    is_new: Mask
    competitors: Indices
    amounts: dict[str, Any]
    matrix: Floats
    apart: Floats | None
    within: float | None

    def costs(self, columns: Indices) -> Iterator[Floats]:
        return (self.matrix[:, column].astype(float) for column in columns)

    def between(self) -> Floats:
        assert self.apart is not None
        return self.apart[np.ix_(self.columns, self.columns)]

    def is_within(self, cost: Floats) -> Mask:
        return cost <= (-1 if self.within is None else self.within)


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
    close: int | None = None,
    fixed: Iterable[int] | None = None,
    site_cost: ArrayLike | None = None,
    budget: float | None = None,
    share: float | None = None,
    backup: int | None = None,
    max_cost: float | None = None,
    spacing: float | None = None,
    between: ArrayLike | None = None,
    decay: str | None = None,
    competitors: Iterable[int] | None = None,
    attraction: ArrayLike | None = None,
) -> Solution:
    """Choose p new sites, with a bound on the best possible.

    Parameters
    ----------
    costs
        `costs[demand, candidate]`, zero or more; `inf` is unreachable.
    p
        The number of new sites, beside `existing`. None where the question finds it, or only closes sites.
    weights
        One for each row, 1 by default. A row of weight 0 is assigned, but has no say. Here and below, a Series that
        has the labels of a DataFrame of costs is matched by them.
    gap, time_limit
        Stop at whichever comes first; gap 0 asks for a proof. Ctrl-C also returns the best plan so far.
    existing
        Columns that are open and stay open.
    objective
        "median", "coverage", "center", "fewest", "total", "attendance", "market" or "dispersion".
    within
        The dearest cost that counts as covered.
    capacity, loads
        One capacity, or one for each column; and what each row uses of it (its weight by default).
    method
        "forest" stops after the reciprocal forest.
    seed
        The same seed gives the same plan, unless the time limit cuts the run short.
    close, fixed
        How many of the existing columns must shut, and which of them may not.
    site_cost, budget
        One cost for a new site, or one for each column; and the most that they may cost together.
    share
        For "fewest" and "market": find the fewest sites that cover or win this share of the weight.
    backup
        How many sites must be within reach for a row to count as covered.
    max_cost
        The dearest trip allowed.
    spacing, between
        The least cost between a new site and another open one; and the costs among the columns, which "dispersion"
        needs too.
    decay
        "linear", "power:K" or "exp:K", for "attendance" and "market".
    competitors, attraction
        The columns that belong to rivals; and each column's draw.

    Raises
    ------
    InputError
        For a bad argument; its subclass `InfeasibleError` when no plan can serve all demand.
    """
    existing = None if existing is None else list(existing)
    solving = SolverOptions(gap=gap, time_limit=time_limit, method=method, seed=seed)
    check_declared(solving)
    solving.check()
    fixed, competitors = (None if each is None else list(each) for each in (fixed, competitors))
    capacity, site_cost, attraction = (
        by_labels(each, getattr(costs, "columns", None)) for each in (capacity, site_cost, attraction)
    )
    terms = Terms(
        p,
        within=within,
        capacity=capacity,
        close=close,
        fixed=fixed,
        site_cost=site_cost,
        budget=budget,
        share=share,
        backup=backup,
        max_cost=max_cost,
        spacing=spacing,
        decay=decay,
        competitors=competitors,
        attraction=attraction,
    )
    check_declared(terms)
    question = question_for(objective, terms)
    question.check(has_existing=bool(existing))
    if method == "forest":
        check_forest(question, "The forest method")
    clock = Clock(solving.seconds)
    matrix = checked_matrix(costs)
    n, m = matrix.values.shape
    kept_open, rivals, amounts = _checked_sites(question, existing, m)
    apart = _checked_between(between, question, m)
    weights, loads = (by_labels(each, getattr(costs, "index", None)) for each in (weights, loads))
    weight = np.ones(n) if weights is None else checked_amounts(weights, "weights", n, "rows")
    if loads is not None and question.goes_to_nearest:
        raise InputError("loads are what rows use of a capacity. Give capacity too, or leave them out.")
    load = weight if loads is None else checked_amounts(loads, "loads", n, "rows")
    counted, reachable = (weight > 0) | (load > 0) & question.must_serve_all, matrix.worst >= 0
    if question.must_serve_all and (counted & ~reachable).any():
        raise InfeasibleError(f"No candidate is in reach of row(s) {some(np.flatnonzero(counted & ~reachable))}.")

    rows = np.flatnonzero(counted & reachable)
    if is_idle := not len(rows):  # the rules must still be kept, so one row stands in
        rows = np.zeros(1, np.int64)
    stand_in = 0.0 if question.must_serve_all else 2.0 * (within or 0) + 1
    problem = Problem(
        MatrixCosts(np.full((1, m), stand_in))
        if is_idle
        else MatrixCosts(matrix.values, rows, is_integer=matrix.is_integer),
        np.ones(1) if is_idle else weight[rows],
        None if question.terms.p is None else int(question.terms.p),
        kept_open,
        np.full(1, stand_in) if is_idle else matrix.worst[rows],
        matrix.reaches_all[rows],
        gap,
        int(seed),
        loads=load[rows],
        method=method,
        between=None if apart is None else MatrixCosts(apart),
        competitors=rivals,
        total_weight=float(weight.sum()),
        **question.rules(0),
        **amounts,
    )
    found = question.answer(problem, clock)

    sites = np.setdiff1d(np.union1d(found.sites, kept_open), found.closed).astype(np.int64)
    old_first = sites[np.argsort(np.isin(sites, found.sites), kind="stable")]  # today's sites win a tie
    which, cost = MatrixCosts(matrix.values).nearest(np.arange(n), old_first, 1)
    assignment = np.append(old_first, -1)[which[:, 0]]
    trips = cost[:, 0]
    if found.assignment is not None and not is_idle:
        assignment[rows], trips[rows] = found.assignment, matrix.values[rows, found.assignment]
    opened = _OpenColumns(sites, np.isin(sites, found.sites), rivals, amounts, matrix.values, apart, within)
    outcome = Outcome(np.where(assignment >= 0, trips, np.nan), weight, opened)
    value = question.value(outcome)
    bound = value if is_idle else question.true_bound(found, value, 0)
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
        status=found.status(reached),
        stopped=why_stopped(reached, gap, clock),
        stages=list(found.stages),
        forest=found.forest,
        uncoverable=np.flatnonzero(counted & ~question.covered(outcome) & question.must_cover_all),
        closed=found.closed,
        least_sites=found.least_sites,
    )


def _checked_sites(question: Question, existing: Any, m: int) -> tuple[Indices, Indices, dict[str, Any]]:
    """The existing columns, the competitors', and the amounts for each column."""
    terms = question.terms
    kept_open, fixed, rivals = (
        checked_columns(values, m, name)
        for name, values in (("existing", existing), ("fixed", terms.fixed), ("competitors", terms.competitors))
    )
    if len(stray := np.setdiff1d(fixed, kept_open)):
        raise InputError(f"fixed holds {some(stray)}, which existing does not.")
    if len(both := np.intersect1d(rivals, kept_open)):
        raise InputError(f"Column(s) {some(both)} are in both existing and competitors.")
    question.check_counts(m - len(kept_open) - len(rivals), len(kept_open), len(fixed))
    given = {name: getattr(terms, name) for name in question.per_site}
    given |= {"fixed": np.isin(np.arange(m), fixed)} if len(fixed) or "fixed" in given else {}
    return kept_open, rivals, {name: checked_per_column(values, name, m) for name, values in given.items()}


def _checked_between(between: Any, question: Question, m: int) -> Floats | None:
    if (between is not None) != question.needs_costs_between:
        raise InputError("between, the costs among the columns, goes with spacing and with dispersion: both need it.")
    if between is not None and (between := checked_matrix(between).values).shape != (m, m):
        raise InputError(f"between needs a row and a column for each of the {m:,} columns, not shape {between.shape}.")
    return between
