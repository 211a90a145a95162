"""With no option, a plan is for the people, where they live."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from services import population_tile, tile_address
from surfaces import WALK, raster
from towns import grid, in_process, layer, lines, lonlat, osm, points, way

import geopmed

TOWN = lines(*grid(5, step=250))
HOMES = (0, 0), (250, 0), (1000, 0)


def test_a_place_is_planned_for_its_people(server):
    server.replies[tile_address()] = [(200, population_tile())]
    summary = geopmed.site(place="Vila Teste", p=1).summary
    assert summary["options"]["population"] and summary["total_weight"] == 2.5 * summary["n_demand"]
    assert geopmed.site(place="Vila Teste", p=1, population=False).summary["total_weight"] == 16


def test_without_the_grid_the_run_stops_and_names_the_choices(server):
    with pytest.raises(geopmed.ServiceError, match="--demand, or .* --no-population"):
        geopmed.site(place="Vila Teste", p=1)


def test_with_own_streets_nothing_is_downloaded_and_the_first_line_says_so(server, tmp_path):
    streets = osm(tmp_path / "town.osm", *(way(*path) for path in grid(3)))
    done = in_process("site", "--network", streets, "-p", 1, "-o", tmp_path / "out")
    said = "This plan is for intersections, not for people."
    assert done.stdout.splitlines()[0] == done.stderr.splitlines()[0] == said and not server.requests
    assert f"<p>{said} For 9" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["population", "POPULAÇÃO", "pop2020", "Total Pop", "n_habitantes", "weight", "Peso"])
def test_the_one_column_that_counts_people_is_the_weight(name):
    demand = points(*HOMES, **{name: [1, 1, 98]}, pop_0_4=[9, 9, 0], jobs=[50, 0, 0])
    summary = geopmed.site(network=TOWN, demand=demand, p=1).summary
    assert (summary["options"]["weight"], summary["total_weight"]) == (name, 100)
    assert summary["mean_cost"] == pytest.approx(17.5)


def test_counts_with_thousands_marks_are_found_too(tmp_path):
    rows = [
        f"{x:.7f};{y:.7f};{n}".replace(".", ",", 2) for (x, y), n in [(lonlat(0, 0), "1.200.300"), (lonlat(9, 0), "5")]
    ]
    (path := tmp_path / "homes.csv").write_text("\n".join(["lon;lat;Moradores", *rows]))
    assert geopmed.site(network=TOWN, demand=path, p=1).summary["total_weight"] == 1_200_305


def test_several_such_columns_are_refused_by_name_unless_they_agree():
    demand = points(*HOMES, pop_2010=[1, 1, 98], pop_2022=[1, 1, 99])
    with pytest.raises(geopmed.InputError, match="'pop_2010', 'pop_2022'"):
        geopmed.site(network=TOWN, demand=demand, p=1)
    assert geopmed.site(network=TOWN, demand=demand, p=1, weight=1).summary["total_weight"] == 3
    assert geopmed.site(network=TOWN, demand=demand.assign(pop_2022=[1, 1, 98]), p=1).summary["total_weight"] == 100
    assert len(geopmed.matrix(network=TOWN, demand=demand)) == 9


def test_a_column_of_towns_is_no_weight():
    summary = geopmed.site(network=TOWN, demand=points(*HOMES, población=["Lugo", "Vigo", "Tui"]), p=1).summary
    assert (summary["options"]["weight"], summary["total_weight"]) == ("1", 3)


@pytest.mark.parametrize(
    ("name", "size"), [("pop_per_km2", 1), ("hab_km2", 1), ("densidade", 1), ("people/ha", 100), ("PopPerSqMi", 0.3861)]
)
def test_a_density_is_multiplied_by_its_area(name, size):
    wards = layer([shapely.box(0, 0, 200, 1000), shapely.box(200, 0, 1000, 1000)], **{name: [5000, 500]})
    summary = geopmed.site(network=TOWN, demand=wards, weight=name, p=1).summary
    assert summary["total_weight"] == pytest.approx(1400 * size, rel=0.003)


def test_a_bands_name_gives_its_unit(tmp_path):
    people, ground = (
        raster(tmp_path / "a.tif", np.full((5, 5), 300.0)),
        raster(tmp_path / "b.tif", np.full((5, 5), 3.0)),
    )
    for path, name in (people, "people_per_km2"), (ground, "speed_mph"):
        with rasterio.open(path, "r+") as file:
            file.set_band_description(1, name)
    plan = geopmed.site(friction=ground, demand=people, existing=points((50, 50)), p=0)
    assert plan.summary["total_weight"] == pytest.approx(75, rel=0.003)
    assert plan.summary["max_cost"] == pytest.approx(400 * 2**0.5 * 0.06 / (3 * 1.609344))


@pytest.mark.parametrize("more", [{}, {"capacity": 600}, {"objective": "fair"}, {"cost": "time", "mode": "walk"}])
def test_a_ward_does_not_live_at_one_point(more):
    ward = layer([shapely.box(-10, -10, 1010, 1010)], people=[1000])
    plan = geopmed.site(network=TOWN, demand=ward, p=2, **more)
    assert plan.sites["weight_served"].between(400, 600).all() and plan.summary["options"]["spread_every"] == 50
    if not more:
        assert geopmed.site(network=TOWN, demand=ward, p=2, spread=False).summary["mean_cost"] == 0


def test_a_city_is_spread_no_finer_than_its_mean_needs_and_its_plans_compare():
    city, ticks = lines(*grid(61)), range(0, 6000, 1000)
    shapes = [shapely.box(x, y, x + 1000, y + 1000) for x in ticks for y in ticks]
    tracts = layer(shapes, people=np.random.default_rng(0).integers(100, 3000, 36))
    few, many = (geopmed.site(network=city, demand=tracts, p=p, gap=0.02) for p in (3, 30))
    fine = geopmed.site(network=city, demand=tracts, existing=many.sites, p=0, spread_every=50)
    assert many.summary["mean_cost"] == pytest.approx(fine.summary["mean_cost"], rel=0.01)
    assert 3 * len(many._result.drawing["points"]) < len(fine._result.drawing["points"])
    assert many.demand["weight"].tolist() == pytest.approx(tracts["people"].tolist())
    assert geopmed.compare([few, many]).table["mean_cost"][1] == pytest.approx(many.summary["mean_cost"])
    more = geopmed.site(network=city, demand=tracts, p=120, gap=0.02)
    fine = geopmed.site(network=city, demand=tracts, existing=more.sites, p=0, spread_every=50)
    assert more.summary["mean_cost"] == pytest.approx(fine.summary["mean_cost"], rel=0.01)
    assert more.summary["options"]["spread_every"] < many.summary["options"]["spread_every"]


def test_polygons_are_spread_on_terrain_and_stand_back_for_a_table(tmp_path):
    ward = layer([shapely.box(0, 0, 500, 100)], people=[1000])
    summary = geopmed.site(friction=raster(tmp_path / "a.tif", np.full((1, 5), WALK)), demand=ward, p=1).summary
    assert summary["mean_cost"] == pytest.approx(120 * WALK)
    table = pd.DataFrame({"from_id": [1], "to_id": [1], "cost": [70]})
    options = geopmed.site(matrix=table, demand=ward, p=1).summary["options"]
    assert [options[name] for name in ("spread", "off_street", "ferries", "seal_corners")] == [False] * 4


def test_a_filter_can_leave_rows_out():
    clinics = points(*HOMES, kind=["public", "Prisão", "police"])
    plan = geopmed.site(network=TOWN, existing=clinics, existing_where="kind!=prisao,police", p=0)
    assert plan.sites["kind"].tolist() == ["public"]
