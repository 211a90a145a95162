"""Options as people write them, and what the summary keeps of them."""

import json
import re
import shlex
from html import unescape
from pathlib import Path

import pandas as pd
import pytest
import shapely
from towns import grid, in_process, layer, lonlat, osm, points, way

import geopmed
from geopmed.options.keywords import Options

pytestmark = pytest.mark.quick

TOWN = "--network", "town.osm", "--demand", "homes.csv"


@pytest.fixture(autouse=True)
def town(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    osm(Path("town.osm"), *(way(*path) for path in grid(5, step=250)))
    write("homes.csv", (0, 0), (250, 500), (1000, 1000), people=[10, 20, 30])


def write(name, *spots, **columns):
    pd.DataFrame([lonlat(*spot) for spot in spots], columns=["lon", "lat"]).assign(**columns).to_csv(name, index=False)


def summary_of(*line):
    done = in_process(*line, "--json")
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("text", "value", "cost"),
    [
        ("15min", 15, "time"),
        ("1h", 60, "time"),
        ("90 s", 1.5, "time"),
        ("2km", 2000, "distance"),
        ("1,5 KM", 1500, "distance"),
        ("800m", 800, "distance"),
        ("800", 800, "distance"),
    ],
)
@pytest.mark.parametrize("name", ["within", "max_cost", "spacing", "start_cost"])
def test_a_limits_unit_chooses_the_cost(name, text, value, cost):
    options = Options(network="town.osm", p=1, **{name: text}).as_json()
    assert (float(options[name]), options["cost"]) == (value, cost)


@pytest.mark.parametrize(
    ("given", "limits", "cost"),
    [
        ("15min,30min", [15, 30], "time"),
        ("30,15min", [30, 15], "time"),
        ("15 min; 1h", [15, 60], "time"),
        ("1,5km,3km", [1500, 3000], "distance"),
        ("1,25km", 1250, "distance"),
        ("7,5min", 7.5, "time"),
        ("400,800", [400, 800], "distance"),
        ("800, 400, 800", [800, 400], "distance"),
        ([400, "2km"], [400, 2000], "distance"),
        (range(100, 301, 100), [100, 200, 300], "distance"),
        (["10min"], 10, "time"),
    ],
)
def test_within_takes_several_limits_and_the_objective_uses_the_first(given, limits, cost):
    asked = Options(network="town.osm", p=1, within=given)
    assert (asked.as_json()["within"], asked.as_json()["cost"]) == (limits, cost)
    assert asked.parse().question.within == (limits[0] if isinstance(limits, list) else limits)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("--within 15,30", "15min"),
        ("--within 7,5 --cost time", "one number or a list"),
        ("--within 1,500", "one number or a list"),
        ("--within 12,000", "one number or a list"),
        ("--within 15min,2km", "disagree"),
        ("--within 15min,1h,20", "its unit"),
        ("--within 15min,", "15min or 2km"),
        ("--within 100,-200", "zero or more"),
        ("--within 8", "8min"),
        ("--within 15m", "15min"),
        ("--within 8 --cost distance", "8km"),
        ("--max-cost 60", "60min"),
        ("--start-cost 1", "1min"),
        ("--within 1.500km", "thousands"),
        ("--within soon", "15min or 2km"),
        ("--within 15min --spacing 500m", "disagree"),
        ("--within 15min --cost distance", "disagree"),
        ("--within 300m --mode transit --gtfs feed.zip", "in minutes"),
        ("--mode walk --mode bike", "--mode is given twice"),
        ("--spread --no-spread", "--spread is given twice"),
        ("--demand homes.csv", "--demand is given twice"),
    ],
)
def test_what_nobody_could_mean_is_refused(line, said):
    done = in_process("site", *TOWN, "-p", 1, *line.split())
    assert done.exit_code == 2 and said in " ".join(done.stderr.split())


def test_two_files_of_sites_are_both_used():
    Path("a.csv").write_text(
        "Nome;lon;lat;Vagas\nUm;{:.7f};{:.7f};1.000,5\n".format(*lonlat(0, 0))
        .replace("-35.", "-35,")
        .replace("-7.", "-7,")
    )
    points((1000, 1000), (500, 0), name=["Two", "Shut"], vagas=[40, 9], state=["open", "shut"]).to_file("b.gpkg")
    files = "--existing", "a.csv", "--existing", "b.gpkg", "--existing", "a.csv", "--existing-where", "state=open"
    summary = summary_of("site", *TOWN, *files, "--capacity", "vagas", "-p", 0, "-o", "out")
    sites = geopmed.read_plan("out").sites
    assert sites[["name", "capacity", "weight_served"]].to_numpy().tolist() == [["Um", 1000.5, 30], ["Two", 40, 30]]
    assert summary["inputs"][1]["used"] == 2 and summary["inputs"][1]["left_out"] == {"filtered": 1}


def test_two_files_are_both_avoided_and_a_batch_takes_lists():
    write("west.csv", (0, 100)), write("south.csv", (250, 100)), write("lot.csv", (0, 0)), write("other.csv", (0, 250))
    asked = {"network": "town.osm", "demand": points((0, 250)), "candidates": "lot.csv"}
    assert geopmed.matrix(**asked, avoid=["west.csv", "south.csv"])["cost"][0] == pytest.approx(1250, rel=0.002)
    Path("jobs.toml").write_text("[[job]]\nname = 'a'\np = 0\nexisting = ['lot.csv', 'other.csv']\nwithin = '9min'\n")
    assert summary_of("batch", "jobs.toml", *TOWN)["jobs"][0]["n_existing"] == 2
    assert summary_of("batch", "jobs.toml", *TOWN)["jobs"][0]["skipped"]


def test_a_plan_for_another_question_is_never_replaced():
    for more in ["--title", "First"], ["--objective", "center"], ["--title", "First", "--gap", 0]:
        summary_of("site", *TOWN, "-p", 2, *more)
    write("homes.csv", (0, 0), (250, 500), (1000, 1000), people=[10, 20, 31])
    summary_of("site", *TOWN, "-p", 2, "--title", "First")
    summary_of("sweep", *TOWN, "-p", 2)
    plans = {path.name: geopmed.read_plan(path).summary for path in sorted(Path().glob("town-p2*"))}
    assert list(plans) == ["town-p2", "town-p2-2", "town-p2-3", "town-p2-4"] and plans["town-p2"]["options"]["gap"] == 0
    assert plans["town-p2-2"]["model"] == "center" and "plans" in plans["town-p2-4"]


def test_nor_is_one_in_a_batchs_own_folder():
    Path("jobs.toml").write_text("[[job]]\nname = 'a'\n")
    for p in 1, 2:
        summary_of("batch", "jobs.toml", *TOWN, "-p", p)
    assert sorted(geopmed.read_plan(path).summary["p"] for path in Path("jobs-batch").rglob("summary.json")) == [1, 2]


@pytest.mark.parametrize(
    "line", ["--within 9min", "--within 0.5mi", "--no-spread --no-off-street --no-ferries --weight 1 --max-snap inf"]
)
def test_the_summary_and_the_reports_command_hold_what_was_decided(line):
    layer([shapely.box(-9, -9, 600, 1009), shapely.box(600, -500, 1400, 90)], POP=[90, 10]).to_file("wards.gpkg")
    first = summary_of("site", "--network", "town.osm", "--demand", "wards.gpkg", "-p", 2, "-o", "out", *line.split())
    decided = "population", "weight", "spread", "off_street", "ferries", "seal_corners", "max_snap", "cost"
    assert None not in [first["options"][name] for name in decided]
    command = unescape(re.search(r"<pre>geopmed (.*)</pre>", Path("out/report.html").read_text("utf-8"))[1])
    for again in geopmed.site(**first["options"]).summary, summary_of(*shlex.split(command)):
        assert (again["objective"], again["options"]) == (first["objective"], first["options"])


def test_no_file_of_a_result_names_the_users_folders(tmp_path, monkeypatch):
    (tmp_path / "work" / "data").mkdir(parents=True)
    homes = Path("homes.csv").rename("work/data/homes.csv").resolve()
    monkeypatch.chdir("work")
    summary_of("site", "--network", tmp_path / "town.osm", "--demand", homes, "-p", 1, "-o", "out")
    assert not [file.name for file in Path("out").iterdir() if tmp_path.name.encode() in file.read_bytes()]
    options = geopmed.read_plan("out").summary["options"]
    assert (options["network"], options["demand"]) == ("town.osm", "data/homes.csv")
