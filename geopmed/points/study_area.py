"""Finding the area that the options name: in a file, or among the places that Nominatim matches."""

from contextlib import suppress
from typing import Any

import numpy as np
import shapely
from shapely.geometry import shape

from geopmed.base.progress import GRAVE, log, status, warn
from geopmed.errors import InputError, some
from geopmed.geo.area import Area, buffered, polygon_of
from geopmed.geo.options import AreaOptions
from geopmed.geo.projection import LONLAT
from geopmed.readers.layers import read_layer
from geopmed.readers.options import Reading

SMALLEST_TOWN_KM2 = 0.5
MOST_OTHER_MATCHES = 10
RANK_OF_A_COUNTY = 12  # Nominatim's. States and countries have lower ones
_CLASSES_OF_AREAS = ("boundary", "place", None)  # Nominatim's. A shop or a building may share a town's name


def find_area(options: AreaOptions, reading: Reading) -> Area | None:
    """The area that the options name, or None where the study takes a whole network."""
    if isinstance(options.boundary, Area):
        return options.boundary
    if options.boundary is not None:
        layer = read_layer(options.boundary, "boundary", options.boundary_layer, reading)
        return Area(
            polygon_of(layer.frame.geometry.to_numpy(), layer.frame.crs, layer.where),
            None,
            "wkt_column" not in layer.unused,
        )
    return None if options.place is None else _look_up(options.place.strip(), options.radius)


def _look_up(name: str, radius: float | None) -> Area:
    from geopmed.downloads.nominatim import search_place

    status(f"Looking up {name}")
    results = _best_first(search_place(name))
    match = results[0]
    centre = shapely.Point(float(match["lon"]), float(match["lat"]))
    if radius is not None:
        polygon = buffered(centre, min(radius, 2e6), tolerance=0)
    else:
        # A town mapped as a point may have its boundary further down; a building of that name is not it.
        outlines = ((result, _outline(result)) for result in results)
        for match, polygon in outlines:  # noqa: B007
            is_town = polygon is not None and polygon.covers(centre) and Area(polygon).km2 >= SMALLEST_TOWN_KM2
            if (is_town and not _is_region_around(match, results[0])) or (match is results[0] and polygon is not None):
                break
        else:
            others = _other_matches(results, results[0], needs_outline=True)
            raise InputError(
                f"{name!r} matched {results[0].get('display_name', name)}, which has no boundary in OpenStreetMap. "
                f"Add --radius METRES for a circle around it, or use --boundary. {_offer(name, others)}".strip()
            )
    km2, others = Area(polygon).km2, _other_matches(results, match, needs_outline=radius is None)
    known = {key: match.get(key) for key in ("display_name", "osm_type", "osm_id")}
    log.info("Matched %s", _described(_listed(match, km2)))
    if radius is None and km2 < SMALLEST_TOWN_KM2:
        warn(f"The matched place covers only {km2:.2g} km². If you meant more, add --radius or use --boundary.", GRAVE)
    if others:
        warn(f"The area is {_id_of(match) or match.get('display_name')}. {_offer(name, others)}")
    return Area(polygon, {"query": name, **known, "area_km2": round(km2, 3)} | ({"others": others} if others else {}))


def _best_first(results: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """In Nominatim's order, which is by fit, but with no school or shop ahead of the better known town of its name.

    `importance` is fame and not fit: by it, Brasilia would be Brazil.
    """
    best, fame = results[0], results[0].get("importance") or 0
    if best.get("class") not in _CLASSES_OF_AREAS:
        areas = (each for each in results if each.get("class") in _CLASSES_OF_AREAS)
        best = next((each for each in areas if (each.get("importance") or 0) >= fame), best)
    return [best, *(each for each in results if each is not best)]


def _is_region_around(match: dict[str, Any], point: dict[str, Any]) -> bool:
    """A state or a country may share a name with a town in it, and is not that town's boundary."""
    is_region = int(match.get("place_rank") or RANK_OF_A_COUNTY) < RANK_OF_A_COUNTY
    return is_region and match.get("addresstype") != point.get("addresstype")


def _other_matches(
    results: list[dict[str, Any]], match: dict[str, Any], *, needs_outline: bool
) -> list[dict[str, Any]]:
    """Those that the user may have meant instead, and could ask for by id."""
    kinds = (*_CLASSES_OF_AREAS, match.get("class"))
    listed = (_listed(each, _km2_of(each)) for each in results if each is not match and each.get("class") in kinds)
    usable = {each["id"]: each for each in listed if each["area_km2"] is not None or not needs_outline}
    return [each for key, each in usable.items() if key not in (None, _id_of(match))]


def _id_of(result: dict[str, Any]) -> str | None:
    kind, number = result.get("osm_type"), result.get("osm_id")
    return f"{kind[0].upper()}{number}" if kind and number else None


def _km2_of(result: dict[str, Any]) -> float | None:
    with suppress(ValueError, TypeError):  # another match's broken outline is no cause to stop
        if (outline := _outline(result)) is not None:
            return round(Area(outline).km2, 3)
    return None


def _listed(result: dict[str, Any], km2: float | None) -> dict[str, Any]:
    return {
        "id": _id_of(result),
        "display_name": result.get("display_name"),
        "type": result.get("addresstype"),
        "area_km2": km2,
    }


def _described(place: dict[str, Any]) -> str:
    """With the first and last parts of its name, which tell most."""
    parts, km2 = (place["display_name"] or "a place").split(", "), place["area_km2"]
    size = None if km2 is None else f"{km2:,.1f} km²" if km2 >= 1 else f"{km2:.2g} km²"
    facts = ", ".join(filter(None, [place["id"], place["type"], size]))
    return ", ".join([*parts[:2], "…", *parts[-3:]] if len(parts) > 6 else parts) + (f" ({facts})" if facts else "")


def _offer(name: str, others: list[dict[str, Any]]) -> str:
    if not others:
        return ""
    listed = some(map(_described, others), MOST_OTHER_MATCHES)
    return f"{name!r} also matches {listed}. To take one, give its id: --place {others[0]['id']}."


def _outline(result: dict[str, Any]) -> Any:
    drawn = result.get("geojson") or {}
    if drawn.get("type") not in ("Polygon", "MultiPolygon"):
        return None
    return polygon_of(np.array([shape(drawn)]), LONLAT, "The matched place")
