"""The layer of the reciprocal forest."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices
from geopmed.geo.projection import LONLAT
from geopmed.model.chooser import Solved
from geopmed.travel.formulation import PlacedFormulation


class ForestLinks(NamedTuple):
    links: dict[str, Indices]  # for each of the solver's rows: its `parent` or -1, and when it was linked
    lonlat: Floats  # of each row

    @classmethod
    def of(cls, solved: Solved) -> "ForestLinks":
        assert isinstance(solved.formulation, PlacedFormulation)
        if solved.answer.links is None:
            return cls({"parent": np.empty(0, np.int64), "round": np.empty(0, np.int64)}, np.empty((0, 2)))
        return cls(solved.answer.links, solved.formulation.lonlat_of(solved.rows.places))

    def layer(self) -> gpd.GeoDataFrame:
        """A straight line for each link, from a demand point to the one whose tree it joined."""
        parent = self.links["parent"]
        child = np.flatnonzero(parent >= 0)
        root = np.where(parent >= 0, parent, np.arange(len(parent)))
        while (root != root[root]).any():
            root = root[root]
        table: dict[str, Indices] = {"tree": np.unique(root, return_inverse=True)[1][child] + 1}
        table |= {name: values[child] for name, values in self.links.items() if name != "parent"}
        ends = np.stack([self.lonlat[child], self.lonlat[parent[child]]], axis=1)
        return gpd.GeoDataFrame(table, geometry=shapely.linestrings(ends), crs=LONLAT)
