"""The side constraints: which sets of columns are plans, and the best such set for given savings."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver.costs import Costs
from geopmed.solver.problem import Problem

NEW, CLOSABLE, FIXED = range(3)
SUMMING = 1e-12  # costs that add up to the budget are within it
MOST_CONFLICTS, BYTES_A_CONFLICT = 60_000_000, 30  # for two columns: a cost, its masks, and room for the rest
MOST_TURNS = 60  # of the search for a budget's multiplier, which ends in about ten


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
        affordable = int(np.searchsorted(np.cumsum(np.sort(cost[new])), budget, "right"))
        least, most = (0, affordable) if problem.p is None else (problem.p, problem.p)
        kept = int((kind == CLOSABLE).sum()) - problem.close
        amounts = cost * pays_for_sites, cost, budget, problem.spacing or 0.0, problem.between
        return cls(kind, np.union1d(new, existing), least, most, kept, *amounts)

    @property
    def is_only_a_count(self) -> bool:
        """Whether any set of so many new columns is a plan, at the same opening cost."""
        is_free = not (self.spacing or self.opening_cost.any() or (self.kind == CLOSABLE).any())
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
        return bool(has_counts and self.cost[sites].sum() <= self.budget and not self.conflicts(sites).any())

    def first_of(self, columns: Indices, order: Indices, conflicts: Mask, count: int) -> Indices:
        """Places in `columns`: the first in `order` that the rules allow, with up to `count` new ones."""
        kind, cost = self.kind[columns], self.cost[columns]
        taken = [*np.flatnonzero(kind == FIXED), *order[kind[order] == CLOSABLE][: self.kept]]
        is_blocked: Any = conflicts[taken].any(axis=0) if conflicts.size else np.zeros(len(columns), bool)
        left, room = self.budget, min(max(count, self.least), self.most)
        for place in order[kind[order] == NEW]:
            if not room:
                break
            if not is_blocked[place] and cost[place] <= left:
                taken.append(place)
                left, room = left - cost[place], room - 1
                is_blocked = is_blocked | conflicts[place] if conflicts.size else is_blocked
        return np.array(taken, np.int64)

    def select(self, columns: Indices, net: Floats) -> Selection:
        """The most that these columns' net savings can add up to, if spacing is ignored and sites may be split."""
        kind, penalty = self.kind[columns], np.zeros(len(columns))
        share, closable, new = (kind == FIXED) * 1.0, np.flatnonzero(kind == CLOSABLE), np.flatnonzero(kind == NEW)
        share[closable[stay := _greatest(net[closable], self.kept)]] = 1
        penalty[closable] = net[closable[stay]].min(initial=np.inf) - net[closable]
        value = float(net @ share)
        if np.isfinite(self.budget):
            share[new], own, loose, multiplier = _within_budget(net[new], self.cost[columns[new]], self.budget)
            penalty[new] = multiplier * self.cost[columns[new]] - net[new]
        else:
            urge = net[new].copy()
            for members, least, most in (*self.balls, *(Ball(*part, len(new)) for part in self.parts)):
                inside = np.flatnonzero(members[columns[new]])
                order = inside[_greatest(urge[inside], most)]
                urge[np.setdiff1d(inside, order, assume_unique=True) if most < len(inside) else inside[:0]] = -np.inf
                urge[order[_greatest(urge[order], least)]] = np.inf
            chosen = new[_greatest(urge, min(max(int((urge > 0).sum()), self.least), self.most))]
            share[chosen] = 1
            own = loose = float(net[chosen].sum())
            weakest = net[chosen].min(initial=np.inf)
            penalty[new] = (weakest if self.least == self.most else min(weakest, 0)) - net[new]
        return Selection(share, value + own, np.minimum(value + own, value + loose - np.maximum(penalty, 0)))

    def entry_levels(self, core: Indices, net: Floats, columns: Indices) -> Floats:
        """About the net savings with which each of the columns would be chosen over those of the core."""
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
        if 0 < self.budget < np.inf:
            found.append((0, self.cost[columns][None] / self.budget, 1))
        if (conflicts := self.conflicts(columns)).any():
            found.append((0, _covering_cliques(conflicts), 1))
        return found


def _greatest(values: Floats, count: int) -> Indices:
    return (
        np.argpartition(-values, count - 1)[:count]
        if 0 < count < len(values)
        else np.arange(len(values))[: max(count, 0)]
    )


def _within_budget(net: Floats, cost: Floats, budget: float) -> tuple[Floats, float, float, float]:
    """The best fractional choice within the budget, and its value with a whole number of sites and with any number.

    The last result is the budget's multiplier. Part of a site is worth much where there are few, so the count is held
    below the fractional one and then above it.
    """
    share, loose, multiplier = _at_best_multiplier(net, cost, budget, 0, len(net))
    if abs((count := share.sum()) - round(count)) < 1e-9:
        return share, loose, loose, multiplier
    sides = [_at_best_multiplier(net, cost, budget, *span) for span in ((0, int(count)), (int(count) + 1, len(net)))]
    share, value, _ = max(sides, key=lambda side: side[1])
    return share, value, loose, multiplier


def _at_best_multiplier(net: Floats, cost: Floats, budget: float, least: int, most: int) -> tuple[Floats, float, float]:
    """Relax the budget with a multiplier. Any gives a bound, and cutting planes find the one that gives the least."""

    def taken(values: Floats, count: int) -> Floats:
        share = np.zeros(len(net))
        share[_greatest(values, count)] = 1
        return share

    def best_at(multiplier: float) -> Floats:
        return taken(values := net - multiplier * cost, min(max(int((values > 0).sum()), least), most))

    dear, cheap = best_at(0), taken(-cost, least)
    if dear @ cost <= budget or cheap @ cost > budget:
        return dear, float(dear @ net) if dear @ cost <= budget else -np.inf, 0.0
    for _ in range(MOST_TURNS):
        multiplier = max(float((dear - cheap) @ net / ((dear - cheap) @ cost)), 0)
        value = float((found := best_at(multiplier)) @ net + multiplier * (budget - found @ cost))
        if value <= cheap @ net + multiplier * (budget - cheap @ cost) + 1e-13 * abs(value):
            break
        dear, cheap = (found, cheap) if found @ cost > budget else (dear, found)
    mix = (budget - cheap @ cost) / ((dear - cheap) @ cost)
    return cheap + mix * (dear - cheap), value, multiplier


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
