"""The map on which zones are drawn: its units, which of them are neighbours, and where the rows and columns lie."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from geopmed.base.arrays import Indices


class Zoning(NamedTuple):
    """A unit with no row has nobody in it, and any zone may pass through it."""

    neighbours: csr_array  # [unit, unit], symmetric
    unit_of_row: Indices  # no two are the same
    unit_of_column: Indices
    unit_name: Callable[[int], str]  # for messages, as is the next
    column_name: Callable[[int], str]


def neighbours_of(pairs: Indices, n_units: int) -> csr_array:
    """From [pair, 2], in either order."""
    one, other = pairs[pairs[:, 0] != pairs[:, 1]].T
    ends = np.append(one, other), np.append(other, one)
    return csr_array((np.ones(2 * len(one), bool), ends), shape=(n_units, n_units))
