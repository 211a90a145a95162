"""The vehicles of all feeds that run while people set out in one window, and until their trips must have ended."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask, runs
from geopmed.geo.projection import metres_between
from geopmed.routing.transit.boardings import BYTES_A_CALL, Calls, TooMuchService, check_room
from geopmed.travel.transit.feeds.cells import DAY
from geopmed.travel.transit.feeds.feed import Feed

SAME_PLACE = 200  # metres between the stop where a trip ends and that where the next begins
LONGEST_LAYOVER = 30 * 60  # seconds. After a longer one, the vehicle has been emptied
MOST_ONWARD, MOST_COPIES = 12, 8  # trips after the one that was boarded; and ways in which its train may divide
MOST_RUNS, MOST_CALLS = 2_000_000, 30_000_000  # several times those of the largest cities, in the default three hours


# --- Staying seated while a vehicle ends one trip and goes on as another. That is no change, and no further ride.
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


@dataclass(frozen=True)
class FeedSet:
    """The feeds' stops and routes are numbered through, in their order."""

    feeds: tuple[Feed, ...]
    zone: tzinfo | None = None  # the town's, in which people set out

    @cached_property
    def stops(self) -> pd.DataFrame:
        return pd.concat([feed.stops.assign(feed=feed.name) for feed in self.feeds], ignore_index=True)

    @cached_property
    def routes(self) -> pd.DataFrame:
        return pd.concat([feed.routes.assign(feed=feed.name) for feed in self.feeds], ignore_index=True)

    @cached_property
    def lonlat(self) -> Floats:
        return self.stops[["lon", "lat"]].to_numpy(float)

    @cached_property
    def first_stop(self) -> Indices:
        return np.cumsum([0, *(len(feed.stops) for feed in self.feeds)])

    @property
    def changes(self) -> pd.DataFrame:
        return self._between_stops(feed.transfers.changes for feed in self.feeds)

    @property
    def passages(self) -> pd.DataFrame:
        return self._between_stops(feed.passages for feed in self.feeds)

    def _between_stops(self, tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        parts = zip(tables, self.first_stop, strict=False)
        moved = [own.assign(origin=own["origin"] + first, target=own["target"] + first) for own, first in parts]
        return pd.concat(moved, ignore_index=True)

    def zones_at(self, stops: Mask) -> Counter[tzinfo]:
        """How many of these stops keep each time zone. A stop that states none keeps its agency's."""
        parts = zip(self.feeds, np.split(stops, self.first_stop[1:-1]), strict=True)
        zones = (zone or feed.zone for feed, own in parts for zone in feed.stops["zone"].to_numpy()[own])
        return Counter(filter(None, zones))

    def calling_at(self, stops: Mask) -> "FeedSet":
        """With only the trips that call at any of these, and in the time zone that most of them keep."""
        parts = zip(self.feeds, np.split(stops, self.first_stop[1:-1]), strict=True)
        zones = self.zones_at(stops)
        return FeedSet(
            tuple(feed.calling_at(own) for feed, own in parts), max(zones, key=zones.__getitem__, default=None)
        )


@dataclass(frozen=True)
class RunningService:
    """Times are seconds from `start`. The arrays have an entry for each trip."""

    start: datetime
    calls: Calls
    feed: Indices
    route: Indices
    is_exact: Mask
    kind: Indices  # for its feed's rules on transfers
    listed: Indices  # which of its feed's trips it is a run of
    continuations: Indices  # pairs of trips, from the first of which one may stay seated into the second


def service_from(feeds: FeedSet, start: datetime, seconds: float, memory: float) -> RunningService:
    """The trips that are under way at any time in so many seconds, of whichever service day."""
    start_here = start.replace(tzinfo=feeds.zone or UTC)
    running = [_periods(feed, start_here, seconds) for feed in feeds.feeds]
    n_runs = [periods["count"].sum() for periods in running]
    n_calls = [
        own["count"] @ np.diff(feed.calls.first)[own["trip"]] for feed, own in zip(feeds.feeds, running, strict=True)
    ]
    for counts, most, what in (n_calls, MOST_CALLS, "calls"), (n_runs, MOST_RUNS, "runs"):
        if sum(counts) > most:
            raise TooMuchService(
                f"Vehicles make over {most:,} {what} in the window and the longest trip after it. Shorten "
                f"--window or --max-trip, or check the headways of {feeds.feeds[np.argmax(counts)].name}."
            )
    check_room(BYTES_A_CALL * sum(n_calls), memory)
    parts, first_route = [], 0
    for number, (feed, periods) in enumerate(zip(feeds.feeds, running, strict=True)):
        each = periods.loc[periods.index.repeat(periods["count"])]
        trip, step = each["trip"].to_numpy(), runs(np.zeros(len(periods), np.int64), periods["count"].to_numpy())
        leaves = (each["start"] + step * each["headway"]).to_numpy()
        calls = feed.calls.of_trips(trip, leaves - feed.calls.departure[feed.calls.first[trip]])
        calls = calls._replace(first=np.diff(calls.first), stop=calls.stop + feeds.first_stop[number])
        of_trips = np.full(len(trip), number), feed.route[trip] + first_route, each["is_exact"].to_numpy()
        pairs = continuations(feed, trip, leaves) + int(sum(n_runs[:number]))
        parts.append((*calls, *of_trips, feed.transfers.kind[trip], trip, pairs))
        first_route += len(feed.routes)
    count, *columns = (np.concatenate(values) for values in zip(*parts, strict=True))
    n_of_calls = len(Calls._fields) - 1
    return RunningService(start, Calls(np.append(0, np.cumsum(count)), *columns[:n_of_calls]), *columns[n_of_calls:])


def _periods(feed: Feed, start: datetime, seconds: float) -> pd.DataFrame:
    """The feed's `departures`, cut to those seconds and counted from their start, each with its `count` of trips."""
    table, calls = feed.departures, feed.calls
    trip, headway = table["trip"].to_numpy(), table["headway"].to_numpy()
    duration = (calls.arrival[calls.first[1:] - 1] - calls.departure[calls.first[:-1]])[trip]
    total = np.ceil((table["end"] - table["start"]).to_numpy() / headway)
    days_back, parts = int((table["end"].to_numpy() + duration).max(initial=0) // DAY) + 1, []
    for day in range(max(start.toordinal() - days_back, 2), start.toordinal() + int(seconds // DAY) + 3):
        first = table["start"].to_numpy() + _day_start(date.fromordinal(day), feed.zone or start.tzinfo, start)
        low = np.maximum(np.ceil((-duration - first) / headway), 0)
        count = np.minimum(np.floor((seconds - first) / headway) + 1, total) - low
        is_running = feed.days.running(day)[feed.service[trip]] & (count > 0)
        parts.append(table.assign(start=first + low * headway, count=count.astype(np.int64))[is_running])
    return pd.concat(parts, ignore_index=True)


def _day_start(day: date, zone: tzinfo | None, since: datetime) -> float:
    """GTFS counts from twelve hours before noon, which is not midnight on a day when the clocks change."""
    noon = datetime.combine(day, time(12), zone)
    return (noon.astimezone(UTC) - timedelta(hours=12) - since.astimezone(UTC)).total_seconds()
