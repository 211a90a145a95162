"""Reading the user's table of costs, and the points that go with it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import totals
from geopmed.base.declarations import listed
from geopmed.base.progress import ROUTINE, log, warn
from geopmed.errors import InputError, some
from geopmed.geo.area import Area
from geopmed.geo.credits import POPULATION_CREDIT
from geopmed.geo.projection import LONLAT, project_shapes
from geopmed.points.options import is_selector
from geopmed.points.placement import boxes_of, is_on_earth, lonlat_of
from geopmed.points.population import COLUMN, boxes_within, population_cells
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.text import distinct
from geopmed.readers.cost_cells import FileInstance
from geopmed.readers.cost_tables import Layout, read_cost_table
from geopmed.readers.files import check_is_no_stand_in, local_file
from geopmed.readers.layers import Layer
from geopmed.readers.options import Reading
from geopmed.readers.rasters import GROUP_DEGREES
from geopmed.travel.inputs import SITE_KINDS, Reader, StudyInputs
from geopmed.travel.point_files import are_files, as_asked, file_reading
from geopmed.travel.table.options import TableOptions
from geopmed.travel.table.study import nearest

FARTHEST = 50_000  # metres around the origins to fetch, where --max-snap sets no nearer limit
CELLS_AT_ONCE = 1_000_000  # as Shapely points, which take ten times the room


def with_people(origins: Layer, year: int, area: Area | None, max_snap: float) -> Layer:
    """A cell's people go to the polygon that holds its centre, or else to the nearest point within `max_snap`."""
    lonlat, limit = lonlat_of(origins), min(max_snap, FARTHEST)
    is_inside = np.isfinite(lonlat).all(axis=1) if area is None else area.holds(lonlat)
    if not is_inside.any():
        raise InputError(f"{origins.where} has no row inside the area.")
    shapes = project_shapes(origins.frame.geometry.to_numpy(), origins.frame.crs, LONLAT)
    is_zone = is_inside & (shapely.get_dimensions(shapes) == 2)
    zones, is_point = shapely.make_valid(shapes[is_zone]), is_inside & ~is_zone
    corners = np.concatenate([lonlat[is_point], shapely.get_coordinates(shapely.segmentize(zones, GROUP_DEGREES))])
    if area is None:
        boxes = boxes_within(limit * is_point.any() + 200, corners)
        _, cell_lonlat, people = population_cells(year, boxes, is_on_earth)
    else:
        _, cell_lonlat, people = population_cells(year, boxes_of(area), area.holds)

    origin, metres = nearest(cell_lonlat, np.where(is_point[:, None], lonlat, np.nan))
    origin[~(metres <= limit)] = -1
    for start in range(0, len(people) * bool(len(zones)), CELLS_AT_ONCE):
        centres = shapely.points(cell_lonlat[start : start + CELLS_AT_ONCE])
        zone, cell = shapely.STRtree(centres).query(zones, predicate="intersects")
        cell, first = np.unique(cell, return_index=True)  # on a border or in an overlap, the earlier row
        origin[start + cell] = np.flatnonzero(is_zone)[zone[first]]

    rules = ["in one of its polygons"] if is_zone.any() else []
    rules += [f"within {limit:g} m of one of its points"] if is_point.any() else []
    where, held = " or ".join(rules), totals(origin + 1, people, len(lonlat) + 1)
    if not held[1:].any():
        raise InputError(f"{origins.where}: the population grid of {year} has nobody {where}.")
    if area is None:
        warn(f"{origins.where}: with no --place or --boundary, the population is that {where}.", ROUTINE)
    elif held[0]:
        warn(
            f"{origins.where}: {held[0]:,.0f} of the area's {people.sum():,.0f} people are not {where}, "
            "and were left out.",
            held[0] / people.sum(),
        )
    if (is_empty := is_zone & (held[1:] == 0)).any():
        warn(
            f"{origins.where}: {is_empty.sum():,} polygon(s) hold the centre of no inhabited cell, and weigh 0: "
            f"{some(origins.frame.index[is_empty])}."
        )
    log.info("%s people in %s, in %d.", f"{held[1:].sum():,.0f}", origins.where, year)
    (name,) = distinct([f"grid_{COLUMN}"], origins.frame)
    return replace(origins, frame=origins.frame.assign(**{name: held[1:]}), own_weight=name, credit=POPULATION_CREDIT)


def read_own_costs(options: TableOptions, cost: str | None, reading: Reading) -> FileInstance:
    if isinstance(source := options.matrix, FileInstance):
        return source
    names = options.origin_column, options.destination_column, options.cost_column
    layout = Layout(*names, decimal=reading.decimal, encoding=reading.encoding, has_weights=False, are_trips=True)
    layout = replace(layout, measure=cost)
    if isinstance(source, pd.DataFrame):
        return read_cost_table(source, layout)
    check_is_no_stand_in(source, "matrix")
    with dataset_in(local_file(source, "matrix", folder_too=True), "--sheet", options.sheet, lambda _: True) as (
        file,
        sheet,
    ):
        return read_cost_table(file, replace(layout, sheet=sheet))


def read_points_for_table(area: Area | None, inputs: StudyInputs, reader: Reader) -> StudyInputs:
    """Files are read whole, since their rows' numbers may be ids."""
    given = [what for what in ("demand", *SITE_KINDS) if inputs.given(what)[0] is not None]
    layers: dict[str, Any] = dict.fromkeys(("demand", *SITE_KINDS))
    layers |= {what: reader.once(*file_reading(what, inputs)) for what in given if are_files(what, inputs)}
    if mapped := [what for what in given if layers[what] is None]:
        from geopmed.points.features import features_layer

        lonlat = np.concatenate([np.empty((0, 2)), *map(lonlat_of, filter(None, layers.values()))])
        if not len(lonlat := lonlat[is_on_earth(lonlat)]) and area is None:
            selectors = (inputs.given(what)[0] for what in mapped)
            raise InputError(f"Say where to look for {some(selectors)}: give --place or --boundary.")
        for what in mapped:
            if not all(map(is_selector, listed(inputs.given(what)[0]))):
                raise InputError(f"With --matrix, give --{what} as files or as osm: places, not both.")
            layers[what] = as_asked(what, inputs, lambda text, _: features_layer(text, area, lonlat, None))
    if inputs.demand.population:
        layers["demand"] = with_people(layers["demand"], inputs.demand.year, area, inputs.snapping.max_snap)
    return replace(inputs, demand=replace(inputs.demand, population=False)).holding(layers)
