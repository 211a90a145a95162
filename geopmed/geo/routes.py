"""The graph that a source of travel hands to the map, for its "what if"."""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices


class Routes(NamedTuple):
    """All that it takes to price other sites on the same streets. Arcs lead away from the sites."""

    first_arc: Indices  # for each node, and then the number of arcs
    arc_head: Indices
    arc_cost: Floats
    stop_node: Indices  # the intersections where a site can stand
    stop_lonlat: Floats
    origin: Indices  # [2, probe]: the nodes from which each demand point, and then each street's middle, is reached
    leg: Floats  # [2, probe]: the cost from there
    weight: Floats  # of each demand point
    start_up: Floats  # what every trip costs from each of those intersections; or one number for all
    site_node: Indices  # for each of the plan's sites and then each closed one, as are the next two
    site_leg: Floats  # what each of its trips costs beside the route
    site_start_cost: Floats
    # The straight walks of the plan's sites, which a site loses when it moves.
    walk_site: Indices = np.empty(0, np.int64)
    walk_point: Indices = np.empty(0, np.int64)
    walk_cost: Floats = np.empty(0)
