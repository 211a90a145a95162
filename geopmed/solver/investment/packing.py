"""Whole rows packed into sites that the flow of divisible rows fills to the brim, by simulated annealing.

At the flow's prices, a packing costs more than the flow by each row's reduced cost, and by the price of all room that
is left empty. Rows shift and swap among their few best sites. Too much and too little load are both charged for, more
steeply as the heat falls.

Osman (1995), "Heuristics for the generalised assignment problem: simulated annealing and tabu search approaches".
"""

from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.solver.constrained.capacity.assignment import ENTRIES_AT_ONCE, Tariff, WholeUnits
from geopmed.solver.draws import N_DRAWS, next_draw

CHOICES = 5  # of each row
MOVING_A_SITE, MOVES_A_ROW = 60, 600  # only the rows that have the least to lose move
STAGES = 40
HEAT, COOLING = 0.3, 30.0  # at first, as a share of what a moving row typically loses; and by how much it falls
STEEPNESS = 30.0  # by how much the charges rise, from a typical loss for each unit of load
TRIES = 1.0, 4.0, 30.0, 300.0  # each starts so much hotter and steeper, and so cares more for places than for trips


class _Choices(NamedTuple):
    choice: Indices  # [row, a few sites]; the last site is for having no place
    reduced: Floats  # [row, the same]: for the whole row; inf where there is no such choice
    loads: Indices
    room: Indices
    price: Floats  # for a unit of whole loads
    moving: Indices  # rows
    start: Indices  # the moving rows that could go to a site are `listed[start[site]:start[site + 1]]`
    listed: Indices


class Packer:
    def __init__(self, tariff: Tariff, sites: Indices, units: WholeUnits, price: Floats, home: Indices) -> None:
        """`home` is each row's place among the sites in the flow. `units` has a capacity for each of them."""
        n, count, price = len(home), min(CHOICES, len(sites) + 1), np.append(price, 0)
        choice, paid = np.empty((n, count + 1), np.int64), np.empty((n, count + 1))
        for rows in np.array_split(np.arange(n), n * len(price) // ENTRIES_AT_ONCE + 1):
            table = tariff.with_unserved(rows, sites) + price
            keys = table.copy()
            keys[np.arange(len(rows)), home[rows]] = -np.inf
            best = np.argpartition(keys, count - 1, axis=1)[:, :count]
            best = np.take_along_axis(best, np.take_along_axis(keys, best, 1).argsort(axis=1, kind="stable"), 1)
            choice[rows] = np.column_stack([best, np.full(len(rows), len(sites))])
            paid[rows] = np.take_along_axis(table, choice[rows], 1)
        self._units, room = units, np.append(units.capacity, units.loads.sum())
        weights, more = units.loads / units.a_load, np.maximum(paid - paid[:, :1], 0)
        more[units.loads[:, None] > room[choice]] = np.inf
        loss = np.where(np.isfinite(more[:, 0]), more[:, 1:].min(axis=1), 0)
        moving = np.sort(np.argsort(loss, kind="stable")[: MOVING_A_SITE * len(sites)])
        typical = loss[moving][(loss[moving] > 0) & (loss[moving] < tariff.unserved[0] / 4)]
        self._typical = float(np.median(typical)) if len(typical) else float(tariff.unserved[0]) / 1000
        self._heat = HEAT * self._typical * float(np.median(weights[moving]))
        row, place = np.nonzero(np.isfinite(more[moving, :count]))
        site = choice[moving[row], place]
        start = np.append(0, np.cumsum(np.bincount(site, minlength=len(room))))
        listed = moving[row][np.argsort(site, kind="stable")]
        self._packing = _Choices(
            choice, more * weights[:, None], units.loads, room, price / units.a_load, moving, start, listed
        )

    def packed(self, enough: float, effort: float, seed: int) -> Indices:
        """Each row's place among the sites. It tries harder while more weight than `enough` has none.

        Of the tries, one that places everyone is taken; or else the cheapest, with the flow's cost of having no place.
        """
        packing, a_load, draw = self._packing, self._units.a_load, np.int64(seed % 2**40 + 1)
        rows, moves = np.arange(len(packing.loads)), int(effort * MOVES_A_ROW * len(packing.moving) / STAGES) + 1
        first, tried = np.isfinite(packing.reduced).argmax(axis=1), []
        for scale in TRIES:
            taken = first.copy()
            held = _held(packing, taken)
            for stage in np.linspace(0, 1, STAGES):
                heat = self._heat * scale / (COOLING * scale) ** stage
                charge = self._typical / a_load * scale * STEEPNESS**stage
                draw = _anneal(packing, taken, held, heat, charge, 3 * charge, moves, draw)
            _mend(packing, taken, held)
            draw = _anneal(packing, taken, held, 0.0, charge, np.inf, 4 * moves, draw)
            _fill(packing, taken, held)
            unplaced = held[-1] / a_load
            lost = packing.reduced[rows, taken].sum() + packing.price @ (packing.room - held)
            tried.append((unplaced > 0, lost, packing.choice[rows, taken]))
            if unplaced <= enough * (1 + 1e-9):
                break
        return min(tried, key=lambda each: each[:2])[2]


def _held(packing: _Choices, taken: Indices) -> Indices:
    held = np.zeros(len(packing.room), np.int64)
    np.add.at(held, packing.choice[np.arange(len(taken)), taken], packing.loads)
    return held


@kernel
def _charge(packing: _Choices, site: int, load: int, empty: float, over: float) -> float:
    left = packing.room[site] - load
    return left * min(packing.price[site], empty) if left >= 0 else -left * over


@kernel
def _anneal(
    packing: _Choices, taken: Indices, held: Indices, heat: float, empty: float, over: float, moves: int, draw: Any
) -> Any:
    """`taken` is each row's place among its choices. `empty` and `over` are the charges for a unit of load."""
    choice, reduced, loads, _, _, moving, start, listed = packing
    width = choice.shape[1]
    for _ in range(moves):
        draw = next_draw(draw)
        row = moving[(draw >> 17) % len(moving)]
        draw = next_draw(draw)
        place = int(width * (draw / N_DRAWS) ** 2)
        here, there, more = choice[row, taken[row]], choice[row, place], reduced[row, place] - reduced[row, taken[row]]
        if here == there or more == np.inf:
            continue
        other, back, moved = -1, -1, loads[row]
        for _ in range(4 * ((draw >> 20 & 3) > 0) * (start[there + 1] > start[there])):
            draw = next_draw(draw)
            tried = listed[start[there] + (draw >> 17) % (start[there + 1] - start[there])]
            if choice[tried, taken[tried]] == there:
                for own in range(width):
                    if choice[tried, own] == here and reduced[tried, own] < np.inf:
                        other, back = tried, own
                if other >= 0:
                    more, moved = more + reduced[other, back] - reduced[other, taken[other]], moved - loads[other]
                    break
        more += _charge(packing, here, held[here] - moved, empty, over) - _charge(
            packing, here, held[here], empty, over
        )
        more += _charge(packing, there, held[there] + moved, empty, over)
        more -= _charge(packing, there, held[there], empty, over)
        draw = next_draw(draw)
        if more <= 0 or (more < 20 * heat and more < -heat * np.log((draw + 1) / N_DRAWS)):
            taken[row], held[here], held[there] = place, held[here] - moved, held[there] + moved
            if other >= 0:
                taken[other] = back
    return draw


@kernel
def _mend(packing: _Choices, taken: Indices, held: Indices) -> None:
    """Each overfull site sends away the rows that cost least to move to where there is room, or to no site."""
    choice, reduced, loads, room, price = packing[:5]
    for site in range(len(room)):
        while held[site] > room[site]:
            best, to, least = -1, -1, np.inf
            for row in range(len(loads)):
                for place in range(choice.shape[1] * (choice[row, taken[row]] == site)):
                    there = choice[row, place]
                    if there != site and held[there] + loads[row] <= room[there]:
                        more = (
                            reduced[row, place] - reduced[row, taken[row]] + loads[row] * (price[site] - price[there])
                        )
                        more /= min(loads[row], held[site] - room[site])
                        if more < least:
                            best, to, least = row, place, more
            taken[best] = to
            held[site] -= loads[best]
            held[choice[best, to]] += loads[best]


@kernel
def _fill(packing: _Choices, taken: Indices, held: Indices) -> None:
    """Nobody goes without while a site has room, or goes past a nearer site that has."""
    choice, reduced, loads, room, price = packing[:5]
    has_moved = True
    while has_moved:
        has_moved = False
        for row in range(len(loads)):
            for place in range(choice.shape[1]):
                here, there = choice[row, taken[row]], choice[row, place]
                more = reduced[row, place] - reduced[row, taken[row]] + loads[row] * (price[here] - price[there])
                if (
                    more < -1e-12 * loads[row] * (price[here] + price[there])
                    and held[there] + loads[row] <= room[there]
                ):
                    taken[row], has_moved = place, True
                    held[here] -= loads[row]
                    held[there] += loads[row]
