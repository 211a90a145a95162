"""Some of an OpenStreetMap file's elements, in the form that Overpass gives them."""

import io
from collections.abc import Callable, Mapping
from typing import Any

import osmium

from geopmed.errors import InputError
from geopmed.readers.osm_files import OsmSource
from geopmed.readers.pbf.blocks import NODE, WAY
from geopmed.readers.pbf.cutter import Cutter

Element = dict[str, Any]
Matches = Callable[[Mapping[str, str]], bool]
_ENTITIES = osmium.osm.NODE | osmium.osm.WAY | osmium.osm.RELATION
_TYPES = {"n": "node", "w": "way", "r": "relation"}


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
