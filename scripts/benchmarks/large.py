"""Every question at the size of a metropolis and of a country, each as a whole command."""

import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import harness
from benchmarks.country import laid_out, write_people
from benchmarks.harness import NotRun, city, command, verdict

MOST_SECONDS = 65  # of solving, at the default limit of 60
MOST_SECONDS_ON_A_COUNTRY = 70


class Size(NamedTuple):
    """The figures that make each rule bind in an area. Costs are in metres."""

    p: int
    within: int  # p sites can put most of the demand within it
    longest: int  # about a quarter above the shortest longest trip
    spacing: int  # the median's plan breaks it


SAO_PAULO, COUNTRY = Size(50, 3_000, 7_000, 5_000), Size(100, 8_000, 18_000, 14_000)


def large_targets() -> None:
    for name, options, target in (
        ("São Paulo", "-p 50 --max-cost 7000", 0.02),
        ("São Paulo", "-p 50 --capacity 3500", 0.03),
        ("Porto", "-p 100 --capacity 620", 0.025),
        ("São Paulo", "--objective fewest --within 2000", 0.08),
    ):
        measure(f"{name}, `{options}`", ("--network", city(name), *options.split()), target, 3, MOST_SECONDS)


def large_questions() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for what, options in every_question(city("São Paulo"), SAO_PAULO, Path(folder)).items():
            measure(f"São Paulo, {what}", options, 0.1, 3, MOST_SECONDS)


def country_trips() -> None:
    _on_the_country("median", "total")


def country_cover() -> None:
    _on_the_country("coverage", "center")


def country_fewest() -> None:
    _on_the_country("fewest")


def country_others() -> None:
    _on_the_country("attendance", "market", "dispersion")


def _on_the_country(*objectives: str) -> None:
    """All the questions together take an hour, so they are several suites."""
    for what, options in _countrys_questions().items():
        if (options[options.index("--objective") + 1] if "--objective" in options else "median") in objectives:
            measure(f"The country, {what}", options, None, 6, MOST_SECONDS_ON_A_COUNTRY)


@cache
def _countrys_questions() -> dict[str, tuple[Any, ...]]:
    return every_question(streets := laid_out(), COUNTRY, streets.parent)


def every_question(streets: Path, size: Size, folder: Path) -> dict[str, tuple[Any, ...]]:
    """A command for each line of the manual's table but the plain median. Its files are written to the folder."""
    nodes, random = harness.network_of(streets).node_lonlat, np.random.default_rng(0)
    lots = pd.DataFrame(nodes, columns=["lon", "lat"]).assign(price=random.lognormal(0, 0.3, len(nodes)) * 100)
    lots.to_parquet(priced := folder / "lots.parquet")
    lots.sample(size.p, random_state=1).to_csv(today := folder / "today.csv", index=False)
    lots.sample(size.p, random_state=2).to_csv(rivals := folder / "rivals.csv", index=False)
    write_people(streets, people := folder / "people.parquet")
    room, uneven_room = (int(1.1 * total / size.p) for total in (len(nodes), pd.read_parquet(people)["people"].sum()))

    p, within, spacing = ("-p", size.p), ("--within", size.within), ("--spacing", size.spacing)
    move = "--existing", today, "--close", size.p // 5, "-p", size.p // 5
    budget = "--candidates", priced, "--site-cost", "price", "--budget", 70 * size.p
    total = "--objective", "total", "--site-cost", len(nodes) * size.within // (3 * size.p)
    cover, fewest = ("--objective", "coverage", *within), ("--objective", "fewest", *within)
    attendance = "--objective", "attendance", *within, "--decay", "linear"
    market = "--objective", "market", "--competitors", rivals, "--decay", "power:2"
    questions = {
        "capacity": (*p, "--capacity", room),
        "capacity, uneven weights": (*p, "--capacity", uneven_room, "--demand", people, "--weight", "people"),
        "capacity, existing sites": ("-p", size.p, "--capacity", room // 2, "--existing", today),
        "moving a fifth of the sites": move,
        "a budget": budget,
        "a longest trip": (*p, "--max-cost", size.longest),
        "spacing": (*p, *spacing),
        "coverage": (*cover, *p),
        "coverage, a budget": (*cover, *budget),
        "coverage, backup": (*cover, *p, "--backup", 2),
        "coverage, capacity": (*cover, *p, "--capacity", int(0.7 * room)),
        "center": ("--objective", "center", *p),
        "center, spacing": ("--objective", "center", *p, *spacing),
        "fewest": fewest,
        "fewest, closing": (*fewest, "--existing", today, "--close", size.p // 5),
        "fewest, a share": (*fewest, "--share", 0.9),
        "fewest, backup": (*fewest, "--backup", 2),
        "fewest, capacity": (*fewest, "--capacity", room // 2),
        "total": total,
        "total, capacity": (*total, "--capacity", room),
        "attendance": (*attendance, *p),
        "attendance, a budget": (*attendance, *budget),
        "market": (*market, *p),
        "market, a share": (*market, "--share", 0.4),
        "dispersion": ("--objective", "dispersion", *p),
    }
    return {what: ("--network", streets, *options) for what, options in questions.items()}


def measure(what: str, options: tuple[Any, ...], gap: float | None, gigabytes: float, seconds: float) -> None:
    """A command that fails is a missed target, and the suite goes on."""
    target = f"{'' if gap is None else f'{gap:.1%}; '}{gigabytes} GB; {seconds} s"
    try:
        run = command("site", *options, is_second=True)
        if run.has_compiled and run.summary["seconds"]["solve"] > seconds:  # no time limit is charged for that
            run = command("site", *options, is_second=True)
    except NotRun as error:
        harness.detail(error)
        verdict(what, "no plan", target, False)
        return
    harness.detail(f"{run.seconds:.0f} s in all:", run.summary["seconds"])
    found, solving = run.summary["gap"], run.summary["seconds"]["solve"]
    least = f" (at least {run.summary['least_sites']})" if "least_sites" in run.summary else ""
    verdict(
        what,
        f"gap {found:.2%} with {run.summary['p']} new sites{least}, in {solving:.0f} s; {run.gigabytes:.1f} GB",
        target,
        found <= (gap or np.inf) and run.gigabytes <= gigabytes and solving <= seconds,
    )
