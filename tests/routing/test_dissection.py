import numpy as np
import pyproj
import pytest
from hypothesis import given
from oracles import seeds
from scipy.sparse.csgraph import dijkstra
from surfaces import WALK, random_friction, upright
from towns import UTM

from geopmed.base.arrays import ROUNDING
from geopmed.geo.grid import CellGrid
from geopmed.routing.costs import NetworkCosts
from geopmed.routing.dissection import dissect
from geopmed.routing.graph import with_spurs
from geopmed.routing.hierarchy import with_starts
from geopmed.travel.terrain.surface import Surface

pytestmark = pytest.mark.quick


def dissected(friction, importance):
    surface = Surface(CellGrid(friction.shape, upright(len(friction)), pyproj.CRS(UTM)), friction, "", False)
    return surface.graph, dissect(surface.graph, np.array(np.nonzero(friction > 0)), importance(len(surface.cells)))


@given(seeds)
def test_costs_on_a_dissected_grid_equal_dijkstra_with_any_starts(seed):
    random = np.random.default_rng(seed)
    graph, hierarchy = dissected(random_friction(random, tuple(random.integers(1, 45, 2))), random.random)
    rows, columns = np.arange(graph.shape[0]), random.integers(graph.shape[0], size=random.integers(1, 100))
    start = random.uniform(0, 9, len(columns)) * (random.random(len(columns)) < random.choice([0, 0.5, 1]))
    spurred, starts = with_spurs(graph, columns, start, leaving=False)
    costs = NetworkCosts(spurred, rows, starts, with_starts(hierarchy, columns, start))
    expected, every = dijkstra(graph, indices=columns).T + start, np.arange(len(columns))
    np.testing.assert_allclose(costs.table(rows, every), expected, rtol=ROUNDING)
    np.testing.assert_allclose(costs.nearest(rows, every, 1)[1][:, 0], expected.min(axis=1), rtol=ROUNDING)
    radius = random.uniform(0, 20, len(rows))
    saved = np.maximum(radius[:, None] - expected, 0).sum(axis=0)
    np.testing.assert_allclose(costs.savings(radius, np.ones(len(rows)), every), saved, rtol=1e-5, atol=1e-4)


@given(seeds)
def test_costs_that_differ_by_direction_equal_dijkstra_both_ways(seed):
    random = np.random.default_rng(seed)
    friction = random_friction(random, tuple(random.integers(1, 45, 2)))
    graph, cells = dissected(friction, np.zeros)[0], np.array(np.nonzero(friction > 0))
    graph.data *= random.lognormal(0, random.choice([0, 0.1, 1]), graph.nnz)
    hierarchy = dissect(graph, cells, random.random(graph.shape[0]), is_symmetric=False)
    rows, columns = (random.integers(graph.shape[0], size=40) for _ in range(2))
    costs, expected = NetworkCosts(graph, rows, columns, hierarchy), dijkstra(graph, indices=columns).T[rows]
    np.testing.assert_allclose(costs.table(np.arange(40), np.arange(40)), expected, rtol=ROUNDING)
    np.testing.assert_allclose(costs.least(), expected.min(axis=0), rtol=ROUNDING)


def test_even_ground_keeps_one_of_its_equal_paths_and_has_few_hops():
    graph, hierarchy = dissected(np.full((200, 200), WALK), np.zeros)
    rows, corners = np.arange(graph.shape[0]), np.array([0, 199, 20_100])
    found = NetworkCosts(graph, rows, corners, hierarchy).table(rows, np.arange(3))
    np.testing.assert_allclose(found, dijkstra(graph, indices=corners).T, rtol=ROUNDING)
    assert len(hierarchy.up.cost) < 20 * len(rows)
