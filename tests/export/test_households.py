"""What is sent on holds no household's place: moving one within its square changes nothing that is drawn."""

import numpy as np
import pandas as pd
import pytest
import shapely
from surfaces import WALK, raster
from timetables import tables, zipped
from towns import grid, in_process, lines, lonlat, osm, points, way

import geopmed
from geopmed.export.households import without_households
from geopmed.export.webmap.map_data import map_data
from geopmed.geo.grid import blurred

pytestmark = pytest.mark.quick

TOWN = lines(*grid(5, step=250))
SQUARES = np.array([lonlat(x, y) for x, y in [(130, 30), (610, 280), (870, 780), (400, -300)]])
SITES = points((0, 0), (1000, 1000), (420, -380))
DRAWN = "catchments", "flowStreet", "flowLines", "dividedLines", "forest", "dotSite", "walks"


def patients(east, north):
    """Two homes at one place in each square, so that some flows weigh enough to be drawn."""
    lon, lat = blurred(SQUARES, east, north).repeat(2, axis=0).T
    return pd.DataFrame({"lon": lon, "lat": lat, "name": "Ana", "people": 3})


@pytest.mark.parametrize("kind", ["streets", "capacity", "transit", "table", "terrain", "modes"])
def test_the_map_is_the_same_wherever_in_its_square_a_home_is(kind, tmp_path):
    feed = zipped(tmp_path / "feed.zip", tables({"a": (0, 0), "b": (1000, 0)}, "a 08:30 | b 08:35"))
    table = pd.DataFrame({"from_id": range(1, 9), "to_id": [1, 1, 2, 2, 2, 2, 3, 3], "cost": 100})
    asked = {
        "streets": {"network": TOWN},
        "capacity": {"network": TOWN, "capacity": 20, "split": True},
        "transit": {"network": TOWN, "mode": "transit", "gtfs": feed},
        "table": {"matrix": table},
        "modes": {"network": TOWN, "mode": "walk=0.5,transit", "gtfs": feed},
        "terrain": {"friction": raster(tmp_path / "a.tif", np.full((11, 11), WALK)), "capacity": 20},
    }[kind]
    plans = [geopmed.site(**asked, demand=patients(shift, shift), existing=SITES, p=0) for shift in (-0.03, 0.04)]
    assert plans[0].demand["site_id"].equals(plans[1].demand["site_id"])
    one, other = (map_data([without_households(plan._result)]) for plan in plans)
    assert (one["dots"], one["bounds"]) == (other["dots"], other["bounds"]) and "200 m" in one["note"]
    assert [name for name in DRAWN if one["plans"][0][name] != other["plans"][0][name]] == []
    if kind == "streets":
        a, b = (without_households(plan._result).routes for plan in plans)
        assert (
            np.array_equal(a.origin, b.origin)
            and np.ptp((a.leg - b.leg)[:, :8]) < 1e-3
            and one["plans"][0]["flowStreet"]
        )


def test_heavier_points_and_the_analysts_own_layers_stay_exact(tmp_path):
    homes = patients(0.2, 0.2).assign(people=[3, 5] * 4)
    plan = geopmed.site(network=TOWN, demand=homes, p=1)
    shown = without_households(plan._result).drawing["points"]
    assert (shown["lon"] == homes["lon"]).tolist() == [False, True] * 4
    assert geopmed.read_plan(plan.save(tmp_path)).demand.geometry.x.tolist() == homes["lon"].tolist()


def test_a_site_at_a_patients_home_is_neither_placed_nor_named(tmp_path):
    homes = patients(0.3, 0.3)[::2]
    table = pd.DataFrame({"from_id": [1, 2, 3, 4], "to_id": 1, "cost": 100})
    plan = geopmed.site(matrix=table, demand=homes.assign(street="Rua Secreta"), p=1)
    geopmed.compare([plan, plan]).save(plan.save(tmp_path))
    for name in "sites.csv", "map.html", "report.html", "compare.html", "compare_sites.csv":
        text = (tmp_path / name).read_text("utf-8")
        assert not any(part in text for part in ('Ana"', "Ana,", ">Ana", "Secreta", f"{homes['lon'][0]:.7f}"[:-3])), (
            name
        )
    assert shapely.get_coordinates(plan.sites.geometry)[0, 0] == homes["lon"][0]


@pytest.mark.parametrize("as_files", [False, True])
def test_nor_is_one_where_the_candidates_are_a_copy_of_the_demand(tmp_path, as_files):
    homes = patients(0.3, 0.3)[::2]
    given = {"demand": homes, "candidates": homes[1:] if as_files else homes.assign(price=1)}
    if as_files:
        for name, rows in given.items():
            rows.to_csv(path := tmp_path / f"{name}.csv", index=False)
            given[name] = path
    plan = geopmed.site(network=TOWN, **given, p=1)
    folder = geopmed.read_plan(plan.save(tmp_path / "first")).save(tmp_path / "again")
    for path in (each / name for each in (tmp_path / "first", folder) for name in ("sites.csv", "map.html")):
        text = path.read_text("utf-8")
        assert not any(part in text for part in ('Ana"', "Ana,", f"{plan.sites.geometry.x[0]:.7f}"[:-2])), path
    assert "the candidates are households" in text
    lots = geopmed.site(network=TOWN, demand=homes, candidates=SITES.assign(name="Lot"), p=1).save(tmp_path / "lots")
    assert pd.read_csv(lots / "sites.csv")["name"].tolist() == ["Lot"]


def test_the_run_says_which_file_to_keep(tmp_path):
    patients(0, 0).to_csv(homes := tmp_path / "patients.csv", index=False)
    streets = osm(tmp_path / "town.osm", *(way(*path) for path in grid(5, step=250)))
    done = in_process("site", "--network", streets, "--demand", homes, "-p", 1, "-o", tmp_path / "out")
    assert "plan.gpkg is your own copy" in done.stdout
