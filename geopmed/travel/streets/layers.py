"""The streets' part of a result."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Objects, totals
from geopmed.geo.catchments import catchments, outline_of
from geopmed.geo.grid import LEAST_SHOWN_WEIGHT, covering
from geopmed.geo.projection import LONLAT, project, project_shapes
from geopmed.geo.routes import Routes
from geopmed.geo.towns import towns_near
from geopmed.readers.cells.text import plain
from geopmed.routing.graph import gather_along_tree
from geopmed.travel.ground import Probes
from geopmed.travel.interface.study import PlanTrips, Trips
from geopmed.travel.layers import Caveat, SourceLayers, finite_sum, site_ids
from geopmed.travel.streets.ground import along_the_streets
from geopmed.travel.streets.joined_streets import StreetTrips, connected_share
from geopmed.travel.streets.network.network import Network, Positions, along_streets
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.placement.context import intersections
from geopmed.travel.streets.study import StreetStudy
from geopmed.travel.study import PlacedStudy

MOST_NODES, MOST_POINTS = 100_000, 200_000  # beyond these a move takes over a second, and the page over 10 MB
NEARBY = 80  # metres: footways and service roads have no names, but the streets beside them do
_PLACEHOLDER = re.compile("nao_identificad|sem_nome|sem_denominacao|sin_nombre|unnamed")
MOST_STREET_POINTS = 150_000  # a Voronoi diagram of more takes longer than the solving
LEAST_SIZE = 0.01  # a smaller share changes no decision
LEAST_CHANGE_OF_GAIN = 0.05
LEAST_METRES_OFF = 10  # points are seldom placed more exactly


def streets_layer(trips: StreetTrips, before: StreetTrips | None, edges: Indices, lines: Objects) -> gpd.GeoDataFrame:
    middles = middles_of(network := trips.study.network, edges)
    return streets_with(network, edges, lines, *trips.at(middles), None if before is None else before.at(middles)[0])


def middles_of(network: Network, edges: Indices) -> Positions:
    return Positions(edges, network.length[edges] / 2, np.zeros(len(edges)))


def streets_with(
    network: Network, edges: Indices, lines: Objects, cost: Floats, site: Indices, cost_before: Floats | None
) -> gpd.GeoDataFrame:
    length = network.length[edges]
    table = {
        "site_id": site_ids(site),
        "cost": cost,
        "name": pd.array(network.name[edges], "string"),
        "length_m": length,
        "can_stop": network.passage.can_stop[edges],
    }
    if cost_before is not None:
        table["cost_before"] = cost_before
    forward, backward = (np.where(np.isfinite(rate), rate, np.nan) * length for rate in network.rate[edges].T)
    table |= {"u": network.tail[edges], "v": network.head[edges], "cost_forward": forward, "cost_backward": backward}
    return gpd.GeoDataFrame(table, geometry=lines, crs=LONLAT)


def piece_loads(trips: StreetTrips) -> tuple[Indices, Indices, Floats]:
    """The pieces that trips use, their sites and their weights. A trip that starts inside a piece counts in part."""
    pieces, weight = trips.pieces, trips.study.demand.weight[trips.joined]
    length, site = pieces.end - pieces.begin, trips.site[trips.joined]
    found = []
    for tree, which in trips.trees():
        which = which[(site[which] >= 0) & (weight[which] > 0)]
        side = trips.entry_side(tree, which)
        load = np.bincount(trips.origin[side, which], weight[which], len(tree.parent)).astype(float)
        gather_along_tree(tree.parent, load, np.bincount(tree.parent[tree.parent >= 0], minlength=len(tree.parent)))
        nodes = np.flatnonzero((load > 0) & (tree.parent >= 0) & (tree.parent < pieces.n_nodes))
        piece = pieces.piece_between(tree.parent[nodes], nodes)
        found.append((piece[piece >= 0], tree.site[nodes[piece >= 0]], load[nodes[piece >= 0]]))

        inside = trips.leg[side, which] > 0
        which, piece = which[inside], trips.piece[which[inside]]
        share = (trips.points.offset[which] - pieces.begin[piece]) / length[piece]
        found.append((piece, site[which], weight[which] * np.where(side[inside], 1 - share, share)))
    piece, site, load = (np.concatenate(values) for values in zip(*found, strict=True))
    totals = pd.Series(load).groupby(piece * len(trips.columns) + site).sum()
    piece, site = np.divmod(totals.index.to_numpy(np.int64), len(trips.columns))
    drawn = length[piece] > 0
    return piece[drawn], site[drawn], totals.to_numpy()[drawn]


def flows_layer(trips: StreetTrips, streets: Objects) -> gpd.GeoDataFrame:
    """`streets` are the lines of the edges in the area. A flow along a whole one shares its line."""
    (piece, site, weight), pieces, study = piece_loads(trips), trips.pieces, trips.study
    of_edge, edge = np.full(len(study.network.tail), -1), pieces.edge[piece]
    of_edge[study.edges_in_area] = np.arange(len(streets))
    is_whole = (pieces.end[piece] - pieces.begin[piece] == study.network.length[edge]) & (of_edge[edge] >= 0)
    lines = np.empty(len(piece), object)
    lines[is_whole], lines[~is_whole] = streets[of_edge[edge[is_whole]]], pieces.lines(piece[~is_whole])
    return gpd.GeoDataFrame({"site_id": site + 1, "weight": weight}, geometry=lines, crs=LONLAT)


# --- The graph on which the map prices other sites. It is the one that the plan's own trips are traced on.
def fits_a_browser(study: StreetStudy) -> bool:
    return study.network.n_nodes <= MOST_NODES and len(study.demand.weight) <= MOST_POINTS


class Router:
    """Makes the `Routes` of every plan of one study."""

    def __init__(self, study: StreetStudy) -> None:
        self._study, self._pieces = study, Pieces(study.directed, study.columns)

    def routes(self, columns: Indices) -> Routes:
        study = self._study
        nodes = self._pieces.departures(study.columns.take(columns))
        walks = study.shortcuts.among(None, columns)
        return self._with_no_site._replace(
            site_node=nodes,
            site_leg=study.column_leg[columns],
            site_start_cost=study.start_cost[columns],
            walk_site=walks.column,
            walk_point=walks.point,
            walk_cost=walks.cost,
        )

    @cached_property
    def _with_no_site(self) -> Routes:
        study, pieces, stops = self._study, self._pieces, intersections(self._study.context, self._study.usable)
        network, demand, edges, graph = study.network, study.demand, study.edges_in_area, pieces.graph
        probes = Positions.joined(demand.locations, Positions(edges, network.length[edges] / 2, np.zeros(len(edges))))
        joined = np.flatnonzero(probes.edge >= 0)
        origin, leg = np.zeros((2, len(probes.edge)), np.int32), np.full((2, len(probes.edge)), np.inf)
        origin[:, joined], leg[:, joined] = pieces.legs(probes.take(joined), *pieces.locate(probes.take(joined)))
        leg[:, : len(demand.weight)] += study.demand_leg
        return Routes(
            first_arc=graph.indptr,
            arc_head=graph.indices,
            arc_cost=graph.data.astype(np.float32),
            stop_node=pieces.departures(stops.locations).astype(np.int32),
            stop_lonlat=stops.lonlat,
            origin=origin,
            leg=leg.astype(np.float32),
            weight=demand.weight,
            start_up=network.start_up_at(stops.locations).astype(np.float32),
            site_node=edges[:0],
            site_leg=np.empty(0),
            site_start_cost=np.empty(0),
        )


class CornerNames:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._vertices = np.flatnonzero(pd.notna(network.name)[network.edge_of_vertex])
        self._tree = KDTree(network.xy[self._vertices], balanced_tree=False, compact_nodes=False)

    def __call__(self, edge: int, offset: float) -> str | None:
        """The site's own street and the nearest other, as far as any has a name."""
        network = self._network
        place = network.point_at(np.array([edge]), np.array([offset]))[0]
        at_corner = offset in (0, network.length[edge])
        reach = NEARBY + min(offset, network.length[edge] - offset)
        vertices = self._vertices[self._tree.query_ball_point(place, reach)]
        distance = np.hypot(*(network.xy[vertices] - place).T).round(1)
        nearest = sorted(zip(distance, network.name[network.edge_of_vertex[vertices]], strict=True))
        names = dict.fromkeys([None if at_corner else network.name[edge], *(name for _, name in nearest)])
        return " & ".join([name for name in names if name and not _PLACEHOLDER.search(plain(name))][:2]) or None


# --- Catchments on streets: the ground takes the site of the street nearest to it.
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


def of_streets(
    plan: PlanTrips[PlacedStudy], study: StreetStudy, finer: PlacedStudy | None, asked: dict[str, Any]
) -> Iterator[Caveat]:
    """`finer` is the study with its demand spread, if that is another."""
    trips, facts, demand = plan.trips, study.network.facts, plan.trips.study.demand
    weight = demand.weight * (trips.site >= 0)
    if not study.off_street and weight.any():
        apart = np.nan_to_num(demand.locations.snap) + study.columns.snap[trips.columns[trips.site]]
        metres, mean = np.average(apart, weights=weight), _mean(trips)
        if metres >= LEAST_METRES_OFF and (size := metres * facts.walking_rate / mean if mean else 1.0) >= LEAST_SIZE:
            yield "off-street", float(size)
    if finer is not None:
        found = _of_coarse_demand(plan, finer)
        if asked.get("connected"):  # spreading is then no remedy
            found = (("whole-units", size) for kind, size in found if kind == "coarse-demand")
        yield from found
    if (asked["mode"], asked["cost"]) == ("drive", "time") and facts.traffic != "fitted" and not facts.has_own_speeds:
        yield "day-traffic" if facts.traffic in ("day", "busy") else "drive-times", None
    if facts.n_unused_ferries:
        joined = demand.locations.is_placed
        held = totals(study.part[demand.locations.edge[joined]], demand.weight[joined])
        if (size := float(1 - held.max() / held.sum())) >= LEAST_SIZE:
            yield "ferries", size


def _of_coarse_demand(plan: PlanTrips[PlacedStudy], finer: PlacedStudy) -> Iterator[Caveat]:
    """What spreading the demand would change. Both times people take the nearest site."""
    study, columns = plan.trips.study, plan.trips.columns
    coarse, fine = plan.trips if plan.goes_to_nearest else study.trips(columns), finer.trips(columns)
    if (size := _change(_mean(coarse), _mean(fine))) >= LEAST_SIZE:
        yield "coarse-demand", size
    if len(study.existing) and plan.n_new:
        today = (plan.goes_to_nearest and plan.before) or study.trips(study.existing_columns)
        gains = _gain(today, coarse), _gain(finer.trips(study.existing_columns), fine)
        if (size := _change(*gains)) >= LEAST_CHANGE_OF_GAIN:
            yield "coarse-gain", size


def _mean(trips: Trips[PlacedStudy]) -> float:
    weight = trips.study.demand.weight * (trips.site >= 0)
    return float(np.nan_to_num(trips.cost) @ weight / (weight.sum() or 1))


def _gain(before: Trips[PlacedStudy], after: Trips[PlacedStudy]) -> float:
    return float(np.nan_to_num(before.cost - after.cost) @ after.study.demand.weight)


def _change(stated: float, truer: float) -> float:
    return abs(truer - stated) / stated if stated else float(truer > 0)


class StreetLayers(SourceLayers[StreetStudy]):
    @cached_property
    def _drawer(self) -> CatchmentDrawer:
        return CatchmentDrawer(self._study)

    @cached_property
    def _router(self) -> Router:
        return Router(self._study)

    @cached_property
    def lines_in_area(self) -> Objects:
        return self._study.network.whole_lines(self._study.edges_in_area)

    @cached_property
    def _corner_name(self) -> CornerNames:
        return CornerNames(self._study.network)

    @cached_property
    def _finer(self) -> StreetStudy | None:
        return self._study.with_demand_spread()

    def checksum(self) -> float:
        network = self._study.network
        return sum(finite_sum(rate, network.length) for rate in network.rate.T) + float(network.start_up.mean())

    def figures(self) -> dict[str, Any]:
        network, facts = self._study.network, self._study.network.facts
        sizes = {
            "n_nodes": network.n_nodes,
            "n_streets": len(network.tail),
            "km": round(float(network.length.sum()) / 1000, 3),
        }
        counted = ("n_restrictions", "n_skipped_restrictions", "n_barriers", "n_avoided", "traffic")
        return {
            "network": sizes
            | {"connected_share": connected_share(network, self._study.usable)}
            | {name: getattr(facts, name) for name in counted},
            "cost_checksum": self.checksum(),
            "data_date": facts.date,
            "calibration": facts.calibration,
            "credits": self._credits(has_osm=facts.is_osm),
        }

    def decided(self) -> dict[str, Any]:
        facts = self._study.network.facts
        return super().decided() | {"traffic": facts.traffic_option, "speed_column": facts.speed_column}

    def caveats(self, plan: PlanTrips, asked: dict[str, Any]) -> Iterator[Caveat]:
        return of_streets(plan, self._study, self._finer, asked)

    def catchments(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        trips: Any = plan.trips
        return self._drawer.draw(trips) if plan.goes_to_nearest else super().catchments(plan)

    def flows(self, trips: Any) -> gpd.GeoDataFrame:
        return flows_layer(trips, self.lines_in_area)

    def routes(self, plan: PlanTrips) -> Routes | None:
        is_exact = plan.goes_to_nearest and fits_a_browser(self._study)
        columns = plan.trips.columns
        closed = np.setdiff1d(plan.before.columns, columns) if plan.before else columns[:0]
        return self._router.routes(np.append(columns, closed)) if is_exact else None

    def all_streets(self, plan: Any) -> gpd.GeoDataFrame:
        network, edges = self._study.network, np.arange(len(self._study.network.tail))
        return streets_layer(plan.trips, None, edges, network.whole_lines(edges))

    def streets(self, plan: Any) -> gpd.GeoDataFrame:
        return streets_layer(plan.trips, plan.before, self._study.edges_in_area, self.lines_in_area)

    @cached_property
    def ground(self) -> Probes:
        return along_the_streets(self._study, self._study)

    def adjacent_sites(self, trips: Any) -> Indices:
        return trips.nearest.site[np.stack(trips.pieces.arcs[:2])]

    def names(self, columns: Indices) -> list[str | None]:
        positions = self._study.columns.take(columns)
        return list(map(self._corner_name, positions.edge, positions.offset))

    def towns(self, columns: Indices) -> list[str | None]:
        return towns_near(self._study.column_lonlat[columns], self._study.network.facts.towns)

    def site_of_columns(self, trips: Any, columns: Indices) -> Indices:
        return trips.at(self._study.columns.take(columns))[1]
