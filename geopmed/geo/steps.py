"""The trips after each step of a plan whose sites open in order or year by year, for its map."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import LEAST_CHANGE, Floats, Indices

NO_ROOM = -2  # in place of a site, for a point that has one in reach, but no place


class StepTrips(NamedTuple):
    """The places are the demand points, and then the streets or the cells. A step has only those that it changes.

    Step 0 is before any new site opens. A plan may have later steps than are held here.
    """

    n_places: Indices  # one number
    first: Indices  # for each step, its first entry; and then the number of entries
    place: Indices
    cost: Floats
    site: Indices

    @classmethod
    def of(cls, steps: Iterable[tuple[Floats, Indices]]) -> "StepTrips":
        """From each step's cost, or NaN, and site of every place."""
        entries, last, lacked = [], np.array(np.nan), np.array(False)
        for cost, site in steps:
            changed = np.flatnonzero(
                ~np.isclose(cost, last, 0, LEAST_CHANGE, equal_nan=True) | (lacked != (site == NO_ROOM))
            )
            entries.append((changed.astype(np.int32), cost[changed], site[changed].astype(np.int32)))
            last, lacked = cost, site == NO_ROOM
        first = np.cumsum([0, *(len(places) for places, *_ in entries)])
        return cls(np.array(len(site)), first, *map(np.concatenate, zip(*entries, strict=True)))

    def each(self) -> Iterator[tuple[Floats, Indices]]:
        """What `of` was given."""
        cost, site = np.full(self.n_places, np.nan), np.full(self.n_places, -1)
        for own in map(slice, self.first[:-1], self.first[1:]):
            cost, site = cost.copy(), site.copy()
            cost[self.place[own]], site[self.place[own]] = self.cost[own], self.site[own]
            yield cost, site
