"""Timing, memory, peers under a time limit, and the data's place."""

import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy.sparse.csgraph import dijkstra

import geopmed
from benchmarks.former import former_line
from geopmed.base.arrays import Floats, Indices
from geopmed.base.cache import cache_folder
from geopmed.readers.options import Reading
from geopmed.travel.streets.network.network import Network, Positions
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.streets.readers.sources import load_network

CITIES = {
    "Campina Grande": "campina_grande/vias_cg.zip",
    "Porto Alegre": "porto_alegre/poa_osm.pbf",
    "Malta": "malta/malta-latest.osm.pbf",
    "Porto": "porto_pt/porto_portugal.osm.pbf",
    "São Paulo": "sao_paulo/streets_geosampa.shp.zip",
}
MET, MISSED, STOPPED = "met", "missed", "stopped"


class NotRun(Exception):
    """A suite lacks its data or its peer, or a command failed."""


@dataclass
class Results:
    """What one suite reported. A row is what was measured, the figures, the target, and the verdict."""

    name: str
    rows: list[tuple[str, ...]] = field(default_factory=list)
    header: tuple[str, ...] = ()  # of a suite whose rows have columns of their own

    @property
    def is_met(self) -> bool:
        return not any(row[-1] in (MISSED, STOPPED) for row in self.rows)

    def add(self, *cells: str) -> None:
        self.rows.append(cells)
        print(*cells, sep=" | ", flush=True)


_current = Results("")


def run_suite(name: str, suite: Callable[[], None]) -> Results:
    """A suite that stops, or that measures nothing, is not met. The others still run."""
    global _current
    print(f"\n{name}")
    _current = results = Results(name)
    try:
        suite()
        if not results.rows:
            raise NotRun("it measured nothing")
    except Exception as error:
        traceback.print_exc(limit=0 if isinstance(error, NotRun | ImportError) else None)
        results.add("Not run to the end", " ".join(str(error).split()) or type(error).__name__, "", STOPPED)
    return results


def data(*parts: str) -> Path:
    if not os.environ.get("GEOPMED_DATA"):
        raise NotRun("GEOPMED_DATA does not name the folder with geo/ and bench/.")
    if not (path := Path(os.environ["GEOPMED_DATA"], *parts)).exists():
        raise NotRun(f"{'/'.join(parts)} is not under GEOPMED_DATA.")
    return path


def city(name: str) -> Path:
    return data("geo", CITIES[name])


def header(*cells: str) -> None:
    _current.header = cells


def row(*cells: Any) -> None:
    if not _current.header:
        return _current.add(*map(str, cells))
    (name, first), *others = zip(_current.header, cells, strict=True)
    return _current.add(f"{name} {first}", "; ".join(f"{name}: {cell}" for name, cell in others), "", "")


def detail(*cells: Any) -> None:
    """A line for whoever watches, which is not recorded."""
    print(*cells, file=sys.stderr, flush=True)


def verdict(what: str, measured: str, target: str, met: Any) -> None:
    row(what, measured, target, MET if met else MISSED)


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
    seconds_to_solving: float
    has_compiled: bool

    @property
    def footprint(self) -> str:
        return f"{self.gigabytes:.1f} GB; gap {self.summary['gap']:.3%}"


def command(
    *arguments: Any, is_second: bool = False, has_defaults: bool = False, output: Path | None = None, **environment: str
) -> Run:
    """A whole command in a new process, from start to exit. Unless it `is_second`, no streets are in the cache.

    Unless it `has_defaults`, it names the former ones.
    """
    if not is_second:
        forget_streets()
    with tempfile.TemporaryDirectory() as folder, (said := Path(folder, "said.txt")).open("wb") as errors:
        line = [
            sys.executable,
            "-m",
            "geopmed",
            *(map(str, arguments) if has_defaults else former_line(arguments)),
            "-o",
            str(output := output or Path(folder, "plan")),
        ]
        started, peak, solving = time.perf_counter(), 0, np.nan
        process = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=errors, env=os.environ | environment)
        helpers, polls = [], count()
        while process.poll() is None:
            with suppress(psutil.Error):  # one has just ended
                if not next(polls) % 25:  # finding them takes longer than reading their sizes
                    helpers = process.children(recursive=True)
                peak = max(peak, sum(each.memory_info().rss for each in (process, *helpers)))
            if np.isnan(solving) and b"Solving" in said.read_bytes():
                solving = time.perf_counter() - started
            time.sleep(0.02)
        seconds = time.perf_counter() - started
        if process.returncode:
            raise NotRun(f"geopmed {arguments[0]} failed: {said.read_text(errors='replace')[-300:]}")
        summary = json.loads((output / "summary.json").read_text())
        megabytes = (output / "map.html").stat().st_size / 1e6
        return Run(summary, seconds, peak / 1e9, megabytes, solving, b"Compiling" in said.read_bytes())


def output_of(*line: object) -> str:
    """What a program prints."""
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True)
    if done.returncode:
        raise NotRun(done.stderr.strip().splitlines()[-1] if done.stderr.strip() else f"{line[0]} failed.")
    return done.stdout


def forget_streets() -> None:
    shutil.rmtree(cache_folder() / "prepared", ignore_errors=True)


def median_runs(*lines: tuple[Any, ...], turns: int = 3, has_defaults: bool = False) -> list[Run]:
    """Each command's median run. They take turns, so that a busy moment falls on all alike."""
    runs = [[command(*line, has_defaults=has_defaults) for line in lines] for _ in range(turns)]
    return [sorted(own, key=lambda run: run.seconds)[turns // 2] for own in zip(*runs, strict=True)]


def network_of(path: Path) -> Network:
    return load_network(StreetOptions(network=path), Travel(), Reading(), None)


def street_graph(name: str) -> Any:
    return Pieces(DirectedStreets(network_of(city(name)), "to-site"), Positions.nowhere(0)).graph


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
    except EOFError:
        raise NotRun(f"the peer {peer.__name__} failed, or is not installed.") from None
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
