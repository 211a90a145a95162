"""Nothing of the user's is replaced, and no earlier result passes for a new one."""

import json
import os
from pathlib import Path

import pandas as pd
import pyogrio
import pytest
from towns import box, grid, in_process, lines, osm, points, way

import geopmed


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines(*grid(5)).to_file("town.gpkg")


def site(*arguments):
    return in_process("site", "--network", "town.gpkg", *arguments)


@pytest.mark.parametrize("name", ["sites.csv", "map.html", "summary.json", "plan.gpkg"])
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
        {"place": "Vila Teste", "radius": 150, "objective": "fewest", "within": 100, "p": None},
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
