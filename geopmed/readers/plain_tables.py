"""A table that needs no places, from a frame or any file."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from geopmed.base.declarations import listed
from geopmed.base.progress import recording
from geopmed.errors import InputError
from geopmed.readers import tables, vectors
from geopmed.readers.archives import dataset_in
from geopmed.readers.cells.text import matching
from geopmed.readers.files import check_is_no_stand_in, local_file
from geopmed.readers.options import Reading


def read_plain_table(
    source: Any, what: str, needed: Iterable[str | tuple[str, ...]], reading: Reading
) -> tuple[pd.DataFrame, str]:
    """A table by row number, and how messages name it. The header is the row that has the `needed` names.

    A tuple stands for any one of its names.
    """
    if isinstance(source, pd.DataFrame):
        ids = [name for name in source.index.names if name is not None and name not in source.columns]
        table = pd.DataFrame(source.reset_index(ids) if ids else source)
        return table.drop(columns="geometry", errors="ignore").set_axis(range(1, len(table) + 1)), f"The {what} frame"
    check_is_no_stand_in(source, what)

    def is_header(cells: list[str]) -> bool:
        return all(any(matching(name, cells) for name in listed(names)) for names in needed)

    def read(file: Any) -> pd.DataFrame:
        if vectors.has_typed_columns(file):
            frame = vectors.read_vector(file, what, None, reading.encoding)
            return pd.DataFrame(frame).drop(columns="geometry", errors="ignore")
        return tables.read_table(file, None, reading.encoding, is_header)

    def suits(file: Any) -> bool:
        try:
            with recording():
                return is_header(list(read(file)))
        except InputError:
            return False

    path = local_file(source, what, folder_too=True)
    with dataset_in(path, f"--{what}", None, suits) as (file, _):
        return read(file), path.name
