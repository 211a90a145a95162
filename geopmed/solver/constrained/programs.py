"""Each objective as an integer program for HiGHS. Its first variables say which columns are open."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, hstack

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver import highs
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.rules import FIXED, SideConstraints
from geopmed.solver.pairs import Pairs

Constraint = tuple[Any, Any, Any]
Reader = Callable[[Mask, Floats], Any]  # from the open columns and the other variables to a plan, or None
LEAST_CUT = 1e-9  # of a row: a tangent that cuts off less is rounding
MOST_CUT_ROUNDS = 200
LEAST_LOAD = 1e-6  # of the mean. Lighter ones mislead HiGHS, so they are left to the cuts


@dataclass
class Program:
    cost: Floats  # of the variables after the columns'
    is_whole: Mask
    constraints: Callable[[int], list[Constraint]]  # from the number of columns
    read: Reader
    # Adds constraints that a solution breaks, if there are any.
    cut_off: Callable[[Mask, Floats], bool] = lambda *_: False
    start: Callable[[Any], Floats] | None = None  # from a plan to those variables


def solve(
    program: Program,
    rules: SideConstraints,
    columns: Indices,
    best: Any,
    most: float,
    gap: float,
    nodes: int | None,
    clock: Clock,
) -> tuple[list[Any], float]:
    """The plans that were met, and a bound. Totals above `most` are of no interest, and `gap` is absolute."""
    k, plans, bound = len(columns), [], -np.inf
    cost = np.append(rules.opening_cost[columns], program.cost)
    own = [
        (low, hstack([csc_array(rows, dtype=float), csc_array((rows.shape[0], len(program.cost)))]), high)
        for low, rows, high in rules.constraints(columns)
    ]
    is_whole = np.append(np.ones(k, bool), program.is_whole)
    least = np.append(rules.kind[columns] == FIXED, program.cost * 0)
    start = None
    if best is not None:
        start = np.append(np.isin(columns, best.sites), program.start(best) if program.start else [])
    for _ in range(MOST_CUT_ROUNDS):
        limits: dict[str, Any] = {"least": least, "start": start, "absolute_gap": gap, "nodes": nodes, "size": most}
        values, found = highs.minimise(cost, own + program.constraints(k), is_whole, clock, **limits)
        bound = max(bound, found)
        if values is None:
            break
        plans.append(program.read(values[:k] > 0.5, values[k:]))
        if bound >= most - gap or not program.cut_off(values[:k] > 0.5, values[k:]):
            break
    return [plan for plan in plans if plan is not None], bound


class Room(NamedTuple):
    loads: Floats  # of each row
    capacity: Floats  # of each column, as is the floor
    floor: Floats
    is_split: bool
    scenario: Indices | None = None  # of each row, where each has all of the capacity


def assigning(
    pairs: tuple[Indices, Indices, Floats], unserved: Floats, read: Reader, room: Room | None = None
) -> Program:
    """A variable for each pair, then one for each row that may go unserved."""
    row, place, cost = pairs
    n, optional, pair = len(unserved), np.flatnonzero(np.isfinite(unserved)), np.arange(len(row))
    count = len(row) + len(optional)
    overloads: list[Indices] = []  # pairs that cannot all be used
    scenario = np.zeros(n, np.int64) if room is None or room.scenario is None else room.scenario
    n_scenarios = int(scenario.max(initial=0)) + 1
    slot = place * n_scenarios + scenario[row]  # a column in a scenario

    def cut_off(_: Mask, values: Floats) -> bool:
        """HiGHS accepts a tiny overload, which a cover inequality forbids."""
        if room is None or room.is_split:
            return False
        used = np.flatnonzero(values[: len(row)] > 0.5)
        held = totals(slot[used], room.loads[row[used]], n_scenarios * len(room.capacity))
        overfull = np.flatnonzero(held > room.capacity.repeat(n_scenarios) * (1 + 1e-12))
        overloads.extend(used[slot[used] == each] for each in overfull)
        return bool(len(overfull))

    def constraints(k: int) -> list[Constraint]:
        def entries(rows: Indices, variables: Indices, values: Any, height: int) -> csc_array:
            return highs.entries(rows, variables, values, (height, k + count))

        found: list[Constraint] = [
            (1, entries(np.append(row, optional), k + np.arange(count), 1, n), 1),
            (-np.inf, entries(pair, k + pair, 1, len(row)) - entries(pair, place, 1, len(row)), 0),
        ]
        if room is not None:
            unit, slots = room.loads.mean() or 1, np.arange(k * n_scenarios)

            def if_open(amounts: Floats) -> csc_array:
                return entries(slots, slots // n_scenarios, amounts.repeat(n_scenarios) / unit, len(slots))

            loads = room.loads * (room.loads > LEAST_LOAD * unit)
            held = entries(slot, k + pair, loads[row] / unit, len(slots))
            found.append((-np.inf, held - if_open(np.minimum(room.capacity, room.loads.sum())), 0))
            if room.floor.any():
                found.append((0, held - if_open(np.maximum(room.floor - (room.loads - loads).sum(), 0)), np.inf))
        return found + [(-np.inf, entries(0 * used, k + used, 1, 1), len(used) - 1) for used in overloads]

    return Program(
        np.append(cost, unserved[optional]),
        np.full(count, room is not None and not room.is_split),
        constraints,
        read,
        cut_off=cut_off,
    )


def _by_row(pairs: Pairs, values: Floats, n: int) -> Any:
    """A line for each row: its pairs' values, then 1 for its own variable."""
    k, rows = pairs.n_columns, np.arange(n)
    return highs.entries(
        np.append(pairs.row, rows),
        np.append(pairs.column_of_each(), k + rows),
        np.append(values, np.ones(n)),
        (n, k + n),
    )


def counting(pairs: Pairs, stake: Floats, read: Reader) -> Program:
    """Backup cover, with a variable for each row: whether it is lost."""
    enough = (np.where(stake > 0, 1 - 1e-6, 0), _by_row(pairs, pairs.cost, len(stake)), np.inf)
    return Program(stake, np.ones(len(stake), bool), lambda _: [enough], read)


def with_tangents(pairs: Pairs, stake: Floats, tangents: list[Floats], read: Reader) -> Program:
    """Outer approximation, with a variable for each row's lost share. A solution that understates it adds tangents."""
    n, alone = len(stake), pairs.cost / (1 + pairs.cost)

    def tangent(won: Floats) -> Constraint:
        at = won[pairs.row]
        return 1 - won**2, _by_row(pairs, np.where(alone <= at, (1 - at) ** 2 * pairs.cost, alone - at**2), n), np.inf

    held = list(map(tangent, tangents))

    def cut_off(chosen: Mask, lost: Floats) -> bool:
        level = np.bincount(pairs.row, pairs.cost * chosen[pairs.column_of_each()], n)
        if is_wrong := bool(stake @ (1 / (1 + level) - lost) > LEAST_CUT * (stake @ (level / (1 + level)))):
            held.append(tangent(level / (1 + level)))
        return is_wrong

    return Program(stake, np.zeros(n, bool), lambda _: held, read, cut_off)
