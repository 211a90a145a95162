"""Reading the user's table of costs, and the points that go with it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.declarations import listed
from geopmed.errors import InputError, some
from geopmed.geo.area import Area
from geopmed.points.options import is_selector
from geopmed.points.placement import is_on_earth, lonlat_of
from geopmed.readers.archives import dataset_in
from geopmed.readers.cost_cells import FileInstance
from geopmed.readers.cost_tables import Layout, read_cost_table
from geopmed.readers.files import check_is_no_stand_in, local_file
from geopmed.readers.options import Reading
from geopmed.travel.inputs import SITE_KINDS, Reader, StudyInputs
from geopmed.travel.point_files import are_files, as_asked, file_reading
from geopmed.travel.table.options import TableOptions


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
        from geopmed.travel.table.population import with_people

        layers["demand"] = with_people(layers["demand"], inputs.demand.year, area, inputs.snapping.max_snap)
    return replace(inputs, demand=replace(inputs.demand, population=False)).holding(layers)
