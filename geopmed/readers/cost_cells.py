"""What a file of costs holds, and its cells as numbers, with the many ways in which routers write "no route"."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from geopmed.base.arrays import Floats
from geopmed.base.memory import free_memory
from geopmed.base.progress import warn
from geopmed.errors import InputError, some
from geopmed.readers.cells.numbers import LIKELY_POINT, amounts, negative_marks, parse_numbers

_NO_ROUTE = ["no route", "noroute", "no_route", "no path", "unreachable", "not reachable", "zero_results", "not_found"]
_NO_ROUTE += ["sem rota", "sin ruta", "inacessível", "inaccesible"]
# The greatest integers and floats; OSRM counts in tenths, and users divide seconds and metres.
_TYPE_LIMITS = np.outer([2**31 - 1, 2**32 - 1, 2**63 - 1, 3.4028235e38], [1, 1 / 10, 1 / 60, 1 / 600, 1 / 1000]).ravel()
_CHOSEN_MARKS = [2**15 - 1, 2**16 - 1, *(10**k - 1 for k in range(3, 16)), *(10.0**k for k in range(6, 100))]
_FAR = 10  # times the greatest other cost


@dataclass
class FileInstance:
    """The arguments of `solve` that a file holds, and its names for rows and columns."""

    format: str
    costs: Floats
    demand_ids: list[Any]
    candidate_ids: list[Any]
    p: int | None = None
    weights: Floats | None = None
    capacity: Any = None
    loads: Floats | None = None
    site_cost: Floats | None = None
    measure: str | None = None  # "distance" or "time", where the costs are trips and that is known


def check_matrix_fits(n_rows: int, n_columns: int, bytes_each: int, name: str) -> None:
    needed, free = n_rows * n_columns * bytes_each, free_memory()
    if needed > free:
        raise InputError(
            f"{name} makes a matrix of {n_rows:,} by {n_columns:,}, which needs {needed / 1e9:.1f} GB; "
            f"{free / 1e9:.1f} GB is free. Use fewer points, or geopmed site, which stores no matrix."
        )


def read_costs(cells: pd.Series, name: str, decimal: str | None, *, are_trips: bool) -> tuple[Floats, str | None]:
    """The cells as costs, and the decimal mark if one shows. A blank or NULL is unreachable; NaN is a fault.

    In a table that is not known to hold trips, a round and huge cost may be a penalty that its author meant.
    """
    text = cells.astype("string[pyarrow]").str.lower().fillna("")
    if (undefined := text.eq("nan").to_numpy(bool)).any():
        raise InputError(
            f"{name}: column {cells.name!r} holds NaN in row(s) {some(cells.index[undefined])}. Leave an "
            "unreachable pair blank, or write inf."
        )
    marked = text.isin(_NO_ROUTE).to_numpy(bool)
    if text.str.startswith("-").any():
        marked = marked | negative_marks(pa.array(text))
    values = amounts(cells.mask(marked) if marked.any() else cells, name, decimal, LIKELY_POINT, infinite=True)
    values = np.where(np.isnan(values), np.inf, values)
    most = values[np.isfinite(values)].max(initial=0)
    is_mark = np.isclose(most, _TYPE_LIMITS, 1e-6, 1).any() or are_trips and most in _CHOSEN_MARKS
    if is_mark and most > _FAR * values[values < most].max(initial=0) > 0:
        marked = marked | (values == most)
    if marked.any():
        warn(f"{name}: {marked.sum():,} cost(s) of {some(text[marked].unique())} were read as a mark for no route.")
    return np.where(marked, np.inf, values), parse_numbers(cells.head(1000), name, grouped=False)[2]
