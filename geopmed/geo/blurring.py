"""A fixed grid whose squares stand for the places of households in what is sent on."""

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.base.units import METRES_A_DEGREE

LEAST_SHOWN_WEIGHT = 5  # a lighter point may be one household
SQUARE = 200  # metres


def blurred(lonlat: Floats, east: float = 0, north: float = 0) -> Floats:
    """The middle of each point's square; or a spot so many sides from it. The grid owes nothing to the data."""
    height = SQUARE / METRES_A_DEGREE
    lat = (np.floor(lonlat[:, 1] / height) + 0.5) * height
    width = height / np.maximum(np.cos(np.radians(lat)), 0.01)
    return np.column_stack([(np.floor(lonlat[:, 0] / width) + 0.5 + east) * width, lat + north * height])


def covering(lonlat: Floats) -> Floats:
    """Spots all over the squares that hold these points."""
    middles, steps = np.unique(blurred(lonlat) @ [1, 1j]), np.linspace(-0.5, 0.5, 5)
    middles = np.column_stack([middles.real, middles.imag])
    return np.concatenate([blurred(middles, east, north) for east in steps for north in steps])
