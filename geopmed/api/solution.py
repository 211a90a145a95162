"""`solve`: choose sites from a cost matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from threading import Event
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geopmed.base.arrays import Floats, Indices, heaviest
from geopmed.base.declarations import check_declared, declared
from geopmed.base.progress import Progress, watching
from geopmed.base.values import check_number
from geopmed.errors import InputError, some
from geopmed.model.chooser import Solved
from geopmed.model.choosers import chooser_for
from geopmed.model.matrix import (
    MatrixStudy,
    by_labels,
    checked_amounts,
    checked_columns,
    checked_labels,
    checked_matrix,
    checked_per_column,
    checked_units,
)
from geopmed.model.question import Question
from geopmed.model.registry import Terms, check_forest, question_for
from geopmed.model.rules.districts import StayInDistrict
from geopmed.model.rules.fleet import Busy
from geopmed.model.rules.loads import Split
from geopmed.model.rules.sizes import Sizes
from geopmed.model.rules.years import MOST_YEARS, Years, YearTable
from geopmed.solver.clock import Clock
from geopmed.solver.options import SolverOptions
from geopmed.solver.problem import Division
from geopmed.travel.interface.study import Districts


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """A plan, and how far from the best it can be.

    Attributes
    ----------
    sites
        The open columns in ascending order, existing ones included unless they were closed.
    assignment
        Each row's column, or -1 where it can reach no open site. With `split`, the column that takes most of it.
    objective
        The sum of weight times cost (median), the weight covered (coverage), the longest trip (center), the
        number of new sites (fewest), that sum plus site costs (total), the weight won (attendance, market), the least
        cost between two sites (dispersion) or the equivalent trip (fair).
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
    kappa, price_of_fairness
        For `fair`, the exponent; and the share by which the mean trip is above the median plan's. Otherwise None.
    shares
        With `split`, the share of each row that goes to each of `sites`. Otherwise None.
    order, steps, order_is_exact
        With `in_order`: the new columns as they open, the figures after each, and whether no order is better.
        Otherwise None.
    actions, spent, no_place_weight, gap_of
        With `sizes` or `years`: the (year from 0, column, size's name) of each purchase; their cost; the weight with no
        place, summed over the years; and the aim that `gap` speaks of: "places", "money" or "trips". `objective` is
        then the total trip of those who have a place, summed over the years, and its bound holds for all plans that
        are as good in the aims before. `sites` and `assignment` are those of the last year. Otherwise None.
    vehicles
        With `busy`: the vehicles at each of `sites`, old and new. `objective` is then the weight that is expected to be
        covered or, for `fewest`, the number of new vehicles. Otherwise None.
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
    kappa: float | None = field(default=None, repr=False)
    price_of_fairness: float | None = field(default=None, repr=False)
    shares: Floats | None = field(default=None, repr=False)
    order: Indices | None = field(default=None, repr=False)
    steps: list[dict[str, Any]] | None = field(default=None, repr=False)
    order_is_exact: bool | None = field(default=None, repr=False)
    actions: list[tuple[int, int, Any]] | None = field(default=None, repr=False)
    spent: float | None = field(default=None, repr=False)
    no_place_weight: float | None = field(default=None, repr=False)
    gap_of: str | None = field(default=None, repr=False)
    vehicles: Indices | None = field(default=None, repr=False)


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
    aversion: float | None = None,
    new_capacity: float | None = None,
    min_load: float | str | None = None,
    split: bool = False,
    site_districts: ArrayLike | None = None,
    demand_districts: ArrayLike | None = None,
    per_district: tuple[int | None, int | None] | str | None = None,
    stay_in_district: bool = False,
    in_order: bool = False,
    sizes: Any = None,
    years: Sequence[tuple[ArrayLike | None, float]] | None = None,
    connected: bool = False,
    neighbours: ArrayLike | None = None,
    site_rows: ArrayLike | None = None,
    busy: float | str | None = None,
    vehicles: ArrayLike | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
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
        "median", "coverage", "center", "fewest", "total", "attendance", "market", "dispersion" or "fair".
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
    aversion
        For "fair": how much more long trips count. 0 is the median, and the default is 1.
    new_capacity
        The capacity of every new site. `capacity` may then be NaN for the candidates.
    min_load
        The least load that each new site is given; or, as in "70%", how full every open site must be.
    split
        With `capacity`, `min_load` or `sizes`: a row may be divided among sites.
    site_districts, demand_districts
        The name or the number of each column's district, and of each row's. None or NaN is in no district.
    per_district
        The least and the most open sites of each district, old and new, such as `(1, None)`.
    stay_in_district
        A row uses only the columns of its own district. One in no district may use any.
    in_order
        Also find the order of opening in which the objective, summed over the steps, is best. Exact up to 12 sites.
    sizes
        A DataFrame of `name`, `capacity`, `cost` and `action`, which is "build" (the default) or "enlarge". `capacity`
        is then that of the existing columns. With `budget`, the most places and then the shortest trips; with none,
        the least money that places everyone.
    years
        The weights and the budget of each year. What is not spent is carried over, and what is built stays.
    connected, neighbours, site_rows
        Each site's rows must be in one piece, and hold the site's own. It needs the pairs of rows that are neighbours,
        and the row in which each column lies.
    busy, vehicles
        For "coverage", and "fewest" with `share`: the chance that a vehicle is away, so that `p` counts new vehicles.
        And those that the existing columns have: one number, or one for each column. The default is 1.
    progress, cancel
        As in `site`.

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
    capacity, site_cost, attraction, vehicles, site_rows = (
        by_labels(each, getattr(costs, "columns", None))
        for each in (capacity, site_cost, attraction, vehicles, site_rows)
    )
    arguments = locals()  # each option of a question is an argument of the same name
    check_declared(Terms(**{name: arguments.get(name) for name in declared(Terms)}))
    question = question_for(objective, arguments)
    question.check(has_existing=bool(existing))
    if method == "forest":
        check_forest(question, "The forest method")
    with watching(progress, cancel):
        clock = Clock(solving.seconds)
        study = _checked_study(question, costs, weights, loads, existing, competitors, between)
        if question.invests:
            question, study = _with_checked_tables(question, study, getattr(costs, "index", None), loads)
        question = replace(question, amounts=_checked_site_amounts(question, study))
        homes = by_labels(demand_districts, getattr(costs, "index", None))
        districts = _checked_districts(
            question, homes, by_labels(site_districts, getattr(costs, "columns", None)), study
        )
        if (neighbours is not None, site_rows is not None) != (connected, connected):
            raise InputError("connected goes with neighbours and site_rows: it needs both, and nothing else uses them.")
        units = checked_units(neighbours, site_rows, *study.matrix.values.shape) if connected else None
        study = replace(study, districts=districts, given_units=units)
        return _solution(chooser_for(study, question, solving, warm_starts=False).choose(question, clock))


def _solution(solved: Solved[MatrixStudy]) -> Solution:
    choice, answer = solved.choice, solved.answer
    question, trips = choice.question, choice.trips
    is_covered = False if trips.covered is None else trips.covered
    count, shares = len(solved.study.weight), None
    row, share = trips.study.division or Division.none(count)
    if question.rule(Split):
        shares = np.zeros((count, len(trips.columns) + 1))
        np.add.at(shares, (row, trips.site), share)
        shares = shares[:, np.argsort(trips.columns)]
    site = trips.site if trips.study.division is None else heaviest(row, trips.site, share, count)
    return Solution(
        sites=np.sort(trips.columns).astype(np.int64),
        assignment=np.append(trips.columns, -1).astype(np.int64)[site],
        objective=float(choice.objective),
        lower_bound=float(min(choice.objective, choice.bound)),
        upper_bound=float(max(choice.objective, choice.bound)),
        gap=float(choice.gap),
        status=answer.status(choice.gap),
        stopped=choice.stopped,
        stages=list(answer.stages),
        forest=answer.forest,
        uncoverable=np.unique(
            row[trips.study.counted(question.needs) & np.logical_not(is_covered) & question.must_cover_all]
        ),
        closed=choice.closed,
        least_sites=answer.least_sites,
        shares=shares,
        order=None if choice.order is None else choice.order.columns.astype(np.int64),
        steps=None if choice.order is None else choice.order.steps,
        order_is_exact=None if choice.order is None else choice.order.is_exact,
        vehicles=None
        if answer.added is None
        else (question.amounts["vehicles"].astype(np.int64) + answer.added)[np.sort(trips.columns)],
        **choice.beside_baseline,
        **_purchases(solved),
    )


def _purchases(solved: Solved[MatrixStudy]) -> dict[str, Any]:
    if (bought := solved.choice.investment) is None:
        return {}
    return {
        "actions": sorted((action.year, action.column, action.size) for action in bought.actions),
        "spent": bought.spent,
        "no_place_weight": sum(year["total_weight"] - year["placed_weight"] for year in bought.figures),
        "gap_of": bought.aim,
    }


def _with_checked_tables(
    question: Question, study: MatrixStudy, labels: Any, loads: Any
) -> tuple[Question, MatrixStudy]:
    """The study gets the last year's weights."""
    if loads is not None:
        raise InputError("With sizes or years, a row's weight is what it uses of a capacity. Leave out loads.")
    if sizes := question.rule(Sizes):
        from geopmed.api.investment_tables import read_sizes
        from geopmed.readers.options import Reading

        question = question.with_rule(replace(sizes, table=read_sizes(sizes.sizes, Reading())))
    if (years := question.rule(Years)) is None:
        return question, study
    given = years.years if isinstance(years.years, list | tuple) else []
    if not 0 < len(given) <= MOST_YEARS or not all(isinstance(year, list | tuple) and len(year) == 2 for year in given):
        raise InputError(f"years must be a list of 1 to {MOST_YEARS} pairs: the weights and the budget of each year.")
    weights = []
    for number, (own, budget) in enumerate(given):
        check_number(f"The budget of years[{number}]", budget)
        own = study.weights if own is None else by_labels(own, labels)
        weights.append(checked_amounts(own, f"years[{number}][0]", len(study.weights), "rows"))
    table = YearTable(list(range(len(given))), np.array([budget for _, budget in given], float), [None] * len(given))
    return question.with_rule(replace(years, table=table, weights=np.array(weights))), study.reweighed(weights[-1])


def _checked_study(
    question: Question, costs: Any, weights: Any, loads: Any, existing: Any, competitors: Any, between: Any
) -> MatrixStudy:
    matrix = checked_matrix(costs)
    n, m = matrix.values.shape
    kept_open, rivals = checked_columns(existing, m, "existing"), checked_columns(competitors, m, "competitors")
    if len(both := np.intersect1d(rivals, kept_open)):
        raise InputError(f"Column(s) {some(both)} are in both existing and competitors.")
    apart = _checked_between(between, question, m)
    weights, loads = (by_labels(each, getattr(costs, "index", None)) for each in (weights, loads))
    weight = np.ones(n) if weights is None else checked_amounts(weights, "weights", n, "rows")
    if loads is not None and not question.is_assigned:
        raise InputError("loads are what rows use of a capacity. Give capacity or min_load too, or leave them out.")
    load = weight if loads is None else checked_amounts(loads, "loads", n, "rows")
    return MatrixStudy(matrix, weight, load, kept_open, rivals, apart)


def _checked_site_amounts(question: Question, study: MatrixStudy) -> dict[str, Floats]:
    m, existing = study.matrix.values.shape[1], study.existing
    given = {name: question.option(name) for name in question.per_site}
    if "fixed" in given:
        fixed = checked_columns(given["fixed"], m, "fixed")
        if len(stray := np.setdiff1d(fixed, existing)):
            raise InputError(f"fixed holds {some(stray)}, which existing does not.")
        given["fixed"] = np.isin(np.arange(m), fixed)
    if question.rule(Busy):
        counts = given.get("vehicles", 1)
        is_existing = np.isin(np.arange(m), existing)
        given["vehicles"] = np.where(is_existing, counts, 0) if np.shape(counts) in ((), (m,)) else counts
    new_capacity = 0 if question.rule(Sizes) else question.option("new_capacity")
    if new_capacity is not None and "capacity" in given and np.shape(given["capacity"]) in ((), (m,)):
        given["capacity"] = np.where(np.isin(np.arange(m), existing), given["capacity"], new_capacity)
    return {name: checked_per_column(values, name, m) for name, values in given.items()}


def _checked_districts(question: Question, of_rows: Any, of_columns: Any, study: MatrixStudy) -> Districts | None:
    if question.rule(StayInDistrict) and (of_rows is None or of_columns is None):
        raise InputError("stay_in_district needs site_districts and demand_districts.")
    are_needed = any(rule.needs_districts for rule in question.rules)
    if (of_columns is None) == are_needed or (of_columns is None and of_rows is not None):
        raise InputError("site_districts goes with per_district and with stay_in_district: both need it.")
    if of_columns is None:
        return None
    (n, m), numbers = study.matrix.values.shape, dict[Any, int]()
    of_column = checked_labels(of_columns, "site_districts", m, "columns", numbers)
    of_point = checked_labels([None] * n if of_rows is None else of_rows, "demand_districts", n, "rows", numbers)
    held = np.append(np.delete(of_column, study.competitors), of_point[(study.weights > 0) | (study.loads > 0)])
    return Districts(list(numbers), of_point, of_column, np.isin(np.arange(len(numbers)), held))


def _checked_between(between: Any, question: Question, m: int) -> Floats | None:
    if (between is not None) != question.needs.costs_between:
        raise InputError("between, the costs among the columns, goes with spacing and with dispersion: both need it.")
    if between is not None and (between := checked_matrix(between).values).shape != (m, m):
        raise InputError(f"between needs a row and a column for each of the {m:,} columns, not shape {between.shape}.")
    return between
