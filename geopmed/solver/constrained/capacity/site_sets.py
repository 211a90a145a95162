"""Which sites to open, where they differ in size and all are nearly full.

Moving one site at a time does not find such plans: the room must add up, so two or three must change at once. Here a
set of sites is first valued by the flow of divisible rows, which is quick. The flow's prices give each row a multiplier
u, and these bound every other set S as well:

    total of S >= sum(u) - sum over j in S of (knapsack savings of j at u - opening cost of j)

Sets near the best are taken in the order of their bounds. The most promising ones then race: their rows are packed
whole, again and again, and a set keeps its turn while it stays near the best.

Geoffrion and Graves (1974), "Multicommodity distribution system design by Benders decomposition".
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel, side_by_side
from geopmed.base.progress import status
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.capacity.assignment import LEAST_LOAD, WholeUnits, within_reach
from geopmed.solver.constrained.capacity.borders import NO_HOME
from geopmed.solver.constrained.capacity.flow import Flow
from geopmed.solver.constrained.capacity.knapsacks import DIVISIBLE, Found, knapsacks
from geopmed.solver.constrained.capacity.menu import UNPACKED, Menu, Packed, SiteSet
from geopmed.solver.constrained.rules import CLOSABLE, FIXED, NEW, SideConstraints
from geopmed.solver.pairs import Pairs
from geopmed.solver.problem import LOAD_SLACK

PROPOSALS, MOST_CHANGED = 400, 3  # near one set; and the sites that one of them shuts, or opens
MOST_CUTS = 300  # the latest
ENTRIES_A_ROUND, MOST_SETS_A_ROUND = 1_500_000, 60  # of the table, in the flows of one round
PACKINGS_A_ROUND, LEAST_GAIN = 4, 1e-7
PARENT_RANK = 12  # the mean rank of the set that is changed next
UNSERVED = 4  # times the dearest cost of a unit of load: what the flow charges where it has no room
FIRST_HOPE, LATER_HOPE, TURN_CHARGE = 0.6, 0.4, 0.2  # of what whole rows add to the best plan's flow


class _SetSearch:
    """The sets that were valued, and the search for more."""

    def __init__(self, menu: Menu, rules: SideConstraints) -> None:
        self.menu, self._rules, self._kind = menu, rules, rules.kind[menu.columns]
        self._flowing = np.maximum(menu.loads, LEAST_LOAD * (menu.loads.sum() or 1))
        self._units = WholeUnits.of(self._flowing, menu.capacity, menu.floor, is_split=True)
        self._room = np.minimum(menu.capacity, menu.loads.sum())
        rates = menu.cost / self._flowing[:, None]
        dearest = rates[menu.loads > 0].max(initial=0, where=np.isfinite(rates[menu.loads > 0])) or 1.0
        unserved = UNSERVED * (dearest + menu.opening_cost.max(initial=0) / self._flowing.mean())
        rates = np.minimum(rates, 3 * unserved)  # a site with a floor needs a number for every row
        self._table = np.vstack([rates.T, np.full(len(rates), unserved)]).astype(np.float32)
        self._cuts, self._n_cuts = np.zeros((MOST_CUTS, len(menu.columns) + 1)), 0
        self._tried: dict[bytes, SiteSet | None] = {}
        self.sets: list[SiteSet] = []

    def valued(self, places: Indices) -> SiteSet | None:
        """None if the rules bar it. The places ascend."""
        if (key := places.tobytes()) not in self._tried:
            homes = self.menu.home[places]
            is_apart = NO_HOME in homes or len(np.unique(homes)) == len(places)
            if is_allowed := len(places) and is_apart and self._rules.permits(self.menu.columns[places]):
                self.sets.append(self._flow(places))
            self._tried[key] = self.sets[-1] if is_allowed else None
        return self._tried[key]

    def _flow(self, places: Indices) -> SiteSet:
        menu, (loads, capacity, _, floor) = self.menu, self._units
        lines, room = np.append(places, len(menu.columns)), np.append(capacity[places], loads.sum())
        floors = within_reach(np.append(floor[places], 0), loads)
        price = Flow.settled(self._table, loads, lines, room, floors, np.zeros(len(lines))).price[:-1]
        multiplier = (self._table[lines] + price[:, None]).min(axis=0) * self._flowing
        net = self._savings(multiplier) - menu.opening_cost
        self._cuts[self._n_cuts % MOST_CUTS], self._n_cuts = np.append(-net, multiplier.sum()), self._n_cuts + 1
        price = price[: len(places)]
        paid_back = price @ np.where(price > 0, self._room[places], menu.floor[places])
        return SiteSet(places, float(multiplier.sum() - paid_back + menu.opening_cost[places].sum()), price)

    def _savings(self, multiplier: Floats) -> Floats:
        menu, k = self.menu, len(self.menu.columns)
        place, row = np.nonzero(multiplier > menu.cost.T)
        pairs = Pairs(np.searchsorted(place, np.arange(k + 1)), row.astype(np.uint32), menu.cost[row, place])
        found = Found(np.empty(k), np.empty(k), np.empty(len(row)))
        knapsacks(pairs, multiplier, menu.loads, menu.capacity, np.arange(k), DIVISIBLE, found)
        return found.savings

    def explore(self, start: Indices, cutoff: float, random: np.random.Generator, clock: Clock) -> None:
        """Value some more sets, of those that may be below the cutoff."""
        ranked = sorted(self.sets, key=lambda each: each.flow_total)
        for _ in range(min(ENTRIES_A_ROUND // self.menu.cost.size, MOST_SETS_A_ROUND) if self._has_choice else 0):
            if clock.expired:
                return
            parent = ranked[min(int(random.exponential(PARENT_RANK)), len(ranked) - 1)].places if ranked else start
            near = self._near(parent, random)
            cuts = self._cuts[: max(self._n_cuts, 1)]
            bound = _bounds(near, np.ascontiguousarray(cuts.T))
            for each in np.argsort(bound, kind="stable")[: int((bound < cutoff).sum())]:
                places = np.flatnonzero(near[each])
                if places.tobytes() not in self._tried and (found := self.valued(places)) is not None:
                    if not ranked or found.flow_total < ranked[0].flow_total:
                        ranked.insert(0, found)
                    break

    @property
    def _has_choice(self) -> bool:
        return bool((self._kind != FIXED).any())

    def _near(self, places: Indices, random: np.random.Generator) -> Mask:
        """[set, place]: sets with a few sites changed, which have the right numbers and room for all."""
        rules, demand, is_open = self._rules, self.menu.loads.sum(), np.isin(np.arange(len(self._kind)), places)
        near, each = np.tile(is_open, (PROPOSALS, 1)), np.arange(PROPOSALS)
        for kind in NEW, CLOSABLE:
            shut, opened = random.integers(MOST_CHANGED + 1, size=(2, PROPOSALS))
            opened = opened if kind == NEW and rules.least < rules.most else shut
            for count, to in (shut, False), (opened, True):
                choice = np.flatnonzero((self._kind == kind) & (is_open != to))
                for turn in range(MOST_CHANGED if len(choice) else 0):
                    near[each[count > turn], random.choice(choice, int((count > turn).sum()))] = to
        n_new, n_kept = (near[:, self._kind == kind].sum(axis=1) for kind in (NEW, CLOSABLE))
        fits = (near @ self._room >= demand * (1 - 1e-12)) & (near @ self.menu.floor <= demand * (1 + LOAD_SLACK))
        return near[fits & (rules.least <= n_new) & (n_new <= rules.most) & (n_kept == rules.kept)]


@kernel
def _bounds(sets: Mask, cuts: Floats) -> Floats:
    """Each set's best bound. `cuts` is [place, cut], and its last line has the constants."""
    bounds, own = np.empty(len(sets)), np.empty(cuts.shape[1])
    for each in range(len(sets)):
        own[:] = cuts[-1]
        for place in range(sets.shape[1]):
            for cut in range(len(own) * sets[each, place]):
                own[cut] += cuts[place, cut]
        bounds[each] = own.max()
    return bounds


class Race:
    """Packs the most promising sets, in rounds."""

    def __init__(self, menu: Menu, rules: SideConstraints, start: Indices, random: np.random.Generator) -> None:
        """`start` are places, whether or not they keep the rules."""
        self._menu, self._search, self._start, self._random = menu, _SetSearch(menu, rules), start, random
        self.best: SiteSet | None = None  # with the best packing, which breaks a rule only if all do
        self._search.valued(np.sort(start))

    @property
    def total(self) -> float:
        return math.inf if self.best is None else self.best.total

    def offer(self, places: Indices, place_of_unit: Indices) -> None:
        """A plan from elsewhere. Its zones are mended if they are in pieces."""
        if (sites := self._search.valued(places)) is not None:
            self._keep(sites, self._menu.packed_as(sites, place_of_unit))

    def _keep(self, sites: SiteSet, packed: Packed) -> None:
        if packed.rank <= sites.packed.rank:
            sites.packed = packed
        if self.best is None or packed.rank < self.best.packed.rank:
            self.best = sites

    def run(self, patience: int, is_good_enough: Callable[[float], bool], clock: Clock) -> None:
        """Until so many rounds in a row bring nothing. The first runs over any time limit."""
        idle, is_first = 0, True
        while idle < patience and not is_good_enough(self.total) and (is_first or not clock.expired):
            misfit, total, _ = UNPACKED if self.best is None else self.best.packed
            self._advance(clock)
            has_gained = self.best is not None and self.best.packed.rank < (misfit, total * (1 - LEAST_GAIN))
            idle, is_first = 0 if has_gained else idle + 1, False
            status("Filling the sites" + (f": total {self.total:,.7g}" if self.total < math.inf else ""))

    def _advance(self, clock: Clock) -> None:
        chosen, (own, *streams) = self._most_promising(), self._random.spawn(1 + PACKINGS_A_ROUND)
        jobs = (partial(self._menu.packed_again, *each, clock) for each in zip(chosen, streams, strict=False))
        _, *found = side_by_side(partial(self._search.explore, self._start, self.total, own, clock), *jobs)
        for sites, packed in zip(chosen, found, strict=True):
            sites.turns += 1
            self._keep(sites, packed)

    def _most_promising(self) -> list[SiteSet]:
        """A set may come more than once, if there are few."""
        best, total = self.best, self.total
        added = 0.0 if best is None or total == math.inf else max(total - best.flow_total, 0)

        def hoped(each: SiteSet) -> tuple[float, float]:
            if total == math.inf:
                return each.turns, each.flow_total
            if each.total == math.inf:
                return 0, each.flow_total + added * (FIRST_HOPE + each.turns / 2)
            return 0, each.total - LATER_HOPE * added / math.sqrt(each.turns or 1)

        ranked = sorted((each for each in self._search.sets if each.flow_total <= total or each is best), key=hoped)
        chosen = (ranked * PACKINGS_A_ROUND)[: PACKINGS_A_ROUND - 1]
        # One turn goes by the flow alone, since a set may pack far better than the others do, or than it first did.
        others = (each for each in ranked if each not in chosen)
        outsider = min(others, key=lambda each: each.flow_total + added * each.turns * TURN_CHARGE, default=None)
        return [*chosen, outsider] if outsider else [*chosen, *chosen[:1]]
