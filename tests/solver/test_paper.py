import math

import numpy as np
import paper_table
import pytest
from hypothesis import given
from oracles import best_total, plans, seeds, total
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

import geopmed
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.median import paper

pytestmark = pytest.mark.quick


def network(seed, most=40):
    """Points in a square; on half the seeds a coarse grid, full of ties and equal points."""
    random = np.random.default_rng(seed)
    n = random.integers(2, most + 1)
    points = random.integers(0, 5, (n, 2)) if seed % 2 else random.random((n, 2))
    return cdist(points, points, "cityblock")


def trees_of(costs):
    return paper.disjoint_trees(MatrixCosts(costs))


def on_a_line(*places):
    return np.abs(np.subtract.outer(places, places)).astype(float)


@given(seeds)
def test_sets_hold_the_nearest_ceil_q_vertices(seed):
    costs = network(seed)
    n = len(costs)
    p = 1 + seed % (n - 1)
    sets = paper.vertex_sets(MatrixCosts(costs), p)
    others = np.argsort(costs + np.diag(np.full(n, np.inf)), axis=1, kind="stable")[:, : math.ceil((n - p) / p)]
    assert (sets.members == others).all()
    assert sets.is_reciprocal.tolist() == [[v in others[u] for u in others[v]] for v in range(n)]


@given(seeds)
def test_theorem_1_the_cheapest_link_is_reciprocal(seed):
    costs = network(seed)
    sets = paper.vertex_sets(MatrixCosts(costs), len(costs))
    assert sets.is_reciprocal[sets.costs.argmin(), 0]


@given(seeds)
def test_theorem_2_every_tree_has_exactly_one_pair(seed):
    trees = trees_of(network(seed))
    assert np.bincount(trees.tree, trees.level == 0).tolist() == [2] * trees.crc


@given(seeds)
def test_theorem_3_links_lead_to_the_pair_without_a_cycle(seed):
    trees = trees_of(network(seed))
    outer = trees.level > 0
    assert (trees.level[trees.parent[outer]] == trees.level[outer] - 1).all()
    assert trees.depths.tolist() == [trees.level[trees.tree == tree].max() for tree in range(trees.crc)]


@given(seeds)
def test_theorem_4_trees_are_disjoint_and_cover_the_network(seed):
    costs = network(seed)
    trees = trees_of(costs)
    assert (trees.tree[trees.links] == trees.tree[trees.parent[trees.links]]).all()
    assert len(trees.links) == len(costs) - trees.crc == len(costs) - len(set(trees.tree))


@given(seeds)
def test_theorem_5_costs_never_fall_away_from_the_pair(seed):
    trees = trees_of(network(seed))
    assert (trees.cost[trees.links] >= trees.cost[trees.parent[trees.links]]).all()


def test_theorems_6_and_8_fail_on_six_points():
    costs = on_a_line(0, 10, 21, 31, 1000, 1100)
    forest = geopmed.solve(costs, 3, method="forest")
    assert (forest.forest["crc"], forest.forest["li1"], forest.objective) == (3, 120, 120)
    assert (forest.lower_bound, forest.status) == (31, "feasible")
    best = geopmed.solve(costs, 3, gap=0)
    assert (best.objective, best.status, best.stages[0]["objective"]) == (42, "optimal", 120)


def test_a_lost_link_is_made_up_by_the_next_cheapest():
    # Links 1, 2, 3 in one chain and a far pair at 10. The chain can keep only 1 and 3, or 1 and 2.
    costs = on_a_line(0, 1, 3, 6, 100, 110)
    assert paper.paper_plan(MatrixCosts(costs), trees_of(costs), 3).s_max == 3
    assert longest_links_of_optima(costs, 3) == [5, 3]


@given(seeds)
def test_the_phases_give_a_plan_and_the_spanning_tree_a_true_bound(seed):
    costs = network(seed, most=12)
    n = len(costs)
    for p in range(math.ceil(n / 2), n + 1):
        plan = paper.paper_plan(MatrixCosts(costs), trees_of(costs), p)
        assert len(set(plan.sites)) == p
        assert plan.cost == pytest.approx(total(costs, np.ones(n), plan.sites))
        assert plan.cost == pytest.approx(plan.li1 + plan.gains - plan.losses)
        assert plan.li1 <= plan.li2 + 1e-9
        spanning = np.sort(minimum_spanning_tree(costs + 1 - np.eye(n)).data - 1)[: n - p].sum()
        assert plan.spanning_bound == pytest.approx(spanning)
        assert plan.spanning_bound <= best_total(costs, np.ones(n), p) + 1e-9


def test_outside_its_range_the_forest_reports_crc_alone():
    solution = geopmed.solve(on_a_line(0, 10, 21, 31, 1000, 1100), 2, method="forest")
    assert (solution.forest["crc"], solution.forest["li1"], solution.forest["li2"]) == (3, None, None)
    assert [stage["name"] for stage in solution.stages] == ["forest"]
    assert solution.objective == 142


def test_the_experiment_of_table_1():
    rows = paper_table.table(seed=0)
    assert len(rows) == 22
    for _, _, _, li1, li2, cost, bound, optimum in rows:
        assert bound <= optimum <= cost and li1 <= li2 <= cost
    assert sum(cost > li2 for *_, li2, cost, _, _ in rows) == 10


def test_li2_falls_short_when_a_link_that_makes_up_a_loss_is_lost_too():
    costs = on_a_line(0, 7, 9, 15, 19, 22, 23, 28)
    plan = paper.paper_plan(MatrixCosts(costs), trees_of(costs), 4)
    assert (plan.li1, plan.li2, plan.cost) == (10, 11, 13)


def longest_links_of_optima(costs, p):
    best = best_total(costs, np.ones(len(costs)), p)
    trips = (costs[:, sites].min(axis=1) for sites in plans(costs, p))
    return [each.max() for each in trips if each.sum() <= best + 1e-12]


def test_theorem_7_fails_on_six_points():
    costs = on_a_line(0, 1, 2, 3, 5, 7)
    assert paper.paper_plan(MatrixCosts(costs), trees_of(costs), 3).s_max == 1
    assert set(longest_links_of_optima(costs, 3)) == {2}


@given(seeds)
def test_theorem_7_holds_on_fewer_than_six_points(seed):
    costs = network(seed, most=5)
    for p in range(math.ceil(len(costs) / 2), len(costs)):
        assert max(longest_links_of_optima(costs, p)) <= paper.paper_plan(MatrixCosts(costs), trees_of(costs), p).s_max
