"""A plan that is being changed, with the cheapest flow of divisible rows in each year.

Having no place costs far more than any trip. Each site has a slot in the flows: the existing ones first, then those
that are or could be built, and last the one for having no place.
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.solver.constrained.capacity.assignment import ENTRIES_AT_ONCE, Tariff, WholeUnits
from geopmed.solver.constrained.capacity.flow import Flow, copy_flow, move_site, settle
from geopmed.solver.investment.knapsacks import Worths, worths_in_table
from geopmed.solver.investment.offer import Actions, Offer

NO_PLACE = 100  # longest trips
SPARE_SLOTS = 6


class ColumnPool:
    """Some columns, the existing ones first. Its table has a line for each, one of inf, and one for having no place."""

    def __init__(self, offer: Offer, candidates: Indices) -> None:
        self.columns = np.append(offer.existing, candidates)
        rows = np.arange(offer.costs.shape[0])
        self.table = np.full((len(self.columns) + 2, len(rows)), np.inf, np.float32)
        tariff, at_once = (
            Tariff(offer.costs, ones := np.ones(len(rows)), offer.limit, ones),
            ENTRIES_AT_ONCE // len(rows) + 1,
        )
        self.longest = 0.0
        for first in range(0, len(self.columns), at_once):
            part = tariff.table(rows, self.columns[first : first + at_once]).T
            self.table[first : first + len(part)] = part
            self.longest = max(self.longest, float(part.max(initial=0, where=np.isfinite(part))))
        self.longest = self.longest or 1.0
        self.table[-1] = self.no_place = NO_PLACE * self.longest
        self.n_existing, self.price = len(offer.existing), offer.price[self.columns]
        self.capacities = offer.capacities[self.columns]
        self._near: dict[int, Indices] = {}

    def lines_of(self, columns: Indices) -> Indices:
        order = np.argsort(self.columns)
        return order[np.searchsorted(self.columns, columns, sorter=order)]

    def near(self, row: int, count: int = 64) -> Indices:
        """The lines that are cheapest for this row, the cheapest first."""
        if row not in self._near:
            self._near[row] = np.argsort(self.table[:-2, row], kind="stable")[:count].copy()
        return self._near[row]


class Flows:
    """`line`, `size` and `year` have an entry for each slot but the last. The size is -1 where nothing is bought."""

    def __init__(self, offer: Offer, pool: ColumnPool, actions: Actions) -> None:
        self._offer, self._pool, self._shut = offer, pool, len(pool.columns)
        # A row of no weight would carry nothing along a chain, for ever.
        weights = np.maximum(offer.weights, 1e-18 * offer.total_weight)
        self._units = [WholeUnits.of(year, pool.capacities.ravel(), is_split=True) for year in weights]
        self.begin_at(actions)

    def begin_at(self, actions: Actions) -> None:
        pool, lines = self._pool, self._pool.lines_of(actions.column)
        is_new = lines >= pool.n_existing
        spare = np.full(SPARE_SLOTS + len(lines) // 4, self._shut)
        self.line = np.concatenate([np.arange(pool.n_existing), lines[is_new], spare])
        self.size, self.year = np.full(len(self.line), -1), np.zeros(len(self.line), np.int64)
        slots = np.where(is_new, pool.n_existing + np.cumsum(is_new) - 1, lines)
        self.size[slots], self.year[slots] = actions.size, actions.year
        self._flows, self._kept = [], []
        for year, units in enumerate(self._units):
            at = [self._in_year(slot, year) for slot in range(len(self.line))]
            sites, room = np.array([*at, (self._shut + 1, units.loads.sum())]).T.copy()
            self._flows.append(Flow.settled(pool.table, units.loads, sites, room, 0 * room, np.zeros(len(room))))
            self._kept.append(Flow.empty(sites, room, 0 * room, np.zeros(len(room)), len(units.loads)))
        self._figures, self._stirred = np.zeros((len(self._units), 2)), set(range(len(self._units)))
        self.keep()

    @property
    def acting(self) -> Indices:
        """The slots at which something is bought."""
        return np.flatnonzero(self.size >= 0)

    @property
    def free(self) -> Indices:
        return np.flatnonzero(self.line == self._shut)

    @property
    def actions(self) -> Actions:
        slots = self.acting
        return Actions(self._pool.columns[self.line[slots]], self.size[slots], self.year[slots])

    def buy(self, slot: int, line: int, size: int, year: int, prices: Floats | None = None) -> None:
        """In place of what the slot holds. `prices` are guesses for each year, which save time where a site opens."""
        self.line[slot], self.size[slot], self.year[slot] = line, size, year
        for number, flow in enumerate(self._flows):
            site, room = self._in_year(slot, number)
            if site != flow.sites[slot]:
                price = flow.price[slot] if prices is None else prices[number]
                move_site(self._pool.table, flow, int(slot), site, room, float(price) * (room > 0))
            elif room == flow.room[slot]:
                continue
            flow.room[slot] = room
            self._stirred.add(number)

    def drop(self, slot: int) -> None:
        self.buy(slot, slot if slot < self._pool.n_existing else self._shut, -1, 0)

    def settled(self) -> tuple[float, float]:
        """The weight with no place, and the total trip of the others."""
        for year in self._stirred:
            settle(self._pool.table, flow := self._flows[year])
            self._figures[year] = flow.held[-1], _trips(self._pool.table, flow)
            self._figures[year] /= self._units[year].a_load
        self._stirred.clear()
        unplaced, trips = self._figures.sum(axis=0)
        return float(unplaced), float(trips)

    def keep(self) -> None:
        """Make this the plan that `undo` comes back to."""
        self.settled()
        self._held = self.line.copy(), self.size.copy(), self.year.copy(), self._figures.copy()
        for flow, kept in zip(self._flows, self._kept, strict=True):
            copy_flow(flow, kept)

    def undo(self) -> None:
        self.line[:], self.size[:], self.year[:], self._figures[:] = self._held
        self._stirred.clear()
        for flow, kept in zip(self._flows, self._kept, strict=True):
            copy_flow(kept, flow)

    def rows_at(self, slot: int) -> Indices:
        """In the last year. Slot -1 has those with no place."""
        return self._flows[-1].members[slot, : self._flows[-1].size[slot]]

    def worths(self, lines: Indices, *, of_places: bool = False) -> Worths:
        """Each row is valued at what it pays now. `of_places` counts only those who compete for places that lack."""
        self.settled()
        pool, paid = self._pool, np.empty(self._offer.weights.shape)
        for flow, own in zip(self._flows, paid, strict=True):
            _note_paid(pool.table, flow, own)
        great = 1e6 * pool.no_place  # beside it, no trip counts
        values = (paid > pool.no_place / 2) * great if of_places else paid
        found = worths_in_table(pool.table, lines, values, self._offer.weights, pool.capacities[lines])
        return found._replace(worth=found.worth / great) if of_places else found

    def trips_from(self, slot: int, lines: Indices) -> Floats:
        """The total trip of the slot's rows over the years, were it at each of these lines."""
        total = np.zeros(len(lines))
        for flow, units in zip(self._flows, self._units, strict=True):
            count = flow.size[slot]
            total += self._pool.table[lines[:, None], flow.members[slot, :count]] @ (
                flow.amounts[slot, :count] / units.a_load
            )
        return total

    def _in_year(self, slot: int, year: int) -> tuple[int, int]:
        """Its line of the table, and its room."""
        line, bought = self.line[slot], (self.size[slot] + 1) * (self.year[slot] <= year)
        if slot >= self._pool.n_existing and not bought:
            return self._shut, 0
        return int(line), int(self._units[year].capacity[line * self._pool.capacities.shape[1] + bought])


@kernel
def _trips(table: Floats, flow: Flow) -> float:
    total = 0.0
    for site in range(len(flow.sites) - 1):
        for place in range(flow.size[site]):
            total += np.float64(table[flow.sites[site], flow.members[site, place]]) * flow.amounts[site, place]
    return total


@kernel
def _note_paid(table: Floats, flow: Flow, paid: Floats) -> None:
    for site in range(len(flow.sites)):
        for place in range(flow.size[site]):
            row = flow.members[site, place]
            paid[row] = table[flow.sites[site], row] + flow.price[site]
