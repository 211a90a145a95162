"""The median on real streets."""

import importlib
import subprocess
import sys
import tempfile
from functools import cache

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

import geopmed
from benchmarks import harness
from benchmarks.former import former
from benchmarks.harness import city, command, header, row, timed, verdict
from geopmed.base.arrays import Floats
from geopmed.export.webmap.map_data import map_data
from geopmed.export.webmap.page import map_of
from geopmed.routing.costs import NetworkCosts
from geopmed.solver.clock import Clock
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.lagrangian.instance import Incumbent, Instance
from geopmed.solver.median.forest import grow_forest
from geopmed.solver.median.root import Root

THREE = ("Campina Grande", "Porto Alegre", "Malta")
PEER_SECONDS = 120
SAMPLES = 10


@cache
def _matrix(name: str) -> Floats:
    """Between all intersections of the largest connected part."""
    graph = harness.street_graph(name)
    part = connected_components(graph, connection="strong")[1]
    nodes = np.flatnonzero(part == np.bincount(part).argmax())
    return NetworkCosts(graph, nodes, nodes).table(np.arange(len(nodes)), np.arange(len(nodes)))


def speed() -> None:
    graph = harness.street_graph("Malta")
    nodes = np.arange(graph.shape[0])
    scipy = harness.scipy_all_pairs(graph, 2000)
    ours = float(
        np.median([timed(lambda: NetworkCosts(graph, nodes, nodes).table(nodes, nodes).shape)[1] for _ in range(5)])
    )
    error = np.abs(
        np.nan_to_num(NetworkCosts(graph, nodes, nodes).table(nodes, nodes[::200]).T, posinf=0)
        - np.nan_to_num(dijkstra(graph, indices=nodes[::200]), posinf=0)
    ).max()
    measured = f"{ours:.2f} s against {scipy:.0f} s: {scipy / ours:.0f} times faster, within {1000 * error:.0f} mm"
    verdict(f"All costs between Malta's {len(nodes):,} nodes, against SciPy", measured, "50 times", scipy / ours >= 50)

    runs = [command("site", "--network", city("Malta"), "-p", 12) for _ in range(3)]
    run = sorted(runs, key=lambda each: each.seconds)[1]
    measured = f"{run.seconds:.1f} s, 1/{scipy / run.seconds:.1f} of SciPy's costs alone; {run.footprint}"
    verdict(
        "Malta, p = 12, the whole command",
        measured,
        "1/10; 2 GB; 0.1%",
        run.seconds <= scipy / 10 and run.gigabytes <= 2 and run.summary["gap"] <= 0.001,
    )
    plan = geopmed.site(**former({"network": city("Malta")}), p=12)._result
    map_of(map_data([plan]))  # what the other files need is no cost of the report's
    writing = timed(lambda: importlib.import_module("geopmed.export.pages.report").report([plan], ""))[1]
    verdict(
        "Malta's report, with its imports",
        f"{writing:.2f} s, {writing / run.seconds:.1%} of that",
        "5%",
        writing <= 0.05 * run.seconds,
    )
    again = np.median([command("site", "--network", city("Malta"), "-p", 12, is_second=True).seconds for _ in range(3)])
    row("The whole command again, with the streets in the cache", f"{again:.1f} s, 1/{scipy / again:.1f}", "", "")
    verdict("Malta's map", f"{run.map_megabytes:.1f} MB", "5 MB", run.map_megabytes <= 5)
    seconds = np.median(
        [
            timed(subprocess.run, [sys.executable, "-m", "geopmed", "site", "--help"], capture_output=True)[1]
            for _ in range(5)
        ]
    )
    verdict("`--help`", f"{seconds:.2f} s", "0.5 s", seconds <= 0.5)


def first_use() -> None:
    turns = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as empty:
            line = "site", "--network", city("Malta"), "-p", 12
            turns.append([command(*line, NUMBA_CACHE_DIR=empty).seconds for _ in range(2)])
    cold, warm = np.median(turns, axis=0)
    verdict(
        "Malta, p = 12: a first run ever, which compiles, against the next",
        f"{cold:.1f} s against {warm:.1f} s: {cold / warm:.1f} times",
        "3.5 times; 30 s more",
        cold <= 3.5 * warm and cold - warm <= 30,
    )


def samples() -> None:
    """Totals over several seeded samples, since samples differ and one proof takes only milliseconds."""
    whole = _matrix("Campina Grande")
    cases = (
        (300, "spopt", harness.spopt_median, 100),
        (300, "pbp-pmedian", harness.pbp_pmedian, 30),
        (1000, "pbp-pmedian", harness.pbp_pmedian, 30),
    )
    for size, name, peer, factor in cases:
        ours, theirs, agrees, finished = np.zeros(SAMPLES), np.zeros(SAMPLES), True, True
        for seed in range(SAMPLES):
            points = np.random.default_rng(seed).choice(len(whole), size, replace=False)
            costs = whole[np.ix_(points, points)].astype(float)
            solution, ours[seed] = timed(geopmed.solve, costs, 12, gap=0)
            value, theirs[seed] = harness.peer_within(PEER_SECONDS, peer, costs, 12)
            agrees &= solution.status == "optimal" and (value is None or solution.objective <= value * (1 + 1e-6))
            finished &= value is not None
        ratio = theirs.sum() / ours.sum()
        measured = f"{ours.sum():.2f} s against {'over ' * (not finished)}{theirs.sum():.1f} s: {ratio:,.0f} times; "
        measured += f"{(theirs / ours).min():,.0f} on the worst sample"
        verdict(
            f"Proofs for {SAMPLES} samples of {size:,} intersections of Campina Grande, p = 12, against {name}",
            measured,
            f"{factor} times",
            agrees and (theirs / ours).min() >= factor,
        )


def whole_cities() -> None:
    for name in THREE:
        run = command("site", "--network", city(name), "-p", 12, "--gap", 0)
        verdict(
            f"{name}, p = 12, whole command",
            f"{run.summary['status']} in {run.seconds:.0f} s",
            "proven in 60 s",
            run.summary["status"] == "optimal" and run.seconds <= 60,
        )
        runs = [command("site", "--network", city(name), "-p", p, "--time-limit", 20) for p in (50, 100, 500)]
        gap, slowest = max(run.summary["gap"] for run in runs), max(run.seconds for run in runs)
        measured = f"gap {gap:.3%} or less in {', '.join(f'{run.seconds:.0f}' for run in runs)} s"
        verdict(f"{name}, p = 50, 100, 500, whole command", measured, "0.1% in 20 s", gap <= 0.001 and slowest <= 20)


def fasterpam() -> None:
    import kmedoids

    for name in THREE:
        costs, results = _matrix(name), []
        for p in 12, 100:
            runs = [timed(kmedoids.fasterpam, costs, p, random_state=seed) for seed in range(5)]
            theirs = np.median([costs[:, result.medoids].min(axis=1).sum(dtype=float) for result, _ in runs])
            seconds = float(np.median([seconds for _, seconds in runs]))
            solution, ours = timed(geopmed.solve, costs, p, gap=0, time_limit=seconds)
            results.append(
                (
                    solution.objective / theirs - 1,
                    f"{solution.objective / theirs - 1:+.2%} in {ours:.1f} s of {seconds:.1f} s",
                )
            )
        met = all(excess <= 1e-7 for excess, _ in results)
        verdict(
            f"{name}, p = 12 and 100, against FasterPAM's median in its time",
            "; ".join(text for _, text in results),
            "0% or less",
            met,
        )


def forest() -> None:
    """Excess over the best plan known, from the forest and from random starts (the median of five)."""
    header(
        "City",
        "p",
        "Forest",
        "Random",
        "Forest, then swaps",
        "Random, then swaps",
        "Seconds to the end of the bound: forest",
        "Random",
    )
    for name in THREE:
        costs = _matrix(name)
        for p in 12, 100:
            instance = Instance(MatrixCosts(costs), np.ones(len(costs)), costs.max(axis=1).astype(float), p)
            grown, growing = timed(grow_forest, instance)
            starts = [(grown.sites, growing)] + [
                (np.random.default_rng(seed).choice(len(costs), p, replace=False), 0) for seed in range(5)
            ]
            results = []
            for sites, seconds in starts:
                best, clock = Incumbent(instance, sites, 0.001), Clock(60)
                first, root = best.total, Root(best, sites, 0, clock)
                root.swap()
                swapped = best.total
                root.run()
                results.append((first, swapped, seconds + clock.elapsed, best.total))
            least = min(result[3] for result in results)
            ours, random = results[0], np.median(results[1:], axis=0)
            excess = [f"{each[stage] / least - 1:+.1%}" for stage in (0, 1) for each in (ours, random)]
            row(name, p, *excess, f"{ours[2]:.1f}", f"{random[2]:.1f}")
