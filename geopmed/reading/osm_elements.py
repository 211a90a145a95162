"""Some of an OpenStreetMap file's elements, in the form that Overpass gives them."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import osmium

from geopmed.errors import InputError
from geopmed.reading.archives import dataset_in
from geopmed.reading.files import street_format
from geopmed.reading.text import xml_as_utf8

Element = dict[str, Any]
_TYPES = {"n": "node", "w": "way", "r": "relation"}


def elements_in(path: Path, layer: str | None, key: str, matches: Callable[[Mapping[str, str]], bool]) -> list[Element]:
    """Those that have the key and match, and the ways and nodes that they are made of. A file may be in any order."""
    with dataset_in(path, "--network-layer", layer, lambda _: True) as (file, _):
        kind, content = street_format(file), xml_as_utf8(file.read_bytes(), path.name)

    def read(entities: Any, only: Any) -> Iterator[Any]:
        reader = osmium.FileProcessor(osmium.io.FileBuffer(content, kind), entities)
        return iter(reader.with_filter(only) if only else reader)

    def with_ids(entities: Any, ids: set[int]) -> list[Element]:
        only = osmium.filter.IdFilter(ids) if ids and min(ids) > 0 else None  # it takes no id of an editor's own
        return [_element(each, {}) for each in read(entities, only) if each.id in ids] if ids else []

    try:
        tagged = (
            (each, dict(each.tags))
            for each in read(osmium.osm.NODE | osmium.osm.WAY | osmium.osm.RELATION, osmium.filter.KeyFilter(key))
        )
        found = [_element(each, tags) for each, tags in tagged if matches(tags)]
        members = [member for each in found for member in each.get("members", ())]
        ways = with_ids(osmium.osm.WAY, {member["ref"] for member in members if member["type"] == "way"})
        ids = {ref for each in found + ways for ref in each.get("nodes", ())}
        nodes = with_ids(osmium.osm.NODE, ids | {member["ref"] for member in members if member["type"] == "node"})
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path.name} is damaged: {error}.") from None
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
