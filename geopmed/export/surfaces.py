"""A plan's trips from every cell, as pictures for the map, the report and the plot."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from geopmed.base.arrays import Floats, Indices, extent
from geopmed.export import colours
from geopmed.export.views import change_of_trips, cost_bands
from geopmed.geo.grid import CellGrid, CostSurface
from geopmed.geo.meridian import past_180, spans_meridian

CHANGE_COLOURS = colours.BETTER, colours.UNCHANGED, colours.WORSE


def corners_of(grid: CellGrid) -> tuple[Floats, Floats]:
    """The south-west and the north-east. Across the 180th meridian, longitudes run on."""
    lonlat = grid.lattice(50)
    return extent(past_180(lonlat) if spans_meridian(lonlat[:, 0]) else lonlat)


def pixel_centres(first: float, last: float, count: int) -> Floats:
    return first + (np.arange(count) + 0.5) * (last - first) / count


class SurfacePictures:
    """Each pixel shows the cell under its centre. Columns have these longitudes, and rows these latitudes."""

    def __init__(self, grid: CellGrid, lon: Floats, lat: Floats) -> None:
        self._cells = grid.cells_at(np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)).reshape(len(lat), len(lon))

    def of_costs(self, cost: Floats, breaks: list[float]) -> Image.Image:
        return self._picture(cost_bands(cost, breaks), colours.RAMP)

    def of_changes(self, surface: CostSurface) -> Image.Image:
        assert surface.before is not None
        kinds = change_of_trips(surface.before, surface.cost).astype(np.int64) + 1
        return self._picture(np.where(np.isnan(surface.before) & np.isnan(surface.cost), -1, kinds), CHANGE_COLOURS)

    def _picture(self, classes: Indices, palette: Sequence[str]) -> Image.Image:
        picture = Image.fromarray((np.append(classes, -1) + 1).astype(np.uint8)[self._cells])
        picture.putpalette([255, 255, 255, *(part for colour in palette for part in ImageColor.getrgb(colour))])
        picture.info["transparency"] = 0
        return picture


def as_url(picture: Image.Image, **options: Any) -> str:
    picture.save(content := io.BytesIO(), "PNG", **options)
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
