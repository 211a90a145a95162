"""Quotas: the least and the most sites of each district.

Sets that keep quotas and a count are a laminar matroid's, so the greedy choice is the best one; and the best with one
more column in it differs from that by one exchange.

Edmonds (1971), "Matroids and the greedy algorithm".
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.solver.districts import DistrictRules
from geopmed.solver.lagrangian.core import rank_in_cell
from geopmed.solver.lagrangian.selection import Pick, at_best_multiplier, with_whole_count

NO_TOP, LARGE = 2**40, 1e200  # in place of inf: for a count, and for a value that is subtracted from


class Quotas(NamedTuple):
    """They count the sites that a plan chooses. The last district is that of all other columns, and has no limits."""

    district: Indices  # of each column
    least: Indices
    most: Indices

    @classmethod
    def none(cls, n_columns: int) -> "Quotas":
        return cls(np.zeros(n_columns, np.int64), np.zeros(1, np.int64), np.full(1, NO_TOP))

    @classmethod
    def of(cls, rules: DistrictRules, is_fixed: Mask, is_chosen: Mask, capacity: Floats | None) -> "Quotas":
        """What the rules leave, beside the fixed sites, to the columns that may be chosen."""
        count = len(rules.names)
        district = np.where(rules.of_column < 0, count, rules.of_column)
        fixed = np.bincount(district[is_fixed], minlength=count + 1)[:count]
        least = np.maximum(np.maximum(rules.least, rules.stays_in) - fixed, 0)
        if capacity is not None:
            lacking = rules.load * (1 - 1e-9) - totals(district[is_fixed], capacity[is_fixed], count + 1)[:count]
            for each in np.flatnonzero(rules.stays_in & (lacking > 0)):
                sizes = np.cumsum(-np.sort(-capacity[is_chosen & (district == each)]))
                least[each] = max(least[each], np.searchsorted(sizes, lacking[each]) + 1)
        most = int(min(rules.most, NO_TOP)) - fixed
        return cls(np.where(is_chosen, district, count), np.append(least, 0), np.append(most, NO_TOP))

    def held(self, columns: Indices) -> Indices:
        return np.bincount(self.district[columns], minlength=len(self.least))

    def is_met(self, sites: Indices) -> bool:
        held = self.held(sites)
        return bool(((self.least <= held) & (held <= self.most)).all())

    def can_be_met(self, *kinds: tuple[Indices, int, int]) -> bool:
        """With two kinds of columns, each given with the least and the most of them that a plan has."""
        one, other = ((self.held(columns), least, most) for columns, least, most in kinds)
        both = offered, _, _ = one[0] + other[0], one[1] + other[1], one[2] + other[2]
        return bool((self.least <= np.minimum(self.most, offered)).all()) and all(
            np.maximum(self.least - (offered - own), 0).sum() <= most and np.minimum(self.most, own).sum() >= least
            for own, least, most in (one, other, both)
        )

    def beside(self, others: Indices) -> "Quotas":
        """Looser ones for one kind of column alone, if these others may make up what it lacks."""
        return self._replace(least=np.maximum(self.least - self.held(others), 0))

    def force(self, columns: Indices, urge: Floats) -> None:
        """Make `urge` inf for the best of each district up to its least, and -inf beyond its most."""
        order = np.argsort(-urge, kind="stable")
        rank = rank_in_cell(district := self.district[columns[order]])
        urge[order[rank < self.least[district]]] = np.inf
        urge[order[rank >= self.most[district]]] = -np.inf

    def entry_levels(self, chosen: Indices, values: Floats, has_room: bool) -> Floats:
        """For each district, the least that the best choice gives up to take in another of its columns."""
        held, weakest = self.held(chosen), np.full(len(self.least), np.inf)
        np.minimum.at(weakest, self.district[chosen], values)
        elsewhere = weakest[held > self.least].min(initial=0 if has_room else np.inf)
        return np.minimum(weakest, np.where(held < self.most, elsewhere, np.inf))


class Picked(NamedTuple):
    share: Floats  # of each column
    value: float
    loose_value: float  # at the multiplier to which the entry levels belong
    entry_levels: Floats  # the net savings with which a column would be picked


class Pool(NamedTuple):
    """Columns that are chosen together: from `least` to `most` of them, under the quotas and the `limits`.

    A limit is a cost for each column and a budget. No choice can break more than one, so that one is relaxed.
    """

    members: Mask
    quotas: Quotas
    least: int
    most: int
    limits: tuple[tuple[Floats, float], ...]

    def select(self, columns: Indices, net: Floats, pick: Pick, others: Indices) -> Picked:
        """`pick` keeps the quotas. The entry levels are those of the `others`."""
        free = columns[pick(net, self.least, self.most)]
        cost, budget = max(self.limits, key=lambda limit: limit[0][free].sum() - limit[1])
        share, loose, multiplier = at_best_multiplier(net, cost[columns], budget, pick, self.least, self.most)
        value = loose
        if multiplier and self.least < self.most:
            share, value = with_whole_count(net, cost[columns], budget, pick, share, loose)
        charged = net - multiplier * cost[columns]
        chosen = pick(charged, self.least, self.most)
        levels = self.quotas.entry_levels(columns[chosen], charged[chosen], len(chosen) < self.most)
        levels = np.minimum(levels, LARGE)[self.quotas.district[others]] + multiplier * cost[others]
        return Picked(share, max(value, -LARGE), max(loose, -LARGE), levels)
