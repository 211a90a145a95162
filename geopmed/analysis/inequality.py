"""How unequally a measure falls on people, and on the tenths of them by income."""

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.base.same_people import mean_trip, same_people

POOREST_TENTHS = 4


def gini(values: Floats, weight: Floats) -> float | None:
    """1 less twice the area under the Lorenz curve, over those who have a value. None where the total is 0."""
    counts = np.flatnonzero(~np.isnan(values) & (weight > 0))
    order = counts[np.argsort(values[counts])]
    values, weight = values[order], weight[order]
    if not (held := values * weight).any():
        return None
    return max(1 - float((2 * np.cumsum(held) - held) @ weight / (held.sum() * weight.sum())), 0.0)


def income_tenths(income: Floats, weight: Floats) -> Indices:
    """Each point's tenth, from 0 for the poorest; -1 with no income. Equal incomes stay together, in their first."""
    is_known, tenth = ~np.isnan(income) & (weight > 0), np.full(len(income), -1)
    if is_known.any():
        rank = np.unique(income[is_known], return_inverse=True)[1]
        people = totals(rank, weight[is_known])
        tenth[is_known] = np.minimum(10 * (np.cumsum(people) - people) / people.sum() + 1e-9, 9).astype(int)[rank]
    return tenth


def mean_of(values: Floats, weight: Floats) -> float | None:
    """Over those who have a value."""
    return mean_trip(values, same_people(weight, values))


def palma(values: Floats, weight: Floats, tenth: Indices) -> dict[str, float | None]:
    """The means of the richest tenth and of the poorest 40%, and the first over the second.

    Where over a tenth share the highest income, they are the richest.
    """
    richest = mean_of(values, weight * (tenth == max(tenth.max(), POOREST_TENTHS)))
    poorest = mean_of(values, weight * ((tenth >= 0) & (tenth < POOREST_TENTHS)))
    ratio = richest / poorest if richest is not None and poorest else None
    return {"palma": ratio, "richest": richest, "poorest": poorest}
