"""The vehicles of all feeds that run while people set out in one window, and until their trips must have ended."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask, runs
from geopmed.routing.transit.timetable import Calls, TooMuchService, check_room
from geopmed.travel.transit.feeds.cells import DAY
from geopmed.travel.transit.feeds.feed import Feed

MOST_CALLS = 30_000_000  # several times those of the largest cities, in the default three hours
BYTES_A_CALL = 100  # the service, the timetable made of it, and their copies on the way


@dataclass(frozen=True)
class FeedSet:
    """The feeds' stops and routes are numbered through, in their order."""

    feeds: tuple[Feed, ...]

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
    def transfers(self) -> pd.DataFrame:
        parts = zip(self.feeds, self.first_stop, strict=False)
        return pd.concat([feed.transfers + [first, first, 0, 0, 0] for feed, first in parts], ignore_index=True)

    @property
    def held_bytes(self) -> int:
        return sum(values.nbytes for feed in self.feeds for values in feed.calls)

    @property
    def zone(self) -> tzinfo:
        """That of the departure: the first feed's."""
        return next((feed.zone for feed in self.feeds if feed.zone), UTC)

    def calling_at(self, stops: Mask) -> "FeedSet":
        parts = zip(self.feeds, np.split(stops, self.first_stop[1:-1]), strict=True)
        return FeedSet(tuple(feed.calling_at(own) for feed, own in parts))


@dataclass(frozen=True)
class RunningService:
    """Times are seconds from `start`. The arrays have an entry for each trip."""

    start: datetime
    calls: Calls
    feed: Indices
    route: Indices
    is_exact: Mask
    kind: Indices  # for its feed's rules on transfers


def service_from(feeds: FeedSet, start: datetime, seconds: float, memory: float) -> RunningService:
    """The trips that are under way at any time in so many seconds, of whichever service day."""
    parts, first_route, n_calls = [], 0, 0
    for number, feed in enumerate(feeds.feeds):
        periods = _periods(feed, start.replace(tzinfo=feeds.zone), seconds)
        n_calls += periods["count"] @ np.diff(feed.calls.first)[periods["trip"]]
        if n_calls > MOST_CALLS:
            raise TooMuchService(
                f"Vehicles make over {MOST_CALLS:,} calls in the window and the longest trip after it. Shorten "
                f"--window or --max-trip, or check the headways of {feed.name}."
            )
        check_room(BYTES_A_CALL * n_calls, memory)
        each = periods.loc[periods.index.repeat(periods["count"])]
        trip, step = each["trip"].to_numpy(), runs(np.zeros(len(periods), np.int64), periods["count"].to_numpy())
        leaves = (each["start"] + step * each["headway"]).to_numpy()
        calls = feed.calls.of_trips(trip, leaves - feed.calls.departure[feed.calls.first[trip]])
        calls = calls._replace(first=np.diff(calls.first), stop=calls.stop + feeds.first_stop[number])
        of_trips = (
            np.full(len(trip), number),
            feed.route[trip] + first_route,
            each["is_exact"].to_numpy(),
            feed.kind[trip],
        )
        parts.append((*calls, *of_trips))
        first_route += len(feed.routes)
    count, *of_calls, feed_number, route, is_exact, kind = (
        np.concatenate(values) for values in zip(*parts, strict=True)
    )
    return RunningService(start, Calls(np.append(0, np.cumsum(count)), *of_calls), feed_number, route, is_exact, kind)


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
