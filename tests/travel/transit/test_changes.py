"""What a feed says of changes: timed ones, its own times, the ways through a station, and staying seated."""

import pytest
from riding import NONE, STOPS, about, feed, minutes
from timetables import tables, zipped

pytestmark = pytest.mark.quick

FIRST = "a 08:05 | b 08:10"
TRANSFERS = "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_trip_id,to_trip_id"
PATHWAYS = "from_stop_id,to_stop_id,is_bidirectional,traversal_time,length"


def in_blocks(*blocks):
    return ["route_id,service_id,trip_id,block_id", *(f"r,s,t{k},{block}" for k, block in enumerate(blocks))]


@pytest.mark.parametrize(
    ("stop", "leaves", "rule", "is_made"),
    [
        ("b", "08:10", "b,b,1,", True),
        ("b", "08:10", "b,b,0,", False),
        ("b", "08:10", "b,b,1,,t0,t1", True),
        ("b", "08:10", "b,b,1,,t0,t2", False),
        ("b", "08:09:59", "b,b,1,", False),
        ("e", "08:10", "b,e,1,", True),
        ("e", "08:10", "e,b,1,", False),
        ("b", "08:10:30", "b,b,2,30", True),
        ("b", "08:10:30", "b,b,2,", False),
        ("e", "08:13", "b,e,2,180", True),  # the street takes five minutes
        ("e", "08:13", "b,e,2,181", False),
        ("f", "08:19", "b,f,2,540", True),  # beyond the 1,000 m of a change
    ],
)
def test_a_feeds_own_time_for_a_change_holds(stop, leaves, rule, is_made, tmp_path):
    trips = FIRST, f"{stop} {leaves} | c 08:20", f"{stop} 08:30 | c 08:40"
    assert minutes(feed(tmp_path, *trips, transfers=[TRANSFERS, rule])) == about(20 if is_made else 40)


def test_a_recommended_change_is_made_beyond_the_streets_and_within_the_longest_walk(tmp_path):
    stops, trips = STOPS | {"b": (0, 9000), "e": (200, 9000)}, (FIRST, "e 08:12 | c 08:15", "e 08:14 | c 08:20")
    assert minutes(feed(tmp_path, *trips, stops=stops)) == NONE
    gtfs = feed(tmp_path, *trips, stops=stops, transfers=[TRANSFERS, "b,e,,"])
    assert minutes(gtfs) == about(20) and minutes(gtfs, max_walk=1) == NONE


@pytest.mark.parametrize(
    ("pathways", "right"),
    [
        ([], 20),
        (["b,hall,1,120,", "e,hall,1,120,"], 30),
        (["b,hall,0,,200", "hall,front,0,,200"], 30),
        (["b,hall,0,900,", "hall,e,0,,", "e,b,0,10,"], 40),
    ],
)
def test_a_change_within_a_station_follows_its_pathways(pathways, right, tmp_path):
    header, *rows = tables(STOPS | {"e": (5020, 0)})["stops"]
    stops = [f"{header},parent_station,location_type", *(row + ",hub" * (row[0] in "be") for row in rows)]
    stops += ["hall,,,,hub,3", "front,,,,e,4"]
    trips = FIRST, "e 08:12 | c 08:20", "e 08:16 | c 08:30", "e 08:30 | c 08:40"
    content = tables(STOPS, *trips, pathways=[PATHWAYS, *pathways]) | {"stops": stops}
    assert minutes(zipped(tmp_path / "feed.zip", content)) == about(right)


@pytest.mark.parametrize(
    ("blocks", "rules", "is_seated"),
    [
        ("xx_", [], True),
        ("xy_", [], False),
        ("xxx", [], False),  # no vehicle runs two trips at once
        ("xx_", [",,5,,t0,t1"], False),
        ("___", [",,4,,t0,t1"], True),
        ("___", ["b,b,4,,t0,t1", "b,b,3,"], True),
        ("___", [",,4,,t0,t2", ",,4,,t0,t1"], True),  # the train divides
        ("___", [",,4,,t1,t0"], False),
    ],
)
def test_staying_seated_is_no_change_and_no_ride(blocks, rules, is_seated, tmp_path):
    trips = "a 08:05 | b 08:10 08:10 1 1", "b 08:10 08:10 1 1 | c 08:20", "b 08:11 | d 08:40"
    listed = in_blocks(*(block.strip("_") for block in blocks))
    gtfs = feed(tmp_path, *trips, trips=listed, transfers=[TRANSFERS, *rules])
    assert minutes(gtfs, max_rides=1) == (about(20) if is_seated else NONE)


def test_one_stays_seated_round_a_loop_and_through_several_trips(tmp_path):
    loop = {"trips": in_blocks("x"), "frequencies": ["trip_id,start_time,end_time,headway_secs", "t0,6:45,22:00,1800"]}
    assert minutes(feed(tmp_path, "b 00:00 | c 00:05 | a 00:20 | b 00:30", **loop), max_rides=1) == about(20)
    trips = FIRST, "b 08:10 | d 08:14", "d 08:15 | c 08:20"
    assert minutes(feed(tmp_path, *trips, trips=in_blocks(*"xxx")), max_rides=1) == about(20)


def test_nobody_stays_seated_through_a_depot_run_or_arrives_before_the_vehicle(tmp_path):
    for onward in "d 08:15 | c 08:20", "b 08:50 | c 08:55":
        assert minutes(feed(tmp_path, FIRST, onward, trips=in_blocks(*"xx")), max_rides=1) == NONE
    gtfs = feed(tmp_path, "a 08:05 | b 08:10 08:30", "b 08:06 08:12 | c 08:20", trips=in_blocks(*"xx"))
    assert minutes(gtfs, "a", "b") == about(10) and minutes(gtfs, "b", "c", depart="2019-05-13 08:15") == NONE
