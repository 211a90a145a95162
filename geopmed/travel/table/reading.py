"""Reading the user's table of costs, and the points that go with it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geopmed.errors import InputError, some
from geopmed.geo.area import Area
from geopmed.points.placing import is_on_earth, lonlat_of
from geopmed.points.selectors import is_selector
from geopmed.reading.archives import dataset_in
from geopmed.reading.costs.cost_instance import FileInstance
from geopmed.reading.costs.cost_tables import Layout, read_cost_table
from geopmed.reading.files import check_is_no_stand_in, local_file
from geopmed.reading.options import Reading
from geopmed.travel.inputs import SITE_KINDS, Reader, StudyInputs
from geopmed.travel.reading_ahead import as_asked, file_reading
from geopmed.travel.table.options import TableOptions


def read_own_costs(options: TableOptions, reading: Reading) -> FileInstance:
    if isinstance(source := options.matrix, FileInstance):
        return source
    names = options.origin_column, options.destination_column, options.cost_column
    layout = Layout(*names, decimal=reading.decimal, encoding=reading.encoding, has_weights=False, are_trips=True)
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
    given = {what: inputs.given(what)[0] for what in ("demand", *SITE_KINDS)}
    layers: dict[str, Any] = {
        what: None if source is None or is_selector(source) else reader.once(*file_reading(what, inputs))
        for what, source in given.items()
    }
    if selectors := {what: source for what, source in given.items() if is_selector(source)}:
        from geopmed.points.features import features_layer

        lonlat = np.concatenate([np.empty((0, 2)), *map(lonlat_of, filter(None, layers.values()))])
        if not len(lonlat := lonlat[is_on_earth(lonlat)]) and area is None:
            raise InputError(f"Say where to look for {some(selectors.values())}: give --place or --boundary.")
        for what, text in selectors.items():
            layers[what] = as_asked(features_layer(text, area, lonlat, None), what, inputs)
    if inputs.demand.population:
        from geopmed.travel.table.population import with_people

        layers["demand"] = with_people(layers["demand"], inputs.demand.year, area, inputs.snapping.max_snap)
    return replace(inputs, demand=replace(inputs.demand, population=False)).holding(layers)
