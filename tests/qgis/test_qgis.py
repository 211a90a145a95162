import ast
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import pytest
import shapely
from package_index import package_index
from surfaces import island, raster, upright
from timetables import tables, zipped
from towns import ORIGIN, QGIS_PYTHON, ROOT, SAMPLE, grid, in_process, layer, lines, points

from geopmed.base.declarations import FILES
from geopmed.export.views import BETTER, RAMP, SHORTAGES
from geopmed.options.keywords import OPTIONS
from geopmed.qgis import installer
from geopmed.qgis.installer import WHEEL_NAME
from geopmed.results.result import PALETTE


def offscreen(folder):
    own = {
        "QT_QPA_PLATFORM": "offscreen",
        "XDG_DATA_HOME": str(folder),
        "XDG_RUNTIME_DIR": str(folder),
        "HOME": str(folder),
    }
    # A variable that suits QGIS and would break geopmed, as on Windows.
    return os.environ | own | {"PYTHONPATH": str(folder / "poison")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory, missing):
    if (
        not shutil.which(QGIS_PYTHON)
        or subprocess.run([QGIS_PYTHON, "-c", "import qgis.core"], capture_output=True).returncode
    ):
        missing(f"{QGIS_PYTHON} cannot import qgis; install QGIS or set GEOPMED_QGIS_PYTHON")
    folder = tmp_path_factory.mktemp("qgis")
    (folder / "poison").mkdir()
    (folder / "poison" / "typer.py").write_text("raise SystemExit('PYTHONPATH reached the command')")
    in_process("qgis", "install", "--profile", folder / "QGIS/QGIS3/profiles/default")
    return folder


@pytest.fixture(scope="module")
def report(folder):
    raster(folder / "ground.tif", island(), upright(20, corner=ORIGIN - 50))
    homes = [(x, y) for x in range(0, 901, 150) for y in range(0, 901, 100)]
    lines(*grid(10)).to_file(folder / "streets.gpkg")
    points(*homes, people=[1, 5] * 35).to_file(folder / "people.gpkg")
    halves = [shapely.box(-50, -50, 400, 950), shapely.box(400, -50, 950, 950)]
    layer(halves, half=["West", "East"]).to_file(folder / "halves.gpkg")
    for name, end in ("east", (900, 0)), ("north", (0, 900)):
        zipped(folder / f"{name}.zip", tables({"a": (0, 0), "b": end}, "b 08:30 | a 08:32"))
    line = [
        QGIS_PYTHON,
        Path(__file__).with_name("qgis_session.py"),
        folder,
        folder / "QGIS/QGIS3/profiles/default/python/plugins",
    ]
    result = subprocess.run(line, env=offscreen(folder), capture_output=True, text=True, timeout=600)
    assert (folder / "report.json").exists(), result.stderr
    return json.loads((folder / "report.json").read_text())


def test_the_algorithm_takes_selected_features_and_scratch_layers(report, folder):
    assert report["algorithms"] == [
        "Evaluate existing sites",
        "How many sites?",
        "Site facilities",
        "Who is badly served today?",
    ]
    summary = json.loads((folder / "plan" / "summary.json").read_text())
    assert (summary["n_demand"], summary["total_weight"], summary["unit"], summary["p"]) == (35, 175, "min", 4)
    assert report["again"]["MEAN_COST"] == summary["mean_cost"] < report["site"]["MEAN_COST"]
    assert gpd.read_file(folder / "moved.gpkg", layer="sites").iloc[-1][["name", "input_fid"]].tolist() == [
        "São José",
        "x",
    ]
    assert report["evaluate"] == pytest.approx(450 + 500)


def test_todays_access_opens_on_the_shortage_and_the_isochrones(report, folder):
    summary = json.loads((folder / "access" / "summary.json").read_text())
    assert (summary["model"], [each["within"] for each in summary["limits"]]) == ("access", [300, 600])
    assert report["access_shown"] == ["sites", "demand", "streets", "isochrones"] and report["access"]["errors"] == 0
    assert {SHORTAGES[0].colour, SHORTAGES[-1].colour} <= set(report["access"]["colours"])


def test_results_load_styled_with_the_sites_on_top(report):
    assert [row[0] for row in report["loaded"] if row[3]] == ["sites", "forest", "streets", "catchments"]
    assert {row[1] for row in report["loaded"]} == set(report["dragged"].values()) == {"RuleRenderer"}
    assert report["picture"]["labels"] == ["1", "2", "3", "4"] and report["sweep"]["labels"] == ["1", "2", "3"]
    assert BETTER in report["gains"]["colours"] and not set(PALETTE) & set(report["gains"]["colours"])
    assert len(set(PALETTE) & set(report["flows"]["colours"])) == 5
    assert "sites" in report["listed"] and not any("routes" in name for name in report["listed"])
    assert report["messages"] == [] and report["picture"]["errors"] == 0


def test_districts_and_divided_demand_load_styled(report, folder):
    shown = {name: count for name, renderer, count, is_shown in report["ruled"] if is_shown and "Rule" in renderer}
    assert shown["districts"] == 2 and shown["allocations"] > 35 and report["ruled_picture"]["errors"] == 0
    assert shown["demand_points"] > 35 and "demand" not in shown  # under a least load, the map colours these
    sites = gpd.read_file(folder / "ruled" / "plan.gpkg", layer="sites")
    assert sites["district"].value_counts().tolist() == [2, 2] and sites["weight_served"][:3].min() >= 42 - 1e-6


def test_several_feeds_are_taken_and_their_lines_and_stops_load_styled(report):
    shown = {name: count for name, renderer, count, is_shown in report["bus"] if is_shown and "Rule" in renderer}
    assert (shown["lines"], shown["stops"], report["bus_picture"]["errors"]) == (2, 4, 0)


def test_shares_of_modes_and_scenarios_are_taken(report, folder):
    summary = json.loads((folder / "sets" / "summary.json").read_text())
    assert [each["mode"] for each in summary["modes"]] == ["drive", "walk"] and len(summary["scenarios"]) == 2
    assert not report["sets_picture"]["errors"] and len(report["sets_picture"]["colours"]) > 5


def test_a_surface_is_taken_and_its_trips_open_styled_under_the_other_layers(report):
    assert report["terrain"][-2:] == [
        ["cost", "singlebandpseudocolor", True],
        ["cost_before", "singlebandpseudocolor", False],
    ]
    assert [name for name, *_ in report["terrain"]].count("cost") == 1 and not report["terrain_picture"]["errors"]
    assert set(report["surface"]["colours"]) == {*RAMP, "#ffffff"}


def test_a_sweep_takes_aversions(report, folder):
    plans = json.loads((folder / "fair" / "summary.json").read_text())["plans"]
    assert [(each["model"], each["options"]["aversion"]) for each in plans] == [("fair", 0), ("fair", 2)]


def test_a_second_run_shows_its_own_layers_in_place_of_the_first_ones(report):
    assert [row[0] for row in report["reloaded"]] == [row[0] for row in report["loaded"]]
    assert (report["reloaded"][0][2], report["second_picture"]["labels"]) == (5, ["1", "2", "3", "4", "5"])


@pytest.mark.parametrize(
    ("platform", "version", "expected"),
    [
        ("darwin", "QGIS3", "qgis.org/QGIS3.ini"),
        ("darwin", "QGIS4", "qgis.org/QGIS4.ini"),
        ("win32", "QGIS4", "QGIS/QGIS4.ini"),
    ],
)
def test_the_settings_file_on_each_system(tmp_path, platform, version, expected):
    profile = tmp_path / version / "profiles" / "default"
    assert installer.settings_file(profile, platform) == profile / expected


def test_progress_failure_and_cancelling(report, folder):
    steps = report["progress"][: report["progress"].index(100)]
    assert steps == sorted(steps) and len(set(steps)) > 3
    assert "only 100 candidates" in report["failure"]
    assert not (folder / "cancelled").exists() and report["unloaded"]


def test_the_dialog_offers_every_option_that_is_not_about_files(report):
    wanted = {name.upper() for name, about in OPTIONS.items() if about.topic != FILES}
    assert wanted <= set(report["dialog"])
    assert len(report["dialog"]) - len(report["advanced"]) < 20 and {"SPLIT", "DISTRICTS"} <= set(report["advanced"])


def test_qgis_process_finds_the_installed_plugin(folder, missing):
    program = shutil.which("qgis_process.bin") or shutil.which("qgis_process") or missing("qgis_process is not on PATH")
    line = [
        program,
        "run",
        "geopmed:site",
        "--",
        f"NETWORK_FILE={SAMPLE['network']}",
        "P=2",
        f"OUTPUT={folder / 'process'}",
    ]
    environment = offscreen(folder) | {"PATH": "/usr/bin:/bin"}
    subprocess.run([program, "plugins", "enable", "geopmed"], env=environment, capture_output=True, timeout=300)
    result = subprocess.run(line, env=environment, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    assert len(gpd.read_file(folder / "process" / "plan.gpkg", layer="sites")) == 2


@pytest.mark.parametrize(
    ("platform", "base"),
    [("win32", "AppData/Roaming"), ("darwin", "Library/Application Support"), ("linux", ".local/share")],
)
@pytest.mark.quick
def test_the_profile_on_each_system(monkeypatch, tmp_path, platform, base):
    for name in "APPDATA", "XDG_DATA_HOME", "QGIS_CUSTOM_CONFIG_PATH":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    assert installer.profile_folders("default", platform) == [tmp_path / base / "QGIS/QGIS3/profiles/default"]


@pytest.mark.quick
def test_installing_twice_keeps_other_settings_and_the_zip_has_the_same_files(tmp_path):
    (settings := tmp_path / "QGIS" / "QGIS3.ini").parent.mkdir()
    settings.write_bytes(
        b"[A]\r\nx=@Variant(\\0%)\r\n\r\n[PythonPlugins]\r\ngeopmed=false\r\nother=true\r\n\r\n[Z]\r\ngeopmed=1\r\n"
    )
    for _ in range(2):
        in_process("qgis", "install", "--profile", tmp_path)
    assert (
        settings.read_bytes()
        == b"[A]\r\nx=@Variant(\\0%)\r\n\r\n[PythonPlugins]\r\ngeopmed=true\r\nother=true\r\n\r\n[Z]\r\ngeopmed=1\r\n"
    )
    plugin = tmp_path / "python" / "plugins" / "geopmed"
    assert json.loads((plugin / "command.json").read_text())[0] == sys.executable
    in_process("qgis", "install", "--zip", tmp_path / "plugin.zip")
    assert set(zipfile.ZipFile(tmp_path / "plugin.zip").namelist()) == {
        f"geopmed/{name}" for name in (WHEEL_NAME, *(path.name for path in plugin.iterdir()))
    }


def test_the_zip_sets_itself_up_in_an_empty_profile(folder, tmp_path):
    in_process("qgis", "install", "--zip", tmp_path / "made.zip")
    with zipfile.ZipFile(tmp_path / "made.zip") as made, zipfile.ZipFile(tmp_path / "geopmed.zip", "w") as moved:
        for name in made.namelist():  # as on another computer, where the maker's Python is not
            moved.writestr(name, '["/nowhere/python"]' if name.endswith("command.json") else made.read(name))
    environment = offscreen(tmp_path) | {"PATH": "/usr/bin:/bin", "UV_PYTHON_DOWNLOADS": "never"}
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "python3").symlink_to(Path(sys.executable).resolve())
    with package_index(tmp_path / "index") as address:
        environment |= {"UV_DEFAULT_INDEX": address, "PATH": f"{tmp_path / 'bin'}:/usr/bin:/bin"}
        line = [QGIS_PYTHON, Path(__file__).with_name("zip_session.py"), tmp_path, SAMPLE["network"]]
        result = subprocess.run(line, env=environment, capture_output=True, text=True, timeout=600)
    assert (tmp_path / "report.json").exists(), result.stderr
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["offer"] == ["Set up geopmed…"] and "not set up yet" in report["before"]
    assert "Downloading the installer failed: 127.0.0.1 did not answer" in report["offline"]
    assert report["progress"][-4:] == [25, 50, 75, 100] and report["python"].startswith(str(tmp_path))
    assert report["certificates"] == ["SSL_CERT_FILE=/office/ca.pem"]
    assert "Creating virtual environment" in report["said"] and "deprecated" not in report["said"]
    summary = json.loads((tmp_path / "plan" / "summary.json").read_text())
    assert summary["options"]["existing"] == "osm:highway=steps" and summary["n_closed"] == 1
    assert "Kaksi" in Path(report["report"]).read_text("utf-8")


def test_installing_replaces_only_the_plugins_own_files(tmp_path):
    (plugin := tmp_path / "python" / "plugins" / "geopmed").mkdir(parents=True)
    (plugin / "__init__.py").write_text("mine")
    assert "was not put there by geopmed" in in_process("qgis", "install", "--profile", tmp_path).stderr
    assert (plugin / "__init__.py").read_text() == "mine"
    (plugin / "__init__.py").unlink()
    in_process("qgis", "install", "--profile", tmp_path)
    (plugin / "notes.txt").write_text("mine")
    (plugin / WHEEL_NAME).touch()
    assert in_process("qgis", "install", "--profile", tmp_path).exit_code == 0
    assert (plugin / "notes.txt").exists() and not (plugin / WHEEL_NAME).exists()


def test_a_zip_that_holds_more_than_the_plugin_stays(tmp_path):
    assert [in_process("qgis", "install", "--zip", tmp_path / "a.zip").exit_code for _ in range(2)] == [0, 0]
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("notes.txt", "mine")
    assert in_process("qgis", "install", "--zip", tmp_path / "a.zip").exit_code == 2


@pytest.mark.parametrize(
    ("system", "taken", "left"),
    [("win32", r"3\.12\.\d+-windows-x86_64", "aarch64"), ("darwin", r"3\.12\.\d+-macos-aarch64", "cpython-3.13")],
)
def test_the_set_up_asks_uv_for_a_python_that_has_every_wheel(system, taken, left):
    source = ast.parse((ROOT / "geopmed/qgis/plugin/setting_up.py").read_text("utf-8"))
    (asked,) = (each.value for each in source.body if ast.unparse(each).startswith("_PYTHONS ="))
    everywhere = "--all-platforms", "--all-arches", "--only-downloads", "--offline", "--no-config"
    line = [sys.executable, "-m", "uv", "python", "list", ast.literal_eval(asked)[system], *everywhere]
    offered = subprocess.check_output(line, text=True)
    assert re.search(taken, offered) and left not in offered
