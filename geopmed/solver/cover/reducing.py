"""Dominance reductions: a covering problem without the rows and columns that others make needless."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from geopmed.base.arrays import Indices
from geopmed.solver.cover.kernels import dominating

MOST_PASSES, LEAST_SHRINKING = 6, 0.9  # each pass opens the way for another, until little goes
MOST_BITS = 2e9  # of the table in which sets are compared


class Reduced(NamedTuple):
    matrix: csc_array
    columns: Indices  # what its columns were
    place: Indices  # for each former column, the one that stands in for it, or -1


def both_ways(matrix: csc_array) -> tuple[Indices, Indices, Indices, Indices]:
    by_row = matrix.tocsr()
    a, b, c, d = (part.astype(np.int64) for part in (matrix.indptr, matrix.indices, by_row.indptr, by_row.indices))
    return a, b, c, d


def reduced(matrix: csc_array) -> Reduced:
    """A smaller matrix with the same least cover."""
    columns = place = np.arange(matrix.shape[1])
    for _ in range(MOST_PASSES):
        before, is_small = matrix.nnz, np.prod(matrix.shape) <= MOST_BITS
        by = dominating(*both_ways(matrix), False) if is_small else np.arange(len(columns))
        for _ in range(len(by).bit_length()):
            by = by[by]
        kept = (by == np.arange(len(by))) & (np.diff(matrix.indptr) > 0)
        place = np.append(np.where(kept, np.cumsum(kept) - 1, -1)[by], -1)[place]
        matrix, columns = matrix[:, np.flatnonzero(kept)], columns[kept]
        if is_small:
            lists = both_ways(matrix)
            matrix = matrix[np.flatnonzero(dominating(*lists[2:], *lists[:2], True) == np.arange(matrix.shape[0]))]
        if matrix.nnz >= LEAST_SHRINKING * before:
            break
    return Reduced(csc_array(matrix), columns, place)
