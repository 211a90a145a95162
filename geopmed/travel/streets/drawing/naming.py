"""Naming a site after its street corner."""

import re

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geopmed.readers.cells.text import plain
from geopmed.travel.streets.network.network import Network

NEARBY = 80  # metres: footways and service roads have no names, but the streets beside them do
_PLACEHOLDER = re.compile("nao_identificad|sem_nome|sem_denominacao|sin_nombre|unnamed")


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
