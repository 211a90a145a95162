"""Choosing the extracts that cover an area, and cutting it from them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from scipy.optimize import LinearConstraint, milp

from geopmed.base.progress import ROUTINE, log, warn
from geopmed.base.units import METRES_A_DEGREE
from geopmed.downloads.extracts import Extract, ExtractMissing, fetch_extract, listed_extracts, stated_size
from geopmed.errors import InputError
from geopmed.geo.area import Area, extract_polygon
from geopmed.readers.osm_files import Cut
from geopmed.readers.pbf.blocks import is_intact

SLIVER = 1e-4  # the share of an area that two drawings of one border may differ by
MOST_SEA = 0.1  # the share that may lie outside every country and region, as territorial waters do
LEAST_PARTS_OF_A_UNION = 4  # an extract such as "us" or "dach" holds others, though the list does not say so
MUCH_LESS = 0.5
MOST_TO_ASK_SIZES = 4


def downloaded_cut(area: Area) -> Cut:
    chosen = choose_extracts(area.polygon, listed_extracts(), stated_size)
    try:
        return _cut_from(chosen, area)
    except ExtractMissing:  # the list in the cache may be from before the file moved
        again = choose_extracts(area.polygon, listed_extracts(anew=True), stated_size)
        if [each.link for each in again] == [each.link for each in chosen]:
            raise
        return _cut_from(again, area)


def _cut_from(chosen: list[Extract], area: Area) -> Cut:
    names = ", ".join(each.id for each in chosen)
    if len(chosen) > 1:
        log.info("The area takes %d extracts: %s.", len(chosen), names)
    kept = sorted((fetch_extract(each, is_intact) for each in chosen), key=lambda each: each.date or "", reverse=True)
    if (share := _km2(outside := _outside(area.polygon, chosen)) / _km2(area.polygon)) > SLIVER:
        lon, lat = _largest_part(outside).point_on_surface().coords[0]
        warn(
            f"{_km2(outside):,.4g} km² of the area ({share:.1%}), most of it near latitude {lat:.2f} and longitude "
            f"{lon:.2f}, lie outside {names} and have no streets. No country's or region's extract holds them, "
            "so they are likely sea.",
            share,
        )
    if len(dates := sorted({each.date for each in kept if each.date})) > 1:
        warn(
            f"The extracts date from {dates[0]} to {dates[-1]}, so a street across their border may not join. "
            "--refresh fetches them all anew.",
            *([ROUTINE] if np.datetime64(dates[-1]) - np.datetime64(dates[0]) <= np.timedelta64(1, "D") else []),
        )
    files = {f"{each.name}.osm.pbf": each.path for each in kept}
    return Cut(files, extract_polygon(area), tuple(each.md5 for each in kept), kept[-1].date)


def choose_extracts(polygon: Any, listed: list[Extract], size_of: Callable[[Extract], int | None]) -> list[Extract]:
    """The smallest that covers the polygon, or several that are at most half of that.

    The list has no sizes, so an outline's area stands for its file's size. The server is asked only in a close case.
    """
    shapely.prepare(polygon)
    near = sorted((each for each in listed if polygon.intersects(each.outline)), key=lambda each: _km2(each.outline))
    needed, allowed = _without_sea(polygon, near, listed), SLIVER * polygon.area
    if needed.area <= allowed:
        raise InputError("No extract covers the area. Check the place, or pass streets of your own with --network.")
    singles = [each for each in near if _outside(needed, [each]).area <= allowed]
    several = _least_cover(needed, [each for each in near if each not in singles], allowed)
    if not (singles and several):
        return singles[:1] or several
    share = sum(_km2(each.outline) for each in several) / _km2(singles[0].outline)
    if MUCH_LESS**2 < share < 1 / MUCH_LESS and len(several) <= MOST_TO_ASK_SIZES:
        sizes = np.array([size_of(each) for each in (singles[0], *several)], float)
        share = sizes[1:].sum() / sizes[0] if (sizes > 0).all() else share
    return several if share <= MUCH_LESS else singles[:1]


def _without_sea(polygon: Any, near: list[Extract], listed: list[Extract]) -> Any:
    """A continent is not fetched for a strip of water that it alone holds."""
    spots = shapely.point_on_surface([each.outline for each in listed])
    sizes = shapely.area([each.outline for each in listed])

    def is_union(extract: Extract) -> bool:
        held = shapely.contains(extract.outline, spots) & (sizes < extract.outline.area)
        return extract.is_parent or held.sum() >= LEAST_PARTS_OF_A_UNION

    sea = _outside(polygon, [each for each in near if not is_union(each)])
    return polygon.difference(sea if sea.area <= MOST_SEA * polygon.area else _outside(polygon, near))


def _least_cover(polygon: Any, extracts: list[Extract], allowed: float) -> list[Extract]:
    """A weighted set cover, whose rows are points that an earlier choice left out. Empty if there is none."""
    outlines, rows, chosen = [each.outline for each in extracts], [], list[Extract]()
    cost = np.array([_km2(outline) for outline in outlines])
    while (left := _outside(polygon, chosen)).area > allowed:
        if not (row := shapely.intersects(outlines, _largest_part(left).point_on_surface())).any():
            return []
        rows.append(row)
        taken = milp(cost, integrality=1, bounds=(0, 1), constraints=LinearConstraint(np.array(rows, float), 1)).x
        before, chosen = chosen, [each for each, share in zip(extracts, taken, strict=True) if share > 0.5]
        if chosen == before:  # what is left is so thin that its point falls on an outline
            break
    return chosen


def _outside(polygon: Any, extracts: list[Extract]) -> Any:
    for each in extracts:
        polygon = polygon.difference(each.outline)
    return polygon


def _largest_part(polygon: Any) -> Any:
    return max(shapely.get_parts(polygon), key=lambda part: part.area)


def _km2(polygon: Any) -> float:
    """On Lambert's equal-area cylinder, since these edges follow the parallels, and some go right round the earth."""
    flat = shapely.transform(polygon, lambda xy: np.column_stack([xy[:, 0], np.degrees(np.sin(np.radians(xy[:, 1])))]))
    return flat.area * (METRES_A_DEGREE / 1000) ** 2
