"""Choosing the reader for a network, or downloading one. A large network is cached before it has costs."""

import json
import marshal
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from geopmed.base.cache import Entry, file_digest, size_limit
from geopmed.base.declarations import declared, flag, is_given
from geopmed.base.progress import CapturedLog, capturing_log, checkpoint, log, replay_log
from geopmed.errors import InputError
from geopmed.geo.area import WIDE_MARGIN, Area, suits_overpass
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.text import xml_as_utf8
from geopmed.readers.files import check_is_no_stand_in, companions, head_of, is_path, local_file, street_format
from geopmed.readers.layers import Layer, parse_crs, read_layer
from geopmed.readers.options import Reading
from geopmed.readers.osm_files import Cut, OsmFile, current_map
from geopmed.readers.tables import check_no_layer
from geopmed.readers.vectors import suits
from geopmed.travel.streets.network.modes import Mode
from geopmed.travel.streets.network.network import Facts, Network, Passages
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.streets.readers.osm import ways_from_osm, ways_from_overpass
from geopmed.travel.streets.readers.ways import Ways, build_network
from geopmed.travel.streets.speeds.rates import priced

LEAST_STREETS = 10_000  # fewer are read in a moment
_LIBRARIES = ("osmium", "osmnx", "pandas", "pyogrio", "pyproj", "shapely")
_NO_ARRAYS = ("crs", "passage", "name", "forbidden", "facts", "relief")
_ARRAYS = [each.name for each in fields(Network) if each.name not in _NO_ARRAYS]
LEAST_BYTES_TO_CUT = 4_000_000  # a smaller file is read whole, once for all of a batch's areas


def from_file(path: Path, member: str | None, settings: Any, build: Callable[[], Network]) -> Network:
    """What `build` makes of the file. `settings` must hold all else that it depends on."""

    def content() -> bytes:
        return json.dumps([(file.name, file_digest(file)) for file in companions(path)]).encode()

    if not size_limit():
        return build()
    try:
        before = content()
    except OSError:  # the reader names the cause
        return build()
    network = _recalled(before, settings, build, is_unchanged=lambda: content() == before)
    if network.facts.osm_file is None:
        return network
    return replace(network, facts=replace(network.facts, osm_file=OsmFile(path, member)))  # it may have been moved


def from_cut(cut: Cut, settings: Any, build: Callable[[], Network]) -> Network:
    before = cut.identity()
    network = _recalled(before, [settings, cut.name], build, is_unchanged=lambda: cut.identity() == before)
    return replace(network, facts=replace(network.facts, osm_file=cut, date=network.facts.date or cut.date))


def from_replies(replies: list[dict[str, Any]], settings: Any, build: Callable[[], Network]) -> Network:
    if not size_limit():
        return build()
    # Later versions of marshal's format depend on which equal values are one object.
    return _recalled(marshal.dumps(replies, 2), settings, build, is_unchanged=lambda: True)


def _recalled(content: bytes, settings: Any, build: Callable[[], Network], is_unchanged: Callable[[], bool]) -> Network:
    described = json.dumps([settings, [version(name) for name in _LIBRARIES]], default=str)
    entry = Entry("streets", content, described.encode())
    if (arrays := entry.read()) is not None:
        network, captured = _unpacked(arrays)
        replay_log(captured)
        return network
    with capturing_log() as captured:
        network = build()
    checkpoint()
    if len(network.tail) >= LEAST_STREETS and is_unchanged():
        entry.write(_packed(network, captured))
    return network


def _packed(network: Network, captured: CapturedLog) -> dict[str, Any]:
    codes, names = pd.factorize(network.name)
    rest = network.crs.srs, names.tolist(), network.forbidden, asdict(network.facts), captured
    arrays = {name: getattr(network, name) for name in _ARRAYS} | network.passage._asdict()
    return arrays | {"name": codes.astype(np.int32), "rest": np.frombuffer(json.dumps(rest, default=str).encode(), "B")}


def _unpacked(arrays: dict[str, Any]) -> tuple[Network, CapturedLog]:
    crs, names, forbidden, facts, captured = json.loads(arrays["rest"].tobytes())
    network = Network(
        crs=pyproj.CRS(crs),
        passage=Passages._make(arrays[name] for name in Passages._fields),
        name=np.array([*names, None], object)[arrays["name"]],
        forbidden=tuple(map(tuple, forbidden)),
        facts=Facts(**facts),
        **{name: arrays[name] for name in _ARRAYS},
    )
    return network, captured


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

    return priced(from_cut(cut, [settings, area.polygon.wkb_hex], build), travel, mode, reading)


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
        network = from_replies(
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
        network = from_file(options.network, options.network_layer, described, build)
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
        "Left out %s streets more than %d km from the area.", f"{len(network.tail) - len(edges):,}", WIDE_MARGIN // 1000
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


def line_layer(options: StreetOptions, reading: Reading) -> Layer | None:
    """The user's streets as a layer. None if they are OpenStreetMap's data or a graph."""
    source: Any = options.network
    if not is_path(source):
        return (
            None if hasattr(source, "is_multigraph") else read_layer(source, "network", options.network_layer, reading)
        )
    check_is_no_stand_in(source, "network")
    path = local_file(source, "network", folder_too=True, any_size=True)
    with dataset_in(path, "--network-layer", options.network_layer, partial(suits, what="network")) as (file, layer):
        return read_layer(file, "network", layer, reading) if street_format(file) == "lines" else None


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
