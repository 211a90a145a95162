"""A country, made of Porto's roads laid four by four."""

from functools import cache
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np
import osmium
import pandas as pd

from benchmarks import harness
from benchmarks.harness import Run, city, command, verdict
from benchmarks.scale import in_a_hurry
from geopmed.base.arrays import Floats, Indices
from geopmed.base.cache import cache_folder

SIDE, BRIDGES_A_BORDER = 4, 40
ROADS = "motorway", "trunk", "primary", "secondary", "tertiary", "unclassified", "residential", "living_street"
TAGS = "highway", "oneway", "junction", "maxspeed", "name"
DISTRICT_METRES = 5_000


@cache
def laid_out() -> Path:
    """The country's file. It lies in the script's own cache folder, which goes when the script ends."""
    lay_out(city("Porto"), streets := cache_folder() / "country.osm.pbf")
    return streets


def country() -> None:
    base = "site", "--network", (streets := laid_out())
    run = command(*base, "-p", 100)
    ratio = run.seconds / run.summary["seconds"]["solve"]
    verdict(
        f"{run.summary['n_demand']:,} intersections, p = 100, the defaults",
        f"{_figures(run)}; {ratio:.2f} times the solving",
        "3%; 4 GB; 15 MB; 1.7 times",
        run.summary["gap"] <= 0.03 and run.gigabytes <= 4 and run.map_megabytes <= 15 and ratio <= 1.7,
    )
    long = command(*base, "-p", 100, "--time-limit", 600, "--gap", 0.005)
    verdict("`--time-limit 600 --gap 0.005`", _figures(long), "0.5%", long.summary["gap"] <= 0.005)
    best = min(run, long, key=lambda each: each.summary["objective"])
    in_a_hurry("p = 100", command(*base, "-p", 100, "--time-limit", 10), best)
    write_people(streets, people := streets.with_name("people.parquet"))
    for what, options in (
        ("p = 100, random weights", ("-p", 100, "--demand", people, "--weight", "people")),
        ("p = 1,000", ("-p", 1000)),
    ):
        run = command(*base, *options)
        verdict(what, _figures(run), "3%", run.summary["gap"] <= 0.03)


def _figures(run: Run) -> str:
    footprint = f"{run.gigabytes:.1f} GB; a map of {run.map_megabytes:.0f} MB"
    return f"gap {run.summary['gap']:.2%} in {run.seconds:.0f} s; {footprint}"


def write_people(streets: Path, path: Path) -> None:
    """Weights that differed only from corner to corner would even out, and leave the tiles alike."""
    network, random = harness.network_of(streets), np.random.default_rng(0)
    table = pd.DataFrame(network.node_lonlat, columns=["lon", "lat"])
    district = np.unique(network.node_xy // DISTRICT_METRES @ [1, 1j], return_inverse=True)[1]
    people = random.lognormal(0, 1, district.max() + 1)[district] * random.lognormal(0, 1, len(table))
    table.assign(people=people).to_parquet(path)


def lay_out(source: Path, target: Path) -> None:
    """Each copy mirrors its neighbours, so that like borders meet. Trunk roads join them."""
    lonlat, roads = _roads(source)
    corner, size, n = lonlat.min(axis=0), np.ptp(lonlat, axis=0), len(lonlat)
    tiles, way_ids = list(product(range(SIDE), repeat=2)), count(1)
    with osmium.SimpleWriter(str(target)) as file:
        for number, tile in enumerate(np.array(tiles)):
            moved = corner + size * tile + np.abs(size * (tile % 2) - (lonlat - corner))
            for node, place in enumerate(moved.tolist(), number * n + 1):
                file.add_node(osmium.osm.mutable.Node(id=node, location=place))

        def add(nodes: Any, tags: dict[str, str]) -> None:
            file.add_way(osmium.osm.mutable.Way(id=next(way_ids), nodes=(np.asarray(nodes) + 1).tolist(), tags=tags))

        for number, (nodes, tags) in product(range(len(tiles)), roads):
            add(nodes + number * n, tags)
        for (number, place), axis in product(enumerate(tiles), (0, 1)):
            if place[axis] + 1 < SIDE:
                outward, neighbour = lonlat[:, axis] * (-1) ** place[axis], number + (SIDE, 1)[axis]
                for strip in np.array_split(np.argsort(lonlat[:, 1 - axis]), BRIDGES_A_BORDER):
                    add(strip[outward[strip].argmax()] + n * np.array([number, neighbour]), {"highway": "trunk"})


def _roads(source: Path) -> tuple[Floats, list[tuple[Indices, dict[str, str]]]]:
    """Where the roads' nodes are, and each road's nodes and tags."""
    wanted = osmium.filter.TagFilter(*(("highway", kind + link) for kind in ROADS for link in ("", "_link")))
    ways: Any = osmium.FileProcessor(str(source)).with_locations()
    vertices, ends, tags = [], [], []
    for way in ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY)).with_filter(wanted):
        vertices += [(node.ref, node.lon, node.lat) for node in way.nodes if node.location.valid()]
        ends.append(len(vertices))
        tags.append({key: value for key, value in way.tags if key in TAGS})
    table = pd.DataFrame(vertices, columns=["id", "lon", "lat"])
    nodes = np.split(pd.factorize(table["id"])[0], ends[:-1])
    return table.drop_duplicates("id")[["lon", "lat"]].to_numpy(), list(zip(nodes, tags, strict=True))
