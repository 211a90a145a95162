"""The rule for figures that stand side by side: they are of the people who have a trip in all that is compared.

Otherwise a plan that strands the farthest would seem to shorten trips, and one that reaches them to lengthen trips.
"""

import numpy as np

from geopmed.base.arrays import Floats


def same_people(weight: Floats, *costs: Floats) -> Floats:
    """The weights, with 0 for each point that has no trip, a cost of NaN, in any of these."""
    for cost in costs:
        weight = np.where(np.isnan(cost), 0, weight)
    return weight


def mean_trip(cost: Floats, weight: Floats) -> float | None:
    """All that weighs must have a trip. None where nothing does."""
    return float(np.nan_to_num(cost) @ weight / weight.sum()) if weight.any() else None
