"""Places that are mapped in OpenStreetMap, as a layer: from the network's own file, or downloaded."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats
from geopmed.base.progress import COUNTED, status, warn
from geopmed.errors import InputError
from geopmed.geo.area import Area, download_parts, suits_overpass
from geopmed.geo.credits import OSM_CREDIT
from geopmed.geo.projection import LONLAT, hull_of
from geopmed.points.options import Selector
from geopmed.readers.cells.text import plain
from geopmed.readers.layers import Layer, Reason
from geopmed.readers.osm_files import Element, OsmSource, elements_in

MOST_TAGS = 40  # columns: the commonest tags come through
_GONE = ("disused", "abandoned", "demolished")
# How the buildings of one hospital or school are named.
_OF_A_PART = re.compile(
    r"(^|_)(block|blo[cq]\w+|building|wing|ward|hall|pav[ie]l\w+|pabellon|predio|edificio|ala|annex|anexo|haus|batiment"
    r"|entrance|entrada)(_|$)|^([a-z]?\d*|north|south|east|west|norte|sul|sur|leste|oeste|main|old|new)$"
)
SAME_PLACE = 3e-5  # degrees, about 3 m: a node is often set on its building's wall


def features_layer(text: str, area: Area | None, lonlat: Floats, source: OsmSource | None) -> Layer:
    """A selector's features, from the file `source`; or else downloaded for the area, or for these points' hull."""
    selector = Selector.parse(text)
    status(f"Looking for {text}")
    elements = (
        _downloaded(selector, area.ground if area else Area(hull_of(shapely.multipoints(lonlat))))
        if source is None
        else elements_in(source, selector.key, selector.matches)
    )
    known: dict[tuple[str, int], Element] = {}
    for each in elements:  # one that is also part of another may come a second time, without its tags
        if each.get("tags") or (each["type"], each["id"]) not in known:
            known[each["type"], each["id"]] = each
    found = [each for each in known.values() if selector.matches(each.get("tags", {}))]
    in_use = [each for each in found if all(each["tags"].get(key) != "yes" for key in _GONE)]
    if gone := len(found) - len(in_use):
        warn(f"{text}: {gone:,} feature(s) are tagged as disused or abandoned, and were left out.", COUNTED)
    found = in_use
    shapes = np.array([_shape(each, known) for each in found], object)
    if lacking := int(shapely.is_missing(shapes).sum()):
        warn(f"{text}: {lacking:,} feature(s) have no shape in the data, and were left out.", lacking / len(found))
    kept = _distinct(found, shapes, selector.key)
    if not len(kept):
        raise InputError(
            f"{text} matches nothing in OpenStreetMap here. Check the key and the values, or give a file of your own."
        )
    twice = len(found) - lacking - len(kept)
    warn(
        f"{text}: found {len(kept):,} in OpenStreetMap, which may be incomplete."
        + (f" {twice:,} more were the same places mapped twice." if twice else ""),
        COUNTED,
    )
    tags = [found[place]["tags"] for place in kept]
    common = Counter(key for each in tags for key in each if key not in ("geometry", "osm_type", "osm_id"))
    columns = list(dict.fromkeys(["name", selector.key, *(key for key, _ in common.most_common(MOST_TAGS))]))
    ids = {"osm_type": [found[place]["type"] for place in kept], "osm_id": [found[place]["id"] for place in kept]}
    table = pd.DataFrame(tags, columns=columns, dtype="string").assign(**ids)
    frame = gpd.GeoDataFrame(table, geometry=shapes[kept], crs=LONLAT).set_axis(pd.RangeIndex(1, len(kept) + 1))
    left_out = +Counter[Reason]({"disused": gone, "unplaced": lacking, "twice": twice})
    return Layer(frame, text, decimal_hint=".", credit=OSM_CREDIT, left_out=left_out)


def _downloaded(selector: Selector, area: Area) -> Iterator[Element]:
    from geopmed.downloads import overpass

    if not suits_overpass(area):
        from geopmed.downloads.extract_choice import downloaded_cut

        yield from elements_in(downloaded_cut(area), selector.key, selector.matches)
        return
    wanted = overpass.quoted(selector.key)
    if selector.values:
        literals = (re.sub(r"([][.^$*+?(){}|\\])", r"\\\1", value) for value in selector.values)
        wanted += "~" + overpass.quoted(f"(^|;) *({'|'.join(literals)}) *(;|$)")
    for part in download_parts(area):
        for reply in overpass.replies(partial("(nwr[{}]{};>;);out;".format, wanted), part, "places"):
            yield from reply["elements"]


def _shape(element: Element, known: dict[tuple[str, int], Element]) -> Any:
    """A closed way, or a relation whose ways close, is an area."""
    if element["type"] == "node":
        return shapely.Point(element["lon"], element["lat"])
    if element["type"] == "way":
        nodes = [known["node", ref] for ref in element["nodes"] if ("node", ref) in known]
        xy = [(node["lon"], node["lat"]) for node in nodes]
        if len(xy) > 3 and xy[0] == xy[-1]:
            return shapely.make_valid(shapely.Polygon(xy), method="structure")
        return shapely.LineString(xy) if len(xy) > 1 else shapely.Point(xy[0]) if xy else None
    members = (known.get((member["type"], member["ref"])) for member in element.get("members", []))
    parts = [shape for each in members if each and each["type"] != "relation" and (shape := _shape(each, known))]
    rings = [part.boundary if part.area else part for part in parts if part.length]
    if rings and (area := shapely.build_area(shapely.union_all(rings))).area:
        return area
    return shapely.union_all(parts).representative_point() if parts else None


def _distinct(found: list[Element], shapes: Any, key: str) -> Any:
    """One feature for each place: the node in a building, and the grounds around one. It takes the other's tags too."""
    kept, area = ~shapely.is_missing(shapes), np.nan_to_num(shapely.area(shapes))
    areas, spots = np.flatnonzero(area > 0), shapely.point_on_surface(shapes)
    outer, inner = shapely.STRtree(spots).query(shapes[areas], "dwithin", SAME_PLACE)
    names: dict[int, set[str]] = defaultdict(set)
    for big, small in zip(areas[outer], inner, strict=True):
        tags, name = found[big]["tags"], found[small]["tags"].get("name")
        is_tenant = "name" not in tags or (
            tags[key] == found[small]["tags"][key] and not _OF_A_PART.search(plain(name))
        )
        if name and is_tenant and area[small] < area[big]:
            names[big].add(name)
    for big, small in sorted(zip(areas[outer], inner, strict=True), key=lambda pair: area[pair[1]] > 0):
        tags, others = found[big]["tags"], found[small]["tags"]
        is_another = tags[key] != others[key] and "name" in tags and others.get("name", tags["name"]) != tags["name"]
        if is_another or area[small] >= area[big]:
            continue
        if len(names[big]) > 1:  # a ground or a campus, which several share
            kept[big], kept[small] = False, kept[small] and others.get("name") in names[big]
        elif not area[small]:
            kept[big], found[small] = False, found[small] | {"tags": tags | others}
        elif kept[small] and shapes[big].contains(spots[small]):
            kept[small], found[big] = False, found[big] | {"tags": others | tags}
    return np.flatnonzero(kept)
