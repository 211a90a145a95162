"""The command's helper processes change nothing but the time that it takes."""

import multiprocessing.spawn
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import Future

import pandas as pd
import psutil
import pyogrio
import pytest
import shapely
from towns import SAMPLE, in_process

from geopmed import GeopmedError
from geopmed.base import helper
from geopmed.base.folders import clear_abandoned
from geopmed.cli.processes import WRITERS_MODULES
from geopmed.export.gis import geopackage
from geopmed.export.webmap import page


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(helper, "_cores", lambda: 2)
    monkeypatch.setattr(geopackage, "LEAST_ROWS", 7)


def assert_same_files(one, other):
    assert sorted(file.name for file in one.iterdir()) == sorted(file.name for file in other.iterdir())
    packages = [folder / "plan.gpkg" for folder in (one, other)]
    assert pyogrio.list_layers(packages[0]).tolist() == pyogrio.list_layers(packages[1]).tolist()
    for name in "catchments", "demand", "streets", "flows", "alternatives", "zones":
        pd.testing.assert_frame_equal(*(pyogrio.read_dataframe(path, layer=name) for path in packages))
        assert len({repr(pyogrio.read_info(path, layer=name)) for path in packages}) == 1
    assert len({re.sub(r"_[0-9a-f]{32}", "", (each / "map.html").read_text("utf-8")) for each in (one, other)}) == 1


@pytest.mark.quick
def test_a_helper_writes_the_same_large_layers_and_map(hostile_plan, tmp_path, monkeypatch):
    hostile_plan.save(tmp_path / "alone")
    monkeypatch.delattr(pyogrio, "write_arrow")
    monkeypatch.delattr(page, "save_map")
    monkeypatch.setattr(tempfile, "tempdir", str(spare := tmp_path / "temporário"))
    spare.mkdir()
    with helper.with_writer(*WRITERS_MODULES):
        hostile_plan.save(tmp_path / "São João")
    assert_same_files(tmp_path / "alone", tmp_path / "São João")
    assert not list(spare.iterdir()) and helper.writer() is None


@pytest.mark.parametrize("mishap", ["it dies", "it cannot start", "no temporary folder"])
def test_the_command_does_what_its_helper_could_not(mishap, hostile_plan, tmp_path, monkeypatch):
    hostile_plan.save(tmp_path / "alone")
    if mishap == "it cannot start":
        absent = os.fspath(tmp_path / "absent")
        monkeypatch.setattr(multiprocessing.spawn, "_python_exe", absent if os.name == "nt" else absent.encode())
    if mishap == "no temporary folder":
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with helper.with_writer():
        if mishap == "it dies":
            helper.writer().submit("time:sleep", 1)
            helper.writer().submit("os:_exit", 1)
        hostile_plan.save(tmp_path / "helped")
    assert_same_files(tmp_path / "alone", tmp_path / "helped")


def test_only_a_call_that_ends_well_is_done_and_printing_is_no_reply():
    with helper.with_writer():
        calls = (
            ("builtins:print", "yyy", "\n"),
            ("os:write", 1, b"y"),
            ("math:sqrt", -1),
            ("absent:f",),
            ("math:sqrt", 4),
        )
        assert [helper.writer().submit(*call).result() for call in calls] == [True, True, False, False, True]


def test_one_core_gets_no_helper(monkeypatch):
    monkeypatch.undo()
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    with helper.with_writer():
        assert helper.writer() is None


def python(code):
    return [sys.executable, "-c", f"from geopmed.base import helper; helper._cores = lambda: 2\n{code}"]


KILLED = """
from geopmed.base.folders import scratch_folder
it = helper.Helper()
with scratch_folder() as folder:
    (folder / "demand").write_text("Maria Silva")
    print(it.submit("os:getpid").result(), flush=True)
    it.submit("time:sleep", 60)
    input()
"""


@pytest.mark.parametrize("has_helper", [True, False])
def test_a_command_that_is_killed_leaves_no_helper_at_work_and_no_copy_of_the_demand(has_helper, tmp_path, monkeypatch):
    (spare := tmp_path / "temporary").mkdir()
    (own := spare / "geopmed-notes").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(spare))
    line, variables = python("helper._cores = lambda: 1" * (not has_helper) + KILLED), {"TMPDIR": str(spare)}
    with psutil.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | variables) as command:
        assert command.stdout.readline().strip() == str(has_helper).encode()
        clear_abandoned()
        assert list(spare.rglob("demand"))
        family = command.children(recursive=True)
        command.kill()
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in psutil.wait_procs(family, 3)[1])
    if not has_helper:
        in_process("cache")
    assert list(spare.iterdir()) == [own]


def test_no_module_in_the_working_folder_runs_in_a_helper(tmp_path):
    (tmp_path / "signal.py").write_text("open('ran', 'w')")
    line = python("print(helper.Helper().submit('os:getpid').result())")
    assert subprocess.check_output([line[0], "-P", *line[1:]], cwd=tmp_path).strip() == b"True"
    assert not (tmp_path / "ran").exists()


FIRST_RUN = """
from geopmed.cli.processes import helped
submit = helper.Helper.submit
helper.Helper.submit = lambda self, name, *given: print(name, submit(self, name, *given).result())
with helped():
    import own_kernel
"""


def test_only_a_run_that_compiles_has_a_rehearsal(tmp_path):
    (tmp_path / "own_kernel.py").write_text(
        "from geopmed.base.kernels import compiling, kernel\ncompiling._is_ours = lambda _: True\n"
        "@kernel\ndef one():\n    return 1\none()"
    )
    line = python(f"import sys; sys.path.append({str(tmp_path)!r}){FIRST_RUN}")
    first, second = (subprocess.check_output(line, text=True) for _ in range(2))
    assert first.count("rehearse True") == 1 and "rehearse" not in second and "False" not in first


LOADED = """
import sys, numba.extending
for name, module in list(sys.modules.items()):
    for each in vars(module).values() if name.startswith("geopmed.") else ():
        for types in each.signatures if numba.extending.is_jitted(each) else ():
            print(each.__name__, types)
"""


def test_the_rehearsal_compiles_the_solvers_longest_kernels_and_none_that_a_plan_does_not_need():
    rehearsal = "from geopmed.solver.median.model import rehearse; rehearse()"
    plan = f"import geopmed; geopmed.site(network={str(SAMPLE['network'])!r}, mode='walk', p=9, gap=0, time_limit=20)"
    rehearsed, needed = (set(subprocess.check_output(python(each + LOADED)).splitlines()) for each in (rehearsal, plan))
    assert {b"_descend", b"_kick", b"_take_steps", b"_union_totals"} <= {line.split()[0] for line in rehearsed}
    assert {line.split()[0] for line in rehearsed} <= {line.split()[0] for line in needed}
    assert not {line for line in rehearsed - needed if line.startswith((b"_descend", b"_kick", b"_take_steps"))}


@pytest.mark.parametrize(
    "shapes",
    [
        ["POINT (1 -2.5)", "POINT (0 1e-300)"],
        ["POINT (1 2)", "POINT EMPTY"],
        ["LINESTRING (0 0, 1 1, 2 -0.1)", "LINESTRING (5 5, 6 6)"],
        ["LINESTRING EMPTY", "LINESTRING (5 5, 6 6)"],
    ],
)
def test_shapes_in_batches_are_shapelys_own_bytes(shapes):
    shapes = shapely.from_wkt(shapes)
    assert geopackage._as_wkb(shapes).to_pylist() == shapely.to_wkb(shapes, byte_order=1).tolist()


def test_a_file_that_the_helper_left_damaged_is_never_saved(hostile_plan, tmp_path, monkeypatch):
    def damage(self, function, *given):
        if "spooled" in function:
            given[2].write_bytes(b"half written")
        (failed := Future()).set_result(False)
        return failed

    monkeypatch.setattr(helper.Helper, "submit", damage)
    with helper.with_writer(), pytest.raises(GeopmedError, match="Earlier results there are unchanged"):
        hostile_plan.save(tmp_path)
    assert not (tmp_path / "plan.gpkg").exists()
