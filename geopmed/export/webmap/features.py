"""What a map draws of the ground: as many streets and flows as a browser can take, or pictures of a surface."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Indices, Objects
from geopmed.export.text.shown import is_compared
from geopmed.export.views import SurfacePictures, as_url, corners_of, pixel_centres
from geopmed.model.registry import question_of
from geopmed.results.result import Result

MOST_LINES = 250_000  # about 10 MB, which a browser pans in a second
PIXELS_A_CELL, MOST_PIXELS, MOST_PIXELS_OF_ALL = 8, 2048, 12_000_000  # along the longer side; and of a sweep's plans
LAST_LATITUDE = 85  # of a web map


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


def surface_layers(plans: list[Result], breaks: list[float]) -> dict[str, Any] | None:
    if (first := plans[0].surface) is None:
        return None
    (west, south), (east, north) = corners_of(first.grid)
    south, north = np.clip([south, north], -LAST_LATITUDE, LAST_LATITUDE).tolist()
    top, bottom = np.arcsinh(np.tan(np.radians([north, south])))  # rows are evenly spaced on Mercator's plane
    size = np.array([np.radians(east - west), max(top - bottom, 1e-9)])
    scale = min(PIXELS_A_CELL * max(first.grid.shape), MOST_PIXELS) / size.max()
    width, height = np.ceil(size * min(scale, np.sqrt(MOST_PIXELS_OF_ALL / len(plans) / size.prod()))).astype(int)
    lat = np.degrees(np.arctan(np.sinh(pixel_centres(top, bottom, height))))
    pictures = SurfacePictures(first.grid, pixel_centres(west, east, width), lat)

    def of_plan(plan: Result) -> dict[str, str | None]:
        surface = plan.surface
        assert surface is not None
        has_changes = (
            surface.before is not None and is_compared(plan.summary) and question_of(plan.summary).needs.goes_to_nearest
        )
        return {
            "cost": as_url(pictures.of_costs(surface.cost, breaks)),
            "change": as_url(pictures.of_changes(surface)) if has_changes else None,
        }

    return {
        "bounds": [[south, float(west)], [north, float(east)]],
        "before": None if first.before is None else as_url(pictures.of_costs(first.before, breaks)),
        "plans": list(map(of_plan, plans)),
    }
