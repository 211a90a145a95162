"""Stacked costs answer as the one matrix of all their rows does."""

import numpy as np
import pytest
from hypothesis import given
from oracles import seeds

from geopmed.solver.costs import MatrixCosts
from geopmed.solver.stacked import RowSet, StackedCosts

pytestmark = pytest.mark.quick


def stack_and_matrix(random):
    """The sets' rows come in turn or mixed, and each set lacks some columns and has its own order of the rest."""
    n, m, k = random.integers(4, 30), random.integers(2, 12), random.integers(1, 4)
    set_of = np.r_[np.arange(k), random.integers(k, size=n - k)]
    set_of = np.sort(set_of) if random.random() < 0.5 else set_of
    matrix, sets = np.full((n, m), np.inf), []
    for number in range(k):
        rows, column = np.flatnonzero(set_of == number), np.where(random.random(m) < 0.8, random.permutation(m), -1)
        own = random.uniform(1, 100, (len(rows), m))
        matrix[rows] = np.where(column >= 0, own[:, column], np.inf)
        sets.append(RowSet(MatrixCosts(own), rows, column))
    return StackedCosts(sets), MatrixCosts(matrix), matrix


@given(seeds)
def test_every_question_of_costs(seed):
    stack, whole, matrix = stack_and_matrix(random := np.random.default_rng(seed))
    (n, m), weights = matrix.shape, random.uniform(0, 3, len(matrix))
    rows, columns = random.permutation(n)[: n // 2], random.permutation(m)[: m - 1]
    radius = random.uniform(-20, 120, n).clip(0)
    assert np.array_equal(stack.table(rows, columns), matrix[np.ix_(rows, columns)])
    assert np.array_equal(stack.of_rows(rows).table(np.arange(len(rows)), columns), matrix[np.ix_(rows, columns)])
    saved = weights @ (radius[:, None] - matrix[:, columns]).clip(0)
    assert stack.savings(radius, weights, columns) == pytest.approx(saved)
    rough = stack.savings(radius, weights, columns, exact_from := float(np.median(saved)))
    assert (rough >= saved - 1e-9).all() and rough[saved > exact_from] == pytest.approx(saved[saved > exact_from])
    for found, expected in zip(*(each.pairs(radius, weights, columns) for each in (stack, whole)), strict=True):
        assert found == pytest.approx(expected)
    assert stack.nearest(rows, columns, 2)[1] == pytest.approx(whole.nearest(rows, columns, 2)[1])
    assert np.array_equal(stack.least(), matrix.min(axis=0))
    assert np.array_equal(matrix[stack.nearest_rows(), np.arange(m)], matrix.min(axis=0))
