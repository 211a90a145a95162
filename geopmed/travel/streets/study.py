"""A study whose costs are routes along the streets, and the solver's rows as nodes of their graph."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import ROUNDING, Floats, Indices, Mask, totals
from geopmed.base.progress import recording
from geopmed.points.demand import FINEST, Spacing
from geopmed.routing.costs import NetworkCosts
from geopmed.routing.graph import Vicinity, with_arcs, with_spurs
from geopmed.routing.hierarchy import Hierarchy, contract, hierarchy_of
from geopmed.solver.costs import Costs, MatrixCosts
from geopmed.travel.formulation import PlacedFormulation, Reachability, choose_strategy
from geopmed.travel.interface.formulation import Form
from geopmed.travel.interface.needs import Needs
from geopmed.travel.reach import Reach, on_graph
from geopmed.travel.streets.joined_streets import JoinedStreets, StreetTrips
from geopmed.travel.streets.network.network import Positions
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.placement.demand import has_areas, spread
from geopmed.travel.streets.units import by_nearest_streets
from geopmed.travel.units import Spots, UnitMap

# The mean shortfall on a stretch of cost h that two routes share is h / 6, and about a third of stretches are shared.
SHORTFALL = 0.06
LEAST_POINTS_TO_AGGREGATE = 30_000  # fewer solve in seconds as they are
MOST_AGGREGATES_A_POINT = 0.8  # saving less than a fifth of the rows is not worth the error
LEAST_POINTS_TO_ORDER = 30_000  # more outgrow the processor's cache, unless near rows are near on the ground
MOST_EXACT_COSTS = 1_000_000  # SciPy's Dijkstra computes this many in a fraction of a second
BEST_OVER_RANDOM = 0.6  # the best plan's total, as a share of a random one's, measured on cities


# Demand aggregation: fewer rows for dense demand, without losing the bound.
#
# Along a piece of street with no candidate inside, the cost c(x) to any plan is concave: the lesser of two lines. So
# for a point at x = (1 - t) a + t b,
#
#     (1 - t) c(a) + t c(b) <= c(x)
#
# and sharing its weight in those proportions between aggregate points at a and b can only lower any plan's total. A
# bound for the aggregates is a bound for the points, and the plan itself is then valued on the points.


def aggregated(pieces: Pieces, points: Positions, weight: Floats, allowed: float) -> tuple[Positions, Floats]:
    """Aggregate points and their weights, spaced so that totals fall by about `allowed`."""
    piece, node = pieces.locate(points)
    length, slower = pieces.end - pieces.begin, pieces.rate.max(axis=1)
    # On a one-way piece the cost is a single line, so one point at the centre of weight is exact.
    one_way = np.isinf(slower)
    held_inside = np.bincount(piece, weight * (node < 0), len(length))
    root = np.cbrt(SHORTFALL * held_inside * length * np.where(one_way, 0, slower))
    stretches = np.clip(np.rint(root * np.sqrt(root.sum() / allowed)), 1, 1e6).astype(np.int64)
    crowded = np.bincount(piece[node < 0], minlength=len(length)) >= stretches
    moved, centred = (crowded & ~one_way)[piece] & (node < 0), one_way[piece] & (node < 0)

    count = np.where(crowded & ~one_way, stretches + 1, 0)
    first, on = np.cumsum(count) - count, piece[moved]
    place = (points.offset[moved] - pieces.begin[on]) / length[on] * stretches[on]
    below = np.minimum(place.astype(np.int64), stretches[on] - 1)
    onward = weight[moved] * (place - below)
    held = np.bincount(first[on] + below, weight[moved] - onward, count.sum())
    held += np.bincount(first[on] + below + 1, onward, count.sum())
    owner = np.repeat(np.arange(len(length)), count)
    offset = pieces.begin[owner] + length[owner] * (np.arange(count.sum()) - first[owner]) / stretches[owner]

    single = np.flatnonzero(one_way & (held_inside > 0))
    centre = np.bincount(piece[centred], (weight * points.offset)[centred], len(length))[single] / held_inside[single]
    owner, offset, held = np.append(owner, single), np.append(offset, centre), np.append(held, held_inside[single])
    aggregates, stay = Positions(pieces.edge[owner], offset, np.zeros(len(owner))), ~(moved | centred)
    return Positions.joined(points.take(stay), aggregates.take(held > 0)), np.append(weight[stay], held[held > 0])


class StreetFormulation(PlacedFormulation):
    """Points at the same place are one row, except where the question may send them to different sites."""

    rounding = ROUNDING

    def __init__(self, study: JoinedStreets, form: Form) -> None:
        super().__init__(study, form)
        self._study = study
        positions, weight = study.demand.locations.take(self.points), study.demand.weight[self.points]
        walks = study.shortcuts.among(self.points, None)
        # The solver need not see a walk that is the same in every plan. One that a straight walk may replace is not.
        self._has_leg = np.full(len(weight), not form.is_linear)
        self._has_leg[walks.point] = True
        leg = study.demand_leg[self.points] * self._has_leg

        if form.aggregation_error and can_aggregate(study, int((~self._has_leg).sum())):
            pieces = Pieces(study.directed, study.columns)
            count = form.n_new + len(study.existing)
            allowed = form.aggregation_error * _rough_total(pieces, positions, weight, count)
            aggregates, shares = aggregated(pieces, positions.take(~self._has_leg), weight[~self._has_leg], allowed)
            if len(shares) + len(kept := np.flatnonzero(self._has_leg)) < MOST_AGGREGATES_A_POINT * len(weight):
                positions, weight = Positions.joined(positions.take(kept), aggregates), np.append(weight[kept], shares)
                leg, self.is_aggregated = np.append(leg[kept], np.zeros(len(shares))), True
                walks = walks.among(kept, None)

        pieces = Pieces(study.directed, Positions.joined(study.columns, positions))
        starts, nodes = pieces.departures(study.columns), pieces.locate(positions)[1]
        graph, self._column_nodes = with_spurs(pieces.graph, starts, study.column_leg, leaving=False)
        self._graph, self._nodes = with_spurs(graph, nodes, leg, leaving=True)
        reaching = pieces.graph
        if len(walks.cost):  # a straight walk joins two spur nodes, so no other route can use it
            self._graph = with_arcs(self._graph, self._column_nodes[walks.column], self._nodes[walks.point], walks.cost)
            part = study.part[positions.edge[walks.point]], study.part[study.columns.edge[walks.column]]
            if (part[0] != part[1]).any():
                reaching, starts, nodes = self._graph, self._column_nodes, self._nodes
        self.place_of_point = np.arange(len(weight))
        if form.goes_to_nearest:
            self._nodes, first, self.place_of_point = np.unique(self._nodes, return_index=True, return_inverse=True)
            positions, weight, nodes = positions.take(first), totals(self.place_of_point, weight), nodes[first]
        sizes = self._graph.shape[0], len(weight), len(starts)
        self.strategy, self.memory, self._most_scans = choose_strategy(*sizes, self.memory)
        if form.goes_to_nearest and len(weight) >= LEAST_POINTS_TO_ORDER:
            order = np.argsort(self._hierarchy.rank[self._nodes])
            self._nodes, self.place_of_point = self._nodes[order], np.argsort(order)[self.place_of_point]
            positions, weight, nodes = positions.take(order), weight[order], nodes[order]
        self._positions, self.weights, self._worst = positions, weight, self._graph.data.sum() * 1.001 + 1
        self.reachability = Reachability.on_graph(reaching, nodes, starts, len(study.candidates))

    @cached_property
    def _hierarchy(self) -> Hierarchy:
        # Disturbed costs never come again, and would only push other entries out of the cache.
        return contract(self._graph) if self._study.is_disturbed else hierarchy_of(self._graph)

    def lonlat_of(self, places: Indices) -> Floats:
        positions = self._positions.take(places)
        return self._study.network.point_at(positions.edge, positions.offset, lonlat=True)

    def left_out(self, is_served: Mask) -> float:
        if not self._form.is_linear:
            return 0.0
        unseen = self.points[~self._has_leg]
        return float((self._study.weight * is_served)[unseen] @ self._study.demand_leg[unseen])

    def _costs_between(self) -> Costs:
        pieces = Pieces(self._study.directed, sites := self._study.columns)
        return NetworkCosts(pieces.graph, pieces.locate(sites)[1], pieces.departures(sites))

    def _costs_of(self, places: Indices) -> Costs:
        if self._form.exact_costs and len(self._column_nodes) * self._graph.shape[0] <= MOST_EXACT_COSTS:
            return MatrixCosts(dijkstra(self._graph, indices=self._column_nodes).T[self._nodes[places]])
        costs = NetworkCosts(self._graph, self._nodes[places], self._column_nodes, self._hierarchy, self._most_scans)
        if self.strategy != "matrix":
            return costs
        return MatrixCosts(costs.table(np.arange(len(places)), np.arange(len(self._column_nodes))))


def can_aggregate(study: JoinedStreets, n_points: int) -> bool:
    """Aggregation pays only for dense demand. It rests on costs that grow evenly along a street, which slopes undo."""
    return n_points >= max(LEAST_POINTS_TO_AGGREGATE, 2 * len(study.network.tail)) and study.network.relief is None


def _rough_total(pieces: Pieces, points: Positions, weight: Floats, n_sites: int) -> float:
    """A guess at the best total, from sites at random demand points. It only sets how finely to aggregate."""
    nodes = pieces.network.tail[points.edge]
    sites = np.random.default_rng(0).choice(nodes, n_sites, p=weight / weight.sum())
    cost = dijkstra(pieces.graph, indices=sites, min_only=True)[nodes]
    return (
        BEST_OVER_RANDOM * float(np.average(cost[np.isfinite(cost)], weights=weight[np.isfinite(cost)]) * weight.sum())
        + 1e-9
    )


class StreetStudy(JoinedStreets):
    def trips(self, columns: Indices, assigned: Indices | None = None) -> StreetTrips:
        return StreetTrips(self, columns, assigned)

    def costs_from(self, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
        return StreetTrips(self, columns).costs_from_each(limit)

    def reach(self, columns: Indices, limit: float) -> Reach:
        pieces, points, _, _, origin, leg = self.cut_at(columns)
        # A site with a leg starts from a spur node of its own. Its straight walks hang on that node.
        starts = pieces.departures(self.columns.take(columns))
        graph, starts = with_spurs(pieces.graph, starts, self.column_leg[columns], leaving=False)
        if not Vicinity.suits(graph, limit):
            return super().reach(columns, limit)
        walks, has_two_ways = self.shortcuts.among(None, columns), origin[0] != origin[1]
        leg = np.where(has_two_ways, leg, leg.min(axis=0)) + self.demand_leg[points]
        nodes = np.concatenate([origin[0], origin[1, has_two_ways], starts[walks.column]])
        legs = np.concatenate([leg[0], leg[1, has_two_ways], walks.cost])
        vicinity = Vicinity(graph, nodes, legs, np.concatenate([points, points[has_two_ways], walks.point]))
        return on_graph(vicinity, starts, np.zeros(len(starts)), limit)

    def least_costs(self, columns: Indices, limit: float) -> Floats:
        return self.changed().trips(columns).cost  # on a copy, which takes the cut streets with it

    def costs_between(self, columns: Indices) -> Floats:
        pieces = Pieces(self.directed, sites := self.columns.take(columns))
        ends = pieces.locate(sites)[1]
        return np.array([dijkstra(pieces.graph, indices=start)[ends] for start in pieces.departures(sites)])

    def ground_of_points(self, spots: Spots) -> UnitMap:
        return by_nearest_streets(self, spots)

    def form_for(self, needs: Needs, memory: float | None, aggregation_error: float) -> Form:
        form = super().form_for(needs, memory, aggregation_error)._replace(exact_costs=needs.exact_costs)
        if needs.allows_aggregation and can_aggregate(self, len(self.weight)):
            form = form._replace(aggregation_error=aggregation_error, n_new=needs.n_new or 0)
        has_walks = bool(form.aggregation_error or self.demand_leg.any())  # with none, all questions share the rows
        return form._replace(is_linear=needs.is_linear and has_walks)

    def formulation(self, form: Form) -> StreetFormulation:
        return StreetFormulation(self, form)

    def with_costs_disturbed(self, factors: Callable[[Floats], Floats]) -> "StreetStudy":
        network = self.network
        middles = (network.node_xy[network.tail] + network.node_xy[network.head]) / 2
        return replace(
            self, directed=self.directed.with_rate(network.rate * factors(middles)[:, None]), is_disturbed=True
        )

    def pair_costs(self) -> Callable[[Indices, Indices], Floats]:
        """Scanned from the demand, so that a table comes out in its order."""
        is_placed = self.demand.locations.is_placed
        points, row = self.demand.locations.take(is_placed), np.maximum(np.cumsum(is_placed) - 1, 0)
        pieces = Pieces(self.directed, Positions.joined(self.columns, points))
        costs = NetworkCosts(pieces.graph.T.tocsr(), pieces.departures(self.columns), pieces.locate(points)[1])
        demand_leg = np.where(is_placed, self.demand_leg, np.inf).astype(np.float32)
        column_leg = self.column_leg.astype(np.float32)

        def between(points: Indices, columns: Indices) -> Floats:
            table = np.ascontiguousarray(costs.table(columns, row[points]).T)
            table += demand_leg[points, None]
            table += column_leg[columns]
            return self.shortcuts.shorten(table, points, columns)

        return between

    def with_demand_spread(self) -> "StreetStudy | None":
        """The study with its polygons spread along their streets. None unless some stand at one point each."""
        if self.demand.is_spread or not has_areas(self.demand):
            return None
        with recording():  # the user did not ask for this
            fine = spread(self.demand, self.context, self.usable, self.part, FINEST)
        return replace(self, demand=fine.at(Spacing(FINEST)) if fine else self.demand)
