"""When people set out: the day that is taken where none is named, the check that it has service, and other times."""

from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Mask
from geopmed.base.progress import DOUBTFUL, GRAVE, ROUTINE, warn
from geopmed.errors import InputError, some
from geopmed.travel.transit.feeds.cells import DAY
from geopmed.travel.transit.feeds.days import day_text, days_text, weekday_of
from geopmed.travel.transit.feeds.feed import Feed
from geopmed.travel.transit.options import USUAL_HOUR, TransitOptions
from geopmed.travel.transit.service import FeedSet, RunningService

FULL_SERVICE = 0.8  # of the busiest weekday's trips. A day with fewer is a holiday, or the tail of a calendar
WEEKS_IN = 4  # a calendar's first days are often New Year's or a holiday that it does not list
LONG_WAIT = 30  # minutes. A shorter window with no departure in it is no surprise
THIN_SERVICE = 0.1  # of a feed's busiest hour. With no more than that, it does not count as running
DAYTIME = 6, 20  # hours
EVENING, SUNDAY = time(21), 6


def start_of(feeds: FeedSet, options: TransitOptions) -> datetime:
    day, hour = options.day_and_hour()
    if day is None and (day := ordinary_weekday(feeds)) is None:
        raise InputError(f"No feed runs on a weekday, so give --depart. {_dates(feeds, 0)}")
    start = datetime.combine(day, hour_with_service(feeds, day) if hour is None else hour)
    if start.tzinfo is not None and feeds.zone is None:
        raise InputError("No feed states its time zone, so give --depart in local time, with no zone.")
    return start if start.tzinfo is None else start.astimezone(feeds.zone).replace(tzinfo=None)


def hour_with_service(feeds: FeedSet, day: date) -> time:
    """08:00 if as many feeds run then as at any hour of the daytime; otherwise the busiest hour at which they do."""
    trips = np.array([_trips_by_hour(feed, day, _ahead(feed, feeds, day)) for feed in feeds.feeds])
    n_running = (trips > THIN_SERVICE * trips.max(axis=1, keepdims=True)).sum(axis=0)
    hours = np.arange(*DAYTIME) if n_running[slice(*DAYTIME)].any() else np.arange(24)
    if USUAL_HOUR.hour in (hours := hours[n_running[hours] == n_running[hours].max()]):
        return USUAL_HOUR
    return time(int(hours[trips.sum(axis=0)[hours].argmax()]))


def _ahead(feed: Feed, feeds: FeedSet, day: date) -> float:
    """The seconds by which a feed's clock is ahead of the town's."""
    own, towns = (datetime.combine(day, time(12), zone).utcoffset() for zone in (feed.zone, feeds.zone))
    return 0 if own is None or towns is None else (own - towns).total_seconds()


def _trips_by_hour(feed: Feed, day: date, ahead: float) -> Floats:
    """How many of the day's trips leave a stop in each of its hours."""
    own = feed.departures[feed.days.running(day.toordinal())[feed.service[feed.departures["trip"]]]]
    start, end, headway = (own[name].to_numpy(float) for name in ("start", "end", "headway"))
    calls, trip = feed.calls, own["trip"].to_numpy()
    last_boarding = (calls.departure[calls.first[1:] - 2] - calls.departure[calls.first[:-1]])[trip]

    def started_before(seconds: Any) -> float:
        return np.maximum(np.ceil((np.minimum(end, seconds + ahead) - start) / headway), 0).sum()

    return np.array(
        [started_before(3600 * hour + 3600) - started_before(3600 * hour - last_boarding) for hour in range(24)]
    )


def ordinary_weekday(feeds: FeedSet) -> date | None:
    """Of the weekdays on which most feeds run in full, one with the commonest number of trips; in midweek if it can."""
    trips = _trips_by_day(feeds)
    if not len(trips := trips[weekday_of(trips.index) < 5]):
        return None
    n_running = (trips > 0).sum(axis=1)
    total = trips[n_running == n_running.max()].sum(axis=1)
    total = total[total >= FULL_SERVICE * total.max()]
    days = total.index[total == total.mode().max()]
    days = midweek if len(midweek := days[np.isin(weekday_of(days), (1, 2, 3))]) else days
    return date.fromordinal(days[min(len(days) // 2, 3 * WEEKS_IN)])


def other_starts(feeds: FeedSet, start: datetime) -> list[datetime]:
    """The evening, or else the morning; and the same hour on the nearest Sunday, or else on an ordinary weekday."""
    others = [datetime.combine(start, EVENING if 5 <= start.hour < 19 else USUAL_HOUR)]
    trips = _trips_by_day(feeds)
    if start.weekday() == SUNDAY:
        day = ordinary_weekday(feeds)
    else:
        # One feed's dates may have run out by another's Sunday, which says nothing of Sundays.
        own = trips.loc[:, trips.reindex([start.toordinal()], fill_value=0).iloc[0] > 0]
        spans = np.array([own.index[own[feed] > 0][[0, -1]] for feed in own]).reshape(-1, 2)
        sundays = trips.index[weekday_of(trips.index) == SUNDAY].to_numpy()
        n_lapsed = ((sundays[:, None] < spans[:, 0]) | (sundays[:, None] > spans[:, 1])).sum(axis=1)
        order = np.lexsort((np.abs(sundays - start.toordinal()), n_lapsed))
        day = date.fromordinal(sundays[order[0]]) if len(sundays) else None
    return others + [datetime.combine(day, start.time())] if day else others


def check_service(feeds: FeedSet, service: RunningService, is_placed: Mask, options: TransitOptions) -> None:
    """Refuses a date on which nothing runs, and names each feed that has no part in the trips."""
    start, day = service.start, service.start.toordinal()
    if not len(service.feed) and not any(day in feed.trips_by_day.index for feed in feeds.feeds):
        raise InputError(f"No vehicle runs on {day_text(day)}. Give another --depart. {_dates(feeds, day)}")
    if options.day_and_hour()[0] is None:
        warn(f"People set out from {start:%H:%M} on {day_text(day)}, an ordinary weekday. See --depart.", ROUTINE)
    if options.day_and_hour()[1] is None and start.time() != USUAL_HOUR:
        warn(f"Not every feed runs at {USUAL_HOUR:%H:%M}, so people set out from {start:%H:%M}. See --depart.", ROUTINE)
    for number, feed in enumerate(feeds.feeds):
        if number in service.feed or not len(feed.trips_by_day):
            continue
        if day in feed.trips_by_day.index:
            hours = _hours(feed, day, _ahead(feed, feeds, start.date()))
            warn(f"{feed.name} has no vehicle for those who set out from {start:%H:%M}. {hours}", GRAVE)
        else:
            warn(f"{feed.name} has no service on {day_text(day)}. {_dates(FeedSet((feed,)), day)}", GRAVE)
    if not len(service.feed):
        warn(f"No vehicle runs from {start:%H:%M} on {day_text(day)}, so every trip is on foot. See --depart.", GRAVE)
    elif (wait := _first_departure(service, is_placed)) > 60 * max(options.window, LONG_WAIT):
        first = (
            f"The first leaves at {start + timedelta(seconds=wait):%H:%M}" if wait < np.inf else "Every trip is on foot"
        )
        warn(f"No vehicle leaves a stop in the window from {start:%H:%M}. {first}. See --depart.", GRAVE)
    zones = feeds.zones_at(is_placed)
    if len({start.replace(tzinfo=zone).utcoffset() for zone in zones}) > 1:
        warn(f"The stops here keep different clocks: {some(zones)}. The departure is in {feeds.zone}.", DOUBTFUL)


def _first_departure(service: RunningService, is_placed: Mask) -> float:
    calls = service.calls
    can_board = calls.can_board & is_placed[calls.stop] & (calls.departure >= 0)
    can_board[calls.first[1:] - 1] = False
    return float(calls.departure[can_board].min(initial=np.inf))


def _trips_by_day(feeds: FeedSet) -> pd.DataFrame:
    """[day, feed]"""
    return pd.concat([feed.trips_by_day for feed in feeds.feeds], axis=1).fillna(0).sort_index()


def _dates(feeds: FeedSet, asked: int) -> str:
    running = (feed for feed in feeds.feeds if len(feed.trips_by_day))
    return " ".join(f"{feed.name} runs {days_text(feed.trips_by_day.index.to_numpy(), asked)}." for feed in running)


def _hours(feed: Feed, day: int, ahead: float) -> str:
    own = feed.departures[feed.days.running(day)[feed.service[feed.departures["trip"]]]]
    first, last = (
        f"{int(at % DAY // 3600):02}:{int(at % 3600 // 60):02}"
        for at in (own["start"].min() - ahead, own["end"].max() - ahead)
    )
    return f"That day, its trips leave from {first} to {last}."
