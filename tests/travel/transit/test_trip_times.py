"""What a time by public transport means."""

import datetime

import numpy as np
import pandas as pd
import pytest
from riding import DAY, NONE, ON_TIME, STOPS, about, feed, minutes, plan, said
from timetables import WEEKDAYS, tables, zipped
from towns import box, points

import geopmed
from geopmed.routing.transit import journeys
from geopmed.travel.transit import study

DIRECT = "a 08:05 | c 08:20"
FIRST, SECOND = "a 08:05 | b 08:10", "b 08:12 | c 08:20"
EVERY_DAY = [WEEKDAYS, "s,1,1,1,1,1,1,1,20180101,20191231"]
FREQUENCIES = "trip_id,start_time,end_time,headway_secs,exact_times"
TRANSFERS = "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_route_id"


def test_every_walk_and_wait_counts_and_rides_go_one_way(tmp_path):
    gtfs = feed(tmp_path, DIRECT)
    assert minutes(gtfs, (300, 0), (10_250, 0)) == about(22.5) and minutes(gtfs, "c", "a") == NONE
    assert minutes(gtfs, "c", "a", direction="from-site") == about(20)
    assert minutes(gtfs, start_cost=2) == about(22) and minutes(gtfs, "a", (900, 0)) == about(9)


def test_boarding_needs_a_minute(tmp_path):
    gtfs = feed(tmp_path, DIRECT, "a 08:35 | c 08:50")
    assert [minutes(gtfs, depart=f"{DAY} {at}") for at in ("08:04", "08:04:01")] == about([16, 45.98])
    assert minutes(feed(tmp_path, FIRST, "b 08:10:59 | c 08:15", "b 08:11 | c 08:20")) == about(20)


def test_a_percentile_is_of_the_windows_minutes_with_failures_last(tmp_path):
    gtfs = feed(tmp_path, DIRECT)  # five minutes catch it, in 16 to 20 minutes
    assert [minutes(gtfs, window=10, percentile=each) for each in (10, 11, 50)] == about([16, 17, 20])
    assert minutes(gtfs, window=10, percentile=51) == NONE and minutes(gtfs, window=11) == NONE


def test_each_limit(tmp_path):
    gtfs = feed(tmp_path, FIRST, SECOND)
    assert minutes(gtfs, max_rides=2, max_trip=20) == about(20) and minutes(gtfs, max_rides=1) == NONE
    assert minutes(gtfs, max_trip=19.9) == NONE
    for start, end in ((300, 0), "c"), ("a", (10_300, 0)), ("a", (300, 0)):
        assert minutes(gtfs, start, end, max_walk=2.9) == NONE and minutes(gtfs, start, end, max_walk=3.1) > 0
    assert minutes(gtfs, (300, 0), (10_300, 0), max_walk=3.1) == about(23)


def test_a_walk_with_no_limit_can_be_repeated_from_the_summary(tmp_path):
    first = plan(gtfs := feed(tmp_path, DIRECT), demand=points(STOPS["d"]), max_walk=np.inf).summary
    again = plan(gtfs, demand=points(STOPS["d"]), max_walk=first["options"]["max_walk"]).summary
    assert first["mean_cost"] == again["mean_cost"] == about(100)


def test_changes_are_walks_along_the_streets_with_no_transfers_txt(tmp_path):
    gtfs = feed(tmp_path, FIRST, "e 08:15 | c 08:18", "e 08:17 | c 08:25", "f 08:24 | c 08:24:30")
    assert minutes(gtfs) == about(25)  # f is beyond the 1,000 m of a change
    assert minutes(gtfs, max_walk=4) == NONE


def test_a_points_walk_to_its_street_counts_unless_told_and_a_stops_always(tmp_path):
    gtfs = feed(tmp_path, DIRECT, stops=STOPS | {"c": (10_000, 200)})
    assert minutes(gtfs, "a", (10_000, -100)) == about(23)
    assert minutes(gtfs, "a", (10_000, -100), off_street=False) == about(22)


def test_one_may_ride_through_and_change_at_a_stop_beyond_the_streets(tmp_path):
    result = plan(feed(tmp_path, FIRST, SECOND, stops=STOPS | {"b": (5000, 90_000)}))
    assert result.summary["mean_cost"] == about(20) and "1 of the 3 stops" in said(result)
    assert result.stops["stop_id"].tolist() == ["a", "c"]


@pytest.mark.parametrize("barred", ["a 08:03 08:03 1 0 | c 08:09", "a 08:03 | c 08:09 08:09 0 1 | d 08:30"])
def test_nobody_boards_or_alights_where_it_is_forbidden(barred, tmp_path):
    assert minutes(feed(tmp_path, barred, "a 08:05 08:05 2 1 | c 08:20 08:20 1 3")) == about(20)


def test_a_later_vehicle_may_overtake(tmp_path):
    assert minutes(feed(tmp_path, "a 08:02 | b 08:20 | c 08:40", "a 08:05 | b 08:10 | c 08:20")) == about(20)


def test_times_past_midnight_are_searched_on_both_sides(tmp_path):
    gtfs = feed(tmp_path, "a 24:05 | c 24:20", "c 00:30 | d 00:45")
    assert plan(gtfs, depart="2019-05-18 00:00").summary["mean_cost"] == about(
        20
    )  # Friday's, though Saturday has no service
    assert minutes(gtfs, "a", "d", depart=f"{DAY} 23:50") == about(55)
    assert minutes(gtfs, depart=f"{DAY} 00:00") == NONE  # Sunday has none
    assert minutes(feed(tmp_path, "a 49:05 | c 49:20"), depart="2019-05-19 01:00") == about(20)


def test_a_service_day_is_counted_from_noon_when_the_clocks_change(tmp_path):
    agency = ["agency_timezone", "Europe/Lisbon"]  # on 31 March 2019, 01:00 became 02:00
    gtfs = feed(tmp_path, "a 26:05 | c 26:20", "c 08:05 | d 08:20", calendar=EVERY_DAY, agency=agency)
    assert minutes(gtfs, depart="2019-03-31 03:00") == about(20) == minutes(gtfs, "c", "d", depart="2019-03-31 08:00")


def test_feeds_in_two_time_zones_meet_at_the_right_moment(tmp_path):
    west = feed(tmp_path, "b 07:12 | c 07:20", name="west.zip", agency=["agency_timezone", "America/Manaus"])
    result = plan([feed(tmp_path, FIRST), west])
    assert result.summary["mean_cost"] == about(20) and "different clocks" in said(result)


@pytest.mark.parametrize("stated_by", ["stops", "stations", "buses"])
def test_people_set_out_by_the_towns_clock_and_not_the_railways(stated_by, tmp_path):
    header, *rows = tables(STOPS)["stops"]
    stops = {
        "stops": [f"{header},stop_timezone", *(f"{row},America/Los_Angeles" for row in rows)],
        "stations": [f"{header},stop_timezone,parent_station", *(f"{row},,{row[0].upper()}" for row in rows)]
        + [f"{row.upper()},America/Los_Angeles," for row in rows],
        "buses": [header, rows[0], rows[2]],
    }[stated_by]
    railway = tables(STOPS, "a 11:05 | c 11:20", "a 08:05 | c 08:10", agency=["agency_timezone", "America/New_York"])
    feeds = [zipped(tmp_path / "rail.zip", railway | {"stops": stops})]
    if stated_by == "buses":
        feeds.append(feed(tmp_path, FIRST, agency=["agency_timezone", "America/Los_Angeles"]))
    for depart in f"{DAY} 08:00", DAY:
        summary = plan(feeds, depart=depart).summary
        assert summary["mean_cost"] == about(20) and summary["transit"]["depart"] == f"{DAY} 08:00"


@pytest.mark.parametrize(
    "depart",
    [
        datetime.datetime(2019, 5, 13, 11, 0, 0, 250, datetime.UTC),
        pd.Timestamp("2019-05-14 01:00", tz="Pacific/Kiritimati"),
        *(f"{DAY}T11:00Z", f"{DAY} 11:00 UTC", f"{DAY} 8:00-03", f"{DAY}T16:30:00+0530"),
    ],
)
def test_a_departure_with_a_zone_is_one_moment(depart, tmp_path):
    summary = plan(feed(tmp_path, DIRECT), depart=depart).summary
    assert summary["mean_cost"] == about(20) and summary["options"]["depart"] == f"{DAY} 08:00"
    with pytest.raises(geopmed.InputError, match="No feed states its time zone"):
        plan(feed(tmp_path, DIRECT, agency=None), depart=depart)


@pytest.mark.parametrize("peak", ["07:05:00,09:00:00,600", "07:35:00,08:10:00,900", "07:05:00,22:00:00,3600"])
def test_periods_that_overlap_all_run(peak, tmp_path):
    periods = [FREQUENCIES, "t0,07:05:00,22:00:00,2400,", f"t0,{peak},"]
    gtfs = feed(tmp_path, "a 00:00 | c 00:15", frequencies=periods)
    assert minutes(gtfs) == about(20) == minutes(gtfs, depart=f"{DAY} 09:40")


@pytest.mark.parametrize("exact", ["", "0", "1"])
def test_a_trip_by_frequency_repeats_and_its_times_are_offsets(exact, tmp_path):
    gtfs = feed(tmp_path, "a 08:02 | c 08:17", frequencies=[FREQUENCIES, f"t0,07:05:00,09:05:00,600,{exact}"])
    assert minutes(gtfs) == about(20) and minutes(gtfs, window=60) == about(20)
    assert minutes(gtfs, depart=f"{DAY} 08:54") == about(16) and minutes(gtfs, depart=f"{DAY} 08:55") == NONE
    assert ("headways" in [each["kind"] for each in plan(gtfs).summary["caveats"]]) == (exact != "1")


def test_least_transfer_times_and_bans_are_obeyed(tmp_path):
    trips = FIRST, SECOND, "b 08:15 | c 08:30", "e 08:20 | c 08:40"
    for rules, right in (["b,b,2,120,"], 20), (["b,b,2,121,"], 30), (["b,b,3,,"], 40), (["b,b,0,900,"], 20):
        assert minutes(feed(tmp_path, *trips, transfers=[TRANSFERS, *rules])) == about(right)
    result = plan(feed(tmp_path, *trips, transfers=[TRANSFERS, "b,b,2,900,r", "b,z,2,60,"]))
    assert result.summary["mean_cost"] == about(40) and "1 rule(s) name a stop that is not in stops.txt" in said(result)
    assert result.summary["transit"]["feeds"][0]["repairs"] == {"ignored_transfers": 1}


def test_a_stations_transfer_time_holds_for_its_platforms_even_beyond_the_streets(tmp_path):
    listed = tables(STOPS | {"b": (0, 9000), "e": (30, 9000)})["stops"]
    stops = [listed[0] + ",parent_station", *(line + ",hub" * (line[0] in "be") for line in listed[1:])]
    trips = FIRST, "e 08:12 | c 08:20", "e 08:15 | c 08:30"
    for rules, right in ([], 20), (["hub,hub,2,180,"], 30), (["hub,hub,2,180,", "b,e,2,0,"], 20):
        content = tables(STOPS, *trips, transfers=[TRANSFERS, *rules]) | {"stops": stops}
        found = minutes(zipped(tmp_path / "feed.zip", content))
        assert found == about(right)


def test_a_date_without_service_is_refused_with_the_dates_that_have_some(tmp_path):
    gtfs = feed(tmp_path, DIRECT)
    for day, nearest in ("2019-05-12", "Monday 2019-05-13"), ("2026-01-01", "Friday 2019-05-31"):
        with pytest.raises(geopmed.InputError, match=rf"{day}.*feed.zip runs 2019-05-01 to 2019-05-31 .Mon.*{nearest}"):
            minutes(gtfs, depart=f"{day} 08:00")


def test_each_idle_feed_is_named(tmp_path):
    old = feed(tmp_path, DIRECT, name="old.zip", calendar=[WEEKDAYS, "s,1,1,1,1,1,1,1,20180101,20180131"])
    late = feed(tmp_path, "a 15:00 | c 15:10", name="late.zip")
    far = feed(tmp_path, DIRECT, name="far.zip", stops={"a": (0, 50_000), "c": (0, 60_000)})
    text = said(plan([old, feed(tmp_path, DIRECT), late, far]))
    assert f"old.zip has no service on Monday {DAY}. old.zip runs 2018-01-01 to 2018-01-31" in text
    assert "late.zip has no vehicle for those who set out from 08:00. That day, its trips leave from 15:00" in text
    assert "No trip of far.zip calls within 5000 m" in text and "feed.zip has no" not in text
    with pytest.raises(geopmed.InputError, match="No trip of far.zip calls within 5000 m of the streets"):
        plan(far)


@pytest.mark.parametrize(
    ("hour", "warning"), [("03:00", "every trip is on foot"), ("06:30", "The first leaves at 08:05")]
)
def test_walking_throughout_is_never_silent(hour, warning, tmp_path):
    result = plan(feed(tmp_path, DIRECT), depart=f"{DAY} {hour}", existing=points((900, 0)))
    assert result.summary["mean_cost"] == about(9) and warning in said(result)
    assert result.summary["caveats"][0]["kind"] == "nobody-rides"
    assert "every trip is on foot" in (result.save(tmp_path / "out") / "report.html").read_text("utf-8")


def test_the_default_is_eight_on_a_day_when_all_feeds_run_in_full(tmp_path):
    days = [WEEKDAYS, "s,1,1,1,1,1,1,1,20190513,20190520"]
    holidays = ["service_id,date,exception_type", "s,20190514,2", "s,20190515,2"]
    short = feed(tmp_path, SECOND, name="short.zip", calendar=days, calendar_dates=holidays)
    result = plan([feed(tmp_path, FIRST), short], depart=None)
    assert result.summary["transit"]["depart"] == "2019-05-16 08:00" and "Thursday 2019-05-16" in said(result)
    assert plan(short, depart="08:03", demand=points(STOPS["b"])).summary["mean_cost"] == about(17)
    with pytest.raises(geopmed.InputError, match="No feed runs on a weekday.*2019-05-04 to 2019-05-26 .Sat, Sun"):
        plan(feed(tmp_path, DIRECT, calendar=[WEEKDAYS, "s,0,0,0,0,0,1,1,20190501,20190531"]), depart=None)


def test_a_departure_may_be_a_datetime(tmp_path):
    for depart in datetime.datetime(2019, 5, 13, 8), pd.Timestamp(f"{DAY}T08:00"), datetime.date(2019, 5, 13):
        result = plan(feed(tmp_path, DIRECT), depart=depart)
        assert result.summary["mean_cost"] == about(20) and result.summary["options"]["depart"].startswith(DAY)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gtfs": None, "depart": None, "window": 60}, "--mode transit needs timetables"),
        ({"gtfs": None, "mode": "walk", "cost": "time"}, "--depart needs --gtfs"),
        ({"gtfs": None, "mode": "walk", "cost": "time", "depart": None}, "--window needs --gtfs"),
        ({"mode": "walk", "cost": "time"}, "--gtfs needs --mode transit"),
        ({"network": None}, "needs streets to walk on"),
        ({"gtfs": []}, "empty list"),
        ({"gtfs": pd.DataFrame()}, "zips, folders, or dictionaries"),
        ({"observed": "trips.csv"}, "--gtfs or --observed"),
        ({"depart": "13/05/2019 08:00"}, "must be like"),
        ({"depart": "08:00+03:00"}, "must be like"),
        ({"depart": "2019-02-30 08:00"}, "must be like"),
        ({"window": 0}, "1 or more"),
        ({"window": 2000}, "at most 1,440"),
        ({"percentile": 0}, "above zero"),
        ({"percentile": 101}, "at most 100"),
        ({"max_rides": 0}, "1 or more"),
        ({"max_trip": np.inf}, "max_trip must be a number"),
    ],
)
def test_options_that_make_no_sense_are_refused_before_any_file_is_read(options, cause):
    for function, more in (geopmed.site, {"p": 1}), (geopmed.matrix, {}):
        with pytest.raises(geopmed.InputError, match=cause):
            function(**ON_TIME | {"gtfs": "none.zip", "demand": "none.csv"} | more | options)


def test_an_outside_site_is_kept_if_it_is_the_nearest_by_bus(tmp_path):
    sites = points((2500, 0), STOPS["c"], name=["near", "by bus"])
    result = plan(feed(tmp_path, DIRECT), boundary=box(-100, -100, 1000, 100), existing=sites)
    assert result.sites["name"].tolist() == ["by bus"] and result.summary["mean_cost"] == about(20)


def test_a_wide_table_is_the_same_in_bands_and_in_pairs(tmp_path, monkeypatch):
    places = points(*((x, 6000 * (x == 700)) for x in range(0, 10_001, 50)))
    asked = ON_TIME | {"gtfs": feed(tmp_path, DIRECT), "demand": places}
    whole = geopmed.matrix(**asked)["cost"].to_numpy().reshape(201, 201)
    monkeypatch.setattr(study, "PAIRS_A_BAND", 1)
    np.testing.assert_array_equal(geopmed.matrix(**asked)["cost"], whole.ravel())
    pairs = geopmed.matrix(**asked, candidates=places[::-1], paired=True)["cost"]
    np.testing.assert_allclose(pairs, whole[:, ::-1].diagonal(), rtol=1e-6)
    assert whole[0, -1] == about(20) and np.isnan(whole[14]).all()


def test_a_table_too_large_for_the_memory_is_refused_with_its_size(tmp_path):
    places = points(*((x, 0) for x in range(0, 20_000, 10)))
    with pytest.raises(geopmed.InputError, match="2,000 demand points to 2,000 sites need about 40 MB"):
        plan(feed(tmp_path, DIRECT), demand=places, candidates=places, existing=None, p=1, memory="30MB")


def test_sao_paulos_times_match_r5s(data):
    city = {"network": data / "geo/sao_paulo/spo_osm.pbf", "gtfs": data / "geo/transit/sao_paulo/spo.zip"}
    city |= {"demand": data / "geo/transit/sao_paulo/spo_hexgrid.csv", "demand_id": "id", "depart": f"{DAY} 07:00"}
    ours = geopmed.matrix(**city, mode="transit", walk_speed=3.6, off_street=True)
    both = pd.read_parquet(data / "geo/transit/sao_paulo/r5_0700_60min.parquet").dropna(subset="p50").merge(ours)
    r5 = both["p50"].to_numpy(float)
    assert len(both) > 100_000 and (np.abs(both["cost"] - r5) <= np.maximum(3, 0.1 * r5)).mean() >= 0.9


def test_pruning_changes_no_time_in_sao_paulo(data, monkeypatch):
    city = {"network": data / "geo/sao_paulo/spo_osm.pbf", "gtfs": data / "geo/transit/sao_paulo/spo.zip"}
    city |= {"demand": data / "geo/transit/sao_paulo/spo_hexgrid.csv", "mode": "transit", "depart": f"{DAY} 07:00"}
    tables = []
    for blocks in 0, np.inf:
        monkeypatch.setattr(journeys, "BLOCKS_A_PLATFORM", blocks)
        tables.append(geopmed.matrix(**city)["cost"])
    np.testing.assert_array_equal(*tables)
