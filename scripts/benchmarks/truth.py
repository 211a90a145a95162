"""How true the model is: of people against the census, and of times against routers and taxis."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import rasterio.features

import geopmed
from benchmarks.former import former
from benchmarks.harness import city, data, median_runs, row, verdict
from geopmed.base.arrays import Floats

ROUTED = {
    "Porto Alegre": ("porto_alegre/poa_osm.pbf", "routers_porto_alegre.csv"),
    "Liechtenstein": ("liechtenstein/liechtenstein-latest.osm.pbf", "routers_liechtenstein.csv"),
}


def truth() -> None:
    _people()
    _routers()
    _taxis()


def write_census_tile(tracts: gpd.GeoDataFrame, folder: Path) -> Path:
    """Campina Grande's tile of the world grid, with the tracts' people shared among the cells by area."""
    tracts = tracts.to_crs("ESRI:54009")
    corner = rasterio.Affine(100, 0, -4_041_000, 0, -100, 0)
    west, south, east, north = tracts.total_bounds
    left, top = math.floor((west + 4_041_000) / 100), math.floor(-north / 100)
    width, height, fine = math.ceil((east - west) / 100) + 1, math.ceil((north - south) / 100) + 1, 10
    part = corner @ rasterio.Affine.translation(left, top) @ rasterio.Affine.scale(1 / fine)
    numbered = zip(tracts.geometry, range(1, len(tracts) + 1), strict=True)
    tract = rasterio.features.rasterize(numbered, (height * fine, width * fine), transform=part, dtype="int32")
    each = np.append(0, tracts["populacao"].fillna(0)) / np.maximum(np.bincount(tract.ravel()), 1)
    cells = each[tract].reshape(height, fine, width, fine).sum(axis=(1, 3))
    path = folder / "GHS_POP_E2020_GLOBE_R2023A_54009_100_V1_0_R10_C15.tif"
    layout = {"nodata": -200, "tiled": True, "compress": "lzw"}
    with rasterio.open(path, "w", "GTiff", 10_000, 10_000, 1, "ESRI:54009", corner, "float64", **layout) as tile:
        tile.write(cells, 1, window=((top, top + height), (left, left + width)))
    return path


@contextmanager
def _cached_tile(tracts: gpd.GeoDataFrame) -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict("os.environ", GEOPMED_CACHE_DIR=folder):
        (tiles := Path(folder, "population")).mkdir()
        write_census_tile(tracts, tiles)
        yield


def _people() -> None:
    """Regret is how much longer the census's trips are under a plan than under its own best."""
    folder, streets = data("geo/campina_grande"), city("Campina Grande")
    tracts, boundary = gpd.read_file(folder / "setores_2010_pop.gpkg"), folder / "boundary_osm.geojson"
    census = {"demand": tracts, "weight": "populacao", "spread": True, "spread_every": 50}
    kinds: dict[str, dict[str, Any]] = {
        "every intersection": {},
        "5,000 points along the streets": {"sample": 5000},
        "each tract at one point": census | {"spread": False, "spread_every": None},
        "`--population`": {"population": True, "boundary": boundary},
        "`--population`, with no boundary": {"population": True},
    }

    def mean_trip(**options: Any) -> float:
        sites = geopmed.site(network=streets, **former(options)).sites[["geometry"]]
        return geopmed.site(network=streets, existing=sites, p=0, **former(census)).summary["mean_cost"]

    with _cached_tile(tracts):
        best = {p: mean_trip(p=p, **census) for p in (12, 50)}
        for name, options in kinds.items():
            regrets = [mean_trip(p=p, **options) / least - 1 for p, least in best.items()]
            what, measured = f"Campina Grande, regret of {name}, p = 12 and 50", f"{regrets[0]:.1%}; {regrets[1]:.1%}"
            if "population" in options:
                verdict(what, measured, "1.5% at p = 12", regrets[0] <= 0.015)
            else:
                row(what, measured, "", "")
        line = "site", "--network", streets, "--boundary", boundary, "-p", 12
        plain, peopled, stressed = median_runs(line, (*line, "--population"), (*line, "--stress=20"))
    ratio = peopled.seconds / plain.seconds
    verdict(
        "`--population` from the cache, against every intersection",
        f"{peopled.seconds:.1f} s: {ratio:.2f} times",
        "1.5 times",
        ratio <= 1.5,
    )
    ratio = stressed.seconds / plain.seconds
    verdict(
        "`--stress 20`, against the run without", f"{stressed.seconds:.1f} s: {ratio:.1f} times", "8 times", ratio <= 8
    )


def drive_minutes(streets: Path, table: pd.DataFrame, ends: list[str], traffic: str) -> Floats:
    start, end = (table[ends[k : k + 2]].set_axis(["lon", "lat"], axis=1) for k in (0, 2))
    asked = {"network": streets, "demand": start, "candidates": end, "cost": "time", "traffic": traffic}
    return geopmed.matrix(**former(asked, for_matrix=True), paired=True)["cost"].fillna(np.inf).to_numpy()


def _routers() -> None:
    for name, (streets, file) in ROUTED.items():
        table = pd.read_csv(data("geo/trips", file)).dropna(subset=["osrm_car_s", "valhalla_car_s"])
        theirs, shares = table[["osrm_car_s", "valhalla_car_s"]].to_numpy() / 60, []
        for traffic in "light", "none":
            ours = drive_minutes(data("geo", streets), table, ["lon", "lat", "site_lon", "site_lat"], traffic)
            shares.append(((ours >= 0.95 * theirs.min(axis=1)) & (ours <= 1.05 * theirs.max(axis=1))).mean())
        measured = f"{shares[0]:.0%}; with `--traffic none` {shares[1]:.0%}"
        verdict(
            f"{name}, drive times between OSRM's and Valhalla's, give or take 5%", measured, "80%", shares[0] >= 0.8
        )


def _taxis() -> None:
    trips = pd.read_csv(data("geo/trips/porto_taxi.csv")).query("hour >= 8")
    ends = ["start_lon", "start_lat", "end_lon", "end_lat"]
    busy, light = (
        np.median(np.abs(drive_minutes(city("Porto"), trips, ends, name) / trips["minutes"] - 1))
        for name in ("busy", "light")
    )
    verdict(
        "Porto's taxis from 8:00, median error of `busy`", f"{busy:.1%}; of `light` {light:.0%}", "25%", busy <= 0.25
    )
    fitted = geopmed.site(network=city("Porto"), observed=trips, cost="time", sample=10, p=1, gap=0.5)
    error = fitted.summary["calibration"]["error_after"]
    verdict("The same, cross-validated error of `--observed`", f"{error:.1%}", "20%", error <= 0.2)
