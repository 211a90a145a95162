"""The worst-off tenth: those with the longest trips, among the people who have one."""

import numpy as np

from geopmed.base.arrays import Floats


def in_worst_tenth(cost: Floats, weight: Floats) -> Floats:
    """The part of each point's weight that belongs to it."""
    weight = np.where(np.isnan(cost), 0, weight)
    order, share = np.argsort(-cost, kind="stable"), np.empty(len(cost))
    share[order] = np.diff(np.minimum(np.cumsum(weight[order]), weight.sum() / 10), prepend=0)
    return share
