"""The benchmark script never counts as met what it did not measure."""

import os
import subprocess
import sys

import pytest
from benchmark import SUITES
from benchmarks import country, harness, record
from towns import ROOT, grid, osm, way

import geopmed


def stops_half_way():
    harness.verdict("the first", "1 s", "2 s", True)
    harness.data("geo/absent.pbf")


@pytest.mark.parametrize(
    ("suite", "said"),
    [
        (lambda: None, "measured nothing"),
        (stops_half_way, "geo/absent.pbf is not under GEOPMED_DATA"),
        (lambda: __import__("absent_peer"), "absent_peer"),
        (lambda: harness.verdict("speed", "3 s", "2 s", False), "missed"),
    ],
)
def test_a_suite_that_misses_stops_or_is_empty_shows_on_the_page(suite, said, tmp_path, monkeypatch):
    monkeypatch.setenv("GEOPMED_DATA", str(tmp_path))
    results = [harness.run_suite("bad", suite), harness.run_suite("good", lambda: harness.verdict("a", "b", "c", True))]
    assert [each.is_met for each in results] == [False, True]
    old = [("good", "its former figures", "met"), ("orlib", "OR-Library, all", "missed"), ("retired", "gone", "met")]
    lines = [",".join(record.COLUMNS), *(f'{suite},"{what}",1 s,2 s,{verdict},old,' for suite, what, verdict in old)]
    (tmp_path / "page.csv").write_text("\n".join(lines))
    (page := tmp_path / "page.md").write_text(f"before\n{record.START}\nan earlier table\n{record.END}\nafter\n")
    record.write(record.rows_of(results, "abc"), ["bad", "good", "orlib", "later"], page)
    rows, text = record.recorded(page), page.read_text("utf-8")
    assert {(row["suite"], row["commit"]) for row in rows} == {("bad", "abc"), ("good", "abc"), ("orlib", "old")}
    assert said in str(rows) and "former" not in str(rows) and "earlier" not in text
    assert "`bad`" in text and "Not yet run: `later`" in text and "| OR-Library, all | 1 s | 2 s: **missed** |" in text
    assert text.startswith("before\n") and text.endswith("\nafter\n")


def test_the_manuals_table_is_that_of_the_data_file_and_lacks_no_headline():
    table = record.headlines(record.recorded(), list(SUITES))
    assert table in record.PAGE.read_text("utf-8") and table.count("\n| ") == len(record.HEADLINES)


def test_the_script_fails_without_its_data():
    line = [sys.executable, ROOT / "scripts" / "benchmark.py", "orlib"]
    done = subprocess.run(line, capture_output=True, text=True, env=os.environ | {"GEOPMED_DATA": ""})
    assert done.returncode == 1 and "Did not run to the end: `orlib`" in done.stdout


def test_the_country_is_sixteen_towns_that_all_connect(tmp_path, monkeypatch):
    monkeypatch.setattr(country, "BRIDGES_A_BORDER", 2)
    town = osm(tmp_path / "town.osm", *(way(*path) for path in grid(3)), way((0, 0), (-50, 0), highway="footway"))
    country.lay_out(town, streets := tmp_path / "country.osm.pbf")
    summary = geopmed.site(network=streets, p=1).summary
    assert (summary["n_demand"], summary["unserved_weight"]) == (16 * 9, 0)
    assert summary["network"]["n_streets"] == 16 * 12 + 24 * 2
