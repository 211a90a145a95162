"""How the sites' capacity is shared among the people in their reach.

With people P, capacity S, and the weight W of a trip, which is 1 within the limit unless it decays:

    cumulative  sum_j S_j, over the sites within a limit
    two-step    pressure_j = sum_i P_i W_ij / S_j,  and  A_i = sum_j W_ij / pressure_j
    balanced    the first step takes W over its row's sum, and the second takes W over its column's sum

Luo and Wang (2003), "Measures of spatial accessibility to health care in a GIS environment"; Luo and Qi (2009), "An
enhanced two-step floating catchment area method"; Páez, Higgins and Vivona (2019), "Demand and level of service
inflation in floating catchment area methods".
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, with_slack
from geopmed.base.kernels import inner_kernel, kernel
from geopmed.base.progress import Countdown
from geopmed.travel.reach import Reach, by_blocks

MEASURING = "Measuring access"
MOST_PAIRS_HELD = 10_000_000  # 240 MB. More are found again for the balanced measure
LEAST_WEIGHT = 1e-100  # of a trip. Dividing twice by a smaller one could overflow


class People(NamedTuple):
    """Some demand points. The arrays have an entry for each."""

    reach: Reach
    weight: Floats
    share: Floats  # of its row: in a column's sum, a row counts 1 however finely it is spread


class Measures(NamedTuple):
    """With some of the sites open. A rate is for each person."""

    in_reach: Floats  # [limit, point]: the capacity
    two_step: Floats
    balanced: Floats
    looking: Floats  # for each site: the people in its reach, by their trips' weights
    balanced_looking: Floats  # and with each person divided among the sites in their reach


class _Reached(NamedTuple):
    """The pairs of some sites and one lot of `People`. A pair's point is numbered among those."""

    sites: Indices
    first: Indices
    point: Indices
    cost: Floats
    trip_weight: Floats  # empty where all are 1
    first_point: int  # of that lot


def measure(
    people: list[People],
    capacity: Floats,
    moments: list[Mask],
    limits: list[float],
    decay: Callable[[Floats], Floats] | None,
) -> list[Measures]:
    """For each moment, whose mask has the open sites. The points are those of all the `people`, end to end.

    `capacity` is for each site, or has a line for each moment.
    """
    weight, share = (np.concatenate(values) for values in zip(*(each[1:] for each in people), strict=True))
    firsts, n_points, n_sites = np.cumsum([0, *(len(each.weight) for each in people)]), len(weight), len(moments[0])
    is_open, ends = np.array(moments), np.array(list(map(with_slack, limits)), float)

    def pairs_of(sites: Indices) -> list[_Reached]:
        found = []
        for each, first_point in zip(people, firsts, strict=False):
            first, point, cost = each.reach(sites)
            trip_weight = np.empty(0) if decay is None else decay(cost)
            trip_weight[trip_weight < LEAST_WEIGHT] = 0
            found.append(_Reached(sites, first, point, cost, trip_weight, int(first_point)))
        return found

    def all_pairs() -> Iterator[list[_Reached]]:
        countdown = Countdown(MEASURING, n_sites)
        for sites, blocks in by_blocks(pairs_of, n_sites, n_points):
            yield blocks
            countdown.advance(len(sites))

    in_reach = np.zeros((len(moments), len(limits), n_points))
    two_step, row_sums, balanced = np.zeros((3, len(moments), n_points))
    looking, column_sums = np.zeros((2, n_sites))
    held, n_pairs = list[list[_Reached]](), 0
    for blocks in all_pairs():
        for block in blocks:
            _gather(block, weight, looking)
            _gather(block, share, column_sums)
        for block, (moment, offered) in product(blocks, enumerate(capacity * is_open)):
            _share_out(block, _ratio(offered, looking), two_step[moment])
            _share_out(block, is_open[moment] * 1.0, row_sums[moment])
            _count_within(block, ends, offered, in_reach[moment])
        n_pairs += sum(len(block.point) for block in blocks)
        held = [*held, blocks] if n_pairs <= MOST_PAIRS_HELD else []

    balanced_looking, divided = np.zeros((len(moments), n_sites)), [_ratio(weight, sums) for sums in row_sums]
    for blocks in held if n_pairs <= MOST_PAIRS_HELD else all_pairs():
        for moment, own in enumerate(balanced_looking):
            for block in blocks:
                _gather(block, divided[moment], own)
            for block in blocks:
                _share_out(block, _ratio(_ratio((capacity * is_open)[moment], own), column_sums), balanced[moment])
    return [
        Measures(in_reach[moment], two_step[moment], balanced[moment], looking, own * is_open[moment])
        for moment, own in enumerate(balanced_looking)
    ]


def _ratio(amount: Floats, among: Floats) -> Floats:
    """A site that nobody looks to gives nobody anything."""
    return np.divide(amount, among, out=np.zeros(len(amount)), where=among > 0)


@inner_kernel
def _weight_of(block: _Reached, pair: int) -> float:
    return block.trip_weight[pair] if len(block.trip_weight) else 1.0


@kernel
def _gather(block: _Reached, of_points: Floats, of_sites: Floats) -> None:
    """Add to each site its points' values, by their trips' weights."""
    for place, site in enumerate(block.sites):
        for pair in range(block.first[place], block.first[place + 1]):
            of_sites[site] += of_points[block.first_point + block.point[pair]] * _weight_of(block, pair)


@kernel
def _share_out(block: _Reached, of_sites: Floats, of_points: Floats) -> None:
    """Add to each point its sites' values, by their trips' weights."""
    for place, site in enumerate(block.sites):
        for pair in range(block.first[place], block.first[place + 1]):
            of_points[block.first_point + block.point[pair]] += of_sites[site] * _weight_of(block, pair)


@kernel
def _count_within(block: _Reached, limits: Floats, of_sites: Floats, of_points: Floats) -> None:
    for place, site in enumerate(block.sites):
        for pair in range(block.first[place], block.first[place + 1]):
            for limit in range(len(limits)):
                if block.cost[pair] <= limits[limit]:
                    of_points[limit, block.first_point + block.point[pair]] += of_sites[site]
