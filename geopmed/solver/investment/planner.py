"""The best plan so far. A search on some columns and on groups of rows proposes plans, which the real rows judge."""

import heapq
from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals, without_repeats
from geopmed.solver.clock import Clock
from geopmed.solver.costs import nearest_of
from geopmed.solver.groups import Groups
from geopmed.solver.investment.flows import ColumnPool
from geopmed.solver.investment.offer import Actions, Offer, PlacedPlan
from geopmed.solver.investment.placing import Placer
from geopmed.solver.investment.search import Search
from geopmed.solver.problem import Division

MOST_ROWS, GROUPS = 12_000, 6_000  # with more rows, the search is on so many groups
POOL_ENTRIES, LEAST_POOL = 40_000_000, 500
MOVES = 100  # of the search, for each unit of effort
MOST_PACKING_EFFORT, MOST_FAILURES = 4, 3


class Planner:
    def __init__(self, offer: Offer, gap: float, seed: int, clock: Clock) -> None:
        """Finds a first plan, even if the time is up."""
        self._offer, self._clock, self._random = offer, clock, np.random.default_rng(seed)
        self._groups, self._searched = None, offer
        if offer.costs.shape[0] > MOST_ROWS:
            weights = offer.weights.sum(axis=0) + 1e-12 * offer.total_weight
            self._groups = Groups.of(offer.costs, weights, GROUPS, self._random)
            self._searched = offer.gathered(self._groups)
        self._search = self._search_on(self._searched, Actions.none(), offer.candidates[:0])
        longest = self._search.pool.longest * (1 if self._groups is None else 2)
        self.placer = Placer(offer, self._groups, longest, gap, seed)
        self._efforts: dict[bytes, float] = {}  # with which each plan has been packed
        self._search.construct(clock.part(0.4))
        self.best = self._placed(self._search.best, 1)

    def improve(self, effort: int, favoured: Indices, clock: Clock) -> None:
        """`favoured` are columns that look good to the bounds."""
        offer = self._offer
        if len(self._search.pool.columns) < len(offer.existing) + len(offer.candidates):
            best = self._search.best
            del self._search  # its table is large
            self._search = self._search_on(self._searched, best, favoured)
        self._search.improve(MOVES * effort, clock.part(0.7))
        # Where the search saw the real rows, no packing beats its flow.
        is_exact, packing = self._groups is None, 1 if offer.is_split else min(effort**0.5, MOST_PACKING_EFFORT)
        most = 2 * effort if is_exact and not offer.is_split else 1
        for rank, actions in heapq.nsmallest(most, self._search.found.values(), key=lambda each: each[0]):
            if clock.interrupted or (is_exact and rank >= offer.rank_of(self.best)):
                break
            if self._efforts.get(actions.key, 0) < packing:
                self.best = min(self.best, self._placed(actions, packing), key=offer.rank_of)
            if clock.expired:
                break

    def offer_exact(self, plan: PlacedPlan) -> None:
        """No loss in packing is forgiven here, since bounds rest on the plan."""
        self.best = min(self.best, plan, key=lambda own: self._offer.rank(own.unplaced, own.spent, own.trips))

    def _search_on(self, offer: Offer, start: Actions, wanted: Indices) -> Search:
        """Among all candidates; or among those wanted, and the nearest to each of some rows."""
        n, candidates = offer.costs.shape[0], offer.candidates
        if len(candidates) > (most := max(POOL_ENTRIES // n - len(offer.existing), LEAST_POOL)):
            nearest = nearest_of(offer.costs, np.arange(n), candidates)[0]
            others = [self._random.permutation(each) for each in (candidates[nearest[nearest >= 0]], candidates)]
            ranked = np.concatenate([np.intersect1d(start.column, candidates), wanted[: most // 4], *others])
            candidates = np.sort(without_repeats(ranked)[: most + len(start.column)])
        return Search(offer, ColumnPool(offer, candidates), start, self._random)

    def _placed(self, actions: Actions, effort: float) -> PlacedPlan:
        """With no budget, more is bought for those whom grouping or packing has left out."""
        self._efforts[actions.key], offer = effort, self._offer
        best = plan = self.placer.plan(actions, effort)
        spare, failures = 0 * offer.weights[0], 0
        while offer.budgets is None and best.unplaced and failures < MOST_FAILURES and not self._clock.interrupted:
            (row, share), sites = Division.of(plan.years[0]), np.flatnonzero(offer.capacity(plan.actions, 0))
            lost = totals(row, offer.weights[0, row] * share * (plan.years[0].assignment < 0))
            rows = np.flatnonzero(lost)[:MOST_ROWS]
            is_far = nearest_of(offer.costs, rows, sites)[1] > offer.limit if len(sites) else rows >= 0
            if is_far.any() or failures:
                actions = plan.actions.joined(
                    self._just_for(rows[is_far] if is_far.any() else rows, lost, plan.actions)
                )
            else:
                actions = self._with_room_for(spare := 2 * (spare + lost), plan.actions)
            plan = plan if actions.key == plan.actions.key else self.placer.plan(actions, effort)
            failures += offer.rank_of(plan).unplaced >= offer.rank_of(best).unplaced
            best = min(best, plan, key=offer.rank_of)
        return best

    def _just_for(self, rows: Indices, weights: Floats, bought: Actions) -> Actions:
        """Further purchases that hold these rows by themselves."""
        rest = self._offer.after(bought)
        rest = replace(rest, costs=rest.costs.of_rows(rows), weights=weights[None, rows], room=0 * rest.room)
        if not (rest := rest.tightened()).total_weight:
            return Actions.none()
        search = self._search_on(rest, Actions.none(), rows[:0])
        search.construct(self._clock)
        return search.best

    def _with_room_for(self, more: Floats, bought: Actions) -> Actions:
        """The purchases, with what it takes for the flow to hold so much more of each row."""
        weights = self._searched.weights + (more if self._groups is None else self._groups.total(more))
        offer, pool = replace(self._searched, weights=weights), self._search.pool
        is_pooled = np.isin(bought.column, pool.columns).all()
        search = (
            Search(offer, pool, bought, self._random) if is_pooled else self._search_on(offer, bought, bought.size[:0])
        )
        search.place_all(self._clock)
        return search.best
