"""The timetables, when people set out, and what they put up with."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any

from geopmed.base.declarations import TRANSIT, flag, listed, option
from geopmed.base.values import check_number, check_whole
from geopmed.errors import InputError

USUAL_HOUR = time(8)
_DEPART = re.compile(
    r"(?P<day>\d{4}-\d\d-\d\d)?"
    r"((^|[ T]+)(?P<hour>\d\d?)(?P<rest>(:\d\d){1,2})((?<=:\d\d:\d\d)\.\d+)? ?(?P<zone>Z|UTC|[+-]\d\d(:?\d\d)?)?)?"
)
_MOST = {"window": 1440, "percentile": 100, "max_rides": 20, "max_trip": 1440}


def _of_transit(default: Any, takes: str, help: str, label: str, **more: Any) -> Any:
    return option(takes, TRANSIT, help, label, default=default, needs="gtfs", **more)


@dataclass(frozen=True, eq=False)
class TransitOptions:
    gtfs: Any = option(
        "FILE",
        TRANSIT,
        "Timetables for --mode transit: a GTFS zip or folder. Repeat it for several.",
        "Timetables (GTFS), for public transport",
        repeats=True,
        excludes=("matrix", "observed"),
    )
    depart: Any = _of_transit(
        None,
        "TIME",
        'When the window starts, in local time: "2019-05-13 13:00". '
        "Default: an ordinary weekday, at 08:00 if the feeds run then.",
        "Departure, such as 2019-05-13 13:00",
    )
    window: int = _of_transit(60, "MINUTES", "People set out at each minute of it.", "Window (minutes)", kind=int)
    percentile: float = _of_transit(
        50, "NUMBER", "A trip's time is this percentile over the window.", "Percentile of the window's times"
    )
    max_rides: int = _of_transit(3, "N", "The most vehicles in a trip.", "Most rides")
    max_walk: float | None = _of_transit(30, "MINUTES", "The limit for each walk.", "Longest walk (minutes)")
    max_trip: float = _of_transit(120, "MINUTES", "A longer trip counts as none.", "Longest trip (minutes)")

    def check(self) -> None:
        for name in "window", "max_rides":
            check_whole(name, getattr(self, name), 1)
        for name in "percentile", "max_trip":
            check_number(name, getattr(self, name), zero=False)
        if self.max_walk is not None:  # as a summary has no limit
            check_number("max_walk", self.max_walk, infinite=True)
        for name, most in _MOST.items():
            if getattr(self, name) > most:
                raise InputError(f"{flag(name)} must be at most {most:,}; got {getattr(self, name)}.")
        if not (feeds := listed(self.gtfs)):
            raise InputError("gtfs is an empty list. Give at least one feed.")
        if not all(isinstance(feed, str | os.PathLike | Mapping) for feed in feeds):
            raise InputError('gtfs takes zips, folders, or dictionaries like {"stops": frame, "trips": frame, ...}.')
        self.day_and_hour()

    def day_and_hour(self) -> tuple[date | None, time | None]:
        """Either may be left out of `depart`. With both, it may have a zone."""
        if self.depart is None:
            return None, None
        try:
            if not (found := _DEPART.fullmatch(str(self.depart).strip())) or not found[0]:
                raise ValueError
            day = date.fromisoformat(found["day"]) if found["day"] else None
            if found["zone"] and day is None:
                raise ValueError
            if day is not None and not datetime.min.year < day.year < datetime.max.year:
                raise ValueError
            zone = (found["zone"] or "").replace("UTC", "Z")
            return day, time.fromisoformat(f"{found['hour']:0>2}{found['rest']}{zone}") if found["hour"] else None
        except ValueError:
            raise InputError(f'--depart must be like "2019-05-13 13:00"; got {str(self.depart)!r}.') from None
