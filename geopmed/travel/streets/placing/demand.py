"""Demand: the user's rows or generated ones, and the weighted points on the streets that stand for them."""

from dataclasses import dataclass, replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import log, warn
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT
from geopmed.points.options import DemandOptions
from geopmed.points.placing import Ground, place_layer
from geopmed.points.sources import demand_layer
from geopmed.reading.layers import Layer
from geopmed.reading.options import Reading
from geopmed.reading.raster_units import warn_if_named_a_density
from geopmed.travel.streets.network.parts import Components
from geopmed.travel.streets.network.snapping import Positions, snap
from geopmed.travel.streets.placing.polygons import (
    barely_touched,
    coarse_cells_inside,
    in_degrees,
    on_own_streets,
    shapes_of,
    streets_in,
)
from geopmed.travel.streets.speeds.avoiding import cut_off

LEAST_ROWS_OF_A_WIDER_FILE = 100  # a shorter file is the user's own list, whose far rows must show as unserved
SAMPLE_TO_FIND_PARTS = 5_000  # enough to see a part with 1% of the streets, whatever --sample is


@dataclass(frozen=True)
class Demand:
    """A row has one point, or several if it is a multipoint or was spread. The arrays have an entry for each point."""

    layer: Layer
    row: Indices
    weight: Floats
    lonlat: Floats
    positions: Positions  # edge -1: too far from a usable street, or nowhere
    group: pd.Series | None = None  # for each row
    is_spread: bool = False


def load_demand(
    options: DemandOptions, reading: Reading, ground: Ground, components: Components, existing_xy: Floats, seed: int
) -> tuple[Demand, Mask]:
    """The demand, and the edges that points may join, which depend on where people live."""
    network, max_snap = ground.network, ground.snapping.max_snap
    if (layer := demand_layer(options, reading, ground)) is not None:
        demand = _from_layer(layer, options, reading, ground, components.stoppable)
    elif options.sample is not None:
        demand = _sampled(ground, components.stoppable, SAMPLE_TO_FIND_PARTS, seed)
    else:
        nodes = ground.nodes_inside()
        demand = _generated(network.node_lonlat[nodes], ground.at_nodes(components.stoppable).take(nodes))

    xy, positions = ground.on_plane(demand.lonlat), demand.positions
    loose = np.flatnonzero(positions.edge < 0)
    positions.put(loose, ground.join(components.stoppable, xy[loose]))
    rules = {"max_snap": max_snap, "min_part": ground.snapping.min_part}
    inhabited = components.inhabited(xy, positions, demand.weight, existing_xy, **rules, is_users=layer is not None)
    usable = components.edges_of(inhabited)
    if len(own_sites := existing_xy[ground.behind_closures(usable, existing_xy)[0]]):
        scrap = cut_off(network, usable)  # people who are cut off with a site still have it
        usable = usable | components.stoppable & np.isin(scrap, scrap[ground.join(scrap >= 0, own_sites).edge])
    if options.sample is not None:
        return _sampled(ground, usable, options.sample, seed), usable

    _warn_of_restrictions(demand, ground, components.cut_off_by_restrictions(usable), usable)
    is_cut_off = ground.behind_closures(usable, xy)[0]
    stray = np.flatnonzero((positions.edge >= 0) & ~usable[positions.edge] & ~is_cut_off)
    had_street = positions.snap[stray] <= max_snap
    positions.put(stray, ground.join(usable, xy[stray]))
    if len(lost := stray[had_street & (positions.snap[stray] > max_snap)]):
        warn(
            f"{len(lost):,} demand point(s), of weight {demand.weight[lost].sum():,.7g}, are on "
            "streets that do not connect "
            "to the rest and are too minor to be given a site (see --min-part)."
        )
    if len(moved := stray[positions.snap[stray] <= max_snap]):
        weight = demand.weight[moved].sum()
        warn(
            f"{len(moved):,} demand point(s), of weight {weight:,.7g}, are nearest to a disconnected scrap "
            "of street and joined the network further away."
        )
    positions.edge[~(positions.snap <= max_snap)] = -1
    if options.spread and not has_areas(demand):
        raise InputError(f"--spread is for polygons, and {demand.layer.where} has none.")
    if options.spread:
        demand = spread(demand, ground, usable)
        if streetless := np.count_nonzero(demand.positions.snap > 0):
            log.info("%s row(s) hold no street to spread along, and stand at one point.", f"{streetless:,}")
    _heed_closures(demand, ground, usable)
    return demand, usable


def _from_layer(layer: Layer, options: DemandOptions, reading: Reading, ground: Ground, stoppable: Mask) -> Demand:
    points, row = layer.single_points()
    lonlat = place_layer(points, ground)
    if (cut := coarse_cells_inside(points, lonlat, ground)) is not None:
        lonlat, share = cut
        demand = weighed(layer, row, lonlat, share > 0, options, reading)
        return replace(demand, weight=demand.weight * share[share > 0])
    lonlat = on_own_streets(points, lonlat, ground, stoppable)
    nearby = ground.is_nearby(lonlat)
    is_wider = len(lonlat) >= LEAST_ROWS_OF_A_WIDER_FILE and 2 * nearby.sum() < np.isfinite(lonlat[:, 0]).sum()
    kept = ground.holds(lonlat) if ground.area is not None else nearby | (not is_wider)
    return weighed(layer, row, lonlat, kept, options, reading)


def weighed(
    layer: Layer,
    row: Indices,
    lonlat: Floats,
    inside: Mask,
    options: DemandOptions,
    reading: Reading,
    fate_of_unplaced: str = "are unserved",
) -> Demand:
    """The points that are `inside` or have no place, with their rows' weights, not yet joined to anything."""
    column, shares, placed = options.weight or layer.own_weight, 1 / np.bincount(row)[row], ~np.isnan(lonlat[:, 0])
    if not (inside & placed).any():
        raise InputError(f"{layer.where} has no row inside the area.")
    if not placed.all():
        warn(
            f"{layer.where}: {(~placed).sum():,} row(s) have no usable coordinates and {fate_of_unplaced}: "
            f"{some(layer.frame.index[row[~placed]])}."
            + " Any that belong elsewhere should be taken out of the file."
            * bool((placed & ~inside).any())
        )
    if not (kept := inside | ~placed).all():
        warn(f"{layer.where} was cut to the area: {(~kept).sum():,} of {len(kept):,} rows were left out.")
        rows, row = np.unique(row[kept], return_inverse=True)
        layer, lonlat, shares = layer.only(np.isin(np.arange(len(layer.frame)), rows)), lonlat[kept], shares[kept]
    weight = np.ones(len(layer.frame)) if column is None else layer.counts(column, reading.decimal)
    if options.weight is not None:
        warn_if_named_a_density(options.weight, f"column {options.weight!r} of {layer.where}")
    if (blank := np.isnan(weight)).any():
        warn(
            f"{layer.where}: {blank.sum():,} row(s) have no {column} and count as weight 0: "
            f"{some(layer.frame.index[blank])}."
        )
        weight = np.where(blank, 0, weight)
    if not weight.any():
        raise InputError(f"{layer.where}: every weight in column {column!r} is zero or blank.")
    group = None if options.group is None else layer.column(options.group).reset_index(drop=True)
    if is_spread := len(row) > len(weight):
        rule = "Each point counts 1." if column is None else "They share their row's weight equally."
        warn(f"{layer.where} has rows that hold several points. {rule}")
    weight = weight[row] * (1 if column is None else shares)
    return Demand(layer, row, weight, lonlat, Positions.nowhere(len(row)), group, is_spread)


def _heed_closures(demand: Demand, ground: Ground, usable: Mask) -> None:
    """Nobody jumps over a closure to the streets beyond it."""
    if not ground.network.facts.n_avoided:
        return
    is_cut_off, is_moved = ground.behind_closures(usable, ground.on_plane(demand.lonlat))
    demand.positions.put(np.flatnonzero(is_cut_off), Positions.nowhere(int(is_cut_off.sum())))
    for which, fate in (
        (is_cut_off, "are unserved: --avoid cuts their streets off from the rest"),
        (is_moved, "are on streets that --avoid closes. They join the nearest open one, on whichever side that is"),
    ):
        if which.any():
            warn(
                f"{which.sum():,} demand point(s), of weight {demand.weight[which].sum():,.7g}, {fate}. "
                f"Rows: {some(demand.layer.frame.index[np.unique(demand.row[which])])}."
            )


def _warn_of_restrictions(demand: Demand, ground: Ground, trapped: Mask, usable: Mask) -> None:
    if not trapped.any():
        return
    xy = ground.on_plane(demand.lonlat)
    near = np.flatnonzero((apart := snap(ground.network, trapped, xy).snap) <= ground.snapping.max_snap)
    if len(moved := near[apart[near] < snap(ground.network, usable, xy[near]).snap - 1]):
        warn(
            f"{len(moved):,} demand point(s), of weight {demand.weight[moved].sum():,.7g}, are on streets that turn "
            "restrictions leave no way into or out of. They join the nearest other street, if one is within --max-snap."
        )


def _generated(lonlat: Floats, positions: Positions) -> Demand:
    if not (count := len(lonlat)):
        raise InputError("The place or boundary holds none of the network's streets.")
    frame = gpd.GeoDataFrame(geometry=shapely.points(lonlat), crs=LONLAT, index=pd.RangeIndex(1, count + 1))
    return Demand(Layer(frame, "The demand"), np.arange(count), np.ones(count), lonlat, positions)


def _sampled(ground: Ground, usable: Mask, count: int, seed: int) -> Demand:
    """Uniform along the usable streets inside the area."""
    network, random = ground.network, np.random.default_rng(seed)
    edges = np.flatnonzero(usable)
    if ground.area is not None:
        edges = edges[
            shapely.intersects(ground.area.polygon, network.lines(edges, np.zeros(len(edges)), network.length[edges]))
        ]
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
        found = np.append(found, spots if ground.area is None else spots[ground.holds(at(spots)[0])])
        if len(found) >= count:
            return _generated(*at(np.sort(found[:count])))
    raise InputError("The place or boundary holds too little street to sample.")


def has_areas(demand: Demand) -> bool:
    return bool((shapely.get_dimensions(shapes_of(demand.layer)) == 2).any())


def spread(demand: Demand, ground: Ground, usable: Mask) -> Demand:
    """Replace each polygon's point by points along the streets inside it, where it has enough."""
    layer = demand.layer
    polygons = np.flatnonzero(shapely.get_dimensions(shapes_of(layer)) == 2)
    lived_on = usable
    if ground.network.facts.n_avoided:  # those who live beyond a closure do not move to the near side
        lived_on = usable | ground.network.passage.can_stop & (cut_off(ground.network, usable) >= 0)
    own = streets_in(shapes := in_degrees(layer, polygons), ground, lived_on)
    own.positions.put(lost := np.flatnonzero(~usable[own.positions.edge]), Positions.nowhere(len(lost)))
    is_thin = barely_touched(shapes, own, ground)
    if is_thin.any():
        warn(
            f"{layer.where}: {is_thin.sum():,} polygon(s) only touch a street at one side, so they were not spread, "
            f"and each stands at one point: {some(layer.frame.index[polygons[is_thin]])}."
        )
    own = own.only(ground.holds(own.lonlat) & ~is_thin[own.polygon])
    row = polygons[own.polygon]
    share = own.metres / np.bincount(row, own.metres)[row]
    whole = np.flatnonzero(~np.isin(demand.row, row))
    return replace(
        demand,
        is_spread=True,
        row=np.append(demand.row[whole], row),
        weight=np.append(demand.weight[whole], np.bincount(demand.row, demand.weight)[row] * share),
        lonlat=np.concatenate([demand.lonlat[whole], own.lonlat]),
        positions=Positions.joined(demand.positions.take(whole), own.positions),
    )
