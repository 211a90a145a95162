import copy
import json
import re
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal
from towns import box, grid, layer, lines, points

import geopmed

pytestmark = pytest.mark.quick

LAYERS = ("sites", "demand", "catchments", "flows", "streets", "alternatives", "zones", "forest")


def drawn(plan):
    """The data in a plan's map."""
    return json.loads(re.search(r"geopmed\(map_\w+, (.*)\);", plan.map().get_root().render())[1])


@pytest.fixture
def saved(tmp_path):
    return geopmed.site(network=lines(*grid(4)), p=2).save(tmp_path / "plan")


def test_a_saved_plan_comes_back_whole_and_saves_again(hostile_plan, tmp_path):
    again = geopmed.read_plan(geopmed.read_plan(hostile_plan.save(tmp_path / "a")).save(tmp_path / "b"))
    assert again.summary == hostile_plan.summary and again.summary["format_version"] == 3
    for name in LAYERS:
        assert_geodataframe_equal(getattr(again, name), getattr(hostile_plan, name), check_dtype=False)
    assert drawn(again) == drawn(hostile_plan)
    assert (tmp_path / "a" / "sites.csv").read_bytes() == (tmp_path / "b" / "sites.csv").read_bytes()


def test_spread_demand_the_boundary_and_long_ids_come_back(tmp_path):
    wards = layer([box(0, 0, 300, 300).translate(-182_000, -9_200_000)[0]], people=[90])
    sites = points((0, 0), code=[2**60 + 1])
    plan = geopmed.site(
        network=lines(*grid(4)),
        boundary=box(-9, -9, 309, 309),
        demand=wards,
        weight="people",
        spread=True,
        existing=sites,
        p=1,
    )
    again = geopmed.read_plan(plan.save(tmp_path) / "plan.gpkg")
    assert drawn(again) == drawn(plan) and drawn(again)["boundary"] and len(drawn(again)["dotSizes"]) > 20
    assert again.sites["code"][1] == 2**60 + 1


def test_a_saved_sweep_comes_back_and_saves_again(tmp_path):
    sweep = geopmed.sweep(network=lines(*grid(4)), p=[1, 3])
    again = geopmed.read_plan(geopmed.read_plan(sweep.save(tmp_path / "a")).save(tmp_path / "b"))
    pd.testing.assert_frame_equal(again.table, sweep.table)
    assert_geodataframe_equal(again.plans[3].sites, sweep.plans[3].sites, check_dtype=False)


def rewrite_summary(folder, **changes):
    path = folder / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def run_sql(folder, statements):
    with closing(sqlite3.connect(folder / "plan.gpkg")) as database:
        database.executescript(statements)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda folder: (folder / "summary.json").unlink(), "no summary.json"),
        (lambda folder: (folder / "summary.json").write_text('{"p": 2, "mod'), "summary.json is damaged"),
        (lambda folder: (folder / "summary.json").write_text("[]"), "not the summary"),
        (lambda folder: (folder / "summary.json").write_text('{"p": 2}'), "lacks before"),
        (lambda folder: rewrite_summary(folder, format_version=4), "newer geopmed"),
        (lambda folder: rewrite_summary(folder, format_version="two"), "damaged"),
        (lambda folder: rewrite_summary(folder, objective=1.0), "different runs"),
        (lambda folder: (folder / "plan.gpkg").unlink(), "plan.gpkg is missing"),
        (lambda folder: (folder / "plan.gpkg").write_bytes((folder / "plan.gpkg").read_bytes()[:30_000]), "damaged"),
        (lambda folder: run_sql(folder, "DELETE FROM sites WHERE fid = 1"), "1 rows, not 2"),
        (
            lambda folder: run_sql(folder, "UPDATE gpkg_metadata SET metadata = replace(metadata, '>3<', '>9<')"),
            "newer",
        ),
    ],
)
def test_a_damaged_or_newer_result_is_refused_by_name(saved, harm, message):
    harm(saved)
    with pytest.raises(geopmed.InputError, match=message):
        geopmed.read_plan(saved)


def test_travel_rules_may_state_their_format_version(tmp_path):
    (rules := tmp_path / "rules.toml").write_text("format_version = 1")
    assert geopmed.site(network=lines(*grid(2)), p=4, travel_rules=rules).summary["objective"] == 0
    rules.write_text("format_version = 99")
    with pytest.raises(geopmed.InputError, match="rules.toml has format version 99"):
        geopmed.site(network=lines(*grid(2)), p=4, travel_rules=rules)


def test_a_stored_plan_can_be_copied(hostile_plan, tmp_path):
    plan = geopmed.read_plan(hostile_plan.save(tmp_path / "plan"))
    assert len(plan.sites) == 10 and copy.deepcopy(plan).sites.equals(plan.sites)
