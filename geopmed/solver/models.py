"""Which model answers which problem."""

import importlib

from geopmed.solver.clock import Clock
from geopmed.solver.problem import Answer, Problem

_MODULES = {
    "median": "median.model",
    "capacity": "capacity.model",
    "coverage": "cover.coverage",
    "center": "cover.center",
    "fewest": "cover.fewest",
}


def answer(objective: str, problem: Problem, clock: Clock) -> Answer:
    # Imported on demand: the median needs neither HiGHS nor the others' kernels.
    name = _MODULES["capacity" if problem.capacity is not None else objective]
    with clock.stopped_by_ctrl_c():
        return importlib.import_module(f"geopmed.solver.{name}").answer(problem, clock)
