import errno
import json
import os
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio
import pytest
from towns import HOSTILE, SAMPLE, command, flags, grid, lines, points

import geopmed
from geopmed.export.text import words
from geopmed.storage import writer

FILES = ["map.html", "plan.gpkg", "report.html", "sites.csv", "sites.xlsx", "summary.json"]
CONTRACT = {
    "sites": {"site_id", "existing", "name", "weight_served", "mean_cost", "max_cost"},
    "demand": {"site_id", "cost", "weight", "snap_m"},
    "catchments": {"site_id"},
    "flows": {"site_id", "weight"},
    "streets": {"site_id", "cost"},
}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def plain_plan():
    return geopmed.site(network=lines(*grid(3)), p=1)


@pytest.fixture
def saved(hostile_plan, tmp_path):
    return hostile_plan.save(tmp_path / "São João")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_the_folder_holds_what_the_interface_promises(saved, hostile_plan):
    assert sorted(path.name for path in saved.iterdir()) == FILES
    for name, columns in CONTRACT.items():
        layer = gpd.read_file(saved / "plan.gpkg", layer=name)
        assert (
            columns <= set(layer.columns) and len(layer) == len(getattr(hostile_plan, name)) > 0 and layer.crs == 4326
        )
    assert json.loads((saved / "summary.json").read_text()) == hostile_plan.summary
    assert gpd.read_file(saved / "plan.gpkg", layer="summary")["objective"][0] == hostile_plan.summary["objective"]
    assert sorted(gpd.read_file(saved / "plan.gpkg", layer="groups")["group"]) == sorted(HOSTILE)
    with closing(sqlite3.connect(saved / "plan.gpkg")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (10200,)
        assert database.execute("SELECT site_id, cost FROM demand ORDER BY fid DESC").fetchone() == (None, None)


def test_the_summary_repeats_the_run(tmp_path):
    first = geopmed.site(network=SAMPLE["network"], sample=200, p=3, seed=7, mode="bike", cost="time").summary
    again = geopmed.site(**json.loads(json.dumps(first["options"]))).summary
    assert (again["objective"], again["unit"], again["version"]) == (first["objective"], "min", geopmed.__version__)


def test_a_second_run_replaces_the_file_whole(saved, plain_plan):
    plain_plan.save(saved)
    assert {"forest", "groups"}.isdisjoint(pyogrio.list_layers(saved / "plan.gpkg")[:, 0])
    assert len(gpd.read_file(saved / "plan.gpkg", layer="sites")) == 1


@pytest.mark.parametrize(("lang", "style"), [("en", {}), ("pt", {"sep": ";", "decimal": ","})])
def test_text_never_becomes_a_formula(tmp_path, lang, style):
    names = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", " \t=x", "Açude"]
    existing = points(*[(100 * k, 0) for k in range(6)], name=names, **{"=head": 1})
    geopmed.site(network=lines(*grid(6)), existing=existing, p=0, lang=lang).save(tmp_path)
    table = pd.read_csv(tmp_path / "sites.csv", encoding="utf-8-sig", **style)
    assert table["name"].tolist() == [f"'{name}" for name in names[:-1]] + ["Açude"]
    assert "'=head" in table and table["latitude"].between(-8, -7).all()


def test_a_full_disk_leaves_the_earlier_result(saved, plain_plan, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = contents(saved)
    monkeypatch.setattr(writer, "write_json", fail)
    with pytest.raises(geopmed.GeopmedError, match="the disk is full"):
        plain_plan.save(saved)
    assert contents(saved) == before and len(list(saved.iterdir())) == len(FILES)


@posix_only
def test_gdal_running_out_of_room_leaves_the_earlier_result(saved):
    import resource

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    before = contents(saved)
    geopmed.site(**SAMPLE, p=2).save(saved.with_name("warm"))  # so that no kernel is cached under the limit
    result = command("site", *flags(**SAMPLE), "-p", 2, "-o", saved, preexec_fn=limit)
    assert result.returncode == 1 and "is the disk full" in result.stderr and "Traceback" not in result.stderr
    assert contents(saved) == before


@posix_only
def test_a_kill_while_writing_leaves_the_earlier_result(saved, plain_plan):
    script = (
        "import os, sys, geopmed, geopmed.storage.writer as files;"
        "files.write_json = lambda *_: os.kill(os.getpid(), 9);"
        "geopmed.site(network=sys.argv[1], p=1).save(sys.argv[2])"
    )
    before = contents(saved)
    assert subprocess.run([sys.executable, "-c", script, SAMPLE["network"], saved]).returncode == -9
    assert contents(saved) == before
    assert sorted(path.name for path in plain_plan.save(saved).iterdir()) == FILES


def test_a_locked_file_loses_neither_result(saved, plain_plan, monkeypatch):
    def replace(self, target, original=Path.replace):
        if Path(target) == saved / "sites.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return original(self, target)

    before = contents(saved)
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(geopmed.GeopmedError, match="sites.csv cannot be replaced.*new-result"):
        plain_plan.save(saved)
    assert contents(saved) == before
    assert sorted(contents(next(saved.glob("new-result-*")))) == FILES


@posix_only
def test_the_journal_of_an_open_geopackage_does_not_reach_its_replacement(saved, plain_plan):
    with closing(sqlite3.connect(saved / "plan.gpkg")) as held:
        held.executescript("PRAGMA journal_mode=WAL; CREATE TABLE notes(a); INSERT INTO notes VALUES (1);")
        plain_plan.save(saved)
        with closing(sqlite3.connect(saved / "plan.gpkg")) as fresh:
            assert fresh.execute("PRAGMA integrity_check").fetchone() == ("ok",)
            assert fresh.execute("SELECT count(*) FROM sites").fetchone() == (1,)


@pytest.mark.parametrize(
    ("changes", "sentence"),
    [
        ({}, "at most 0.04% above the best possible."),
        ({"lower_bound": 50, "stopped": "time-limit"}, "at most 100% above the best possible. The time limit"),
        ({"lower_bound": 0}, "No bound was proven"),
        ({"model": "fewest", "lower_bound": 98}, "fewer than 98 new sites"),
    ],
)
def test_the_sentence_on_quality_never_flatters(changes, sentence):
    summary = {"model": "median", "status": "feasible", "stopped": "gap", "objective": 100, "lower_bound": 99.969}
    summary["options"] = {"p": 1}
    assert sentence in words.Words("en", "m").quality(summary | changes)
    assert words.Words("pt", "m").quality(summary).startswith("A viagem média está no máximo 0,04%")


def test_layers_written_in_batches_are_the_same_as_whole_ones(hostile_plan, tmp_path, monkeypatch):
    hostile_plan.save(tmp_path / "whole")
    monkeypatch.setattr("geopmed.export.gis.geopackage.LEAST_ROWS", 7)
    monkeypatch.setattr("geopmed.export.gis.geopackage.ROWS_A_BATCH", 7)
    hostile_plan.save(tmp_path / "batched")
    whole, batched = (tmp_path / name / "plan.gpkg" for name in ("whole", "batched"))
    assert pyogrio.list_layers(whole).tolist() == pyogrio.list_layers(batched).tolist()
    for name in "demand", "streets", "flows", "alternatives":
        pd.testing.assert_frame_equal(*(pyogrio.read_dataframe(path, layer=name) for path in (whole, batched)))
        assert repr(pyogrio.read_info(whole, layer=name)) == repr(pyogrio.read_info(batched, layer=name))
