import json
from contextlib import suppress

import pandas as pd
import pytest
import shapely
from towns import box, flags, grid, in_process, layer, lines, lonlat, points

import geopmed
from geopmed.base.progress import COUNTED, GRAVE, MINOR, ROUTINE, warn, warning_at_end

pytestmark = pytest.mark.quick

TOWN, AREA = lines(*grid(5)), box(-50, -50, 2500, 450)


def warnings_in(text):
    return [line.removeprefix("Warning: ") for line in text.splitlines() if line.startswith("Warning")]


@pytest.fixture
def national(tmp_path, monkeypatch):
    """Tracts and clinics of which most are elsewhere, and counts for only the town's tracts."""
    monkeypatch.chdir(tmp_path)
    elsewhere = [(90_000 + 100 * k, 0) for k in range(30)]
    points((0, 0), (400, 400), (2400, 0), *elsewhere, code=range(33)).to_file("tracts.gpkg")
    pd.DataFrame({"code": [0, 1, 2], "people": [50, 49, 1]}).to_csv("counts.csv", index=False)
    rows = [(*lonlat(*spot), "clinic") for spot in [(0, 0), (2400, 400), *elsewhere]]
    rows += [(None, None, "clinic"), (*lonlat(100, 0), "office")]
    pd.DataFrame(rows, columns=["lon", "lat", "kind"]).to_csv("clinics.csv", index=False)
    TOWN.to_file("town.gpkg")
    AREA.to_file("area.gpkg")
    asked = {"network": "town.gpkg", "boundary": "area.gpkg", "demand": "tracts.gpkg", "join": "counts.csv"}
    return flags(
        **asked, join_on="code", weight="people", existing="clinics.csv", existing_where="kind=clinic", max_snap=1000
    )


ACCOUNT = [
    {"role": "demand", "name": "tracts.gpkg", "read": 33, "used": 3, "left_out": {"outside": 30}},
    {"role": "join", "name": "counts.csv", "read": 3, "used": 3, "left_out": {}},
    {"role": "existing", "name": "clinics.csv (kind=clinic)", "read": 34, "used": 1}
    | {"left_out": {"outside": 30, "filtered": 1, "unplaced": 1, "far": 1}},
]


def test_routine_counts_are_an_account_and_only_the_rest_are_warnings(national):
    done = in_process("site", *national, "-p", 1, "--json", "--quiet")
    summary = json.loads(done.stdout)
    assert summary["inputs"] == ACCOUNT
    assert "Demand, tracts.gpkg: 33 rows read, 3 used. Left out: 30 outside the area." in done.stderr
    lost_clinic, lost_person = warnings_in(done.stderr)
    assert "1 row(s) are over 1000 m" in lost_clinic and "(1.0%), are unserved" in lost_person
    assert len(summary["warnings"]) == 6 and "30 of 33 rows have no match" in " ".join(summary["warnings"])


def test_a_batch_and_a_sweep_give_the_same_account_and_warnings_once(national, tmp_path):
    (tmp_path / "jobs.toml").write_text("[[job]]\nname = 'a'\np = 1\n")
    for line in ["batch", "jobs.toml", "-o", "batch"], ["sweep", "-p", "1..3", "-o", "sweep"]:
        shown = warnings_in(in_process(*line, *national).stderr)
        assert sum("are unserved" in text for text in shown) == 1 and not any(
            "cut to the area" in text for text in shown
        )
    assert geopmed.read_plan("batch/a").summary["inputs"] == ACCOUNT
    plans = geopmed.read_plan("sweep").plans
    assert plans[2].summary["inputs"] == ACCOUNT
    assert ["serve nobody" in str(plan.summary["warnings"]) for plan in plans.values()] == [False, True, True]


def test_a_slip_in_the_users_own_short_list_is_still_a_warning(caplog):
    geopmed.site(network=TOWN, existing=layer([shapely.Point(0, 0), None, shapely.Point(90_000, 0)]), p=1)
    unplaced, outside = (each.message for each in caplog.records if each.levelname == "WARNING")
    assert "no usable coordinates" in unplaced and "(rows 3)" in outside


def test_two_files_that_each_have_codes_of_their_own_are_a_warning(caplog):
    table = pd.DataFrame({"code": [1, 3], "ward": ["a", "b"]})
    geopmed.site(network=TOWN, demand=points((0, 0), (100, 0), code=[1, 2]), join=table, join_on="code", p=1)
    assert sum("no match" in each.message for each in caplog.records if each.levelname == "WARNING") == 2


def test_a_multipoint_is_one_row_and_zones_are_accounted_for():
    lots = layer([shapely.MultiPoint([(0, 0), (400, 0)]), shapely.MultiPoint([(300, 0), (400, 400)])])
    (entry,) = geopmed.site(network=TOWN, candidates=lots, sites_in=box(-5, -5, 50, 50), p=1).summary["inputs"]
    assert (entry["read"], entry["used"], entry["left_out"]) == (2, 1, {"zone": 1})


@pytest.mark.parametrize("fails", [False, True])
def test_five_warnings_show_the_weightiest_first_unless_no_summary_will_hold_the_rest(caplog, fails):
    weights = {"a": MINOR, "b": COUNTED, "c": 0.3, "d": GRAVE, "e": ROUTINE, "f": 0.2, "g": 0, "h": 0.1, "i": 0.15}
    caplog.set_level("INFO", "geopmed")
    with suppress(geopmed.InputError), warning_at_end() as record:
        for message, weight in weights.items():
            warn(message, weight)
        if fails:
            raise geopmed.InputError
    shown = "".join(each.message for each in caplog.records if each.levelname == "WARNING")
    assert (shown, "2 lesser" in caplog.text) == (("dcfihag", False) if fails else ("dcfih", True))
    assert list(record.warnings) == list(weights)
