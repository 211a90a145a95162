"""Which of a plan's streets and flows a map draws. A browser cannot draw all those of a country."""

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Indices, Objects
from geopmed.results.result import Result

MOST_LINES = 250_000  # about 10 MB, which a browser pans in a second


class DrawnStreets:
    """All the streets or, where they are too many, the busiest and then the longest."""

    def __init__(self, plan: Result) -> None:
        streets, flows = plan.layers["streets"], plan.layers["flows"]
        lines = streets.geometry.to_numpy()
        self.rows, self.n_left_out, keys = np.arange(len(lines)), 0, _keys(lines)
        self._first: tuple[Result, pd.DataFrame, Indices] | None = None
        if len(lines) > MOST_LINES and plan.routes is None:  # a "what if" needs every street
            self._first = plan, *(busiest := _heaviest(flows))
            load = np.zeros(len(lines) + 1)
            load[_places(keys, busiest[1])] = busiest[0]["weight"].to_numpy()
            self.rows = np.sort(np.lexsort((streets["length_m"].to_numpy(), load[:-1]))[-MOST_LINES:])
            self.n_left_out = len(lines) - MOST_LINES
        self.lines, self._keys = lines[self.rows], keys[self.rows]

    def flows(self, plan: Result) -> tuple[pd.DataFrame, Indices]:
        """The flows to draw, and for each the drawn street that it runs all along, or -1."""
        if self._first is not None and self._first[0] is plan:
            _, flows, keys = self._first
        else:
            flows = plan.layers["flows"]
            flows, keys = _heaviest(flows) if self.n_left_out else (flows, _keys(flows.geometry.to_numpy()))
        return flows, _places(self._keys, keys)


def _heaviest(flows: pd.DataFrame) -> tuple[pd.DataFrame, Indices]:
    """The heaviest flows, as many as a map can draw, and their keys."""
    flows = flows.iloc[np.sort(np.argsort(-flows["weight"].to_numpy(), kind="stable")[:MOST_LINES])]
    return flows, _keys(flows.geometry.to_numpy())


def _keys(lines: Objects) -> Indices:
    """A number for each line, the same for lines with the same vertices."""
    keys = [np.empty(0, np.uint64)]
    for first in range(0, len(lines), MOST_LINES):
        xy, line = shapely.get_coordinates(some := lines[first : first + MOST_LINES], return_index=True)
        x, y = xy.view(np.uint64).T
        np.add.at(key := np.zeros(len(some), np.uint64), line, pd.util.hash_array(pd.util.hash_array(x) ^ y))
        keys.append(key)
    return np.concatenate(keys)


def _places(keys: Indices, wanted: Indices) -> Indices:
    distinct = np.flatnonzero(~pd.Index(keys).duplicated())
    return np.append(distinct, -1)[pd.Index(keys[distinct]).get_indexer(wanted)]
