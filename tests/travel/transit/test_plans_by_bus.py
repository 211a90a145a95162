"""What a plan by public transport shows and stores, through every face of the product."""

import json
import pickle
import shlex

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from riding import DAY, ON_TIME, STOPS, STREET, about, feed, plan, said
from timetables import WEEKDAYS, tables, zipped
from towns import HELSINKI, HOSTILE, box, in_process, points

import geopmed
from geopmed.travel import formulation

TRIPS = (
    "a 08:05 | b 08:10 | c 08:20",
    "d 08:05 | c 08:30",
    "a 21:10 | c 21:30",
    "a 08:20 | c 08:40",
    "e 15:00 | f 15:09",
)
HOMES = points(STOPS["a"], STOPS["d"], (9000, 0), (15_000, 0), people=[10, 20, 30, 40], ward=list("wxyz"))
PEOPLE = {"demand": HOMES, "weight": "people"}


@pytest.fixture
def gtfs(tmp_path):
    """The fourth trip is Sunday's."""
    trips = ["route_id,service_id,trip_id", "r,s,t0", "far,s,t1", "r,s,t2", "r,sunday,t3", "late,s,t4"]
    calendar = [WEEKDAYS, "s,1,1,1,1,1,0,0,20190501,20190531", "sunday,0,0,0,0,0,0,1,20190501,20190531"]
    return zipped(tmp_path / "bus lines.zip", tables(STOPS, *TRIPS, trips=trips, calendar=calendar))


def test_the_summary_has_the_plans_trips_in_the_evening_and_on_sunday(gtfs):
    result = plan(gtfs, **PEOPLE)
    transit, same_people = result.summary["transit"], about((10 * 20 + 30 * 10) / 40)
    assert (transit["unserved_weight"], transit["riding_weight"], transit["n_trips"]) == (40, 30, 2)
    assert "no trip to an open site within --max-walk" in said(result)
    assert transit["other_times"] == [
        {
            "depart": depart,
            "n_trips": 1,
            "mean_cost": about(mean),
            "planned_mean_cost": same_people,
            "newly_unserved_weight": 20,
        }
        for depart, mean in ((f"{DAY} 21:00", 15), ("2019-05-12 08:00", 17.5))
    ]
    with pytest.raises(geopmed.InputError, match="No demand can reach.*Check --depart"):
        plan(gtfs, depart="2019-05-12 20:00")
    on_sunday = plan(gtfs, **PEOPLE, depart="2019-05-12 20:00").summary["transit"]["other_times"]
    assert [each["depart"] for each in on_sunday] == ["2019-05-12 08:00", "2019-05-16 20:00"]


def test_under_a_capacity_people_keep_their_site_at_other_times(gtfs):
    asked = {"demand": HOMES[:1], "weight": "people", "existing": points((600, 0), STOPS["c"]), "capacity": 6}
    transit = plan(gtfs, **asked, split=True).summary["transit"]
    assert transit["other_times"][0]["mean_cost"] == about(0.6 * 6 + 0.4 * 30) and transit["riding_weight"] == about(4)


@pytest.mark.parametrize("lang", ["en", "pt", "es"])
def test_the_report_names_the_day_the_window_and_who_has_no_trip(gtfs, lang, tmp_path):
    result = plan(gtfs, **PEOPLE, group="ward", lang=lang, window=3, percentile=1)
    text = (result.save(tmp_path / "out") / "report.html").read_text("utf-8")
    phrases = {
        "en": ["from 08:00 to 08:03 on Monday, 2019-05-13", "40 people (40.0%) with no trip", "All are in z", "Sunday"],
        "pt": ["entre 08:00 e 08:03 de segunda-feira, 13/05/2019", "(40,0%) sem viagem", "domingo, 12/05/2019"],
        "es": ["las 08:03 del lunes, 13/05/2019", "(40,0%) sin viaje", "domingo"],
    }
    assert not [phrase for phrase in phrases[lang] if phrase not in text] and str(tmp_path) not in text


def test_the_layers_show_what_ran_and_are_stored(gtfs, tmp_path, monkeypatch):
    monkeypatch.chdir(gtfs.parent)
    result = plan(gtfs.name, **PEOPLE, p=1, candidates=points((15_000, 0)))
    assert result.stops["stop_id"].tolist() == list("abcd") and result.lines["route_id"].tolist() == ["r", "far"]
    assert shapely.get_num_coordinates(result.lines.geometry).tolist() == [3, 2]
    folder = result.save(tmp_path / "out")
    for other in geopmed.read_plan(folder), pickle.loads(pickle.dumps(result)):
        assert (
            other.summary == result.summary
            and other.lines.to_json() == result.lines.to_json()
            and len(other.stops) == 4
        )
        assert "needs the timetables" in other.map().get_root().render() and len(other.graph.edges)
    assert not len(geopmed.site(network=STREET, p=1).lines)


@pytest.mark.parametrize("direction", ["to-site", "from-site"])
def test_a_street_has_the_trip_of_a_point_at_its_middle(direction):
    asked = {"network": HELSINKI / "streets.osm.pbf", "mode": "transit", "gtfs": HELSINKI / "made_up_buses"}
    asked |= {"existing": HELSINKI / "pharmacies.csv", "direction": direction, "walk_speed": 2, "max_walk": 5}
    streets = geopmed.site(**asked, sample=50, p=1, objective="coverage", within=9).streets
    streets = streets[streets["can_stop"] & (streets["length_m"] > 30) & streets["cost_before"].notna()]
    middles = gpd.GeoDataFrame(geometry=streets.to_crs(3067).interpolate(0.5, normalized=True))
    at_middles = geopmed.site(**asked, demand=middles, p=0).demand["cost"].to_numpy()
    assert np.isclose(at_middles, streets["cost_before"], atol=0.02).mean() > 0.95  # a few cross another street there
    assert (streets["cost"] <= streets["cost_before"]).all() and (streets["cost"] < streets["cost_before"]).any()


def test_the_command_in_the_report_repeats_the_plan(gtfs, tmp_path, monkeypatch):
    STREET.to_file(tmp_path / "street.gpkg")
    HOMES.to_file(tmp_path / "homes.gpkg")
    feeds = [gtfs, feed(tmp_path, "f 08:02 | a 08:04")]
    asked = ON_TIME | {"network": tmp_path / "street.gpkg", "demand": tmp_path / "homes.gpkg", "gtfs": feeds, "p": 2}
    folder = (result := geopmed.site(**asked)).save(tmp_path / "out")
    assert geopmed.site(**result.summary["options"]).summary["objective"] == result.summary["objective"]
    line = (folder / "report.html").read_text("utf-8").split("<pre>")[1].split("</pre>")[0].replace("&#34;", '"')
    assert (
        '--gtfs "bus lines.zip" --gtfs feed.zip' in line
        and tmp_path.name.encode() not in (folder / "plan.gpkg").read_bytes()
    )
    monkeypatch.chdir(tmp_path)
    again = in_process(*shlex.split(line)[1:], "--json")
    assert json.loads(again.stdout)["objective"] == result.summary["objective"]
    table = in_process("matrix", "--network=street.gpkg", "--demand=homes.gpkg", "--mode=transit", "--gtfs=feed.zip")
    assert "16 costs, in minutes" in table.stdout


def test_a_batch_reads_its_feeds_beside_the_job_file_and_notices_a_change(gtfs, tmp_path):
    STREET.to_file(tmp_path / "street.gpkg")
    points(STOPS["a"]).to_file(tmp_path / "home.gpkg")
    points(STOPS["c"]).to_file(tmp_path / "site.gpkg")
    (jobs := tmp_path / "jobs.toml").write_text(
        'network = "street.gpkg"\ndemand = "home.gpkg"\nexisting = "site.gpkg"\np = 0\nmode = "transit"\nwindow = 1\n'
        '[[job]]\nname = "both"\ngtfs = ["bus lines.zip", "feed.zip"]\ndepart = 2019-05-13 08:00:00\n'
        '[[job]]\nname = "one"\ngtfs = "bus lines.zip"\ndepart = "2019-05-12 08:00"\n'
    )
    for arrival, means, skipped in ("08:15", [15, 40], [0, 0]), ("08:12", [12, 40], [0, 1]):
        feed(tmp_path, f"a 08:02 | c {arrival}")
        assert (run := in_process("batch", jobs, "-o", tmp_path / "out")).exit_code == 0, run.stderr
        table = pd.read_csv(tmp_path / "out" / "batch.csv")
        assert table["mean_cost"].tolist() == about(means) and table["skipped"].tolist() == skipped


def test_a_sweep_is_saved_and_read_back(gtfs, tmp_path, monkeypatch):
    monkeypatch.chdir(gtfs.parent)
    sweep = geopmed.sweep(**ON_TIME, **PEOPLE, gtfs=gtfs.name, candidates=HOMES, p="1..4")
    assert [each.summary["unserved_weight"] for each in sweep.plans.values()] == [40, 0, 0, 0]
    assert (
        geopmed.read_plan(geopmed.read_plan(sweep.save(tmp_path / "a")).save(tmp_path / "b")).summary == sweep.summary
    )


def test_plans_for_other_times_or_limits_are_compared_with_the_difference_named(gtfs):
    assert geopmed.compare([plan(gtfs), plan(gtfs, cost="time", existing=points(STOPS["b"]))]).table[
        "mean_cost"
    ].tolist() == about([20, 10])
    for other in {"depart": f"{DAY} 08:01"}, {"max_rides": 1}:
        (found,) = geopmed.compare([plan(gtfs), plan(gtfs, **other)]).summary["differences"]
        assert (found["what"], found["options"].keys()) == ("costs", other.keys())


def test_polygons_may_be_spread(gtfs):
    cost = plan(gtfs, demand=box(-10, -10, 200, 10), spread=True).demand["cost"]
    assert cost.tolist() == about([20])


def test_a_feeds_names_stay_text(tmp_path):
    names = [name.replace(",", "") for name in HOSTILE]
    content = tables(STOPS, TRIPS[0], routes=["route_id,route_short_name,route_long_name", f"r,{names[0]},{names[1]}"])
    content["stops"] = [line.replace("Stop a", names[0]) for line in content["stops"]]
    result = plan(zipped(tmp_path / "feed.zip", content))
    folder = result.save(tmp_path / "out")
    assert result.stops["name"][0] == result.lines["name"][0] == names[0]
    assert not any(names[0] in (folder / page).read_text("utf-8") for page in ("map.html", "report.html"))


def test_a_choice_of_whom_to_serve_that_time_cut_short_is_told(monkeypatch):
    asked = {"network": HELSINKI / "streets.osm.pbf", "mode": "transit", "gtfs": HELSINKI / "made_up_buses"}
    asked |= {
        "demand": HELSINKI / "buildings.geojson",
        "candidates": HELSINKI / "buildings.geojson",
        "weight": 1,
        "max_trip": 3,
        "p": 6,
    }
    best = geopmed.site(**asked)
    monkeypatch.setattr(formulation, "MOST_SECONDS", 0)
    hurried = geopmed.site(**asked)
    assert "time ran out in choosing" in said(hurried) and "time ran out" not in said(best)
    share = float(said(hurried).split("reach up to ")[1].split("%")[0]) / 100
    assert 0 <= hurried.summary["unserved_weight"] - best.summary["unserved_weight"] <= (share + 1e-4) * 446
