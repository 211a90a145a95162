"""Which chooser answers a question."""

from typing import Any

from geopmed.model.chooser import Chooser
from geopmed.model.question import Question
from geopmed.solver.options import SolverOptions


def chooser_for(study: Any, largest: Question, solving: SolverOptions, **more: Any) -> Chooser[Any]:
    """It takes the arguments of `Chooser`."""
    if not largest.invests:
        return Chooser(study, largest, solving, **more)
    from geopmed.model.investor import Investor  # its solver is slow to load

    return Investor(study, largest, solving, **more)
