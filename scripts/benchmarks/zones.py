"""Zones in one piece: Kong's instances beside their best known values, Durham's high schools, and Porto Alegre."""

import tempfile
from pathlib import Path
from typing import Any

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd

import geopmed
from benchmarks.harness import command, data, detail, timed, verdict

MEAN, WORST = 0.002, 0.006  # above the best known
BEATEN = 1e-6  # the published values are rounded
NEW_SCHOOL = 1_600  # places. The data have none for it, so it is about as large as the others
EVERY = 3  # of the rows with a set p, and of the free ones


def zones() -> None:
    published = pd.read_csv(data("bench", "zones_values.csv"))
    connected = published[published["zones"] == "connected"]
    _against_the_record("Kong, connected, any p", connected[connected["p"].isna()])
    _against_the_record("Kong, connected, a set p", connected[connected["p"].notna()][::EVERY])


def free_zones() -> None:
    published = pd.read_csv(data("bench", "zones_values.csv"))
    _against_the_record("Kong, free", published[(published["zones"] == "free") & published["p"].isna()][::EVERY])


def _instance(name: str) -> dict[str, Any]:
    units = pd.read_csv(data("bench", "zones", f"{name}.txt"), sep="\t")
    ids, weights, x, y, _, site_cost, capacity = units.to_numpy(float).T
    pairs = pd.read_csv(data("bench", "zones", f"{'zy' if name.startswith('zy') else 'gy2'}_connectivity.txt"))
    rows = np.flatnonzero(capacity > 0)
    return {
        "costs": np.hypot(x[:, None] - x[rows], y[:, None] - y[rows]) / 1000,
        "weights": weights,
        "site_cost": site_cost[rows],
        "capacity": capacity[rows],
        "neighbours": pairs.iloc[:, 1:3].to_numpy() - int(ids[0]),
        "site_rows": rows,
    }


def _against_the_record(what: str, published: pd.DataFrame) -> None:
    above, beaten = [], []
    for row in published.itertuples():
        whole, is_connected = _instance(row.instance), row.zones == "connected"
        asked = whole | ({"connected": True} if is_connected else {"neighbours": None, "site_rows": None})
        p = None if pd.isna(row.p) else int(row.p)
        found, seconds = timed(_solved, asked, p)
        total, best = _checked_total(whole, found, p, is_connected), min(row.cplex_ub, row.heuristic)
        name = row.instance + ("" if p is None else f" at p = {p}")
        detail(f"{name}: {total:,.2f}, {total / best - 1:+.3%}, gap {found.gap:.2%}, {seconds:.0f} s")
        above.append(total / best - 1)
        beaten += [f"{name} {total:,.2f}"] * (above[-1] < -BEATEN)
    measured = (
        f"{np.mean(above):+.3%} on average, {max(above):+.3%} at worst, of {len(above)}; the first {above[0]:+.3%}"
    )
    measured += f". Below the best known: {'; '.join(beaten)}" * bool(beaten)
    verdict(what, measured, f"{MEAN:.1%}; {WORST:.1%}", np.mean(above) <= MEAN and max(above) <= WORST)


def _solved(asked: dict[str, Any], p: int | None) -> Any:
    """The `total` objective takes no p, so a quota sets it."""
    if p is None:
        return geopmed.solve(**asked, objective="total")
    one_district = ["all"] * len(asked["capacity"])
    return geopmed.solve(**asked, objective="total", site_districts=one_district, per_district=(p, p))


def _checked_total(instance: dict[str, Any], found: Any, p: int | None, is_connected: bool) -> float:
    """From the assignment alone, with NetworkX for the zones."""
    graph, site = nx.Graph(instance["neighbours"].tolist()), found.assignment
    assert set(site) <= set(found.sites) and p in (None, len(found.sites))
    for each in found.sites:
        zone = np.flatnonzero(site == each)
        assert instance["weights"][zone].sum() <= instance["capacity"][each]
        assert not is_connected or (instance["site_rows"][each] in zone and nx.is_connected(graph.subgraph(zone)))
    total = (
        instance["weights"] @ instance["costs"][np.arange(len(site)), site] + instance["site_cost"][found.sites].sum()
    )
    assert abs(total - found.objective) <= 1e-9 * total
    return float(total)


def school_zones() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for what, options, target in (
            ("Durham, one new school, all 70% full", durham(folder), 0.005),
            ("Porto Alegre, 3 new schools beside 177", porto_alegre(folder), None),
        ):
            found = command("site", *options, "--connected", has_defaults=True, output=folder / "plan").summary
            shapes = gpd.read_file(folder / "plan" / "plan.gpkg", layer="attendance_zones")
            measured = (
                f"gap {found['gap']:.2%} in {found['seconds']['solve']:.0f} s; {(shapes['n_pieces'] > 1).sum()} of "
                f"{len(shapes)} zones in pieces, and {(shapes.count_geometries() > 1).sum()} drawn as several polygons"
            )
            is_met = (shapes["n_pieces"] == 1).all() and found["gap"] <= (target or 1)
            verdict(what, measured, "none in pieces" + (f"; {target:.1%}" if target else ""), is_met)


def durham(folder: Path) -> tuple[Any, ...]:
    """Straight metres between the units, any of which may have the new school."""
    units, schools = (
        gpd.read_file(data("geo", "durham", "units.gpkg")),
        pd.read_csv(data("geo", "durham", "schools.csv")),
    )
    spots = units.to_crs(units.estimate_utm_crs()).set_index("unit").representative_point()
    spots.loc[schools["unit"]].reset_index(name="geometry").merge(schools).to_file(folder / "schools.gpkg")
    spots.drop(schools["unit"]).reset_index(name="geometry").to_file(folder / "lots.gpkg")
    metres = np.hypot(*(axis.to_numpy()[:, None] - axis.to_numpy() for axis in (spots.x, spots.y)))
    pd.DataFrame(metres, spots.index, spots.index).to_csv(folder / "metres.csv")
    files: tuple[Any, ...] = "--matrix", folder / "metres.csv", "--demand", data("geo", "durham", "units.gpkg")
    files += "--existing", folder / "schools.gpkg", "--candidates", folder / "lots.gpkg"
    asked = "--weight=pupils", "--capacity=capacity", f"--new-capacity={NEW_SCHOOL}", "--min-load=70%", "-p", 1
    return *files, "--demand-id=unit", "--site-id=unit", "--cost=distance", *asked


def porto_alegre(folder: Path) -> tuple[Any, ...]:
    cells = pd.read_csv(hexagons := data("geo", "porto_alegre", "poa_hexgrid.csv"))
    cells[cells["schools"] > 0][["id", "lon", "lat"]].to_csv(folder / "schools.csv", index=False)
    streets = "--network", data("geo", "porto_alegre", "poa_osm.pbf"), "--mode=walk"
    return *streets, "--demand", hexagons, "--existing", folder / "schools.csv", "--capacity=6000", "-p", 3
