"""The pictures that a map lays over the ground for plans on a friction surface."""

from typing import Any

import numpy as np

from geopmed.export.surfaces import SurfacePictures, as_url, corners_of, pixel_centres
from geopmed.export.text.words import is_compared
from geopmed.model.registry import question_of
from geopmed.results.result import Result

PIXELS_A_CELL, MOST_PIXELS, MOST_PIXELS_OF_ALL = 8, 2048, 12_000_000  # along the longer side; and of a sweep's plans
LAST_LATITUDE = 85  # of a web map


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
