"""The volume algorithm, which maximises a Lagrangian dual by subgradient steps and estimates the primal solution.

At trial multipliers, a relaxation gives a bound z, a subgradient g and a choice of columns y. With u the best
multipliers so far, z* their bound, and s each multiplier's scale:

    direction = (1 - a) direction + a g
    primal    = (1 - a) primal + a y
    trial     = clip(u + step (target - z*) s direction / sum(s direction^2), 0, cap)

The blend a is the one, within limits, that makes the new direction shortest.

Barahona and Anbil (2000), "The volume algorithm: producing primal solutions with a subgradient method".
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.base.kernels import inner_kernel

# The step grows after a gain along the direction, and shrinks after some failures in a row.
STEP_GROWTH, STEP_SHRINK, LEAST_STEP, MOST_STEP = 1.1, 0.66, 1e-6, 2.0
LEAST_SCALE = 0.1  # of a typical multiplier: steps go by a multiplier's size, and one of zero must still move
STEP, BOUND, FAILURES, NORM = range(4)  # places in `Volume.figures`


class Schedule(NamedTuple):
    """The settings that suit a kind of relaxation."""

    short_step_blend: float  # the greatest blend while steps are short. The primal estimate never takes more
    long_step_blend: float  # and while they are long
    blend_range: float  # the greatest blend over the least
    failures_to_shrink: int
    rests_at_zero: bool  # many multipliers end at zero, so those that press below it must not shorten the step
    grows_freely: bool  # the step grows at the first trial too, and the multipliers at their limits have a say in it


class Volume(NamedTuple):
    """The state of one ascent. The kernels change its arrays in place."""

    multiplier: Floats
    direction: Floats
    primal: Floats
    trial: Floats  # where the relaxation is to be solved next
    scale: Floats
    cap: Floats
    figures: Floats

    @classmethod
    def at(
        cls, multiplier: Floats, direction: Floats, primal: Floats, scale: Floats, cap: Floats, step: float
    ) -> "Volume":
        start, figures = np.minimum(multiplier, cap), np.array([step, -np.inf, 0.0, 0.0])
        return cls(start, direction.copy(), primal.copy(), start.copy(), scale, cap, figures)


@inner_kernel
def observe(volume: Volume, schedule: Schedule, bound: float, subgradient: Floats, chosen: Floats) -> bool:
    """Take in the relaxation's solution at the trial multipliers. True if they are the best so far."""
    multiplier, direction, primal, trial, scale, cap, figures = volume
    n, is_first = len(multiplier), figures[BOUND] == -np.inf
    floor = 0.0 if schedule.rests_at_zero else -1.0
    gg = gd = dd = 0.0
    for row in range(n):
        weight = _weight(multiplier[row], direction[row], scale[row], floor, cap[row])
        gg += weight * subgradient[row] * subgradient[row]
        gd += weight * subgradient[row] * direction[row]
        dd += weight * direction[row] * direction[row]
    # A short memory turns quickly while steps are long; a long one settles the last digits.
    most = min(max(3 * np.sqrt(figures[STEP]), schedule.short_step_blend), schedule.long_step_blend)
    apart = max(gg - 2 * gd + dd, 1e-300)  # not added: a sum may be reordered, and 0 / 0 would end the ascent
    blend = min(max((dd - gd) / apart, most / schedule.blend_range), most)
    is_fresh = is_first
    for column in range(len(primal) * is_first):
        is_fresh &= primal[column] == 0
    blend = 1.0 if is_fresh else blend
    is_better = bound > figures[BOUND]
    if is_better:
        along = 0.0
        for row in range(n * schedule.grows_freely):
            along += scale[row] * subgradient[row] * direction[row]
        if along > 0 if schedule.grows_freely else not is_first and gd >= 0:
            figures[STEP] = min(figures[STEP] * STEP_GROWTH, MOST_STEP)
        figures[BOUND], figures[FAILURES] = bound, 0
        for row in range(n):
            multiplier[row] = trial[row]
    else:
        figures[FAILURES] += 1
        if figures[FAILURES] >= schedule.failures_to_shrink:
            figures[STEP], figures[FAILURES] = max(figures[STEP] * STEP_SHRINK, LEAST_STEP), 0
    for row in range(n):
        direction[row] += blend * (subgradient[row] - direction[row])
    norm = 0.0
    for row in range(n):
        norm += _weight(multiplier[row], direction[row], scale[row], floor, cap[row]) * direction[row] * direction[row]
    figures[NORM] = norm
    blend = blend if blend == 1 else min(blend, schedule.short_step_blend)
    for column in range(len(primal)):
        primal[column] = primal[column] * (1 - blend) + blend * chosen[column]
    return is_better


@inner_kernel
def step_toward(volume: Volume, target: float, enough: float) -> bool:
    """Set the next trial multipliers. False, with none set, once the bound is `enough` or cannot rise."""
    multiplier, direction, _, trial, scale, cap, figures = volume
    if figures[BOUND] >= enough or figures[NORM] <= 0:
        return False
    stride = figures[STEP] * max(target - figures[BOUND], 0.0) / figures[NORM]
    for row in range(len(trial)):
        trial[row] = min(max(multiplier[row] + stride * scale[row] * direction[row], 0.0), cap[row])
    return True


@inner_kernel
def _weight(multiplier: float, direction: float, scale: float, floor: float, cap: float) -> float:
    """A multiplier that presses against one of its limits has no part in the direction's length."""
    is_held = ((multiplier >= cap) & (direction > 0)) | ((multiplier <= floor) & (direction < 0))
    return 0.0 if is_held else scale
