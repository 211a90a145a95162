"""Ways from OpenStreetMap files and Overpass replies."""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import osmium
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices
from geopmed.base.folders import scratch_folder
from geopmed.base.kernels import kernel
from geopmed.base.progress import ROUTINE, warn
from geopmed.base.units import METRES_A_DEGREE
from geopmed.errors import InputError
from geopmed.geo.projection import LONLAT, steps_between
from geopmed.geo.towns import TOWN_RADIUS
from geopmed.readers.osm_files import Element, elements_of
from geopmed.travel.streets.network.modes import FERRY, TERMINAL_METRES, Mode, Passage
from geopmed.travel.streets.network.network import Facts, Passages
from geopmed.travel.streets.network.turns import Restriction
from geopmed.travel.streets.readers.ways import Controls, Ways

NO_POSITION = 2**31 - 1  # for a node that libosmium has not seen
_SPACE, _COMMA, _MINUS, _POINT, _ZERO, _NINE, _NEW_LINE, _NODES, _X, _Y = b" ,-.09\nNxy"

Accepts = Callable[[int, Mapping[str, str]], bool]  # asked of each way in turn, with its id and tags
_NOT_FOR_WAYS = ("type", "duration", "oneway", "highway")
LEAST_BYTES_TO_SPOOL = 1_000_000


Member = tuple[str, int, str]  # n, w or r; its id; its role


# The ways that are kept from an OpenStreetMap file, and their nodes: a line of id, x and y for each.
#
# Positions are libosmium's, in ten-millionths of a degree.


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


# --- What a ferry's route says of its ways. Mappers put access and duration on either.
def is_ferry(tags: Mapping[str, str]) -> bool:
    return tags.get("route") == "ferry"


def minutes_of(duration: str) -> float:
    """The minutes in "45", "1:30", "01:30:00" or "PT1H30M". NaN for anything else."""
    text = duration.strip().upper()
    if found := re.fullmatch(
        r"(?:(\d+):)?(\d+(?:\.\d+)?)(?::(\d\d))?(?: ?MIN\w*)?|PT(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?", text
    ):
        hours, minutes, seconds = (float(found[k] or found[k + 3] or 0) for k in (1, 2, 3))
        return 60 * hours + minutes + seconds / 60 or np.nan
    return np.nan


def ways_of_routes(elements: Iterable[Element], mode: Mode) -> dict[int, Element]:
    """By id: the ways of ferry routes, with the tags that they lack from the first route that the mode may take."""
    known: dict[str, dict[int, Element]] = defaultdict(dict)
    for each in elements:
        known[each["type"]][each["id"]] = each
    found: dict[int, Element] = {}
    for _, route in sorted(known["relation"].items()):
        if not is_ferry(said := route.get("tags", {})):
            continue
        sailed = (each for each in route["members"] if each["role"] in ("", "forward", "backward", "route", "main"))
        ways = [known["way"].get(each["ref"]) for each in sailed if each["type"] == "way"]
        afloat = [way for way in ways if way and "highway" not in way.get("tags", {})]
        metres = np.array([_metres(way, known["node"]) for way in afloat])
        # The duration is that of the whole route, which an extract may have cut short.
        minutes = minutes_of(said.get("duration", "")) * metres / (metres.sum() or 1) * (1 if all(ways) else np.nan)
        for way, share in zip(afloat, minutes, strict=True):
            tags = {key: value for key, value in said.items() if key not in _NOT_FOR_WAYS}
            tags |= {"duration": f"{share:.6f}"} if share > 0 else {}
            if way["id"] not in found or mode.passage(found[way["id"]]["tags"]) is None:
                found[way["id"]] = way | {"tags": tags | way.get("tags", {})}
    return found


def _metres(way: Element, nodes: Mapping[int, Element]) -> float:
    if not all(ref in nodes for ref in way["nodes"]):
        return np.nan
    return float(steps_between(np.array([(nodes[ref]["lon"], nodes[ref]["lat"]) for ref in way["nodes"]])).sum())


class _Collector:
    def __init__(self, mode: Mode) -> None:
        self._mode = mode
        self._known: dict[tuple[tuple[str, str], ...], Passage | None] = {}
        self._passages: list[Passage] = []
        self._names: list[str | None] = []
        self._minutes: dict[int, float] = {}
        self._place: dict[int, int] = {}
        self._relations: dict[int, tuple[str, list[Member]]] = {}
        self._unused_ferries: set[int] = set()
        self._approaches: list[int] = []
        self._controls = Controls()
        self.counts: list[int] = []
        self.towns: list[tuple[str, str, float, float]] = []

    def accepts(self, way: int, tags: Mapping[str, str]) -> bool:
        """Note the way if the mode can use it. Its nodes must be counted next."""
        rules = tuple(tag for tag in tags.items() if tag[0] in self._mode.tags and tag[0] not in ("name", "ref"))
        if rules not in self._known:
            is_route = tags.get("highway") or tags.get("route") == "ferry"
            self._known[rules] = self._mode.passage(tags) if is_route else None
        if (passage := self._known[rules] or self._mode.approach(tags)) is None or way in self._place:
            return False
        if self._known[rules] is None:
            self._approaches.append(len(self._names))
        if passage.rank == FERRY:
            if not self._mode.uses_ferries:
                self._unused_ferries.add(way)
                return False
            self._minutes[len(self._names)] = minutes_of(tags.get("duration", ""))
        self._place[way] = len(self._names)
        self._passages.append(passage)
        self._names.append(tags.get("name") or tags.get("ref"))
        return True

    def note_node(self, node: int, tags: Mapping[str, str]) -> None:
        note_controls(self._controls, node, tags, self._mode)

    def note_relation(self, relation: int, tags: Mapping[str, str], members: Iterable[Member]) -> None:
        if (value := self._mode.restriction(tags)) is not None:
            self._relations[relation] = value, list(members)

    def ways(self, node: Any, lonlat: Any, date: str | None, where: str) -> Ways:
        way = np.repeat(np.arange(len(self.counts)), self.counts)
        if clipped := len(np.unique(way[np.isnan(lonlat[:, 0])])):
            warn(f"{where}: {clipped:,} way(s) name nodes that are not in it, and were cut there.", ROUTINE)
        if self._approaches:
            lonlat[self._far_from_ferries(way, lonlat)] = np.nan
        minutes = np.full(len(self.counts), np.nan)
        minutes[list(self._minutes)] = list(self._minutes.values())
        self._controls.restrictions = [self._restriction(*relation) for relation in self._relations.values()]
        untimed = int(np.isnan(list(self._minutes.values())).sum())
        doubt = f"{where}: {untimed:,} ferry way(s) state no duration, and go at the travel rules' ferry_speed."
        facts = Facts(
            date, n_unused_ferries=len(self._unused_ferries), speed_warning=doubt if untimed else None, towns=self.towns
        )
        names = np.array(self._names, object)
        passages = Passages.of(self._passages)
        return Ways(LONLAT, lonlat, node, way, passages, names, facts, minutes=minutes, controls=self._controls)

    def _far_from_ferries(self, way: Indices, lonlat: Floats) -> Indices:
        """The vertices of those service roads that lead to none."""
        placed, vertices = np.isfinite(lonlat[:, 0]), np.flatnonzero(np.isin(way, self._approaches))
        metres = np.nan_to_num(lonlat) * METRES_A_DEGREE * [np.cos(np.radians(np.nanmedian(lonlat[:, 1]))), 1]
        apart = KDTree(metres[placed & np.isin(way, list(self._minutes))]).query(metres[vertices])[0]
        return vertices[~np.isin(way[vertices], way[vertices[apart <= TERMINAL_METRES]])]

    def _restriction(self, value: str, members: list[Member]) -> Restriction:
        def ways(wanted: str) -> list[int]:
            return [self._place.get(ref, -1) for kind, ref, role in members if (kind, role) == ("w", wanted)]

        via_nodes = [ref for kind, ref, role in members if (kind, role) == ("n", "via")]
        return Restriction(value, ways("from"), via_nodes, ways("via"), ways("to"))


def note_controls(controls: Controls, node: int, tags: Mapping[str, str], mode: Mode) -> None:
    if mode.is_stopped_by(tags):
        controls.barriers.append(node)
    if tags.get("highway") == "traffic_signals":
        facing = tags.get("traffic_signals:direction") or tags.get("direction")
        for listed, other_side in zip(controls.signals, ("backward", "forward"), strict=True):
            listed.extend([node] if facing != other_side else [])


def ways_from_osm(content: bytes, kind: str, where: str, mode: Mode) -> Ways:
    """`kind` is "pbf" or "osm". The content is that of `current_map`, or of a cut."""
    if len(content) >= LEAST_BYTES_TO_SPOOL:
        # The temporary folder may be full, or have a name that libosmium cannot open. A bad file fails again below.
        with suppress(OSError, RuntimeError, InputError, osmium.InvalidLocationError):
            return _read(content, kind, where, mode, spooled)
    return _read(content, kind, where, mode, lambda accepts: nullcontext(Vertices(accepts)))


class _ControlsHandler:
    """What libosmium gives the nodes and the relations to."""

    def __init__(self, collector: _Collector) -> None:
        self._collector = collector

    def node(self, node: Any) -> None:
        self._collector.note_node(node.id, tags := tags_of(node))
        if tags.get("place") in TOWN_RADIUS and "name" in tags and node.location.valid():
            self._collector.towns.append((tags["name"], tags["place"], node.lon, node.lat))

    def relation(self, relation: Any) -> None:
        members = ((member.type, member.ref, member.role) for member in relation.members)
        self._collector.note_relation(relation.id, tags_of(relation), members)


def _filters(mode: Mode) -> Iterator[Any]:
    restrictions = ("restriction", *(f"restriction:{key}" for key in ("vehicle", *mode.access_keys)))
    for entities, only in (
        (osmium.osm.WAY, osmium.filter.TagFilter(("route", "ferry"), *(("highway", name) for name in mode.classes))),
        (osmium.osm.NODE, osmium.filter.KeyFilter("barrier", "highway", "entrance", "door", "place")),
        (osmium.osm.RELATION, osmium.filter.KeyFilter(*restrictions)),
    ):
        only.enable_for(entities)
        yield only


def _read(
    content: bytes, kind: str, where: str, mode: Mode, gathering: Callable[[Accepts], AbstractContextManager[Vertices]]
) -> Ways:
    collector, osm = _Collector(mode), osmium.osm
    ferries = osmium.filter.TagFilter(("route", "ferry"))
    of_routes = elements_of(content, kind, where, ferries, is_ferry, osm.RELATION) if mode.uses_ferries else []
    sailed = ways_of_routes(of_routes, mode)
    locations = osmium.NodeLocationsForWays(osmium.index.create_map("flex_mem"))
    locations.ignore_errors()
    try:
        with (
            gathering(lambda way, tags: way not in sailed and collector.accepts(way, tags)) as vertices,
            osmium.io.Reader(osmium.io.FileBuffer(content, kind), osm.NODE | osm.WAY | osm.RELATION) as reader,
        ):
            date = reader.header().get("osmosis_replication_timestamp") or reader.header().get("timestamp") or None
            controls, only_ways = _ControlsHandler(collector), osmium.filter.EntityFilter(osm.WAY)
            osmium.apply(reader, locations, *_filters(mode), controls, only_ways, vertices.handler)
            del locations
            table, collector.counts = vertices.table()
        _find_stragglers(content, kind, table)
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{where} is damaged or is not an OpenStreetMap file: {error}.") from None
    node, lonlat = table[:, 0], np.where(table[:, 1:] == NO_POSITION, np.nan, table[:, 1:] / 1e7)
    if sailed:
        more = _collected([*(each for each in of_routes if each["type"] == "node"), *sailed.values()], collector)
        node, lonlat = np.append(node, more[0]), np.concatenate([lonlat, more[1]])
    return collector.ways(node, lonlat, date, where)


def _find_stragglers(content: bytes, kind: str, table: Any) -> None:
    """libosmium places neither nodes that follow their way (Overpass) nor negative ids (JOSM)."""
    missing = np.flatnonzero(table[:, 1] == NO_POSITION)
    ids = table[missing, 0].tolist()
    # In a PBF that has placed some nodes, the others are simply absent: it is a clipped extract.
    if not ids or (kind == "pbf" and min(ids) >= 0 and len(ids) < len(table)):
        return
    reader: Any = osmium.FileProcessor(osmium.io.FileBuffer(content, kind), osmium.osm.NODE)
    wanted = set(ids)
    found = {node.id: (node.location.x, node.location.y) for node in reader if node.id in wanted}
    table[missing, 1:] = [found.get(id_, (NO_POSITION, NO_POSITION)) for id_ in ids]


def ways_from_overpass(replies: Iterable[dict[str, Any]], mode: Mode) -> Ways:
    collector, date = _Collector(mode), None
    elements: list[Element] = []
    for reply in replies:
        date = reply.get("osm3s", {}).get("timestamp_osm_base", date)
        elements += reply["elements"]
    if mode.uses_ferries and (sailed := ways_of_routes(elements, mode)):
        elements = [each for each in elements if each["type"] != "way" or each["id"] not in sailed] + [*sailed.values()]
    return collector.ways(*_collected(elements, collector), date, "The download")


def _collected(elements: Iterable[Element], collector: _Collector) -> tuple[Indices, Floats]:
    """The ids and positions of the vertices of those ways that the collector accepts."""
    ids: list[int] = []
    positions = {}
    for element in elements:
        tags = element.get("tags", {})
        if element["type"] == "node":
            positions[element["id"]] = element["lon"], element["lat"]
            if tags:
                collector.note_node(element["id"], tags)
        elif element["type"] == "relation":
            members = ((m["type"][0], m["ref"], m["role"]) for m in element.get("members", []))
            collector.note_relation(element["id"], tags, members)
        elif element["type"] == "way" and collector.accepts(element["id"], tags):
            ids += element["nodes"]
            collector.counts.append(len(element["nodes"]))
    lonlat = np.array([positions.get(id_, (np.nan, np.nan)) for id_ in ids], float).reshape(-1, 2)
    return np.array(ids, np.int64), lonlat
