"""`--mode` with shares, and the file of `--scenarios`, as people write them."""

import pytest
from towns import HOSTILE, grid, in_process, lines, points

import geopmed
from geopmed.travel.stack.options import MOST_SCENARIOS

pytestmark = pytest.mark.quick

HOMES = points((0, 0), (300, 0), (300, 300), people=[10, 20, 30], later=[40, 0, 20])
TOWN = {"network": lines(*grid(4)), "demand": HOMES, "weight": "people", "existing": points((0, 300)), "p": 0}
TWO = '[[scenario]]\nname = "now"\nchance = {}\n[[scenario]]\nname = "então"\nchance = {}\nweight = "later"\n'


def weights_by_mode(mode, **columns):
    modes = geopmed.site(**TOWN | {"demand": HOMES.assign(**columns)}, mode=mode).summary["modes"]
    return {each["mode"]: each["weight"] for each in modes}


@pytest.mark.parametrize(
    "mode",
    [
        "drive=0.25,walk",
        "drive=0,25,walk",
        " Drive = 25% ; walk ",
        "drive=1/4,walk=3/4,",
        "walk=.75,drive",
        "drive=0.25,bike=0,walk",
        "drive=0.25,walk=0.75,bike",
        {"drive": 0.25, "walk": None},
    ],
)
def test_shares_as_they_are_typed(mode):
    assert weights_by_mode(mode) == pytest.approx({"drive": 15, "walk": 45})


def test_shares_that_were_rounded_lose_nobody():
    assert weights_by_mode("drive=0.333,bike=0.333,walk=0.333") == pytest.approx({"drive": 20, "bike": 20, "walk": 20})


@pytest.mark.parametrize(
    "columns",
    [{"cars": [0.5, 0, 1]}, {"cars": ["0,5", "0", "1"]}, {"cars": ["50%", "0%", "100%"]}, {"Pct": [50, 0, 100]}],
)
def test_shares_in_a_column(columns):
    assert weights_by_mode(f"drive={next(iter(columns))},walk", **columns) == pytest.approx({"drive": 35, "walk": 25})


@pytest.mark.parametrize(
    ("mode", "cars", "said"),
    [
        ("drive=0.3,walk=0.3", 0, "add up to 0.6, and must add up to 1"),
        ("drive=30,walk", 0, "add up to 30, .* drive=30%"),
        ("drive=-0.1,walk", 0, "share of drive must be a number from 0 to 1"),
        ("drive,walk", 0, "Only the last may have none"),
        ("drive=0.5,drive", 0, "Name each mode once"),
        ("car=0.5,walk", 0, "drive"),
        ("drive=autos,walk", 0, "autos"),
        ("drive=cars,walk", [5, 10, 15], "goes up to 15, .* Divide it"),
        ("drive=cars,walk", [0.5, None, 1], r"no cars in row\(s\) 2"),
        ("drive=cars,walk=0.5", [0.5, 0.4, 0.5], r"add up to 0.9 in row\(s\) 2"),
        ("drive=cars,walk", 0, "For mode drive: Its share is 0 in every row"),
    ],
)
def test_bad_shares_are_named(mode, cars, said):
    with pytest.raises(geopmed.InputError, match=said):
        weights_by_mode(mode, cars=cars)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TWO.format(0.75, 0.25), "utf-8"),
        (TWO.format('"75%"', '"0,25"').replace("\n", "\r\n"), "utf-8-sig"),
        (TWO.format('"9/12"', '"3/12"'), "utf-16"),
        (TWO.format(0.75, 0.25).replace("weight", "Weight").replace("scenario", "Scenario"), "cp1252"),
    ],
)
def test_scenarios_as_they_are_saved(text, encoding, tmp_path):
    (file := tmp_path / "s.toml").write_bytes(text.encode(encoding))
    found = geopmed.site(**TOWN, scenarios=file).summary["scenarios"]
    assert [(each["name"], each["chance"]) for each in found] == [("now", 0.75), ("então", 0.25)]
    assert [each["mean_cost"] for each in found] == pytest.approx([400, 300], rel=2e-3)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TWO.format(0.7, 0.2), "add up to 0.9, and must add up to 1: now 0.7, então 0.2"),
        (TWO.format(70, 30), 'add up to 100.*"30%"'),
        (TWO.format(1, 0), "chance of scenario 'então' in s.toml must be a number above 0"),
        (TWO.format(0.5, '"half"'), "got 'half'"),
        (TWO.format(0.5, "nan"), "must be a number from 0 to 1"),
        (TWO.format(0.5, 0.5).replace("então", "NOW"), "two scenarios named"),
        (TWO.format(0.5, 0.5).replace('name = "now"', ""), "Scenario 1 of s.toml has no name"),
        (TWO.format(0.5, 0.5) + "p = 3", "has p, which cannot differ"),
        (TWO.format(0.5, 0.5) + "traffic = 'awful'", "For scenario 'então': .*traffic"),
        (TWO.format(0.5, 0.5) + "avoid = 'lost.gpkg'", "For scenario 'então': .*lost.gpkg"),
        (TWO.format(0.5, 0.5) + "friction = 'f.tif'", "one kind of ground"),
        (TWO.format(0.5, 0.5).replace("later", "soon"), "soon"),
        ("chance = 1\n" + TWO.format(0.5, 0.5), "chance outside any scenario"),
        ("# none yet", r"needs a \[\[scenario\]\]"),
        ("[[scenario]\n", "s.toml"),
        ("[[scenario]]\n" * (MOST_SCENARIOS + 1), f"at most {MOST_SCENARIOS}"),
    ],
)
def test_a_bad_file_of_scenarios_is_named(text, said, tmp_path):
    (file := tmp_path / "s.toml").write_text(text, "utf-8")
    with pytest.raises(geopmed.InputError, match=said):
        geopmed.site(**TOWN, scenarios=file)


@pytest.mark.parametrize("name", ["lost.toml", "."])
def test_a_path_that_is_no_file_is_named(name, tmp_path):
    with pytest.raises(geopmed.InputError, match="scenarios"):
        geopmed.site(**TOWN, scenarios=tmp_path / name)


def test_a_scenarios_files_are_beside_it_and_the_run_repeats(tmp_path, monkeypatch):
    (tmp_path / "seasons" / "floods").mkdir(parents=True)
    lines([(-50, 250), (250, 250)], [(250, 250), (250, 260)]).to_file(tmp_path / "seasons" / "floods" / "river.gpkg")
    (tmp_path / "seasons" / "s.toml").write_text(TWO.format(0.5, 0.5) + r"avoid = 'floods\river.gpkg'", "utf-8")
    for name in "network", "demand", "existing":
        TOWN[name].to_file(tmp_path / f"{name}.gpkg")
    monkeypatch.chdir(tmp_path)
    line = "site --network network.gpkg --demand demand.gpkg --weight people --existing existing.gpkg -p 0 -o out"
    assert "então" in in_process(*line.split(), "--scenarios", "seasons/s.toml").stdout
    saved = geopmed.read_plan("out").summary
    assert saved["scenarios"][1]["mean_cost"] == pytest.approx((40 * 900 + 20 * 300) / 60, rel=2e-3)
    assert geopmed.site(**saved["options"]).summary["scenarios"] == saved["scenarios"]


def test_names_stay_text(tmp_path):
    scenarios = [{"name": name, "chance": 1 / len(HOSTILE)} for name in HOSTILE]
    folder = geopmed.site(**TOWN | {"p": 1}, scenarios=scenarios).save(tmp_path)
    assert [each["name"] for each in geopmed.read_plan(folder).summary["scenarios"]] == HOSTILE
    for page in "report.html", "map.html":
        assert "<img src=x" not in (text := (folder / page).read_text("utf-8")) and "<b>x" not in text


BOTH = [{"name": "a", "chance": 0.5}, {"name": "b", "chance": 0.5}]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"scenarios": BOTH, "connected": True}, "--scenarios does not go with --connected"),
        ({"scenarios": BOTH, "capacity": 90, "min_load": 5}, "--scenarios does not go with --min-load"),
        ({"scenarios": BOTH, "sizes": "sizes.csv", "budget": 5, "p": None}, "--scenarios does not go with --sizes"),
        ({"mode": "drive=0.5,walk", "connected": True, "max_cost": 9}, "does not go with --max-cost"),
        ({"mode": "drive=0.5,walk", "cost": "distance"}, "--cost distance"),
        ({"mode": "drive=0.5,walk", "gtfs": "feed.zip"}, "--gtfs"),
        ({"mode": "drive=0.5,transit"}, "For mode transit: .*--gtfs"),
        ({"mode": "drive=0.5,walk", "network": None, "matrix": "costs.csv"}, "Shares of --mode need streets"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(options, said):
    with pytest.raises(geopmed.InputError, match=said):
        geopmed.site(**TOWN | {"p": 1} | options)


def test_a_table_of_costs_is_for_one_mode():
    with pytest.raises(geopmed.InputError, match="takes no shares of --mode"):
        geopmed.matrix(network=TOWN["network"], demand=HOMES, mode="drive=0.5,walk")


def test_a_saved_plan_names_no_folder_of_a_scenarios_file(tmp_path):
    (tmp_path / "private").mkdir()
    points((50, 0)).to_file(flood := tmp_path / "private" / "flood.gpkg")
    folder = geopmed.site(**TOWN, scenarios={"scenario": [BOTH[0], BOTH[1] | {"Avoid": flood}]}).save(tmp_path / "out")
    assert geopmed.read_plan(folder).summary["options"]["scenarios"][1]["avoid"] == "flood.gpkg"
    assert not [file.name for file in folder.iterdir() if b"private" in file.read_bytes()]
