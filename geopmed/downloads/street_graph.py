"""The streets of a polygon, pulled by OSMnx as a graph and read back from it as whole ways."""

import math
from collections.abc import Collection
from itertools import pairwise
from typing import Any

import requests
import shapely

from geopmed.base.progress import status
from geopmed.downloads import overpass
from geopmed.downloads.service import sending_by_osmnx

MOST_NODES = 100_000  # in one reply. A graph of so many takes about 13 s and 0.5 GB, so the reply is read as it is
_GAP = 0  # no node has this id, so a way is cut there


class _TooManyNodes(Exception):
    """Ends OSMnx's call before it builds the graph."""


def pull_streets(
    way_filter: str,
    way_tags: Collection[str],
    node_tags: Collection[str],
    server: str,
    polygon: Any,
    accept: overpass.Accept,
) -> overpass.Reply:
    """Download streets with OSMnx. With its first three arguments given, this is an `overpass.Fetch`."""
    reply: overpass.Reply = {}

    def receive(response: requests.Response) -> None:
        reply.update(accept(response))
        if sum(element["type"] == "node" for element in reply["elements"]) > MOST_NODES:
            raise _TooManyNodes
        status("Building the street graph")

    settings = {
        "overpass_url": server,
        "overpass_settings": overpass.query_settings().replace("{", "{{").replace("}", "}}"),
        "overpass_rate_limit": False,  # its waits for a slot have no end
        "max_query_area_size": math.inf,  # the polygon is already one part
        "all_oneway": True,  # each way once: the travel rules decide its directions
        "useful_tags_way": sorted(way_tags),
        "useful_tags_node": sorted(node_tags),
    }
    polygon = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
    with sending_by_osmnx(overpass.query_seconds() + overpass.SPARE_SECONDS, receive, **settings) as osmnx:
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
