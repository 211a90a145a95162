"""Today's access: its speed beside SciPy and PySAL and beside a plan, and how true its isochrones are."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.sparse.csgraph import dijkstra

import geopmed
from benchmarks.country import laid_out
from benchmarks.harness import city, command, median_runs, network_of, timed, verdict
from geopmed.base.arrays import Floats, Indices
from geopmed.readers.options import Reading
from geopmed.travel.streets.network.network import Positions
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.options import StreetOptions, Travel
from geopmed.travel.streets.readers.sources import load_network

TURNS, MINUTES = 5, 30
# The city, the mode, the number of sites and the limits in minutes.
ISOCHRONES = [
    ("Campina Grande", "walk", 10, [5, 15, 30]),
    ("Porto Alegre", "drive", 5, [2, 4, 8]),
    ("Malta", "drive", 10, [3, 5, 10]),
    ("Porto", "bike", 5, [10, 20, 30]),
    ("São Paulo", "walk", 500, [15, 30]),
]


def access() -> None:
    streets = city("São Paulo")
    nodes, sites = sites_on(streets, 500)
    _measures(streets, nodes, sites)
    with tempfile.TemporaryDirectory() as folder:
        sites.to_csv(listed := Path(folder, "sites.csv"), index=False)
        asked = "--existing", listed, "--capacity", "teams", "--mode", "walk", "--within", f"15min,{MINUTES}min"
        ours, plan = median_runs(
            ("access", "--network", streets, *asked), ("site", "--network", streets, "-p", 50), has_defaults=True
        )
        measured = f"{ours.seconds:.1f} s against {plan.seconds:.1f} s; {ours.gigabytes:.1f} GB"
        is_met = ours.seconds <= plan.seconds and ours.gigabytes <= 2
        verdict("São Paulo, 500 sites: the whole command against `site -p 50`", measured, "no longer; 2 GB", is_met)
        sites_on(laid_out(), 5000)[1].to_csv(listed, index=False)
        run = command("access", "--network", laid_out(), *asked, has_defaults=True)
        measured = f"{run.seconds:.0f} s; {run.gigabytes:.1f} GB; a map of {run.map_megabytes:.0f} MB"
        verdict("the country, 5,000 sites", measured, "4 GB", run.gigabytes <= 4)
    for name, mode, count, limits in ISOCHRONES:
        _isochrones(name, mode, count, limits)


def sites_on(streets: Path, count: int) -> tuple[Indices, pd.DataFrame]:
    network, random = network_of(streets), np.random.default_rng(0)
    nodes = random.choice(network.n_nodes, count, replace=False)
    sites = pd.DataFrame(network.node_lonlat[nodes], columns=["lon", "lat"])
    return nodes, sites.assign(teams=random.integers(1, 7, count))


def _measures(streets: Path, nodes: Indices, sites: pd.DataFrame) -> None:
    """As a study's first question, and after one with another limit. No pair is kept between questions."""
    from access import Access

    on_foot = load_network(StreetOptions(network=streets), Travel(mode="walk", cost="time"), Reading(), None)
    graph = Pieces(DirectedStreets(on_foot, "to-site"), Positions.nowhere(0)).graph
    people, supply = pd.DataFrame({"people": np.ones(on_foot.n_nodes)}), sites[["teams"]]
    people, supply = people.rename_axis("origin"), supply.rename_axis("dest")

    def peers() -> Floats:
        pairs = []
        for site, node in enumerate(nodes):
            cost = dijkstra(graph, indices=node, limit=MINUTES)
            near = np.flatnonzero(np.isfinite(cost))
            pairs.append(pd.DataFrame({"origin": near, "dest": site, "cost": cost[near]}))
        columns = {"cost_origin": "origin", "cost_dest": "dest", "cost_name": "cost"}
        model = Access(people, "people", supply, "teams", cost_df=pd.concat(pairs), **columns)
        return model.two_stage_fca(max_cost=MINUTES)

    seconds = []
    for _ in range(TURNS):
        new, used = (geopmed.Study(network=streets, existing=sites, mode="walk", cost="time") for _ in range(2))
        used.access(within=5)
        seconds.append([timed(study.access, within=MINUTES, capacity="teams")[1] for study in (new, used)])
        seconds[-1].append(timed(peers)[1])
    first, later, theirs = np.median(seconds, axis=0)
    for when, ours in ("a later", later), ("its first", first):
        what = f"São Paulo, 500 sites: the measures as {when} question of a study, against SciPy and PySAL"
        verdict(what, f"{ours:.3f} s against {theirs:.3f} s: 1/{theirs / ours:.1f}", "1/5", 5 * ours <= theirs)


def _isochrones(name: str, mode: Any, count: int, limits: list[int]) -> None:
    today = geopmed.access(
        network=city(name), existing=sites_on(city(name), count)[1], mode=mode, cost="time", within=limits
    )
    cost, shapes = today.demand["cost"].to_numpy(float), today.isochrones.geometry.to_numpy()
    shapely.prepare(shapes)
    shares = []
    for limit, shape in zip(limits, shapes, strict=True):
        is_right = shapely.contains_xy(shape, *shapely.get_coordinates(today.demand.geometry).T) == (cost <= limit)
        shares.append(is_right[~((cost > 0.95 * limit) & (cost < 1.1 * limit))].mean())
    are_sound = shapely.is_valid(shapes).all() and shapely.covers(shapes[1:], shapes[:-1]).all()
    what = f"{name}, {count} sites, {mode}: intersections on the right side of the worst isochrone"
    verdict(what, f"{min(shares):.2%}", "98%; valid and nested", min(shares) >= 0.98 and are_sound)
