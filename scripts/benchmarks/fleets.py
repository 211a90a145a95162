"""Fleets of vehicles that are often busy: the gap on two cities, and Edmonton's published deployment."""

from typing import Any

import numpy as np
import pandas as pd

import geopmed
from benchmarks.harness import city, command, data, detail, row, verdict

GIGABYTES = 3


def fleets() -> None:
    tracts = "--network", city("Campina Grande"), "--demand", data("geo", "campina_grande", "setores_2010_pop.gpkg")
    metropolis, covering = ("--network", city("São Paulo")), ("--objective=coverage", "--within=8min")
    for what, options, target in (
        ("Campina Grande, 30 vehicles, 8 min", (*tracts, *covering, "-p", 30), 0.01),
        ("Campina Grande, 12 vehicles, 5 min", (*tracts, "--objective=coverage", "--within=5min", "-p", 12), 0.01),
        (
            "Campina Grande, the fewest for 90% in 8 min",
            (*tracts, "--objective=fewest", "--within=8min", "--share=0.9"),
            0.01,
        ),
        ("São Paulo, 120 vehicles, 8 min", (*metropolis, *covering, "-p", 120), 0.03),
        ("São Paulo, 50 vehicles, 15 min", (*metropolis, "--objective=coverage", "--within=15min", "-p", 50), 0.03),
    ):
        run = command("site", *options, "--busy=33%", "--direction=from-site", is_second=True, has_defaults=True)
        found = run.summary
        detail(f"{run.seconds:.0f} s in all:", found["seconds"], found["stages"])
        measured = (
            f"gap {found['gap']:.2%} in {found['seconds']['solve']:.0f} s; {found['vehicles']} vehicles reach "
            f"{found['expected_share']:.1%} by the formula, {found['simulated_share']:.1%} in a stream; "
            f"{run.gigabytes:.1f} GB"
        )
        verdict(what, measured, f"{target:.0%}; {GIGABYTES} GB", found["gap"] <= target and run.gigabytes <= GIGABYTES)
    _edmonton()


def _edmonton() -> None:
    stations, ambulances = (
        pd.read_csv(data("geo", "edmonton", name), skiprows=1) for name in ("stations_1.csv", "ambulances_1.csv")
    )
    stations = stations[["index", "x", "y"]].rename(columns={"index": "station"})
    stations["published"] = np.bincount(ambulances["stationIndex"], minlength=len(stations) + 1)[1:]
    asked: dict[str, Any] = {
        "network": data("geo", "edmonton", "osm_main_roads.zip"),
        "demand": data("geo", "edmonton", "population_50m.zip"),
        "direction": "from-site",
        "objective": "coverage",
        "within": "440s",
        "busy": 0.4,
    }
    for traffic in "none", "day":
        ours = geopmed.site(**asked, traffic=traffic, candidates=stations, p=len(ambulances))
        theirs = geopmed.site(**asked, traffic=traffic, existing=stations, vehicles="published", p=0).summary
        elsewhere = (ours.sites["vehicles"] - ours.sites["published"]).clip(lower=0).sum()
        measured = "; ".join(
            f"{label} {ours.summary[name]:.1%} against {theirs[name]:.1%}"
            for label, name in (("by the formula", "expected_share"), ("in a stream", "simulated_share"))
        )
        row(
            f"Edmonton beside the published deployment, traffic `{traffic}`",
            f"{elsewhere} of 16 stand elsewhere; {measured}",
            "",
            "",
        )
