"""The streets, and the points joined to them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import muted, recording
from geopmed.points.placing import Ground
from geopmed.questions.question import Question
from geopmed.solver.options import SolverOptions
from geopmed.travel.streets.formulation import StreetFormulation
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.snapping import Positions
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.placing.demand import has_areas, spread
from geopmed.travel.streets.trips import StreetTrips
from geopmed.travel.study import PlacedStudy


@dataclass(frozen=True)
class StreetStudy(PlacedStudy):
    ground: Ground
    directed: DirectedStreets
    usable: Mask  # the edges that points may join
    part: Indices  # for each edge, the streets that it can reach and be reached from
    off_street: bool
    is_disturbed: bool = False

    @property
    def network(self) -> Network:
        return self.directed.network

    @property
    def plane(self) -> Any:
        return self.network.crs

    @cached_property
    def column_leg(self) -> Floats:
        """What each trip of a column costs beside its route."""
        return self.start_cost + self.network.facts.start_up + self._walk(self.columns)

    @cached_property
    def demand_leg(self) -> Floats:
        return self._walk(self.demand.positions)

    def _walk(self, positions: Positions) -> Floats:
        return np.nan_to_num(positions.snap) * self.network.facts.walking_rate * self.off_street

    @property
    def connected_share(self) -> float:
        """The part of the open streets' length, where one can stop, that points may join."""
        length, passage = self.network.length, self.network.passage
        return float(length[self.usable].sum() / (length[passage.can_stop & passage.is_open].sum() or 1))

    @cached_property
    def edges_in_area(self) -> Indices:
        """Those with a vertex inside it, or with a point joined to them."""
        network = self.network
        if self.area is None:
            return np.arange(len(network.tail))
        used = np.append(self.columns.edge, self.demand.positions.edge)
        return np.union1d(network.edge_of_vertex[self.area.holds(network.lonlat)], used[used >= 0])

    def trips(self, columns: Indices, assigned: Indices | None = None) -> StreetTrips:
        return StreetTrips(self, columns, assigned)

    def costs_from(self, columns: Indices) -> Iterator[Floats]:
        return StreetTrips(self, columns).costs_from_each()

    def costs_between(self, columns: Indices) -> Floats:
        pieces = Pieces(self.directed, sites := self.columns.take(columns))
        ends = pieces.locate(sites)[1]
        return np.array([dijkstra(pieces.graph, indices=start)[ends] for start in pieces.departures(sites)])

    def formulation(self, question: Question, solving: SolverOptions, aggregation_error: float) -> StreetFormulation:
        return StreetFormulation(self, question, solving, aggregation_error)

    def with_costs_disturbed(self, factors: Any) -> "StreetStudy":
        network = self.network
        middles = (network.node_xy[network.tail] + network.node_xy[network.head]) / 2
        return replace(
            self, directed=self.directed.with_rate(network.rate * factors(middles)[:, None]), is_disturbed=True
        )

    def with_demand_spread(self) -> "StreetStudy | None":
        """None unless the demand has areas that stand at one point each."""
        if self.demand.is_spread or not has_areas(self.demand):
            return None
        with recording(), muted():  # the user did not ask for this
            return replace(self, demand=spread(self.demand, self.ground, self.usable))
