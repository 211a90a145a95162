"""Reading the user's table of costs."""

from dataclasses import replace

import pandas as pd

from geopmed.reading.archives import dataset_in
from geopmed.reading.costs.cost_instance import FileInstance
from geopmed.reading.costs.cost_tables import Layout, read_cost_table
from geopmed.reading.files import check_is_no_stand_in, local_file
from geopmed.reading.options import Reading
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
