"""OpenStreetMap data to read streets and places from: a whole file, or an area's cut of larger ones."""

import hashlib
import io
import os
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import osmium

from geopmed.base import limits
from geopmed.base.cache import Entry
from geopmed.base.progress import remark
from geopmed.errors import InputError
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.text import xml_as_utf8
from geopmed.readers.files import street_format
from geopmed.readers.pbf.blocks import NODE, WAY
from geopmed.readers.pbf.cutter import Cutter

_ELEMENT = rb"(?s)<(node|way|relation)\s(%b[^<>]*?)(?:/>|>.*?</\1>)"
_DELETED = re.compile(_ELEMENT % rb"""[^<>]*?\b(?:action=["']delete|visible=["']false)["']""")
_IDS = re.compile(rb"""<([nwr])(?:ode|ay|elation)\s(?:[^<>]*?\s)??id=["'](-?\d+)""")
_ATTRIBUTE = re.compile(rb"""(\w+)=["']([^"']*)""")
_PLACED_ND = re.compile(rb"<nd\s[^<>]*?\blat=[^<>]*")
STAMPED_BYTES = 1 << 16  # at each end of a file


# An OpenStreetMap file as the map that it ends with: each element in its last version, and each node with its place.
#
# A history file holds every version, merged extracts may hold two, and editors keep what was deleted. Some files have
# the nodes' positions only on the ways.
Element = dict[str, Any]
Matches = Callable[[Mapping[str, str]], bool]
_ENTITIES = osmium.osm.NODE | osmium.osm.WAY | osmium.osm.RELATION
_TYPES = {"n": "node", "w": "way", "r": "relation"}


def current_map(content: bytes, kind: str, name: str) -> bytes:
    """`kind` is "pbf" or "osm". An ordinary file comes back as it is."""
    if kind == "pbf":
        cutter = Cutter([(name, io.BytesIO(content))])
        return content if cutter.is_ordinary() else cutter.everything()
    if b"<osmChange" in content[:4096]:
        raise InputError(f"{name} holds only changes to the map. Give the whole map of the area.")
    ids = _IDS.findall(content)
    if len(known := set(ids)) < len(ids):
        content = _last_versions(content)
    if any(mark in content for mark in (b'="delete"', b"='delete'", b'visible="false"', b"visible='false'")):
        content, count = _DELETED.subn(b"", content)
        if count:
            remark("%s marks %s object(s) as deleted, which were left out.", name, f"{count:,}")
    on_ways = (dict(_ATTRIBUTE.findall(nd)) for nd in _PLACED_ND.findall(content))
    nodes = {own[b"ref"]: own for own in on_ways if {b"ref", b"lon"} <= own.keys() and (b"n", own[b"ref"]) not in known}
    written = b"".join(b'<node id="%(ref)b" lat="%(lat)b" lon="%(lon)b"/>' % own for own in nodes.values())
    return content.replace(b"<way", written + b"<way", 1) if written else content


def _last_versions(content: bytes) -> bytes:
    def described(element: re.Match[bytes]) -> tuple[tuple[bytes, bytes | None], int]:
        attributes = dict(_ATTRIBUTE.findall(element[2]))
        version = attributes.get(b"version", b"")
        return (element[1], attributes.get(b"id")), int(version) if version.isdigit() else 0

    def unless_outdated(element: re.Match[bytes]) -> bytes:
        key, version = described(element)
        return b"" if 0 < version < last[key] else element[0]

    elements = re.compile(_ELEMENT % b"")
    last = dict(sorted(map(described, elements.finditer(content)), key=lambda each: each[1]))
    return elements.sub(unless_outdated, content)


class OsmFile(NamedTuple):
    path: Path
    member: str | None  # if it is an archive

    @property
    def name(self) -> str:
        return self.path.name

    def read(self) -> tuple[bytes, str]:
        """Its content, and "pbf" or "osm"."""
        with dataset_in(self.path, "--network-layer", self.member, lambda _: True) as (file, _):
            content, kind = xml_as_utf8(file.read_bytes(), self.name), street_format(file)
        return current_map(content, kind, self.name), kind


@dataclass(frozen=True)
class Cut:
    """What some PBF files hold of a polygon. It is cached, so that a second question does not read them."""

    files: dict[str, Path]  # by their names in messages, the newest first
    polygon: Any
    checksums: tuple[str, ...] = ()  # of downloads
    date: str | None = None  # for files that state none

    @property
    def name(self) -> str:
        return " with ".join(self.files)

    def identity(self) -> bytes:
        """Changes when the content may have."""
        return repr(self.checksums or [_stamp(path) for path in self.files.values()]).encode() + self.polygon.wkb

    def read(self) -> tuple[bytes, str]:
        try:
            return self._content(), "pbf"
        except OSError as error:
            raise InputError(f"{self.name} cannot be opened: {error.strerror}.") from None
        except InputError as error:
            raise InputError(f"{error}{' To download it again, add --refresh.' if self.checksums else ''}") from None

    def _content(self) -> bytes:
        if (kept := (entry := Entry("cut", before := self.identity())).read()) is not None:
            return kept["pbf"].tobytes()
        with ExitStack() as stack:
            files = [(name, stack.enter_context(path.open("rb"))) for name, path in self.files.items()]
            content = Cutter(files).area(self.polygon)
        limits.check_bytes(len(content), f"The area's part of {self.name}")
        if self.identity() == before:
            entry.write({"pbf": np.frombuffer(content, np.uint8)})
        return content


OsmSource = OsmFile | Cut


def _stamp(path: Path) -> tuple[Any, ...]:
    """Stands for a digest of the whole file, which would read gigabytes for every question."""
    with path.open("rb") as file:
        status, ends = os.fstat(file.fileno()), hashlib.sha256(file.read(STAMPED_BYTES))
        file.seek(-min(STAMPED_BYTES, status.st_size), io.SEEK_END)
        ends.update(file.read())
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, ends.hexdigest()


def elements_in(source: OsmSource, key: str, matches: Matches) -> list[Element]:
    return elements_of(*source.read(), source.name, osmium.filter.KeyFilter(key), matches)


def elements_of(
    content: bytes, kind: str, where: str, wanted: Any, matches: Matches, among: Any = _ENTITIES
) -> list[Element]:
    """The elements that pass the filter and match, with their ways and nodes. A file may be in any order."""

    def read(data: bytes, entities: Any) -> Any:
        return osmium.FileProcessor(osmium.io.FileBuffer(data, kind), entities)

    def with_ids(entities: Any, ids: set[int]) -> list[Element]:
        if not ids:
            return []
        fewer = content
        if kind == "pbf":
            fewer = Cutter([(where, io.BytesIO(content))]).elements(WAY if entities == osmium.osm.WAY else NODE, ids)
        return [_element(each, dict(each.tags)) for each in read(fewer, entities) if each.id in ids]

    try:
        tagged = ((each, dict(each.tags)) for each in read(content, among).with_filter(wanted))
        found = [_element(each, tags) for each, tags in tagged if matches(tags)]
        members = [member for each in found for member in each.get("members", ())]
        ways = with_ids(osmium.osm.WAY, {member["ref"] for member in members if member["type"] == "way"})
        ids = {ref for each in found + ways for ref in each.get("nodes", ())}
        nodes = with_ids(osmium.osm.NODE, ids | {member["ref"] for member in members if member["type"] == "node"})
    except InputError:
        raise
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{where} is damaged: {error}.") from None
    return nodes + ways + found


def _element(each: Any, tags: dict[str, str]) -> Element:
    element = {"type": _TYPES[each.type_str()], "id": each.id, "tags": tags}
    if each.is_node():
        return element | {"lon": each.lon, "lat": each.lat}
    if each.is_way():
        return element | {"nodes": [node.ref for node in each.nodes]}
    return element | {
        "members": [{"type": _TYPES[member.type], "ref": member.ref, "role": member.role} for member in each.members]
    }
