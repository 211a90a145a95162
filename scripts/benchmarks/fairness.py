"""Fair plans, divided demand, least loads, districts and the order of opening, each as a whole command."""

import shlex
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from benchmarks import harness
from benchmarks.harness import city, data
from benchmarks.large import MOST_SECONDS, SAO_PAULO, measure

DISTRICT_DEGREES = 0.1  # about 10 km
LEAST_NODES = 100  # a square with fewer may hold only scraps of street, where no site can stand


def fair_and_districts() -> None:
    folder = data("geo/campina_grande")
    tracts = folder / "setores_2010_pop.gpkg"
    census = "--demand", tracts, "--weight", "populacao", "--existing", folder / "ubs_cg.csv"
    districts = "--districts", tracts, "--district-column", "NM_BAIRRO"
    for name, what, files, options, target in (
        ("Campina Grande", "'s tracts and clinics", census, "-p 5 --objective fair --spread --mode walk", 0.005),
        ("Malta", "", (), "-p 12 --objective fair", 0.005),
        ("São Paulo", "", (), "-p 50 --objective fair", 0.005),
        ("Campina Grande", "'s tracts and clinics", census, "-p 5 --capacity 4500 --split", 0.01),
        ("Campina Grande", " by neighbourhood", districts, "-p 55 --per-district 1..", 0.01),
        ("Campina Grande", " by neighbourhood", districts, "-p 55 --stay-in-district", 0.01),
        ("Campina Grande", " by neighbourhood", districts, "-p 55 --per-district 1..2 --stay-in-district", 0.01),
        ("Campina Grande", "", (), f"-p 12 --min-load {int(0.8 * _intersections('Campina Grande') / 12)}", 0.02),
    ):
        line = "--network", city(name), *files, *shlex.split(options)
        measure(f"{name}{what}, `{options}`", line, target, 3, MOST_SECONDS)


def large_fair_and_districts() -> None:
    share = _intersections("São Paulo") / SAO_PAULO.p
    with tempfile.TemporaryDirectory() as folder:
        _squares("São Paulo").to_file(squares := Path(folder, "squares.gpkg"))
        districts = "--districts", squares, "--district-column", "square"
        for files, options in (
            (districts, "--per-district 1..3"),
            (districts, "--stay-in-district"),
            ((), f"--min-load {int(0.8 * share)}"),
            ((), f"--capacity {int(1.1 * share)} --split"),
            ((), f"--capacity {int(1.1 * share)} --objective fair"),
            ((), "--in-order"),
        ):
            line = "--network", city("São Paulo"), "-p", SAO_PAULO.p, *files, *shlex.split(options)
            measure(f"São Paulo, `{options}`", line, 0.1, 3, MOST_SECONDS)


def _intersections(name: str) -> int:
    return int(harness.command("site", "--network", city(name), "-p", 1, "--gap", 0.5).summary["n_demand"])


def _squares(name: str) -> gpd.GeoDataFrame:
    corners, held = np.unique(
        harness.network_of(city(name)).node_lonlat // DISTRICT_DEGREES, return_counts=True, axis=0
    )
    west, south = corners[held >= LEAST_NODES].T
    boxes = shapely.box(*(DISTRICT_DEGREES * each for each in (west, south, west + 1, south + 1)))
    return gpd.GeoDataFrame({"square": np.arange(len(boxes)) + 1}, geometry=boxes, crs=4326)
