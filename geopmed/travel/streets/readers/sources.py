"""Choosing the reader for a network, or downloading one."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from geopmed.base.declarations import declared, flag, is_given
from geopmed.base.progress import log
from geopmed.errors import InputError
from geopmed.geo.area import Area
from geopmed.geo.queries import WIDE_MARGIN, suits_overpass
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.text import xml_as_utf8
from geopmed.readers.files import check_is_no_stand_in, head_of, is_path, local_file, street_format
from geopmed.readers.layers import Layer, parse_crs, read_layer
from geopmed.readers.options import Reading
from geopmed.readers.osm_files import Cut, OsmFile
from geopmed.readers.osm_versions import current_map
from geopmed.readers.tables import check_no_layer
from geopmed.readers.vectors import suits
from geopmed.travel.streets.network.modes import Mode
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.streets.readers import prepared
from geopmed.travel.streets.readers.osm import ways_from_osm, ways_from_overpass
from geopmed.travel.streets.readers.ways import Ways, build_network
from geopmed.travel.streets.speeds.rates import priced

LEAST_BYTES_TO_CUT = 4_000_000  # a smaller file is read whole, once for all of a batch's areas


def cut_for(options: StreetOptions, area: Area) -> Cut | None:
    """The area's part of an extract that is downloaded for it, or of the user's own if that is large."""
    if options.network is None:
        if options.download == "overpass" or (options.download == "auto" and suits_overpass(area)):
            return None
        from geopmed.downloads.extract_choice import downloaded_cut

        return downloaded_cut(area)
    if not is_path(options.network):
        return None
    check_is_no_stand_in(options.network, "network")
    path = local_file(options.network, "network", folder_too=True, any_size=True)
    if path.stat().st_size < LEAST_BYTES_TO_CUT or b"OSMHeader" not in head_of(path, 32):
        return None
    check_no_layer(path, options.network_layer)
    _check_is_not_for_lines(options)
    return Cut({path.name: path}, area.with_margin(WIDE_MARGIN))


def load_cut(cut: Cut, travel: Travel, reading: Reading, area: Area) -> Network:
    mode, settings = _mode_of(travel)

    def build() -> Network:
        ways = ways_from_osm(*cut.read(), cut.name, mode)
        if not len(ways.way):
            raise InputError(f"The place or boundary does not overlap the streets of {cut.name}, for mode {mode.name}.")
        network = build_network(ways, cut.name, mode.name)
        del ways
        return around(network, area)

    return priced(prepared.from_cut(cut, [settings, area.polygon.wkb_hex], build), travel, mode, reading)


def _mode_of(travel: Travel) -> tuple[Mode, list[Any]]:
    """The mode, and what a prepared network depends on of it."""
    mode = Mode(travel.mode, travel.travel_rules, ferries=bool(travel.ferries), walk_speed=travel.walk_speed)
    return mode, [mode.name, mode.changes, mode.uses_ferries]


def load_network(options: StreetOptions, travel: Travel, reading: Reading, area: Area | None) -> Network:
    """The user's streets, whole; or else the area's, from Overpass."""
    mode, settings = _mode_of(travel)
    if options.network is None and area is not None:
        from geopmed.travel.streets.readers.download import download_streets

        replies = download_streets(area, mode)
        network = prepared.from_replies(
            replies, settings, lambda: build_network(ways_from_overpass(replies, mode), "The area", mode.name)
        )
        return priced(network, travel, mode, reading)
    where = Path(options.network).name if is_path(options.network) else "The network"

    def build() -> Network:
        return build_network(_read(options, reading, where, mode), where, mode.name)

    if is_path(options.network):
        check_is_no_stand_in(options.network, "network")
        options = replace(options, network=local_file(options.network, "network", folder_too=True))
        described = [settings, vars(options) | {"network": where}, vars(reading)]
        network = prepared.from_file(options.network, options.network_layer, described, build)
    else:
        network = build()
    return priced(network, travel, mode, reading)


def repriced(network: Network, travel: Travel, reading: Reading) -> Network:
    """A network that was loaded for distances, with another cost. The streets to avoid are closed already."""
    return priced(network, replace(travel, avoid=None), _mode_of(travel)[0], reading)


def around(network: Network, area: Area) -> Network:
    """The part of a large network that trips inside the area could sensibly use."""
    is_near = Area(area.with_margin(WIDE_MARGIN)).holds(network.lonlat)
    edges = np.flatnonzero(np.logical_or.reduceat(is_near, network.start[:-1]))
    if not len(edges):
        raise InputError("The place or boundary does not overlap the streets of the network.")
    if len(edges) == len(network.tail):
        return network
    log.info(
        "Left out %s streets more than %d km from the area.",
        f"{len(network.tail) - len(edges):,}",
        WIDE_MARGIN // 1000,
    )
    return network.only(edges)


def _read(options: StreetOptions, reading: Reading, where: str, mode: Mode) -> Ways:
    source: Any = options.network
    if hasattr(source, "is_multigraph"):
        return _from_graph(source, options, reading, where, mode)
    if is_path(source):
        with dataset_in(source, "--network-layer", options.network_layer, partial(suits, what="network")) as (
            file,
            layer,
        ):
            if (kind := street_format(file)) == "lines":
                return _from_lines(read_layer(file, "network", layer, reading), options, mode, reading)
            check_no_layer(file, layer)
            content = xml_as_utf8(file.read_bytes(), where)
        if kind != "graph":
            _check_is_not_for_lines(options)
            ways = ways_from_osm(current_map(content, kind, where), kind, where, mode)
            return replace(ways, facts=replace(ways.facts, osm_file=OsmFile(source, options.network_layer)))
        from geopmed.travel.streets.readers.graphs import read_graphml

        return _from_graph(read_graphml(content, where), options, reading, where, mode)
    return _from_lines(read_layer(source, "network", options.network_layer, reading), options, mode, reading)


def _from_lines(layer: Layer, options: StreetOptions, mode: Mode, reading: Reading) -> Ways:
    from geopmed.travel.streets.readers.lines import ways_from_lines

    return ways_from_lines(layer, mode, options, reading)


def _from_graph(graph: Any, options: StreetOptions, reading: Reading, where: str, mode: Mode) -> Ways:
    from geopmed.travel.streets.readers.graphs import ways_from_graph

    _check_is_not_for_lines(options)
    crs = graph.graph.get("crs") or reading.crs
    return ways_from_graph(graph, where, mode, crs and parse_crs(crs))


def _check_is_not_for_lines(options: StreetOptions) -> None:
    for name in declared(options).keys() - {"network", "network_layer", "download"}:
        if is_given(getattr(options, name)):
            raise InputError(f"{flag(name)} is for line layers, not OSM data or graphs.")
