"""Repeat the experiment of the paper's Table 1 on seeded networks, with the true optimum beside each row.

The paper's own networks are not published. Each here has N random points in a square, joined by their
Delaunay triangulation, with lengths rounded to whole numbers.
"""

import argparse

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import Delaunay

import geopmed
from geopmed.base.arrays import Floats
from geopmed.routing.graph import cheapest_arcs
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.median.paper import disjoint_trees, paper_plan

ROWS = {
    10: (4, 5, 6),
    20: (9, 10, 11, 14),
    30: (13, 14, 15, 16, 17, 23),
    50: (25, 30, 35),
    100: (43, 50, 55),
    200: (95, 130, 140),
}


def random_network(n: int, seed: int) -> Floats:
    points = np.random.default_rng([seed, n]).random((n, 2)) * 1000
    corners = Delaunay(points).simplices
    tail, head = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
    length = np.ceil(np.hypot(*(points[tail] - points[head]).T))
    return dijkstra(cheapest_arcs(n, tail, head, length)[0], directed=False)


def table(seed: int) -> list[list[float | None]]:
    """N, p, CRC, LI1, LI2, the paper's cost, the spanning-tree bound and the optimum."""
    rows: list[list[float | None]] = []
    for n, counts in ROWS.items():
        costs = random_network(n, seed)
        trees = disjoint_trees(MatrixCosts(costs))
        assert trees is not None
        for p in counts:
            plan = paper_plan(MatrixCosts(costs), trees, p)
            figures = [None] * 4 if plan is None else [plan.li1, plan.li2, plan.cost, plan.spanning_bound]
            rows.append([n, p, trees.crc, *figures, geopmed.solve(costs, p, gap=0, time_limit=None).objective])
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    print("| N | p | CRC | LI1 | LI2 | Paper's cost | Spanning-tree bound | Optimum |\n" + "|---" * 8 + "|")
    for cells in table(parser.parse_args().seed):
        print("|", " | ".join("–" if cell is None else f"{cell:.0f}" for cell in cells), "|")
