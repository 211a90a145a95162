"""Demand aggregation: fewer rows for dense demand, without losing the bound.

Along a piece of street with no candidate inside, the cost c(x) to any plan is concave: the lesser of two lines. So for
a point at x = (1 - t) a + t b,

    (1 - t) c(a) + t c(b) <= c(x)

and sharing its weight in those proportions between aggregate points at a and b can only lower any plan's total. A
bound for the aggregates is a bound for the points, and the plan itself is then valued on the points.
"""

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.positions import Positions

# The mean shortfall on a stretch of cost h that two routes share is h / 6, and about a third of stretches are shared.
SHORTFALL = 0.06


def aggregated(pieces: Pieces, points: Positions, weight: Floats, allowed: float) -> tuple[Positions, Floats]:
    """Aggregate points and their weights, spaced so that totals fall by about `allowed`."""
    piece, node = pieces.locate(points)
    length, slower = pieces.end - pieces.begin, pieces.rate.max(axis=1)
    # On a one-way piece the cost is a single line, so one point at the centre of weight is exact.
    one_way = np.isinf(slower)
    held_inside = np.bincount(piece, weight * (node < 0), len(length))
    root = np.cbrt(SHORTFALL * held_inside * length * np.where(one_way, 0, slower))
    stretches = np.clip(np.rint(root * np.sqrt(root.sum() / allowed)), 1, 1e6).astype(np.int64)
    crowded = np.bincount(piece[node < 0], minlength=len(length)) >= stretches
    moved, centred = (crowded & ~one_way)[piece] & (node < 0), one_way[piece] & (node < 0)

    count = np.where(crowded & ~one_way, stretches + 1, 0)
    first, on = np.cumsum(count) - count, piece[moved]
    place = (points.offset[moved] - pieces.begin[on]) / length[on] * stretches[on]
    below = np.minimum(place.astype(np.int64), stretches[on] - 1)
    onward = weight[moved] * (place - below)
    held = np.bincount(first[on] + below, weight[moved] - onward, count.sum())
    held += np.bincount(first[on] + below + 1, onward, count.sum())
    owner = np.repeat(np.arange(len(length)), count)
    offset = pieces.begin[owner] + length[owner] * (np.arange(count.sum()) - first[owner]) / stretches[owner]

    single = np.flatnonzero(one_way & (held_inside > 0))
    centre = np.bincount(piece[centred], (weight * points.offset)[centred], len(length))[single] / held_inside[single]
    owner, offset, held = np.append(owner, single), np.append(offset, centre), np.append(held, held_inside[single])
    aggregates, stay = Positions(pieces.edge[owner], offset, np.zeros(len(owner))), ~(moved | centred)
    return Positions.joined(points.take(stay), aggregates.take(held > 0)), np.append(weight[stay], held[held > 0])
