"""Where sites with capacities should stand, by iterated local search on the flow of divisible rows.

A kick moves one site to a column that looks good at the present prices. Then, in turn, the flow is settled and each
site moves to the best column for its own rows. The result is kept if

    new total - old total <= -heat log(a random fraction)

Cooper (1972), "The transportation-location problem".
"""

from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.capacity.assignment import WholeUnits, within_reach
from geopmed.solver.constrained.capacity.flow import Flow, cheapest_site, copy_flow, move_site, settle
from geopmed.solver.constrained.rules import FIXED, NEW, SideConstraints
from geopmed.solver.draws import N_DRAWS, next_draw
from geopmed.solver.quotas import Quotas

NEAR_COLUMNS, DRIFT_COLUMNS = 96, 24  # where a short kick may send a site, and where it may move to by itself
MOST_TURNS, PATIENCE = 20, 4  # a kick is given up when it lacks so many times its last turn's gain
WORK_BETWEEN_CLOCK_CHECKS = 50_000_000
NOISE = 1e-9


class _Ground(NamedTuple):
    """The arrays have an entry for each column, and two more: for no site at all, and for going unserved."""

    table: Floats
    capacity: Indices
    floor: Indices
    kind: Indices
    opening_cost: Floats
    outlay: Floats
    near: Indices
    conflicts: Mask
    loads: Indices
    budget: float
    may_shut: bool
    quotas: Quotas


class Relocator:
    def __init__(
        self, table: Floats, units: WholeUnits, near: Indices, columns: Indices, rules: SideConstraints, conflicts: Mask
    ) -> None:
        """`table` is [column, row], with a line of inf and then one for going unserved."""
        loads, capacity, units_a_load, floor = units
        self._units_a_load, self._rules, quotas = units_a_load, rules, rules.quotas_of(columns)
        self._ground = _Ground(
            table,
            np.append(capacity, [0, loads.sum()]),
            np.append(floor, [0, 0]),
            np.append(rules.kind[columns], [NEW, FIXED]),
            np.append(rules.opening_cost[columns], [0, 0]) * units_a_load,
            np.append(rules.cost[columns], [0, 0]),
            near,
            conflicts,
            loads,
            float(rules.budget),
            rules.least < rules.most,
            quotas._replace(district=np.append(quotas.district, [len(quotas.least) - 1] * 2)),
        )

    def improve(
        self, start: Indices, random: np.random.Generator, heat: float, work: int, clock: Clock
    ) -> tuple[Indices, float]:
        """Places among the columns, and their total without opening costs. `heat` is a share of one site's total."""
        ground, rules, shut = self._ground, self._rules, len(self._ground.kind) - 2
        count = int((ground.kind[start] == NEW).sum())
        spare = min(rules.most - count, count // 10 + 3) * ground.may_shut
        sites = np.concatenate([start, np.full(spare, shut), [shut + 1]])
        floor = within_reach(ground.floor[sites], ground.loads)
        flow = Flow.settled(ground.table, ground.loads, sites, ground.capacity[sites], floor, np.zeros(len(sites)))
        total = _descend(ground, flow, np.inf)
        kept, best = Flow.empty(sites, flow.room, floor, flow.price[:-1], len(ground.loads)), flow.sites.copy()
        copy_flow(flow, kept)
        totals, draw = np.array([total, total]), np.int64(random.integers(1, 2**40))
        first, heat = flow.work[0], heat * total / len(sites)
        while (done := (flow.work[0] - first) / work) < 1 and not clock.expired and (ground.kind[sites] != FIXED).any():
            until = flow.work[0] + min(WORK_BETWEEN_CLOCK_CHECKS, work // 8 + 1)
            draw = _kick(ground, flow, kept, best, totals, heat * (1 - done) ** 2, until, draw)
        return best[best < shut], float(totals[1] - ground.opening_cost[best].sum()) / self._units_a_load


@kernel
def _cost_at(ground: _Ground, flow: Flow, site: int, column: int) -> float:
    """The total of the site's rows, were it at that column."""
    total, costs = ground.opening_cost[column], ground.table[column]
    for place in range(flow.size[site]):
        total += np.float64(costs[flow.members[site, place]]) * flow.amounts[site, place]
    flow.work[0] += 2 * flow.size[site]
    return total


@kernel
def _may_move(ground: _Ground, flow: Flow, site: int, column: int) -> bool:
    if column < 0 or ground.kind[column] != ground.kind[flow.sites[site]]:
        return False
    spent, k = ground.outlay[column], len(ground.conflicts)
    for other in range(len(flow.sites)):
        at = flow.sites[other]
        if at == column or (other != site and at < k and ground.conflicts[column, at]):
            return False
        spent += ground.outlay[at] * (other != site)
    return spent <= ground.budget and _keeps_quotas(ground, flow, site, column)


@kernel
def _keeps_quotas(ground: _Ground, flow: Flow, site: int, column: int) -> bool:
    district, least, most = ground.quotas
    here, there, left, found = district[flow.sites[site]], district[column], -1, 1
    for at in flow.sites[: len(flow.sites) * (here != there)]:
        left, found = left + (district[at] == here), found + (district[at] == there)
    return here == there or (left >= least[here] and found <= most[there])


@kernel
def _move(ground: _Ground, flow: Flow, site: int, column: int, price: float) -> None:
    # Only a site that opens or shuts changes its floor, and no more can open than there is load for.
    flow.floor[site] = min(ground.floor[column], ground.capacity[-1] - (flow.floor.sum() - flow.floor[site]))
    move_site(ground.table, flow, site, column, ground.capacity[column], price)


@kernel
def _descend(ground: _Ground, flow: Flow, wanted: float) -> float:
    """Settle and move in turn, until nothing gains or a total of `wanted` is out of reach. Gives the total."""
    last = np.inf
    for turn in range(MOST_TURNS + 1):
        settle(ground.table, flow)
        total, has_moved = 0.0, False
        for site in range(len(flow.sites)):
            total += _cost_at(ground, flow, site, flow.sites[site])
        if turn == MOST_TURNS or total - wanted > PATIENCE * (last - total):
            break
        last = total
        for site in range(len(flow.sites)):
            best = at = flow.sites[site]
            if flow.is_stirred[site] and ground.kind[at] != FIXED and at < len(ground.near):
                flow.is_stirred[site], least = False, _cost_at(ground, flow, site, at) * (1 - NOISE)
                for column in ground.near[at, :DRIFT_COLUMNS]:
                    if column >= 0 and ground.capacity[column] >= flow.held[site]:
                        cost = _cost_at(ground, flow, site, column)
                        if cost < least and _may_move(ground, flow, site, column):
                            best, least = column, cost
            if best != at:
                _move(ground, flow, site, best, flow.price[site])
                has_moved = True
        if not has_moved:
            break
    return total


@kernel
def _loss(ground: _Ground, flow: Flow, site: int, paid: Floats) -> float:
    """What shutting the site adds at the present prices. Notes what its rows would then pay."""
    at = flow.sites[site]
    loss = -_cost_at(ground, flow, site, at)
    for place in range(flow.size[site]):
        row = np.int64(flow.members[site, place])
        paid[row] = cheapest_site(ground.table, flow, row, site)[1]
        loss += paid[row] * flow.amounts[site, place]
    flow.work[0] += 2 * flow.size[site] * len(flow.sites)
    return loss


@kernel
def _gain(ground: _Ground, paid: Floats, column: int, gains: Floats, loads: Floats) -> tuple[float, float]:
    """What opening the column saves at the present prices, and the price at which it is about full."""
    count, low, high, costs = 0, 0.0, 0.0, ground.table[column]
    for row in range(len(paid)):
        if paid[row] > costs[row]:
            gains[count], loads[count] = paid[row] - costs[row], ground.loads[row]
            high, count = max(high, gains[count]), count + 1
    for _ in range(12):
        price, drawn = (low + high) / 2, 0.0
        for k in range(count):
            drawn += loads[k] * (gains[k] > price)
        low, high = (price, high) if drawn > ground.capacity[column] else (low, price)
    gain = low * ground.capacity[column] - ground.opening_cost[column]
    for k in range(count):
        gain += loads[k] * max(gains[k] - low, 0.0)
    return gain, low


@kernel
def _kick(
    ground: _Ground, flow: Flow, kept: Flow, best: Indices, totals: Floats, heat: float, until: int, draw: Any
) -> Any:
    """`kept` is the flow to come back to. `totals` are its total and that of the `best` sites."""
    n, p, shut = len(ground.loads), len(flow.sites), len(ground.near)
    paid, gains, loads = np.empty(n), np.empty(n), np.empty(n)
    none: Any = np.int64(-1)  # a literal would make Numba compile what it calls twice
    while flow.work[0] < until:
        flow.work[0] += 4 * n + p * p
        draw = next_draw(draw)
        is_far, shuts, tries = draw >> 47, (draw >> 40 & 7) == 0, 1 << (draw >> 36 & 3)
        site, least = none, np.inf
        for _ in range(max(tries * is_far, 1)):
            draw = next_draw(draw)
            other = (draw >> 17) % p
            loss = np.inf if ground.kind[flow.sites[other]] == FIXED else _loss(ground, flow, other, paid)
            if loss < least:
                site, least = other, loss
        if site < 0:
            continue
        at, column, most, price = flow.sites[site], none, -np.inf, 0.0
        if shuts and ground.may_shut and ground.kind[at] == NEW and _keeps_quotas(ground, flow, site, shut):
            column = shut
        else:
            for other in range(p):
                for place in range(flow.size[other]):
                    row = flow.members[other, place]
                    paid[row] = ground.table[flow.sites[other], row] + flow.price[other]
            _loss(ground, flow, site, paid)
            for _ in range(2 * tries):
                draw = next_draw(draw)
                other = (draw >> 17) % shut
                if not is_far and at < shut:
                    other = ground.near[at, int(ground.near.shape[1] * (draw / N_DRAWS) ** 2)]
                if _may_move(ground, flow, site, other):
                    gain, own = _gain(ground, paid, other, gains, loads)
                    flow.work[0] += 2 * n
                    if gain > most:
                        column, most, price = other, gain, own
        if column < 0:
            continue
        draw = next_draw(draw)
        wanted = totals[0] - heat * np.log((draw + 1) / N_DRAWS)
        _move(ground, flow, site, column, price)
        total = _descend(ground, flow, wanted)
        if total > wanted:
            copy_flow(kept, flow)
            continue
        copy_flow(flow, kept)
        totals[0] = total
        if total < totals[1]:
            totals[1] = total
            for other in range(p):
                best[other] = flow.sites[other]
    return draw
