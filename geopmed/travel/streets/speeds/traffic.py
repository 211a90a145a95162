"""Traffic: factors on the time along roads, and delays at junctions and signals.

A delay is spread over the arc that leads to it. A trip through the junction pays all of it, as it should, and the
graph stays as it is.
"""

from itertools import product

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.travel.streets.network.modes import FERRY, RANKS
from geopmed.travel.streets.network.network import Network, along_streets

CELL = 400  # metres
BLUR = 800  # metres: the deviation of the Gaussian over which streets are counted
REACH = 4  # cells, at which it is cut off
# Kilometres of street in a km². Villages stay below the first, and a city's middle is above the second.
OPEN_COUNTRY, CITY = 7.0, 13.0
Constants = dict[str, dict[str, float]]  # a table of [traffic] in the travel rules
JUNCTIONS = ("give_way", "crossing", "priority")
TERMS = [
    *((table, rank) for table in ("at_limit", "at_class_speed") for rank in RANKS),
    *(("seconds", name) for name in (*JUNCTIONS, "signal", "start")),
]
_SIGNAL = TERMS.index(("seconds", "signal"))
SHORTEST = 0.01  # metres: a shorter edge is a slip of the map, and takes no delay


# --- How built up the ground around each street is, judged by the streets alone.
def urban_share(network: Network) -> Floats:
    """For each edge, from 0 in open country to 1 in a city: the mean along it."""
    spots, stretch = along_streets(network, np.arange(len(network.length)), CELL / 2)
    edge, xy = spots.edge, network.point_at(spots.edge, spots.offset)
    column, row = np.floor(xy / CELL).astype(np.int64).T
    cells, cell = np.unique((column << 32) + row, return_inverse=True)
    is_road = network.passage.is_open & (network.passage.rank != FERRY)
    km = np.append(totals(cell, stretch * is_road[edge] / 1000), 0)

    # The streets say nothing of the ground beyond their extent: a district's file is no less a city for being small.
    own_column, own_row = np.zeros((2, len(cells)), np.int64)
    own_column[cell], own_row[cell] = column, row
    extent = np.array([xy.min(axis=0), xy.max(axis=0)])
    density, whole = np.zeros((2, len(cells)))
    for east, north in product(range(-REACH, REACH + 1), repeat=2):
        weight = np.exp(-((east**2 + north**2) * CELL**2) / (2 * BLUR**2))
        place = np.searchsorted(cells, wanted := cells + (east << 32) + north)
        density += weight * km[place] * (cells[np.minimum(place, len(cells) - 1)] == wanted)
        whole += weight * _km_within(own_column + east, extent[:, 0]) * _km_within(own_row + north, extent[:, 1])
    share = np.clip((density / whole - OPEN_COUNTRY) / (CITY - OPEN_COUNTRY), 0, 1)
    return totals(edge, share[cell]) / np.bincount(edge)


def _km_within(cells: Indices, extent: Floats) -> Floats:
    """Along one axis, how much of each cell lies within the streets' extent. A lone road's is still a cell wide."""
    middle, half = extent.mean(), max(float(np.ptp(extent)), CELL) / 2
    return np.diff(np.clip(np.stack([cells, cells + 1]) * CELL, middle - half, middle + half), axis=0)[0] / 1000


def as_vector(constants: Constants) -> Floats:
    return np.array([constants[table][name] for table, name in TERMS], float)


def as_constants(vector: Floats) -> Constants:
    constants: Constants = {}
    for (table, name), value in zip(TERMS, vector.tolist(), strict=True):
        constants.setdefault(table, {})[name] = value
    return constants


class Traffic:
    """How much of each term a metre of each arc holds. The start-up time is left to whoever counts trips."""

    def __init__(self, network: Network, bare_rate: Floats) -> None:
        """`bare_rate` is in minutes a metre."""
        self._bare, self._is_open = np.where(np.isfinite(bare_rate), bare_rate, 0), np.isfinite(bare_rate)
        passage = network.passage
        self._is_ferry = passage.rank == FERRY
        self._road = np.where(self._is_ferry, 0, passage.rank + len(RANKS) * ~passage.has_limit)
        self._junction, self._has_signal = _junctions(network), network.has_signal
        self._a_second = np.where(network.length > SHORTEST, 1 / 60 / np.maximum(network.length, SHORTEST), 0)

    def rate(self, terms: Floats) -> Floats:
        """Minutes a metre: [edge, forward or backward]."""
        seconds = np.append(terms[2 * len(RANKS) : _SIGNAL], 0)[self._junction] + terms[_SIGNAL] * self._has_signal
        factor = np.where(self._is_ferry, 1, terms[self._road])
        return np.where(self._is_open, self._bare * factor[:, None] + seconds * self._a_second[:, None], np.inf)

    def along(self, arcs: Indices, metres: Floats) -> tuple[Floats, float]:
        """What multiplies each term in the minutes of one trip, and its minutes on ferries."""
        edge, count = arcs // 2, len(TERMS)
        minutes, a_second = self._bare.ravel()[arcs] * metres, self._a_second[edge] * metres
        junction, afloat = self._junction.ravel()[arcs], self._is_ferry[edge]
        held = totals(self._road[edge], minutes * ~afloat, count)
        held += totals(2 * len(RANKS) + junction[junction >= 0], a_second[junction >= 0], count)
        held[_SIGNAL], held[-1] = a_second @ self._has_signal.ravel()[arcs], 1 / 60
        return held, float(minutes @ afloat)


def _junctions(network: Network) -> Indices:
    """[edge, forward or backward]: the place in `JUNCTIONS` of what each arc leads to, or -1."""
    rank, ends = network.passage.rank.astype(np.int64), np.column_stack([network.head, network.tail])
    counted = network.passage.is_open & (rank != FERRY)
    meeting = np.bincount(
        (ends[counted] * (FERRY + 1) + rank[counted, None]).ravel(), minlength=network.n_nodes * (FERRY + 1)
    ).reshape(-1, FERRY + 1)
    as_great = np.cumsum(meeting, axis=1)
    equal, at_least = meeting[ends, rank[:, None]], as_great[ends, rank[:, None]]
    kind = np.where(at_least > equal, 0, np.where(equal > 2, 1, 2))
    is_junction = (as_great[ends, -1] > 2) & (counted & (rank > 0))[:, None]  # a motorway's are no hindrance
    return np.where(is_junction, kind, -1)
