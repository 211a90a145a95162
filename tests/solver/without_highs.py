"""HiGHS settles small cases, and would hide a false bound of the kind that a city rests on."""

import pytest

import geopmed
from geopmed.solver.constrained.search import ConstrainedSearch

EXACTLY = ConstrainedSearch._solve_exactly


def a_plan_but_no_bound(search, nodes):
    if search.best.plan is None or not search.best.seeks_optimum:
        is_exhausted = search._is_exhausted
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(search.best, "raise_bound", lambda *_: None)
            EXACTLY(search, nodes)
        search._is_exhausted = is_exhausted
    return False


def solved_without_highs(costs, asked, seconds):
    """For a question that has a plan. If time runs out with none, HiGHS may supply one, but never the bound."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ConstrainedSearch, "_solve_exactly", lambda *_: False)
        try:
            return geopmed.solve(costs, **asked, gap=0, time_limit=seconds)
        except geopmed.GeopmedError as error:
            assert "in the time" in str(error) or "run stopped" in str(error)
        patch.setattr(ConstrainedSearch, "_solve_exactly", a_plan_but_no_bound)
        return geopmed.solve(costs, **asked, gap=0, time_limit=3)
