"""What a release offered is still offered, and what it wrote still opens and repeats."""

import html
import json
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pyogrio
import pytest
from runs import RUNS, public_surface, write_inputs
from towns import in_process

import geopmed
from geopmed.base.folders import file_name
from geopmed.options.keywords import FILE_OPTIONS, files_among
from geopmed.storage.ownership import is_ours, may_hold_users_work

HERE = Path(__file__).parent
PLANS = [name for name, line in RUNS.items() if line.startswith("site")]
# These defaults are now decided for each run. CHANGELOG.md has the options that give the former answers.
DECIDED = re.compile(
    r"[ (-](cost|max.snap|population|spread|off.street|ferries|seal.corners)( defaults to |=)('distance'|1000|False)"
)


@pytest.fixture(params=sorted(path.name for path in HERE.glob("files-*.zip")))
def released(request, tmp_path, monkeypatch):
    """The working folder holds a release's inputs and results."""
    shutil.unpack_archive(HERE / request.param, tmp_path / "released")
    monkeypatch.chdir(tmp_path / "released")


def summary_of(folder):
    if not Path(folder).exists():
        pytest.skip(f"this release pinned no {folder}")
    return json.loads(Path(folder, "summary.json").read_bytes())


def figures(summary):
    return {name: value for name, value in summary.items() if name not in ("options", "format_version")}


def test_nothing_that_was_released_has_gone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs()
    pinned = {line for path in HERE.glob("surface-*.txt") for line in path.read_text("utf-8").splitlines()}
    assert len(pinned) > 2000
    assert sorted(line for line in pinned - public_surface(Path()) if not DECIDED.search(line)) == []


@pytest.mark.parametrize("name", PLANS)
def test_a_released_plan_repeats(released, name):
    then = summary_of(name)
    plan = geopmed.read_plan(name)
    report = (plan.save("again") / "report.html").read_text("utf-8")
    command = shlex.split(html.unescape(re.search(r"<pre>(.*)</pre>", report)[1]))
    by_command = json.loads(in_process(*command[1:], "--json", "-o", "repeated").stdout)
    for now in geopmed.site(**plan.summary["options"]).summary, by_command:
        assert (now["p"], now["unit"]) == (then["p"], then["unit"])
        assert now["total_weight"] == pytest.approx(then["total_weight"])
        assert now["objective"] == pytest.approx(then["objective"], rel=then["options"]["gap"] + 1e-6)


@pytest.mark.parametrize("name", [*PLANS, "place", "batch/two"])
def test_a_released_plan_opens_whole_and_saves_again(released, name):
    stored, plan = summary_of(name), geopmed.read_plan(name)
    plan.save("again")
    for summary in plan.summary, summary_of("again"):
        assert figures(stored).items() <= summary.items()
        changed = {name for name, value in stored["options"].items() if value not in (None, summary["options"][name])}
        assert changed <= {"min_part", *FILE_OPTIONS} and ("min_part" not in changed or name == "transit")
    files = (filter(None, files_among(each["options"])) for each in (stored, summary_of("again")))
    assert len({tuple(map(file_name, each)) for each in files}) == 1
    for layer in set(pyogrio.list_layers(f"{name}/plan.gpkg")[:, 0]) - {"layer_styles", "summary"}:
        then, now = (pyogrio.read_dataframe(f"{folder}/plan.gpkg", layer=layer) for folder in (name, "again"))
        pd.testing.assert_frame_equal(now, then)
    assert Path("again/sites.csv").read_bytes() == Path(name, "sites.csv").read_bytes()


@pytest.mark.quick
def test_a_released_sweep_opens_and_saves_again(released):
    geopmed.read_plan("sweep").save("again")
    assert Path("again/sweep.csv").read_bytes() == Path("sweep/sweep.csv").read_bytes()
    for layer in "sites", "catchments":
        then, now = (pyogrio.read_dataframe(f"{folder}/sweep.gpkg", layer=layer) for folder in ("sweep", "again"))
        pd.testing.assert_frame_equal(now, then)


def test_a_released_sweep_repeats(released):
    then = geopmed.read_plan("sweep").summary["plans"]
    now = geopmed.sweep(**then[0]["options"] | {"p": [plan["p"] for plan in then]})
    assert now.table["objective"].tolist() == pytest.approx([plan["objective"] for plan in then])


def test_a_released_batch_is_planned_again_and_the_former_options_give_its_answers(released):
    then, former = pd.read_csv("batch/batch.csv"), ("--no-off-street", "--no-ferries")
    for is_finished in False, True:
        assert in_process("batch", "jobs.toml", *former, "-o", "batch").exit_code == 0
        now = pd.read_csv("batch/batch.csv")
        assert now["skipped"].tolist() == [is_finished] * 2
        assert now["objective"].tolist() == pytest.approx(then["objective"].tolist())


@pytest.mark.parametrize("name", ["plan/plan.gpkg", "plan/sites.csv", "sweep/sweep.gpkg", "batch/batch.gpkg"])
def test_released_files_are_known_as_ours_and_as_unedited(released, name):
    assert is_ours(Path(name)) and not may_hold_users_work(Path(name))
