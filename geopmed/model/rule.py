"""What every rule says of itself. A rule is a frozen dataclass of its options, in a module of `rules/`."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, ClassVar

from geopmed.model.outcome import LeadFigure, Outcome, Wording
from geopmed.model.parts import Part

if TYPE_CHECKING:
    from geopmed.base.arrays import Floats, Mask
    from geopmed.solver.clock import Clock
    from geopmed.solver.constrained.advice import Trials
    from geopmed.solver.problem import Advice, Answer, Problem

OF_MEAN_TRIPS = ("median", "total", "fair")
OF_NEAREST_SITES = (*OF_MEAN_TRIPS, "center", "coverage", "fewest", "attendance")


class Rule(Part):
    """It is in a question if any of its options is given."""

    objectives: ClassVar[tuple[str, ...]]  # those that it goes with
    clashes: ClassVar[tuple[str, ...]] = ()  # options that it does not go with. One rule of a pair declares it
    position: ClassVar[int] = 100  # among the rules, in the help and in the question's sentences
    blame_order: ClassVar[int] = 0  # where there is no plan, the rule with the lowest is lifted first

    binds: ClassVar[bool] = True  # it limits the plans, so the objective's plain solver does not serve
    assigns: ClassVar[bool] = False  # the solver says who goes where, since it may not be to the nearest
    finds_p: ClassVar[bool] = False  # it decides the number of sites, in place of -p
    needs_districts: ClassVar[bool] = False

    asks: ClassVar[dict[str, str]] = {}  # by objective: a sentence in place of `Objective.asks`
    lead: ClassVar[LeadFigure | None] = None  # in place of the lead figure of an objective about cover

    def check_company(self, given: Collection[str], required: Collection[str]) -> None:
        """Refuse to stand alone, if it only qualifies another option. `required` are the objective's options."""

    def check_sites(self, p: int | None, n_existing: int, amounts: dict[str, Floats]) -> None:
        """Refuse what the study's sites cannot meet."""

    def covered(self, outcome: Outcome) -> Mask | None:
        """The points that are covered, if the rule changes what that means."""
        return None

    def today(self, problem: Problem, clock: Clock, *, covers: bool) -> Answer | None:
        """Who goes where among the existing sites alone, if not to the nearest. `covers` is `is_about_cover`."""
        return None

    def sentence(self, words: Wording) -> str | None:
        """The rule, as the pages state it."""
        return None

    def advice(self, trials: Trials) -> Advice | None:
        """Where there is no plan: the nearest value of this rule that has one. None if lifting it does not help."""
        return None
