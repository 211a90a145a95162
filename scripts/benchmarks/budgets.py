"""Spending a budget on sizes and years. No public instances have optima, so the sizes and prices are made up."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import highspy
import numpy as np
import pandas as pd
import rasterio

import geopmed
from benchmarks.access import sites_on
from benchmarks.harness import city, command, data, detail, timed, verdict
from geopmed.base.arrays import Floats

GIGABYTES, HIGHS_SECONDS = 3, 300
COLUMNS = ["name", "capacity", "cost", "action"]
CLINICS = [("I", 3000, 1_800_000, "build"), ("II", 6000, 3_100_000, "build"), ("team", 1500, 700_000, "enlarge")]
# The capacities are the three largest of AccessMod's demo.
HOSPITALS = [("large", 12_144, 10, "build"), ("mega", 25_000, 18, "build"), ("ultra", 51_000, 32, "build")]
POSTS = [("small", 400, 100, "build"), ("large", 900, 190, "build"), ("wing", 300, 70, "enlarge")]
ZONES = [("small", 150, 130, "build"), ("medium", 300, 210, "build"), ("large", 500, 300, "build")]
ZONES_BUDGET = 2900


def budgets() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for what, options, target in questions(Path(folder)):
            run = command("site", *options, is_second=True, has_defaults=True)
            found = run.summary
            detail(f"{run.seconds:.0f} s in all:", found["seconds"], found["gaps"])
            measured = (
                f"gap {found['gap']:.2%}, of the {found['gap_of']}, with {len(found['actions'])} actions, in "
                f"{found['seconds']['solve']:.0f} s; {run.gigabytes:.1f} GB"
            )
            is_met = found["gap"] <= target and run.gigabytes <= GIGABYTES
            verdict(what, measured, f"{target:.0%}; {GIGABYTES} GB", is_met)
    _beside_highs()


def questions(folder: Path) -> Iterator[tuple[str, tuple[Any, ...], float]]:
    def table(name: str, rows: list[Any], columns: list[str] = COLUMNS) -> Path:
        pd.DataFrame(rows, columns=columns).to_csv(folder / name, index=False)
        return folder / name

    tracts, clinics = (data("geo", "campina_grande", name) for name in ("setores_2010_pop.gpkg", "ubs_cg.csv"))
    town: tuple[Any, ...] = (
        "--network",
        city("Campina Grande"),
        "--existing",
        clinics,
        "--capacity=3000",
        "--mode=walk",
    )
    town += ("--max-cost=20min", "--sizes", table("clinics.csv", CLINICS))
    yield "Campina Grande, 10 million", (*town, "--demand", tracts, "--budget=10000000"), 0.02

    growing = gpd.read_file(tracts)
    rate = np.random.default_rng(0).uniform(-0.01, 0.06, len(growing))
    growing.assign(**{f"y{k}": growing["populacao"] * (1 + rate) ** k for k in range(4)}).to_file(folder / "y.gpkg")
    years = table("years.csv", [(2027 + k, 2_500_000, f"y{k}") for k in range(4)], ["year", "budget", "weight"])
    yield (
        "The same over four years, each tract growing by -1% to 6% a year",
        (*town, "--demand", folder / "y.gpkg", "--years", years),
        0.03,
    )

    country: tuple[Any, ...] = (
        "--friction",
        _malawis_friction(folder),
        "--demand",
        data("geo", "malawi", "population.tif"),
    )
    country += ("--existing", data("geo", "malawi", "facilities.gpkg"), "--capacity=capacity")
    country += ("--sizes", table("hospitals.csv", HOSPITALS), "--budget=300")
    yield "Malawi's demo", country, 0.02
    yield "Malawi's demo, within two hours", (*country, "--max-cost=120min"), 0.02

    sites_on(city("São Paulo"), 200)[1].to_csv(folder / "existing.csv", index=False)
    metropolis = ("--network", city("São Paulo"), "--existing", folder / "existing.csv", "--capacity=600")
    yield "São Paulo, 200 existing sites", (*metropolis, "--sizes", table("posts.csv", POSTS), "--budget=5000"), 0.05


def _malawis_friction(folder: Path) -> Path:
    """Each class of land cover at the demo's speed."""
    speeds = pd.read_csv(data("geo", "malawi", "speeds.csv"))
    with rasterio.open(data("geo", "malawi", "landcover_merged.tif")) as cover:
        classes, profile = cover.read(1), cover.profile | {"dtype": "float32", "nodata": np.nan}
    minutes = pd.Series(0.06 / speeds["speed"].to_numpy(), speeds["class"]).reindex(classes.ravel())
    with rasterio.open(folder / "friction.tif", "w", **profile) as friction:
        friction.write(minutes.to_numpy(np.float32).reshape(classes.shape), 1)
    return folder / "friction.tif"


def _beside_highs() -> None:
    units = pd.read_csv(data("bench", "zones", "zya1.txt"), sep="\t")
    xy, weights = units[["PointX", "PointY"]].to_numpy() / 1000, units["pop"].to_numpy(float)
    costs = np.linalg.norm(xy[:, None] - xy[units["fcapacity"] > 0], axis=2)
    sizes = pd.DataFrame(ZONES, columns=COLUMNS)
    theirs, seconds = _plain_model(costs, weights, sizes)
    geopmed.solve(costs, weights=weights, sizes=sizes, budget=ZONES_BUDGET, time_limit=1)  # loads the kernels
    limit = 0.095 * seconds
    ours, own = timed(geopmed.solve, costs, weights=weights, sizes=sizes, budget=ZONES_BUDGET, time_limit=limit)
    verdict(
        "`zya1` with three sizes, beside HiGHS on the plain model",
        f"{ours.objective:,.1f} in {own:.0f} s; HiGHS found its {theirs:,.1f} after {seconds:.0f} s of {HIGHS_SECONDS}",
        "as good, in a tenth of its time",
        not ours.no_place_weight and ours.objective <= theirs * (1 + 1e-9) and own <= seconds / 10,
    )


def _plain_model(costs: Floats, weights: Floats, sizes: pd.DataFrame) -> tuple[float, float]:
    """HiGHS's best total, and the seconds after which it had that plan."""
    model: Any = highspy.Highs()
    (n, m), found_at = costs.shape, [0.0]
    model.silent()
    model.setOptionValue("time_limit", float(HIGHS_SECONDS))
    built, goes = model.addBinaries(m, len(sizes)), model.addBinaries(n, m)
    for row in range(n):
        model.addConstr(goes[row].sum() == 1)
    for site in range(m):
        model.addConstr(built[site].sum() <= 1)
        model.addConstr((goes[:, site] * weights).sum() <= (built[site] * sizes["capacity"].to_numpy(float)).sum())
        for row in range(n):
            model.addConstr(goes[row, site] <= built[site].sum())
    model.addConstr((built * sizes["cost"].to_numpy(float)).sum() <= ZONES_BUDGET)
    model.cbMipImprovingSolution.subscribe(lambda event: found_at.append(event.data_out.running_time))
    model.minimize((goes * (costs * weights[:, None])).sum())
    return model.getObjectiveValue(), found_at[-1]
