"""How much memory a problem needs, and whether to store its costs or compute them on demand."""

from typing import NamedTuple

from geopmed.base.values import size_text
from geopmed.errors import InputError

# A scan that is cut off at the multipliers reads less than a pass over a larger matrix would.
LARGEST_USEFUL_MATRIX = 200e6
MOST_SCANS = 16  # side by side: more only wait for the memory bus


class Strategy(NamedTuple):
    """How the costs are held. None of it may depend on the number of cores, or the plan would."""

    name: str  # "matrix" or "sweeps"
    memory: float  # the bytes that are left for the search
    most_scans: int  # each has a buffer of its own


def choose_strategy(n_nodes: int, n_rows: int, n_columns: int, memory: float, bytes_a_node: int = 600) -> Strategy:
    """The figures are bytes measured on cities, rounded up. `bytes_a_node` are those of the hierarchy."""
    buffer = 280 * n_nodes
    hierarchy = bytes_a_node * n_nodes + buffer
    # The core is smaller where rows are very many.
    core = min(n_rows * 60 * min(n_columns, 120), max(1_300_000_000, n_rows * 2_000))
    if (spare := memory - hierarchy - core) < 0:
        raise InputError(
            f"{n_rows:,} demand points on {n_nodes:,} nodes need about {size_text(hierarchy + core)} of memory, and "
            f"{size_text(memory)} may be used. Raise --memory, close other programs, or use a smaller area or less "
            "demand."
        )
    # A second scan is worth any room that there is; further ones, a quarter of it.
    further = int(min(max(spare / 4 / buffer, spare >= buffer), MOST_SCANS - 1))
    left, matrix = memory - hierarchy - further * buffer, 4 * n_rows * n_columns
    if matrix <= min(LARGEST_USEFUL_MATRIX, (left - core) / 2):
        return Strategy("matrix", left - matrix, 1 + further)
    return Strategy("sweeps", left, 1 + further)
