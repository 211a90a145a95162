"""The demand in reach of each site. It is found a few sites at a time, so no table of all pairs is held."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from geopmed.base.arrays import Floats, Indices, with_slack
from geopmed.base.kernels import THREADS, in_threads
from geopmed.routing.graph import Links, Vicinity

# From the places of some sites among those that it was made for, to the demand points within the limit of each.
Reach = Callable[[Indices], Links]
Found = TypeVar("Found")
PAIRS_A_BLOCK, FEWEST_SITES, MOST_SITES = 4_000_000, 16, 64


def by_blocks(work: Callable[[Indices], Found], n_sites: int, n_points: int) -> Iterator[tuple[Indices, Found]]:
    """Each block of sites in turn, with what `work` gives for it. The blocks do not depend on the number of cores."""
    size = min(max(PAIRS_A_BLOCK // max(n_points, 1), FEWEST_SITES), MOST_SITES)
    blocks = [np.arange(first, min(first + size, n_sites)) for first in range(0, n_sites, size)]
    for first in range(0, len(blocks), THREADS):
        yield from zip(wave := blocks[first : first + THREADS], in_threads(work, wave), strict=True)


def on_graph(vicinity: Vicinity, nodes: Indices, legs: Floats, limit: float) -> Reach:
    """For sites at these nodes, whose trips each cost a leg more."""
    return lambda sites: vicinity.within(with_slack(limit), nodes[sites, None], legs[sites, None])
