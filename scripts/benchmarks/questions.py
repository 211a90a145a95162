"""The questions with rules: published optima, spopt's models, and gaps on whole cities."""

import tempfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import geopmed
from benchmarks.former import former
from benchmarks.harness import city, data, detail, timed, verdict
from geopmed.cost_files.command import read_instance
from geopmed.readers.cost_tables import Layout

SECONDS = {"orlib_uncap": 30, "holmberg": 20}


def fixed_cost() -> None:
    for family, published in pd.read_csv(data("bench/fixed_cost_values.csv")).groupby("set"):
        excess, proven, slowest, true_bounds = [], 0, 0.0, True
        with tempfile.TemporaryDirectory() as folder:
            zipfile.ZipFile(data(f"bench/fixed_cost/{family}.zip")).extractall(folder)
            for name, value in zip(published["instance"], published["value"], strict=True):
                each = read_instance(Path(folder, name if family == "holmberg" else f"{name}.txt"), Layout())
                terms = {"site_cost": each.site_cost, "capacity": each.capacity, "loads": each.loads}
                found, seconds = timed(
                    geopmed.solve, each.costs, objective="total", gap=0, time_limit=SECONDS[family], **terms
                )
                excess.append(found.objective / value - 1)
                proven, slowest = proven + (found.status == "optimal"), max(slowest, seconds)
                detail(name, value, f"{found.objective:.10g}", f"{found.lower_bound:.10g}", f"{seconds:.1f} s")
                true_bounds &= found.lower_bound <= value * (1 + 1e-9)
        hits, count = sum(each < 1e-8 for each in excess), len(excess)
        measured = (
            f"{hits} of {count} at the optimum, {proven} proven; at most {max(max(excess), 0):.2%} above; "
            f"slowest {slowest:.0f} s"
        )
        if family == "holmberg":
            verdict("Holmberg, 20 s each", measured, "65; 0.5%", true_bounds and hits >= 65 and max(excess) <= 0.005)
        else:
            verdict(
                "OR-Library's site costs",
                measured,
                "all proven in 30 s",
                true_bounds and hits == proven == count and slowest <= 30,
            )


def _cases() -> dict[str, tuple[float, dict[str, Any]]]:
    """Each with its target. The city's real clinics stand for existing sites and for competitors."""
    folder = data("geo/campina_grande")
    streets: dict[str, Any] = {"network": city("Campina Grande")}
    clinics = pd.read_csv(folder / "ubs_cg.csv", sep=";", decimal=",")
    lots = geopmed.site(**former(streets), p=1, gap=0.5).demand[["geometry"]]
    # Land is dearer toward the centre, and differs from lot to lot.
    outward = np.hypot(lots.geometry.x - lots.geometry.x.median(), lots.geometry.y - lots.geometry.y.median())
    lots["price"] = 100 * np.exp(-10 * outward) * np.random.default_rng(0).lognormal(0.7, 0.2, len(lots))
    priced, twelve = streets | {"candidates": lots, "site_cost": "price"}, streets | {"p": 12}
    tracts = {"demand": folder / "setores_2010_pop.gpkg", "weight": "populacao", "existing": clinics}
    return {
        "close 4 of 16": (0.005, streets | {"existing": clinics[::6], "close": 4, "max_snap": 1000}),
        "move 4 of 12": (0.005, streets | {"existing": clinics[::7], "close": 4, "p": 4}),
        "a budget": (0.005, priced | {"budget": 1200}),
        "total": (0.005, priced | {"objective": "total", "candidates": lots.assign(price=lots["price"] * 4500)}),
        "attendance within 2 km": (0.005, twelve | {"objective": "attendance", "within": 2000, "decay": "linear"}),
        "longest trip of 3.5 km": (0.005, twelve | {"max_cost": 3500}),
        "market share, power:2": (
            0.03,
            twelve | {"objective": "market", "competitors": clinics[::4], "decay": "power:2"},
        ),
        "backup 2 within 2 km": (0.03, twelve | {"objective": "coverage", "within": 2000, "backup": 2}),
        "spacing of 3 km": (0.03, twelve | {"spacing": 3000}),
        "dispersion": (0.03, twelve | {"objective": "dispersion"}),
        "Malta, p = 12, capacity 1,600": (0.01, {"network": city("Malta"), "p": 12, "capacity": 1600}),
        "tracts and clinics, p = 5, capacity 4,500": (0.04, streets | tracts | {"p": 5, "capacity": 4500}),
        "fewest within 500 m": (0.03, streets | {"objective": "fewest", "within": 500}),
        "center, p = 50": (0.025, streets | {"objective": "center", "p": 50}),
    }


def questions() -> None:
    for name, (target, options) in _cases().items():
        summary = geopmed.site(**former(options)).summary
        measured = f"gap {summary['gap']:.2%} with {summary['p']} new sites, in {summary['seconds']['solve']:.0f} s"
        verdict(
            name if "Malta" in name else f"Campina Grande, {name}", measured, f"{target:.1%}", summary["gap"] <= target
        )
