"""The defaults: what they cost in time, how near their plans are to the most careful ones, and traffic by day."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geopmed
from benchmarks.former import former_line
from benchmarks.harness import city, data, median_runs, verdict
from benchmarks.truth import drive_minutes
from geopmed.base.cache import cache_folder

HEXAGON_RADIUS = 200  # metres, of H3's cells at resolution 9
BETWEEN_TOWNS = 5  # minutes in light traffic


def defaults() -> None:
    tracts: dict[str, Any] = {
        "network": city("Campina Grande"),
        "demand": data("geo/campina_grande/setores_2010_pop.gpkg"),
    }
    cells: dict[str, Any] = {"network": city("Porto Alegre"), "demand": data("geo/porto_alegre/poa_hexgrid.csv")}
    hexagons: dict[str, Any] = cells | {"demand": _as_hexagons(cells["demand"])}
    feeds = [data(f"geo/transit/porto_alegre/poa_{name}.zip") for name in ("eptc", "trensurb")]
    for mode in "walk", "drive":
        _time(f"Campina Grande's tracts, p = 50, `--mode {mode}`", _line(tracts | {"mode": mode}, 50))
    by_bus = *_line(hexagons | {"mode": "transit"}, 3), *(f"--gtfs={feed}" for feed in feeds)
    _time("Porto Alegre's hexagons, p = 3, `--mode transit`; formerly with `--depart 13:00`", by_bus, "--depart=13:00")

    _care("Campina Grande's tracts, p = 50", tracts, 50)
    _care("Campina Grande's tracts, p = 200", tracts, 200)
    _care("Porto Alegre's cells, p = 12", cells, 12)
    for p in 12, 30, 60:  # the last two are the most sites for their spacings
        _care(f"Porto Alegre's hexagons, p = {p}", hexagons, p)
    today: dict[str, Any] = {
        "mode": "transit",
        "gtfs": feeds,
        "existing": pd.read_csv(cells["demand"])[200::400][["lon", "lat"]],
    }
    coarse, fine = (geopmed.site(**hexagons, **today, spread_every=metres, p=0).summary for metres in (None, 50))
    moved, is_near = _spreading(coarse, fine)
    verdict("Porto Alegre's hexagons by public transport, to 3 sites", moved, "1%", is_near)
    _traffic()


def _as_hexagons(centres: Path) -> Path:
    table = pd.read_csv(centres)
    points = gpd.GeoSeries.from_xy(table["lon"], table["lat"], crs=4326).to_crs(31982)
    nearest = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(points.to_numpy()), ordered=True))
    shapes = shapely.intersection(nearest, points.buffer(HEXAGON_RADIUS).to_numpy())
    gpd.GeoDataFrame(table[["population"]], geometry=shapes, crs=31982).to_file(
        path := cache_folder() / "hexagons.gpkg"
    )
    return path


def _line(options: dict[str, Any], p: int) -> tuple[Any, ...]:
    return "site", *(f"--{name}={value}" for name, value in options.items()), "-p", p


def _time(what: str, line: tuple[Any, ...], *formerly: str) -> None:
    now, then = median_runs(line, tuple(former_line([*line, *formerly])), has_defaults=True)
    measured = f"{now.seconds:.1f} s against {then.seconds:.1f} s: {now.seconds / then.seconds:.2f} times"
    verdict(what, measured, "1.5 times", now.seconds <= 1.5 * then.seconds)


def _care(what: str, options: dict[str, Any], p: int) -> None:
    """Regret is how much longer the trips are, under the careful settings, than those of their own best plan."""
    plan = geopmed.site(**options, p=p)
    careful: dict[str, Any] = options | {"spread_every": 50}
    judged = geopmed.site(**careful, existing=plan.sites[["geometry"]], p=0).summary
    regret = judged["objective"] / geopmed.site(**careful, p=p).summary["lower_bound"] - 1
    moved, is_near = _spreading(plan.summary, judged)
    verdict(what, f"regret {regret:.2%}; {moved}", "1%; 1%", regret <= 0.01 and is_near)


def _spreading(coarse: dict[str, Any], fine: dict[str, Any]) -> tuple[str, bool]:
    change, metres = coarse["mean_cost"] / fine["mean_cost"] - 1, coarse["options"]["spread_every"]
    return f"mean {change:+.2%}" + (f", at {metres:g} m" if metres else ""), abs(change) <= 0.01


def _traffic() -> None:
    taxis = pd.read_csv(data("geo/trips/porto_taxi_second_half.csv")).query("hour >= 8")
    ends = ["start_lon", "start_lat", "end_lon", "end_lat"]
    day, light = (
        np.median(drive_minutes(city("Porto"), taxis, ends, name) / taxis["minutes"]) for name in ("day", "light")
    )
    what = f"Porto's {len(taxis)} taxi trips from 8:00 that nothing was fitted on: the median ratio of `day` to them"
    verdict(what, f"{day:.2f}; of `light` {light:.2f}", "0.9 to 1.1", 0.9 <= day <= 1.1)

    pairs = pd.read_csv(data("geo/trips/routers_liechtenstein.csv"))
    asked = data("geo/liechtenstein/liechtenstein-latest.osm.pbf"), pairs, ["lon", "lat", "site_lon", "site_lat"]
    by_day, free = (drive_minutes(*asked, name) for name in ("day", "light"))
    is_between = np.isfinite(free) & (free >= BETWEEN_TOWNS)
    longer = by_day[is_between] / free[is_between] - 1
    what = f"Liechtenstein's trips of {BETWEEN_TOWNS} minutes or more: `day` above `light`"
    verdict(what, f"{np.median(longer):.1%} at the median; {longer.max():.1%} at most", "15%", longer.max() <= 0.15)
