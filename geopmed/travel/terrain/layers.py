"""A friction surface's part of a result."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import rasterio.features
import shapely
from scipy import ndimage

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import ROUTINE, warn
from geopmed.base.threads import ignoring_warnings
from geopmed.geo.catchments import as_multipolygons
from geopmed.geo.grid import CostSurface, Friction
from geopmed.geo.projection import LONLAT, project, unbroken
from geopmed.travel.ground import Probes
from geopmed.travel.interface.study import PlanTrips
from geopmed.travel.layers import Caveat, SourceLayers, finite_sum
from geopmed.travel.terrain.reader import touched_by
from geopmed.travel.terrain.study import TerrainStudy
from geopmed.travel.terrain.surface import InCells

LEAST_PAST_CORNERS = 0.001
MOST_PRICED = 10**10  # pairs of a cell and an alternative: about a quarter of a minute
CELL_RADIUS = 0.9  # sides: beyond its corners
LONGEST_SIDE = 20  # cells: a catchment's longer sides would leave their line in another CRS


class TerrainLayers(SourceLayers[TerrainStudy]):
    too_far, cut_off = "on-barrier", "barrier"
    unserved_caveat, default_demand_caveat = "beyond-barriers", "demand-is-cells"

    @cached_property
    def _is_shown(self) -> Mask:
        """[row, column]. Beyond the area, a nearer site may have been left out."""
        surface, area = self._study.surface, self._study.area
        return np.ones(surface.grid.shape, bool) if area is None else touched_by(np.array([area.polygon]), surface.grid)

    @cached_property
    def _window(self) -> tuple[slice, slice]:
        return ndimage.find_objects(self._is_shown.astype(np.int8))[0]

    def _in_cells(self, of_nodes: Floats | Indices, elsewhere: float, kind: type) -> Any:
        surface = self._study.surface
        values: Any = np.full(surface.grid.shape, elsewhere, kind)
        values.flat[surface.cells] = of_nodes
        values[~self._is_shown] = elsewhere
        return values[self._window].copy()

    def checksum(self) -> float:
        return finite_sum(self._study.surface.graph.data)

    def figures(self) -> dict[str, Any]:
        surface = self._study.surface
        sizes = {"n_cells": len(surface.cells), "cell_m": round(surface.cell_metres, 1), "n_corners": surface.n_corners}
        if (making := surface.making) is None:
            return super().figures() | {"terrain": sizes}
        sizes |= {"n_road_cells": making.n_road_cells, "n_bridge_cells": making.n_bridge_cells}
        return super().figures() | {"terrain": sizes, "credits": self._credits(has_osm=making.is_osm)}

    def friction(self) -> Friction | None:
        surface = self._study.surface
        return None if surface.making is None else Friction(surface.grid, {"friction": surface.friction})

    def plan_figures(self, plan: Any) -> dict[str, Any]:
        traffic = plan.trips.traffic
        if traffic.n_steps > len(traffic.weight):
            warn(
                f"The flows are the busiest {len(traffic.weight):,} of {traffic.n_steps:,} steps between cells. None "
                f"of the others has a weight above {traffic.weight.min():,.6g}.",
                ROUTINE,
            )
        if (spacing := self._spacing(plan.trips)) > 1:
            warn(f"The alternatives to the new sites are the cells of one row and one column in {spacing}.", ROUTINE)
        return {"terrain": self.figures()["terrain"] | {"past_corners_weight": traffic.past_corners}}

    def caveats(self, plan: Any, asked: dict[str, Any]) -> Iterator[Caveat]:
        yield "friction", None
        if (share := plan.trips.traffic.past_corners / float(self._study.weight.sum())) >= LEAST_PAST_CORNERS:
            yield "corners", share

    def surface(self, plan: Any) -> CostSurface:
        nodes = np.arange(len(self._study.surface.cells))
        after, before = (
            trips and self._in_cells(trips.at(nodes)[0], np.nan, np.float32) for trips in (plan.trips, plan.before)
        )
        return CostSurface(self._study.surface.grid.part(*self._window), after, before)

    @cached_property
    def ground(self) -> Probes:
        """The centre of each cell that is shown, and of the cells around those, which are not reached."""
        surface = self._study.surface
        is_open = self._is_shown & ~np.isnan(surface.friction)
        cells = np.flatnonzero(ndimage.binary_dilation(is_open, np.ones((3, 3), bool)))
        xy = project(surface.grid.lonlat_of(surface.grid.centres(cells)), LONLAT, surface.plane)
        probes = InCells.at(surface.node_at[cells].astype(np.int64))._replace(is_placed=is_open.flat[cells])
        has_place = np.flatnonzero(np.isfinite(xy).all(axis=1))
        return Probes.at(self._study, probes.take(has_place), xy[has_place], CELL_RADIUS * surface.cell_metres)

    def catchments(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        """Each site's own cells."""
        if not plan.goes_to_nearest:
            return super().catchments(plan)
        trips: Any = plan.trips
        surface, count = self._study.surface, len(trips.columns)
        site = self._in_cells(trips.nearest.site[: len(surface.cells)], -1, np.int32)
        with ignoring_warnings():  # that the cells have no place yet
            patches = sorted(rasterio.features.shapes(site, site >= 0), key=lambda patch: patch[1])
        shapes = np.array([shapely.MultiPolygon()] * count, object)
        if patches:
            polygons = [shapely.Polygon(shape["coordinates"][0], shape["coordinates"][1:]) for shape, _ in patches]
            shapely.multipolygons(polygons, indices=[int(owner) for _, owner in patches], out=shapes)
        shapes = shapely.transform(shapely.segmentize(shapes, LONGEST_SIDE), surface.grid.part(*self._window).lonlat_of)
        return gpd.GeoDataFrame(
            {"site_id": np.arange(1, count + 1)}, geometry=as_multipolygons(unbroken(shapes)), crs=LONLAT
        )

    def flows(self, trips: Any) -> gpd.GeoDataFrame:
        traffic, lonlat = trips.traffic, self._study.surface.lonlat
        lines = shapely.linestrings(np.stack([lonlat[traffic.tail], lonlat[traffic.head]], axis=1))
        return gpd.GeoDataFrame({"site_id": traffic.site + 1, "weight": traffic.weight}, geometry=lines, crs=LONLAT)

    def site_of_columns(self, trips: Any, columns: Indices) -> Indices:
        surface, nodes, spacing = self._study.surface, self._study.column_nodes[columns], self._spacing(trips)
        row, column = np.divmod(surface.cells[nodes], surface.grid.shape[1])
        return np.where((row % spacing == 0) & (column % spacing == 0), trips.nearest.site[nodes], -1)

    def _spacing(self, trips: Any) -> int:
        """Between the cells that are tried in place of a new site. Each is priced on all of that site's ground."""
        study, site = self._study, trips.nearest.site + 1
        if study.candidates.layer is not None:
            return 1
        nodes = slice(len(study.surface.cells)), study.candidates.locations.node
        ground, tried = (np.bincount(site[each], minlength=len(trips.columns) + 1)[1:] for each in nodes)
        return max(math.ceil(math.sqrt((ground * tried)[trips.columns < study.n_candidates].sum() / MOST_PRICED)), 1)
