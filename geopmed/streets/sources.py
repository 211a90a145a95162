"""Choosing the reader for a network, or downloading one."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely

from geopmed.base import limits
from geopmed.base.progress import log, status
from geopmed.errors import InputError
from geopmed.reading.files import is_path, local_file, read_bytes
from geopmed.reading.layers import parse_crs, read_layer
from geopmed.reading.options import Reading
from geopmed.reading.text import xml_as_utf8
from geopmed.streets.area import Area
from geopmed.streets.modes import Mode
from geopmed.streets.network import Network, Ways, build_network
from geopmed.streets.options import StreetOptions, Travel
from geopmed.streets.osm import ways_from_osm, ways_from_overpass
from geopmed.streets.projection import LONLAT, project_shapes

DOWNLOAD_MARGIN = 2_000  # metres around the area through which routes may run
LOCAL_MARGIN = 20_000


def load_network(options: StreetOptions, travel: Travel, reading: Reading, area: Area | None) -> Network:
    """The user's streets, cut to the area's surroundings; or else the area's, downloaded."""
    if isinstance(options.network, Network):
        return options.network
    mode = Mode(travel.mode, travel.travel_rules)
    if options.network is None and area is not None:
        return build_network(_download(area, mode), "The area", mode.name)
    where = Path(options.network).name if is_path(options.network) else "The network"
    network = build_network(_read(options, reading, where, mode), where, mode.name)
    return network if area is None else around(network, area)


def around(network: Network, area: Area) -> Network:
    """The part of a large network that trips inside the area could sensibly use."""
    nearby = project_shapes(area.widened(LOCAL_MARGIN), LONLAT, network.crs)
    shapely.prepare(nearby)
    edges = np.unique(network.edge_of_vertex[shapely.intersects_xy(nearby, *network.xy.T)])
    if not len(edges):
        raise InputError("The place or boundary does not overlap the streets of the network.")
    if len(edges) == len(network.tail):
        return network
    log.info(
        "Left out %s streets more than %d km from the area.",
        f"{len(network.tail) - len(edges):,}",
        LOCAL_MARGIN // 1000,
    )
    return network.only(edges)


def _download(area: Area, mode: Mode) -> Ways:
    from geopmed.streets.download import download_streets

    if (km2 := area.km2) > limits.DOWNLOAD_KM2:
        raise InputError(
            f"The area spans {km2:,.0f} km²; the limit for a download is {limits.DOWNLOAD_KM2:,} km². "
            "Use --radius or a smaller --boundary, or pass an OpenStreetMap extract with --network."
        )
    status("Downloading streets")
    # OSMnx would ask for the convex hull of all parts: for a town with an offshore island, the sea between.
    parts = shapely.get_parts(area.widened(DOWNLOAD_MARGIN))
    if Area(hull := shapely.multipolygons(parts).convex_hull).km2 < 2_500:
        parts = [hull]
    if len(parts) > limits.DOWNLOAD_PARTS:
        raise InputError(
            f"The area has {len(parts)} distant parts; the limit for a download is {limits.DOWNLOAD_PARTS}. "
            "Use --network."
        )
    return ways_from_overpass((reply for part in parts for reply in download_streets(part, mode.classes)), mode)


def _read(options: StreetOptions, reading: Reading, where: str, mode: Mode) -> Ways:
    source: Any = options.network
    kind, content = "graph" if hasattr(source, "is_multigraph") else "lines", b""
    if is_path(source) and Path(source).suffix.lower() in (".pbf", ".osm", ".xml", ".graphml", ".gz", ".bz2"):
        content = xml_as_utf8(read_bytes(local_file(source, "network")), where)
        head = content[:4096].replace(b"\0", b"")
        is_pbf = b"OSMHeader" in head[:32] or Path(source).suffix.lower() == ".pbf"
        kind = "pbf" if is_pbf else "graph" if b"<graphml" in head else "lines" if ".csv" in where.lower() else "osm"
    if kind == "lines":
        from geopmed.streets.lines import ways_from_lines

        return ways_from_lines(read_layer(source, "network", options.network_layer, reading), mode, options)
    if options.oneway_column is not None or options.speed_column is not None or options.as_drawn:
        raise InputError("--oneway-column, --speed-column and --as-drawn are for line layers, not OSM data or graphs.")
    if kind != "graph":
        return ways_from_osm(content, kind, where, mode)

    from geopmed.streets.graphs import read_graphml, ways_from_graph

    graph = read_graphml(content, where) if content else source
    crs = graph.graph.get("crs") or reading.crs
    return ways_from_graph(graph, where, mode, crs and parse_crs(crs))
