"""The people beyond the area's border, who use the same sites: those who are known, and how much the others matter."""

from collections.abc import Callable

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.geo.area import MARGIN
from geopmed.geo.projection import LONLAT, project, project_shapes
from geopmed.points.demand import Demand
from geopmed.travel.reach import Reach, by_blocks
from geopmed.travel.study import PlacedStudy

OUTLINE_TOLERANCE = 20  # metres
MOST_SPOTS = 50_000  # for the outline of the people who are known


def beyond(study: PlacedStudy, everyone: Demand) -> tuple[Demand, Floats] | None:
    """The placed points of the same demand with no area that the study does not count; and their `shares`."""
    assert study.area is not None
    inner, layer = study.demand, everyone.layer
    if layer.is_generated or layer.is_grid:
        left = ~study.area.holds(everyone.lonlat) * 1.0
    else:  # a tract across the border may count whole, and a coarse cell in part
        row = layer.frame.index.get_indexer(inner.layer.frame.index)
        whole, counted = totals(everyone.row, everyone.weight), np.zeros(len(layer.frame) + 1)
        counted[row] = np.divide(totals(inner.row, inner.weight), whole[row], np.ones(len(row)), where=whole[row] > 0)
        left = (1 - counted[everyone.row]).round(9)
    if not len(points := np.flatnonzero((left > 0) & everyone.locations.is_placed)):
        return None
    row, weight, lonlat = everyone.row[points], (everyone.weight * left)[points], everyone.lonlat[points]
    return Demand(layer, row, weight, lonlat, everyone.locations.take(points)), (everyone.shares * left)[points]


def overstatement(
    study: PlacedStudy,
    known: Demand | None,
    columns: Indices,
    reach: Reach,
    decay: Callable[[Floats], Floats] | None,
    per_person: Floats,
) -> float:
    """The share of the area's capacity that would go to people who are not known, if they lived as densely.

    `per_person` is each site's capacity over those who look to it. Its reach is taken for a disc, of which some part
    lies on ground where the demand is not known.
    """
    assert study.area is not None
    plane, weight = study.plane, study.weight
    ground = shapely.make_valid(project_shapes(study.area.polygon, LONLAT, plane)).simplify(OUTLINE_TOLERANCE)
    if known is not None:
        if known.layer.is_generated:  # the grid knows that nobody lives out at sea
            ground = ground.buffer(MARGIN)
        outer_xy = project(known.lonlat, LONLAT, plane)
        hull = shapely.multipoints(
            outer_xy[np.isfinite(outer_xy).all(axis=1)][:: len(outer_xy) // MOST_SPOTS + 1]
        ).convex_hull
        to_border = shapely.shortest_line(shapely.points(shapely.get_coordinates(hull)), ground)
        ground |= shapely.multilinestrings(to_border).convex_hull.buffer(OUTLINE_TOLERANCE)
    xy, site_xy = (
        project(each, LONLAT, plane) @ [1, 1j] for each in (study.demand.lonlat, study.column_lonlat[columns])
    )

    def spread_around(sites: Indices) -> Floats:
        site, point, cost = (links := reach(sites)).source, links.target, links.cost
        looking = weight[point] * (1 if decay is None else decay(cost))
        squares = np.nan_to_num(np.abs(xy[point] - site_xy[sites][site]) ** 2)
        return np.array([totals(site, values, len(sites)) for values in (looking, looking * squares)])

    looking, squares = np.hstack([found for _, found in by_blocks(spread_around, len(columns), len(weight))])
    # Over a disc, the mean square distance is half the square of its radius.
    radius = np.sqrt(2 * squares / np.where(looking > 0, looking, 1))
    discs = shapely.buffer(shapely.points(site_xy.real, site_xy.imag), np.maximum(radius, 1))
    shapely.prepare(ground)
    crosses, unknown = ~shapely.contains(ground, discs), np.zeros(len(columns))
    unknown[crosses] = 1 - shapely.area(shapely.intersection(discs[crosses], ground)) / shapely.area(discs[crosses])
    held = looking * per_person
    return float(held @ unknown / held.sum()) if held.any() else 0.0
