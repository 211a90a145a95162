"""The Lagrangian bound of an `Instance`, from relaxing the constraints that each row is served once.

With an assignment multiplier u[i] for each row, no higher than its cost cap, column j has

    savings[j] = sum over rows i of max(u[i] - weighted cost[i, j], 0)

and every plan's total is at least

    sum(u) - the p greatest savings

Cornuéjols, Fisher and Nemhauser (1977), "Location of bank accounts to optimize float: an analytic study of exact and
approximate algorithms".
"""

from dataclasses import dataclass, replace

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import inner_kernel, kernel
from geopmed.solver.clock import Clock
from geopmed.solver.lagrangian.instance import Allocation, Instance, PairCache
from geopmed.solver.lagrangian.volume import BOUND, LEAST_SCALE, STEP, Schedule, Volume, observe, step_toward
from geopmed.solver.pairs import Pairs

# Pairs are cut this share above each multiplier: more while the gap is wide, and most for one that is climbing.
HEADROOM_A_GAP, LEAST_HEADROOM, MOST_HEADROOM = 30, 0.08, 0.4
CLIMBING, CLIMBING_HEADROOM = 0.3, 0.6
PAIRS_BETWEEN_CLOCK_CHECKS = 100_000_000  # about a twentieth of a second
PAIRS_A_ROW, PAIRS_A_CALL = 4, 500_000  # overheads, in the time that a pair takes
SCHEDULE = Schedule(
    short_step_blend=0.1,
    long_step_blend=0.35,
    blend_range=10.0,
    failures_to_shrink=6,
    rests_at_zero=False,
    grows_freely=False,
)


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
    """Multipliers between each row's two best costs, such that each site saves about what one more site would."""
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
    """Solve the subproblem: the best column of each group, then the best others, up to p or while they pay to open."""
    k = len(savings)
    chosen = np.empty(k, np.int64)
    return chosen[: _choose(savings, group, _rule(instance, group), np.empty(k), np.empty(k), chosen)]


def _rule(instance: Instance, group: Indices) -> tuple[int, int, float]:
    """The number of groups; p, or -1 where there is an opening cost; and that cost."""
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
    """Take `steps` of the volume algorithm toward `target`, or until the bound over these columns is `enough`."""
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
        # No row gains from a multiplier above its cost to a site that is sure to open.
        sure = np.flatnonzero((state.group >= 0) & (np.bincount(state.group + 1)[state.group + 1] == 1))
        if len(sure):
            served = pairs.cut(sure, cap)
            np.minimum.at(cap, served.row, served.cost)
            pairs = pairs.cut(np.arange(pairs.n_columns), cap)

    volume = Volume.at(state.multiplier, state.direction, state.primal, scale, cap, state.step)
    savings, rule = state.savings.copy(), _rule(instance, state.group)
    at_once = max(PAIRS_BETWEEN_CLOCK_CHECKS // (len(pairs.row) + PAIRS_A_ROW * len(cap)), 2)
    work = steps * (len(pairs.row) + PAIRS_A_ROW * len(cap)) + PAIRS_A_CALL
    while True:
        _take_steps(pairs, state.group, rule, volume, SCHEDULE, savings, min(steps, at_once), target, enough)
        steps -= at_once
        if steps <= 0 or volume.figures[BOUND] >= enough or clock.expired:
            break
        volume = Volume.at(*volume[:3], scale, cap, volume.figures[STEP])
    bound = bound_at(instance, volume.multiplier, savings, state.group)
    return Relaxation(state.columns, state.group, *volume[:3], savings, bound, volume.figures[STEP], work)


@inner_kernel
def column_savings(pairs: Pairs, multiplier: Floats, savings: Floats) -> None:
    """Fill in each column's savings."""
    for column in range(len(savings)):
        rows = pairs.row[pairs.start[column] : pairs.start[column + 1]]
        costs, total = pairs.cost[pairs.start[column] : pairs.start[column + 1]], 0.0
        for e in range(len(rows)):
            saved = multiplier[rows[e]] - costs[e]
            total += saved if saved > 0 else 0.0
        savings[column] = total


@kernel
def _take_steps(
    pairs: Pairs,
    group: Indices,
    rule: tuple[int, int, float],
    volume: Volume,
    schedule: Schedule,
    best_savings: Floats,
    steps: int,
    target: float,
    enough: float,
) -> None:
    """A node of the search takes thousands of small steps a second, so the whole loop is compiled."""
    trial, n, k = volume.trial, len(volume.trial), len(best_savings)
    subgradient, is_chosen, choices = np.empty(n), np.empty(k), np.empty(k, np.int64)
    savings, keys, scratch = np.empty(k), np.empty(k), np.empty(k)
    for _ in range(steps + 1):
        bound = 0.0
        for row in range(n):
            bound += trial[row]
        for row in range(n):
            subgradient[row] = 1.0
        for column in range(k):
            is_chosen[column] = 0.0
        column_savings(pairs, trial, savings)
        for column in choices[: _choose(savings, group, rule, keys, scratch, choices)]:
            bound -= savings[column] - rule[2]
            is_chosen[column] = 1.0
            for e in range(pairs.start[column], pairs.start[column + 1]):
                subgradient[pairs.row[e]] -= pairs.cost[e] < trial[pairs.row[e]]
        if observe(volume, schedule, bound, subgradient, is_chosen):
            for column in range(k):
                best_savings[column] = savings[column]
        if not step_toward(volume, target, enough):
            break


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
    """Quickselect: the value with `wanted` others before it, in descending order."""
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
