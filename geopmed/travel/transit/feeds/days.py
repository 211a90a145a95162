"""On which days a feed's services run. Days are counted as by `date.toordinal`."""

from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from geopmed.base.arrays import Indices, Mask
from geopmed.base.units import WEEKDAYS
from geopmed.errors import InputError, some
from geopmed.travel.transit.feeds import cells
from geopmed.travel.transit.feeds.tables import FeedTables, places_in

LONGEST_PAUSE = 14  # days without service that a span of dates passes over, in a message


def weekday_of(day: Indices | int) -> Indices:
    return (np.asarray(day) - 1) % 7


class ServiceDays(NamedTuple):
    """The first three have an entry for each service, and the others for each exception."""

    first: Indices
    last: Indices
    on_weekday: Mask  # [service, weekday]
    excepted: Indices
    exception_day: Indices
    is_added: Mask

    def running(self, day: int) -> Mask:
        runs, own = self._as_a_rule(np.arange(len(self.first)), day), self.exception_day == day
        runs[self.excepted[own]] = self.is_added[own]
        return runs

    def trips_by_day(self, trips: Indices) -> pd.Series:
        """How many run on each day that has any, given each service's number."""
        service, weekday = np.nonzero(self.on_weekday & ((trips > 0) & (self.first <= self.last))[:, None])
        begin = self.first[service] + (weekday - weekday_of(self.first[service])) % 7
        end = self.last[service] + 1 + (weekday - weekday_of(self.last[service] + 1)) % 7
        known = np.concatenate([begin, end, self.exception_day])
        low = known.min(initial=date.max.toordinal())
        size = 7 * ((known.max(initial=low) - low) // 7 + 1)
        steps = np.bincount(begin - low, trips[service], size) - np.bincount(end - low, trips[service], size)
        change = self.is_added.astype(int) - self._as_a_rule(self.excepted, self.exception_day)
        count = steps.reshape(-1, 7).cumsum(axis=0).ravel()
        count = count + np.bincount(self.exception_day - low, change * trips[self.excepted], size)
        return pd.Series(count[days := np.flatnonzero(count)].astype(np.int64), low + days)

    def _as_a_rule(self, service: Indices, day: Indices | int) -> Mask:
        return self.on_weekday[service, weekday_of(day)] & (self.first[service] <= day) & (day <= self.last[service])


def read_days(tables: FeedTables) -> tuple[list[str], ServiceDays]:
    """The services' ids, and their days, from either calendar or both."""
    names = [name.lower() for name in WEEKDAYS]
    rules = tables.read("calendar.txt", ["service_id", *names, "start_date", "end_date"], [], may_lack=True)
    dates = tables.read("calendar_dates.txt", ["service_id", "date", "exception_type"], [], may_lack=True)
    if not len(rules) and not len(dates):
        raise InputError(f"{tables.name} has no dates: calendar.txt and calendar_dates.txt are missing or empty.")
    rules, dates = tables.without_repeats(rules, "service_id"), tables.without_repeats(dates, "service_id", "date")
    ids = list(dict.fromkeys([*rules["service_id"], *dates["service_id"].unique()]))
    span, on_weekday = np.ones((2, len(ids)), np.int64), np.zeros((len(ids), 7), bool)
    for place, name in enumerate(("start_date", "end_date")):
        span[place, : len(rules)] = tables.numbers(rules, name, cells.day, cells.A_DATE)
    for place, name in enumerate(names):
        on_weekday[: len(rules), place] = tables.numbers(rules, name, partial(cells.one_of, (0, 1)), "0 or 1")
    day = tables.numbers(dates, "date", cells.day, cells.A_DATE).astype(np.int64)
    is_added = tables.numbers(dates, "exception_type", partial(cells.one_of, (1, 2)), "1 or 2") == 1
    return ids, ServiceDays(span[0], span[1], on_weekday, places_in(ids, dates["service_id"]), day, is_added)


def day_text(day: int) -> str:
    return f"{WEEKDAYS[weekday_of(day)]} {date.fromordinal(day)}"


def days_text(days: Indices, asked: int) -> str:
    """Some days, in order, and which of them is nearest to the one that was asked for."""
    spans = np.split(days, np.flatnonzero(np.diff(days) > LONGEST_PAUSE) + 1)
    listed = some(" to ".join(str(date.fromordinal(day)) for day in np.unique(span[[0, -1]])) for span in spans)
    weekdays = [WEEKDAYS[each][:3] for each in np.unique(weekday_of(days))]
    nearest = f"; the nearest is {day_text(days[np.abs(days - asked).argmin()])}" * (len(days) > 1)
    return f"{listed}{f' ({some(weekdays, 7)})' * (len(weekdays) < 7)}{nearest}"
