"""The Kolm-Pollak equivalent trip: a mean in which long trips count for more.

    ln(sum of weight exp(kappa cost) / sum of weight) / kappa

Kolm (1976), "Unequal inequalities. I".
"""

import math

import numpy as np

from geopmed.base.arrays import Floats

LEAST_MEAN_FOR_LOG1P = -0.5


def equivalent_trip(cost: Floats, weight: Floats, kappa: float) -> float:
    """For weights above zero. A kappa of 0 gives the mean."""
    if not len(cost) or not kappa:
        return float(cost @ weight / (weight.sum() or 1))
    # From the longest trip down nothing overflows, and a tiny kappa keeps its digits through expm1.
    longest, share = float(cost.max()), weight / weight.sum()
    if (less_one := float(np.expm1(exponent := kappa * (cost - longest)) @ share)) > LEAST_MEAN_FOR_LOG1P:
        return longest + math.log1p(less_one) / kappa
    return longest + math.log(np.exp(exponent) @ share) / kappa
