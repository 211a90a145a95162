"""How built up the ground around each street is, judged by the streets alone."""

from itertools import product

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.travel.streets.network.modes import FERRY
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.network.positions import along_streets

CELL = 400  # metres
BLUR = 800  # metres: the deviation of the Gaussian over which streets are counted
REACH = 4  # cells, at which it is cut off
# Kilometres of street in a km². Villages stay below the first, and a city's middle is above the second.
OPEN_COUNTRY, CITY = 7.0, 13.0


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
