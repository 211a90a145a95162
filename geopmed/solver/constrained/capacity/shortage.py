"""Whole rows at given sites that have too few places. Every place must be filled, which annealing does blindly.

The flow of divisible rows gives each site a price. One site after another then packs a knapsack, in which a row is
worth what it would pay more at the sites that are still to come, or for going without. The prices also give a bound.

Martello and Toth (1990), "Knapsack problems", sections 2.9 and 7.4: the core of a knapsack; assignment by regret.
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel
from geopmed.solver.constrained.capacity.assignment import ENTRIES_AT_ONCE
from geopmed.solver.lagrangian.instance import Instance

CORE_ROWS, LOAD_CLASSES = 60, 8192  # a core's rows are the bits of one number


def bound(instance: Instance, loads: Floats, sites: Indices, room: Floats, price: Floats) -> float:
    """On the total, at any prices: what each row pays at best, less what all the room would bring in."""
    paid, price = 0.0, np.maximum(price, 0)
    for rows in np.array_split(np.arange(len(loads)), len(loads) * len(sites) // ENTRIES_AT_ONCE + 1):
        table = instance.costs.table(rows, sites) * instance.weights[rows, None] + np.outer(loads[rows], price)
        paid += np.minimum(table.min(axis=1), instance.cost_cap[rows]).sum()
    return float(paid * (1 - 1e-12) - price @ np.minimum(room, loads.sum()) * (1 + 2e-12))


def packed(instance: Instance, loads: Floats, sites: Indices, room: Floats, price: Floats) -> Indices:
    """Each row's column, or -1. `room` and `price` are for each of the sites."""
    order = np.argsort(price, kind="stable")  # the dearest have people waiting nearby, and so the last choice
    sites, room, price = sites[order], room[order], price[order]
    cost = instance.costs.table(np.arange(len(loads)), sites).T * instance.weights
    paid = np.vstack([cost + np.outer(price, loads), instance.cost_cap])
    elsewhere = np.minimum.accumulate(paid[::-1])[::-1]
    assignment = np.full(len(loads), -1)
    for place, site in enumerate(sites):
        worth = elsewhere[place + 1] - cost[place]
        rows = np.flatnonzero((assignment < 0) & (worth > 0) & (loads <= room[place]))
        assignment[rows[_knapsack(worth[rows], loads[rows], room[place])]] = site
    return assignment


def _knapsack(worth: Floats, loads: Floats, room: float) -> Mask:
    """The best rows for their load are taken. Only those around the first that does not fit are in doubt."""
    order = np.argsort(loads / worth, kind="stable")
    n_sure = max(int(np.searchsorted(np.cumsum(loads[order]), room, "right")) - CORE_ROWS // 2, 0)
    is_taken, core = np.zeros(len(worth), bool), order[n_sure : n_sure + CORE_ROWS]
    is_taken[order[:n_sure]] = True
    bits = _best_subset(worth[core], loads[core], max(room - loads[is_taken].sum(), 0.0))
    is_taken[core] = bits >> np.arange(len(core)) & 1
    return is_taken


@kernel
def _best_subset(worth: Floats, loads: Floats, room: float) -> int:
    """Dynamic programming, which keeps the best subset in each class of load. It gives the subset's bits."""
    value, load, bits = (
        np.full(LOAD_CLASSES + 1, -np.inf),
        np.zeros(LOAD_CLASSES + 1),
        np.zeros(LOAD_CLASSES + 1, np.int64),
    )
    value[0], classes_a_load = 0.0, LOAD_CLASSES / room if room > 0 else 0.0
    for row in range(len(worth)):
        for old in range(LOAD_CLASSES, -1, -1):
            heavier = load[old] + loads[row]
            if heavier <= room:
                new = min(int(heavier * classes_a_load), LOAD_CLASSES)
                if value[old] + worth[row] > value[new]:
                    value[new], load[new], bits[new] = value[old] + worth[row], heavier, bits[old] | 1 << row
    best = 0
    for each in range(LOAD_CLASSES + 1):
        best = each if value[each] > value[best] else best
    return bits[best]
