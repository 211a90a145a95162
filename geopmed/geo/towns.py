"""The town that a place is in or near, from OpenStreetMap's points for towns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.base.units import METRES_A_DEGREE

# A point says nothing of its town's outline. These are rough metres from the centre to the edge.
TOWN_RADIUS = {"city": 6_000, "town": 2_000, "village": 1_000}
MOST_RADII = 3


def towns_near(lonlat: Floats, towns: Sequence[Sequence[Any]]) -> list[str | None]:
    """For each place, the nearest town that it is in, or else the one that is fewest of its radii away.

    A town is a name, a kind, a longitude and a latitude.
    """
    if not towns:
        return [None] * len(lonlat)
    names, kinds, *centres = zip(*towns, strict=True)
    (town_lon, town_lat), radius, found = np.array(centres), np.array([TOWN_RADIUS[kind] for kind in kinds]), []
    for lon, lat in lonlat:
        east = ((town_lon - lon + 180) % 360 - 180) * np.cos(np.radians(lat))
        metres = METRES_A_DEGREE * np.hypot(east, town_lat - lat)
        radii = metres / radius
        nearest = np.where(radii <= 1, metres, np.inf).argmin() if radii.min() <= 1 else radii.argmin()
        found.append(names[nearest] if radii.min() <= MOST_RADII else None)
    return found
