"""A study as the solver sees it: weighted rows, columns, and the costs between them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.solver.problem import Scenarios
from geopmed.travel.interface.needs import Needs

OF_A_MEAN_LOAD = 0.5  # with very many sites each serves a small share, so a pocket is also small beside their loads
LEAST_SAVING = 0.03  # of the total trip of one site's people: what freeing a site must save the others
PRICE = 2  # longest trips, for each person who loses the trip. It holds where the site also serves many others
PAIRS_AT_ONCE = 4_000_000


# --- Pockets: a few people whom only one new site reaches, and on whom that site is spent (--min-part).
class OpenPlan(NamedTuple):
    columns: Indices  # the new sites, and then the others
    n_new: int
    loads: Floats  # of each
    largest_pocket: float  # a weight

    @property
    def is_light(self) -> Mask:
        """For each site, whether it is new and all that it serves is no more than a pocket."""
        return (np.arange(len(self.columns)) < self.n_new) & (self.loads > 0) & (self.loads < self.largest_pocket)


def on_islands(costs: Costs, plan: OpenPlan) -> Mask:
    """The rows that only one site reaches, which serves few. On a graph, no other kind of pocket is likely."""
    if not plan.is_light.any():
        return np.zeros(costs.shape[0], bool)
    site = costs.nearest(np.arange(costs.shape[0]), plan.columns, 2)[0]
    return (site[:, 0] >= 0) & plan.is_light[site[:, 0]] & (site[:, 1] < 0)


def in_table(table: Floats, weights: Floats, plan: OpenPlan, n_candidates: int) -> Mask:
    """The rows that are lost by moves of one site at a time, each of which loses few and saves the others much."""
    columns, is_lost = plan.columns.copy(), np.zeros(len(weights), bool)
    for _ in range(plan.n_new):
        if (move := _best_move(table, weights * ~is_lost, plan._replace(columns=columns), n_candidates)) is None:
            break
        columns[move[0]] = move[1]
        is_lost = np.isinf(table[:, columns]).all(axis=1) | is_lost
    return is_lost


def _best_move(table: Floats, weights: Floats, plan: OpenPlan, n_candidates: int) -> tuple[int, int] | None:
    """The index of the new site to move, and the candidate to move it to."""
    to_open = np.column_stack([table[:, plan.columns], np.full(len(table), np.inf)])
    site, (first, second) = to_open.argmin(axis=1), np.partition(to_open, 1, axis=1)[:, :2].T
    rows = np.flatnonzero((weights > 0) & np.isfinite(first))
    if not len(pinned := np.unique(site[rows[np.isinf(second[rows]) & (site[rows] < plan.n_new)]])):
        return None

    def blocks(some: Indices) -> list[Indices]:
        return np.array_split(some, len(some) * n_candidates // PAIRS_AT_ONCE + 1)

    gain = sum(weights[own] @ np.maximum(first[own, None] - table[own, :n_candidates], 0) for own in blocks(rows))
    least, loads = LEAST_SAVING * (weights[rows] @ first[rows]) / len(plan.columns), totals(site[rows], weights[rows])
    best: tuple[float, tuple[int, int] | None] = 0.0, None
    for moved in pinned.tolist():
        lost, saving = np.zeros(n_candidates), np.zeros(n_candidates) + gain
        for own in blocks(rows[site[rows] == moved]):
            after = np.minimum(table[own, :n_candidates], second[own, None])
            lost += weights[own] @ np.isinf(after)
            saving -= weights[own] @ np.where(np.isinf(after), 0, np.maximum(after - first[own, None], 0))
        price = PRICE * first[rows].max() * (loads[moved] >= plan.largest_pocket)
        # Under another objective than the median, some moves save much and lose nobody. Count only the excess.
        worth = saving - price * lost - saving[lost == 0].max(initial=0) - least
        worth[(lost == 0) | (lost >= plan.largest_pocket)] = 0
        if worth.max() > best[0]:
            best = worth.max(), (moved, int(worth.argmax()))
    return best[1]


class Rows(NamedTuple):
    """The solver's rows for one question. Each array has an entry for each row."""

    places: Indices  # indices of the formulation's places; empty for a dummy row, where nobody can be served
    costs: Costs
    weights: Floats
    loads: Floats
    worst: Floats  # at least its dearest finite cost
    reaches_all: Mask  # whether it is known to have no infinite cost

    @classmethod
    def standing_in(cls, n_columns: int, needs: Needs) -> "Rows":
        """One dummy row with equal costs, so that the solver still finds sites that keep the rules."""
        cost, one = 0.0 if needs.must_serve_all else 2.0 * (needs.within or 0) + 1, np.ones(1)
        return cls(np.empty(0, np.int64), MatrixCosts(np.full((1, n_columns), cost)), one, 0 * one, cost * one, one < 0)


class Form(NamedTuple):
    """All that a formulation depends on, beside its study. The switches are those of `Needs`."""

    memory: float | None  # the bytes that it may take; None for what is free
    goes_to_nearest: bool
    costs_between: bool
    is_linear: bool = False
    exact_costs: bool = False
    aggregation_error: float = 0.0  # the share of the objective by which aggregating the demand may understate it
    n_new: int = 0  # the new sites that the objective is estimated for, when aggregating
    has_whole_units: bool = False


class Formulation(ABC):
    """It gathers the demand `points` that count into places. The solver's rows are the places that can be served."""

    rounding = 0.0  # the share by which the solver's costs may be off
    is_aggregated, strategy = False, "matrix"
    memory: float  # the bytes that are left for the search
    n_points: int  # of the study
    points: Indices
    place_of_point: Indices  # for each of `points`, unless the demand is aggregated
    weights: Floats  # of each place

    @abstractmethod
    def rows(self, needs: Needs, time_limit: float) -> Rows:
        """For the places that can be served. Where too few sites are asked for, choosing them takes a search."""

    @property
    @abstractmethod
    def between(self) -> Costs | None:
        """The costs among the columns, if the question needs them."""

    def pockets(self, rows: Rows, plan: OpenPlan) -> Mask:
        """The rows on which this plan spends a site, though they are few."""
        return on_islands(rows.costs, plan)

    def rows_of(self, places: Indices) -> Rows:
        """The rows for just these places."""
        raise NotImplementedError

    def scenarios_of(self, rows: Rows) -> Scenarios | None:
        """Which of them are of which scenario, if there are any."""
        return None

    def left_out(self, is_served: Mask) -> float:
        """The part of the objective that the solver does not see, since it is the same in every plan."""
        return 0.0

    def of_points(self, rows: Rows, of_rows: Indices, elsewhere: int) -> Indices:
        """For each demand point, the value of its row."""
        of_places, values = np.full(len(self.weights), elsewhere), np.full(self.n_points, elsewhere)
        of_places[rows.places] = of_rows[: len(rows.places)]
        values[self.points] = of_places[self.place_of_point]
        return values
