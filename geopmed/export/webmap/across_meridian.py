"""Plans as a map draws them where they span the 180th meridian: with the west to the right of the east."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from geopmed.export.webmap.what_if import STOP_DEGREE
from geopmed.geo.meridian import past_180, spans_meridian
from geopmed.results.result import Result, Tables


def in_one_piece(plans: list[Result]) -> list[Result]:
    last = plans[-1]
    shapes = np.append(last.layers["catchments"].geometry, last.layers["sites"].geometry)
    return list(map(_shifted, plans)) if spans_meridian(shapely.bounds(shapes)[:, ::2].ravel()) else plans


def _shifted(plan: Result) -> Result:
    def layer(name: str) -> Any:
        frame = plan.layers[name]
        return frame.set_geometry(shapely.transform(frame.geometry.to_numpy(), past_180), crs=frame.crs)

    def table(name: str) -> Any:
        if name == "points":
            return plan.drawing[name].assign(lon=plan.drawing[name]["lon"] % 360)
        if name == "routes" and plan.routes is not None:
            stops = past_180(plan.routes.stop_lonlat)
            return plan.routes._replace(stop_lonlat=stops) if (stops * STOP_DEGREE < 2**31).all() else None
        return plan.drawing[name]

    layers, drawing = (
        {name: partial(make, name) for name in own} for make, own in ((layer, plan.layers), (table, plan.drawing))
    )
    return replace(plan, layers=Tables(layers), drawing=Tables(drawing))
