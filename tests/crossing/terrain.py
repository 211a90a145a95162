"""A small friction surface under a case's points, and their costs by SciPy."""

import numpy as np
import pandas as pd
import rasterio
import shapely
from surfaces import WALK, minutes, raster

import geopmed
from crossing.streets import INF, frame, lonlat

SHAPE, DEGREES = (8, 11), 2.0**-10
ORIGIN, METRES = np.array([-35.88, -7.228]), np.array([110_447, 110_592])
PLACE = rasterio.Affine(DEGREES, 0, ORIGIN[0], 0, -DEGREES, ORIGIN[1] + SHAPE[0] * DEGREES)


def _xy(cells, aside=0.0):
    """On the town's plane. `aside` is in cells."""
    return (np.column_stack([cells[:, 1], SHAPE[0] - 1 - cells[:, 0]]) + 0.5 + aside) * DEGREES * METRES


def on_terrain(c, random, chance, asked):
    friction, n = WALK * random.lognormal(0, random.choice([0.01, 1]), SHAPE), len(c.weight)
    friction[random.random(SHAPE) < random.choice([0, 0.2])] = np.nan
    friction[:, 7] *= np.nan if chance(0.3) else 1
    if is_small := chance(0.15):  # so that every cell can be a candidate
        friction[3:], friction[:, 4:] = np.nan, np.nan
    travel = {"friction": c.folder / "ground.tif", "min_part": 0} | ({"direction": "from-site"} if chance(0.3) else {})
    travel |= [{}, {"seal_corners": True}][c.seed % 2] if chance(0.4) else {"seal_corners": False}
    if chance(0.4):
        raster(travel["friction"], [np.ones(SHAPE), np.nan_to_num(0.06 / friction)], PLACE, 4326, None)
        travel |= {"friction_unit": "km/h", "friction_layer": "2"}
    else:
        raster(travel["friction"], friction, PLACE, 4326)
    later, rule = np.random.default_rng([c.seed, 3]), {"is_flat": False, "sealed": travel.get("seal_corners", True)}
    is_walked = 0.06 / friction <= 8
    if later.random() < 0.35 and np.nanmin(friction) > 0.06 / 300:  # a class for each cell
        classes, is_walked = np.arange(friction.size).reshape(SHAPE), True
        table = pd.DataFrame(
            {"class": classes.ravel(), "speed": np.nan_to_num(0.06 / friction).ravel(), "mode": "WALKING"}
        )
        travel = {name: value for name, value in travel.items() if "friction" not in name}
        travel |= {"land_cover": raster(c.folder / "cover.tif", [classes + 1000, classes], PLACE, 4326, None, "uint16")}
        travel |= {"land_cover_layer": "2", "speeds": table}
    if later.random() < 0.35:
        rule |= {"height": later.uniform(0, 30, SHAPE), "is_walked": is_walked}
        travel["elevation"] = raster(c.folder / "heights.tif", rule["height"], PLACE, 4326)
    if chance(0.2):
        closed = random.choice(np.argwhere(friction > 0), 2, replace=False)
        friction[tuple(closed.T)], travel["avoid"] = np.nan, frame(_xy(closed))

    ground, m = np.argwhere(friction > 0), c.n_new + c.n_old + c.n_rivals
    homes, sites = random.choice(ground, n), random.choice(ground, m)
    if chance(0.4):  # the same cell twice
        homes[-1], sites[1], sites[2] = homes[0], sites[0], homes[1]
    home_xy, c.site_xy = (_xy(cells, random.uniform(-0.4, 0.4, cells.shape)) for cells in (homes, sites))
    c.has_file = not (is_small and not asked & {"capacity", "min_load"})
    if not c.has_file:
        sites, c.site_xy = (
            np.concatenate([ground, sites[c.n_new :]]),
            np.concatenate([_xy(ground), c.site_xy[c.n_new :]]),
        )
        c.n_new = len(ground)
    demand = frame(home_xy, people=c.weight, ward=np.arange(n) % 2)
    c.options |= travel | {"demand": demand}
    if chance(0.2) and not asked & {"capacity", "min_load"} and n < 20:
        demand.geometry = [shapely.box(*lonlat(xy - 150), *lonlat(xy + 150)) for xy in _xy(homes)]
        c.row, cell = np.nonzero(np.abs(homes[:, None] - ground).max(axis=2) <= 1)
        homes, c.weight = ground[cell], (c.weight / np.bincount(c.row))[c.row]
        home_xy, c.is_spread = _xy(homes), True
        c.options |= {"spread": True} if c.seed % 2 else {}
    c.cost, c.between = (minutes(friction, PLACE, 4326, cells, sites, **rule) for cells in (homes, sites))
    if "direction" in travel:
        c.cost = minutes(friction, PLACE, 4326, sites, homes, **rule).T
    c.home_lonlat, c.flow_cost, c.unit = lonlat(home_xy), None, "min"
    found = geopmed.matrix(demand=frame(home_xy), candidates=frame(c.site_xy), **travel)["cost"].fillna(INF)
    if not np.allclose(found, c.cost.ravel(), rtol=1e-6, atol=0):
        c.faults.append("matrix: differs from SciPy")
