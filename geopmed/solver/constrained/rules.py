"""The side constraints: which sets of columns are plans, and the best such set for given savings."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from geopmed.base.arrays import Floats, Indices, Mask, without_repeats
from geopmed.solver.costs import Costs
from geopmed.solver.lagrangian.core import rank_in_cell
from geopmed.solver.lagrangian.selection import at_best_multiplier, best_set, greatest, with_whole_count
from geopmed.solver.problem import LOAD_SLACK, Problem
from geopmed.solver.quotas import Picked, Pool, Quotas

NEW, CLOSABLE, FIXED = range(3)
SUMMING = 1e-12  # costs that add up to the budget are within it
MOST_CONFLICTS, BYTES_A_CONFLICT = 60_000_000, 30  # for two columns: a cost, its masks, and room for the rest


class Selection(NamedTuple):
    """The relaxation's choice. No plan's net savings are above `value`; none with column j, above `value_with[j]`."""

    share: Floats
    value: float
    value_with: Floats


class Ball(NamedTuple):
    """A set of columns, and how many new sites a branch of the search allows there."""

    members: Mask
    least: int
    most: int


@dataclass(frozen=True)
class SideConstraints:
    """Arrays span all columns."""

    kind: Indices
    allowed: Indices  # the columns that may be open, ascending
    least: int  # new sites
    most: int
    kept: int  # closable ones that stay
    opening_cost: Floats  # counts in the total
    cost: Floats  # counts against the budget
    budget: float = np.inf
    spacing: float = 0.0
    between: Costs | None = None
    parts: list[tuple[Mask, int]] = field(default_factory=list)  # disjoint sets, and the new sites that each needs
    balls: tuple[Ball, ...] = ()  # only for `select`. None partly overlaps another or a part; the inner ones come first
    quotas: Quotas | None = None  # never with parts

    @classmethod
    def of(cls, problem: Problem, *, pays_for_sites: bool = False) -> "SideConstraints":
        m, existing = problem.costs.shape[1], problem.existing
        kind, cost = np.full(m, NEW), np.zeros(m) if problem.site_cost is None else problem.site_cost.copy()
        is_fixed = np.full(m, not problem.close) | (np.zeros(m, bool) if problem.fixed is None else problem.fixed > 0)
        kind[existing], cost[existing] = np.where(is_fixed[existing], FIXED, CLOSABLE), 0
        budget = np.inf if problem.budget is None else problem.budget * (1 + SUMMING)
        new = problem.candidates[cost[problem.candidates] <= budget][: 0 if problem.p == 0 else None]
        if problem.spacing and problem.between is not None and len(staying := np.flatnonzero(kind == FIXED)):
            apart = np.minimum(problem.between.table(new, staying), problem.between.table(staying, new).T)
            new = new[apart.min(axis=1) >= np.float64(problem.spacing)]
        if problem.zoning is not None:  # a unit is in one zone, so it holds one site
            home = problem.zoning.unit_of_column
            new = new[~np.isin(home[new], home[kind == FIXED])]
        fed = m  # the sites that there is load enough for
        if problem.min_load and problem.capacity is not None and problem.loads is not None:
            floor = problem.min_load * (1 - LOAD_SLACK)
            new, fed = new[problem.capacity[new] >= floor], int(min(problem.loads.sum() / floor, m))
        if problem.least_loads is not None and problem.loads is not None:
            floors = problem.least_loads * (1 - LOAD_SLACK)
            staying = np.sort(floors[kind == CLOSABLE])[: max((kind == CLOSABLE).sum() - problem.close, 0)]
            left = problem.loads.sum() - floors[kind == FIXED].sum() - staying.sum()
            fed = int(np.searchsorted(np.cumsum(np.sort(floors[new])), left, "right"))
        affordable = int(np.searchsorted(np.cumsum(np.sort(cost[new])), budget, "right"))
        kept, quotas = int((kind == CLOSABLE).sum()) - problem.close, None
        if problem.districts is not None:
            is_chosen = (kind == CLOSABLE) | np.isin(np.arange(m), new)
            quotas = Quotas.of(problem.districts, kind == FIXED, is_chosen, problem.capacity)
            new = new[quotas.most[quotas.district[new]] > 0]
            room = np.minimum(quotas.most, quotas.held(np.flatnonzero(is_chosen))).sum() - kept
            affordable = max(int(min(affordable, np.clip(quotas.most, 0, quotas.held(new)).sum(), room)), 0)
        least, most = (0, affordable) if problem.p is None else (problem.p, problem.p)
        amounts = cost * pays_for_sites, cost, budget, problem.spacing or 0.0, problem.between
        return cls(kind, np.union1d(new, existing), least, min(most, fed), kept, *amounts, quotas=quotas)

    def of_kind(self, kind: int) -> Indices:
        return self.allowed[self.kind[self.allowed] == kind]

    @property
    def may_open(self) -> Indices:
        """The allowed columns, less the closable ones if all must close."""
        return self.allowed if self.kept else self.allowed[self.kind[self.allowed] != CLOSABLE]

    @property
    def can_be_counted(self) -> bool:
        """Whether some set of columns has the right numbers of sites."""
        new, closable = (self.of_kind(NEW), self.least, self.most), (self.of_kind(CLOSABLE), self.kept, self.kept)
        has_enough = self.kept >= 0 and min(len(new[0]), self.most) >= self.least
        return has_enough and (self.quotas is None or self.quotas.can_be_met(new, closable))

    def quotas_of(self, columns: Indices) -> Quotas:
        """With the district of each of these columns alone."""
        if self.quotas is None:
            return Quotas.none(len(columns))
        return self.quotas._replace(district=self.quotas.district[columns])

    @property
    def is_only_a_count(self) -> bool:
        """Whether any set of so many new columns is a plan, at the same opening cost."""
        is_free = not (self.spacing or self.quotas or self.opening_cost.any() or (self.kind == CLOSABLE).any())
        return is_free and self.least == self.most > 0 and np.isinf(self.budget)

    def most_columns(self, memory: float) -> float:
        """Of a core, so that there is room for their conflicts."""
        return min(MOST_CONFLICTS, memory / BYTES_A_CONFLICT) ** 0.5 if self.spacing else np.inf

    def conflicts(self, columns: Indices) -> Mask:
        """Which two of these are too near to be open together; empty if none can be.

        Existing sites may be near each other.
        """
        if not self.spacing or self.between is None:
            return np.zeros((0, 0), bool)
        near, is_new = self.between.table(columns, columns) < np.float64(self.spacing), self.kind[columns] == NEW
        return (near | near.T) & (is_new[:, None] | is_new) & ~np.eye(len(columns), dtype=bool)

    def permits(self, sites: Indices) -> bool:
        new, closable = (int((self.kind[sites] == kind).sum()) for kind in (NEW, CLOSABLE))
        has_counts = self.least <= new <= self.most and closable == self.kept and np.isin(sites, self.allowed).all()
        is_shared_out = self.quotas is None or self.quotas.is_met(sites)
        return bool(
            has_counts and is_shared_out and self.cost[sites].sum() <= self.budget and not self.conflicts(sites).any()
        )

    def first_of(self, columns: Indices, order: Indices, conflicts: Mask, count: int) -> Indices:
        """Places in `columns`: the first in `order` that the rules allow, with up to `count` new ones."""
        kind, cost, (district, least, most) = self.kind[columns], self.cost[columns], self.quotas_of(columns)
        taken, held, left = [*np.flatnonzero(kind == FIXED)], 0 * least, self.budget
        is_blocked: Any = conflicts[taken].any(axis=0) if conflicts.size else np.zeros(len(columns), bool)
        room = {CLOSABLE: self.kept, NEW: min(max(count, self.least, least.sum()), self.most)}
        # A district keeps an old site for its quota only if no new one could meet that.
        has_no_new = np.bincount(district[kind == NEW], minlength=len(least)) < least
        keeping = least * (has_no_new | (least.sum() > self.most))
        for wanted, up_to in (CLOSABLE, keeping), (CLOSABLE, most), (NEW, least), (NEW, most):
            for place in order[(kind[order] == wanted) & (held < up_to)[district[order]] & ~np.isin(order, taken)]:
                if room[wanted] <= 0:
                    break
                if not is_blocked[place] and cost[place] <= left and held[district[place]] < up_to[district[place]]:
                    taken.append(place)
                    left, room[wanted] = left - cost[place], room[wanted] - 1
                    held[district[place]] += 1
                    is_blocked = is_blocked | conflicts[place] if conflicts.size else is_blocked
        return np.array(taken, np.int64)

    def within_quotas(self, start: Indices) -> Indices:
        """Sites like these that keep the quotas, if that is easy. Under a budget, districts get their cheapest."""
        if self.quotas is None:
            return start
        start, new = start[np.isin(start, self.allowed)], self.of_kind(NEW)
        new, count = new[np.argsort(self.cost[new], kind="stable")], int((self.kind[start] == NEW).sum())
        rank, district = rank_in_cell(self.quotas.district[new]), self.quotas.district[new]
        cheapest = new[(rank < self.quotas.least[district]) & np.isfinite(self.budget)]
        enough = max(self.least, count) + self.kept + int(self.quotas.least.sum())
        spare = new[np.lexsort((rank, rank >= self.quotas.least[district], rank >= self.quotas.most[district]))]
        wanted = np.concatenate([cheapest, start, self.of_kind(CLOSABLE), spare[: 3 * enough + len(self.quotas.least)]])
        wanted = without_repeats(wanted)
        return wanted[self.first_of(wanted, np.arange(len(wanted)), self.conflicts(wanted), count)]

    def select(self, columns: Indices, net: Floats) -> Selection:
        """The most that these columns' net savings can add up to, if spacing is ignored and sites may be split."""
        if self.quotas is not None:
            share, value, loose, levels = self._select_by_district(columns, net, columns)
            return Selection(share, value, np.minimum(value, loose - np.maximum(levels - net, 0)))
        kind, penalty = self.kind[columns], np.zeros(len(columns))
        share, closable, new = (kind == FIXED) * 1.0, np.flatnonzero(kind == CLOSABLE), np.flatnonzero(kind == NEW)
        share[closable[stay := greatest(net[closable], self.kept)]] = 1
        penalty[closable] = net[closable[stay]].min(initial=np.inf) - net[closable]
        value = float(net @ share)
        if np.isfinite(self.budget):
            terms = net[new], self.cost[columns[new]], self.budget, best_set
            split, loose, multiplier = at_best_multiplier(*terms, 0, len(new))
            share[new], own = with_whole_count(*terms, split, loose)
            penalty[new] = multiplier * self.cost[columns[new]] - net[new]
        else:
            chosen = new[self._best_set(columns[new], None, net[new], self.least, self.most)]
            share[chosen] = 1
            own = loose = float(net[chosen].sum())
            weakest = net[chosen].min(initial=np.inf)
            penalty[new] = (weakest if self.least == self.most else min(weakest, 0)) - net[new]
        return Selection(share, value + own, np.minimum(value + own, value + loose - np.maximum(penalty, 0)))

    def _best_set(self, columns: Indices, quotas: Quotas | None, values: Floats, least: int, most: int) -> Indices:
        """`best_set` under the balls, the parts and these quotas."""
        urge = values.copy()
        for members, low, high in (*self.balls, *(Ball(*part, len(columns)) for part in self.parts)):
            inside = np.flatnonzero(members[columns] & (self.kind[columns] == NEW))
            order = inside[greatest(urge[inside], high)]
            urge[np.setdiff1d(inside, order, assume_unique=True) if high < len(inside) else inside[:0]] = -np.inf
            urge[order[greatest(urge[order], low)]] = np.inf
        if quotas is not None:
            quotas.force(columns, urge)
        return best_set(urge, least, most)

    def _select_by_district(self, columns: Indices, net: Floats, others: Indices) -> Picked:
        """With the entry levels of the `others`."""
        share, levels = (self.kind[columns] == FIXED) * 1.0, np.full(len(others), -np.inf)
        value = loose = float(net @ share)
        for pool in self._pools:
            own, asked = pool.members[columns], pool.members[others]
            pick = partial(self._best_set, columns[own], pool.quotas)
            share[own], whole, split, levels[asked] = pool.select(columns[own], net[own], pick, others[asked])
            value, loose = value + whole, loose + split
        return Picked(share, value, loose, levels)

    @cached_property
    def _pools(self) -> list[Pool]:
        """Where the number of new sites is free, each kind is chosen as if the other met what it could of a quota."""
        assert self.quotas is not None
        is_new, is_closable, count = self.kind == NEW, self.kind == CLOSABLE, self.most + self.kept
        if self.least == self.most and np.isinf(self.budget):
            counts = (is_new * 1.0, self.most), (is_closable * 1.0, self.kept)
            return [Pool(is_new | is_closable, self.quotas, count, count, counts)]
        for_new, for_closable = (self.quotas.beside(self.of_kind(other)) for other in (CLOSABLE, NEW))
        return [
            Pool(is_new, for_new, self.least, self.most, ((self.cost, self.budget),)),
            Pool(is_closable, for_closable, self.kept, self.kept, ((self.cost, self.budget),)),
        ]

    def entry_levels(self, core: Indices, net: Floats, columns: Indices) -> Floats:
        """About the net savings with which each of the columns would be chosen over those of the core."""
        if self.quotas is not None:
            return np.maximum(self._select_by_district(core, net, columns).entry_levels, 0)
        is_chosen = (self.select(core, net).share > 0) & (self.kind[core] == NEW)
        chosen, net, is_new = core[is_chosen], net[is_chosen], self.kind[columns] == NEW
        if np.isfinite(self.budget):
            rates = net[self.cost[chosen] > 0] / self.cost[chosen][self.cost[chosen] > 0]
            return is_new * self.cost[columns] * (rates.min() if len(rates) else 0.0)
        return is_new * (net.min() if 0 < len(chosen) == self.most else 0.0)

    def constraints(self, columns: Indices) -> list[tuple[Any, Any, Any]]:
        """The rules as `highs.minimise` takes them, over a variable for each of these columns."""
        is_new, is_closable = (self.kind[columns][None] == kind for kind in (NEW, CLOSABLE))
        found: list[tuple[Any, Any, Any]] = [(self.least, is_new, self.most), (self.kept, is_closable, self.kept)]
        found += [(count, is_new & members[columns], np.inf) for members, count in self.parts]
        if self.quotas is not None:
            district, least, most = self.quotas_of(columns)
            members = csc_array(
                (np.ones(len(columns)), (district, np.arange(len(columns)))), (len(least), len(columns))
            )
            found.append((least, members, np.minimum(most, len(columns))))
        if 0 < self.budget < np.inf:
            found.append((0, self.cost[columns][None] / self.budget, 1))
        if (conflicts := self.conflicts(columns)).any():
            found.append((0, _covering_cliques(conflicts), 1))
        return found


def grown_clique(conflicts: Mask, order: Indices) -> Indices:
    """The first of `order`, and each later one that conflicts with all before it."""
    members = []
    while len(order):
        members.append(order[0])
        order = order[conflicts[order[0], order]]
    return np.array(members, np.int64)


def _covering_cliques(conflicts: Mask) -> Mask:
    """Cliques of columns, of which at most one may open, that between them hold every conflict."""
    left, lines = conflicts.copy(), []
    for one in range(len(left)):
        while left[one].any():
            members = grown_clique(
                conflicts,
                np.concatenate([[one], np.flatnonzero(left[one]), np.flatnonzero(conflicts[one] & ~left[one])]),
            )
            left[np.ix_(members, members)] = False
            lines.append(np.isin(np.arange(len(left)), members))
    return np.array(lines)
