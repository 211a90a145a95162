"""Zones for given sites, by simulated annealing along their borders.

A unit moves to a neighbour's zone. Where that overfills the zone, a second unit may move on at the same time. Too much
or too little load is allowed, at a penalty that rises for as long as it lasts.

A zone that has a home stays in one piece throughout: a unit takes along whatever it would have cut off from the home.

Ricca and Simeone (2008), "Local search algorithms for political districting".
"""

from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.kernels import inner_kernel, kernel
from geopmed.solver.clock import Clock
from geopmed.solver.draws import N_DRAWS, next_draw

ANY = -1  # in place of the zone that a unit wants
NO_HOME = -1  # of a zone that may be in pieces
HEAT = 0.15, 1.5  # the range of the first, as a share of what a move across a border typically changes
COOLING = 0.03  # the last, as a share of the first
MOST_HEATS = 12  # a move this much worse than the heat is not drawn for
FIRST_PENALTY, LEAST_PENALTY, EASING = 1.0, 0.05, 0.25  # the first two are in heats, for a typical unit's load
MOST_VISITED = 200  # units, in the search for a way round one. A larger branch does not move
SWEEPS, LEAST_SWEEPS, MOVES_A_RUN = 1_500, 40, 3_000_000
MOVES_A_TURN, ZONES_A_REGION = 4_000_000, (3, 9)


class Land(NamedTuple):
    """Zones are numbered as the sites. The arrays of the second group have an entry for each."""

    first: Indices  # a unit's neighbours are `neighbour[first[unit] : first[unit + 1]]`
    neighbour: Indices
    cost: Floats  # weighted, [unit, zone]; inf where the unit may not go
    loads: Floats

    home: Indices
    capacity: Floats
    floor: Floats
    price: Floats  # of a unit of room, in the flow of divisible rows

    def misfits(self, zone: Indices) -> Floats:
        """For each zone: its load above the capacity or below the floor, and more for each unit that is barred."""
        units = np.flatnonzero(zone >= 0)
        held = totals(zone[units], self.loads[units], len(self.home))
        barred = totals(zone[units], np.isinf(self.cost[units, zone[units]]), len(self.home))
        return np.maximum(np.maximum(held - self.capacity, self.floor - held), 0) + barred * (self.loads.max() or 1)

    def total(self, zone: Indices) -> float:
        units = np.flatnonzero(zone >= 0)
        return float(np.nan_to_num(self.cost[units, zone[units]], posinf=0).sum())


class _Scratch(NamedTuple):
    mark: Indices  # for each unit, the search that last met it. Its last entry counts the searches
    found: Indices


def grown(land: Land, wanted: Indices) -> Indices:
    """Each unit's zone: the one that it wants if that stays in one piece, or else one next door. -1 is out of reach."""
    if NO_HOME in land.home:
        return wanted
    zone = np.full(len(wanted), -1)
    _grow(land, wanted, zone)
    return zone


def improved(land: Land, zone: Indices, is_new: bool, random: np.random.Generator, clock: Clock) -> Indices:
    """Anneal all zones if the plan `is_new`, and then a few neighbouring ones at a time. It never gets worse."""
    zone, k, moves = zone.copy(), len(land.home), 0
    owner = np.repeat(np.arange(len(zone)), np.diff(land.first))
    scratch = _Scratch(np.zeros(len(zone) + 1, np.int64), np.empty(len(land.neighbour) + len(zone), np.int64))
    while moves < MOVES_A_TURN and not (clock.expired and moves):
        crosses = np.flatnonzero(zone[owner] != zone[land.neighbour])
        unit, here, there = owner[crosses], zone[owner[crosses]], zone[land.neighbour[crosses]]
        if not len(crosses):
            break
        is_inside = np.ones(k, bool) if is_new and not moves else _region(here, there, land.misfits(zone), random)
        is_open = is_inside[here] & is_inside[there]
        with np.errstate(invalid="ignore"):
            changes = np.abs(land.cost[unit, there] - land.cost[unit, here])[is_open]
        changes = changes[np.isfinite(changes) & (changes > 0)]
        heat = float(np.median(changes) if len(changes) else 1) * np.exp(random.uniform(*np.log(HEAT)))
        units = np.flatnonzero((zone >= 0) & is_inside[zone])
        sweeps = int(np.clip(MOVES_A_RUN // len(units), LEAST_SWEEPS, min(SWEEPS, 10 * len(units))))
        _anneal(land, scratch, zone, units, is_inside, heat, sweeps, random.integers(1, 2**40))
        moves += sweeps * len(units) + MOVES_A_TURN // len(zone) + 5 * len(owner)
    return zone


def _region(here: Indices, there: Indices, misfits: Floats, random: np.random.Generator) -> Mask:
    """Some zones that adjoin each other, around one that breaks a rule if any does. The pairs are those of borders."""
    is_inside = np.zeros(len(misfits), bool)
    is_inside[random.choice(np.flatnonzero(misfits) if misfits.any() else here)] = True
    for _ in range(random.integers(*ZONES_A_REGION) * (1 + misfits.any() * random.integers(4)) - 1):
        if len(beside := there[is_inside[here] & ~is_inside[there]]):
            is_inside[beside[random.integers(len(beside))]] = True
    return is_inside


@kernel
def _grow(land: Land, wanted: Indices, zone: Indices) -> None:
    """Breadth first from the sites: through the units that want each, then those that may go there, then the rest."""
    queue, count = np.empty(len(zone), np.int64), len(land.home)
    for site in range(count):
        zone[land.home[site]], queue[site] = site, land.home[site]
    for stage in range(3):
        done = 0
        while done < count:
            unit, own, done = queue[done], zone[queue[done]], done + 1
            for e in range(land.first[unit], land.first[unit + 1]):
                other = land.neighbour[e]
                is_wanted = wanted[other] == own or wanted[other] == ANY
                if zone[other] < 0 and (is_wanted or stage == 2 or (stage == 1 and land.cost[other, own] < np.inf)):
                    zone[other], queue[count], count = own, other, count + 1


@kernel
def _cut_off(land: Land, scratch: _Scratch, zone: Indices, unit: Any) -> int:
    """How many units lose their way to their site if this one leaves; -1 if too many. They are the first `found`."""
    (mark, found), own = scratch, zone[unit]
    waiting = 0
    for e in range(land.first[unit], land.first[unit + 1]):
        waiting += zone[land.neighbour[e]] == own
    if waiting <= 1 or land.home[own] == NO_HOME:
        return 0
    beside = mark[-1] + 1  # marks a neighbour that no search has met; each search has a higher number
    search, count, n_large, has_site = beside, 0, 0, False
    for e in range(land.first[unit], land.first[unit + 1]):
        mark[land.neighbour[e]] = beside
    for e in range(land.first[unit], land.first[unit + 1]):
        start = land.neighbour[e]
        if zone[start] != own or mark[start] != beside:
            continue
        search += 1
        mark[-1], mark[start], found[count], waiting = search, search, start, waiting - 1
        done, end, is_joined, meets_site = count, count + 1, False, False
        while done < end < count + MOST_VISITED and not is_joined:
            at, done = found[done], done + 1
            meets_site |= at == land.home[own]
            for f in range(land.first[at], land.first[at + 1]):
                other = land.neighbour[f]
                if zone[other] == own and other != unit and mark[other] != search:
                    if mark[other] > beside:
                        is_joined = True
                        continue
                    waiting -= mark[other] == beside
                    mark[other], found[end], end = search, other, end + 1
            if waiting == 0 and search == beside + 1:
                return 0
        if is_joined:
            continue
        n_large, has_site = n_large + (done < end), has_site or (meets_site and done == end)
        count = end if done == end and not meets_site else count
    return count if n_large + has_site == 1 else -1


@inner_kernel
def _misfit(land: Land, site: Any, held: float) -> float:
    return max(held - land.capacity[site], land.floor[site] - held, 0.0)


@inner_kernel
def _paid(land: Land, unit: Any, site: Any, barred: float) -> float:
    return min(land.cost[unit, site], barred)


@inner_kernel
def _penalty_added(land: Land, held: Floats, penalty: Floats, site: Any, load: float) -> float:
    return penalty[site] * (_misfit(land, site, held[site] + load) - _misfit(land, site, held[site]))


@inner_kernel
def _any_neighbour(land: Land, unit: Any, draw: Any) -> Any:
    return land.neighbour[land.first[unit] + ((draw >> 24) * (land.first[unit + 1] - land.first[unit]) >> 24)]


@kernel
def _anneal(
    land: Land, scratch: _Scratch, zone: Indices, units: Indices, is_inside: Mask, heat: float, sweeps: int, draw: Any
) -> None:
    """Moves these units among the zones that are inside, and leaves them in the best state that it has met."""
    loads, found, k = land.loads, scratch.found, len(land.home)
    sites, best, held = np.flatnonzero(is_inside), zone[units], np.zeros(k)
    typical = max(loads[units].mean(), 1e-300)
    least = LEAST_PENALTY * heat / typical
    penalty, barred = np.abs(land.price) + FIRST_PENALTY * heat / typical, 0.0
    for unit in units:
        barred = max(barred, land.cost[unit, zone[unit]] if land.cost[unit, zone[unit]] < np.inf else 0.0)
    barred = 1e6 * (barred + heat)
    best_misfit = best_total = np.inf
    rate, cooling = min(max(30 / sweeps, 0.03), 0.3), COOLING ** (1 / sweeps)
    for sweep in range(sweeps + 1):
        total = misfit = 0.0
        for site in sites:
            held[site] = 0.0
        for unit in units:
            paid = land.cost[unit, zone[unit]]
            held[zone[unit]] += loads[unit]
            total, misfit = (total + paid, misfit) if paid < np.inf else (total, misfit + typical + loads[unit])
        for site in sites:
            off = _misfit(land, site, held[site])
            misfit += off
            penalty[site] = min(max(penalty[site] * (1 + rate if off else 1 - EASING * rate), least), barred / typical)
        if misfit < best_misfit or (misfit == best_misfit and total < best_total):
            best_misfit, best_total = misfit, total
            for place in range(len(units)):
                best[place] = zone[units[place]]
        heat *= cooling
        for unit in units[: len(units) * (sweep < sweeps)]:
            a, draw = zone[unit], next_draw(draw)
            if unit == land.home[a]:
                continue
            onward = _any_neighbour(land, unit, draw)
            b, load = zone[onward], loads[unit]
            if a == b or not is_inside[b]:
                continue
            draw = next_draw(draw)
            change = _paid(land, unit, b, barred) - _paid(land, unit, a, barred)
            overfilling = _penalty_added(land, held, penalty, b, load)
            felt = change + _penalty_added(land, held, penalty, a, -load) + overfilling
            allowed = 0.0 if min(felt, change) > MOST_HEATS * heat else -heat * np.log((draw + 1) / N_DRAWS)
            if felt <= allowed:
                count = _cut_off(land, scratch, zone, unit)
                for place in range(count):
                    change += _paid(land, found[place], b, barred) - _paid(land, found[place], a, barred)
                    load += loads[found[place]]
                change += _penalty_added(land, held, penalty, a, -load) + _penalty_added(land, held, penalty, b, load)
                if count >= 0 and change <= allowed:
                    zone[unit], held[a], held[b] = b, held[a] - load, held[b] + load
                    for place in range(count):
                        zone[found[place]] = b
            elif felt > change and allowed:
                # A short walk in the zone, to a second unit that is on a border.
                second = onward
                for _ in range(8):
                    draw = next_draw(draw)
                    onward = _any_neighbour(land, second, draw)
                    if zone[onward] == b:
                        second = onward
                    elif onward != unit:
                        break
                c, back = zone[onward], loads[second]
                if c == b or onward == unit or not is_inside[c] or second == land.home[b]:
                    continue
                change += _paid(land, second, c, barred) - _paid(land, second, b, barred)
                change += _penalty_added(land, held, penalty, b, load - back)
                change += _penalty_added(land, held, penalty, a, back * (c == a) - load)
                change += _penalty_added(land, held, penalty, c, back * (c != a))
                if change <= allowed and _cut_off(land, scratch, zone, unit) == 0:
                    zone[unit] = b
                    if _cut_off(land, scratch, zone, second) == 0:
                        zone[second], held[a], held[b] = c, held[a] - load, held[b] + load - back
                        held[c] += back
                    else:
                        zone[unit] = a
    for place in range(len(units)):
        zone[units[place]] = best[place]
