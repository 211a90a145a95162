"""Catchments on streets: the ground takes the site of the street nearest to it."""

from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geopmed.base.arrays import Floats
from geopmed.geo.blurring import LEAST_SHOWN_WEIGHT, covering
from geopmed.geo.catchments import catchments, outline_of
from geopmed.geo.projection import LONLAT, project, project_shapes
from geopmed.travel.streets.network.positions import Positions, along_streets
from geopmed.travel.streets.study import StreetStudy
from geopmed.travel.streets.trips import StreetTrips

MOST_STREET_POINTS = 150_000  # a Voronoi diagram of more takes longer than the solving


class CatchmentDrawer:
    """Draws the catchments of every plan of one study, from points along the streets."""

    def __init__(self, study: StreetStudy) -> None:
        self._study = study

    @cached_property
    def _ground(self) -> tuple[float, Positions, Floats, Any]:
        """The spacing of points along the streets, their positions and coordinates, and the outline to cut to."""
        study, network = self._study, self._study.network
        edges = study.edges_in_area[study.usable[study.edges_in_area]]
        metres = network.length[edges].sum()
        spacing = max(min(40, metres / 4000), metres / MOST_STREET_POINTS, 0.5)
        stops, _ = along_streets(network, edges, spacing)
        stop_xy = network.point_at(stops.edge, stops.offset)
        off_street = (study.demand.locations.is_placed) & (study.demand.locations.snap > 30)
        homes, is_light = study.demand.lonlat[off_street], study.weight[off_street] < LEAST_SHOWN_WEIGHT
        # The outline is on the pages, and must not single out a lone house.
        served = project(np.concatenate([homes[~is_light], covering(homes[is_light])]), LONLAT, network.crs)
        outline = outline_of(np.concatenate([stop_xy, served]))
        if study.area is not None:
            outline &= shapely.make_valid(project_shapes(study.area.polygon, LONLAT, network.crs))
        return spacing, stops, stop_xy, outline

    def draw(self, trips: StreetTrips) -> gpd.GeoDataFrame:
        spacing, stops, stop_xy, outline = self._ground
        network, count = self._study.network, len(trips.columns)
        sites = self._study.columns.take(trips.columns)
        xy = np.concatenate([network.point_at(sites.edge, sites.offset), stop_xy])
        site = np.append(trips.at(sites)[1], trips.at(stops)[1])
        return catchments(xy, site, count, spacing, outline, network.crs)
