"""A study whose costs are routes along the streets."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import recording
from geopmed.points.spread import FINEST, Spacing
from geopmed.routing.costs import NetworkCosts
from geopmed.travel.interface.formulation import Form
from geopmed.travel.interface.needs import Needs
from geopmed.travel.streets.formulation import StreetFormulation, can_aggregate
from geopmed.travel.streets.joined_streets import JoinedStreets
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.positions import Positions
from geopmed.travel.streets.placement.demand import has_areas, spread
from geopmed.travel.streets.trips import StreetTrips


class StreetStudy(JoinedStreets):
    def trips(self, columns: Indices, assigned: Indices | None = None) -> StreetTrips:
        return StreetTrips(self, columns, assigned)

    def costs_from(self, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
        return StreetTrips(self, columns).costs_from_each(limit)

    def costs_between(self, columns: Indices) -> Floats:
        pieces = Pieces(self.directed, sites := self.columns.take(columns))
        ends = pieces.locate(sites)[1]
        return np.array([dijkstra(pieces.graph, indices=start)[ends] for start in pieces.departures(sites)])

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
