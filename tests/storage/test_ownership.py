"""Nothing of the user's is replaced, and no earlier result passes for a new one."""

import json
import os
from pathlib import Path

import pandas as pd
import psutil
import pyogrio
import pytest
from towns import box, grid, in_process, lines, osm, points, way

import geopmed
from geopmed.storage import folder


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines(*grid(5)).to_file("town.gpkg")


def site(*arguments):
    return in_process("site", "--network", "town.gpkg", *arguments)


@pytest.mark.parametrize("name", ["sites.csv", "map.html", "summary.json", "plan.gpkg"])
@pytest.mark.quick
def test_a_file_that_geopmed_did_not_write_stays(name):
    Path(name).write_text("mine")
    result = site("-p", 1, "-o", ".")
    assert (result.exit_code, Path(name).read_text()) == (2, "mine")
    assert name in result.stderr and "Solving" not in result.stderr
    with pytest.raises(geopmed.InputError, match="not written by geopmed"):
        geopmed.site(network="town.gpkg", p=1).save(".")


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_an_edited_result_that_is_an_input_stays_under_any_name(link):
    site("-p", 2, "-o", "out")
    assert site("-p", 1, "--existing", "out/sites.csv", "-o", "out").exit_code == 0
    edited = Path("out/sites.csv").read_bytes().replace(b"Site 1", b"Our choice")
    Path("out/sites.csv").write_bytes(edited)
    if link:
        link("out/sites.csv", "kept.csv")
    result = site("-p", 1, "--existing", "kept.csv" if link else "out/../out/sites.csv", "-o", "out")
    assert (result.exit_code, Path("out/sites.csv").read_bytes()) == (2, edited)


def test_a_geopackage_that_gained_a_layer_and_is_an_input_stays():
    site("-p", 2, "-o", "out")
    again = ("-p", 1, "--existing", "out/plan.gpkg", "--existing-layer", "sites", "-o", "out")
    assert site(*again).exit_code == 0
    pyogrio.write_dataframe(points((0, 0)), "out/plan.gpkg", layer="notes")
    assert "was changed" in site(*again).stderr


def test_another_kind_of_result_is_set_aside():
    in_process("sweep", "--network", "town.gpkg", "-p", "1..2", "-o", "out")
    assert "sweep.csv" in site("-p", 3, "-o", "out").stderr
    assert [path.parent.name[:14] for path in Path("out").rglob("sweep.csv")] == ["earlier-result"]


def batch():
    return [
        job["skipped"] for job in json.loads(in_process("batch", "jobs.toml", "-o", "all", "--json").stdout)["jobs"]
    ]


def test_a_batch_plans_an_area_again_when_its_folder_was_changed():
    Path("jobs.toml").write_text("network = 'town.gpkg'\n[[job]]\nname = 'north'\np = 2\n")
    assert batch() + batch() == [False, True]
    site("-p", 4, "-o", "all/north")
    assert (
        batch() == [False] and geopmed.read_plan("all/north").summary["p"] == pd.read_csv("all/batch.csv")["p"][0] == 2
    )


@pytest.mark.parametrize(("name", "driver"), [("h.tab", "MapInfo File"), ("h.gdb", "OpenFileGDB"), ("h.shp", None)])
def test_a_batch_notices_a_change_in_any_file_of_a_format(name, driver):
    Path("jobs.toml").write_text(f"network = 'town.gpkg'\n[[job]]\ndemand = '{name}'\nweight = 'n'\np = 1\n")
    skipped = []
    for people in 1.0, 2.0:
        if name == "h.tab":
            Path(name).unlink(missing_ok=True)
        points((0, 0), (100, 0), n=[people, 1.0]).to_file(name, driver=driver)
        skipped += batch() + batch()
    assert skipped == [False, True, False, True]


@pytest.mark.parametrize(
    "options",
    [
        {"network": "town.osm", "max_snap": float("inf"), "time_limit": None},
        {"network": Path("town.gpkg"), "sample": 30, "seed": 4, "capacity": float("inf")},
        {"network": "town.gpkg", "boundary": "area.gpkg", "demand": "homes.gpkg", "weight": "n", "within": 100},
        {"network": "town.osm", "cost": "time", "travel_rules": {"drive": {"speeds": {"residential": 12}}}},
        {"place": "Vila Teste", "population": False, "radius": 150, "objective": "fewest", "within": 100, "p": None},
    ],
)
def test_a_saved_summary_repeats_its_run(server, options):
    osm(Path("town.osm"), *(way(*path) for path in grid(5)))
    box(-5, -5, 205, 205).to_file("area.gpkg")
    points((0, 0), (100, 0), (200, 200), (400, 0), n=[1, 2, 3, 4]).to_file("homes.gpkg")
    first = geopmed.site(**{"p": 2} | options)
    again = geopmed.site(**json.loads((first.save("out") / "summary.json").read_text())["options"])
    assert again.summary["objective"] == first.summary["objective"] and again.sites.equals(first.sites)


def test_a_summary_says_that_it_cannot_repeat_a_frame():
    with pytest.raises(geopmed.InputError, match="network of that run was a GeoDataFrame"):
        geopmed.site(**geopmed.site(network=lines(*grid(3)), p=1).summary["options"])


def kept(name):
    return [path.read_bytes() for path in Path().rglob(f"earlier-result-*/{name}")]


@pytest.mark.parametrize("command", ["site -p 2", "sweep -p 1..2"])
@pytest.mark.parametrize("has_ledger", [True, False])
def test_a_result_that_nobody_touched_is_simply_replaced(command, has_ledger, monkeypatch):
    for turn in range(2):
        monkeypatch.setenv("GEOPMED_CACHE_DIR", "cache" if has_ledger else f"cache-{turn}")
        assert in_process(*command.split(), "--network", "town.gpkg", "-o", "out").exit_code == 0
    assert [path for path in Path("out").iterdir() if path.is_dir()] == []


@pytest.mark.parametrize(
    ("command", "name"), [("site -p 2", "sites.csv"), ("site -p 2", "report.html"), ("sweep -p 1..2", "sweep.csv")]
)
@pytest.mark.quick
def test_an_edited_result_is_kept_when_a_new_one_takes_its_place(command, name):
    in_process(*command.split(), "--network", "town.gpkg", "-o", "out")
    Path("out", name).write_bytes(edited := Path("out", name).read_bytes() + b"ask the mayor")
    result = in_process(*command.split(), "--network", "town.gpkg", "-o", "out")
    assert kept(name) == [edited] and f"{name} may hold changes of yours" in result.stderr
    assert b"ask the mayor" not in Path("out", name).read_bytes()


def test_a_layer_that_was_added_to_a_plan_is_kept():
    site("-p", 2, "-o", "out")
    pyogrio.write_dataframe(points((0, 0), note=["ours"]), "out/plan.gpkg", layer="notes")
    site("-p", 1, "-o", "out")
    (copy,) = Path("out").glob("earlier-result-*/plan.gpkg")
    assert pyogrio.read_dataframe(copy, layer="notes")["note"].tolist() == ["ours"]


def test_what_looks_like_a_damaged_result_is_kept():
    site("-p", 2, "-o", "out")
    Path("out/summary.json").write_bytes(b"// my notes")
    assert site("-p", 1, "-o", "out").exit_code == 0 and kept("summary.json") == [b"// my notes"]


def test_a_table_of_costs_is_not_ours_by_its_header_alone():
    points((0, 0), (100, 0)).to_file("homes.gpkg")
    Path("costs.csv").write_bytes(mine := b"from_id,to_id,cost\n1,2,7\n")
    for _ in range(2):
        assert in_process("matrix", "--network", "town.gpkg", "--demand", "homes.gpkg").exit_code == 0
    assert kept("costs.csv") == [mine]


def test_only_what_a_killed_run_of_this_computer_left_is_cleared():
    dead = next(process for process in range(3_999_996, 0, -4) if not psutil.pid_exists(process))
    marks = {"0a1b2c3d": folder._owner_mark(dead), "0a1b2c3e": b"geopmed, process 1 of another", "backup": None}
    for name, mark in marks.items():
        (left := Path("out", f".geopmed-{dead}-{name}")).mkdir(parents=True)
        (left / ("owner" if mark else "plan.gpkg")).write_bytes(mark or b"mine")
    Path("out/sites.csv-journal").write_text("mine")
    site("-p", 1, "-o", "out")
    assert sorted(path.name.split("-")[-1] for path in Path("out").glob(".geopmed-*")) == ["0a1b2c3e", "backup"]
    assert Path("out/sites.csv-journal").exists()


@pytest.mark.parametrize(
    "swept",
    [
        "-p 1..2",
        "--budget 1,2 --site-cost 1",
        "--close 1,2 --existing old.gpkg",
        "--aversion 0,1 --objective fair -p 1",
    ],
)
def test_every_kind_of_sweep_runs_twice_into_its_folder(swept):
    points((0, 0), (400, 0), (400, 400)).to_file("old.gpkg")
    for _ in range(2):
        assert in_process("sweep", "--network", "town.gpkg", *swept.split(), "-o", "out").exit_code == 0
    assert not list(Path("out").glob("earlier*"))


@pytest.mark.parametrize("name", ["out.xlsx", "plan.GPKG", "results/map.html"])
def test_a_files_name_makes_no_folder(name):
    result = site("-p", 1, "-o", name)
    assert result.exit_code == 2 and "a result is a folder" in result.stderr and not Path(Path(name).parts[0]).exists()
    assert site("-p", 1, "-o", "plan-v1.2").exit_code == 0
