"""Sweeps, metropolitan networks and dense demand."""

import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from benchmarks import harness
from benchmarks.harness import city, command, header, row, verdict


def sweep() -> None:
    base = "--network", city("Malta")
    together = command("sweep", *base, "-p", "4..20")
    apart = sum(command("site", *base, "-p", p).seconds for p in range(4, 21))
    gap = max(plan["gap"] for plan in together.summary["plans"])
    measured = f"{together.seconds:.0f} s against {apart:.0f} s: 1/{apart / together.seconds:.1f}"
    verdict("Malta, p = 4..20, against 17 runs", measured, "1/3", together.seconds <= apart / 3 and gap <= 0.001)


def metropolis() -> None:
    for name, counts, gap, share, gigabytes in ("Porto", (12, 100), 0.005, 6, 3), ("São Paulo", (50,), 0.001, 250, 6):
        yardstick = harness.scipy_all_pairs(harness.street_graph(name), 100)
        for p in counts:
            (run,) = harness.median_runs(("site", "--network", city(name), "-p", p, "--gap", gap))
            measured = (
                f"{run.seconds:.1f} s, 1/{yardstick / run.seconds:.0f} of SciPy's {yardstick:,.0f} s; {run.footprint}"
            )
            met = run.seconds <= yardstick / share and run.gigabytes <= gigabytes and run.summary["gap"] <= gap
            verdict(
                f"{name}, {run.summary['n_demand']:,} nodes, p = {p}, `--gap {gap}`",
                measured,
                f"1/{share}; {gigabytes} GB; {gap:.1%}",
                met,
            )
    in_a_hurry("São Paulo", command("site", "--network", city("São Paulo"), "-p", 50, "--time-limit", 1), run)


def in_a_hurry(name: str, run: harness.Run, best: harness.Run) -> None:
    summary = run.summary
    excess, is_said = summary["objective"] / best.summary["objective"] - 1, "wide-gap" in str(summary["caveats"])
    measured = f"{excess:.1%} above the best plan known, after {summary['seconds']['solve']:.1f} s; "
    measured += f"gap {summary['gap']:.1%}{', with a caveat' * is_said}"
    limit = summary["options"]["time_limit"]
    verdict(f"{name}, `--time-limit {limit:g}`", measured, "10%", excess <= 0.1 and (is_said or summary["gap"] < 0.05))


def second_question() -> None:
    """p = 50, and then p = 20 on the same streets. Neither needs to finish solving."""
    base = "site", "--network", city("São Paulo"), "--time-limit", 0
    turns = [(command(*base, "-p", 50), command(*base, "-p", 20, is_second=True)) for _ in range(3)]
    waits = [[run.seconds_to_solving for run in runs] for runs in turns]
    steps = [[sum(map(run.summary["seconds"].get, ("streets", "points", "costs"))) for run in runs] for runs in turns]
    for what, seconds in ("from the command's start", waits), ("without Python's start and its imports", steps):
        first, second = np.median(seconds, axis=0)
        measured = f"{second:.1f} s against {first:.1f} s the first time: 1/{first / second:.1f}"
        verdict(f"São Paulo, a second question starts solving, {what}", measured, "1/5", second <= first / 5)


def dense_demand() -> None:
    base = "site", "--network", city("Malta"), "-p", 12
    default = float(np.median([command(*base).seconds for _ in range(3)]))
    network, random = harness.network_of(city("Malta")), np.random.default_rng(0)
    edge = random.choice(len(network.length), 10**6, p=network.length / network.length.sum())
    lonlat = network.point_at(edge, network.length[edge] * random.random(10**6), lonlat=True) + random.normal(
        0, 1e-4, (10**6, 2)
    )
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(lonlat.round(7), columns=["lon", "lat"]).to_csv(file := Path(folder, "homes.csv"), index=False)
        for name, options in ("`--sample`", ["--sample", 10**6]), ("a CSV file", ["--demand", file]):
            run = command(*base, *options)
            measured = f"{run.seconds:.1f} s, {run.seconds / default:.1f} times the default run; {run.footprint}"
            verdict(
                f"A million points on Malta, from {name}",
                measured,
                "3 times",
                run.seconds <= 3 * default and run.summary["gap"] <= 0.001,
            )
    size = command(*base, "--sample", 200_000).map_megabytes
    verdict("The map of 200,000 points", f"{size:.1f} MB", "15 MB", size <= 15)


def growth() -> None:
    """Ever larger discs of São Paulo's streets, p = 50, gap 1%. "Other" is start-up, layers and writing."""
    streets = gpd.read_file(city("São Paulo"))
    centres = shapely.get_coordinates(shapely.centroid(streets.geometry.to_numpy()))
    order = np.argsort(np.hypot(*(centres - np.median(centres, axis=0)).T))
    stages = "streets", "points", "costs", "solve", "trips"
    header("Nodes", *(stage.capitalize() for stage in stages), "Other", "Whole command", "Memory")
    with tempfile.TemporaryDirectory() as folder:
        for count in 2_700, 8_000, 24_000, 70_000, len(order):
            streets.iloc[np.sort(order[:count])].to_file(file := Path(folder, f"{count}.gpkg"))
            run = command("site", "--network", file, "-p", 50, "--gap", 0.01)
            seconds = [run.summary["seconds"][stage] for stage in stages]
            cells = (f"{each:.1f} s" for each in (*seconds, run.seconds - sum(seconds), run.seconds))
            row(f"{run.summary['n_demand']:,}", *cells, f"{run.gigabytes:.2f} GB")
