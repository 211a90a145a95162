"""Plans for several modes or seasons, against plans for one of them."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import rasterio

from benchmarks import harness
from benchmarks.harness import city, data, row, verdict

GAP, MOST_FOR_A_SET = 0.005, 1.2
WET_CHANCE, MAIN_ROAD_KMH, SLOWER_IN_THE_WET = 1 / 3, 25, (1.25, 2)  # on main roads, and elsewhere


def trip_sets() -> None:
    town = "--network", city("Porto Alegre"), "--demand", data("geo/porto_alegre/poa_hexgrid.csv"), "-p", 3
    feeds = [f"--gtfs={data(f'geo/transit/porto_alegre/poa_{name}.zip')}" for name in ("eptc", "trensurb")]
    parts = {"car": ("--cost=time",), "public transport": ("--mode=transit", *feeds)}
    _beside_its_parts("Porto Alegre, 30% by car, `-p 3`", town, ("--mode=drive=0.3,transit", *feeds), parts)

    folder = data("geo/madagascar")
    files = {"demand": "wp_2015_1x1.tif", "existing": "ctar_metadata.csv", "candidates": "csb2.csv"}
    country = *(f"--{name}={folder / file}" for name, file in files.items()), "-p", 83
    with tempfile.TemporaryDirectory() as scratch:
        dry, wet, seasons = folder / "friction_mada_masked.tif", Path(scratch, "wet.tif"), Path(scratch, "seasons.toml")
        _in_the_wet(dry, wet)
        seasons.write_text(
            f"[[scenario]]\nname = 'dry'\nchance = {1 - WET_CHANCE}\n"
            f"[[scenario]]\nname = 'wet'\nchance = {WET_CHANCE}\nfriction = 'wet.tif'\n"
        )
        parts = {"dry": (f"--friction={dry}",), "wet": (f"--friction={wet}",)}
        both = f"--friction={dry}", f"--scenarios={seasons}"
        _beside_its_parts("Madagascar's health centres in two seasons, `-p 83`", country, both, parts)


def _in_the_wet(dry: Path, wet: Path) -> None:
    with rasterio.open(dry) as file:
        minutes, profile = file.read(1, masked=True), file.profile
    slower = np.where(minutes <= 0.06 / MAIN_ROAD_KMH * 1.001, *SLOWER_IN_THE_WET)
    with rasterio.open(wet, "w", **profile) as file:
        file.write((minutes * slower).filled(profile["nodata"]).astype(profile["dtype"]), 1)


def _beside_its_parts(
    name: str, shared: tuple[Any, ...], stacked: tuple[Any, ...], parts: dict[str, tuple[Any, ...]]
) -> None:
    """One set's time and memory are the mean of the parts'."""
    lines = (("site", *shared, *own, f"--gap={GAP}") for own in (stacked, *parts.values()))
    whole, *alone = harness.median_runs(*lines, has_defaults=True)
    most, summary = MOST_FOR_A_SET * len(parts), whole.summary
    verdict(
        f"{name}, with {summary['n_candidates']:,} candidates",
        f"gap {summary['gap']:.3%}",
        "0.5%",
        summary["gap"] <= GAP,
    )
    for what, field, unit in ("time", "seconds", "s"), ("memory", "gigabytes", "GB"):
        own, of_parts = getattr(whole, field), [getattr(run, field) for run in alone]
        each = "; ".join(f"{part} {value:.1f} {unit}" for part, value in zip(parts, of_parts, strict=True))
        ratio = own / np.mean(of_parts)
        verdict(
            f"{name}: {what}",
            f"{own:.1f} {unit}, {ratio:.2f} times one set's ({each})",
            f"{most:g} times",
            ratio <= most,
        )
    if regret := summary["seconds"].get("regret"):
        ratio = (whole.seconds - regret) / np.mean([run.seconds for run in alone])
        row(f"{name}: without solving each season alone", f"{whole.seconds - regret:.1f} s, {ratio:.2f} times", "", "")
