"""Timing, memory, peers under a time limit, and the data's place."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy.sparse.csgraph import dijkstra

import geopmed
from geopmed.base.arrays import Floats, Indices
from geopmed.reading.options import Reading
from geopmed.streets.lanes import Lanes
from geopmed.streets.options import StreetOptions, Travel
from geopmed.streets.pieces import Pieces
from geopmed.streets.snapping import Positions
from geopmed.streets.sources import load_network

CITIES = {
    "Campina Grande": "campina_grande/vias_cg.zip",
    "Porto Alegre": "porto_alegre/poa_osm.pbf",
    "Malta": "malta/malta-latest.osm.pbf",
    "Porto": "porto_pt/porto_portugal.osm.pbf",
    "São Paulo": "sao_paulo/streets_geosampa.shp.zip",
}
verdicts: list[bool] = []


def data(*parts: str) -> Path:
    if "GEOPMED_DATA" not in os.environ:
        sys.exit("Set GEOPMED_DATA to the folder with geo/ and bench/; see docs/benchmarks.md.")
    return Path(os.environ["GEOPMED_DATA"], *parts)


def city(name: str) -> Path:
    return data("geo", CITIES[name])


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def verdict(what: str, measured: str, target: str, met: Any) -> None:
    verdicts.append(bool(met))
    row(what, measured, target, "met" if met else "**missed**")


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(*arguments, **keywords), time.perf_counter() - started


def warm_up() -> None:
    """Load every kernel, for both float types, so that no suite times that."""
    for dtype in np.float32, np.float64:
        costs = np.random.default_rng(0).random((60, 400)).astype(dtype)
        extras: list[dict[str, Any]] = [{}, {"objective": "center"}, {"capacity": 25}]
        for extra in extras:
            geopmed.solve(costs, 3, gap=0, time_limit=0.3, **extra)
    command(
        "site",
        "--network",
        Path(__file__).parents[2] / "sample_areas/helsinki/streets.osm.pbf",
        "-p",
        3,
        "--mode=walk",
        "--memory=60MB",
    )


class Run(NamedTuple):
    summary: dict[str, Any]
    seconds: float
    gigabytes: float
    map_megabytes: float

    @property
    def footprint(self) -> str:
        return f"{self.gigabytes:.1f} GB; gap {self.summary['gap']:.3%}"


def command(*arguments: Any, **environment: str) -> Run:
    """A whole command in a new process, from start to exit."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as errors:
        line = [sys.executable, "-m", "geopmed", *map(str, arguments), "-o", folder]
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=errors, env=os.environ | environment)
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        seconds = time.perf_counter() - started
        if process.returncode:
            errors.seek(0)
            sys.exit(errors.read().decode())
        summary = json.loads(Path(folder, "summary.json").read_text())
        return Run(summary, seconds, peak / 1e9, Path(folder, "map.html").stat().st_size / 1e6)


def median_runs(*lines: tuple[Any, ...], turns: int = 3) -> list[Run]:
    """Each command's median run. They take turns, so that a busy moment falls on all alike."""
    runs = [[command(*line) for line in lines] for _ in range(turns)]
    return [sorted(own, key=lambda run: run.seconds)[turns // 2] for own in zip(*runs, strict=True)]


def street_graph(name: str) -> Any:
    network = load_network(StreetOptions(network=city(name)), Travel(), Reading(), None)
    return Pieces(Lanes(network, "to-site"), Positions.nowhere(0)).graph


def scipy_all_pairs(graph: Any, sources: int = 300) -> float:
    """Seconds, scaled up from a sample of sources."""
    sample: Indices = np.random.default_rng(0).choice(graph.shape[0], sources, replace=False)
    return timed(dijkstra, graph, indices=sample)[1] * graph.shape[0] / sources


def _serve(connection: Any, peer: Callable[..., Any], warm: tuple[Any, ...], arguments: tuple[Any, ...]) -> None:
    peer(*warm)  # imports are not timed
    connection.send(None)
    connection.send(timed(peer, *arguments))


def peer_within(
    limit: float, peer: Callable[[Floats, int], float], costs: Floats, p: int
) -> tuple[float | None, float]:
    """A peer's optimum and seconds, or None and the limit if it had not finished by then."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, peer, (1 - np.eye(3), 1), (costs, p)))
    process.start()
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else (None, limit)
    finally:
        process.kill()
        process.join()


def pbp_pmedian(costs: Floats, p: int) -> float:
    import pbp_pmedian

    return float(pbp_pmedian.solve(np.ascontiguousarray(costs.T, float), p)[0])


def spopt_median(costs: Floats, p: int) -> float:
    import pulp
    from spopt.locate import PMedian

    model = PMedian.from_cost_matrix(costs, np.ones(len(costs)), p_facilities=p)
    return float(model.solve(pulp.HiGHS(msg=False)).problem.objective.value())
