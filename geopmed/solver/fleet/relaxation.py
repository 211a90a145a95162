"""The bound for a fleet of p. With a multiplier u >= 0 for each row, no plan wins more than

    sum over rows of max over n of (stake (1 - busy^n) - u n)  +  p max over posts of (sum of u over its rows)

The best multipliers are those of the linear program, in which vehicles may be divided. They are found on a core of
posts by the method of multipliers, which rounds off the kinks of 1 - busy^n around the last ones, and by L-BFGS.

Rockafellar (1976), "Augmented Lagrangians and applications of the proximal point algorithm in convex programming".
"""

import numpy as np
from scipy.optimize import minimize

from geopmed.base.arrays import Floats
from geopmed.base.kernels import kernel
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.additive import levels_of, weighed
from geopmed.solver.pairs import Pairs

STEPS, STINTS = 30, 2  # of L-BFGS; the multipliers move between stints
PULL = 1.0  # how far a multiplier moves, as a share of its size, for a vehicle too many or too few


def marginal_shares(busy: float, count: int) -> Floats:
    """The share of a row that its first, its second and each further vehicle adds; then a 0."""
    return np.append((1 - busy) * busy ** np.arange(count), 0)


def kept_by_rows(rate: Floats, stake: Floats, marginal: Floats) -> float:
    """The bound's first term. A row's multiplier is its `rate` times its stake."""
    count = np.searchsorted(-marginal, -rate)
    return float(stake @ (np.append(0, np.cumsum(marginal))[count] - rate * count))


def ascended(
    pairs: Pairs, stake: Floats, marginal: Floats, rate: Floats, parts: Floats, count: int, clock: Clock
) -> tuple[Floats, Floats]:
    """Better rates; and the `parts` of the fleet at each post of the core, which add up to the `count`."""
    no_limit, unit = np.ones(len(stake)), float(stake @ rate) or 1.0

    def lost(sizes: Floats, centre: Floats, pull: Floats, found: Floats) -> tuple[float, Floats]:
        scale = count / (sizes.sum() or 1)
        won = _smoothed(levels_of(pairs, no_limit, sizes * scale), stake, marginal, centre, pull, found)
        gains = weighed(pairs, stake * found)
        return -won * count / unit, (gains @ sizes * scale / count - gains) * scale * count / unit

    def stop_if_late(_: Floats) -> None:
        if clock.expired:
            raise StopIteration

    for _ in range(STINTS):
        terms = rate, PULL * (rate + np.average(rate, weights=stake)) / 2 + 1e-12, np.empty(len(rate))
        limits = {"bounds": [(0, None)] * len(parts), "options": {"maxfun": STEPS, "ftol": 1e-13, "gtol": 1e-9}}
        sizes = minimize(lost, parts, terms, "L-BFGS-B", jac=True, callback=stop_if_late, **limits).x
        parts = sizes * count / sizes.sum() if sizes.any() else parts
        lost(parts, *terms)
        rate = terms[-1]
    return rate, parts


@kernel
def _smoothed(level: Floats, stake: Floats, marginal: Floats, centre: Floats, pull: Floats, rate: Floats) -> float:
    """What rows win at these levels, with the kinks rounded off. It writes each row's slope into `rate`."""
    won = 0.0
    for row in range(len(level)):
        count, share = 0, 0.0
        while count < len(marginal) - 1 and centre[row] + pull[row] * (count - level[row]) < marginal[count]:
            count, share = count + 1, share + marginal[count]
        slope = max(centre[row] + pull[row] * (count - level[row]), 0.0)
        rate[row] = slope = min(slope, marginal[count - 1]) if count else slope
        won += stake[row] * (share + slope * (level[row] - count) + (slope - centre[row]) ** 2 / (2 * pull[row]))
    return won
