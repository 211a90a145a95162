import errno
import gc
import json
import os
import signal
import subprocess
import sys
import zipfile

import pytest
from towns import HOSTILE, ROOT, SAMPLE, command, flags, in_process, points

from geopmed.base.declarations import flag
from geopmed.cli import main
from geopmed.options.keywords import OPTIONS

pytestmark = pytest.mark.quick


def test_a_run_prints_a_table_and_one_sentence_on_quality(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = in_process("site", *flags(**SAMPLE), "-p", 3)
    assert result.exit_code == 0 and "Served" in result.stdout and "Reading streets" in result.stderr
    assert "above the best possible" in result.stdout or "Proven optimal" in result.stdout
    assert (tmp_path / "streets-p3" / "map.html").exists()


def test_json_is_all_that_standard_output_holds(tmp_path):
    result = command("site", *flags(**SAMPLE), "-p", 3, "--objective", "center", "--json", "-o", tmp_path)
    assert json.loads(result.stdout) == json.loads((tmp_path / "summary.json").read_text())


def test_names_reach_a_windows_console_as_typed(tmp_path):
    sites = points(*[(0, 0)] * 3, name=[HOSTILE[-1], "Żurrieq", "\x1b[2J"]).set_crs(None, allow_override=True)
    sites.set_geometry(sites.geometry.translate(203_700, -2_528_000)).set_crs(3067).to_file(tmp_path / "sites.gpkg")
    arguments = flags(network=SAMPLE["network"], existing=tmp_path / "sites.gpkg", output=tmp_path)
    result = command("site", *arguments, "-p", 0, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, encoding="cp1252")
    assert HOSTILE[-1] in result.stdout and "?urrieq" in result.stdout and "\x1b" not in result.stdout


def test_help_lists_every_option_and_the_policy_without_heavy_imports():
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr));"
    script += "from geopmed.cli import main; main()"
    result = subprocess.run([sys.executable, "-c", script, "site", "--help"], capture_output=True, text=True)
    assert all(flag(name) in result.stdout.split() for name in OPTIONS)
    assert "https://operations.osmfoundation.org/policies/nominatim/" in result.stdout
    assert {"numpy", "pandas", "numba", "osmnx"}.isdisjoint(result.stderr.split())


def test_the_manual_names_every_option():
    manual = "".join(path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md"))
    assert [name for name in OPTIONS if flag(name) not in manual] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["site", "-p", 1], "--place, --boundary or --network"),
        (["site", "--network", "nowhere.pbf", "-p", 1], "does not exist"),
        (["site", "--network", "nowhere.pbf", "-p", 1, "-o", ROOT / "README.md" / "out"], "README.md is a file"),
        (["sweep", "--network", SAMPLE["network"], "-p", "9..2"], "rising range"),
        (["solve", "nowhere.txt"], "does not exist"),
    ],
)
def test_bad_input_is_one_line_and_status_2(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = in_process(*arguments, "--quiet")
    assert (result.exit_code, result.stdout, len(result.stderr.splitlines())) == (2, "", 1)
    assert message in result.stderr and not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_while_solving_still_writes_the_best_plan(tmp_path):
    arguments = flags(network=SAMPLE["network"], mode="walk", gap=0, capacity=300, time_limit=30, output=tmp_path)
    line = [sys.executable, "-m", "geopmed", "site", "-p", "12", *arguments]
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731  (a background shell ignores it)
    with subprocess.Popen(
        line, stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True, preexec_fn=restore
    ) as process:
        next(line for line in process.stderr if line.startswith("Searching"))
        process.send_signal(signal.SIGINT)
        assert "The search was interrupted" in process.communicate(timeout=120)[0]
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (process.returncode, summary["stopped"], summary["p"]) == (0, "interrupted", 12)


def test_the_sweep_command(tmp_path):
    result = in_process("sweep", *flags(**SAMPLE), "-p", "2..3,6", "-o", tmp_path)
    assert result.exit_code == 0 and "Mean trip" in result.stdout
    assert [line.split(",")[0] for line in (tmp_path / "sweep.csv").read_text("utf-8-sig").splitlines()] == [
        "p",
        "2",
        "3",
        "6",
    ]


def test_the_solver_and_routing_know_no_geography():
    script = "import sys, geopmed, geopmed.routing.costs; geopmed.solve([[1, 2]], 1); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split()
    assert "geopmed.solver" in loaded
    assert {"pandas", "shapely", "highspy", "geopmed.travel.streets.network"}.isdisjoint(loaded)


def test_a_full_temporary_folder_is_one_line(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device", "homes.csv")

    zipfile.ZipFile(homes := tmp_path / "homes.zip", "w").close()
    monkeypatch.setattr(zipfile.ZipFile, "extractall", full)
    monkeypatch.setattr(gc, "set_threshold", bool)
    monkeypatch.setattr(gc, "freeze", bool)
    monkeypatch.setattr(sys, "argv", ["geopmed", "site", "--network", str(homes), "-p", "1"])
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    with pytest.raises(SystemExit, match="^Error: The disk is full, at homes.csv"):
        main()
