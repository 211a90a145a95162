"""The user's districts, and which of them each point is in.

A point on a border, or in two districts, goes to the one that comes first in the file. A point in none stays in
none, unless it is just outside one, as on a quay.
"""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects
from geopmed.base.progress import warn
from geopmed.base.units import METRES_A_DEGREE, words_in
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT, metres_between, project, project_shapes
from geopmed.points.options import DistrictOptions
from geopmed.readers.cells.text import as_label, plain
from geopmed.readers.layers import Layer, read_layer
from geopmed.readers.options import Reading

ON_THE_BORDER = 0.1  # metres. Borders follow streets, and rounding must not decide a corner's side
JUST_OUTSIDE = 100  # metres. Districts are often cut at the shore, or drawn coarsely
_OF_A_PARENT = re.compile(r"adm\w*|[0-4]|prov\w*|state\w*|estado|uf|regi\w*|dep\w*|dpto|county|mun\w*|country|pais")
_OF_A_CODE = re.compile(r"(gid|id|hasc)_\d|(\w+_)?(p?code|cod|codigo|cd|cve|geoid|fips|geocodigo)(_\w+)?")


@dataclass(frozen=True, eq=False)
class DistrictShapes:
    """Rows of one name are one district, unless they are namesakes. Districts are numbered in the file's order."""

    layer: Layer
    names: list[str]
    of_row: Indices
    polygons: Objects  # of the rows, repaired
    unnamed: Objects  # the polygons that the file says are of no district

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
        layer = layer.only(is_area, "no-polygon").only(is_named[is_area], "unnamed")
        of_row, names = pd.factorize(_with_namesakes_apart(labels[kept], layer, polygons[kept]))
        return cls(layer, list(names), of_row, polygons[kept], polygons[is_area & ~is_named])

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
        found = np.minimum(first, last)
        outside = np.delete(placed, tree.query(self.unnamed, "intersects")[1])
        outside = outside[found[outside] < 0]
        found[outside] = self._just_outside(xy[outside], JUST_OUTSIDE / metres_a_unit)
        return found, first < last

    def _just_outside(self, xy: Floats, reach: float) -> Indices:
        """The nearest district, or -1. In degrees, `reach` is too short to the east and the west."""
        crs, spots, found = self.layer.frame.crs, shapely.points(xy), np.full(len(xy), -1)
        point, row = shapely.STRtree(self.polygons).query_nearest(spots, 4 * reach, all_matches=False)
        ends = project(shapely.get_coordinates(shapely.shortest_line(spots[point], self.polygons[row])), crs, LONLAT)
        found[point] = np.where(metres_between(ends[::2], ends[1::2]) <= JUST_OUTSIDE, self.of_row[row], -1)
        return found

    def outlines(self, districts: Indices) -> Objects:
        """In longitude and latitude."""
        shapes = [shapely.union_all(self.polygons[self.of_row == each]) for each in districts]
        return project_shapes(np.array(shapes, object), self.layer.frame.crs, LONLAT)


def _with_namesakes_apart(labels: pd.Series, layer: Layer, polygons: Objects) -> pd.Series:
    """Rows of one name that lie apart, and in two provinces or under two codes, are named as "San Juan (Alto)"."""
    if labels.is_unique:
        return labels
    columns = (layer.frame[name].map(_name, na_action="ignore") for name in layer.frame.columns.drop("geometry"))
    telling = [column for column in columns if column.notna().all() and _tells_apart(column, labels)]
    named = labels.copy()
    for column in sorted(telling, key=lambda column: bool(_OF_A_CODE.fullmatch(plain(column.name)))):
        for rows in named.groupby(named).indices.values():
            own, value = polygons[rows], column.iloc[rows].to_numpy(object)
            one, other = shapely.STRtree(own).query(own, "intersects") if len(set(value)) > 1 else (None, None)
            if one is not None and (value[one] == value[other]).all():
                named.iloc[rows] = [f"{label} ({each})" for label, each in zip(named.iloc[rows], value, strict=True)]
    if len(parted := named[named != labels].unique()):
        warn(f"{layer.where}: some districts share a name, and were kept apart: {some(parted)}.")
    return named


def _tells_apart(column: pd.Series, labels: pd.Series) -> bool:
    """Whether it names what lies above the districts, or is their own code. That of a tract within one does neither."""
    if _OF_A_CODE.fullmatch(plain(column.name)) and column.groupby(labels).nunique().eq(1).mean() >= 0.5:
        return True
    return any(map(_OF_A_PARENT.fullmatch, words_in(column.name))) and labels.groupby(column).nunique().gt(1).any()


def _name(cell: Any) -> str:
    """Names that look the same must be one district, however their spaces and accents were typed."""
    return " ".join(unicodedata.normalize("NFC", as_label(cell)).split())
