"""Ways from an OSMnx graph or its GraphML, simplified or not."""

import ast
import io
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from statistics import harmonic_mean
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
import shapely

from geopmed.base.arrays import Floats
from geopmed.base.progress import remark, warn
from geopmed.errors import InputError
from geopmed.geo.projection import LONLAT
from geopmed.travel.streets.network.modes import FERRY, Mode, Passage
from geopmed.travel.streets.network.network import Facts, Passages
from geopmed.travel.streets.readers.osm import note_controls
from geopmed.travel.streets.readers.ways import Controls, Ways


@dataclass(eq=False)
class _Edge:
    ends: list[int]
    line: Floats
    passage: Passage
    name: str | None
    length: float
    osmid: Any
    # Inner vertices with a barrier or a signal: place, node.
    controlled: list[tuple[int, int]] = field(default_factory=list)

    def turn(self) -> None:
        self.controlled = [(len(self.line) - 1 - place, node) for place, node in self.controlled]
        self.ends, self.line = self.ends[::-1], self.line[::-1]
        self.passage = self.passage._replace(forward=self.passage.backward, backward=self.passage.forward)


def read_graphml(content: bytes, where: str) -> nx.Graph:
    try:
        return nx.read_graphml(io.BytesIO(content), force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError, LookupError) as error:
        raise InputError(f"{where} is not readable GraphML: {error}.") from None


def ways_from_graph(graph: nx.Graph, where: str, mode: Mode, crs: Any) -> Ways:
    """The graph's own directions and lengths are kept; its tags decide access and speed."""
    number = {node: index for index, node in enumerate(graph)}
    try:
        position = np.array([(data["x"], data["y"]) for _, data in graph.nodes(data=True)], float).reshape(-1, 2)
    except (KeyError, ValueError, TypeError):
        raise InputError(f"{where} has nodes without numbers for x and y.") from None
    if (crs or LONLAT).is_geographic and (np.abs(position) > 360).any():
        raise InputError(f"{where} has coordinates that look projected, not degrees. Give their CRS with --crs.")

    edges, is_all_oneway, with_tunnels = [], _is_all_oneway(graph), 0
    if is_all_oneway:
        remark("%s was made with all_oneway, so its tags give the directions.", where)
    for tail, head, data, back in _streets(graph):
        two_way = back is not None or not graph.is_directed() or (is_all_oneway and not _is_tagged_one_way(data))
        passage = _passage(data, two_way, mode)
        if back is not None and (returning := _passage(back, two_way, mode)) != passage:
            along, against = passage or Passage(0, 0, False), returning or Passage(0, 0, False)
            passage = (passage or against)._replace(
                forward=along.forward, backward=against.forward, can_stop=along.can_stop or against.can_stop
            )
        if passage is not None and (mode.uses_ferries or passage.rank != FERRY):
            with_tunnels += _is_merged(data) and bool(set(_values(data.get("tunnel"))) - {"no", "building_passage"})
            ends = [number[tail], number[head]]
            name, osmid = next(iter(_values(data.get("name"))), None), data.get("osmid")
            edges.append(
                _Edge(ends, _line(data.get("geometry"), position[ends]), passage, name, _length(data, where), osmid)
            )
    if with_tunnels:
        warn(
            f"{where}: {with_tunnels:,} edge(s) merge several ways, of which some are tunnels, and were taken for "
            "ordinary streets. An unsimplified graph tells them apart."
        )
    controls = Controls()
    for node, data in graph.nodes(data=True):
        note_controls(
            controls, number[node], {key: value for key, value in data.items() if isinstance(value, str)}, mode
        )
    if str(graph.graph.get("simplified")) != "True":
        edges = _joined_within_ways(edges, {*controls.barriers, *controls.signals[0], *controls.signals[1]})

    counts = np.array([len(edge.line) for edge in edges], int)
    node = len(number) + np.arange(counts.sum())
    ends_at = np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts) - 1])
    node[ends_at] = np.array([edge.ends for edge in edges], int).reshape(-1, 2)
    for edge, (first, _) in zip(edges, ends_at, strict=True):
        for place, inner in edge.controlled:
            node[first + place] = inner
    return Ways(
        crs or LONLAT,
        np.concatenate([position[:0], *(edge.line for edge in edges)]),
        node,
        np.repeat(np.arange(len(edges)), counts),
        Passages.of([edge.passage for edge in edges]),
        np.array([edge.name for edge in edges], object),
        Facts(graph.graph.get("created_date")),
        np.array([edge.length for edge in edges], float),
        controls=controls,
    )


def _is_all_oneway(graph: nx.Graph) -> bool:
    """Whether OSMnx's `all_oneway` was set. It then adds each way once, and leaves its oneway tag as text."""
    if not graph.is_directed() or not str(graph.graph.get("created_with")).startswith("OSMnx"):
        return False
    edges = graph.edges(data=True)
    says_boolean = any({"True", "False"} & set(_values(data.get("oneway"))) for *_, data in edges)
    return not says_boolean and all(str(data.get("reversed")) == "False" for *_, data in edges)


def _is_tagged_one_way(data: dict[str, Any]) -> bool:
    """OSMnx has already turned the ways that are one-way against their drawing."""
    if said := _values(data.get("oneway")):
        return not set(said) <= {"no", "0", "false", "alternating"}
    return bool(
        {"roundabout", "circular", "motorway"} & {*_values(data.get("junction")), *_values(data.get("highway"))}
    )


def _streets(graph: nx.Graph) -> Iterator[tuple[Any, Any, dict[str, Any], dict[str, Any] | None]]:
    """Each edge once, with the edge that runs back along the same street, if there is one."""
    unpaired: dict[tuple[Any, Any], list[dict[str, Any]]] = defaultdict(list)
    for tail, head, data in graph.edges(data=True):
        waiting = unpaired[head, tail] if graph.is_directed() else []
        if (twin := next((i for i, other in enumerate(waiting) if _same_street(data, other)), None)) is not None:
            yield head, tail, waiting.pop(twin), data
        else:
            unpaired[tail, head].append(data)
    for (tail, head), edges in unpaired.items():
        yield from ((tail, head, data, None) for data in edges)


def _same_street(one: dict[str, Any], other: dict[str, Any]) -> bool:
    if "True" in (str(one.get("oneway")), str(other.get("oneway"))):
        return False
    lengths = _length(one, "The graph"), _length(other, "The graph")
    return math.isclose(*lengths, rel_tol=1e-6) or all(map(math.isnan, lengths))


def _passage(data: dict[str, Any], two_way: bool, mode: Mode) -> Passage | None:
    """A simplified edge may list several values of a tag, in no fixed order and with no lengths.

    It is open only if all are, and its speed is that of equal parts.
    """
    listed = {key: values for key in mode.tags & data.keys() - {"name", "ref"} if (values := _values(data[key]))}
    if _is_merged(data):
        listed = {key: values for key, values in listed.items() if key not in ("tunnel", "bridge")}
    listed["oneway"] = ["no" if two_way else "yes"]
    parts = [mode.passage(dict(zip(listed, values, strict=True))) for values in product(*listed.values())]
    if len(parts) == 1 or None in parts:
        return None if None in parts else parts[0]
    forward, backward, can_stop, rank, has_limit, is_level = zip(*filter(None, parts), strict=True)
    speeds = harmonic_mean(sorted(forward)), harmonic_mean(sorted(backward))
    return Passage(*speeds, all(can_stop), min(rank), all(has_limit), all(is_level))


def _is_merged(data: dict[str, Any]) -> bool:
    """OSMnx gives such an edge the tags of any of its ways, so a short underpass would make a tunnel of it all."""
    return bool({"tunnel", "bridge"} & data.keys()) and len(_values(data.get("osmid"))) > 1


def _values(value: Any) -> list[str]:
    if isinstance(value, str) and value.startswith("["):
        with suppress(ValueError, SyntaxError):
            value = ast.literal_eval(value)  # GraphML holds lists as text
    items = value if isinstance(value, list | tuple | set) else [value]
    return sorted({str(item) for item in items if item is not None and item == item and item != ""})


def _line(geometry: Any, ends: Floats) -> Floats:
    if geometry is None or not len(line := shapely.get_coordinates(_shape(geometry))):
        return ends
    return line[::-1] if np.abs(line[0] - ends[0]).sum() > np.abs(line[-1] - ends[0]).sum() else line


def _shape(geometry: Any) -> Any:
    if isinstance(geometry, str):
        return shapely.from_wkt(geometry, on_invalid="ignore")
    return geometry if isinstance(geometry, shapely.Geometry) else None


def _length(data: dict[str, Any], where: str) -> float:
    with suppress(ValueError, TypeError):
        if not ((length := float(data.get("length", math.nan))) < 0 or length == math.inf):
            return length
    raise InputError(f"{where} has an edge of length {data['length']!r}. Lengths are metres, zero or more.")


def _joined_within_ways(edges: list[_Edge], controlled: set[int]) -> list[_Edge]:
    """In an unsimplified graph, a node that only bends one OSM way is no intersection."""
    meeting = defaultdict(list)
    for edge in edges:
        for end in edge.ends:
            meeting[end].append(edge)
    for node, pair in meeting.items():
        if len(pair) != 2 or pair[0] is pair[1] or pair[0].osmid is None or pair[0].osmid != pair[1].osmid:
            continue
        first, second = pair
        for edge, side in (first, 1), (second, 0):
            if edge.ends[side] != node:
                edge.turn()
        if first.passage == second.passage and first.ends[0] != second.ends[1]:
            inner = ([(0, node)] if node in controlled else []) + second.controlled
            first.controlled += [(len(first.line) - 1 + place, each) for place, each in inner]
            first.ends[1], first.line = second.ends[1], np.concatenate([first.line, second.line[1:]])
            first.length += second.length
            meeting[second.ends[1]][:] = [first if edge is second else edge for edge in meeting[second.ends[1]]]
            second.ends = []
    return [edge for edge in edges if edge.ends]
