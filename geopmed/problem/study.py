"""Everything that is known before p is: the streets, and the points joined to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.kernels import Array
from geopmed.base.progress import log, step, warn
from geopmed.errors import InputError
from geopmed.options import Options
from geopmed.points.demand import Demand, load_demand
from geopmed.points.placing import Ground
from geopmed.points.sites import Sites, capacities, intersections, join_sites, read_sites
from geopmed.streets.area import Area, find_area
from geopmed.streets.network import Network
from geopmed.streets.parts import Components
from geopmed.streets.pieces import Pieces, cost_per_metre
from geopmed.streets.snapping import Positions
from geopmed.streets.sources import load_network


@dataclass(frozen=True)
class Study:
    """The solver's columns are the candidates, then the existing sites."""

    options: Options
    area: Area | None
    network: Network
    usable: Array
    rate: Array
    demand: Demand
    candidates: Sites
    existing: Sites
    capacity: Array | None  # for each column

    @cached_property
    def columns(self) -> Positions:
        return Positions.joined(self.candidates.positions, self.existing.positions)

    @cached_property
    def column_lonlat(self) -> Array:
        return np.concatenate([self.candidates.lonlat, self.existing.lonlat])

    @property
    def existing_columns(self) -> Array:
        return len(self.candidates) + np.arange(len(self.existing))

    @property
    def connected_share(self) -> float:
        return float(self.network.length[self.usable].sum() / (self.network.length[self.network.can_stop].sum() or 1))

    @cached_property
    def edges_in_area(self) -> Array:
        network = self.network
        if self.area is None:
            return np.arange(len(network.tail))
        used = np.append(self.columns.edge, self.demand.positions.edge)
        return np.union1d(network.edge_of_vertex[self.area.holds(network.lonlat)], used[used >= 0])


def prepare(options: Options) -> Study:
    with step("streets", "Reading streets"):
        area = find_area(options)
        network = load_network(options, area)
        components = Components(network)
        rate = cost_per_metre(network, options.cost, options.direction)
    with step("points", "Joining points to the streets"):
        ground = Ground(network, area, options)
        existing = read_sites(options.existing, "existing", ground)
        candidates = read_sites(options.candidates, "candidates", ground)
        demand, usable = load_demand(ground, components, ground.on_plane(existing.lonlat))
        if not demand.weight[demand.positions.edge >= 0].any():
            raise InputError(
                f"No demand with any weight is within {options.max_snap:g} m of a usable street. Check the "
                "CRS, or raise --max-snap."
            )
        existing = _without_idle_outsiders(join_sites(existing, ground, usable), ground, demand, rate)
        if options.candidates is not None:
            candidates = join_sites(candidates, ground, usable)
        elif options.p != 0:
            candidates = intersections(ground, usable)
        capacity = None
        if options.capacity is not None:
            capacity = np.append(capacities(candidates, ground, "candidates"), capacities(existing, ground, "existing"))

    study = Study(options, area, network, usable, rate, demand, candidates, existing, capacity)
    parts = len(np.unique(components.of_edge[usable]))
    log.info(
        "%s km of streets, %s connected%s; %s demand points, %s candidates%s.",
        f"{network.length.sum() / 1000:,.1f}",
        f"{study.connected_share:.1%}",
        f" in {parts} separate parts" if parts > 1 else "",
        f"{len(demand.layer.frame):,}",
        f"{len(candidates):,}",
        f", {len(existing):,} existing sites" if len(existing) else "",
    )
    if study.connected_share < 0.8:
        warn(
            f"Only {study.connected_share:.0%} of the streets connect to an inhabited part. Check the "
            "network's junctions and directions."
        )
    return study


def _without_idle_outsiders(existing: Sites, ground: Ground, demand: Demand, rate: Array) -> Sites:
    """An existing site outside the area is kept only if it is the nearest for some demand."""
    kept = ground.holds(existing.lonlat)
    if kept.all() or existing.layer is None:
        return existing
    points = demand.positions.take(demand.positions.edge >= 0)
    pieces = Pieces(ground.network, rate, existing.positions)
    nodes = pieces.locate(existing.positions)[1]
    cost, _, source = dijkstra(pieces.graph, indices=nodes, min_only=True, return_predecessors=True)
    origin, leg = pieces.legs(points, *pieces.locate(points))
    serving = source[np.choose((cost[origin] + leg).argmin(axis=0), origin)]
    useful = np.isin(nodes, serving) & ~kept
    warn(
        f"{existing.layer.where}: {(~kept & ~useful).sum():,} site(s) outside the area were left out, and "
        f"{useful.sum():,} kept because they are the nearest for demand inside it."
    )
    return existing.only(kept | useful)
