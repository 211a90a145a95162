"""The vehicles of all feeds that run while people set out in one window, and until their trips must have ended."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask, runs
from geopmed.routing.transit.timetable import BYTES_A_CALL, Calls, TooMuchService, check_room
from geopmed.travel.transit.feeds.cells import DAY
from geopmed.travel.transit.feeds.feed import Feed
from geopmed.travel.transit.seating import continuations

MOST_RUNS, MOST_CALLS = 2_000_000, 30_000_000  # several times those of the largest cities, in the default three hours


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
