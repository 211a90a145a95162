"""What an array holds, and what counts as the same cost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]  # costs, weights, coordinates
Indices = NDArray[np.integer[Any]]  # positions in other arrays, and counts. Where noted, -1 is none
Mask = NDArray[np.bool_]
Objects = NDArray[np.object_]  # Shapely geometries, or text; None is missing
# Relative allowance for float32 sums, taken off any bound that rests on street costs.
ROUNDING = 5e-7
WITHIN_SLACK = 4 * ROUNDING  # a cost that is so little above a limit equals it
LEAST_CHANGE = 1e-6  # a smaller difference between two trips is rounding


def totals(group: Indices, values: Any, count: int = 0) -> Floats:
    """The sum of the values in each of at least `count` groups."""
    return np.asarray(np.bincount(group, values, count), float)


def weights_or_ones(group: Indices, weight: Floats) -> Floats:
    """For means and shares within groups. The members of a group that weighs nothing count alike."""
    return np.where(totals(group, weight)[group] > 0, weight, 1)


def shares_in(group: Indices, weight: Floats) -> Floats:
    """Each member's share of its group, by `weights_or_ones`."""
    weight = weights_or_ones(group, weight)
    return weight / totals(group, weight)[group]


def all_but(count: int, taken: Indices) -> Indices:
    """The numbers below `count` that are not taken. NumPy's set functions take a second for a country."""
    return np.flatnonzero(np.bincount(taken.astype(np.int64), minlength=count)[:count] == 0)


def extent(xy: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest of each column. NumPy takes twenty times as long for both columns at once."""
    return np.array([axis.min() for axis in xy.T]), np.array([axis.max() for axis in xy.T])


def runs(first: Indices, count: Indices) -> Indices:
    """The ranges that start at `first` and hold `count` numbers, end to end."""
    return np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum())


def heaviest(owner: Indices, codes: Indices, weight: Floats, count: int) -> Indices:
    """For each of so many owners, the code that has most of its entries' weight; -1 only if they have no other."""
    has_code, width = codes >= 0, codes.max(initial=0) + 1
    keys, which = np.unique(owner[has_code] * width + codes[has_code], return_inverse=True)
    keys = keys[np.argsort(totals(which, weight[has_code] + 1e-12, len(keys)), kind="stable")]
    found = np.full(count, -1)
    found[keys // width] = keys % width
    return found


def with_slack(limit: float) -> float:
    """The greatest cost that is within the limit."""
    return limit * (1 + WITHIN_SLACK)


def is_within(cost: Floats, within: float) -> Mask:
    """A trip that equals the limit is within it, whatever rounding has done to either."""
    return cost <= with_slack(within)


def without_repeats(values: Indices) -> Indices:
    """Each where it first comes."""
    return values[np.sort(np.unique(values, return_index=True)[1])]
