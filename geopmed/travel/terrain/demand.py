"""Demand on a surface: the user's rows in their cells, or else one person in every cell."""

from dataclasses import replace

import numpy as np
import shapely

from geopmed.base.arrays import Indices
from geopmed.base.progress import MINOR, ROUTINE, warn
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT, metres_between, project
from geopmed.points.demand import Demand, one_at_each, weighed
from geopmed.points.options import DemandOptions
from geopmed.points.placement import in_degrees, place_layer, shapes_of
from geopmed.points.spread import FineDemand
from geopmed.readers.options import Reading
from geopmed.travel.terrain.cells import Countryside, InCells


def load_demand(
    options: DemandOptions, reading: Reading, ground: Countryside
) -> tuple[Demand[InCells], FineDemand | None]:
    """The demand in its cells; and the same with its polygons spread, if any are to be."""
    layer = options.demand
    if layer is None:
        return one_at_each(ground.surface.lonlat[ground.nodes_inside], InCells.at(ground.nodes_inside)), None
    points, row = layer.single_points()
    lonlat = place_layer(points, ground)
    demand = weighed(layer, row, lonlat, ground.counts(lonlat), options, reading)
    demand = replace(demand, locations=ground.locate(demand.lonlat))
    is_area = shapely.get_dimensions(shapes_of(demand.layer))[demand.row] == 2
    if options.spread and not is_area.any():
        raise InputError(f"--spread is for polygons, and {layer.where} has none.")
    if options.spread is not False and is_area.any():
        return demand, _spread(demand, np.flatnonzero(is_area), ground)
    if is_area.any():
        demand = _on_own_ground(demand, np.flatnonzero(is_area & ~demand.locations.is_placed), ground)
    return demand, None


def warn_of_moved(demand: Demand[InCells]) -> None:
    if (is_moved := demand.locations.is_moved & (demand.weight > 0)).any():
        weight = demand.weight[is_moved].sum()
        warn(
            f"{is_moved.sum():,} demand point(s), of weight {weight:,.7g}, are on a barrier, and stand in the nearest "
            f"passable cell. Rows: {some(demand.layer.frame.index[np.unique(demand.row[is_moved])])}.",
            share if (share := weight / demand.weight.sum()) >= MINOR else ROUTINE,
        )


def _own_nodes(demand: Demand[InCells], points: Indices, ground: Countryside) -> tuple[Indices, Indices]:
    """Each pair of a point and a node whose centre is in the point's polygon, and in the area."""
    if not len(points):
        return points, points
    centres = shapely.STRtree(shapely.points(ground.surface.lonlat[ground.nodes_inside]))
    polygon, centre = centres.query(in_degrees(demand.layer, demand.row[points]), predicate="intersects")
    return points[polygon], ground.nodes_inside[centre]


def _spread(demand: Demand[InCells], points: Indices, ground: Countryside) -> FineDemand | None:
    """Each of a polygon's cells gets an equal share. One that holds no cell's centre stays a point."""
    point, node = _own_nodes(demand, points, ground)
    if not len(point):
        return None
    count, surface = np.bincount(point, minlength=len(demand.row)), ground.surface
    whole = np.flatnonzero(count == 0)
    fine = replace(
        demand,
        row=demand.row[np.append(whole, point)],
        weight=np.append(demand.weight[whole], demand.weight[point] / count[point]),
        lonlat=np.concatenate([demand.lonlat[whole], ground.surface.lonlat[node]]),
        locations=InCells._make(map(np.append, demand.locations.take(whole), InCells.at(node))),
    )
    group = point * (surface.part.max() + 1) + surface.part[node]
    return FineDemand(fine, group, project(surface.lonlat[node], LONLAT, surface.plane))


def _on_own_ground(demand: Demand[InCells], points: Indices, ground: Countryside) -> Demand[InCells]:
    """A polygon or a wide cell whose middle is far out in a lake still has its people on its own shore."""
    point, node = _own_nodes(demand, points, ground)
    metres = metres_between(demand.lonlat[point], ground.surface.lonlat[node])
    order = np.argsort(metres, kind="stable")
    moved, first = np.unique(point[order], return_index=True)
    cells = demand.locations
    cells.node[moved], cells.snap[moved] = node[order[first]], metres[order[first]]
    cells.is_moved[moved] = cells.is_placed[moved] = True
    return demand
