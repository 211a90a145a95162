"""The Kolm-Pollak equivalent trip: a mean in which long trips count for more.

    ln(sum of weight exp(kappa cost) / sum of weight) / kappa

Kolm (1976), "Unequal inequalities. I".
"""

import math

import numpy as np

from geopmed.base.arrays import Floats

MOST_EXPONENT = 600  # a float64 overflows soon after


def equivalent_trip(cost: Floats, weight: Floats, kappa: float) -> float:
    """For weights above zero. A kappa of 0 gives the mean."""
    if not len(cost) or not kappa:
        return float(cost @ weight / (weight.sum() or 1))
    longest, share = float(cost.max()), weight / weight.sum()
    if kappa * longest < MOST_EXPONENT:  # this form keeps its digits however small kappa is
        return math.log1p(np.expm1(kappa * cost) @ share) / kappa
    return longest + math.log(np.exp(kappa * (cost - longest)) @ share) / kappa
