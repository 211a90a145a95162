"""Demand on the streets: snapped from the user's rows, or else every intersection or a sample."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects, totals
from geopmed.base.progress import MINOR, ROUTINE, warn
from geopmed.base.units import METRES_A_DEGREE
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT, project, project_shapes
from geopmed.points.demand import FINEST, Demand, FineDemand, one_at_each, weighed
from geopmed.points.options import DemandOptions
from geopmed.points.placement import in_degrees, inner_points, place_layer, shapes_of
from geopmed.readers.layers import Layer
from geopmed.readers.options import Reading
from geopmed.readers.rasters import WIDE_CELL
from geopmed.travel.streets.network.network import Positions, along_streets, snap
from geopmed.travel.streets.network.parts import Components
from geopmed.travel.streets.placement.context import SnappingContext
from geopmed.travel.streets.speeds.closures import cut_off

FEW_CELLS = 100  # in an area of more, the cells whose centres are just in and just out cancel each other
MOST_OF_ITS_STREETS = 0.75
RIM, INNER_STREETS = 30, 500  # metres: a street this near the outline is on it; this much street is a settlement
FAR_FROM_OWN_STREETS = 250  # metres
SAMPLE_TO_FIND_PARTS = 5_000  # enough to see a part with 1% of the streets, whatever --sample is


# --- Demand in polygons: where one stands, how much of a coarse cell is in the area, and the streets inside each.
class OwnStreets(NamedTuple):
    """Points along the streets in some polygons. The arrays have an entry for each."""

    polygon: Indices
    positions: Positions
    lonlat: Floats
    metres: Floats  # of the street that it stands for

    def only(self, kept: Mask | Indices) -> "OwnStreets":
        return OwnStreets(self.polygon[kept], self.positions.take(kept), self.lonlat[kept], self.metres[kept])


def streets_in(shapes: Objects, context: SnappingContext, usable: Mask, spacing: float = FINEST) -> OwnStreets:
    network, on_ground = context.network, usable & ~context.network.passage.is_level
    stops, metres = along_streets(network, np.flatnonzero(on_ground & (network.length > 0)), spacing)
    lonlat = network.point_at(stops.edge, stops.offset, lonlat=True)
    polygon, stop = shapely.STRtree(shapely.points(lonlat)).query(shapes, predicate="intersects")
    return OwnStreets(polygon, stops.take(stop), lonlat[stop], metres[stop])


def barely_touched(shapes: Objects, own: OwnStreets, context: SnappingContext) -> Mask:
    """The polygons with only a little street at one side, which says nothing of where their people live."""
    flat, xy = project_shapes(shapes, LONLAT, context.network.crs), context.on_plane(own.lonlat)
    width, metres = np.sqrt(shapely.area(flat)), totals(own.polygon, own.metres, len(shapes))
    is_thin = (metres > 0) & (metres < 1.25 * width)
    stops = np.flatnonzero(is_thin[own.polygon])
    polygon, spots = own.polygon[stops], shapely.points(xy[stops])
    is_inner = shapely.distance(shapely.boundary(flat)[polygon], spots) > RIM
    nearest = np.full(len(shapes), np.inf)
    np.minimum.at(nearest, polygon, np.hypot(*(inner_points(flat)[polygon] - xy[stops]).T))
    is_settled = totals(polygon, own.metres[stops] * is_inner, len(shapes)) >= INNER_STREETS
    return is_thin & ~is_settled & (nearest > np.maximum(width / 4, FAR_FROM_OWN_STREETS))


def on_own_streets(layer: Layer, lonlat: Floats, context: SnappingContext, usable: Mask) -> Floats:
    """The points, with those of polygons that reach out to sea or into the wild moved to their own streets."""
    if _are_equal_squares(drawn := layer.frame.geometry.to_numpy()):
        return lonlat  # a grid's cells go by their centres
    rows = _polygons_near(layer, drawn, context)
    is_far = ~(snap(context.network, usable, context.on_plane(lonlat[rows])).snap <= context.snapping.max_snap)
    rows = rows[is_far | ~context.holds(lonlat[rows])]
    land = shapes = in_degrees(layer, rows)
    if context.area is not None:
        shapely.prepare(context.area.polygon)
        touching = shapely.intersects(context.area.polygon, shapes)
        rows, shapes = rows[touching], shapes[touching]
        land = shapely.intersection(shapes, context.area.polygon)
        # Two offices draw one border a little apart.
        is_wide = ~shapely.is_empty(shapely.buffer(land, -2 * RIM / METRES_A_DEGREE))
        rows, shapes, land = rows[is_wide], shapes[is_wide], land[is_wide]
    if not len(rows):
        return lonlat
    own = streets_in(shapes, context, usable)
    all_metres = totals(own.polygon, own.metres, len(rows))
    own = own.only(context.holds(own.lonlat))
    metres = totals(own.polygon, own.metres, len(rows))
    own = own.only(((metres >= MOST_OF_ITS_STREETS * all_metres) & ~barely_touched(land, own, context))[own.polygon])
    if not len(own.polygon):
        return lonlat
    middle = np.column_stack([totals(own.polygon, own.metres * axis, len(rows)) for axis in own.lonlat.T])
    own = own.only(
        np.argsort(np.hypot(*(own.lonlat - middle[own.polygon] / metres[own.polygon, None]).T), kind="stable")
    )
    moved, nearest = np.unique(own.polygon, return_index=True)
    lonlat = lonlat.copy()
    lonlat[rows[moved]] = own.lonlat[nearest]
    warn(
        f"{layer.where}: {len(moved):,} polygon(s) reach far beyond their streets, or out of the area where they have "
        f"few. Each counts whole, and stands among its own streets: {some(layer.frame.index[rows[moved]])}.",
        ROUTINE,
    )
    return lonlat


def coarse_cells_inside(layer: Layer, lonlat: Floats, context: SnappingContext) -> tuple[Floats, Floats] | None:
    """Where an area covers few cells of a grid: a point in each one's part of the area, and that part's share of it."""
    cells = shapes_of(layer)
    if context.area is None or layer.footprints is None and not _are_equal_squares(cells):
        return None
    rows = _polygons_near(layer, cells, context)
    size = project_shapes(cells[rows[:1]], layer.frame.crs, context.network.crs)
    if not len(rows) or not max(context.area.km2 * 1e6 / FEW_CELLS, WIDE_CELL**2) < size[0].area:
        return None
    parts = shapely.intersection(shapes := in_degrees(layer, rows), context.area.polygon)
    share, lonlat = np.zeros(len(cells)), lonlat.copy()
    share[rows] = np.round(shapely.area(parts) / shapely.area(shapes), 6)
    if (is_cut := (share[rows] > 0) & (share[rows] < 1)).any():
        lonlat[rows[is_cut]] = inner_points(parts[is_cut])
        warn(
            f"{layer.where} is coarse for so small an area. {is_cut.sum():,} cell(s) cross the boundary, and each "
            "counts in proportion to its part inside, as if its people were spread evenly."
        )
    return lonlat, np.where(np.isnan(lonlat[:, 0]), 1, share)


def _are_equal_squares(shapes: Objects) -> bool:
    sample = shapes[np.flatnonzero(shapely.get_num_coordinates(shapes))[:1000]]  # of the rows that have a shape
    if (
        len(sample) < 4
        or not ((shapely.get_dimensions(sample) == 2) & (shapely.get_num_coordinates(sample) == 5)).all()
    ):
        return False
    area = shapely.area(sample)
    return bool(np.allclose(area, area[0], 0.05, 0) and np.allclose(shapely.length(sample) ** 2, 16 * area, 0.15, 0))


def _polygons_near(layer: Layer, shapes: Objects, context: SnappingContext) -> Indices:
    rows = np.flatnonzero(shapely.get_dimensions(shapes) == 2)
    corners = project(shapely.bounds(shapes[rows]).reshape(-1, 2), layer.frame.crs, LONLAT).reshape(-1, 2, 2)
    low, high = context.bounds.reshape(2, 2)
    if context.area is not None:
        low, high = np.minimum(low, context.area.polygon.bounds[:2]), np.maximum(high, context.area.polygon.bounds[2:])
    return rows[(corners.min(axis=1) <= high).all(axis=1) & (corners.max(axis=1) >= low).all(axis=1)]


def load_demand(
    options: DemandOptions,
    reading: Reading,
    context: SnappingContext,
    components: Components,
    existing_xy: Floats,
    seed: int,
) -> tuple[Demand, Mask]:
    """The demand before any spreading, and the edges that points may join, which depend on where people live."""
    network, max_snap = context.network, context.snapping.max_snap
    layer = options.demand
    if layer is not None:
        demand = _from_layer(layer, options, reading, context, components.stoppable)
        demand = replace(demand, locations=Positions.nowhere(len(demand.row)))
    elif options.sample is not None:
        demand = _sampled(context, components.stoppable, SAMPLE_TO_FIND_PARTS, seed)
    else:
        nodes = context.nodes_inside()
        demand = _generated(network.node_lonlat[nodes], context.at_nodes(components.stoppable).take(nodes))

    xy, positions = context.on_plane(demand.lonlat), demand.locations
    loose = np.flatnonzero(positions.edge < 0)
    positions.put(loose, context.join(components.stoppable, xy[loose]))
    rules = {"max_snap": max_snap, "min_part": context.snapping.min_part}
    inhabited = components.inhabited(xy, positions, demand.weight, existing_xy, **rules, is_users=layer is not None)
    usable = components.edges_of(inhabited)
    if len(own_sites := existing_xy[context.behind_closures(usable, existing_xy)[0]]):
        scrap = cut_off(network, usable)  # people who are cut off with a site still have it
        usable = usable | components.stoppable & np.isin(scrap, scrap[context.join(scrap >= 0, own_sites).edge])
    if options.sample is not None:
        return _sampled(context, usable, options.sample, seed), usable

    _warn_of_restrictions(demand, context, components.cut_off_by_restrictions(usable), usable)
    is_cut_off = context.behind_closures(usable, xy)[0]
    stray = np.flatnonzero((positions.edge >= 0) & ~usable[positions.edge] & ~is_cut_off)
    positions.put(stray, context.join(usable, xy[stray]))
    if len(moved := stray[positions.snap[stray] <= max_snap]):
        weight = demand.weight[moved].sum()
        warn(
            f"{len(moved):,} demand point(s), of weight {weight:,.7g}, are nearest to a disconnected scrap "
            "of street and joined the network further away.",
            share if (share := weight / demand.weight.sum()) >= MINOR else ROUTINE,
        )
    positions.edge[~(positions.snap <= max_snap)] = -1
    if options.spread and not has_areas(demand):
        raise InputError(f"--spread is for polygons, and {demand.layer.where} has none.")
    return demand, usable


def _from_layer(
    layer: Layer, options: DemandOptions, reading: Reading, context: SnappingContext, stoppable: Mask
) -> Demand:
    points, row = layer.single_points()
    lonlat = place_layer(points, context)
    if (cut := coarse_cells_inside(points, lonlat, context)) is not None:
        lonlat, share = cut
        demand = weighed(layer, row, lonlat, share > 0, options, reading)
        return replace(demand, weight=demand.weight * share[share > 0])
    lonlat = on_own_streets(points, lonlat, context, stoppable)
    return weighed(layer, row, lonlat, context.counts(lonlat), options, reading)


def heed_closures(demand: Demand, context: SnappingContext, usable: Mask) -> None:
    """Leave unserved the demand that a closure cuts off, so that nobody jumps over it."""
    if not context.network.facts.n_avoided:
        return
    is_cut_off, is_moved = context.behind_closures(usable, xy := context.on_plane(demand.lonlat))
    context.walk_out(usable, xy, is_moved, demand.locations)
    demand.locations.put(np.flatnonzero(is_cut_off), Positions.nowhere(int(is_cut_off.sum())))
    for which, fate in (
        (is_cut_off, "are unserved: --avoid cuts their streets off from the rest"),
        (is_moved, "are on streets that --avoid closes. They walk along them to the nearest open one"),
    ):
        if which.any():
            warn(
                f"{which.sum():,} demand point(s), of weight {demand.weight[which].sum():,.7g}, {fate}. "
                f"Rows: {some(demand.layer.frame.index[np.unique(demand.row[which])])}.",
                demand.weight[which].sum() / demand.weight.sum(),
            )


def _warn_of_restrictions(demand: Demand, context: SnappingContext, trapped: Mask, usable: Mask) -> None:
    if not trapped.any():
        return
    xy = context.on_plane(demand.lonlat)
    near = np.flatnonzero((apart := snap(context.network, trapped, xy).snap) <= context.snapping.max_snap)
    if len(moved := near[apart[near] < snap(context.network, usable, xy[near]).snap - 1]):
        warn(
            f"{len(moved):,} demand point(s), of weight {demand.weight[moved].sum():,.7g}, are on streets that turn "
            "restrictions leave no way into or out of. They join the nearest other street, if one is within "
            "--max-snap.",
            demand.weight[moved].sum() / demand.weight.sum(),
        )


def _generated(lonlat: Floats, positions: Positions) -> Demand:
    if not len(lonlat):
        raise InputError("The place or boundary holds none of the network's streets.")
    return one_at_each(lonlat, positions)


def _sampled(context: SnappingContext, usable: Mask, count: int, seed: int) -> Demand:
    """Demand points drawn uniformly along the usable streets inside the area."""
    network, random = context.network, np.random.default_rng(seed)
    edges = np.flatnonzero(usable)
    if context.area is not None:
        edges = edges[shapely.intersects(context.area.polygon, network.whole_lines(edges))]
    ends = np.cumsum(network.length[edges])

    def at(spots: Floats) -> tuple[Floats, Positions]:
        which = np.searchsorted(ends, spots)
        offset = np.minimum(ends[which] - spots, network.length[edges[which]])
        return network.point_at(edges[which], offset, lonlat=True), Positions(
            edges[which], offset, np.zeros(len(spots))
        )

    found = np.empty(0)
    for _ in range(200 if len(edges) else 0):
        spots = random.random(max(count, 1000)) * ends[-1]
        found = np.append(found, spots if context.area is None else spots[context.holds(at(spots)[0])])
        if len(found) >= count:
            return _generated(*at(np.sort(found[:count])))
    raise InputError("The place or boundary holds too little street to sample.")


def has_areas(demand: Demand) -> bool:
    return bool((shapely.get_dimensions(shapes_of(demand.layer)) == 2).any())


def spread(demand: Demand, context: SnappingContext, usable: Mask, part: Indices, metres: float) -> FineDemand | None:
    """Points so far apart along the streets of each polygon that has enough. None if no polygon has."""
    layer = demand.layer
    polygons = np.flatnonzero(shapely.get_dimensions(shapes_of(layer)) == 2)
    own = streets_in(shapes := in_degrees(layer, polygons), context, context.lived_on(usable), metres)
    if len(behind := np.flatnonzero(~usable[own.positions.edge])):  # `heed_closures` finds their ways out
        own.positions.put(behind, context.join(usable, xy := context.on_plane(own.lonlat[behind])))
        own.positions.put(lost := behind[context.behind_closures(usable, xy)[0]], Positions.nowhere(len(lost)))
    is_thin = barely_touched(shapes, own, context)
    if is_thin.any():
        warn(
            f"{layer.where}: {is_thin.sum():,} polygon(s) only touch a street at one side, so they were not spread, "
            f"and each stands at one point: {some(layer.frame.index[polygons[is_thin]])}.",
            is_thin.mean(),
        )
    own = own.only(context.holds(own.lonlat) & ~is_thin[own.polygon])
    if not len(row := polygons[own.polygon]):  # such as buildings, which hold no street
        return None
    shares = np.bincount(demand.row, demand.weight)[row] * own.metres / np.bincount(row, own.metres)[row]
    # Those of a polygon's people whom no route joins are not merged.
    group = row * (part.max() + 2) + np.where(own.positions.is_placed, part[own.positions.edge], -1) + 1
    whole = np.flatnonzero(~np.isin(demand.row, row))
    fine = replace(
        demand,
        row=np.append(demand.row[whole], row),
        weight=np.append(demand.weight[whole], shares),
        lonlat=np.concatenate([demand.lonlat[whole], own.lonlat]),
        locations=Positions.joined(demand.locations.take(whole), own.positions),
    )
    return FineDemand(fine, group, context.on_plane(own.lonlat))
