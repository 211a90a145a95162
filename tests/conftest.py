import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
    monkeypatch.setenv("GEOPMED_NOMINATIM_URL", "http://127.0.0.1:9")
    monkeypatch.setenv("GEOPMED_OVERPASS_URL", "http://127.0.0.1:9")
    monkeypatch.setenv("GEOPMED_CACHE_DIR", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("GEOPMED_DATA"):
        pytest.skip("GEOPMED_DATA does not name the folder of real cities and benchmarks")
    return Path(os.environ["GEOPMED_DATA"])
