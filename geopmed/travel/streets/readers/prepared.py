"""Networks in the cache, before any costs are put on them. A second question on a city need not read it again."""

import json
import marshal
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyproj

from geopmed.base.cache import Entry, file_digest, size_limit
from geopmed.base.progress import CapturedLog, capturing_log, replay_log
from geopmed.base.watch import checkpoint
from geopmed.readers.files import companions
from geopmed.readers.osm_files import Cut, OsmFile
from geopmed.travel.streets.network.network import Facts, Network, Passages

LEAST_STREETS = 10_000  # fewer are read in a moment
_LIBRARIES = ("osmium", "osmnx", "pandas", "pyogrio", "pyproj", "shapely")
_NO_ARRAYS = ("crs", "passage", "name", "forbidden", "facts", "relief")
_ARRAYS = [each.name for each in fields(Network) if each.name not in _NO_ARRAYS]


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
