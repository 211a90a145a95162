"""Small GTFS feeds, and a plain search on the time-expanded graph to hold the router to."""

import math
import zipfile

import networkx as nx
import numpy as np
from towns import lonlat

DAY = "2019-05-13"  # a Monday
WEEKDAYS = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date"


def clock(seconds):
    return f"{int(seconds) // 3600:02}:{int(seconds) // 60 % 60:02}:{int(seconds) % 60:02}"


def tables(stops, *trips, place=lonlat, **others):
    """Each table's lines. `stops` gives places by id. A trip is its calls, such as "a 08:00 | b 08:10 08:11 0 1":
    a stop; its arrival and departure, or "-"; its types of pickup and drop-off.
    """
    calls = []
    for number, trip in enumerate(trips):
        for sequence, call in enumerate(trip.split("|"), 1):
            stop, *rest = call.split()
            times = [time.strip("-") + ":00" * (time.count(":") == 1) for time in (rest[:2] * 2)[:2]]
            calls.append(",".join([f"t{number}", *times, stop, str(sequence), *(rest[2:] or ["", ""])]))
    return {
        "agency": ["agency_name,agency_timezone", "Made up,America/Sao_Paulo"],
        "stops": ["stop_id,stop_name,stop_lon,stop_lat"]
        + ["{0},Stop {0},{1:.9f},{2:.9f}".format(name, *place(*at)) for name, at in stops.items()],
        "routes": ["route_id,route_short_name,route_type", "r,R,3"],
        "trips": ["route_id,service_id,trip_id", *(f"r,s,t{number}" for number in range(len(trips)))],
        "calendar": [WEEKDAYS, "s,1,1,1,1,1,0,0,20190501,20190531"],
        "stop_times": ["trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type", *calls],
    } | others


def zipped(path, content, folder=""):
    """A table is its lines, or its bytes, or None to leave it out."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, lines in content.items():
            if lines is not None:
                archive.writestr(f"{folder}{name}.txt", lines if isinstance(lines, bytes) else "\n".join(lines) + "\n")
    return path


def random_trips(random, n_stops, n_lines, latest):
    """Lists of (stop, arrival, departure, can board, can alight). They loop, overtake and tie."""
    trips = []
    for _ in range(n_lines):
        stops = random.integers(n_stops, size=random.integers(2, 7))
        rules = random.random((len(stops), 2)) > 0.12
        for _ in range(random.integers(1, 7)):
            steps = random.integers(0, [5, 2], (len(stops), 2)) * random.choice([30, 30, 17])
            times = 30 * random.integers(-10, latest // 30) + steps.cumsum().reshape(-1, 2)
            trips.append([(int(a), *b.tolist(), *c.tolist()) for a, b, c in zip(stops, times, rules, strict=True)])
    return trips


def searched(trips, first_walk, change, last_walk, whole_walk, *, window, percentile, max_rides, max_trip):
    """Minutes as [origin, destination]. The walks are tables of seconds, with inf where one is not allowed; `change`
    has the seconds from an arrival at a stop until a departure from another.
    """
    calls = [(trip, place, *call) for trip, own in enumerate(trips) for place, call in enumerate(own)]
    boardable = [(trip, place, stop, leaves) for trip, place, stop, _, leaves, can_board, _ in calls if can_board]
    graph = nx.DiGraph()
    for ride in range(max_rides):
        for trip, place, stop, arrives, _, _, can_alight in calls:
            graph.add_edge(("leaves", ride, trip, place - 1), ("leaves", ride, trip, place))
            if can_alight:
                graph.add_edge(("leaves", ride, trip, place - 1), alighted := ("alights", ride, stop, arrives))
                for other, at, there, leaves in boardable if ride + 1 < max_rides else ():
                    if arrives + change[stop, there] <= leaves + 0.5:
                        graph.add_edge(alighted, ("leaves", ride + 1, other, at))
    soonest = np.full((len(boardable), last_walk.shape[1]), np.inf)
    for row, (trip, place, _, _) in zip(soonest, boardable, strict=True):
        for kind, _, stop, arrives in nx.descendants(graph, ("leaves", 0, trip, place)):
            if kind == "alights":
                np.minimum(row, arrives + last_walk[stop], out=row)
    stops, leaves = np.array([each[2:] for each in boardable], int).reshape(-1, 2).T
    minutes = np.empty(whole_walk.shape)
    for origin, walks in enumerate(first_walk):
        by_minute = [
            soonest[start + walks[stops] + 60 <= leaves + 0.5].min(axis=0, initial=np.inf) - start
            for start in range(0, 60 * window, 60)
        ]
        ranked = np.sort(np.minimum(by_minute, whole_walk[origin]), axis=0)
        minutes[origin] = ranked[math.ceil(percentile * window / 100) - 1] / 60
    return np.where(minutes <= max_trip + 0.5 / 60, minutes, np.inf)
