"""The ids by which a table of costs names a layer's rows."""

import numpy as np
import pandas as pd

from geopmed.errors import InputError, some
from geopmed.readers.cells.keys import as_keys, check_are_keys
from geopmed.readers.layers import Layer


def ids_of(layer: Layer, column: str | None) -> pd.Series:
    """A column's values, which must differ; or else the rows' places in their file, from 1."""
    if column is None:
        rows = layer.frame.index
        places = np.arange(len(rows)) if layer.rows_in_file is None else layer.rows_in_file.get_indexer(rows)
        return pd.Series(places + 1, rows, name="row")
    (keys,) = as_keys(ids := layer.column(column))
    if keys.hasnans:
        raise InputError(f"{layer.where} has no {column} in row(s) {some(keys.index[keys.isna()])}.")
    check_are_keys(keys, layer.where)
    return ids
