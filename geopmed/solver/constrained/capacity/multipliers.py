"""A multiplier v for each site's capacity, at which the rows about fit when each takes its cheapest site.

row i takes the site j with the least weighted cost[i, j] + load[i] v[j]
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel

BALANCING_ROUNDS = 60
MOST_ROWS_A_SITE = 250  # a sample of so many settles the multipliers well enough to start from
SOFTNESS = (0.3, 0.1, 0.03)  # shares of a typical cost over which a row's choice is blurred, stage by stage
NEWTON_STEPS, MOST_SITES = 6, 150  # with more sites a step costs more than it saves
LONGEST_STEP = 6  # times the softness


def balancing_multipliers(
    cost: Floats, loads: Floats, capacity: Floats, capacity_multiplier: Floats | None = None
) -> Floats:
    """For weighted costs [row, site], by Newton's method on softmax choices: adjacent full sites must rise together."""
    stride, p = len(loads) // (MOST_ROWS_A_SITE * len(capacity)) + 1, len(capacity)
    stages, capacity_multiplier = (
        (SOFTNESS, np.zeros(p)) if capacity_multiplier is None else (SOFTNESS[-1:], capacity_multiplier.copy())
    )
    rows = np.flatnonzero((loads > 0) & np.isfinite(cost.min(axis=1)))[::stride]
    if not len(rows) or p > MOST_SITES:
        return capacity_multiplier
    unit, load = cost[rows] / loads[rows, None], loads[rows] * loads.sum() / loads[rows].sum()
    typical = float(np.median(unit.min(axis=1))) or float(np.median(unit[np.isfinite(unit)])) or 1.0
    for softness in np.multiply(stages, typical):
        for _ in range(NEWTON_STEPS):
            held, curvature = _blurred(unit, load, capacity_multiplier, softness)
            excess = held - np.minimum(capacity, 2 * loads.sum())
            free = np.flatnonzero((capacity_multiplier > 0) | (excess > 0))
            damping = np.diag(np.abs(excess[free]) / LONGEST_STEP + 1e-4 * load.sum() / p)
            step = np.linalg.solve(curvature[np.ix_(free, free)] + damping, excess[free])
            capacity_multiplier[free] = np.maximum(capacity_multiplier[free] + softness * step, 0)
    return capacity_multiplier


@kernel
def _blurred(unit: Floats, load: Floats, capacity_multiplier: Floats, softness: float) -> tuple[Floats, Floats]:
    """Each site's load under softmax choices, and how fast it falls as multipliers rise, in units of the softness."""
    p = len(capacity_multiplier)
    held, curvature, share, near = np.zeros(p), np.zeros((p, p)), np.empty(p), np.empty(p, np.int64)
    for row in range(len(load)):
        least, count, total = np.inf, 0, 0.0
        for site in range(p):
            least = min(least, unit[row, site] + capacity_multiplier[site])
        for site in range(p):
            behind = (unit[row, site] + capacity_multiplier[site] - least) / softness
            if behind < 10:
                near[count], share[count] = site, np.exp(-max(behind, 0.0))
                count, total = count + 1, total + share[count]
        for a in range(count):
            part = load[row] * share[a] / total
            held[near[a]] += part
            curvature[near[a], near[a]] += part
            for b in range(count):
                curvature[near[a], near[b]] -= part * share[b] / total
    return held, curvature


@kernel
def balance(
    near: Indices,
    cost: Floats,
    loads: Floats,
    capacity: Floats,
    capacity_multiplier: Floats,
    first_step: float,
    site_of_row: Indices,
) -> None:
    """Raise the multipliers of overloaded sites until the rows about fit."""
    p = len(capacity_multiplier)
    held, step, last = np.empty(p), np.empty(p), np.empty(p)
    for site in range(p):
        step[site], last[site] = first_step, 0.0
    for _ in range(BALANCING_ROUNDS):
        for site in range(p):
            held[site] = 0.0
        for row in range(len(loads)):
            least = np.inf
            for k in range(near.shape[1]):
                if cost[row, k] + capacity_multiplier[near[row, k]] * loads[row] < least:
                    least = cost[row, k] + capacity_multiplier[near[row, k]] * loads[row]
                    site_of_row[row] = near[row, k]
            held[site_of_row[row]] += loads[row]
        for site in range(p):
            sign = 1.0 if held[site] > capacity[site] else -1.0
            step[site] = min(step[site] * (1.2 if sign == last[site] else 0.6), 5 * first_step)
            capacity_multiplier[site], last[site] = max(capacity_multiplier[site] + sign * step[site], 0.0), sign
