"""Rows sent to given sites by the flow of divisible rows, which splits fewer rows than there are sites.

Samples of the rows give nearly the right prices. At those, most rows have a clear choice, so only the rest enter the
flow. Where rows must stay whole, the few split ones are rounded at the end.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, all_but, totals
from geopmed.solver.constrained.capacity.flow import Flow, settle
from geopmed.solver.costs import Costs
from geopmed.solver.problem import Division

ENTRIES_AT_ONCE = 4_000_000
FIRST_ROWS_A_SITE, SAMPLE_GROWTH = 40, 8
FIRST_DOUBTFUL, DOUBT_GROWTH = 0.15, 3  # the share of the rows that enter the flow
REGRET, REGRET_IF_SPLIT = 1e-5, 1e-8  # of the total: what the rows outside the flow may lose at its prices
ROUNDINGS, SLIVER = 30, 1e-10
LEAST_LOAD = 1e-13  # of all: a row needs one to flow
UNITS = 2.0**50  # of all loads together, at most. The room of thousands of sites then still adds up in 64 bits


class Tariff(NamedTuple):
    """What a unit of each row's load pays: its `rate` times a cost up to the `limit`, or else `unserved`."""

    costs: Costs
    rate: Floats
    limit: float
    unserved: Floats
    barred: float = np.inf  # beyond the limit. The flow needs a number where sites have floors

    def table(self, rows: Indices, columns: Indices) -> Floats:
        """[row, column], with inf beyond the limit."""
        table = self.costs.table(rows, columns)
        is_barred = (table > np.float64(self.limit)) | np.isinf(table)
        table = np.where(is_barred, 0, table)
        with np.errstate(over="ignore"):  # what a float32 cannot hold is as good as barred
            table *= self.rate[rows, None].astype(table.dtype)
            table = table.astype(np.float32, copy=False)
        table[is_barred] = np.inf
        return table

    def with_unserved(self, rows: Indices, columns: Indices) -> Floats:
        table = self.table(rows, columns)
        return np.column_stack(
            [np.minimum(table, np.float32(self.barred), out=table), self.unserved[rows].astype(np.float32)]
        )


class WholeUnits(NamedTuple):
    """Loads and capacities as whole numbers."""

    loads: Indices
    capacity: Indices
    a_load: float
    floor: Indices

    @classmethod
    def of(cls, loads: Floats, capacity: Floats, floor: Floats | float = 0.0, is_split: bool = False) -> "WholeUnits":
        a_load, slack = 2.0 ** np.floor(np.log2(UNITS / loads.sum())), 0 if is_split else 5e-13
        whole = np.ceil(loads * a_load).astype(np.int64)
        room = np.minimum(capacity * (1 + slack) * a_load, whole.sum()).astype(np.int64)
        least = np.minimum(floor * (1 - slack) * a_load, room).astype(np.int64)
        step = 1 if is_split else np.gcd.reduce(whole)  # less than that would only split rows
        return cls(whole, room := room - room % step, a_load, np.minimum(least + -least % step, room))


def within_reach(floor: Indices, loads: Indices) -> Indices:
    """The floors, lowered alike if the loads are too few for them. A plan's own check then refuses it."""
    return floor if floor.sum() <= loads.sum() else (floor * (loads.sum() / floor.sum() * (1 - 1e-15))).astype(np.int64)


class _Filled(NamedTuple):
    clear: Indices  # each row's place among the sites, where the last is to go unserved; unless it is doubtful
    doubtful: Indices
    table: Floats  # of the doubtful rows, as is the flow
    flow: Flow


class Filler:
    def __init__(self, tariff: Tariff, units: WholeUnits, order: Indices) -> None:
        """`order` lists the rows with near ones together, which makes a sample even."""
        self._tariff, self._units, self._order = tariff, units, order

    def paid(self, sites: Indices) -> Floats:
        """About what a unit of each row's load pays at these sites, with their prices."""
        price = self._prices(sites)
        return np.concatenate(
            [(table + price).min(axis=1) for _, table in self._tables(np.arange(len(self._order)), sites)]
        )

    def prices(self, sites: Indices) -> Floats:
        """What a unit of each site's room is worth."""
        rows = np.arange(len(self._order))
        return self._filled(rows, self._units.loads, sites, self._prices(sites), REGRET_IF_SPLIT).flow.price[
            : len(sites)
        ]

    def total(self, sites: Indices) -> float:
        """The least that all pay, if rows may be split."""
        table = np.ascontiguousarray(self._tariff.with_unserved(np.arange(len(self._order)), sites).T)
        places, loads = np.arange(len(table)), self._units.loads
        floor = within_reach(np.append(self._units.floor[sites], 0), loads)
        row, site, amount = Flow.settled(table, loads, places, self._room(sites), floor, 0.0 * places).pieces()
        return float(table[site, row] @ amount.astype(float)) / self._units.a_load

    def assignment(self, sites: Indices) -> Indices:
        """Each row's column, or -1."""
        loads, rows = self._units.loads, np.arange(len(self._order))
        home, doubtful, table, flow = self._filled(rows, loads, sites, self._prices(sites))
        home[doubtful] = _rounded(table, loads[doubtful], flow)
        return np.append(sites, -1)[home]

    def parts(self, sites: Indices) -> tuple[Indices, Division]:
        """Each part's column or -1, where rows may be split. Slivers that come of rounding are left out."""
        return self.priced_parts(sites)[:2]

    def priced_parts(self, sites: Indices) -> tuple[Indices, Division, Floats]:
        """`parts` and `prices`, from one flow."""
        loads, rows = self._units.loads, np.arange(len(self._order))
        home, doubtful, _, flow = self._filled(rows, loads, sites, self._prices(sites), REGRET_IF_SPLIT)
        (own, site, amount), clear = flow.pieces(), all_but(len(rows), doubtful)
        row, site, amount = (
            np.append(clear, doubtful[own]),
            np.append(home[clear], site),
            np.append(loads[clear], amount),
        )
        kept = np.lexsort((site, row))
        kept = kept[amount[kept] > SLIVER * np.minimum(loads[row], self._room(sites)[site])[kept]]
        row, amount = row[kept], amount[kept].astype(float)
        division = Division(row, amount / totals(row, amount)[row])
        return np.append(sites, -1)[site[kept]], division, flow.price[: len(sites)]

    def _room(self, sites: Indices) -> Indices:
        return np.append(self._units.capacity[sites], self._units.loads.sum())

    def _prices(self, sites: Indices) -> Floats:
        price: Floats = np.zeros(len(sites) + 1)
        count = FIRST_ROWS_A_SITE * len(price)
        before = np.cumsum(self._units.loads[self._order])
        while 2 * count < len(before):
            each = before[-1] // count
            rows = self._order[np.searchsorted(before, each // 2 + each * np.arange(count))]
            price, count = self._filled(rows, np.full(count, each), sites, price).flow.price[:-1], SAMPLE_GROWTH * count
        return price

    def _tables(self, rows: Indices, sites: Indices) -> Iterator[tuple[slice, Floats]]:
        size = max(ENTRIES_AT_ONCE // (len(sites) + 1), 1)
        for first in range(0, len(rows), size):
            yield (own := slice(first, first + size)), self._tariff.with_unserved(rows[own], sites)

    def _filled(self, rows: Indices, loads: Indices, sites: Indices, price: Floats, regret: float = REGRET) -> _Filled:
        floors = within_reach(np.append(self._units.floor[sites], 0), loads)
        clear, margin = np.empty(len(rows), np.int64), np.empty(len(rows))
        for own, table in self._tables(rows, sites):
            table += price.astype(np.float32)
            clear[own], lines = table.argmin(axis=1), np.arange(len(table))
            least, table[lines, clear[own]] = table[lines, clear[own]], np.inf
            margin[own] = table.min(axis=1) - least
        share = FIRST_DOUBTFUL if len(rows) > FIRST_ROWS_A_SITE * len(price) else 1
        while True:
            is_doubtful = margin <= (np.inf if share >= 1 else np.quantile(margin, share, method="lower"))
            doubtful, room, share = np.flatnonzero(is_doubtful), self._room(sites), share * DOUBT_GROWTH
            np.subtract.at(room, clear[~is_doubtful], loads[~is_doubtful])
            floor = np.maximum(floors - (self._room(sites) - room), 0)
            if (room < 0).any() or floor.sum() > loads[doubtful].sum():
                continue
            table = np.empty((len(price), len(doubtful)), np.float32)
            for own, part in self._tables(rows[doubtful], sites):
                table[:, own] = part.T
            flow = Flow.settled(table, loads[doubtful], np.arange(len(price)), room, floor, price)
            if is_doubtful.all() or self._stands(
                rows[~is_doubtful], loads[~is_doubtful], sites, clear[~is_doubtful], flow.price[:-1], regret
            ):
                return _Filled(clear, doubtful, table, flow)

    def _stands(
        self, rows: Indices, loads: Indices, sites: Indices, home: Indices, price: Floats, regret: float
    ) -> bool:
        """Whether these rows would still choose their places at these prices."""
        paid = least = 0.0
        for own, table in self._tables(rows, sites):
            table += price.astype(np.float32)
            paid += table[np.arange(len(table)), home[own]] @ loads[own].astype(float)
            least += table.min(axis=1) @ loads[own].astype(float)
        return bool(paid <= least + abs(least) * regret)


def _rounded(table: Floats, loads: Indices, flow: Flow) -> Indices:
    """Send each row to where most of it went. A site that then misses a limit narrows it, and all flows anew."""
    room, floor, nowhere = flow.room.copy(), flow.floor.copy(), len(flow.room) - 1
    for turn in range(ROUNDINGS):
        row, site, amount = flow.pieces()
        home, by_amount = np.empty(len(loads), np.int64), np.argsort(amount, kind="stable")
        home[row[by_amount]] = site[by_amount]
        left = room.copy()
        np.subtract.at(left, home, loads)
        lacking = np.maximum(floor - (room - left), 0)
        if (left >= 0).all() and not lacking.any() or turn == ROUNDINGS - 1:
            break
        flow.room[:] = np.maximum(flow.room + np.minimum(left, 0) * (1 + turn // 3), floor)
        flow.floor[:] = within_reach(np.minimum(flow.floor + lacking * (1 + turn // 3), flow.room), loads)
        settle(table, flow)
    for own in np.unique(row[amount < loads[row]]):
        if left[home[own]] < 0:
            left[home[own]], home[own] = left[home[own]] + loads[own], nowhere
    waiting = np.flatnonzero((home == nowhere) & (table[:-1].min(axis=0, initial=np.inf) < table[-1]))
    for own in waiting[np.argsort(-loads[waiting], kind="stable")]:  # the room that was kept free may take them
        paid = np.where(left[:-1] >= loads[own], table[:-1, own], np.inf)
        if paid.min() < table[-1, own]:
            home[own] = paid.argmin()
            left[home[own]] -= loads[own]
    return home
