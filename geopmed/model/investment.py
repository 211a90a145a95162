"""What a plan buys, year by year, and how well each of its aims is proven. It holds nothing of the solver."""

from typing import Any, NamedTuple

from geopmed.base.arrays import Floats
from geopmed.travel.interface.study import Trips


class Action(NamedTuple):
    year: int  # counted from 0
    column: int
    action: str
    size: Any  # its name; None where there are no sizes
    capacity: float  # that it adds
    cost: float
    gain_weight: float  # that has a place in what it adds, in its own year


class Rest(NamedTuple):
    """What more could be bought for those who have no place in the last year."""

    cost: float
    placed_weight: float
    n_actions: int


class Investment(NamedTuple):
    actions: list[Action]  # by year, and then the greatest gain first
    figures: list[dict[str, Any]]  # of each year
    trips: list[Trips]  # likewise
    capacity_today: Floats  # of each column
    budget: float | None
    most_placed: float  # over all years, by any plan
    least_spent: float  # by any plan that places as many, where there is no budget
    gaps: dict[str, float]  # by aim
    aim: str  # that the plan's gap speaks of
    rest: Rest | None = None

    @property
    def spent(self) -> float:
        return sum(action.cost for action in self.actions)
