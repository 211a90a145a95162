"""The nodes of the ways that are kept from an OpenStreetMap file: a line of id, x and y for each.

Positions are libosmium's, in ten-millionths of a degree.
"""

import tempfile
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import osmium

from geopmed.base.arrays import Indices
from geopmed.base.kernels import kernel

NO_POSITION = 2**31 - 1  # for a node that libosmium has not seen
_SPACE, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _NEW_LINE, _NODES, _X, _Y = b" ,-.09\nNxy"


class Vertices:
    """Read one by one, which takes most of the time on a large file."""

    def __init__(self) -> None:
        self._values = array("q")

    def add(self, way: Any) -> None:
        for node in way.nodes:
            place = node.location
            self._values.extend((node.ref, place.x, place.y))

    def table(self, count: int) -> Indices:
        return np.frombuffer(self._values, np.int64).reshape(count, 3)


class SpooledVertices(Vertices):
    """Written by libosmium to a file of text (OPL), and read back all at once."""

    def __init__(self, path: Path, writer: Any) -> None:
        self._path, self._writer = path, writer

    def add(self, way: Any) -> None:
        self._writer.add_way(way)

    def table(self, count: int) -> Indices:
        self._writer.close()
        table = np.empty((count, 3), np.int64)
        if _read_nodes(np.fromfile(self._path, np.uint8), table) != count:
            raise OSError(f"{self._path} was cut short")
        return table


@contextmanager
def spooled() -> Iterator[SpooledVertices]:
    with tempfile.TemporaryDirectory(prefix="geopmed-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "ways.opl")
        writer = osmium.SimpleWriter(osmium.io.File(str(path), "opl,add_metadata=false,locations_on_ways=true"))
        try:
            yield SpooledVertices(path, writer)
        finally:
            writer.close()


@kernel
def _read_nodes(text: Indices, table: Indices) -> int:
    """From lines such as `w7 Thighway=path Nn1x-8.61y41.1,n2xy`, whose tags hold no bare space. Gives the count."""
    count, field, value, sign, digits, decimals = 0, -1, 0, 1, 0, -1
    for place in range(1, len(text)):
        letter = text[place]
        if field < 0:
            field = 0 if letter == _NODES and text[place - 1] == _SPACE else -1
        elif _ZERO <= letter <= _NINE:
            value, digits, decimals = 10 * value + (letter - _ZERO), digits + 1, decimals + (decimals >= 0)
        elif letter == _MINUS:
            sign = -1
        elif letter == _POINT:
            decimals = 0
        elif letter in (_X, _Y, _COMMA, _NEW_LINE):
            if count < len(table):
                scale = 10 ** (7 - max(decimals, 0)) if field else 1
                table[count, field] = sign * value * scale if digits else NO_POSITION
            count += field == 2
            field = -1 if letter == _NEW_LINE else (field + 1) % 3
            value, sign, digits, decimals = 0, 1, 0, -1
    return count
