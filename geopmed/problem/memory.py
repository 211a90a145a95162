"""How much memory a problem needs, and whether to store its costs or compute them on demand."""

from geopmed.base.kernels import THREADS
from geopmed.errors import InputError

# A scan that is cut off at the multipliers reads less than a pass over a larger matrix would.
LARGEST_USEFUL_MATRIX = 200e6


def choose_strategy(n_nodes: int, n_rows: int, n_columns: int, memory: float, *, is_median: bool) -> tuple[str, float]:
    """Either "matrix" or "sweeps", and the bytes that this leaves for the search.

    The figures are bytes measured on cities, rounded up.
    """
    hierarchy = n_nodes * (600 + 280 * THREADS)
    core = n_rows * 60 * min(n_columns, 120)
    if is_median:  # which takes a smaller core where rows are very many
        core = min(core, max(1_300_000_000, n_rows * 2_000))
    if hierarchy + core > memory:
        raise InputError(
            f"{n_rows:,} demand points on {n_nodes:,} nodes need about {_size(hierarchy + core)} of memory, "
            "and "
            f"{_size(memory)} may be used. Raise --memory, close other programs, or use a smaller area or "
            "--sample."
        )
    matrix = 4 * n_rows * n_columns
    if matrix <= min(LARGEST_USEFUL_MATRIX, (memory - hierarchy - core) / 2):
        return "matrix", memory - hierarchy - matrix
    return "sweeps", memory - hierarchy


def _size(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
