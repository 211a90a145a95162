"""Pictures of a friction surface's cells."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from geopmed.base.arrays import Floats, Indices, extent
from geopmed.geo.grid import CellGrid
from geopmed.geo.projection import past_180, spans_meridian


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

    def of(self, classes: Indices, palette: Sequence[str]) -> Image.Image:
        """A cell of class -1 is left clear."""
        picture = Image.fromarray((np.append(classes, -1) + 1).astype(np.uint8)[self._cells])
        picture.putpalette([255, 255, 255, *(part for colour in palette for part in ImageColor.getrgb(colour))])
        picture.info["transparency"] = 0
        return picture


def as_url(picture: Image.Image, **options: Any) -> str:
    picture.save(content := io.BytesIO(), "PNG", **options)
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
