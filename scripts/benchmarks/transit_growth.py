"""How the time of public transport grows with the vehicles and with the homes, in a made-up city of Manila's size."""

from datetime import timedelta
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geopmed
from benchmarks.harness import timed, verdict
from geopmed.base.progress import recording
from geopmed.base.units import METRES_A_DEGREE

SIDE, BLOCK_METRES = 70, 350  # 4,900 corners, each with a stop
N_LINES, N_CALLS, HOP_SECONDS, TURNS = 1810, 44, (60, 91), 0.2
N_SITES, MOST_GROWTH = 60, 12


def _line(random: np.random.Generator) -> list[int]:
    """The stops of a line that heads across the city, and now and then turns a corner."""
    at, axis, stops = random.integers(SIDE, size=2), 0, []
    heading = np.where(at < SIDE / 2, 1, -1)
    for _ in range(N_CALLS):
        stops.append(int(at[0] * SIDE + at[1]))
        axis ^= random.random() < TURNS
        heading[axis] *= 1 if 0 <= at[axis] + heading[axis] < SIDE else -1
        at[axis] += heading[axis]
    return stops


def _city(n_lines: int, headway: int, n_homes: int, homes_km: float) -> dict[str, Any]:
    random = np.random.default_rng(0)
    corners = np.indices((SIDE, SIDE))[::-1].reshape(2, -1).T * BLOCK_METRES / METRES_A_DEGREE + [121, 1]
    rows, lines = corners.reshape(SIDE, SIDE, 2), {"trip_id": range(n_lines)}
    calls = [
        (trip, stop, at, str(timedelta(seconds=at)))
        for trip in range(n_lines)
        for stop, at in zip(_line(random), random.integers(*HOP_SECONDS, N_CALLS).cumsum().tolist(), strict=True)
    ]
    feed = {
        "stops": pd.DataFrame(corners, columns=["stop_lon", "stop_lat"]).reset_index(names="stop_id"),
        "stop_times": pd.DataFrame(calls, columns=["trip_id", "stop_id", "stop_sequence", "arrival_time"]),
        "trips": pd.DataFrame(lines | {"route_id": range(n_lines), "service_id": "all"}),
        "calendar_dates": pd.DataFrame({"service_id": ["all"], "date": [20270309], "exception_type": [1]}),
        "frequencies": pd.DataFrame(lines | {"start_time": "5:00", "end_time": "23:00", "headway_secs": headway}),
    }

    def scattered(count: int, km: float) -> gpd.GeoSeries:
        spots = corners.mean(axis=0) + random.uniform(-500, 500, (count, 2)) * km / METRES_A_DEGREE
        return gpd.GeoSeries(shapely.points(spots), crs=4326)

    streets = gpd.GeoDataFrame(geometry=shapely.linestrings(np.concatenate([rows, rows.swapaxes(0, 1)])), crs=4326)
    places = {"candidates": scattered(N_SITES, 24), "demand": scattered(n_homes, homes_km)}
    return {"network": streets, "mode": "transit", "gtfs": feed, "depart": "2027-03-09 08:00", **places}


def _seconds(n_lines: int, headway: int, n_homes: int = 1000, homes_km: float = 24) -> float:
    city = _city(n_lines, headway, n_homes, homes_km)
    with recording():
        return timed(lambda: geopmed.matrix(**city))[1]


def transit_growth() -> None:
    _seconds(3, 600)  # which may compile
    tenth, each_ten_minutes = N_LINES // 10, _seconds(N_LINES, 600)
    by_homes = [_seconds(tenth, 600, count, 2) for count in (2000, 20_000, 200_000)]
    for what, (few, many) in {
        f"{N_LINES:,} lines, every 10 minutes and every minute": [each_ten_minutes, _seconds(N_LINES, 60)],
        f"{tenth} and {N_LINES:,} lines on the same streets, every 10 minutes": [
            _seconds(tenth, 600),
            each_ten_minutes,
        ],
        "2,000 and 20,000 homes in a square of 2 km": by_homes[:2],
        "20,000 and 200,000 homes there": by_homes[1:],
    }.items():
        measured = f"{few:.1f} s and {many:.1f} s: {many / few:.1f} times"
        verdict(what, measured, f"{MOST_GROWTH} times", many <= MOST_GROWTH * few)
