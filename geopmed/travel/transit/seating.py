"""Staying seated while a vehicle ends one trip and goes on as another. That is no change, and no further ride."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, runs
from geopmed.geo.projection import metres_between
from geopmed.routing.transit.timetable import BYTES_A_CALL, Calls, check_room
from geopmed.travel.transit.feeds.feed import Feed

SAME_PLACE = 200  # metres between the stop where a trip ends and that where the next begins
LONGEST_LAYOVER = 30 * 60  # seconds. After a longer one, the vehicle has been emptied
MOST_ONWARD, MOST_COPIES = 12, 8  # trips after the one that was boarded; and ways in which its train may divide


def continuations(feed: Feed, trip: Indices, leaves: Floats) -> Indices:
    """[pair, from or to]: of these runs of a feed's trips, those from which one may stay seated into another."""
    calls, linked = feed.calls, feed.transfers.linked
    first, last = calls.first[trip], calls.first[trip + 1] - 1
    table = pd.DataFrame({"run": np.arange(len(trip)), "trip": trip, "block": feed.block[trip], "leaves": leaves})
    table["arrives"] = leaves + calls.arrival[last] - calls.departure[first]
    pairs = _in_blocks(table, feed.lonlat[calls.stop[first]], feed.lonlat[calls.stop[last]])
    is_ruled = pd.MultiIndex.from_arrays(trip[pairs].T).isin(pd.MultiIndex.from_frame(linked[["trip", "onward"]]))
    ending = table.merge(linked[linked["may_stay"]])[["run", "onward", "arrives"]].sort_values("arrives")
    starting = table.rename(columns={"trip": "onward", "run": "next"})[["next", "onward", "leaves"]]
    sides = {"left_on": "arrives", "right_on": "leaves", "by": "onward"}
    stated = pd.merge_asof(ending, starting.sort_values("leaves"), direction="forward", **sides).dropna()
    return np.concatenate([pairs[~is_ruled], stated[["run", "next"]].to_numpy(np.int64)])


def _in_blocks(table: pd.DataFrame, start: Floats, end: Floats) -> Indices:
    """A block is one vehicle's day. One whose trips overlap is not: some feeds give a whole line one block."""
    table = table[table["block"] >= 0].sort_values(["block", "leaves"])
    run, block = table["run"].to_numpy(), table["block"].to_numpy()
    layover, follows = table["leaves"].to_numpy()[1:] - table["arrives"].to_numpy()[:-1], block[1:] == block[:-1]
    follows &= ~np.isin(block[1:], block[1:][follows & (layover < 0)]) & (layover <= LONGEST_LAYOVER)
    ending, onward = run[:-1][follows], run[1:][follows]
    goes_on = metres_between(end[ending], start[onward]) <= SAME_PLACE
    # Nobody sits through a turn only to ride back, and most blocks are nothing but such turns.
    is_loop = metres_between(start[ending], end[ending]) <= SAME_PLACE
    turns_back = (metres_between(start[ending], end[onward]) <= SAME_PLACE) & ~is_loop
    return np.column_stack([ending, onward])[goes_on & ~turns_back]


def with_seated_rides(calls: Calls, pairs: Indices, memory: float) -> Calls:
    """Each trip, lengthened by those that it goes on as, in which nobody boards it. A train that divides is copied."""
    if not len(pairs):
        return calls
    onward: dict[int, list[int]] = {}
    for ending, following in pairs.tolist():
        onward.setdefault(ending, []).append(following)
    ends = list(zip(calls.stop[calls.first[:-1]].tolist(), calls.stop[calls.first[1:] - 1].tolist(), strict=True))
    rides = [ride for trip in range(len(ends)) for ride in islice(_rides_from([trip], onward, ends), MOST_COPIES)]
    trips, sizes = np.concatenate(rides), np.array([len(ride) for ride in rides])
    check_room(BYTES_A_CALL * np.diff(calls.first)[trips].sum(), memory)
    joined, is_onward = calls.of_trips(trips), runs(np.zeros_like(sizes), sizes) > 0
    can_board, seams = joined.can_board & np.repeat(~is_onward, np.diff(joined.first)), joined.first[:-1][is_onward]
    # Both trips may count the layover as their own.
    can_board[seams - 1], joined.arrival[seams] = False, np.maximum(joined.arrival[seams], joined.arrival[seams - 1])
    return joined._replace(first=joined.first[np.append(0, np.cumsum(sizes))], can_board=can_board)


def _rides_from(ride: list[int], onward: dict[int, list[int]], ends: list[tuple[int, int]]) -> Iterator[list[int]]:
    ridden = {ends[trip] for trip in ride[1:]}  # a second time round reaches nothing new
    further = [trip for trip in onward.get(ride[-1], ()) if ends[trip] not in ridden and len(ride) <= MOST_ONWARD]
    if not further:
        yield ride
    for trip in further:
        yield from _rides_from([*ride, trip], onward, ends)
