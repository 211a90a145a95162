"""The user's districts, and which of them each point is in.

A point on a border, or in two districts, goes to the one that comes first in the file. A point in none stays in none.
"""

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects
from geopmed.base.units import METRES_A_DEGREE
from geopmed.errors import InputError
from geopmed.geo.projection import LONLAT, project, project_shapes
from geopmed.points.options import DistrictOptions
from geopmed.reading.cells.text import as_label
from geopmed.reading.layers import Layer, read_layer
from geopmed.reading.options import Reading

ON_THE_BORDER = 0.1  # metres. Borders follow streets, and rounding must not decide a corner's side


@dataclass(frozen=True)
class DistrictShapes:
    """Rows with the same name are one district. Districts are numbered in the order of the file."""

    layer: Layer
    names: list[str]
    of_row: Indices
    polygons: Objects  # of the rows, repaired

    @classmethod
    def read(cls, options: DistrictOptions, reading: Reading) -> "DistrictShapes":
        if isinstance(options.districts, cls):
            return options.districts
        layer = read_layer(options.districts, "districts", options.districts_layer, reading)
        labels = layer.column(options.district_column or "").map(_name, na_action="ignore").astype("string")
        polygons = shapely.make_valid(layer.frame.geometry.to_numpy(), method="structure", keep_collapsed=False)
        is_area, is_named = shapely.area(polygons) > 0, (labels := labels.fillna("")).ne("").to_numpy(bool)
        if not is_area.any():
            raise InputError(f"{layer.where} holds no polygon, so it cannot give the districts.")
        if not (kept := is_area & is_named).any():
            raise InputError(f"{layer.where} names no polygon in column {options.district_column!r}.")
        of_row, names = pd.factorize(labels[kept])
        layer = layer.only(is_area, "no-polygon").only(is_named[is_area], "unnamed")
        return cls(layer, list(names), of_row, polygons[kept])

    def locate(self, lonlat: Floats) -> tuple[Indices, Mask]:
        """Each point's district, or -1; and whether another has a claim on it."""
        crs, count = self.layer.frame.crs, len(self.names)
        xy = project(lonlat, LONLAT, crs)  # in the file's own CRS, where its borders are straight
        placed = np.flatnonzero(np.isfinite(xy).all(axis=1))
        metres_a_unit = METRES_A_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
        tree = shapely.STRtree(shapely.points(xy[placed]))
        row, point = tree.query(self.polygons, "dwithin", distance=ON_THE_BORDER / metres_a_unit)
        first, last = np.full(len(xy), count), np.full(len(xy), -1)
        np.minimum.at(first, placed[point], self.of_row[row])
        np.maximum.at(last, placed[point], self.of_row[row])
        return np.minimum(first, last), first < last

    def outlines(self, districts: Indices) -> Objects:
        """In longitude and latitude."""
        shapes = [shapely.union_all(self.polygons[self.of_row == each]) for each in districts]
        return project_shapes(np.array(shapes, object), self.layer.frame.crs, LONLAT)


def _name(cell: Any) -> str:
    """Names that look the same must be one district, however their spaces and accents were typed."""
    return " ".join(unicodedata.normalize("NFC", as_label(cell)).split())
