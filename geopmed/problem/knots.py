"""Fewer rows for dense demand, without losing the bound.

Along a piece of street with no candidate inside, the cost to any plan is concave: the lesser of two lines.
So moving each point's weight to the knots on either side of it, in proportion to its nearness, can only
lower any plan's total. A bound for the knots is a bound for the points, and the plan itself is then priced
on the points.
"""

import numpy as np

from geopmed.kernels import Array
from geopmed.streets.pieces import Pieces
from geopmed.streets.snapping import Positions

# The mean shortfall on a stretch of cost h that two routes share is h / 6, and about a third of stretches are shared.
SHORTFALL = 0.06


def onto_knots(pieces: Pieces, points: Positions, weight: Array, allowed: float) -> tuple[Positions, Array]:
    """Knots and their weights, spaced so that totals fall by about `allowed`."""
    piece, node = pieces.locate(points)
    inside = node < 0
    length = pieces.end - pieces.begin
    slower = pieces.rate.max(axis=1)
    # On a one-way piece the cost is a single line, so its two ends are enough.
    risk = (
        SHORTFALL * np.bincount(piece, weight * inside, len(length)) * length * np.where(np.isfinite(slower), slower, 0)
    )
    root = np.cbrt(risk)
    stretches = np.clip(np.rint(root * np.sqrt(root.sum() / allowed)), 1, 1e6).astype(np.int64)
    thinned = np.bincount(piece, minlength=len(length)) > stretches + 1
    moved = thinned[piece]

    count = np.where(thinned, stretches + 1, 0)
    first = np.cumsum(count) - count
    on = piece[moved]
    place = (points.offset[moved] - pieces.begin[on]) / np.maximum(length[on], 1e-12) * stretches[on]
    below = np.clip(np.floor(place), 0, stretches[on] - 1).astype(np.int64)
    onward = weight[moved] * np.clip(place - below, 0, 1)
    held = np.bincount(first[on] + below, weight[moved] - onward, count.sum())
    held += np.bincount(first[on] + below + 1, onward, count.sum())

    owner = np.repeat(np.arange(len(length)), count)
    offset = pieces.begin[owner] + length[owner] * (np.arange(count.sum()) - first[owner]) / stretches[owner]
    knots = Positions(pieces.edge[owner], offset, np.zeros(len(owner)))
    return Positions.joined(points.take(~moved), knots.take(held > 0)), np.append(weight[~moved], held[held > 0])
