"""A kept study: what a later question costs, and how soon a cancel ends a run."""

import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import geopmed
from benchmarks.harness import city, data, forget_streets, row, timed, verdict
from geopmed.travel.streets.placement import context
from geopmed.travel.streets.readers import sources

TURNS = 3
CANCELS = 12  # spread evenly over a run


def study() -> None:
    _twenty_questions()
    feeds = [data(f"geo/transit/porto_alegre/poa_{name}.zip") for name in ("eptc", "trensurb")]
    cells, island = data("geo/porto_alegre/poa_hexgrid.csv"), data("geo/madagascar")
    by_bus = {"network": city("Porto Alegre"), "demand": cells, "candidates": cells, "mode": "transit", "gtfs": feeds}
    terrain = {"friction": island / "friction_mada_masked.tif", "demand": island / "wp_2015_1x1.tif"}
    terrain |= {"existing": island / "ctar_metadata.csv", "candidates": island / "csb2.csv"}
    _later("Malta", {"network": city("Malta")}, 20, 12, 3)
    _later("São Paulo", {"network": city("São Paulo")}, 20, 50, 2)
    _later("Porto Alegre's cells by public transport", by_bus, 5, 3, 5)
    _later("Madagascar's health centres", terrain, 40, 83, 5)


def _twenty_questions() -> None:
    questions: list[dict[str, Any]] = [{"p": p} for p in (1, 5, 12, 50)]
    for p in 6, 12:
        questions += [{"p": p, "objective": name} for name in ("center", "fair", "dispersion")]
        questions += [{"p": p, "objective": "coverage", "within": 2000}, {"p": p, "capacity": 20_000 / p}]
        questions += [{"p": p, "spacing": 2000}, {"p": p, "in_order": True}]
    questions += [{"objective": "fewest", "within": 5000}, {"objective": "total", "site_cost": 2e6}]
    with (
        mock.patch.object(sources, "load_network", wraps=sources.load_network) as reads,
        mock.patch.object(context, "snap", wraps=context.snap) as snaps,
    ):
        kept = geopmed.Study(
            network=city("Malta"), demand=geopmed.site(network=city("Malta"), p=1).demand[["geometry"]]
        )
        reads.reset_mock()
        snaps.reset_mock()
        for question in questions:
            kept.site(**question, time_limit=1)
    measured = f"{reads.call_count} further readings and {snaps.call_count} snappings"
    verdict(f"Malta, {len(questions)} different questions", measured, "none", not reads.called and not snaps.called)


def _later(name: str, options: dict[str, Any], first_p: int, p: int, part: int) -> None:
    """The same question whole, and of a study that has answered another. They take turns in this one process."""
    seconds = []
    for _ in range(TURNS):
        forget_streets()
        whole, cold = timed(geopmed.site, **options, p=p)
        cached, kept = timed(geopmed.site, **options, p=p)[1], geopmed.Study(**options)
        kept.site(p=first_p)
        later, warm = timed(kept.site, p=p)
        assert later.summary["objective"] == whole.summary["objective"]
        seconds.append((cold, cached, warm))
    cold, cached, warm = np.median(seconds, axis=0)
    measured = f"{warm:.2f} s against {cold:.2f} s: 1/{cold / warm:.1f}"
    verdict(f"{name}, p = {p}: a later question against a whole one", measured, f"1/{part}", warm * part <= cold)
    row(f"{name}: against a whole one that finds the cache filled", f"{cached:.2f} s: 1/{cached / warm:.1f}", "", "")


def cancel() -> None:
    network = city("São Paulo")

    def whole(**watchers: Any) -> Any:
        forget_streets()
        return geopmed.site(network=network, p=50, **watchers)

    kept = geopmed.Study(network=network)
    _cancelled("reading, routing and solving", lambda: whole)
    with tempfile.TemporaryDirectory() as folder:
        _cancelled("drawing and writing", lambda: partial(kept.site(p=50).save, folder))
    others: dict[str, dict[str, Any]] = {
        "center": {"objective": "center", "p": 50},
        "coverage": {"objective": "coverage", "p": 50, "within": 3000},
        "the fewest sites": {"objective": "fewest", "within": 3000},
        "a capacity": {"capacity": 3500, "p": 50},
    }
    for name, question in others.items():
        _cancelled(name, partial(partial, kept.site, **question, time_limit=8), CANCELS // 2)


def _cancelled(what: str, prepare: Callable[[], Callable[..., Any]], count: int = CANCELS) -> None:
    prepare()()  # compiles
    waits = []
    for delay in np.linspace(0, timed(prepare())[1], count + 2)[1:-1]:
        work, event = prepare(), threading.Event()
        timer, started = threading.Timer(delay, event.set), time.perf_counter()
        timer.start()
        with suppress(geopmed.GeopmedError):
            work(cancel=event)
        waits.append(time.perf_counter() - started - delay)
        timer.cancel()
    measured = f"{max(waits):.1f} s at worst, of {count} cancels"
    verdict(f"São Paulo, a cancel from another thread: {what}", measured, "2 s", max(waits) <= 2)
