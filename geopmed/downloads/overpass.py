"""Overpass queries over an area, in as many parts as the server needs; and its streets, as OSMnx pulls them."""

import json
import math
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import requests
import shapely

from geopmed.base.progress import log, status
from geopmed.base.units import METRES_A_DEGREE
from geopmed.downloads import cache
from geopmed.downloads.nominatim import OFFLINE
from geopmed.downloads.service import (
    Passing,
    Refused,
    Service,
    TooSlow,
    count_down,
    json_of,
    send,
    sending_by_osmnx,
    users_setting,
)
from geopmed.errors import ServiceError

OVERPASS = Service("Overpass", "GEOPMED_OVERPASS_URL", "https://overpass-api.de/api", OFFLINE, "overpass_url")
QUERY_SECONDS, SPARE_SECONDS, STATUS_SECONDS, LONGEST_SLOT_WAIT = 180, 20, 20, 120
PART_METRES = 50_000  # the side of the largest square that one query asks for
MOST_SPLITS = 3  # a server that cannot give a sixty-fourth of a part has another trouble
_WAS_SPLIT = {
    "elements": [],
    "was_split": True,
}  # cached in place of a reply, so that a rerun goes straight to the parts

Reply = dict[str, Any]
Query = Callable[[str], str]  # from the filter that selects an area to the statements for it
Accept = Callable[[requests.Response], Reply]  # checks a response and caches it
Fetch = Callable[[str, Any, Accept], Reply]  # from a server and a polygon
MOST_NODES = 100_000  # in one reply. A graph of so many takes about 13 s and 0.5 GB, so the reply is read as it is
_GAP = 0  # no node has this id, so a way is cut there


class _TooLarge(Exception):
    """The query ran out of the server's time or memory."""


def replies(query: Query, polygon: Any, what: str, fetch: Fetch | None = None) -> Iterator[Reply]:
    """The replies for a polygon. Each finished part is cached, so a failed run loses only the part in hand.

    With `fetch`, the query is not sent, and only names the entries of the cache.
    """
    waiting, done = [(part, 0) for part in _parts(polygon)], 0
    while waiting:
        part, splits = waiting.pop(0)
        text = _text(query, part)
        if (reply := _cached(text)) is None:
            status(
                f"Downloading {what}" + (f": part {done + 1} of {done + 1 + len(waiting)}" if done or waiting else "")
            )
            try:
                reply = _ask(fetch or partial(_post, query), part, text)
            except _TooLarge as error:
                if splits == MOST_SPLITS:
                    raise ServiceError(
                        f"Overpass cut its reply short, even for a small area: {error}. Try later. {OFFLINE}"
                    ) from None
                log.warning("Overpass cut its reply short: %s. Asking for that area in parts.", error)
                cache.write(_entry(OVERPASS.servers[0], text), json.dumps(reply := _WAS_SPLIT).encode())
        if reply.get("was_split"):
            waiting[:0] = [(quarter, splits + 1) for quarter in _in_grid(part, 2, 2)]
        else:
            done += 1
            yield reply


def query_seconds() -> int:
    """How long the server may work on a query."""
    theirs = users_setting("requests_timeout")
    seconds = theirs[-1] if isinstance(theirs, tuple) else theirs  # a pair is for connecting, and then for the reply
    return math.ceil(seconds) if seconds and math.isfinite(seconds) else QUERY_SECONDS


def query_settings(*, with_limits: bool = True) -> str:
    """The start of a query, which a user of OSMnx may have changed. Limits change no reply, so the cache omits them."""
    memory = users_setting("overpass_memory") if with_limits else None
    return users_setting("overpass_settings", "[out:json][timeout:{timeout}]{maxsize}").format(
        timeout=query_seconds() if with_limits else QUERY_SECONDS, maxsize=f"[maxsize:{memory}]" if memory else ""
    )


def quoted(text: str) -> str:
    """A string of the query language, whatever the text holds."""
    return json.dumps(text, ensure_ascii=False)


def _text(query: Query, polygon: Any, *, with_limits: bool = False) -> str:
    corners = " ".join(f"{lat:.6f} {lon:.6f}" for lon, lat in polygon.exterior.coords)
    return f"{query_settings(with_limits=with_limits)};" + query(f"(poly:'{corners}')")


def _parts(polygon: Any) -> list[Any]:
    """The polygon, or else its pieces in a grid of squares no larger than one query asks for."""
    west, south, east, north = polygon.bounds
    scale = np.array([np.cos(np.radians((south + north) / 2)), 1]) * METRES_A_DEGREE / PART_METRES
    if polygon.area * scale.prod() <= 1:
        return [polygon]
    return _in_grid(polygon, *np.ceil(scale * [east - west, north - south]).astype(int))


def _in_grid(polygon: Any, n_columns: int, n_rows: int) -> list[Any]:
    west, south, east, north = polygon.bounds
    spans = product(pairwise(np.linspace(west, east, n_columns + 1)), pairwise(np.linspace(south, north, n_rows + 1)))
    pieces = shapely.intersection(shapely.make_valid(polygon), [shapely.box(x[0], y[0], x[1], y[1]) for x, y in spans])
    return [piece.convex_hull for piece in pieces if piece.area > 0]


def _entry(server: str, text: str) -> Any:
    return cache.entry(f"{server}/interpreter", {"data": text})


def _cached(text: str) -> Reply | None:
    reply = cache.read(_entry(server, text) for server in OVERPASS.servers)
    return reply if _holds_map(reply) and "remark" not in reply else None


def _holds_map(reply: Any) -> bool:
    return isinstance(reply, dict) and isinstance(reply.get("elements"), list)


def _post(query: Query, server: str, polygon: Any, accept: Accept) -> Reply:
    data = {"data": _text(query, polygon, with_limits=True)}
    return accept(send("POST", f"{server}/interpreter", query_seconds() + SPARE_SECONDS, data=data))


def _ask(fetch: Fetch, polygon: Any, text: str) -> Reply:
    servers = OVERPASS.servers

    def attempt(server: str) -> Reply:
        if OVERPASS.is_public(server):
            _wait_for_slot(server)
        try:
            return fetch(server, polygon, partial(_accept, _entry(server, text)))
        except TooSlow:
            if server != servers[-1]:
                raise
            raise _TooLarge("no answer in time") from None

    return OVERPASS.ask(attempt)


def _accept(entry: Path, response: requests.Response) -> Reply:
    if not _holds_map(reply := json_of(response)):
        raise Refused("sent a reply that holds no map data")
    if remark := " ".join(str(reply.get("remark", "")).split())[:200].rstrip("."):
        if re.search(r"(?i)timed out|out of memory|ran out", remark):
            raise _TooLarge(remark)
        raise Passing(f"cut its reply short: {remark}")
    cache.write(entry, response.content)
    return reply


def _wait_for_slot(server: str) -> None:
    """The public server gives each address a few slots, and says when the next is free. Asking is only a courtesy."""
    with suppress(Passing, Refused):
        report = send("GET", f"{server}/status", STATUS_SECONDS).text
        waits = [int(seconds) for seconds in re.findall(r"in (\d+) seconds", report)]
        if waits and not re.search(r"[1-9]\d* slots? available now", report):
            count_down(min(min(waits) + 1, LONGEST_SLOT_WAIT), "Waiting for a free slot on Overpass")


# --- The streets of a polygon, pulled by OSMnx as a graph and read back from it as whole ways.
class _TooManyNodes(Exception):
    """Ends OSMnx's call before it builds the graph."""


def pull_streets(
    way_filter: str, way_tags: Collection[str], node_tags: Collection[str], server: str, polygon: Any, accept: Accept
) -> Reply:
    """Download streets with OSMnx. With its first three arguments given, this is an `overpass.Fetch`."""
    reply: Reply = {}

    def receive(response: requests.Response) -> None:
        reply.update(accept(response))
        if sum(element["type"] == "node" for element in reply["elements"]) > MOST_NODES:
            raise _TooManyNodes
        status("Building the street graph")

    settings = {
        "overpass_url": server,
        "overpass_settings": query_settings().replace("{", "{{").replace("}", "}}"),
        "overpass_rate_limit": False,  # its waits for a slot have no end
        "max_query_area_size": math.inf,  # the polygon is already one part
        "all_oneway": True,  # each way once: the travel rules decide its directions
        "useful_tags_way": sorted(way_tags),
        "useful_tags_node": sorted(node_tags),
    }
    polygon = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    with sending_by_osmnx(query_seconds() + SPARE_SECONDS, receive, **settings) as osmnx:
        try:
            graph = osmnx.graph_from_polygon(
                polygon, custom_filter=way_filter, simplify=False, retain_all=True, truncate_by_edge=True
            )
        except (_TooManyNodes, ValueError):  # it has no graph for a part with no street, or a way with a missing node
            if not reply:
                raise
            return reply
    return reply | {"elements": _whole_ways(graph, reply["elements"], polygon, way_tags, node_tags)}


def _whole_ways(
    graph: Any, sent: list[dict[str, Any]], polygon: Any, way_tags: Collection[str], node_tags: Collection[str]
) -> list[dict[str, Any]]:
    """The graph's nodes and edges, in the form of a reply.

    The graph forgets in which order a way runs, and is cut at the polygon. The reply that was `sent` supplies both:
    the order, so that a loop starts where it was drawn to, and the rest of a road that leaves and comes back.
    """
    nodes = [element for element in sent if element["type"] == "node"]
    is_inside = shapely.intersects_xy(polygon, [node["lon"] for node in nodes], [node["lat"] for node in nodes])
    inside = {node["id"] for node, holds in zip(nodes, is_inside, strict=True) if holds}
    edges, of_way = set(), {}
    for tail, head, data in graph.edges(data=True):
        edges.update([(data["osmid"], tail, head), (data["osmid"], head, tail)])
        of_way[data["osmid"]] = data

    def tagged(element: dict[str, Any], data: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        tags = element.get("tags", {}) | {key: value for key, value in data.items() if key in keys}
        return element | {"tags": tags} if tags else element

    def read(element: dict[str, Any]) -> dict[str, Any]:
        if element["type"] == "node" and (data := graph.nodes.get(element["id"])):
            return tagged(element, data, node_tags) | {"lon": data["x"], "lat": data["y"]}
        if element["type"] != "way":
            return element
        course = element["nodes"][:1]
        for tail, head in pairwise(element["nodes"]):
            is_there = (element["id"], tail, head) in edges or tail == head or inside.isdisjoint((tail, head))
            course += [head] if is_there else [_GAP, head]
        return tagged(element, of_way.get(element["id"], {}), way_tags) | {"nodes": course}

    return list(map(read, sent))
