"""Connected zones as an integer program, for a few units. Each unit sends a flow to its site, inside its own zone.

Shirabe (2005), "A model of contiguity for spatial unit allocation".
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, hstack

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver import highs
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import programs
from geopmed.solver.constrained.capacity.menu import Menu
from geopmed.solver.constrained.capacity.site_sets import Race
from geopmed.solver.constrained.rules import SideConstraints

MOST_PAIRS = 1_200  # of a unit and a column. With more, HiGHS seldom ends within the minute


def suits(menu: Menu, rules: SideConstraints) -> bool:
    return menu.cost.size <= MOST_PAIRS and len(menu.columns) == len(rules.allowed)


def solve(menu: Menu, rules: SideConstraints, race: Race, gap: float, clock: Clock) -> float:
    """A bound, which is infinite if there is no plan. The race is offered what HiGHS finds."""
    total = race.total
    slack = 0.0 if total == np.inf else 0.9 * gap * total
    found, bound = programs.solve(_program(menu), rules, menu.columns, None, total, slack, None, clock)
    for places, place_of_unit in found:
        race.offer(places, place_of_unit)
    return 0.0 if race.total < np.inf == bound else bound


def _program(menu: Menu) -> programs.Program:
    """It reads a solution as the open places, and each unit's place or -1."""
    (n, k), (origin, target), home = menu.cost.shape, menu.neighbours.tocoo().coords, menu.home
    unit, place = np.nonzero(np.isfinite(menu.cost))
    pair, is_home = np.arange(len(unit)), unit == home[place]
    number = np.full((n, k), -1)
    number[unit, place] = pair
    arc, zone = np.nonzero((number[origin] >= 0) & (number[target] >= 0) & (origin[:, None] != home))
    leaves, enters, count = number[origin[arc], zone], number[target[arc], zone], len(arc)

    def read(chosen: Mask, values: Floats) -> tuple[Indices, Indices]:
        place_of_unit, used = np.full(n, -1), values[: len(unit)] > 0.5
        place_of_unit[unit[used]] = place[used]
        return np.flatnonzero(chosen), place_of_unit

    room = programs.Room(menu.loads, menu.capacity, menu.floor, False)
    free = programs.assigning((unit, place, menu.cost[unit, place]), np.where(menu.has_row, np.inf, 0), read, room)
    flow = k + len(free.cost) + np.arange(count)

    def entries(rows: Indices, variables: Indices, value: float, height: int) -> csr_array:
        return highs.entries(rows, variables, value, (height, k + len(free.cost) + count))

    def constraints(_: int) -> list[programs.Constraint]:
        """A flow is in parts of all the units, since variables run from 0 to 1."""
        taken, entering = entries(pair, k + pair, 1, len(pair)), entries(enters, flow, n, len(pair))
        sent = csr_array(entries(leaves, flow, n, len(pair)) - entering - taken)[~is_home]
        holds_site = entries(place[is_home], k + pair[is_home], 1, k) - entries(np.arange(k), np.arange(k), 1, k)
        widened = [
            (low, hstack([rows, csr_array((rows.shape[0], count))]), high) for low, rows, high in free.constraints(k)
        ]
        return [*widened, (0, sent, 0), (-np.inf, entering - (n - 1) * taken, 0), (0, holds_site, 0)]

    cost, is_whole = np.append(free.cost, np.zeros(count)), np.append(free.is_whole, np.zeros(count, bool))
    return replace(free, cost=cost, is_whole=is_whole, constraints=constraints)
