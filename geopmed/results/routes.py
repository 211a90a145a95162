"""The graph on which the map prices other sites. It is the one that the plan's own trips are traced on."""

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.points.sites import intersections
from geopmed.problem.on_streets.study import StreetStudy
from geopmed.results.result import Routes
from geopmed.streets.pieces import Pieces
from geopmed.streets.snapping import Positions

MOST_NODES, MOST_POINTS = 100_000, 200_000  # beyond these a move takes over a second, and the page over 10 MB


def fits_a_browser(study: StreetStudy) -> bool:
    return study.network.n_nodes <= MOST_NODES and len(study.demand.weight) <= MOST_POINTS


def routes_of(study: StreetStudy, columns: Indices) -> Routes:
    """Only the last three fields depend on `columns`, so the plans of a sweep share the rest."""
    network, demand, edges = study.network, study.demand, study.edges_in_area
    pieces, stops = Pieces(study.lanes, study.columns), intersections(study.ground, study.usable)
    probes = Positions.joined(demand.positions, Positions(edges, network.length[edges] / 2, np.zeros(len(edges))))
    joined = np.flatnonzero(probes.edge >= 0)
    origin, leg = np.zeros((2, len(probes.edge)), np.int32), np.full((2, len(probes.edge)), np.inf)
    origin[:, joined], leg[:, joined] = pieces.legs(probes.take(joined), *pieces.locate(probes.take(joined)))
    leg[:, : len(demand.weight)] += study.demand_leg
    graph = pieces.graph
    return Routes(
        first_arc=graph.indptr,
        arc_head=graph.indices,
        arc_cost=graph.data.astype(np.float32),
        stop_node=pieces.departures(stops.positions).astype(np.int32),
        stop_lonlat=stops.lonlat,
        origin=origin,
        leg=leg.astype(np.float32),
        weight=demand.weight,
        start_up=np.array([network.facts.start_up]),
        site_node=pieces.departures(study.columns.take(columns)),
        site_leg=study.column_leg[columns],
        site_start_cost=study.start_cost[columns],
    )
