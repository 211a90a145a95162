"""Which model answers which question."""

import importlib

from geopmed.solver.clock import Clock
from geopmed.solver.question import Answer, Question

_MODULES = {
    "median": "median.model",
    "capacity": "capacity.model",
    "coverage": "cover.coverage",
    "center": "cover.center",
    "fewest": "cover.fewest",
}


def answer(objective: str, question: Question, clock: Clock) -> Answer:
    # Imported on demand: the median needs neither HiGHS nor the others' kernels.
    name = _MODULES["capacity" if question.capacity is not None else objective]
    with clock.stopped_by_ctrl_c():
        return importlib.import_module(f"geopmed.solver.{name}").answer(question, clock)
