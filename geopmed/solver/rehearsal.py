"""A toy p-median, solved only to compile the kernels of the forest, the swaps and the bound, which most models use."""

import numpy as np

from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.incumbent import Incumbent
from geopmed.solver.lagrangian.instance import Instance
from geopmed.solver.median.model import answer, optimise
from geopmed.solver.problem import Problem


def rehearse() -> None:
    n, p = 40, 5
    costs, ones = MatrixCosts(np.random.default_rng(0).random((n, n))), np.ones(n)
    problem = Problem(costs, ones, p, np.empty(0, np.int64), ones, ones > 0, gap=0, method="forest")
    answer(problem, Clock(60))
    for stage in optimise(Incumbent(Instance(costs, ones, ones, p), np.arange(p), 0), problem, Clock(60)):
        if stage == "bound":  # few runs go on to branching
            return
