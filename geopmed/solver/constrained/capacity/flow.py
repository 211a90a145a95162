"""The transportation problem for open sites, where a row's load may be split among them.

Each site has a price, which is above 0 only if the site is full, and below only if it is at its floor. Each load goes
where cost plus price is least. While a site holds too much or too little, the cheapest chain of sites passes some on,
and prices change so that no load wants to go back. The chains run over the sites alone: a link from a to b costs the
least that any row of a would pay more at b.

Loads are whole numbers, so that nothing is lost in rounding.

Ahuja, Magnanti and Orlin (1993), "Network flows", section 9.7: successive shortest paths.
"""

from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel


class Flow(NamedTuple):
    """Each array has an entry for each site. One site must have room for all, and be in reach of every row.

    Floors may add up to no more than the loads, and a site with a floor must have a finite cost for every row.
    """

    sites: Indices  # lines of the table of costs, which is [column, row] and for a unit of load
    room: Indices
    floor: Indices
    price: Floats  # one more, for the sink into which all sites drain
    held: Indices
    size: Indices
    members: Indices  # [site, up to its size]: rows
    amounts: Indices  # and their loads there
    link: Floats  # [site, other site]. It may be too low, and is put right when a chain would use it
    is_stirred: Mask  # its rows have changed
    work: Indices  # one number

    @classmethod
    def empty(cls, sites: Indices, room: Indices, floor: Indices, price: Floats, n_rows: int) -> "Flow":
        p = len(sites)
        held, count = np.zeros((2, p), np.int64)
        lists = np.empty((p, n_rows), np.int32), np.empty((p, n_rows), np.int64)
        link, work = np.full((p, p), np.inf, np.float32), np.zeros(1, np.int64)
        return cls(
            sites.copy(),
            room.copy(),
            floor.copy(),
            np.append(price, 0.0),
            held,
            count,
            *lists,
            link,
            np.ones(p, bool),
            work,
        )

    @classmethod
    def settled(
        cls, table: Floats, loads: Indices, sites: Indices, room: Indices, floor: Indices, price: Floats
    ) -> "Flow":
        """The cheapest flow. Any prices will do to start from, and good ones save time."""
        flow = cls.empty(sites, room, floor, price, len(loads))
        _fill(table, flow, loads)
        settle(table, flow)
        return flow

    def pieces(self) -> tuple[Indices, Indices, Indices]:
        """The row, the site and the amount of each part of a load."""
        row, amount = (
            np.concatenate([line[:count] for line, count in zip(lists, self.size, strict=True)])
            for lists in (self.members, self.amounts)
        )
        return row, np.repeat(np.arange(len(self.sites)), self.size), amount


@kernel
def cheapest_site(table: Floats, flow: Flow, row: Any, barred: Any) -> tuple[int, float]:
    """Where the row pays least with the price, and how much."""
    best, least = 0, np.inf
    for site in range(len(flow.sites)):
        paid = table[flow.sites[site], row] + flow.price[site]
        if paid < least and site != barred:
            best, least = site, paid
    return best, least


@kernel
def put(table: Floats, flow: Flow, site: Any, row: Any, amount: Any, may_be_there: Any) -> None:
    flow.held[site] += amount
    flow.is_stirred[site] = True
    count = flow.size[site]
    flow.work[0] += count * may_be_there + 4 * len(flow.sites)
    for place in range(count * may_be_there):
        if flow.members[site, place] == row:
            flow.amounts[site, place] += amount
            return
    flow.members[site, count], flow.amounts[site, count], flow.size[site] = row, amount, count + 1
    own = table[flow.sites[site], row]
    for other in range(len(flow.sites)):
        flow.link[site, other] = min(flow.link[site, other], table[flow.sites[other], row] - own)


@kernel
def take(flow: Flow, site: Any, place: Any, amount: Any) -> None:
    """If nothing is left at that place in the site's list, its last entry moves there."""
    flow.held[site] -= amount
    flow.amounts[site, place] -= amount
    flow.is_stirred[site] = True
    if not flow.amounts[site, place]:
        flow.size[site] = last = flow.size[site] - 1
        flow.members[site, place], flow.amounts[site, place] = flow.members[site, last], flow.amounts[site, last]


@kernel
def copy_flow(flow: Flow, into: Flow) -> None:
    for site in range(len(flow.sites)):
        into.sites[site], into.room[site], into.price[site] = flow.sites[site], flow.room[site], flow.price[site]
        into.held[site], into.size[site], into.is_stirred[site] = flow.held[site], flow.size[site], False
        into.floor[site] = flow.floor[site]
        for place in range(flow.size[site]):
            into.members[site, place], into.amounts[site, place] = flow.members[site, place], flow.amounts[site, place]
        for other in range(len(flow.sites)):
            into.link[site, other] = flow.link[site, other]


@kernel
def move_site(table: Floats, flow: Flow, site: int, column: int, room: int, price: float) -> None:
    """Move a site, and send every row to where it then pays least."""
    count, yes = flow.size[site], np.int64(1)
    flow.sites[site], flow.room[site], flow.price[site] = column, room, price
    flow.size[site] = flow.held[site] = 0
    for other in range(len(flow.sites)):
        flow.link[site, other] = np.inf
    for place in range(count):
        row = np.int64(flow.members[site, place])
        put(table, flow, cheapest_site(table, flow, row, np.int64(-1))[0], row, flow.amounts[site, place], yes)
    there = table[column]
    for other in range(len(flow.sites)):
        here, least, enough = table[flow.sites[other]], np.float32(np.inf), flow.price[other] - price
        for place in range(flow.size[other] * (other != site) - 1, -1, -1):
            row, amount = np.int64(flow.members[other, place]), flow.amounts[other, place]
            if there[row] - here[row] < enough:
                take(flow, other, place, amount)
                put(table, flow, site, row, amount, yes)
            else:
                least = min(least, there[row] - here[row])
        flow.link[other, site] = least
    flow.work[0] += 2 * table.shape[1]


@kernel
def _fill(table: Floats, flow: Flow, loads: Indices) -> None:
    for row in range(len(loads)):
        put(table, flow, cheapest_site(table, flow, row, np.int64(-1))[0], row, loads[row], np.int64(0))


@kernel
def _mend_link(table: Floats, flow: Flow, site: int, other: int) -> int:
    """Make the link exact, and give the place of its row."""
    here, there, least, best = table[flow.sites[site]], table[flow.sites[other]], np.float32(np.inf), 0
    for place in range(flow.size[site]):
        more = there[flow.members[site, place]] - here[flow.members[site, place]]
        if more < least:
            least, best = more, place
    flow.link[site, other] = least
    flow.work[0] += 2 * flow.size[site]
    return best


@kernel
def _cheapest_chain(flow: Flow, drained: Indices, excess: Indices, source: int, apart: Floats, before: Indices) -> int:
    """Dijkstra's search from a site with too much to one with too little, which it gives. It raises the prices."""
    price, sink, site = flow.price, len(flow.sites), source
    waiting = np.empty(sink + 1)  # the cost of reaching a site, until that is final
    for other in range(sink + 1):
        apart[other] = waiting[other] = np.inf
    apart[source] = 0.0
    while excess[site] >= 0:
        here, own, waiting[site] = apart[site], price[site], np.inf
        for other in range(sink):
            link = (
                np.float64(flow.link[site, other])
                if site < sink
                else 0.0
                if drained[other] > flow.floor[other]
                else np.inf
            )
            through = here + max(link + price[other] - own, 0.0)
            if through < apart[other]:
                apart[other], waiting[other], before[other] = through, through, site
        if site < sink and drained[site] < flow.room[site] and here + max(price[sink] - own, 0.0) < apart[sink]:
            apart[sink] = waiting[sink] = here + max(price[sink] - own, 0.0)
            before[sink] = site
        site, least = sink, waiting[sink]
        for other in range(sink):
            if waiting[other] < least:
                site, least = other, waiting[other]
        flow.work[0] += 2 * sink
    for other in range(sink + 1):
        price[other] += max(apart[site] - apart[other], 0.0)
    return site


@kernel
def settle(table: Floats, flow: Flow) -> None:
    """Pass loads on until every site fits, and only one at a limit has a price."""
    sink, price = len(flow.sites), flow.price
    drained, excess = np.empty(sink, np.int64), np.empty(sink + 1, np.int64)
    apart, before, places = np.empty(sink + 1), np.empty(sink + 1, np.int64), np.empty(sink + 1, np.int64)
    excess[sink] = 0
    for site in range(sink):
        wanted = flow.room[site] if price[site] > 0 else 0 if price[site] < 0 else flow.held[site]
        drained[site] = max(min(wanted, flow.room[site]), flow.floor[site])
        excess[site] = flow.held[site] - drained[site]
        excess[sink] -= excess[site]
    for source in range(sink + 1):
        while excess[source] > 0:
            end = site = _cheapest_chain(flow, drained, excess, source, apart, before)
            amount = passed_load = min(excess[source], -excess[end])
            passed_row, receiver = np.int64(-1), end  # what `site` passes on, and to whom
            while site != source:
                giver, row, load = before[site], np.int64(-1), amount
                if site == sink:
                    amount = min(amount, flow.room[giver] - drained[giver])
                elif giver == sink:
                    amount = min(amount, drained[site] - flow.floor[site])
                else:
                    believed = flow.link[giver, site]
                    places[giver] = _mend_link(table, flow, giver, site)
                    if flow.link[giver, site] > believed:
                        amount = 0
                    else:
                        row, load = np.int64(flow.members[giver, places[giver]]), flow.amounts[giver, places[giver]]
                if row >= 0 and row == passed_row:  # it goes direct, or a sliver here would ferry it bit by bit
                    before[receiver] = giver
                else:
                    amount, receiver = min(amount, passed_load), site
                passed_row, passed_load, site = row, load, giver
            amount = min(amount, passed_load)
            excess[source], excess[end], site = excess[source] - amount, excess[end] + amount, end
            while amount and site != source:
                giver = before[site]
                if site == sink:
                    drained[giver] += amount
                elif giver == sink:
                    drained[site] -= amount
                else:
                    row = np.int64(flow.members[giver, places[giver]])
                    take(flow, giver, places[giver], amount)
                    put(table, flow, site, row, amount, np.int64(1))
                    _mend_link(table, flow, giver, site)
                site = giver
    for site in range(sink):
        own = price[site] - price[sink]
        is_binding = flow.held[site] == flow.room[site] if own > 0 else 0 < flow.held[site] == flow.floor[site]
        price[site] = own if is_binding else 0.0
    price[sink] = 0.0
