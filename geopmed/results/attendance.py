"""Connected zones: their polygons, their figures, and who must change site."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects, totals
from geopmed.geo.catchments import as_multipolygons, catchments, outline_of
from geopmed.geo.neighbours import SLIVER, pieces_of
from geopmed.geo.projection import LONLAT, project, project_shapes, unbroken
from geopmed.model.choice import Choice
from geopmed.travel.study import PlacedStudy
from geopmed.travel.units import MappedUnits

MENDINGS = 3  # a scrap may border only on other scraps


def _mapped(choice: Choice[PlacedStudy]) -> tuple[MappedUnits, Indices]:
    assert choice.zone_of_unit is not None
    return choice.trips.study.mapped_units, choice.zone_of_unit


def must_change(choice: Choice[PlacedStudy]) -> Mask:
    """The points with a site today, whose site is another under the plan."""
    trips, before = choice.trips, choice.before
    if before is None:
        return np.zeros(len(trips.site), bool)
    return (before.site >= 0) & (trips.site >= 0) & (before.columns[before.site] != trips.columns[trips.site])


def _n_pieces(choice: Choice[PlacedStudy]) -> Indices:
    """For each zone, with no regard to the links across gaps, unless its units are scattered."""
    mapped, zone = _mapped(choice)
    pairs = mapped.ground.pairs
    piece = pieces_of(pairs[zone[pairs[:, 0]] == zone[pairs[:, 1]]], len(zone))[: mapped.units.of_point.max() + 1]
    return np.bincount(zone[np.unique(piece, return_index=True)[1]] + 1, minlength=len(choice.trips.columns) + 1)[1:]


def zone_figures(choice: Choice[PlacedStudy]) -> dict[str, Any]:
    if choice.zone_of_unit is None:
        return {}
    mapped, weight = _mapped(choice)[0], choice.trips.study.weight
    changes = must_change(choice) & (weight > 0)
    figures = {
        "n_zones": len(choice.trips.columns),
        "n_units": int(mapped.units.of_point.max() + 1),
        "n_islands": mapped.n_islands,
        "is_scattered": mapped.is_scattered,
        "n_zones_across_gaps": int((_n_pieces(choice) > 1).sum()),
        "changing_weight": choice.before and float(weight @ changes),
        "n_changing_units": choice.before and len(np.unique(mapped.units.of_point[changes])),
    }
    return {"attendance": figures}


def places_today(choice: Choice[PlacedStudy]) -> Indices:
    """Each point's site today, by its place among the plan's sites. -1 if it has none, or the plan closes it."""
    assert choice.before is not None
    place = np.full(len(choice.trips.study.column_lonlat), -1)
    place[choice.trips.columns] = np.arange(len(choice.trips.columns))
    return np.append(place[choice.before.columns], -1)[choice.before.site]


def zone_shapes(choice: Choice[PlacedStudy]) -> gpd.GeoDataFrame:
    """The catchments of a plan with connected zones."""
    (mapped, zone), study, count = _mapped(choice), choice.trips.study, len(choice.trips.columns)
    if mapped.ground.probes is None:
        shapes = _by_zone(mapped.ground.shapes, zone, count)
    else:
        shapes = _by_nearest_probe(choice, *mapped.ground.probes)
    shapes = project_shapes(shapes, study.plane, LONLAT)
    return gpd.GeoDataFrame(
        {"site_id": np.arange(1, count + 1)}, geometry=as_multipolygons(unbroken(shapes)), crs=LONLAT
    )


def _by_zone(shapes: Objects, zone: Indices, count: int) -> Objects:
    joined = pd.Series(shapes).groupby(zone).agg(_joined).reindex(range(count))
    return joined.where(joined.notna(), shapely.Polygon()).to_numpy()


def _joined(shapes: pd.Series) -> Any:
    """With the slivers closed that lie between borders which were drawn twice."""
    union = shapely.union_all(shapes.to_numpy())
    if union.geom_type == "Polygon" and not union.interiors:
        return union
    closed = union.buffer(SLIVER, join_style="mitre").buffer(-SLIVER, join_style="mitre")
    is_cleaner = len(shapely.get_rings(shapely.get_parts(closed))) < len(shapely.get_rings(shapely.get_parts(union)))
    return shapely.union(union, closed) if is_cleaner else union


def _by_nearest_probe(choice: Choice[PlacedStudy], xy: Floats, unit: Indices) -> Objects:
    """The ground goes with the nearest street or outline. A scrap with no unit joins the zone that it borders most."""
    (mapped, zone), study, count = _mapped(choice), choice.trips.study, len(choice.trips.columns)
    homes, sites = (
        shapely.get_coordinates(shapely.point_on_surface(mapped.ground.shapes)),
        study.column_lonlat[choice.trips.columns],
    )
    homes, zone_of_home = np.vstack([project(sites, LONLAT, study.plane), homes]), np.append(np.arange(count), zone)
    spacing = float(np.median(np.hypot(*np.diff(xy, axis=0).T))) if len(xy) > 1 else 1.0
    xy, own = np.vstack([homes[:count], xy]), np.append(np.arange(count), zone[unit])
    outline = outline_of(np.vstack([xy, homes]))
    shapes = catchments(xy[own >= 0], own[own >= 0], count, spacing, outline, study.plane).geometry.to_numpy()
    shapes = as_multipolygons(project_shapes(shapes, LONLAT, study.plane))
    if mapped.is_scattered:  # where units adjoin, the border is their own
        built = _by_zone(mapped.ground.shapes, zone, count)
        shapes = as_multipolygons(shapely.union(shapely.difference(shapes, shapely.union_all(built)), built))
    parts, owner = shapely.get_parts(shapes, return_index=True)
    part, home = shapely.STRtree(shapely.points(homes)).query(parts, "intersects")
    is_kept = np.isin(np.arange(len(parts)), part[owner[part] == zone_of_home[home]])
    scraps = np.flatnonzero(~is_kept)
    widened = shapely.buffer(parts[scraps], SLIVER, quad_segs=1)
    scrap, beside = shapely.STRtree(parts).query(widened, "intersects")
    border = shapely.area(shapely.intersection(widened[scrap], parts[beside]))
    scrap, beside = scraps[scrap[order := np.argsort(border, kind="stable")]], beside[order]
    for _ in range(MENDINGS):
        joins = is_kept[beside] & ~is_kept[scrap]
        owner[scrap[joins]], is_kept[scrap[joins]] = owner[beside[joins]], True
    return _by_zone(parts[is_kept], owner[is_kept], count)


def attendance_layer(
    choice: Choice[PlacedStudy], sites: gpd.GeoDataFrame, shapes: gpd.GeoDataFrame
) -> gpd.GeoDataFrame:
    (mapped, zone), trips, count = _mapped(choice), choice.trips, len(choice.trips.columns)
    table = pd.DataFrame(sites[["site_id", "existing", "name", "weight_served", "mean_cost", "max_cost"]])
    if "capacity" in choice.question.amounts:
        table["capacity"], table["fill"] = sites["capacity"], sites["weight_served"] / sites["capacity"]
    table["n_units"] = np.bincount(zone[: mapped.units.of_point.max() + 1] + 1, minlength=count + 1)[1:]
    table["n_pieces"] = _n_pieces(choice)
    if choice.before is not None:
        table["arriving_weight"] = totals(trips.site + 1, trips.study.weight * must_change(choice), count + 1)[1:]
    return gpd.GeoDataFrame(table, geometry=shapes.geometry.to_numpy(), crs=LONLAT)
