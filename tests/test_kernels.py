import subprocess
import sys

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
