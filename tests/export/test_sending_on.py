"""What is sent on names no folder, and the prose of a page has no flag."""

import json
import re

import pytest
from towns import box, grid, in_process, lines, points

import geopmed
from geopmed.base.folders import file_name, without_folders
from geopmed.results.caveat_phrases import PHRASES

SECRET = "ana_souza"


@pytest.fixture
def asked(tmp_path):
    (home := tmp_path / SECRET / "my files").mkdir(parents=True)
    (home / "2010").mkdir()
    files = {"network": home / "town.gpkg", "boundary": home / "area.gpkg"}
    files |= {"demand": home / "2010" / "points.gpkg", "existing": home / "points.gpkg"}
    frames = lines(*grid(5)), box(-50, -50, 2500, 450), points((30, 30), (400, 400), (2400, 0)), points((0, 0))
    for path, frame in zip(files.values(), frames, strict=True):
        frame.to_file(path)
    return files


def test_no_file_names_a_folder_above_the_working_one_and_the_summary_repeats_the_run(asked, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path / SECRET)
    out = tmp_path / SECRET / "out"
    plan = geopmed.site(**asked, p=1)
    plan.save(out / "plan")
    geopmed.read_plan(out / "plan").save(out / "again")
    geopmed.sweep(**asked, p="1..2").save(out / "sweep")
    geopmed.compare([out / "plan", out / "again"]).save(out / "comparison")
    jobs = asked["network"].with_name("jobs.toml")
    jobs.write_text("network = 'town.gpkg'\np = 1\n[[job]]\nname = 'a'\n[[job]]\nname = 'b'\ndemand = 'lost/x.csv'\n")
    failed = in_process("batch", jobs, "-o", out / "batch")
    assert SECRET in failed.stderr and "x.csv" in (out / "batch" / "batch.csv").read_text("utf-8")
    written = [path for path in out.rglob("*") if path.is_file()]
    assert len(written) > 25
    assert {path.name for path in written if SECRET.encode() in path.read_bytes()} == set()
    options = json.loads((out / "plan" / "summary.json").read_bytes())["options"]
    assert geopmed.site(**options).summary["objective"] == plan.summary["objective"]
    command = re.search(r"<pre>(.*)</pre>", (out / "plan" / "report.html").read_text("utf-8"))[1]
    assert "--demand points.gpkg " in command and "--existing &#34;(2) points.gpkg&#34;" in command


@pytest.mark.parametrize("path", ["/a/b/c.gdb/", r"C:\Users\Ana\c.gdb", r"\\server\share\c.gdb", "C:c.gdb", "~/c.gdb"])
def test_a_path_of_any_system_loses_its_folders(path):
    assert file_name(path) == "c.gdb"
    bare = path.rstrip("/")
    assert without_folders(f"{bare} or {bare!r}: 1/2", [path]) == "c.gdb or 'c.gdb': 1/2"


@pytest.mark.parametrize("lang", ["en", "pt", "es"])
def test_only_the_analysts_part_names_an_option(opened, asked, tmp_path, lang):
    plan = geopmed.site(**asked, p=1, cost="time", lang=lang)
    plan.summary["caveats"] = [{"kind": kind, "size": 0.1} for kind in PHRASES]
    pages = plan.save(tmp_path / "a"), geopmed.compare([plan, plan]).save(tmp_path / "a")
    for name in "report.html", "map.html", "compare.html":
        with opened(pages[0] / name) as page:
            analysts = "".join(page.locator(".analyst").all_inner_texts())
            prose = page.inner_text("body").replace(analysts, "")
            assert prose.count("10.0%" if lang == "en" else "10,0%") >= 6 and not re.search("--|osm:", prose)
            assert ("--off-street" in analysts and "points.gpkg: 3" in analysts) == (name == "report.html")
