from itertools import product

import numpy as np
from hypothesis import given
from oracles import seeds
from scipy.sparse import csc_array

from geopmed.solver.cover.sets import reduced


def covers(matrix):
    choices = np.array(list(product([0, 1], repeat=matrix.shape[1])), int)
    return choices[(choices @ matrix.T > 0).all(axis=1)]


@given(seeds)
def test_a_reduced_cover_is_a_cover_and_no_larger(seed):
    random = np.random.default_rng(seed)
    matrix = (random.random((random.integers(1, 90), random.integers(1, 11))) < random.uniform(0.1, 0.7)) * 1
    matrix[np.arange(len(matrix)), random.integers(matrix.shape[1], size=len(matrix))] = 1
    smaller = reduced(csc_array(matrix))
    found = covers(smaller.matrix.toarray())
    assert (found @ matrix[:, smaller.columns].T > 0).all()
    assert found.sum(axis=1).min() == covers(matrix).sum(axis=1).min()
