"""The Lagrangian bound, raised by the volume algorithm (Barahona and Anbil).

Give each row a price. A column's savings are what it would save the rows at those prices, and

    sum of prices - the p greatest savings

is below every plan's total, whatever the prices, as long as none is above its row's ceiling.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel
from geopmed.base.pairs import Pairs
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.instance import Allocation, Instance
from geopmed.solver.lagrangian.pair_cache import PairCache

# Lists are cut this share above each price: more while the gap is wide, and most for a price that is climbing.
HEADROOM_A_GAP, LEAST_HEADROOM, MOST_HEADROOM = 30, 0.08, 0.4
CLIMBING, CLIMBING_HEADROOM = 0.3, 0.6
LEAST_SCALE = 0.1  # of a typical price: steps go by a row's price, and one of zero must still move
PAIRS_BETWEEN_CLOCK_CHECKS = 100_000_000  # about a twentieth of a second
PAIRS_A_ROW, PAIRS_A_CALL = 4, 500_000  # overheads, in the time that a pair takes
# The step grows after a gain, and shrinks after so many failures in a row, as Barahona and Anbil advise.
STEP_GROWTH, STEP_SHRINK, FAILURES_TO_SHRINK, LEAST_STEP, MOST_STEP = 1.1, 0.66, 6, 1e-6, 2.0
LEAST_BLEND, MOST_BLEND = 0.1, 0.35  # limits of the newest subgradient's greatest part in the direction


@dataclass(frozen=True)
class Relaxation:
    """Where the ascent stands. `group` marks disjoint sets of columns that must each hold a site (-1: none)."""

    columns: Indices
    group: Indices
    multiplier: Floats
    direction: Floats  # the running mean of subgradients
    primal: Floats  # how often each column was chosen of late: an estimate of the LP's solution
    savings: Floats
    bound: float = -np.inf
    step: float = 0.1
    work: int = 0  # pairs scanned by the last ascent

    @classmethod
    def at(cls, multiplier: Floats, columns: Indices) -> "Relaxation":
        k = len(columns)
        return cls(columns, np.full(k, -1), multiplier, np.zeros(len(multiplier)), np.zeros(k), np.zeros(k))

    def keeping(self, kept: Indices | Mask) -> "Relaxation":
        return replace(
            self,
            columns=self.columns[kept],
            group=self.group[kept],
            primal=self.primal[kept],
            savings=self.savings[kept],
        )


def first_multipliers(instance: Instance, allocation: Allocation) -> Floats:
    """Between each row's two best costs, such that all sites save about what one more site would."""
    _, cell = np.unique(allocation.column, return_inverse=True)
    margin = allocation.second - allocation.first
    worth = allocation.total / instance.p / 2 or 1.0
    return allocation.first + margin * worth / np.maximum(np.bincount(cell, margin), worth)[cell]


def bound_at(instance: Instance, multiplier: Floats, savings: Floats, group: Indices) -> float:
    """The bound, less an allowance for rounding in its two sums."""
    chosen = choose(instance, savings, group)
    paid, saved = float(multiplier.sum()) + (instance.opening_cost or 0) * len(chosen), float(savings[chosen].sum())
    return paid - saved - 1e-12 * (paid + saved)


def choose(instance: Instance, savings: Floats, group: Indices) -> Indices:
    """The best column of each group, then the best others: up to p in all, or those worth their fee."""
    k = len(savings)
    chosen = np.empty(k, np.int64)
    return chosen[: _choose(savings, group, _rule(instance, group), np.empty(k), np.empty(k), chosen)]


def _rule(instance: Instance, group: Indices) -> tuple[int, int, float]:
    """The number of groups; p, or -1 where there is a fee; and the fee."""
    return (
        int(group.max(initial=-1)) + 1,
        int(instance.p) if instance.opening_cost is None else -1,
        instance.opening_cost or 0.0,
    )


def bounds_if_flipped(instance: Instance, state: Relaxation) -> tuple[Mask, Floats]:
    """Which columns are chosen; and the bound if each chosen one were shut, or each other one opened."""
    savings, group = state.savings, state.group
    chosen, n_groups = choose(instance, savings, group), group.max(initial=-1) + 1
    is_chosen = np.zeros(len(savings), bool)
    is_chosen[chosen] = True
    # An opened column displaces the weakest free choice, or the choice of its own group.
    weakest = savings[chosen[n_groups:]].min(initial=np.inf)
    runner_up = savings[~is_chosen].max(initial=-np.inf)
    if instance.opening_cost is not None:
        weakest = runner_up = instance.opening_cost
    displaced = np.minimum(np.append(savings[chosen[:n_groups]], np.inf)[group], weakest)
    return is_chosen, state.bound + np.maximum(np.where(is_chosen, savings - runner_up, displaced - savings), 0)


def ascend(state: Relaxation, cache: PairCache, steps: int, target: float, enough: float, clock: Clock) -> Relaxation:
    """Take `steps` toward `target`, or until the bound over these columns is `enough`."""
    instance = cache.instance
    typical = float(np.median(state.multiplier / instance.weights)) or target / instance.weights.sum()
    scale = state.multiplier + LEAST_SCALE * typical * instance.weights
    headroom = min(max(HEADROOM_A_GAP * (1 - state.bound / target), LEAST_HEADROOM), MOST_HEADROOM)
    cap = np.minimum(
        state.multiplier + np.where(state.direction > CLIMBING, CLIMBING_HEADROOM, headroom) * scale, instance.cost_cap
    )
    # Mere headroom is not worth a new fetch.
    cap = np.where(state.multiplier < 0.95 * cache.first_cap, np.minimum(cap, cache.first_cap), cap)
    pairs = cache.below(cap, state.columns)
    if (state.group >= 0).any():
        # No row gains from a price above its cost to a site that is sure to open.
        sure = np.flatnonzero((state.group >= 0) & (np.bincount(state.group + 1)[state.group + 1] == 1))
        if len(sure):
            served = pairs.cut(sure, cap)
            np.minimum.at(cap, served.row, served.cost)
            pairs = pairs.cut(np.arange(pairs.n_columns), cap)

    point = _Point(np.minimum(state.multiplier, cap), state.direction.copy(), state.primal.copy(), state.savings.copy())
    tuning = np.array([state.step, 0.0])
    at_once = max(PAIRS_BETWEEN_CLOCK_CHECKS // (len(pairs.row) + PAIRS_A_ROW * len(cap)), 2)
    work = steps * (len(pairs.row) + PAIRS_A_ROW * len(cap)) + PAIRS_A_CALL
    rule = _rule(instance, state.group)
    while True:
        _volume(pairs, state.group, rule, cap, scale, point, tuning, min(steps, at_once), target, enough)
        steps -= at_once
        if steps <= 0 or tuning[1] >= enough or clock.expired:
            break
    bound = bound_at(instance, point.multiplier, point.savings, state.group)
    return Relaxation(state.columns, state.group, *point, bound, tuning[0], work)


class _Point(NamedTuple):
    multiplier: Floats
    direction: Floats
    primal: Floats
    savings: Floats


@kernel
def _volume(
    pairs: Pairs,
    group: Indices,
    rule: tuple[int, int, float],
    cap: Floats,
    scale: Floats,
    point: _Point,
    tuning: Floats,
    steps: int,
    target: float,
    enough: float,
) -> None:
    multiplier, direction, primal = point.multiplier, point.direction, point.primal
    n, k = len(multiplier), len(primal)
    trial, slope = np.empty(n), np.empty(n)
    savings, keys, scratch = np.empty(k), np.empty(k), np.empty(k)
    choices = np.empty(k, np.int64)
    step = tuning[0]
    best, stride, failures, total_primal = -np.inf, 0.0, 0, 0.0
    for column in range(k):
        total_primal += primal[column]
    for turn in range(steps + 1):
        value = 0.0
        for row in range(n):
            trial[row] = min(max(multiplier[row] + stride * scale[row] * direction[row], 0.0), cap[row])
            slope[row] = 1.0
        for row in range(n):
            value += trial[row]
        for column in range(k):
            rows = pairs.row[pairs.start[column] : pairs.start[column + 1]]
            costs = pairs.cost[pairs.start[column] : pairs.start[column + 1]]
            total = 0.0
            for e in range(len(rows)):
                saved = trial[rows[e]] - costs[e]
                total += saved if saved > 0 else 0.0
            savings[column] = total
        chosen = choices[: _choose(savings, group, rule, keys, scratch, choices)]
        for column in chosen:
            value -= savings[column] - rule[2]
            for e in range(pairs.start[column], pairs.start[column + 1]):
                slope[pairs.row[e]] -= pairs.cost[e] < trial[pairs.row[e]]

        ss = sd = dd = 0.0
        for row in range(n):
            weight = 0.0 if multiplier[row] >= cap[row] and direction[row] > 0 else scale[row]
            ss += weight * slope[row] * slope[row]
            sd += weight * slope[row] * direction[row]
            dd += weight * direction[row] * direction[row]
        # A short memory turns quickly while steps are long; a long one settles the last digits.
        most = min(max(3 * np.sqrt(step), LEAST_BLEND), MOST_BLEND)
        apart = max(ss - 2 * sd + dd, 1e-300)  # not added: a sum may be reordered, and 0 / 0 would end the ascent
        blend = min(max((dd - sd) / apart, most / 10), most)
        if turn == 0 and total_primal == 0:
            blend = 1.0
        if value > best:
            if turn > 0 and sd >= 0:
                step = min(step * STEP_GROWTH, MOST_STEP)
            best, failures = value, 0
            for row in range(n):
                multiplier[row] = trial[row]
            for column in range(k):
                point.savings[column] = savings[column]
        else:
            failures += 1
            if failures >= FAILURES_TO_SHRINK:
                step, failures = max(step * STEP_SHRINK, LEAST_STEP), 0
        norm = 0.0
        for row in range(n):
            direction[row] += blend * (slope[row] - direction[row])
        for row in range(n):
            weight = 0.0 if multiplier[row] >= cap[row] and direction[row] > 0 else scale[row]
            norm += weight * direction[row] * direction[row]
        blend = blend if blend == 1 else min(blend, LEAST_BLEND)
        for column in range(k):
            primal[column] *= 1 - blend
        for column in chosen:
            primal[column] += blend
        if best >= enough or norm <= 0:
            break
        stride = step * max(target - best, 0.0) / norm
    tuning[0], tuning[1] = step, best


@kernel
def _choose(
    savings: Floats, group: Indices, rule: tuple[int, int, float], keys: Floats, scratch: Floats, chosen: Indices
) -> int:
    k = len(savings)
    n_groups, p, threshold = rule
    for place in range(n_groups):
        chosen[place] = -1
    for column in range(k):
        keys[column] = savings[column]
        own = group[column]
        if own >= 0 and (chosen[own] < 0 or savings[column] > savings[chosen[own]]):
            chosen[own] = column
    for place in range(n_groups):
        keys[chosen[place]] = -1.0
    if n_groups == p:
        return p
    if p >= 0:
        for column in range(k):
            scratch[column] = keys[column]
        threshold = _greatest(scratch, p - n_groups - 1)
    taken = n_groups
    for column in range(k):
        if keys[column] > threshold:
            chosen[taken] = column
            taken += 1
    for column in range(k):
        if taken < p and keys[column] == threshold:
            chosen[taken] = column
            taken += 1
    return taken


@kernel
def _greatest(scratch: Floats, wanted: int) -> float:
    """Hoare's selection of the value with `wanted` others before it, in descending order."""
    low, high = 0, len(scratch) - 1
    while low < high:
        pivot, left, right = scratch[wanted], low, high
        while left <= right:
            while left < high and scratch[left] > pivot:
                left += 1
            while right > low and scratch[right] < pivot:
                right -= 1
            if left <= right:
                scratch[left], scratch[right] = scratch[right], scratch[left]
                left += 1
                right -= 1
        if right < wanted:
            low = left
        if wanted < left:
            high = right
    return scratch[wanted]
