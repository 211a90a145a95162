import os
import subprocess
import sys
from functools import partial

import pytest

INNER = """
from typing import NamedTuple
from geopmed.base.kernels import kernel
class {name}(NamedTuple):
    size: int
ONE = {name}(1)
@kernel
def inner(value):
    return value.size + {added}
"""
OUTER = """
from geopmed.base.kernels import kernel
from inner import ONE, inner
@kernel
def outer(value):
    return 10 * inner(value)
print(outer(ONE), sum(outer.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_again_when_one_that_it_calls_changes_or_a_tuple_is_renamed(tmp_path):
    def run():
        return subprocess.check_output([sys.executable, "-c", "import outer"], cwd=tmp_path, text=True).split()

    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(INNER.format(name="Old", added=1))
    assert (run(), run()) == (["20", "0"], ["20", "1"])
    (tmp_path / "inner.py").write_text(INNER.format(name="Old", added=22))
    assert run() == ["230", "0"]
    (tmp_path / "inner.py").write_text(INNER.format(name="Renamed", added=22))
    assert run() == ["230", "0"]


def test_a_kernel_runs_where_there_is_no_room_to_keep_it(tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "inner.py").write_text(INNER.format(name="Old", added=1))
    line = [sys.executable, "-Bc", "from inner import ONE, inner; print(inner(ONE))"]
    full = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (100, 100))
    assert subprocess.check_output(line, cwd=tmp_path, preexec_fn=full).strip() == b"2"


QUESTIONS = """
import geopmed, numpy as np
from scipy.spatial.distance import cdist
random = np.random.default_rng(0)
points, loads = random.random((900, 2)), random.random(900)
market = {"objective": "market", "competitors": [1, 2, 3], "decay": "exp:3"}
for asked in {"p": 20}, {"p": 40}, {"p": 6, "capacity": 90, "loads": loads}, {"p": 5, **market}:
    found = geopmed.solve(cdist(points, points), time_limit=None, gap=0.01 if len(asked) > 1 else 0.001, **asked)
    print(found.lower_bound, found.upper_bound, found.sites)
"""


def test_the_run_that_compiles_gives_the_very_numbers_of_later_ones(tmp_path):
    line, variables = [sys.executable, "-c", QUESTIONS], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output(line, env=variables) == subprocess.check_output(line, env=variables)
