"""Demand on the streets: snapped from the user's rows, or else every intersection or a sample."""

from dataclasses import replace

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import MINOR, ROUTINE, warn
from geopmed.errors import InputError, some
from geopmed.points.demand import Demand, one_at_each, weighed
from geopmed.points.options import DemandOptions
from geopmed.points.placement import in_degrees, place_layer, shapes_of
from geopmed.points.spread import FineDemand
from geopmed.readers.layers import Layer
from geopmed.readers.options import Reading
from geopmed.travel.streets.network.parts import Components
from geopmed.travel.streets.network.positions import Positions, snap
from geopmed.travel.streets.placement.context import SnappingContext
from geopmed.travel.streets.placement.polygons import (
    barely_touched,
    coarse_cells_inside,
    on_own_streets,
    streets_in,
)
from geopmed.travel.streets.speeds.closures import cut_off

SAMPLE_TO_FIND_PARTS = 5_000  # enough to see a part with 1% of the streets, whatever --sample is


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
    had_street = positions.snap[stray] <= max_snap
    positions.put(stray, context.join(usable, xy[stray]))
    if len(lost := stray[had_street & (positions.snap[stray] > max_snap)]):
        warn(
            f"{len(lost):,} demand point(s), of weight {demand.weight[lost].sum():,.7g}, are on "
            "streets that do not connect "
            "to the rest and are too minor to be given a site (see --min-part).",
            demand.weight[lost].sum() / demand.weight.sum(),
        )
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
    is_cut_off, is_moved = context.behind_closures(usable, context.on_plane(demand.lonlat))
    demand.locations.put(np.flatnonzero(is_cut_off), Positions.nowhere(int(is_cut_off.sum())))
    for which, fate in (
        (is_cut_off, "are unserved: --avoid cuts their streets off from the rest"),
        (is_moved, "are on streets that --avoid closes. They join the nearest open one, on whichever side that is"),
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
    lived_on = usable
    if context.network.facts.n_avoided:  # those who live beyond a closure do not move to the near side
        lived_on = usable | context.network.passage.can_stop & (cut_off(context.network, usable) >= 0)
    own = streets_in(shapes := in_degrees(layer, polygons), context, lived_on, metres)
    own.positions.put(lost := np.flatnonzero(~usable[own.positions.edge]), Positions.nowhere(len(lost)))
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
