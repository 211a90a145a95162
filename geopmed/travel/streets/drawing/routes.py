"""The graph on which the map prices other sites. It is the one that the plan's own trips are traced on."""

from functools import cached_property

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.geo.routes import Routes
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.positions import Positions
from geopmed.travel.streets.placement.sites import intersections
from geopmed.travel.streets.study import StreetStudy

MOST_NODES, MOST_POINTS = 100_000, 200_000  # beyond these a move takes over a second, and the page over 10 MB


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
            start_up=network.start_up[stops.locations.edge].astype(np.float32),
            site_node=edges[:0],
            site_leg=np.empty(0),
            site_start_cost=np.empty(0),
        )
