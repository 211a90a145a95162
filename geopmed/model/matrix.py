"""The study that `solve` is given: a bare matrix, whose rows and columns have no places; and the checks on it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import THREADS, in_threads, kernel
from geopmed.errors import InfeasibleError, InputError, some
from geopmed.solver.costs import LEAST_ENTRIES_FOR_THREADS, Costs, MatrixCosts
from geopmed.solver.problem import USUAL_MEMORY, Division
from geopmed.travel.interface.formulation import Form, Formulation, Rows
from geopmed.travel.interface.needs import Needs
from geopmed.travel.interface.study import NEAREST, BaseStudy, Districts, Trips, Units

LARGEST = 1e100  # products of a cost and a weight, and their sums, must stay finite


class Matrix(NamedTuple):
    values: Floats
    worst: Floats  # each row's dearest finite cost; -1 where it has none
    reaches_all: Mask
    is_integer: bool


def checked_matrix(costs: Any) -> Matrix:
    if np.ma.isMaskedArray(costs):
        raise InputError("costs is a masked array. Pass costs.filled(numpy.inf) to mean unreachable.")
    values = _numbers(costs, "costs")
    if values.ndim != 2 or not values.size:
        raise InputError(
            f"costs must have a row for each demand point and a column for each candidate, not shape {values.shape}."
        )
    values = np.ascontiguousarray(values).view()
    values.flags.writeable = False
    worst, counts = np.empty(len(values)), np.empty((len(values), 3), np.int64)
    shares = np.array_split(np.arange(len(values)), THREADS if values.size > LEAST_ENTRIES_FOR_THREADS else 1)
    in_threads(lambda rows: _survey(values, rows, worst, counts), shares)
    if counts[:, 0].any():
        rows = np.flatnonzero(counts[:, 0])
        column = int(np.argmin(values[rows[0]] >= 0))
        value = values[rows[0], column]
        raise InputError(
            f"costs[{rows[0]}, {column}] is {'NaN' if np.isnan(value) else f'negative ({value:g})'}. Costs "
            "must be "
            f"zero or more, with inf for an unreachable pair. Rows at fault: {some(rows)}."
        )
    if worst.max() > LARGEST:
        # The largest float is how some programs write "no route"; sums of it overflow.
        return checked_matrix(np.where(values > LARGEST, np.inf, values))
    return Matrix(values, worst, counts[:, 1] == 0, not counts[:, 2].any())


def by_labels(values: Any, labels: Any) -> Any:
    """A Series in the order of a frame's rows or columns, if it has their labels. Anything else goes by position."""
    if hasattr(values, "reindex") and hasattr(labels, "is_unique") and labels.is_unique:
        is_same = len(values) == len(labels) and labels.isin(values.index).all()
        return values.reindex(labels) if is_same else values
    return values


def checked_amounts(values: Any, name: str, count: int, each: str, *, infinite: bool = False) -> Floats:
    amounts = _numbers(values, name).astype(np.float64)
    if amounts.shape != (count,):
        raise InputError(f"{name} needs one number for each of the {count:,} {each}, not shape {amounts.shape}.")
    for fault, wrong in (
        ("NaN", np.isnan(amounts)),
        ("negative", amounts < 0),
        ("infinite", np.isinf(amounts) & (not infinite)),
    ):
        if wrong.any():
            raise InputError(f"{name} is {fault} at position(s) {some(np.flatnonzero(wrong))}.")
    if (amounts > LARGEST).any() and not infinite:
        raise InputError(f"{name} is above {LARGEST:g} at position(s) {some(np.flatnonzero(amounts > LARGEST))}.")
    return amounts


def checked_per_column(values: Any, name: str, count: int) -> Floats:
    """One amount for all columns, or one for each."""
    return checked_amounts(
        np.full(count, values) if np.ndim(values) == 0 else values, name, count, "columns", infinite=name == "capacity"
    )


def checked_columns(values: Any, n_columns: int, name: str) -> Indices:
    columns = np.asarray([] if values is None else list(values))
    if columns.size and (columns.ndim != 1 or columns.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a list of column indices, not a mask or other values.")
    if (outside := columns[(columns < 0) | (columns >= n_columns)]).size:
        raise InputError(f"{name} holds {some(outside)}, but the columns run from 0 to {n_columns - 1}.")
    return np.unique(columns).astype(np.int64)


def checked_units(neighbours: Any, site_rows: Any, n_rows: int, n_columns: int) -> Units:
    """Each row is a unit."""
    pairs, homes = (_numbers(list(each), name) for each, name in ((neighbours, "neighbours"), (site_rows, "site_rows")))
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise InputError(f"neighbours must be pairs of rows, such as [(0, 1), (1, 2)], not shape {pairs.shape}.")
    if homes.shape != (n_columns,):
        raise InputError(f"site_rows needs one row for each of the {n_columns:,} columns, not shape {homes.shape}.")
    for name, rows in ("neighbours", pairs), ("site_rows", homes):
        if (wrong := rows[~np.isin(rows, np.arange(n_rows))]).size:
            listed = some(f"{row:g}" for row in np.unique(wrong))
            raise InputError(f"{name} holds {listed}, but the rows run from 0 to {n_rows - 1}.")
    names = "row {}".format, "column {}".format
    return Units(n_rows, pairs.reshape(-1, 2).astype(np.int64), np.arange(n_rows), homes.astype(np.int64), *names)


def checked_labels(values: Any, name: str, count: int, each: str, numbers: dict[Any, int]) -> Indices:
    """Each label's number, or -1 for a blank. New labels are added to `numbers`."""
    labels = np.asarray(values, object)
    if labels.shape != (count,):
        raise InputError(f"{name} needs one label for each of the {count:,} {each}, not shape {labels.shape}.")
    is_blank = [label is None or str(label) in ("", "nan", "<NA>") for label in labels]
    return np.array(
        [
            -1 if blank else numbers.setdefault(label, len(numbers))
            for label, blank in zip(labels, is_blank, strict=True)
        ]
    )


def _numbers(values: Any, name: str) -> Floats:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "cUSMm":
            raise ValueError(f"found {array.dtype}")
        small = array.dtype == np.float32 or (array.dtype.kind in "biuf" and array.dtype.itemsize <= 2)
        return array.astype(np.float32 if small else np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold only numbers, in rows of one length ({error}).") from None


@kernel
def _survey(matrix: Floats, rows: Indices, worst: Floats, counts: Indices) -> None:
    for row in rows:
        costs = matrix[row]
        invalid = infinite = fractional = 0
        for column in range(len(costs)):
            invalid += not costs[column] >= 0
            infinite += costs[column] == np.inf
            fractional += costs[column] != np.floor(costs[column])
        dearest = -1.0
        for column in range(len(costs)):
            if dearest < costs[column] < np.inf:
                dearest = costs[column]
        worst[row], counts[row, 0], counts[row, 1], counts[row, 2] = dearest, invalid, infinite, fractional


@dataclass(frozen=True)
class MatrixStudy(BaseStudy):
    matrix: Matrix
    weights: Floats
    loads: Floats
    existing: Indices
    competitors: Indices
    between: Floats | None
    districts: Districts | None = None
    division: Division | None = None
    given_units: Units | None = None

    reports_today: ClassVar[bool] = False

    @property
    def weight(self) -> Floats:
        return self.weights

    @property
    def n_candidates(self) -> int:
        return self.matrix.values.shape[1] - len(self.existing) - len(self.competitors)

    @property
    def existing_columns(self) -> Indices:
        return self.existing

    @property
    def competitor_columns(self) -> Indices:
        return self.competitors

    @property
    def units(self) -> Units:
        assert self.given_units is not None
        return self.given_units

    def counted(self, needs: Needs) -> Mask:
        """The rows that bear on the objective or on a capacity."""
        return (self.weights > 0) | (self.loads > 0) & needs.must_serve_all

    @property
    def _lines(self) -> Indices:
        """Of the matrix, for each point."""
        return np.arange(len(self.weights)) if self.division is None else self.division.whole

    def reweighed(self, weight: Floats) -> Self:
        return replace(self, weights=weight, loads=weight)

    def divided(self, division: Division) -> Self:
        (rows, share), districts = division, self.districts and self.districts.of_points(division.whole)
        weights, loads = self.weights[rows] * share, self.loads[rows] * share
        return replace(self, weights=weights, loads=loads, districts=districts, division=division)

    def trips(self, columns: Indices, assigned: Indices | None = None) -> Trips[Self]:
        trips, values = Trips(self, columns), self.matrix.values
        order = np.lexsort((columns, ~np.isin(columns, self.existing)))
        site = np.append(order, -1)[MatrixCosts(values).nearest(self._lines, columns[order], 1)[0][:, 0]]
        trips.site[:] = site if assigned is None else np.where(assigned == NEAREST, site, np.maximum(assigned, -1))
        served = np.flatnonzero(trips.site >= 0)
        trips.cost[served] = values[self._lines[served], columns[trips.site[served]]]
        return trips

    def costs_from(self, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
        return (self.matrix.values[self._lines, column].astype(float) for column in columns)

    def costs_between(self, columns: Indices) -> Floats:
        assert self.between is not None
        return self.between[np.ix_(columns, columns)]

    def formulation(self, form: Form) -> Formulation:
        return _MatrixFormulation(self)

    def is_within(self, cost: Floats, limit: float) -> Mask:
        """The caller's numbers were not rounded by a router, so they are taken as they are."""
        return cost <= limit


class _MatrixFormulation(Formulation):
    memory = USUAL_MEMORY

    def __init__(self, study: MatrixStudy) -> None:
        self._study, self.weights, self.n_points = study, study.weights, len(study.weights)
        self.points = self.place_of_point = np.arange(self.n_points)

    @property
    def between(self) -> Costs | None:
        return None if self._study.between is None else MatrixCosts(self._study.between)

    def rows(self, needs: Needs, time_limit: float) -> Rows:
        matrix, loads = self._study.matrix, self._study.loads
        counted, reachable = self._study.counted(needs), matrix.worst >= 0
        if needs.must_serve_all and (counted & ~reachable).any():
            raise InfeasibleError(f"No candidate is in reach of row(s) {some(np.flatnonzero(counted & ~reachable))}.")
        if len(rows := np.flatnonzero(counted & reachable)):
            costs = MatrixCosts(matrix.values, rows, is_integer=matrix.is_integer)
            return Rows(rows, costs, self.weights[rows], loads[rows], matrix.worst[rows], matrix.reaches_all[rows])
        return Rows.standing_in(matrix.values.shape[1], needs)
