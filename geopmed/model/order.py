"""In which order to open a plan's new sites, so that the objective summed over the steps is best.

    best(S) = objective of S + the best over j in S of best(S without j)

That takes the objective of every subset, so it serves for a few sites. More are put in order greedily, and each few
that follow each other are then put in their best order. Where a step leaves people with no site who must have one,
leaving out fewer counts before all else.

Held and Karp (1962), "A dynamic programming approach to sequencing problems".
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from geopmed.base.arrays import LEAST_CHANGE, Floats, Indices
from geopmed.base.progress import Countdown
from geopmed.base.same_people import mean_trip, same_people
from geopmed.errors import InputError
from geopmed.model.assignment import usable_costs
from geopmed.model.choice import OpenColumns, Order, outcome_of
from geopmed.model.parts import Outcome
from geopmed.model.question import Question
from geopmed.solver.clock import Clock
from geopmed.travel.interface.study import Trips

MOST_EXACT = 12  # sites, which have 4,096 subsets
WINDOW, MOST_TRIED = 6, 30  # sites in a window that is ordered exactly; sites priced again at each greedy step
OVERTIME = 2  # seconds for the windows
ORDERING = "Putting the sites in order"

Loss = tuple[int, float]  # the weight without a site, in whole units so that equal sums are equal; and the objective


def check_room(n_new: int, n_points: int, memory: float) -> None:
    if (needed := 8 * n_new * n_points) > memory:
        raise InputError(
            f"--in-order for {n_new:,} sites and {n_points:,} demand points needs {needed / 1e9:.1f} GB of memory. "
            "Raise --memory, or use fewer sites or points."
        )


def best_order(
    question: Question, trips_with: Callable[[Indices], Trips], new: Indices, today: Trips | None, clock: Clock
) -> Order:
    """`trips_with` some of the `new` sites are those to them and to the sites that stay. Equal orders keep theirs."""
    steps, order, is_exact = _Steps(question, trips_with(new[:0]), new), list(range(len(new))), False
    with clock.stopped_by_ctrl_c():
        if len(new) <= MOST_EXACT and (found := steps.best_of(steps.start, order, clock)) is not None:
            order, is_exact = found, True
        else:
            order = steps.improved(steps.greedy(), clock.with_overtime(OVERTIME))
    counted = [trips_with(new[order[:1]])]  # later steps only add trips
    weight = counted[0].study.weight
    if today is not None and same_people(weight, today.cost).any():
        counted.insert(0, today)
    common = same_people(weight, *(trips.cost for trips in counted))
    return Order(new[order], list(steps.figures(order, common)), is_exact, counted)


class _Steps:
    """A site is its index among the new sites."""

    def __init__(self, question: Question, first: Trips, new: Indices) -> None:
        self._question, self._study, self._new = question, first.study, new
        self._costs: list[Floats] = list(usable_costs(first.study, question, new)) if len(new) else []
        self._unit = float(first.study.weight.sum()) * 1e-12
        self.start = outcome_of(first, question)

    def _with(self, outcome: Outcome, site: int) -> Outcome:
        column, cost = self._new[site], self._costs[site]
        kept = self._question.kept_with(outcome, column, cost)
        sites = OpenColumns(self._study, self._question, np.append(outcome.sites.columns, column), kept)
        nearest = np.fmin(outcome.cost, cost)
        nearest[nearest == np.inf] = np.nan
        return Outcome(nearest, outcome.weight, sites)

    def _loss(self, outcome: Outcome) -> Loss:
        left_out = float(outcome.weight @ np.isnan(outcome.cost)) if self._question.objective.must_serve_all else 0
        return round(left_out / self._unit), self._question.objective.loss(outcome)

    def best_of(self, start: Outcome, sites: list[int], clock: Clock) -> list[int] | None:
        """The best order of these sites; None after Ctrl-C."""
        losses: list[Loss] = [(0, 0.0)] * 2 ** len(sites)
        countdown = Countdown(ORDERING, len(losses))

        def visit(subset: int, outcome: Outcome) -> None:
            if clock.interrupted:
                return
            for k in range(subset.bit_length(), len(sites)):
                losses[subset | 1 << k] = self._loss(more := self._with(outcome, sites[k]))
                countdown.advance()
                visit(subset | 1 << k, more)

        visit(0, start)
        if clock.interrupted:
            return None
        last = [0] * len(losses)
        for subset in range(1, len(losses)):  # each loss becomes the least sum up to its subset
            last[subset] = min(
                (k for k in reversed(range(len(sites))) if subset >> k & 1), key=lambda k: losses[subset ^ 1 << k]
            )
            before = losses[subset ^ 1 << last[subset]]
            losses[subset] = losses[subset][0] + before[0], losses[subset][1] + before[1]
        order, subset = list[int](), len(losses) - 1
        while subset:
            order, subset = [sites[last[subset]], *order], subset ^ 1 << last[subset]
        return order

    def greedy(self) -> list[int]:
        outcome, order = self.start, list[int]()
        change: dict[int, tuple[float, float]] = dict.fromkeys(range(len(self._new)), (-np.inf, 0.0))
        while change:
            now, tried = self._loss(outcome), sorted(change, key=change.__getitem__)[: MOST_TRIED if order else None]
            for site in tried:
                then = self._loss(self._with(outcome, site))
                change[site] = then[0] - now[0], then[1] - now[1]
            order.append(best := min(tried, key=change.__getitem__))
            del change[best]
            outcome = self._with(outcome, best)
        return order

    def improved(self, order: list[int], clock: Clock) -> list[int]:
        last: list[int] = []
        while order != last:
            last, outcome = order.copy(), self.start
            for first in range(0, len(order), WINDOW // 2):
                if clock.expired:
                    return order
                window = slice(first, first + WINDOW)
                order[window] = self.best_of(outcome, order[window], clock) or order[window]
                for site in order[first : first + WINDOW // 2]:
                    outcome = self._with(outcome, site)
        return order

    def figures(self, order: list[int], common: Floats) -> Iterator[dict[str, Any]]:
        before, question = self.start, self._question
        for site in order:
            after = self._with(before, site)
            weight, saved = after.weight, np.nan_to_num(before.cost - after.cost)
            gains = weight * (saved > LEAST_CHANGE)
            step = {
                "objective": question.objective.value(after),
                "mean_cost": after.mean_cost if after.served.any() else None,
                "max_cost": float(after.cost[after.served].max()) if after.served.any() else None,
                "unserved_weight": float(weight[~after.served].sum()),
                "gaining_weight": float(gains.sum()),
                "mean_saving": float(gains @ saved / (gains.sum() or 1)),
                "newly_served_weight": float(weight[after.served & ~before.served].sum()),
                "common_mean_cost": mean_trip(after.cost, common),
                "common_max_cost": float(after.cost[common > 0].max()) if common.any() else None,
            }
            if question.within is not None:
                step["within_share"] = float(weight @ after.covered / weight.sum())
            yield step | question.figures(after)
            before = after
