"""Ways from OpenStreetMap files and Overpass replies."""

from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np
import osmium

from geopmed.base.progress import warn
from geopmed.errors import InputError
from geopmed.streets.modes import Mode, Passage
from geopmed.streets.network import Passages, Ways
from geopmed.streets.projection import LONLAT

_NO_POSITION = 2**31 - 1  # libosmium's coordinate for a node it has not seen


class _Collector:
    def __init__(self, mode: Mode) -> None:
        self._mode = mode
        self._known: dict[tuple[tuple[str, str], ...], Passage | None] = {}
        self._passages: list[Passage] = []
        self._names: list[str | None] = []
        self.counts: list[int] = []

    def accepts(self, tags: Mapping[str, str]) -> bool:
        """Note the way if the mode can use it. Its nodes must be counted next."""
        rules = tuple(tag for tag in tags.items() if tag[0] in self._mode.tags and tag[0] not in ("name", "ref"))
        if rules not in self._known:
            self._known[rules] = self._mode.passage(tags) if tags.get("highway") else None
        if (passage := self._known[rules]) is not None:
            self._passages.append(passage)
            self._names.append(tags.get("name") or tags.get("ref"))
        return passage is not None

    def ways(self, node: Any, lonlat: Any, date: str | None, where: str) -> Ways:
        way = np.repeat(np.arange(len(self.counts)), self.counts)
        if clipped := len(np.unique(way[np.isnan(lonlat[:, 0])])):
            warn(f"{where}: {clipped:,} way(s) name nodes that are not in it, and were cut there.")
        passages = Passages.of(self._passages)
        return Ways(LONLAT, lonlat, node, way, passages, np.array(self._names, object), date=date)


def ways_from_osm(content: bytes, kind: str, where: str, mode: Mode) -> Ways:
    """`kind` is "pbf" or "osm"."""
    collector, vertices = _Collector(mode), []
    try:
        reader = osmium.FileProcessor(osmium.io.FileBuffer(content, kind), osmium.osm.NODE | osmium.osm.WAY)
        date = reader.header.get("osmosis_replication_timestamp") or reader.header.get("timestamp") or None
        reader.with_locations().with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))
        way: Any
        for way in reader.with_filter(osmium.filter.TagFilter(*(("highway", name) for name in mode.classes))):
            # Stopping short of the iterator's end saves a C++ exception a way, which is most of the time.
            if collector.accepts(dict(islice(way.tags, len(way.tags)))):
                nodes = [(node.ref, node.x, node.y) for node in way.nodes]
                vertices += nodes
                collector.counts.append(len(nodes))
        table = np.array(vertices, np.int64).reshape(-1, 3)
        _find_stragglers(content, kind, table)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{where} is damaged or is not an OpenStreetMap file: {error}.") from None
    return collector.ways(table[:, 0], np.where(table[:, 1:] == _NO_POSITION, np.nan, table[:, 1:] / 1e7), date, where)


def _find_stragglers(content: bytes, kind: str, table: Any) -> None:
    """libosmium places neither nodes that follow their way (Overpass) nor negative ids (JOSM)."""
    missing = np.flatnonzero(table[:, 1] == _NO_POSITION)
    ids = table[missing, 0].tolist()
    # In a PBF that has placed some nodes, the others are simply absent: it is a clipped extract.
    if not ids or (kind == "pbf" and min(ids) >= 0 and len(ids) < len(table)):
        return
    reader: Any = osmium.FileProcessor(osmium.io.FileBuffer(content, kind), osmium.osm.NODE)
    wanted = set(ids)
    found = {node.id: (node.location.x, node.location.y) for node in reader if node.id in wanted}
    table[missing, 1:] = [found.get(id_, (_NO_POSITION, _NO_POSITION)) for id_ in ids]


def ways_from_overpass(replies: Iterable[dict[str, Any]], mode: Mode) -> Ways:
    collector, seen, date = _Collector(mode), set(), None
    ids: list[int] = []
    positions = {}
    for reply in replies:
        date = reply.get("osm3s", {}).get("timestamp_osm_base", date)
        for element in reply["elements"]:
            if element["type"] == "node":
                positions[element["id"]] = element["lon"], element["lat"]
            elif element["type"] == "way" and element["id"] not in seen and collector.accepts(element.get("tags", {})):
                seen.add(element["id"])
                ids += element["nodes"]
                collector.counts.append(len(element["nodes"]))
    lonlat = np.array([positions.get(id_, (np.nan, np.nan)) for id_ in ids], float).reshape(-1, 2)
    return collector.ways(np.array(ids, np.int64), lonlat, date, "The download")
