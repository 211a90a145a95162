"""Every kind of GeoPackage that geopmed writes, held to GDAL's own validator."""

import shutil
import sqlite3
import subprocess
from contextlib import closing

import pandas as pd
import pytest
from towns import QGIS_PYTHON, box, grid, in_process, lines, points

import geopmed

pytestmark = pytest.mark.quick

VALIDATOR = [QGIS_PYTHON, "-m", "osgeo_utils.samples.validate_gpkg"]
TOWN = lines(*grid(5))
HOMES = points((0, 0), (200, 0), (300, 400), seen=pd.to_datetime(["2020-01-01 10:00:00.5-03:00", None, None]))
OLD = points((0, 100), (400, 400))
TABLE = pd.DataFrame({"from_id": [1, 2, 3], "to_id": 1, "cost": [1, 2, 3]})


@pytest.fixture
def faults_of(missing):
    if not shutil.which(VALIDATOR[0]) or b"Usage" not in subprocess.run(VALIDATOR, capture_output=True).stdout:
        missing(f"{VALIDATOR[0]} has no validate_gpkg; install GDAL's Python tools or set GEOPMED_QGIS_PYTHON")

    def validate(path):
        done = subprocess.run([*VALIDATOR, "-k", "--extra", "--warning-as-error", path], capture_output=True, text=True)
        return done.stdout + done.stderr

    return validate


@pytest.mark.parametrize(
    "asked",
    [
        {"network": TOWN, "p": 2, "forest": True},
        {"network": TOWN, "demand": HOMES, "existing": OLD, "p": 1, "close": 1, "within": 200},
        {"network": TOWN, "demand": HOMES, "competitors": OLD, "objective": "market", "decay": "power:1", "p": 1},
        {"network": TOWN, "demand": box(0, 0, 300, 300), "boundary": box(0, 0, 400, 400), "spread": True, "p": 1},
        {"matrix": TABLE, "demand": HOMES, "candidates": OLD[:1], "p": 1},
    ],
)
def test_a_plan_is_valid(asked, faults_of, tmp_path):
    assert faults_of(geopmed.site(**asked).save(tmp_path / "out") / "plan.gpkg") == ""


def test_a_sweep_and_a_batch_are_valid(faults_of, tmp_path):
    assert faults_of(geopmed.sweep(network=TOWN, p="1..2").save(tmp_path / "sweep") / "sweep.gpkg") == ""
    TOWN.to_file(town := tmp_path / "town.gpkg")
    box(0, 0, 400, 400).to_file(area := tmp_path / "area.gpkg")
    assert in_process("batch", area, "--network", town, "-p", 1, "-o", tmp_path / "batch").exit_code == 0
    assert faults_of(tmp_path / "batch" / "batch.gpkg") == ""


def test_the_time_of_the_styles_is_in_the_formats_own_form(tmp_path):
    with closing(sqlite3.connect(geopmed.site(network=TOWN, p=1).save(tmp_path / "out") / "plan.gpkg")) as database:
        times = pd.read_sql("SELECT update_time FROM layer_styles", database)["update_time"]
    assert len(times) and times.str.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z").all()


def test_the_validator_finds_a_time_in_another_form(faults_of, tmp_path):
    path = geopmed.site(network=TOWN, p=1).save(tmp_path / "out") / "plan.gpkg"
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE layer_styles SET update_time = '2020-01-01 10:00'")
    assert "not a valid DATETIME" in faults_of(path)
