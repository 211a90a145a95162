"""Bisection for the least value at which there is a plan. A trial may find one, prove that there is none, or give up.

It keeps

    bound <= the least value <= found

and tries the middle of the widest span that no trial has given up on. When only narrow spans are left, it starts again
with more effort.
"""

from collections.abc import Callable

import numpy as np

from geopmed.base.progress import status
from geopmed.solver.clock import Clock

NARROWEST_SPAN = 0.002  # of the value: bisecting further finds nothing new without more effort
EFFORT_GROWTH, LEAST_GAP = 4, 2e-7

# From a value and an effort: the value of the best plan that was found, or inf; and a bound, or -inf.
Trial = Callable[[float, int], tuple[float, float]]


def bisect(
    bound: float,
    found: float,
    trial: Trial,
    gap_at: Callable[[float], float],
    clock: Clock,
    *,
    tries_top_last: bool = True,
) -> tuple[float, float]:
    """The bound and the best plan's value, once they are within the gap. Values may be negative.

    With `tries_top_last`, a narrow span is tried just below the best plan. That ends it in one trial where there are
    few values that a plan can have.
    """
    effort, hard = 1, (np.inf, -np.inf)  # between these two, the present effort settled nothing
    while bound < (enough := found - abs(found) * max(gap_at(abs(found)), LEAST_GAP)) and not clock.expired:
        status(f"Searching: gap {(found - bound) / (abs(found) or 1):.2%}")
        highest = float(np.nextafter(enough, -np.inf))  # a proof there meets the gap
        above, below = (max(hard[1], bound) if hard[1] < highest else found, found), (bound, min(hard[0], found))
        low, high = max(above, below, key=lambda span: span[1] - span[0])
        if high - low < max(NARROWEST_SPAN, gap_at(abs(found)) / 3) * abs(found) and np.isfinite(hard[1]):
            effort, hard = EFFORT_GROWTH * effort, (np.inf, -np.inf)
            continue
        is_last = tries_top_last and high == found and high - low < NARROWEST_SPAN * abs(found)
        value = min(high if is_last else (low + high) / 2, highest)
        better, proven = trial(value, effort)
        if proven <= value < better:
            hard = min(hard[0], value), max(hard[1], value)
        found, bound = min(found, better), max(bound, proven)
    return min(bound, found), found
