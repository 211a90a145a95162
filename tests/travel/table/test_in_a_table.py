"""--population and osm: with a table of costs, whose places are known from the files that go with it."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist
from services import CENTRE, MOLLWEIDE, population_tile, tile_address
from towns import box, in_process, lonlat, points

import geopmed

pytestmark = pytest.mark.quick

SPOTS = np.array([(0, 0), (400, 0), (800, 0), (0, 400), (400, 400)])
CELLS = points(*SPOTS, code=list("abcde"), people=[1, 2, 3, 4, 5])
APART = cdist(SPOTS, SPOTS, "cityblock")
CLINICS = "osm:amenity=clinic"


def pairs(costs, origins, destinations):
    rows = [(one, other, costs[i, j]) for i, one in enumerate(origins) for j, other in enumerate(destinations)]
    return pd.DataFrame(rows, columns=["from_id", "to_id", "cost"])


def mapped(server, *spots):
    nodes = [
        {"type": "node", "id": 700 + k, "lon": lonlat(*spot)[0], "lat": lonlat(*spot)[1], "tags": {"amenity": "clinic"}}
        for k, spot in enumerate(spots)
    ]
    server.replies["/interpreter"] = [{"elements": nodes}]


def square(x, y, half):
    return shapely.box(*CENTRE + (x, y) - half, *CENTRE + (x, y) + half)


SQUARE = {"matrix": pairs(APART, "abcde", "abcde"), "demand_id": "code"}
ON_CELLS = SQUARE | {"demand": CELLS, "weight": "people"}


@pytest.mark.parametrize("p", [0, 1])
def test_mapped_sites_take_the_costs_of_the_nearest_destination(server, p):
    mapped(server, (770, 40), (3000, 0))
    plan = geopmed.site(**ON_CELLS, existing=CLINICS, p=p)
    totals = np.minimum(APART, APART[:, [2]]).T @ CELLS["people"]
    assert plan.summary["objective"] == (totals.min() if p else totals[2])
    assert plan.sites.query("existing")[["osm_id", "snap_m"]].to_numpy(float) == pytest.approx(
        np.array([[700, 50]]), abs=0.1
    )
    assert "up to 50 m away. 1 more are over 1000 m from any, and are no sites" in plan.summary["warnings"][-1]
    assert "OpenStreetMap" in plan.summary["credits"][0]


def test_mapped_demand_takes_the_costs_of_the_nearest_origin(server):
    mapped(server, (10, 0), (0, 20), (790, 0), (3000, 0))
    plan = geopmed.site(matrix=SQUARE["matrix"], demand=CLINICS, candidates=CELLS, site_id="code", p=1)
    assert (plan.sites["code"][0], plan.summary["objective"], plan.summary["unserved_weight"]) == ("a", 800, 1)


def test_a_table_that_was_made_for_mapped_sites_names_them_by_their_ids(server):
    mapped(server, (0, 0), (400, 0))
    asked = ON_CELLS | {"matrix": pairs(np.array([[1, 9]] * 5), "abcde", [701, 700]), "candidates": CLINICS, "p": 1}
    assert geopmed.site(**asked, site_id="osm_id").sites["osm_id"].tolist() == [701]
    with pytest.raises(geopmed.InputError, match="no file says where its destinations are.*--site-id osm_id"):
        geopmed.site(**asked)


def test_origins_and_destinations_that_only_share_their_numbers_are_not_taken_for_the_same_places(server):
    mapped(server, (0, 0))
    table = pairs(APART[:, ::-1], range(1, 6), range(1, 6))
    with pytest.raises(geopmed.InputError, match="cannot be placed"):
        geopmed.site(matrix=table, demand=CELLS, candidates=CLINICS, p=1)


def test_features_alone_need_an_area():
    with pytest.raises(geopmed.InputError, match="Say where to look"):
        geopmed.site(matrix=SQUARE["matrix"], demand=CLINICS, p=1)


def test_the_grid_weighs_the_polygons_that_hold_its_cells(server):
    server.replies[tile_address()] = [(200, population_tile())]
    shapes = [square(-1000, 0, 100), square(1000, 0, 200), square(0, 1000, 10)]
    zones = gpd.GeoDataFrame({"population": [9, 0, 0]}, geometry=shapes, crs=MOLLWEIDE)
    asked = {"matrix": pairs(1 - np.eye(3), [1, 2, 3], [1, 2, 3]), "demand": zones, "population": True, "p": 1}
    plan = geopmed.site(**asked)
    assert plan.demand[["weight", "population"]].to_numpy().tolist() == [[10, 9], [40, 0], [0, 0]]
    assert plan.summary["objective"] == 10 and "GHS-POP" in plan.summary["credits"][-1]
    assert "hold the centre of no inhabited cell, and weigh 0: 3." in plan.summary["warnings"][-1]
    within = geopmed.site(**asked, boundary=gpd.GeoSeries([square(1000, 0, 300)], crs=MOLLWEIDE))
    assert "50 of the area's 90 people are not in one of its polygons" in within.summary["warnings"][0]


def test_the_grids_cells_go_to_the_nearest_point(server):
    server.replies[tile_address()] = [(200, population_tile())]
    origins = gpd.GeoSeries(shapely.points(CENTRE + [(900, 0), (1300, 0)]), crs=MOLLWEIDE)
    area = gpd.GeoSeries([square(1000, 0, 400)], crs=MOLLWEIDE)
    plan = geopmed.site(
        matrix=pairs(1 - np.eye(2), [1, 2], [1, 2]), demand=origins, population=True, boundary=area, p=1
    )
    assert plan.demand["weight"].tolist() == [2.5 * 5 * 8, 2.5 * 3 * 8]


@pytest.mark.parametrize(
    ("asked", "message"),
    [(ON_CELLS, "neither --weight nor"), ({"matrix": SQUARE["matrix"]}, "needs --demand.*no places")],
)
def test_the_grid_is_refused_where_it_cannot_be_placed(asked, message):
    with pytest.raises(geopmed.InputError, match=message):
        geopmed.site(**asked, population=True, p=1)


def test_a_batch_places_them_as_a_single_run_does(server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mapped(server, (770, 40))
    server.replies[tile_address()] = [(200, population_tile())]
    SQUARE["matrix"].to_csv("costs.csv", index=False)
    CELLS.to_file("cells.gpkg")
    box(-100, -100, 900, 500).to_file("area.gpkg")
    asked = {
        "matrix": "costs.csv",
        "demand": "cells.gpkg",
        "demand_id": "code",
        "existing": CLINICS,
        "boundary": "area.gpkg",
    }
    text = "".join(f"{name} = '{value}'\n" for name, value in asked.items())
    Path("jobs.toml").write_text(f"[[job]]\nname = 'a'\np = 1\npopulation = true\n{text}")
    assert in_process("batch", "jobs.toml", "-o", "all").exit_code == 0
    stored, alone = geopmed.read_plan("all/a").summary, geopmed.site(**asked, population=True, p=1).summary
    assert [stored[name] for name in ("objective", "total_weight")] == [alone["objective"], alone["total_weight"]]
