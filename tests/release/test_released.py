"""What a release offered is still offered, and what it wrote still opens, repeats and resumes."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pyogrio
import pytest
from runs import RUNS, public_surface, write_inputs
from towns import in_process

import geopmed
from geopmed.export.storage.guarding import is_ours, may_hold_users_work

HERE = Path(__file__).parent
PLANS = [name for name, line in RUNS.items() if line.startswith("site")]


@pytest.fixture(params=sorted(path.name for path in HERE.glob("files-*.zip")))
def released(request, tmp_path, monkeypatch):
    """The working folder holds a release's inputs and results."""
    shutil.unpack_archive(HERE / request.param, tmp_path / "released")
    monkeypatch.chdir(tmp_path / "released")


def summary_of(folder):
    if not Path(folder).exists():
        pytest.skip(f"this release pinned no {folder}")
    return json.loads(Path(folder, "summary.json").read_bytes())


def test_nothing_that_was_released_has_gone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs()
    pinned = {line for path in HERE.glob("surface-*.txt") for line in path.read_text("utf-8").splitlines()}
    assert len(pinned) > 2000
    assert sorted(pinned - public_surface(Path())) == []


@pytest.mark.parametrize("name", PLANS)
def test_a_released_plan_repeats(released, name):
    then = summary_of(name)
    now = geopmed.site(**then["options"]).summary
    assert now["p"] == then["p"]
    assert now["objective"] == pytest.approx(then["objective"], rel=then["options"]["gap"] + 1e-6)


@pytest.mark.parametrize("name", [*PLANS, "place", "batch/two"])
def test_a_released_plan_opens_whole_and_saves_again(released, name):
    plan = geopmed.read_plan(name)
    assert plan.summary == summary_of(name)
    plan.save("again")
    assert summary_of(name).items() <= summary_of("again").items()
    for layer in set(pyogrio.list_layers(f"{name}/plan.gpkg")[:, 0]) - {"layer_styles", "summary"}:
        then, now = (pyogrio.read_dataframe(f"{folder}/plan.gpkg", layer=layer) for folder in (name, "again"))
        pd.testing.assert_frame_equal(now, then)
    assert Path("again/sites.csv").read_bytes() == Path(name, "sites.csv").read_bytes()


def test_a_released_sweep_opens_and_saves_again(released):
    geopmed.read_plan("sweep").save("again")
    assert Path("again/sweep.csv").read_bytes() == Path("sweep/sweep.csv").read_bytes()
    for layer in "sites", "catchments":
        then, now = (pyogrio.read_dataframe(f"{folder}/sweep.gpkg", layer=layer) for folder in ("sweep", "again"))
        pd.testing.assert_frame_equal(now, then)


def test_a_released_sweep_repeats(released):
    then = summary_of("sweep")["plans"]
    now = geopmed.sweep(**then[0]["options"] | {"p": [plan["p"] for plan in then]})
    assert now.table["objective"].tolist() == pytest.approx([plan["objective"] for plan in then])


def test_a_released_batch_resumes(released):
    then = pd.read_csv("batch/batch.csv")
    shutil.rmtree("batch/on-foot")
    assert in_process("batch", "jobs.toml", "-o", "batch").exit_code == 0
    now = pd.read_csv("batch/batch.csv")
    assert now["skipped"].tolist() == [True, False]
    assert now["objective"].tolist() == pytest.approx(then["objective"].tolist())


def test_a_released_download_cache_serves_with_no_server(released, monkeypatch):
    monkeypatch.setenv("GEOPMED_CACHE_DIR", "downloads")
    then = summary_of("place")
    now = geopmed.site(**then["options"]).summary
    assert (now["objective"], now["place"]) == (pytest.approx(then["objective"]), then["place"])


def test_a_refresh_replaces_a_released_download_for_good(released, monkeypatch, server):
    monkeypatch.setenv("GEOPMED_CACHE_DIR", "downloads")
    monkeypatch.setenv("GEOPMED_OVERPASS_URL", f"{server.url},http://127.0.0.1:9")
    monkeypatch.setenv("GEOPMED_NOMINATIM_URL", f"{server.url},http://127.0.0.1:9")
    options = summary_of("place")["options"]
    geopmed.site(**options)
    assert not server.requests
    renewed, asked = geopmed.site(**options | {"refresh": True}).summary, len(server.requests)
    again = geopmed.site(**options).summary
    assert asked == len(server.requests) == 3
    assert (again["objective"], again["warnings"]) == (renewed["objective"], renewed["warnings"])


@pytest.mark.parametrize("name", ["plan/plan.gpkg", "plan/sites.csv", "sweep/sweep.gpkg", "batch/batch.gpkg"])
def test_released_files_are_known_as_ours_and_as_unedited(released, name):
    assert is_ours(Path(name)) and not may_hold_users_work(Path(name))
