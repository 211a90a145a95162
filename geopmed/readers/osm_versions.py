"""An OpenStreetMap file as the map that it ends with: each element in its last version, and each node with its place.

A history file holds every version, merged extracts may hold two, and editors keep what was deleted. Some files have
the nodes' positions only on the ways.
"""

import io
import re

from geopmed.base.progress import remark
from geopmed.errors import InputError
from geopmed.readers.pbf.cutter import Cutter

_ELEMENT = rb"(?s)<(node|way|relation)\s(%b[^<>]*?)(?:/>|>.*?</\1>)"
_DELETED = re.compile(_ELEMENT % rb"""[^<>]*?\b(?:action=["']delete|visible=["']false)["']""")
_IDS = re.compile(rb"""<([nwr])(?:ode|ay|elation)\s(?:[^<>]*?\s)??id=["'](-?\d+)""")
_ATTRIBUTE = re.compile(rb"""(\w+)=["']([^"']*)""")
_PLACED_ND = re.compile(rb"<nd\s[^<>]*?\blat=[^<>]*")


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
