"""One long street, 1 km in 10 minutes on foot, with stops too far apart to walk between."""

import numpy as np
import pytest
from timetables import DAY, tables, zipped
from towns import lines, points

import geopmed

STREET = lines([(x, 0) for x in range(0, 20_001, 500)])
STOPS = {"a": (0, 0), "b": (5000, 0), "c": (10_000, 0), "d": (20_000, 0), "e": (5500, 0), "f": (6200, 0)}
ON_TIME = {"network": STREET, "mode": "transit", "walk_speed": 6, "depart": f"{DAY} 08:00", "window": 1}
NONE = pytest.approx(np.nan, nan_ok=True)


def about(minutes):
    return pytest.approx(minutes, abs=0.02)


def feed(folder, *trips, name="feed.zip", stops=STOPS, **others):
    return zipped(folder / name, tables(stops, *trips, **others))


def minutes(gtfs, start="a", end="c", **options):
    homes, sites = (points(STOPS.get(place, place)) for place in (start, end))
    return geopmed.matrix(demand=homes, candidates=sites, gtfs=gtfs, **ON_TIME | options)["cost"][0]


def plan(gtfs, **options):
    return geopmed.site(
        **ON_TIME | {"demand": points(STOPS["a"]), "existing": points(STOPS["c"]), "p": 0} | options, gtfs=gtfs
    )


def said(result):
    return " ".join(result.summary["warnings"])
