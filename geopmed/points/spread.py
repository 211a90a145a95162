"""How finely a polygon's people are spread: as coarsely as leaves the mean trip within 1% of the finest."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.points.demand import Demand

FINEST = 50  # metres
SPACINGS = np.array([FINEST, 100, 150, 200, 300, 400, 600, 800, 1200, 1600, 2400, 3200, 4800, 6400, 9600, 12800])
SHARE_OF_A_TRIP = 0.8  # of the straight one: docs/benchmarks.md, "defaults", measures what that does to the mean
TRIP_IN_A_LIMIT = 0.5  # the mean straight trip, where people are to be within some limit
FEW_POINTS, MOST_POINTS = 2_000, 150_000  # fewer solve at once as they are; with more, the map has no "what if"
# One spacing suits up to so many existing sites or new ones, and the next twice as many. So most plans on one file
# share their points, and can be compared. New sites are chosen to stand on the points, which flatters the mean.
USUAL_SITES, USUAL_NEW_SITES = 200, 30
SAMPLE, ROUNDS = 10_000, 5  # for the guess at a trip


class Spacing(NamedTuple):
    """The metres that the user asked for, or else what decides them."""

    metres: float | None
    n_sites: int = USUAL_SITES
    limit: float = np.inf  # the metres within which the question wants people to be

    def merged(self, row: Indices, xy: Floats, weight: Floats) -> tuple[Indices, Floats, float]:
        """Which of these points stand for the others of their row that are near; their weights; and the spacing."""
        if self.metres is not None or len(row) <= FEW_POINTS or not weight.any():
            return *_merged(row, xy, weight, metres := self.metres or FINEST), metres
        trip = min(_straight_trip(xy, weight, self.n_sites), TRIP_IN_A_LIMIT * self.limit)
        for metres in SPACINGS[max(np.searchsorted(SPACINGS, SHARE_OF_A_TRIP * trip, "right") - 1, 0) :].tolist():
            kept, held = _merged(row, xy, weight, metres)
            if len(kept) <= max(MOST_POINTS, 1.2 * len(np.unique(row))):
                break
        return kept, held, metres


def sites_to_spread_for(n_new: int, n_existing: int, usual: int) -> int:
    times_usual = max(n_existing / usual, n_new / min(usual, USUAL_NEW_SITES), 1)
    return usual * 2 ** math.ceil(math.log2(times_usual))


class FineDemand(NamedTuple):
    """Demand whose polygons are spread as finely as can be. Their points come last, after those that stay whole."""

    demand: Demand
    group: Indices  # for each spread point: only those of one group are merged
    xy: Floats  # likewise, in metres

    def at(self, spacing: Spacing) -> Demand:
        fine = self.demand
        n_whole = len(fine.row) - len(self.group)
        kept, weight, metres = spacing.merged(self.group, self.xy, fine.weight[n_whole:])
        points = np.append(np.arange(n_whole), n_whole + kept)
        return replace(
            fine,
            is_spread=True,
            spacing=metres,
            row=fine.row[points],
            weight=np.append(fine.weight[:n_whole], weight),
            lonlat=fine.lonlat[points],
            locations=fine.locations.take(points),
        )


def _straight_trip(xy: Floats, weight: Floats, n_sites: int) -> float:
    """The mean metres to the nearest of so many well-placed sites, by Lloyd's k-means on a sample of the people."""
    sample = xy[np.random.default_rng(0).choice(len(xy), SAMPLE, p=weight / weight.sum())]
    centres = sample[:n_sites]
    for _ in range(ROUNDS):
        metres, nearest = KDTree(centres).query(sample)
        centres = pd.DataFrame(sample).groupby(nearest).mean().to_numpy()
    return float(metres.mean())


def _merged(row: Indices, xy: Floats, weight: Floats, metres: float) -> tuple[Indices, Floats]:
    """Each row's own extent is cut into cells of about that size. A cell keeps the point nearest to its middle."""
    if metres <= FINEST or not len(row):
        return np.arange(len(row)), weight
    by_row = pd.DataFrame(xy).groupby(row)
    low, high = by_row.transform("min").to_numpy(), by_row.transform("max").to_numpy()
    count = np.maximum(np.rint((high - low + FINEST) / metres), 1)
    east, north = ((xy - low) / (high - low + 1e-6) * count).astype(np.int64).T
    cell = pd.factorize((row.astype(np.int64) * (east.max() + 1) + east) * (north.max() + 1) + north)[0]
    held = totals(cell, weight)
    share = np.where(held[cell] > 0, weight, 1)
    apart = np.hypot(*(axis - (totals(cell, share * axis) / totals(cell, share))[cell] for axis in xy.T))
    return pd.Series(apart).groupby(cell).idxmin().to_numpy(), held
