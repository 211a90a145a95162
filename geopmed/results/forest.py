"""The layer of the reciprocal forest."""

import geopandas as gpd
import numpy as np
import shapely

from geopmed.base.arrays import Indices
from geopmed.geo.projection import LONLAT
from geopmed.problem.choosing import Solved
from geopmed.travel.formulation import PlacedFormulation
from geopmed.travel.study import PlacedStudy


def forest_layer(solved: Solved[PlacedStudy]) -> gpd.GeoDataFrame:
    """A straight line for each link, from a demand point to the one whose tree it joined."""
    links = solved.answer.links or {"parent": np.empty(0, np.int64), "round": np.empty(0, np.int64)}
    parent = links["parent"]
    child = np.flatnonzero(parent >= 0)
    root = np.where(parent >= 0, parent, np.arange(len(parent)))
    while (root != root[root]).any():
        root = root[root]
    table: dict[str, Indices] = {"tree": np.unique(root, return_inverse=True)[1][child] + 1}
    table |= {name: values[child] for name, values in links.items() if name != "parent"}
    assert isinstance(solved.formulation, PlacedFormulation)
    lonlat = solved.formulation.lonlat_of(solved.rows.places)
    return gpd.GeoDataFrame(
        table, geometry=shapely.linestrings(np.stack([lonlat[child], lonlat[parent[child]]], axis=1)), crs=LONLAT
    )
