"""One town on each source of travel, and questions of every kind to ask of it."""

import geopandas as gpd
import pandas as pd
import shapely
from surfaces import island, raster
from timetables import DAY, tables, zipped
from towns import grid, layer, lines, points

import geopmed

HOMES = [(x, y) for x in range(30, 900, 170) for y in range(10, 900, 210)]
LOTS = [(x, y) for x in (100, 400, 800) for y in (100, 500, 800)]
QUESTIONS = [
    {"p": 2},
    {"p": 0},
    {"p": 3, "objective": "center"},
    {"p": 1, "objective": "coverage", "within": "4min"},
    {"objective": "fewest", "within": "9min", "share": 0.8},
    {"p": 2, "capacity": "room"},
    {"p": 2, "capacity": 150, "split": True},
    {"site_cost": "price", "budget": 5},
    {"p": 1, "close": 1},
    {"p": 2, "objective": "fair", "in_order": True},
    {"p": 2, "objective": "market", "decay": "power:1"},
    {"p": 2, "stay_in_district": True},
    {"p": 2, "per_district": "2..", "lang": "pt"},
    {"p": 2, "objective": "attendance", "within": "9min", "decay": "linear"},
    {"p": 1, "stress": 1, "seed": 3},
]


def town_in(folder):
    """The options of a study, each of whose inputs is a file."""
    halves = [shapely.box(-50, -50, 450, 950), shapely.box(450, -50, 950, 950)]
    frames = {
        "network": lines(*grid(10)),
        "demand": points(*HOMES, people=range(1, len(HOMES) + 1)),
        "candidates": points(*LOTS, room=200, price=range(1, 10), code=range(100, 109)),
        "existing": points((0, 0), (900, 900), room=100, code=[200, 201]),
        "competitors": points((500, 400), code=[300]),
        "districts": layer(halves, ward=["west", "east"]),
        "sites_not_in": layer([shapely.box(350, 450, 450, 550)]),
    }
    for name, frame in frames.items():
        frame.to_file(folder / f"{name}.gpkg")
    return {name: folder / f"{name}.gpkg" for name in frames} | {"district_column": "ward"}


def on_streets(folder):
    (folder / "rules.toml").write_text("[walk]\ndefault_speed = 4\n")
    points((250, 200)).to_file(folder / "closed.gpkg")
    return town_in(folder) | {"mode": "walk", "travel_rules": folder / "rules.toml", "avoid": folder / "closed.gpkg"}


def by_bus(folder):
    feed = zipped(folder / "feed.zip", tables({"a": (0, 0), "b": (800, 800)}, "a 08:02 | b 08:05"))
    return town_in(folder) | {"mode": "transit", "gtfs": feed, "depart": f"{DAY} 08:00", "window": 1}


def on_terrain(folder):
    return town_in(folder) | {"network": None, "friction": raster(folder / "ground.tif", island())}


def in_a_table(folder):
    options = town_in(folder)
    sites = pd.concat([gpd.read_file(options[name]) for name in ("candidates", "existing", "competitors")])
    table = geopmed.matrix(network=options.pop("network"), demand=options["demand"], candidates=sites, site_id="code")
    table.assign(cost=table["cost"] / 80).to_csv(folder / "costs.csv", index=False)
    return options | {"matrix": folder / "costs.csv", "site_id": "code"}
