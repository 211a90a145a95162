"""Everything that is known before p is: the streets, and the points joined to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import log, warn
from geopmed.errors import InputError
from geopmed.points.demand import Demand, load_demand
from geopmed.points.options import DemandOptions, SiteOptions
from geopmed.points.placing import Ground
from geopmed.points.sites import Sites, intersections, join_sites, read_sites, site_amounts
from geopmed.questions.question import Question
from geopmed.reading.layers import check_columns_were_found
from geopmed.reading.options import Reading
from geopmed.streets.area import Area
from geopmed.streets.network import Network
from geopmed.streets.options import Travel
from geopmed.streets.parts import Components
from geopmed.streets.pieces import Pieces, cost_per_metre
from geopmed.streets.snapping import Positions

LEAST_CONNECTED = 0.8  # real cities lose a few percent to scraps; far more means wrong junctions or directions


@dataclass(frozen=True)
class Study:
    """The solver's columns are the candidates, then the existing sites."""

    area: Area | None
    network: Network
    usable: Mask  # the edges that points may join
    rate: Floats  # see `cost_per_metre`
    demand: Demand
    candidates: Sites
    existing: Sites
    amounts: dict[str, Any]  # of the question's `per_site` terms, for each column
    max_snap: float

    @cached_property
    def columns(self) -> Positions:
        """Where each of the solver's columns joins the streets."""
        return Positions.joined(self.candidates.positions, self.existing.positions)

    @cached_property
    def column_lonlat(self) -> Floats:
        return np.concatenate([self.candidates.lonlat, self.existing.lonlat])

    @property
    def existing_columns(self) -> Indices:
        return len(self.candidates) + np.arange(len(self.existing))

    @property
    def connected_share(self) -> float:
        """The part of the streets' length, where one can stop, that points may join."""
        return float(
            self.network.length[self.usable].sum() / (self.network.length[self.network.passage.can_stop].sum() or 1)
        )

    @cached_property
    def edges_in_area(self) -> Indices:
        """Those with a vertex inside it, or with a point joined to them."""
        network = self.network
        if self.area is None:
            return np.arange(len(network.tail))
        used = np.append(self.columns.edge, self.demand.positions.edge)
        return np.union1d(network.edge_of_vertex[self.area.holds(network.lonlat)], used[used >= 0])


def join_points(
    ground: Ground,
    travel: Travel,
    wanted: DemandOptions,
    sites: SiteOptions,
    reading: Reading,
    question: Question,
    seed: int,
) -> Study:
    network, max_snap = ground.network, ground.snapping.max_snap
    components, rate = Components(network), cost_per_metre(network, travel.cost, travel.direction)
    existing = read_sites(sites.existing, "existing", sites.existing_layer, reading, ground)
    candidates = read_sites(sites.candidates, "candidates", sites.candidates_layer, reading, ground)
    demand, usable = load_demand(wanted, reading, ground, components, ground.on_plane(existing.lonlat), seed)
    files = [existing.layer, candidates.layer, None if wanted.demand is None else demand.layer]
    check_columns_were_found(filter(None, files), reading, ["wkt_column"] * ground.is_from_table)
    if not demand.weight[demand.positions.edge >= 0].any():
        raise InputError(
            f"No demand with any weight is within {max_snap:g} m of a usable street. "
            "Check the CRS, or raise --max-snap."
        )
    existing = _without_idle_outsiders(join_sites(existing, ground, usable), ground, demand, rate)
    if sites.candidates is not None:
        candidates = join_sites(candidates, ground, usable)
    elif question.terms.p != 0:
        candidates = intersections(ground, usable)
    amounts = {
        name: np.append(
            site_amounts(candidates, "candidates", name, amount, reading.decimal),
            site_amounts(existing, "existing", name, amount, reading.decimal),
        )
        for name, amount in question.site_amounts().items()
    }
    study = Study(ground.area, network, usable, rate, demand, candidates, existing, amounts, max_snap)
    _describe(study, len(np.unique(components.of_edge[usable])))
    return study


def _describe(study: Study, parts: int) -> None:
    network, demand, candidates, existing = study.network, study.demand, study.candidates, study.existing
    log.info(
        "%s km of streets, %s connected%s; %s demand points, %s candidates%s.",
        f"{network.length.sum() / 1000:,.1f}",
        f"{study.connected_share:.1%}",
        f" in {parts} separate parts" if parts > 1 else "",
        f"{len(demand.layer.frame):,}",
        f"{len(candidates):,}",
        f", {len(existing):,} existing sites" if len(existing) else "",
    )
    if study.connected_share < LEAST_CONNECTED:
        warn(
            f"Only {study.connected_share:.0%} of the streets connect to an inhabited part. Check the "
            "network's junctions and directions."
        )


def _without_idle_outsiders(existing: Sites, ground: Ground, demand: Demand, rate: Floats) -> Sites:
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
