"""Existing sites beyond the area's border, and the ground that the streets must cover to reach them."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats
from geopmed.base.progress import log, recording
from geopmed.errors import InputError
from geopmed.geo.area import MARGIN, WIDE_MARGIN, Area, polygon_on_earth, suits_overpass
from geopmed.geo.projection import LONLAT, project, project_shapes
from geopmed.points.features import features_layer
from geopmed.points.options import is_selector
from geopmed.points.placement import lonlat_of
from geopmed.readers.layers import Layer, read_layer
from geopmed.travel.inputs import Reader, StudyInputs
from geopmed.travel.point_files import are_files, as_asked, file_reading
from geopmed.travel.streets.options import StreetOptions

FARTHEST = 50_000  # metres beyond the border
DETOUR = 1.5  # a site may be the nearest by street, though another is this many times nearer in a straight line
SPOTS = 400  # along the border. A place inside that an outer site could serve has such a spot on the way to it


def with_outer_sites(area: Area, streets: StreetOptions, inputs: StudyInputs, reader: Reader) -> Area:
    """The area, whose ground then holds each existing site that could be the nearest for someone in it."""
    if not suits_overpass(area):  # a state's streets have a wide margin as it is
        return area
    border = _Border(area)
    with recording(), suppress(InputError):  # the study reads the sites again, and tells what is wrong with them
        if are_files("existing", inputs):
            lonlat = lonlat_of(reader.once(*file_reading("existing", inputs)))
        elif streets.network is not None:  # the places are in the streets' own file, whose margin is wide
            return area
        elif streets.download == "extract":  # likewise, once it has such a margin
            return replace(area, beyond=area.with_margin(WIDE_MARGIN - MARGIN))
        elif (metres := border.reach(lonlat := _mapped(area, inputs))) > MARGIN:
            lonlat = _mapped(Area(area.widened(metres)), inputs)
        if len(outer := border.could_be_nearest(lonlat)):
            log.info("Looking for streets beyond the border, to %s existing site(s) there", f"{len(outer):,}")
            return replace(area, beyond=border.ground_for(outer))
    return area


def _mapped(area: Area, inputs: StudyInputs) -> Floats:
    """The places of the existing sites, of which some are from OpenStreetMap."""

    def read(source: Any, name: str | None) -> Layer:
        if is_selector(source):
            return features_layer(source, area, np.empty((0, 2)), None)
        return read_layer(source, "existing", name, inputs.reading)

    try:
        return lonlat_of(as_asked("existing", inputs, read))
    except InputError:  # such as that there is none
        return np.empty((0, 2))


class _Border:
    def __init__(self, area: Area) -> None:
        self._area, self._plane = area, area.plane
        self._shape = project_shapes(area.polygon, LONLAT, self._plane)
        outlines = shapely.get_parts(self._shape.boundary)
        along = shapely.line_interpolate_point(self._shape.boundary, np.linspace(0, 1, SPOTS), normalized=True)
        self._spots = shapely.get_coordinates(np.append(along, shapely.get_point(outlines, 0)))

    def _near(self, lonlat: Floats) -> Floats:
        xy = project(lonlat, LONLAT, self._plane)
        xy = xy[np.isfinite(xy).all(axis=1)]
        return xy[KDTree(self._spots).query(xy)[0] <= FARTHEST]

    def reach(self, lonlat: Floats) -> float:
        """The metres beyond the border at which a further site could be the nearest, beside these."""
        xy = self._near(lonlat)
        return min(DETOUR * KDTree(xy).query(self._spots)[0].max(), FARTHEST) if len(xy) else FARTHEST

    def could_be_nearest(self, lonlat: Floats) -> Floats:
        """On the plane: those of these sites that the usual margin would not reach with streets to spare."""
        if not len(xy := self._near(lonlat)):
            return xy
        near = (tree := KDTree(xy)).query_ball_point(self._spots, DETOUR * tree.query(self._spots)[0])
        xy = xy[np.unique(np.concatenate(near)).astype(np.int64)]
        return xy[shapely.distance(self._shape, shapely.points(xy)) > MARGIN / 2]

    def ground_for(self, xy: Floats) -> shapely.Geometry:
        """The area, and the ground between each of these sites and the part of it that is nearest."""
        parts = shapely.get_parts(self._shape)
        part = shapely.STRtree(parts).nearest(shapely.points(xy))
        hulls = [
            shapely.union(parts[each], shapely.multipoints(xy[part == each])).convex_hull for each in np.unique(part)
        ]
        return shapely.union_all([self._area.polygon, *(polygon_on_earth(hull, self._plane) for hull in hulls)])
