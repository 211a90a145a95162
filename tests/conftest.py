import os
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from services import serve
from towns import HOSTILE, grid, lines, points

import geopmed
from geopmed.downloads import nominatim, service

SERVERS = [f"GEOPMED_{name}_URL" for name in ("NOMINATIM", "OVERPASS", "POPULATION", "EXTRACTS")]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("GEOPMED_EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_real_services(monkeypatch, tmp_path):
    """A test that downloads by mistake meets a closed port on this machine, not the public servers."""
    for variable in SERVERS:
        monkeypatch.setenv(variable, "http://127.0.0.1:9")
    monkeypatch.setenv("GEOPMED_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("GEOPMED_DATA"):
        pytest.skip("GEOPMED_DATA does not name the folder of real cities and benchmarks")
    return Path(os.environ["GEOPMED_DATA"])


@pytest.fixture
def server(monkeypatch):
    with serve() as state:
        for variable in SERVERS:
            monkeypatch.setenv(variable, state.url)
        yield state


@pytest.fixture
def waits(monkeypatch):
    """The seconds slept, without sleeping them."""
    monkeypatch.setattr(nominatim, "_pace", nominatim._Pace())
    monkeypatch.setattr(service, "_paused_until", {})
    monkeypatch.setattr(time, "sleep", (slept := []).append)
    monkeypatch.setattr(time, "monotonic", lambda now=time.monotonic: now() + sum(slept))
    return slept


@pytest.fixture(scope="session")
def missing():
    """Skip a test whose program is not installed. Under .ci/run, which installs them all, fail it."""
    return pytest.fail if os.environ.get("GEOPMED_REQUIRE_PROGRAMS") else pytest.skip


@pytest.fixture(scope="session")
def hostile_plan():
    """Eight existing sites with names that are also code, two new ones, groups, and one unserved point."""
    homes = [(x, y) for x in range(30, 900, 110) for y in range(0, 901, 100)]
    return geopmed.site(
        network=lines(*grid(10)),
        demand=points(*homes, (1060, 0), people=[10] * len(homes) + [7], band=(HOSTILE * 11)[: len(homes) + 1]),
        weight="people",
        existing=points(*[(x, y) for x in (0, 300, 600, 900) for y in (0, 300)], name=HOSTILE),
        p=2,
        group="band",
        within=200,
        max_snap=150,
        forest=True,
    )
