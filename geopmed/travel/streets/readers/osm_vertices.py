"""The ways that are kept from an OpenStreetMap file, and their nodes: a line of id, x and y for each.

Positions are libosmium's, in ten-millionths of a degree.
"""

import re
from array import array
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import osmium

from geopmed.base.arrays import Indices
from geopmed.base.folders import scratch_folder
from geopmed.base.kernels import kernel

NO_POSITION = 2**31 - 1  # for a node that libosmium has not seen
_SPACE, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _NEW_LINE, _NODES, _X, _Y = b" ,-.09\nNxy"

Accepts = Callable[[int, Mapping[str, str]], bool]  # asked of each way in turn, with its id and tags


def tags_of(element: Any) -> dict[str, str]:
    # Stopping short of the iterator's end saves a C++ exception, which is most of the time.
    return dict(islice(element.tags, len(element.tags)))


class Vertices:
    """Read one by one, which takes most of the time on a large file."""

    def __init__(self, accepts: Accepts) -> None:
        self._accepts, self._values, self._counts = accepts, array("q"), list[int]()

    @property
    def handler(self) -> Any:
        """What libosmium gives the ways to."""
        return self

    def way(self, way: Any) -> None:
        if self._accepts(way.id, tags_of(way)):
            self._counts.append(len(way.nodes))
            for node in way.nodes:
                place = node.location
                self._values.extend((node.ref, place.x, place.y))

    def table(self) -> tuple[Indices, list[int]]:
        """The nodes of the accepted ways, and how many each has."""
        return np.frombuffer(self._values, np.int64).reshape(-1, 3), self._counts


class SpooledVertices(Vertices):
    """Written by libosmium to a file of text (OPL), and read back all at once."""

    def __init__(self, accepts: Accepts, path: Path, writer: Any) -> None:
        self._accepts, self._path, self._writer = accepts, path, writer

    @property
    def handler(self) -> Any:
        return self._writer

    def table(self) -> tuple[Indices, list[int]]:
        self._writer.close()  # which fails if the disk is full
        content = self._path.read_bytes()
        text = np.frombuffer(content, np.uint8)
        table, marks = np.empty((content.count(b"y"), 3), np.int64), np.empty((content.count(b"\n"), 3), np.int64)
        count = _read_nodes(text, table, marks)
        heads = (content[begin:end].split(b" T") for begin, end in zip(*marks[:, :2].T.tolist(), strict=True))
        tags_in = lru_cache(100_000)(_unescaped_tags)  # most ways have the tags of another
        is_kept = np.array([self._accepts(int(way[1:]), tags_in(tags)) for way, tags in heads], bool)
        counts = np.diff(marks[:, 2], prepend=0)
        return table[:count] if is_kept.all() else table[:count][is_kept.repeat(counts)], counts[is_kept].tolist()


@contextmanager
def spooled(accepts: Accepts) -> Iterator[SpooledVertices]:
    with scratch_folder() as folder:
        path = Path(folder, "ways.opl")
        writer = osmium.SimpleWriter(osmium.io.File(str(path), "opl,add_metadata=false,locations_on_ways=true"))
        try:
            yield SpooledVertices(accepts, path, writer)
        finally:
            writer.close()


def _unescaped_tags(listed: bytes) -> dict[str, str]:
    """From such as `highway=path,name=Rua%20%Nova`, where %20% is the character of that number."""
    tags = (tag.split("=") for tag in listed.decode().split(",") if tag)
    return {_unescaped(key): _unescaped(value) for key, value in tags}


def _unescaped(text: str) -> str:
    return re.sub("%([0-9a-f]+)%", lambda code: chr(int(code[1], 16)), text) if "%" in text else text


@kernel
def _read_nodes(text: Indices, table: Indices, marks: Indices) -> int:
    """From lines such as `w7 Thighway=path Nn1x-8.61y41.1,n2xy`, whose tags hold no bare space. Gives the count.

    A line's marks are where it begins, where its tags end, and the count so far.
    """
    count, line, begin, field, value, sign, digits, decimals = 0, 0, 0, -1, 0, 1, 0, -1
    for place in range(1, len(text)):
        letter = text[place]
        if field < 0:
            if letter == _NODES and text[place - 1] == _SPACE and line < len(marks):
                field, marks[line, 0], marks[line, 1] = 0, begin, place - 1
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
            field = (field + 1) % 3
            value, sign, digits, decimals = 0, 1, 0, -1
            if letter == _NEW_LINE:
                marks[line, 2] = count
                line, begin, field = line + 1, place + 1, -1
    return count
