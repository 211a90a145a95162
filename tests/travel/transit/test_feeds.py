"""Feeds as agencies publish them: what is read, what is repaired and counted, and what is refused."""

import io
import zipfile
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from riding import NONE, STOPS, about, feed, minutes, plan, said
from timetables import tables, zipped

import geopmed
from geopmed.base import limits
from geopmed.base.progress import recording
from geopmed.travel.transit.feeds import tables as feed_tables
from geopmed.travel.transit.feeds.days import ServiceDays
from geopmed.travel.transit.feeds.feed import read_feeds

DIRECT = "a 08:05 | b 08:10 | c 08:20"
PLAIN = tables(STOPS, DIRECT)
ON_DEMAND = "trip_id,stop_id,stop_sequence,location_id,start_pickup_drop_off_window,end_pickup_drop_off_window"
DATES = "service_id,date,exception_type"


def repairs(result):
    return result.summary["transit"]["feeds"][0]["repairs"]


def changed(folder, table, old, new):
    assert old in (text := "\n".join(PLAIN[table]))
    return zipped(folder / "feed.zip", PLAIN | {table: [text.replace(old, new)]})


def test_either_calendar_will_do_and_exceptions_apply(tmp_path):
    assert minutes(feed(tmp_path, DIRECT, calendar=None, calendar_dates=[DATES, "s,20190513,1"])) == about(20)
    gtfs = feed(tmp_path, DIRECT, calendar_dates=[DATES, "s,20190513,2", "s,20190707,1"])
    assert minutes(gtfs, depart="2019-07-07 08:00") == about(20)
    with pytest.raises(geopmed.InputError, match="No vehicle runs on Monday 2019-05-13.*2019-05-31, 2019-07-07"):
        minutes(gtfs)


@given(st.integers(0, 2**32))
def test_the_trips_of_each_day_are_those_of_the_services_that_run(seed):
    random, base = np.random.default_rng(seed), date(2019, 5, 1).toordinal()
    service, day = np.divmod(random.choice(6 * 50, random.integers(12), replace=False), 50)
    exceptions = service, base + day, random.random(len(day)) < 0.5
    days = ServiceDays(*base + random.integers(40, size=(2, 6)), random.random((6, 7)) < 0.5, *exceptions)
    trips = random.integers(3, size=6)
    right = {day: count for day in range(base - 9, base + 60) if (count := trips @ days.running(day))}
    assert days.trips_by_day(trips).to_dict() == right


def test_blank_times_are_interpolated_by_distance(tmp_path):
    gtfs = feed(tmp_path, "a 08:02 08:05 | b - | c - | d 08:45 08:50")
    assert [minutes(gtfs, "a", end) for end in "bcd"] == about([15, 25, 45]) and minutes(gtfs, "b", "d") == about(45)
    assert repairs(plan(gtfs)) == {"interpolated_times": 2}
    assert minutes(feed(tmp_path, "a - 08:05 | c 08:20 -")) == about(20)


@pytest.mark.parametrize(
    ("broken", "counts"),
    [
        ("d - | a 08:02 | c 08:30 | d -", {"untimed_ends": 2}),
        ("a 08:02 | c -", {"untimed_ends": 1, "lone_calls": 1, "skipped_trips": 1}),
        ("a 08:02 | b 08:09 | c 08:08", {"backward_trips": 3, "skipped_trips": 1}),
        ("a 08:02 | nowhere 08:04 | c 08:30", {"unknown_stops": 1}),
        ("a 23:55 | b 23:59 00:01 | c 00:10", {"past_midnight": 2}),
    ],
)
def test_a_broken_trip_is_counted_and_spares_the_others(broken, counts, tmp_path):
    result = plan(feed(tmp_path, broken, DIRECT))
    assert result.summary["mean_cost"] == about(20) and repairs(result) == counts
    assert "feed.zip, stop_times.txt: " in said(result) and "Rows: " in said(result)


def test_a_trip_whose_clock_starts_again_at_midnight_arrives_the_next_day(tmp_path):
    assert minutes(feed(tmp_path, "a 23:55 | c 00:10", DIRECT), depart="2019-05-13 23:50") == about(20)


@pytest.mark.parametrize("kind", ["700", "1702", "-1", "", "bus"])
def test_any_route_type_runs(kind, tmp_path):
    result = plan(changed(tmp_path, "routes", "R,3", f"R,{kind}"))
    assert result.summary["mean_cost"] == about(20) and result.lines["route_type"].tolist() == [kind]


def test_the_tables_are_found_in_any_folder_and_among_litter(tmp_path):
    gtfs = zipped(tmp_path / "São Paulo.zip", PLAIN, "one/two/")
    with zipfile.ZipFile(gtfs, "a") as archive:
        for name in "__MACOSX/one/two/stop_times.txt", "one/two/._stops.txt", "one/.DS_Store", "stops.txt":
            archive.writestr(name, b"\0\5\x16\7")
        archive.extractall(tmp_path / "unzipped")
    shouted = zipped(tmp_path / "b.zip", {name.upper(): lines for name, lines in PLAIN.items()}, "GTFS\\")
    frames = {name: pd.read_csv(io.StringIO("\n".join(lines))) for name, lines in PLAIN.items()}
    for each in gtfs, tmp_path / "unzipped", str(tmp_path / "unzipped" / "one" / "two"), shouted, frames:
        assert minutes(each) == about(20)


@pytest.mark.parametrize(
    "write",
    [
        lambda lines: "\r\n".join(lines).encode("utf-8-sig"),
        lambda lines: "\r".join(lines).encode("utf-16"),
        lambda lines: "\n".join(lines).replace("Stop", "Praça São").encode("cp1252"),
        lambda lines: "\n".join(lines).replace(",", ";").replace(".", ",").encode(),
        lambda lines: "\n".join(f" {line.replace(',', ' , ')} " for line in lines).encode(),
        lambda lines: "\n".join('"' + line.replace(",", '","') + '"' for line in lines).encode(),
        lambda lines: ("\n\n" + "\n\n".join(lines) + "\n,,\n\n").encode(),
        lambda lines: "\n".join([lines[0].upper(), *(line.rstrip(",") for line in lines[:0:-1])]).encode(),
        lambda lines: "\n".join([lines[0], *(f"{line},,," for line in lines[1:])]).encode(),
        lambda lines: "\n".join(lines).replace("08:", "8:").replace(":00", "").encode(),
    ],
)
def test_the_same_tables_in_other_forms(write, tmp_path, monkeypatch):
    monkeypatch.setattr(feed_tables, "ROWS_AT_ONCE", 2)
    result = plan(zipped(tmp_path / "feed.zip", {name: write(lines) for name, lines in PLAIN.items()}))
    assert result.summary["mean_cost"] == about(20) and repairs(result) == {} and len(result.stops) == 3


def test_ids_are_text(tmp_path):
    stops = {"007": STOPS["a"], "7": STOPS["d"], "NA": STOPS["c"], "7.0": STOPS["b"]}
    assert minutes(feed(tmp_path, "007 08:05 | NA 08:20", "7 08:02 | NA 08:03", stops=stops)) == about(20)


def test_two_feeds_may_use_the_same_ids_and_the_same_name(tmp_path):
    (tmp_path / "other").mkdir()
    second = feed(tmp_path / "other", "a 08:12 | b 08:20", stops={"a": STOPS["b"], "b": STOPS["c"]})
    result = plan([first := feed(tmp_path, "a 08:05 | b 08:10"), second, first])
    assert result.summary["mean_cost"] == about(20) and result.lines["feed"].tolist() == ["feed.zip", "(2) feed.zip"]


def test_every_feed_in_a_download_is_used(tmp_path):
    bus, rail = tables(STOPS, "a 08:05 | b 08:10"), tables(STOPS, "b 08:12 | c 08:20")
    booked = {"stop_times": [ON_DEMAND, "t0,,1,zone,07:00:00,19:00:00"]}
    (folder := tmp_path / "public").mkdir()
    inner = [zipped(folder / f"{name}.zip", own) for name, own in {"bus": bus, "rail": rail, "taxi": booked}.items()]
    with zipfile.ZipFile(zips := tmp_path / "zips.zip", "w") as archive:
        for number, each in enumerate([*inner, zipped(tmp_path / "maps.zip", {"readme": ["Maps"]})]):
            archive.write(each, f"{number}/google_transit.zip")
        archive.writestr("__MACOSX/0/._google_transit.zip", b"\0")
    sides = {f"{side}/{name}": own[name] for side, own in (("bus", bus), ("rail", rail)) for name in own}
    with zipfile.ZipFile(inner[0]) as archive:
        archive.extractall(folder / "bus")
    for gtfs, names in (
        (zips, ["zips.zip/0/google_transit.zip", "zips.zip/1/google_transit.zip"]),
        (zipped(tmp_path / "both.zip", sides), ["both.zip/bus", "both.zip/rail"]),
        (folder, ["public/bus", "public/rail.zip"]),
    ):
        result = plan(gtfs)
        assert result.summary["mean_cost"] == about(20) and result.lines["feed"].tolist() == names
    assert "public/taxi.zip has only service on demand" in said(result)
    with pytest.raises(geopmed.InputError, match="taxi.zip has only service on demand"):
        plan(inner[2])


@pytest.mark.parametrize("middle", ["b,2,,08:05:00,08:45:00", ",2,zone,08:05:00,08:45:00", ",2,zone,,"])
def test_service_on_demand_is_left_out(middle, tmp_path):
    rows = ["t0,a,1,,,,08:05:00", f"t0,{middle},", "t0,c,3,,,,08:20:00", f"t1,{middle},"]
    gtfs = feed(tmp_path, DIRECT, DIRECT, stop_times=[f"{ON_DEMAND},arrival_time", *rows])
    assert minutes(gtfs) == about(20) and minutes(gtfs, "a", "b") == NONE and repairs(plan(gtfs)) == {"on_demand": 2}


@pytest.mark.parametrize("numbers", ["111", "112", "122", "000"])
@pytest.mark.parametrize(("middle", "step"), [("08:10", 1), ("08:10", -1), ("-", 1)])
def test_calls_with_one_number_go_by_their_times(numbers, middle, step, tmp_path):
    header, *rows = tables(STOPS, f"a 08:05 | b {middle} | c 08:15")["stop_times"]
    rows = [f"{row[:-3]}{number},," for row, number in zip(rows, numbers, strict=True)]
    gtfs = feed(tmp_path, DIRECT, stop_times=[header, *rows[::step]])
    assert [minutes(gtfs, "a", end) for end in "bc"] == about([10, 15])


@pytest.mark.parametrize(("travelled", "right"), [("0 8.5 10", 22), ("0 _ 10", 15), ("0 12 10", 15), ("0 0 0", 15)])
def test_blank_times_follow_the_feeds_own_distances(travelled, right, tmp_path):
    lines = tables(STOPS, "a 08:05 | b - | c 08:25")["stop_times"]
    added = ["shape_dist_traveled", *travelled.split()]
    lines = [f"{line},{more.strip('_')}" for line, more in zip(lines, added, strict=True)]
    assert minutes(feed(tmp_path, DIRECT, stop_times=lines), "a", "b") == about(right)


def test_blank_rows_take_no_memory_and_keep_their_numbers(tmp_path):
    header, first, *rest = PLAIN["stop_times"]
    lines = [header, first + "\n" * 1_000_000, *rest]
    assert plan(feed(tmp_path, DIRECT, stop_times=lines), memory="20MB").summary["mean_cost"] == about(20)
    with pytest.raises(geopmed.InputError, match="row 1000005: stop_sequence is 'x'"):
        minutes(feed(tmp_path, DIRECT, stop_times=[*lines, "t0,09:00,09:00,d,x"]))


def test_repeated_ids_within_a_feed_are_reported(tmp_path):
    elsewhere = tables({"c": STOPS["d"]})["stops"][1]
    content = PLAIN | {"stops": [*PLAIN["stops"], elsewhere], "calendar": [*PLAIN["calendar"], PLAIN["calendar"][1]]}
    result = plan(zipped(tmp_path / "feed.zip", content))
    assert result.summary["mean_cost"] == about(20) and repairs(result) == {"conflicting_rows": 1, "repeated_rows": 1}
    assert (
        "stops.txt: 1 row(s) have the stop_id of an earlier one, but other values. The first was used. Rows: 8"
        in said(result)
    )


def test_what_only_names_things_may_be_missing(tmp_path):
    result = plan(feed(tmp_path, DIRECT, routes=None, agency=None, transfers=b"", frequencies=b"\n"))
    assert result.summary["mean_cost"] == about(20) and repairs(result) == {"unknown_routes": 1}
    assert repairs(plan(changed(tmp_path, "agency", "America/Sao_Paulo", "../BRT"))) == {"unknown_zones": 1}


def test_a_trip_with_no_calendar_never_runs_and_a_stop_at_zero_has_no_place(tmp_path):
    content = tables(STOPS, "a 08:05 | b 08:10", DIRECT, trips=["route_id,service_id,trip_id", "r,s,t0", "r,x,t1"])
    assert minutes(gtfs := zipped(tmp_path / "feed.zip", content)) == NONE
    assert repairs(plan(gtfs, existing=None, p=1)) == {"undated_trips": 1}
    assert repairs(plan(changed(tmp_path, "stops", PLAIN["stops"][2], "b,Null Island,0,0"))) == {"unknown_stops": 1}


@pytest.mark.parametrize(
    ("table", "old", "new", "cause"),
    [
        ("stop_times", "08:10:00,b", "8h10,b", r"stop_times.txt, row 3: departure_time is '8h10', and must be a time"),
        ("stop_times", "08:20:00,08", "08:61:00,08", r"stop_times.txt, row 4: arrival_time is '08:61:00'"),
        ("stop_times", "b,2", "b,", r"stop_times.txt, row 3: stop_sequence is blank"),
        ("stop_times", "b,2,", "b,2,9", r"stop_times.txt, row 3: pickup_type is '9'"),
        (
            "stop_times",
            "\nt0",
            "\nt9",
            r"stop_times.txt, row 2: no trip can be ridden. 3 call.* not in trips.txt.*'t9'",
        ),
        ("stop_times", "stop_id", "stop", r"stop_times.txt, row 1: it has no column stop_id"),
        ("stops", "Stop b", '"Stop b', r"stops.txt, row 3: a quote is never closed"),
        ("stops", "Stop b", "Stop, b", r"stops.txt, row 3: stop_lon is 'b', and must be degrees"),
        ("stops", "Stop b,", "Stop b,512000,", r"stops.txt, row 3: stop_lon is '512000'"),
        ("calendar", "20190531", "31/05/2019", r"calendar.txt, row 2: end_date is '31/05/2019', and must be a date"),
        ("calendar", "s,1,", "s,sim,", r"calendar.txt, row 2: monday is 'sim'"),
        ("calendar", "s,1,", "s,,", r"calendar.txt, row 2: monday is blank"),
        ("stop_times", "b,2", "b,1.800", r"stop_times.txt, row 3: stop_sequence is '1.800'"),
        ("calendar", "\ns,", "\nx,", r"trips.txt, row 2: its service_id is in neither calendar"),
        ("calendar", "20190531", "20190401", r"has no date on which a trip runs"),
    ],
)
def test_a_refusal_names_the_file_the_row_and_the_cause(table, old, new, cause, tmp_path):
    with pytest.raises(geopmed.InputError, match=f"feed.zip,? {cause}"):
        minutes(changed(tmp_path, table, old, new))


def test_what_is_no_whole_feed_is_refused(tmp_path):
    both = zipped(tmp_path / "both.zip", {f"{side}/{name}": PLAIN[name] for side in ("bus", "rail") for name in PLAIN})
    (cut := tmp_path / "cut.zip").write_bytes(both.read_bytes()[:-200])
    (page := tmp_path / "page.zip").write_text("<html>Sign in</html>")
    with zipfile.ZipFile(nested := tmp_path / "nested.zip", "w") as archive:
        archive.write(cut, "inner.zip")
    headways = ["trip_id,start_time,end_time,headway_secs", "t0,06:00:00,09:00:00,0"]
    for gtfs, cause in (
        (cut, "damaged"),
        (page, "not a zip"),
        (nested, "nested.zip/inner.zip is damaged"),
        (zipped(tmp_path / "0.zip", {"notes": ["none"]}), "no stop_times.txt. It holds: notes.txt"),
        (tmp_path / "none.zip", "does not exist"),
        (zipped(tmp_path / "1.zip", PLAIN | {"stops": None}), "has no stops.txt"),
        (zipped(tmp_path / "2.zip", PLAIN | {"trips": b""}), "trips.txt is empty"),
        (zipped(tmp_path / "3.zip", PLAIN | {"calendar": None}), "has no dates"),
        (zipped(tmp_path / "4.zip", tables(STOPS)), "stop_times.txt has no rows"),
        (zipped(tmp_path / "5.zip", PLAIN | {"frequencies": headways}), "frequencies.txt, row 2: headway_secs"),
        (
            zipped(tmp_path / "7.zip", PLAIN | {"transfers": ["Rules", "b,e,3"]}),
            "transfers.txt, row 1: it has no column",
        ),
        (zipped(tmp_path / "6.zip", PLAIN | {"stops": PLAIN["stops"][:1]}), "not in stops.txt"),
    ):
        with pytest.raises(geopmed.InputError, match=cause):
            minutes(gtfs)


def test_a_feed_past_the_limits_is_refused_unread(tmp_path, monkeypatch):
    headways = ["trip_id,start_time,end_time,headway_secs", *(f"t0,00:00:{k:02},200:00:00,1" for k in range(60))]
    with pytest.raises(geopmed.InputError, match="over 30,000,000 calls"):
        minutes(feed(tmp_path, DIRECT, frequencies=headways), max_trip=1440)
    with pytest.raises(geopmed.InputError, match="over 2,000,000 runs"):
        minutes(feed(tmp_path, DIRECT, frequencies=headways[:10]), max_trip=1440)
    with pytest.raises(geopmed.InputError, match="vehicles of the window.* need at least .* more memory"):
        plan(feed(tmp_path, DIRECT, frequencies=headways[:10]), memory="100MB")
    with pytest.raises(geopmed.InputError, match="stop_times.txt needs at least .* and 1 MB may be used"):
        plan(feed(tmp_path, *[DIRECT] * 3000), memory="1MB")
    monkeypatch.setattr(feed_tables, "MOST_ROWS", 10)
    with pytest.raises(geopmed.InputError, match="stop_times.txt has over 10 rows"):
        minutes(feed(tmp_path, *[DIRECT] * 4))
    gtfs = zipped(tmp_path / "bomb.zip", PLAIN | {"stop_times": b"0" * 3_000_000})
    monkeypatch.setattr(limits, "FILE_BYTES", 1_000_000)
    monkeypatch.setattr(zipfile.ZipFile, "read", None)
    with pytest.raises(geopmed.InputError, match="bomb.zip, unpacked, is larger than the limit"):
        minutes(gtfs)


@given(st.integers(0, 2**32))
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    content = PLAIN | {"calendar_dates": [DATES, "s,20190514,2"]}
    content |= {"frequencies": ["trip_id,start_time,end_time,headway_secs", "t0,06:00:00,09:00:00,600"]}
    content |= {"transfers": ["from_stop_id,to_stop_id,transfer_type,min_transfer_time", "b,e,2,90"]}
    content |= {"pathways": ["from_stop_id,to_stop_id,is_bidirectional,traversal_time", "a,b,1,90"]}
    text = bytearray("\n".join(content[name := random.choice(list(content))]).encode())
    for place in random.integers(len(text), size=random.integers(1, 4)):
        text[place : place + random.integers(9)] = random.choice([*',"\n;-9 :é', "", "inf", "nan", ",,"]).encode()
    try:
        with recording():
            gtfs = zipped(tmp_path_factory.mktemp("f") / "f.zip", content | {name: bytes(text)})
            (read,) = read_feeds([("f.zip", gtfs)], None, np.inf)
    except geopmed.InputError as error:
        assert str(error).startswith("f.zip")
    else:
        assert np.isfinite(read.lonlat).all() and (read.calls.arrival <= read.calls.departure).all()


@pytest.mark.parametrize(
    ("name", "n_trips", "counts"),
    [
        ("amazon-2017-08-06", 360, {"backward_trips": 12, "skipped_trips": 82}),
        ("berlin", 348, {}),
        ("cairns", 1339, {"interpolated_times": 65}),
        ("nested", 188, {}),
        ("nyc_subway", 1990, {}),
        ("region-nord-v2", 1098, {}),
        ("trimet-vermont-2018-02-06", 78, {}),
    ],
)
def test_published_feeds_are_read(name, n_trips, counts, data):
    with recording():
        (read,) = read_feeds([(name, data / f"geo/transit/feeds/{name}.zip")], None, np.inf)
    assert len(read.route) == n_trips and counts.items() <= read.repairs.items() and bool(counts) == bool(read.repairs)


def test_googles_example_is_refused_for_its_stops(data):
    with pytest.raises(geopmed.InputError, match="stop_times.txt, row 2: .*not in stops.txt.*'S1'"):
        minutes(data / "geo/transit/feeds/google_example.zip")
