"""Plans under capacities, by simulated annealing.

Rows shift and swap between near sites, and each site drifts to the best column for its rows. A move is taken with

    probability = exp(-(change of the total + change of the penalties) / heat)

Too much or too little load is allowed at a penalty that rises while any remains. The best plan without it is kept.

Kirkpatrick, Gelatt and Vecchi (1983), "Optimization by simulated annealing".
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import inner_kernel, kernel
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.capacity.multipliers import balance, balancing_multipliers
from geopmed.solver.constrained.programs import Room
from geopmed.solver.constrained.rules import NEW, SideConstraints
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.solver.draws import N_DRAWS, next_draw
from geopmed.solver.lagrangian.instance import Instance

NEAR_SITES, NEAR_COLUMNS = 12, 30  # where a row may shift to, and a site drift to, in one move
COOLING = 0.04  # the last stage's heat, as a share of the first's
REPAIR_STAGES = 3  # the last ones, in which capacity multipliers fade and overload is moved by force
ROWS_A_SITE_TO_BALANCE = 40  # with fewer, capacity multipliers hide the best packings
FIRST_PENALTY, FIRST_MULTIPLIER_STEP = 0.3, 0.02  # for a unit of load, as shares of its typical cost
LEAST_PENALTY = 0.02
EASING = 0.05  # a site that fits lowers its penalty so much more slowly than one that does not raises it
STAGES_A_BALANCING = 2
MOST_HEATS = 12  # a move this much worse than the heat is taken once in 160,000 times, so it is not drawn for
STAGES = 20  # of heat; the clock is read between them


class Packing(NamedTuple):
    """Open sites and each row's site, as places among the annealer's columns."""

    total: float  # with the opening costs
    sites: Indices
    of_row: Indices  # -1 for none


class _AnnealingData(NamedTuple):
    cost: Floats  # weighted, [row, column of the core]
    loads: Floats
    capacity: Floats
    floor: Floats  # the least load, or -inf
    near_columns: Indices
    may_drift: Mask  # for each column, as are the next three
    opening_cost: Floats
    outlay: Floats
    conflicts: Mask
    budget: float


class _AnnealingState(NamedTuple):
    sites: Indices
    site_of_row: Indices
    best_sites: Indices
    best_site_of_row: Indices
    near_sites: Indices
    capacity_multiplier: Floats  # for each site. It lets overload pass through full sites
    penalty: Floats  # for each site, on a unit of overload
    figures: Floats  # the least penalty, the best total, and the state of the random numbers


class Annealer:
    def __init__(
        self,
        instance: Instance,
        distances: Costs,
        columns: Indices,
        room: Room,
        unserved: Floats | None,
        rules: SideConstraints,
        conflicts: Mask,
    ) -> None:
        """Where rows may go `unserved` at these costs, that is one more column, which is always open."""
        loads, rows, k = room.loads, np.arange(len(room.loads)), len(columns)
        table = instance.costs.table(rows, columns)
        apart = MatrixCosts(np.ascontiguousarray(distances.table(distances.nearest_rows()[columns], columns)))
        near, _ = apart.nearest(np.arange(k), np.arange(k), NEAR_COLUMNS)
        district = rules.quotas_of(columns).district  # a site that drifts within its own breaks no quota
        near[district[near] != district[:, None]] = -1
        cost = np.where(np.isfinite(table), table, 0) * instance.weights[:, None]
        is_barred = np.isinf(table) | (cost >= instance.cost_cap[:, None])
        cost[is_barred] = 0
        self._has_trip_costs = bool(cost.any())  # a cover has none, and so no scale to balance the loads by
        most = (
            cost.max(axis=1, initial=0).sum()
            + rules.opening_cost[columns].sum()
            + (0 if unserved is None else unserved.sum())
        )
        self._unreachable = cost[is_barred] = 4 * float(most) + 1
        self._nowhere, self._has_nowhere = k, unserved is not None
        cost = np.ascontiguousarray(cost if unserved is None else np.column_stack([cost, unserved]))
        capacity = np.append(np.minimum(room.capacity, loads.sum()), loads.sum()) * (1 + 1e-12)
        floor = np.append(np.where(room.floor > 0, room.floor, -np.inf), -np.inf)
        own = (
            np.append(values[columns], values.dtype.type(0))
            for values in (rules.kind == NEW, rules.opening_cost, rules.cost)
        )
        self._space = _AnnealingData(
            cost, loads, capacity, floor, near, next(own), next(own), next(own), conflicts, float(rules.budget)
        )

    def run(
        self, places: Indices, random: np.random.Generator, heat: float, moves: int, clock: Clock
    ) -> Packing | None:
        """Anneal from these sites, cooling from `heat`, a share of a row's mean cost, in about `moves` trials."""
        space, count = self._space, len(places)
        places = np.append(places, self._nowhere) if self._has_nowhere else places.copy()
        n = len(space.loads)
        capacity_multiplier, site_of_row = np.zeros(len(places)), np.empty(n, np.int64)
        near, cost = self._near_sites(places, capacity_multiplier)
        typical = float(np.median(cost[:, -1])) or 1.0
        if typical >= self._unreachable:
            if not len(allowed := space.cost[space.cost < self._unreachable]):
                return None
            typical = float(allowed.mean()) or 1.0
        unit = typical / (space.loads.mean() or 1)
        if is_balanced := n > ROWS_A_SITE_TO_BALANCE * len(places) and self._has_trip_costs:
            capacity_multiplier[:] = self._capacity_multipliers(places, None)
            near, cost = self._near_sites(places, capacity_multiplier)
        for _ in range(2 - is_balanced):
            step = FIRST_MULTIPLIER_STEP * unit / (1 + 9 * is_balanced)
            balance(near, cost, space.loads, space.capacity[places], capacity_multiplier, step, site_of_row)
            near, cost = self._near_sites(places, capacity_multiplier)
        mean = float(np.minimum(cost[:, 0], 10 * typical).mean()) or 0.3 * typical
        figures = np.array([LEAST_PENALTY * unit, self._unreachable, random.integers(1, 2**40)])
        state = _AnnealingState(
            places,
            site_of_row,
            places.copy(),
            site_of_row.copy(),
            near,
            capacity_multiplier,
            capacity_multiplier + FIRST_PENALTY * unit,
            figures,
        )
        for stage in range(STAGES):
            if clock.expired and figures[1] < self._unreachable:
                break
            if figures[1] >= self._unreachable and (stage >= STAGES - REPAIR_STAGES or clock.expired):
                self._unload(places, site_of_row)
                self._fill_up(places, site_of_row)
            if (
                is_balanced and stage % STAGES_A_BALANCING == 1 and stage < STAGES - REPAIR_STAGES
            ):  # the sites have drifted
                capacity_multiplier[:] = self._capacity_multipliers(places, capacity_multiplier)
            near[:] = self._near_sites(places, capacity_multiplier)[0]
            _anneal(
                space,
                state,
                heat * mean * COOLING ** (stage / (STAGES - 1)),
                max(moves // STAGES // n, 3),
                EASING * (stage < STAGES - REPAIR_STAGES),
            )
            capacity_multiplier *= (
                1 if is_balanced and (stage < STAGES - REPAIR_STAGES or figures[1] < self._unreachable) else 0.5
            )
        if figures[1] >= self._unreachable:
            return None
        chosen = state.best_sites[state.best_site_of_row]
        return Packing(float(figures[1]), state.best_sites[:count], np.where(chosen == self._nowhere, -1, chosen))

    def of_groups(self, group: Indices) -> "Annealer":
        """A quicker annealer, in which the rows of each group go to one site together."""
        other, adding = copy(self), csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
        other._space = self._space._replace(cost=adding @ self._space.cost, loads=adding @ self._space.loads)
        return other

    def of_region(self, rows: Indices, elsewhere: Indices) -> "Annealer":
        """An annealer for some rows alone, while the sites at the places `elsewhere` stay as they are."""
        other, space = copy(self), self._space
        may_drift = space.may_drift.copy()
        may_drift[elsewhere] = False
        if len(space.conflicts):
            may_drift[:-1] &= ~space.conflicts[elsewhere].any(axis=0)
        left = space.budget - float(space.outlay[elsewhere].sum())
        other._space = space._replace(cost=space.cost[rows], loads=space.loads[rows], may_drift=may_drift, budget=left)
        return other

    def costs(self, rows: Indices, places: Indices) -> Floats:
        """The rows' weighted costs to these places. A place of -1 is none, where rows may go unserved."""
        return self._space.cost[rows, places]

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

    def _fill_up(self, places: Indices, site_of_row: Indices) -> None:
        """Bring a site with too little the rows that cost least to move, from any site that can spare them."""
        cost, loads, capacity, floor = self._space[:4]
        held, rows = np.bincount(site_of_row, loads, len(places)), np.flatnonzero(loads)
        for site in np.flatnonzero(held < floor[places]):
            added = (cost[rows, places[site]] - cost[rows, places[site_of_row[rows]]]) / loads[rows]
            for row in rows[np.argsort(added, kind="stable")]:
                if held[site] >= floor[places[site]] or cost[row, places[site]] >= self._unreachable:
                    break
                giver, load = site_of_row[row], loads[row]
                if held[giver] - load >= floor[places[giver]] and held[site] + load <= capacity[places[site]]:
                    held[giver], held[site], site_of_row[row] = held[giver] - load, held[site] + load, site

    def _capacity_multipliers(self, places: Indices, last: Floats | None) -> Floats:
        cost, loads, capacity = self._space[:3]
        return balancing_multipliers(np.take(cost, places, axis=1), loads, capacity[places], last)

    def _near_sites(self, places: Indices, capacity_multiplier: Floats) -> tuple[Indices, Floats]:
        cost = np.take(self._space.cost, places, axis=1)
        adjusted = MatrixCosts(cost + np.outer(self._space.loads, capacity_multiplier))
        near, _ = adjusted.nearest(
            np.arange(len(cost)), np.arange(len(places)), min(NEAR_SITES, len(places), len(places) // 6 + 3)
        )
        return near, np.take_along_axis(cost, near, axis=1)


@kernel
def _may_replace(space: _AnnealingData, sites: Indices, site: int, column: int, spent: float) -> bool:
    is_allowed = space.may_drift[column] and spent + space.outlay[column] <= space.budget
    for other in range(len(sites) * (len(space.conflicts) > 0)):
        is_allowed &= other == site or sites[other] >= len(space.conflicts) or not space.conflicts[column, sites[other]]
    return is_allowed


@inner_kernel
def _misfit(held: float, floor: float, room: float) -> float:
    return max(held - room, floor - held, 0.0)


@kernel
def _anneal(space: _AnnealingData, state: _AnnealingState, heat: float, sweeps: int, easing: float) -> None:
    cost, loads, sites, home = space.cost, space.loads, state.sites, state.site_of_row
    capacity_multiplier = state.capacity_multiplier
    n, p = len(loads), len(sites)
    held, room, sums = np.empty(p), np.empty(p), np.empty((p, space.near_columns.shape[1]))
    floor = np.empty(p)
    first, members, is_open = (np.empty(p + 2, np.int64), np.empty(n, np.int64), np.empty(cost.shape[1], np.bool_))
    penalty, draw = state.penalty, np.int64(state.figures[2])
    for column in range(len(is_open)):
        is_open[column] = False
    for sweep in range(sweeps):
        for site in range(p + 2):
            first[site] = 0
        for site in range(p):
            held[site], room[site], is_open[sites[site]] = 0.0, space.capacity[sites[site]], True
            floor[site] = space.floor[sites[site]]
        total = spent = 0.0
        for site in range(p):
            total, spent = total + space.opening_cost[sites[site]], spent + space.outlay[sites[site]]
        for row in range(n):
            held[home[row]] += loads[row]
            first[home[row] + 2] += 1
            total += cost[row, sites[home[row]]]
        misfits = np.int64(0)
        for site in range(p):
            first[site + 2] += first[site + 1]
            misfits += _misfit(held[site], floor[site], room[site]) > 0
        for row in range(n):
            members[first[home[row] + 1]] = row
            first[home[row] + 1] += 1

        if sweep % 4 == 0:
            for site in range(p):
                old, own = sites[site], space.opening_cost[sites[site]]
                if not space.may_drift[old]:
                    continue
                nearby = space.near_columns[old]
                for k in range(len(nearby)):
                    sums[site, k] = space.opening_cost[nearby[k]]
                for e in range(first[site], first[site + 1]):
                    own += cost[members[e], old]
                    for k in range(len(nearby)):
                        sums[site, k] += cost[members[e], nearby[k]]
                least, moved = own + penalty[site] * _misfit(held[site], floor[site], room[site]), own
                for k in range(len(nearby)):
                    if (
                        nearby[k] >= 0
                        and not is_open[nearby[k]]
                        and _may_replace(space, sites, site, nearby[k], spent - space.outlay[old])
                    ):
                        draw = next_draw(draw)
                        value = sums[site, k] + penalty[site] * _misfit(
                            held[site], space.floor[nearby[k]], space.capacity[nearby[k]]
                        )
                        if value < least + MOST_HEATS * heat:
                            value += heat * np.log((draw + 1) / N_DRAWS)
                            if value < least:
                                least, moved, sites[site] = value, sums[site, k], nearby[k]
                is_open[old] = False
                is_open[sites[site]] = True
                misfits -= _misfit(held[site], floor[site], room[site]) > 0
                room[site], floor[site] = space.capacity[sites[site]], space.floor[sites[site]]
                misfits += _misfit(held[site], floor[site], room[site]) > 0
                total, spent = total + moved - own, spent + space.outlay[sites[site]] - space.outlay[old]

        fitted = False
        for row in range(n):
            if misfits == 0:
                fitted = True
                # Copying the plan at every small gain would be quadratic in a large city.
                if total < state.figures[1] - 1e-12 * total and (n < 2000 or row % (n // 4) == 0):
                    state.figures[1] = total
                    for site in range(p):
                        state.best_sites[site] = sites[site]
                    for each in range(n):
                        state.best_site_of_row[each] = home[each]
            draw = next_draw(draw)
            a, width = home[row], state.near_sites.shape[1]
            b = state.near_sites[row, min((draw >> 20 & 255) % width, (draw >> 28 & 255) % width)]
            if b == a:
                b = state.near_sites[row, min(1, width - 1) if state.near_sites[row, 0] == a else 0]
            if b == a:
                continue
            change, shifted, other, third = cost[row, sites[b]] - cost[row, sites[a]], loads[row], -1, -1
            if draw >> 47 and first[b + 1] > first[b]:
                draw = next_draw(draw)
                other = members[first[b] + (draw >> 17) % (first[b + 1] - first[b])]
                if home[other] != b:
                    continue
                change += cost[other, sites[a]] - cost[other, sites[b]]
                shifted -= loads[other]
                if shifted > room[b] - held[b] and draw >> 8 & 1:  # two for one
                    draw = next_draw(draw)
                    third = members[first[b] + (draw >> 17) % (first[b + 1] - first[b])]
                    if home[third] != b or third == other:
                        continue
                    change += cost[third, sites[a]] - cost[third, sites[b]]
                    shifted -= loads[third]
            felt = change + (capacity_multiplier[b] - capacity_multiplier[a]) * shifted
            was_a, was_b = _misfit(held[a], floor[a], room[a]), _misfit(held[b], floor[b], room[b])
            is_a, is_b = _misfit(held[a] - shifted, floor[a], room[a]), _misfit(held[b] + shifted, floor[b], room[b])
            felt += penalty[a] * (is_a - was_a)
            felt += penalty[b] * (is_b - was_b)
            if felt > 0:
                draw = next_draw(draw)
                if felt > MOST_HEATS * heat or np.exp(-felt / heat) * N_DRAWS < draw:
                    continue
            misfits += np.int64(is_a > 0) + np.int64(is_b > 0) - np.int64(was_a > 0) - np.int64(was_b > 0)
            held[a] -= shifted
            held[b] += shifted
            home[row], total = b, total + change
            if other >= 0:
                home[other] = a
            if third >= 0:
                home[third] = a
        rate = min(max(10 / sweeps, 0.02), 0.3)
        for site in range(p):
            is_off = _misfit(held[site], floor[site], room[site]) > 0
            factor = 1 - rate if fitted else 1 + rate if is_off else 1 - easing * rate
            penalty[site] = min(max(penalty[site] * factor, state.figures[0]), 1e100)
    state.figures[2] = draw
