"""The rows of several sets of trips, one set after another."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.values import size_text
from geopmed.errors import InputError
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.solver.problem import Scenarios
from geopmed.solver.stacked import RowSet, StackedCosts
from geopmed.travel.formulation import PlacedFormulation, Reachability
from geopmed.travel.interface.formulation import Form, OpenPlan, Rows, in_table
from geopmed.travel.study import PlacedStudy

COLUMNS_AT_ONCE = 512
BYTES_A_MEAN = 12  # the table of a zoned formulation, the solver's rows of it, and which of them have a trip


class StackedPart(NamedTuple):
    formulation: PlacedFormulation
    points: Indices  # the stack's, for each of its study's own
    column: Indices  # its own for each of the stack's, or -1
    chance: float
    scenario: str | None


class StackFormulation(PlacedFormulation):
    def __init__(
        self, study: PlacedStudy, form: Form, parts: list[StackedPart], lead: Callable[[], StackedPart]
    ) -> None:
        super().__init__(study, form)
        self._parts, self._lead, own = parts, lead, [part.formulation for part in parts]
        self._firsts = np.cumsum([0, *(len(each.weights) for each in own)])
        self.weights = np.concatenate([part.formulation.weights * part.chance for part in parts])
        self.points = np.concatenate([part.points[part.formulation.points] for part in parts])
        self.place_of_point = np.concatenate(
            [first + each.place_of_point for first, each in zip(self._firsts, own, strict=False)]
        )
        self.rounding, self.is_aggregated = max(each.rounding for each in own), any(each.is_aggregated for each in own)
        self.strategy = "matrix" if all(each.strategy == "matrix" for each in own) else "sweeps"
        self.memory = sum(each.memory for each in own)
        self.reachability = Reachability.stacked(
            [each.reachability for each in own], [part.column[: study.n_candidates] for part in parts]
        )
        self.if_none_is_reached = own[0].if_none_is_reached

    def _in_parts(self, places: Indices) -> Iterator[tuple[StackedPart, Indices, Indices]]:
        """For each part that has some of these places: where they are among these, and which of its own they are."""
        number = np.searchsorted(self._firsts, places, "right") - 1
        for each in np.unique(number):
            yield self._parts[each], (among := np.flatnonzero(number == each)), places[among] - self._firsts[each]

    def lonlat_of(self, places: Indices) -> Floats:
        lonlat = np.empty((len(places), 2))
        for part, among, own in self._in_parts(places):
            lonlat[among] = part.formulation.lonlat_of(own)
        return lonlat

    def rows_of(self, places: Indices) -> Rows:
        worst, weights = np.empty(len(places)), self.weights[places]
        for part, among, own in self._in_parts(places):
            worst[among] = part.formulation.kept_rows(own).worst
        return Rows(places, self._costs_of(places), weights, weights, worst, np.zeros(len(places), bool))

    def _costs_of(self, places: Indices) -> Costs:
        found = self._in_parts(places)
        sets = [RowSet(part.formulation.kept_rows(own).costs, rows, part.column) for part, rows, own in found]
        is_plain = len(sets) == 1 and np.array_equal(sets[0].column, np.arange(sets[0].costs.shape[1]))
        return sets[0].costs if is_plain else StackedCosts(sets)

    def _costs_between(self) -> Costs:
        lead = self._lead()
        assert lead.formulation.between is not None
        known, unknown = np.flatnonzero(lead.column >= 0), np.flatnonzero(lead.column < 0)
        if np.array_equal(lead.column, np.arange(lead.formulation.between.shape[1])):
            return lead.formulation.between
        nowhere = RowSet(MatrixCosts(np.full((len(unknown), 1), np.inf)), unknown, np.full(len(lead.column), -1))
        return StackedCosts([RowSet(lead.formulation.between.of_rows(lead.column[known]), known, lead.column), nowhere])

    def scenarios_of(self, rows: Rows) -> Scenarios | None:
        firsts = {part.scenario: (among[0], part.chance) for part, among, _ in [*self._in_parts(rows.places)][::-1]}
        if all(chance == 1 for _, chance in firsts.values()):
            return None
        first_rows, chances = zip(*sorted(firsts.values()), strict=True)
        return Scenarios(np.array([*first_rows, len(rows.places)]), np.array(chances))

    def pockets(self, rows: Rows, plan: OpenPlan) -> Mask:
        is_pocket = np.zeros(len(rows.places), bool)
        for part, among, own in self._in_parts(rows.places):
            has_it = (column := part.column[plan.columns]) >= 0
            own_plan = OpenPlan(
                column[has_it], int(has_it[: plan.n_new].sum()), plan.loads[has_it], plan.largest_pocket
            )
            own_rows = part.formulation.kept_rows(own)._replace(weights=rows.weights[among])
            is_pocket[among] = has_it.any() and part.formulation.pockets(own_rows, own_plan)
        return is_pocket

    def left_out(self, is_served: Mask) -> float:
        return sum(part.chance * part.formulation.left_out(is_served[part.points]) for part in self._parts)


class ZonedFormulation(PlacedFormulation):
    """For connected zones, where all of a home goes to one site. Its row has the mean of its people's trips."""

    def __init__(self, study: PlacedStudy, form: Form, stacked: StackFormulation) -> None:
        super().__init__(study, form)
        self._stacked, self._n_candidates, self.rounding = stacked, study.n_candidates, stacked.rounding
        places = np.flatnonzero(stacked.reachability.servable(stacked.weights, None, 0))
        points = stacked.points[np.argsort(stacked.place_of_point)]
        self.points, self._places = points[places], places
        _, self._first, self.place_of_point = np.unique(study.demand.locations.home[self.points], True, True)
        self.weights, n_columns = totals(self.place_of_point, study.weight[self.points]), len(study.column_lonlat)
        if (needed := BYTES_A_MEAN * len(self.weights) * n_columns) > stacked.memory:
            raise InputError(
                f"--connected with several modes needs about {size_text(needed)} of memory, and "
                f"{size_text(stacked.memory)} may be used. Give fewer --candidates, or raise --memory."
            )
        self.memory, self._matrix = stacked.memory - needed / 2, np.empty((len(self.weights), n_columns))
        if len(places):
            share, rows = study.weight[self.points] / self.weights[self.place_of_point], np.arange(len(places))
            mean, costs = csr_array((share, (self.place_of_point, rows))), stacked.rows_of(places).costs
            for columns in np.array_split(np.arange(n_columns), n_columns // COLUMNS_AT_ONCE + 1):
                self._matrix[:, columns] = mean @ costs.table(rows, columns)
        self._worst = float(self._matrix.max(initial=0, where=np.isfinite(self._matrix))) + 1
        self.reachability = Reachability.in_table(self._matrix, study.n_candidates)

    def lonlat_of(self, places: Indices) -> Floats:
        return self._stacked.lonlat_of(self._places[self._first[places]])

    def pockets(self, rows: Rows, plan: OpenPlan) -> Mask:
        weights = totals(rows.places, rows.weights, len(self.weights))
        return in_table(self._matrix, weights, plan, self._n_candidates)[rows.places]

    def _costs_of(self, places: Indices) -> Costs:
        return MatrixCosts(self._matrix, places)

    def _costs_between(self) -> Costs:
        assert self._stacked.between is not None
        return self._stacked.between
