"""What a file of costs holds."""

from dataclasses import dataclass
from typing import Any

from geopmed.base.arrays import Floats
from geopmed.base.memory import free_memory
from geopmed.errors import InputError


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
