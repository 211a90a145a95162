"""Plans under capacities, by simulated annealing.

Rows shift and swap between near sites, and each site drifts to the best column for its rows. Overload is
allowed at a penalty that rises while any remains, and the best plan without it is kept.
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.problem import Problem

NEAR_SITES, NEAR_COLUMNS = 5, 30  # where a row may shift to, and a site drift to, in one move
COOLING = 0.04  # the last stage's heat, as a share of the first's
REPAIR_STAGES = 3  # the last ones, in which tolls fade and overload is moved by force
ROWS_A_SITE_FOR_TOLLS = 40  # tolls help where a site has many rows; where it has few, they hide the best packings
FIRST_PENALTY, FIRST_TOLL_STEP = 0.3, 0.02  # for a unit of load, as shares of its typical cost
BALANCING_ROUNDS = 60
HOPELESS_HEATS = 12  # a move this much worse than the heat is taken once in 160,000 times, so it is not drawn for
STAGES = 20  # of heat; the clock is read between them


class Packing(NamedTuple):
    total: float
    sites: Indices  # the existing ones first
    site_of_row: Indices  # places in `sites`


class _Space(NamedTuple):
    cost: Floats  # weighted, [row, column of the core]
    loads: Floats
    capacity: Floats
    near_columns: Indices
    n_fixed: int


class _State(NamedTuple):
    sites: Indices
    site_of_row: Indices
    best_sites: Indices
    best_site_of_row: Indices
    near_sites: Indices
    toll: Floats  # for each site, a price on load that lets overload pass through full sites
    figures: Floats  # the penalty, the best total, and the state of the random numbers


class Annealer:
    def __init__(self, problem: Problem, columns: Indices, clock: Clock) -> None:
        """`columns` ascend and include the existing ones."""
        assert problem.capacity is not None and problem.loads is not None
        self.columns, self._clock, self._n_fixed = columns, clock, len(problem.existing)
        table = problem.costs.table(problem.rows, columns)
        home = problem.costs.nearest_rows()[columns]
        near, _ = MatrixCosts(np.ascontiguousarray(table), home).nearest(
            np.arange(len(home)), np.arange(len(home)), NEAR_COLUMNS
        )
        cost = np.where(np.isfinite(table), table, 0) * problem.weights[:, None]
        self._unreachable = 4 * float(cost.max(axis=1).sum()) + 1
        cost[np.isinf(table)] = self._unreachable
        room = np.minimum(problem.capacity[columns], problem.loads.sum()) * (1 + 1e-12)
        self._space = _Space(np.ascontiguousarray(cost), problem.loads, room, near, self._n_fixed)

    def run(self, sites: Indices, random: np.random.Generator, heat: float, moves: int) -> Packing | None:
        """Cool from `heat`, as a share of a row's mean cost, in about `moves` trials."""
        space, places = self._space, np.searchsorted(self.columns, sites)
        n = len(space.loads)
        toll, site_of_row = np.zeros(len(places)), np.empty(n, np.int64)
        near, cost = self._near_sites(places, toll)
        typical = float(np.median(cost[:, -1])) or 1.0
        if typical >= self._unreachable:
            typical = float(np.mean(space.cost[space.cost < self._unreachable])) or 1.0
        unit = typical / (space.loads.mean() or 1)
        for _ in range(2):
            _balance(near, cost, space.loads, space.capacity[places], toll, FIRST_TOLL_STEP * unit, site_of_row)
            near, cost = self._near_sites(places, toll)
        mean = float(np.minimum(cost[:, 0], 10 * typical).mean()) or 0.3 * typical
        figures = np.array([FIRST_PENALTY * unit, self._unreachable, random.integers(1, 2**40)])
        state = _State(places, site_of_row, places.copy(), site_of_row.copy(), near, toll, figures)
        fading = 1.0 if n > ROWS_A_SITE_FOR_TOLLS * len(places) else 0.5
        for stage in range(STAGES):
            if self._clock.expired and figures[1] < self._unreachable:
                break
            if figures[1] >= self._unreachable and (stage >= STAGES - REPAIR_STAGES or self._clock.expired):
                self._unload(places, site_of_row)
            near[:] = self._near_sites(places, toll)[0]
            _anneal(space, state, heat * mean * COOLING ** (stage / (STAGES - 1)), max(moves // STAGES // n, 3))
            toll *= fading if stage < STAGES - REPAIR_STAGES else 0.5
        if figures[1] >= self._unreachable:
            return None
        total = float(space.cost[np.arange(n), state.best_sites[state.best_site_of_row]].sum())
        return Packing(total, self.columns[state.best_sites], state.best_site_of_row)

    def _unload(self, places: Indices, site_of_row: Indices) -> None:
        """Send what does not fit to the nearest site with room, however far. Drifting there can take too long."""
        cost, loads, capacity = self._space[:3]
        room = capacity[places] - np.bincount(site_of_row, loads, len(places))
        for site in np.flatnonzero(room < 0):
            rows = np.flatnonzero((site_of_row == site) & (loads > 0))
            while room[site] < 0 and len(rows):
                added = np.where(room >= loads[rows, None], cost[np.ix_(rows, places)], np.inf)
                added = (added - cost[rows, places[site], None]) / np.minimum(loads[rows, None], -room[site])
                order = np.argsort(added.min(axis=1), kind="stable")[: int(-room[site] / loads[rows].mean()) + 1]
                if np.isinf(added[order[0]].min()):
                    break
                for row, other in zip(rows[order], added[order].argmin(axis=1), strict=True):
                    if room[site] < 0 and room[other] >= loads[row]:
                        room[[site, other]] += loads[row], -loads[row]
                        site_of_row[row] = other
                rows = rows[site_of_row[rows] == site]

    def _near_sites(self, places: Indices, toll: Floats) -> tuple[Indices, Floats]:
        cost = np.take(self._space.cost, places, axis=1)
        tolled = MatrixCosts(cost + np.outer(self._space.loads, toll))
        near, _ = tolled.nearest(np.arange(len(cost)), np.arange(len(places)), min(NEAR_SITES, len(places)))
        return near, np.take_along_axis(cost, near, axis=1)


@kernel
def _balance(
    near: Indices, cost: Floats, loads: Floats, capacity: Floats, toll: Floats, first_step: float, site_of_row: Indices
) -> None:
    """Raise the tolls of overloaded sites until rows, each taking its cheapest, about fit."""
    p = len(toll)
    held, step, last = np.empty(p), np.empty(p), np.empty(p)
    for site in range(p):
        step[site], last[site] = first_step, 0.0
    for _ in range(BALANCING_ROUNDS):
        for site in range(p):
            held[site] = 0.0
        for row in range(len(loads)):
            least = np.inf
            for k in range(near.shape[1]):
                if cost[row, k] + toll[near[row, k]] * loads[row] < least:
                    least, site_of_row[row] = cost[row, k] + toll[near[row, k]] * loads[row], near[row, k]
            held[site_of_row[row]] += loads[row]
        for site in range(p):
            sign = 1.0 if held[site] > capacity[site] else -1.0
            step[site] = min(step[site] * (1.2 if sign == last[site] else 0.6), 5 * first_step)
            toll[site], last[site] = max(toll[site] + sign * step[site], 0.0), sign


@kernel
def _anneal(space: _Space, state: _State, heat: float, sweeps: int) -> None:
    cost, loads, sites, home, toll = space.cost, space.loads, state.sites, state.site_of_row, state.toll
    n, p = len(loads), len(sites)
    held, room, sums = np.empty(p), np.empty(p), np.empty((p, space.near_columns.shape[1]))
    first, members, is_open = (np.empty(p + 2, np.int64), np.empty(n, np.int64), np.empty(cost.shape[1], np.bool_))
    penalty, draw = state.figures[0], np.int64(state.figures[2])
    for column in range(len(is_open)):
        is_open[column] = False
    for sweep in range(sweeps):
        for site in range(p + 2):
            first[site] = 0
        for site in range(p):
            held[site], room[site], is_open[sites[site]] = 0.0, space.capacity[sites[site]], True
        total = 0.0
        for row in range(n):
            held[home[row]] += loads[row]
            first[home[row] + 2] += 1
            total += cost[row, sites[home[row]]]
        overloaded = np.int64(0)
        for site in range(p):
            first[site + 2] += first[site + 1]
            overloaded += held[site] > room[site]
        for row in range(n):
            members[first[home[row] + 1]] = row
            first[home[row] + 1] += 1

        if sweep % 4 == 0:
            for site in range(space.n_fixed, p):
                old, own = sites[site], 0.0
                nearby = space.near_columns[old]
                for k in range(len(nearby)):
                    sums[site, k] = 0.0
                for e in range(first[site], first[site + 1]):
                    own += cost[members[e], old]
                    for k in range(len(nearby)):
                        sums[site, k] += cost[members[e], nearby[k]]
                least, moved = own + penalty * max(held[site] - room[site], 0.0), own
                for k in range(len(nearby)):
                    if nearby[k] >= 0 and not is_open[nearby[k]]:
                        draw = (draw * 25214903917 + 11) & 0xFFFFFFFFFFFF
                        value = sums[site, k] + penalty * max(held[site] - space.capacity[nearby[k]], 0.0)
                        if value < least + HOPELESS_HEATS * heat:
                            value += heat * np.log((draw + 1) / 2.0**48)
                            if value < least:
                                least, moved, sites[site] = value, sums[site, k], nearby[k]
                is_open[old] = False
                is_open[sites[site]] = True
                overloaded -= held[site] > room[site]
                room[site] = space.capacity[sites[site]]
                overloaded += held[site] > room[site]
                total += moved - own

        fitted = False
        for row in range(n):
            if overloaded == 0:
                fitted = True
                # Copying the plan at every small gain would be quadratic in a large city.
                if total < state.figures[1] - 1e-12 * total and (n < 2000 or row % (n // 4) == 0):
                    state.figures[1] = total
                    for site in range(p):
                        state.best_sites[site] = sites[site]
                    for each in range(n):
                        state.best_site_of_row[each] = home[each]
            draw = (draw * 25214903917 + 11) & 0xFFFFFFFFFFFF
            a, width = home[row], state.near_sites.shape[1]
            b = state.near_sites[row, min((draw >> 20 & 255) % width, (draw >> 28 & 255) % width)]
            if b == a:
                b = state.near_sites[row, min(1, width - 1) if state.near_sites[row, 0] == a else 0]
            if b == a:
                continue
            change, shifted, other = cost[row, sites[b]] - cost[row, sites[a]], loads[row], -1
            if draw >> 47 and first[b + 1] > first[b]:
                draw = (draw * 25214903917 + 11) & 0xFFFFFFFFFFFF
                other = members[first[b] + (draw >> 17) % (first[b + 1] - first[b])]
                if home[other] != b:
                    continue
                change += cost[other, sites[a]] - cost[other, sites[b]]
                shifted -= loads[other]
            excess = max(held[a] - shifted - room[a], 0.0) + max(held[b] + shifted - room[b], 0.0)
            excess -= max(held[a] - room[a], 0.0) + max(held[b] - room[b], 0.0)
            felt = change + penalty * excess + (toll[b] - toll[a]) * shifted
            if felt > 0:
                draw = (draw * 25214903917 + 11) & 0xFFFFFFFFFFFF
                if felt > HOPELESS_HEATS * heat or np.exp(-felt / heat) * 2.0**48 < draw:
                    continue
            overloaded -= np.int64(held[a] > room[a]) + np.int64(held[b] > room[b])
            held[a] -= shifted
            held[b] += shifted
            overloaded += np.int64(held[a] > room[a]) + np.int64(held[b] > room[b])
            home[row], total = b, total + change
            if other >= 0:
                home[other] = a
        rate = min(max(10 / sweeps, 0.02), 0.3)
        penalty = min(max(penalty * (1 - rate if fitted else 1 + rate), state.figures[0] * 1e-6), 1e100)
    state.figures[0], state.figures[2] = penalty, draw
