"""Dividing the candidates into regions, by merging neighbouring sites' cells in reciprocal pairs."""

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.solver.costs import Costs
from geopmed.solver.lagrangian.instance import Allocation
from geopmed.solver.lagrangian.relaxation import Relaxation
from geopmed.solver.median.forest import reciprocal_pairs

LEAST_DOUBT = 0.1  # so that cells where the relaxation is sure still form regions


def divide(
    costs: Costs, top: Relaxation, allocation: Allocation, size: int, random: np.random.Generator
) -> list[Indices]:
    """The columns of regions of up to `size` sites. Borders avoid where the primal estimate is fractional."""
    p = len(allocation.sites)
    near, _ = costs.nearest(np.arange(costs.shape[0]), allocation.sites, 2)
    cell = np.maximum(near[costs.nearest_rows()[top.columns], 0], 0)
    doubt = np.bincount(cell, np.minimum(top.primal, 1 - top.primal), p) + LEAST_DOUBT
    one, other = near[near[:, 1] >= 0].T
    noise = random.uniform(0.5, 1.5, p)
    tie = (doubt * noise / np.sqrt(np.bincount(one, minlength=p) + 1))[[one, other]].prod(axis=0)
    region = np.arange(p)
    while True:
        members = np.bincount(region, minlength=p)
        low, high = np.sort([region[one], region[other]], axis=0)
        fits = (low != high) & (members[low] + members[high] <= size)
        if not fits.any():
            break
        borders, border = np.unique(low[fits] * p + high[fits], return_inverse=True)
        low, high = np.divmod(borders, p)
        strength = np.bincount(border, tie[fits]) / np.sqrt(members[low] * members[high])
        links = reciprocal_pairs(p, low, high, -strength, p)
        renamed = np.arange(p)
        renamed[high[links]] = low[links]
        region = renamed[region]
    return [top.columns[region[cell] == name] for name in np.unique(region[cell])]
