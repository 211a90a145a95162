import numpy as np
import pytest
from hypothesis import given
from oracles import seeds
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra
from towns import SAMPLE

from geopmed.base.arrays import ROUNDING
from geopmed.readers.options import Reading
from geopmed.routing.costs import NetworkCosts
from geopmed.routing.graph import cheapest_arcs
from geopmed.solver.costs import MatrixCosts
from geopmed.travel.streets.network.network import Positions
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.streets.readers.sources import load_network

pytestmark = pytest.mark.quick


def random_graph(seed):
    """Directed and often disconnected, with loops, parallel arcs and zero costs; and SciPy's costs on it."""
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 200))
    tail, head = random.integers(0, n, (2, random.integers(0, 4 * n)))
    cost = random.integers(0, 5, len(tail)) * 1.0 if seed % 2 else random.lognormal(3, 2, len(tail))
    dense = np.full((n, n), np.inf)
    np.minimum.at(dense, (tail, head), cost)
    rows, columns = random.permutation(n)[: random.integers(1, n + 1)], random.integers(0, n, random.integers(1, 150))
    expected = dijkstra(csgraph_from_dense(dense, null_value=np.inf), indices=columns)[:, rows].T
    return NetworkCosts(cheapest_arcs(n, tail, head, cost)[0], rows, columns), expected, random


@given(seeds)
def test_sweeps_equal_dijkstra(seed):
    costs, expected, _ = random_graph(seed)
    np.testing.assert_allclose(costs.table(*map(np.arange, costs.shape)), expected, rtol=ROUNDING)


@given(seeds)
def test_cut_off_sweeps_and_a_stored_matrix_give_the_same_answers(seed):
    swept, expected, random = random_graph(seed)
    rows, columns = np.arange(swept.shape[0]), random.permutation(swept.shape[1])[:100]
    table = swept.table(rows, np.arange(swept.shape[1]))
    radius = random.choice(np.append(table[np.isfinite(table)], 1.0), len(rows)).astype(float)
    weights, block = random.random(len(rows)), table[:, columns].astype(float)
    for costs in swept, MatrixCosts(table):
        saved = weights @ np.maximum(radius[:, None] - block, 0)
        np.testing.assert_allclose(costs.savings(radius, weights, columns), saved, rtol=1e-12)
        pairs, (column, row) = costs.pairs(radius, weights, columns), np.nonzero(radius > block.T)
        assert (pairs.column_of_each().tolist(), pairs.row.tolist()) == (column.tolist(), row.tolist())
        np.testing.assert_allclose(pairs.cost, block[row, column] * weights[row])
        nearest = np.sort(np.pad(expected[:, columns], [(0, 0), (0, 3)], constant_values=np.inf), axis=1)[:, :3]
        np.testing.assert_allclose(costs.nearest(rows, columns, 3)[1], nearest, rtol=ROUNDING)


@given(seeds)
def test_savings_are_never_understated_and_are_exact_where_they_matter(seed):
    costs, expected, random = random_graph(seed)
    rows = random.permutation(costs.shape[0])[:50]
    radius, weights = (
        random.choice(expected[np.isfinite(expected)].tolist() + [1.0], len(rows)),
        random.random(len(rows)),
    )
    some, columns = costs.of_rows(rows), np.arange(costs.shape[1])
    exact = weights @ np.maximum(radius[:, None] - costs.table(rows, columns), 0)
    level = random.choice(exact)
    rough = some.savings(radius, weights, columns, level)
    assert (rough >= exact * (1 - 1e-12)).all()
    np.testing.assert_allclose(rough[rough >= level], exact[rough >= level], rtol=1e-12)


@given(seeds)
def test_the_nearest_are_distinct_and_cost_what_is_said_both_ways(seed):
    costs, expected, _ = random_graph(seed)
    which, cost = costs.nearest(*map(np.arange, costs.shape), 4)
    assert all(len({*line[line >= 0]}) == (line >= 0).sum() for line in which)
    padded = np.pad(expected, [(0, 0), (0, 1)], constant_values=np.inf)
    np.testing.assert_allclose(cost, np.take_along_axis(padded, which, axis=1), rtol=ROUNDING)
    nearest = expected[costs.nearest_rows(), np.arange(costs.shape[1])]
    np.testing.assert_allclose(nearest, expected.min(axis=0), rtol=ROUNDING)


def assert_equals_dijkstra(path):
    network = load_network(StreetOptions(network=path), Travel(cost="time"), Reading(), None)
    graph = Pieces(DirectedStreets(network, "to-site"), Positions.nowhere(0)).graph
    nodes = np.arange(graph.shape[0])
    sources = nodes[:: len(nodes) // 70]
    table = NetworkCosts(graph, nodes, sources).table(nodes, np.arange(len(sources)))
    np.testing.assert_allclose(table.T, dijkstra(graph, indices=sources), rtol=ROUNDING)


def test_sweeps_equal_dijkstra_in_helsinki():
    assert_equals_dijkstra(SAMPLE["network"])


@pytest.mark.parametrize("city", ["malta/malta-latest.osm.pbf", "porto_alegre/poa_osm.pbf"])
def test_sweeps_equal_dijkstra_in_whole_cities(data, city):
    assert_equals_dijkstra(data / "geo" / city)
