"""Connected zones and fleets on the map: their units, their layers and their pages."""

import json
import re

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from towns import ORIGIN, UTM, grid, layer, lines, points
from typer.testing import CliRunner

import geopmed
from geopmed.cli.commands import app
from geopmed.geo.neighbours import across_gaps, pieces_of, sharing_a_side

TOWN = lines(*grid(7))


def squares(*cells, side=100, inset=0):
    return np.array(
        [
            shapely.box(x * side + inset, y * side + inset, (x + 1) * side - inset, (y + 1) * side - inset)
            for x, y in cells
        ]
    )


def as_set(pairs):
    return {tuple(sorted(pair)) for pair in pairs.tolist()}


def tracts(cells, people):
    return layer(squares(*cells), people=people, code=[f"T{x}{y}" for x, y in cells])


@pytest.mark.parametrize("inset", [0, 0.1, -0.1])
def test_squares_are_neighbours_by_a_side_and_not_by_a_corner_however_sloppily_drawn(inset):
    assert as_set(sharing_a_side(squares((0, 0), (1, 0), (0, 1), (1, 1), inset=inset))) == {
        (0, 1),
        (0, 2),
        (1, 3),
        (2, 3),
    }


def test_a_side_need_not_share_vertices():
    bricks = np.array([shapely.box(0, 0, 200, 50), shapely.box(50, 50, 150, 100), shapely.box(150, 50, 300, 100)])
    assert as_set(sharing_a_side(bricks)) == {(0, 1), (0, 2), (1, 2)}


def test_blocks_meet_across_their_streets_but_not_past_another_block():
    blocks = squares((0, 0), (1, 0), (2, 0), (0, 1), (1, 1), inset=6)
    assert not len(sides := sharing_a_side(blocks))
    assert as_set(across_gaps(blocks, pieces_of(sides, 5))) == {(0, 1), (1, 2), (0, 3), (1, 4), (3, 4)}


@pytest.fixture(scope="module")
def redrawn():
    """A row of tracts. Free zones would send the light second one past the heavy third."""
    demand = tracts([(x, 0) for x in range(6)], [50, 10, 45, 20, 20, 20])
    schools = points((50, 50), (550, 50), name=["West", "East"], places=[100, 120])
    return geopmed.site(
        network=TOWN, demand=demand, existing=schools, capacity="places", mode="walk", p=0, connected=True
    )


def test_polygons_go_whole_into_clean_zones(redrawn):
    zones = redrawn.attendance_zones.to_crs(UTM)
    assert redrawn.demand["site_id"].tolist() == [1, 1, 2, 2, 2, 2] and redrawn.summary["status"] == "optimal"
    assert zones.count_geometries().tolist() == [1, 1] and zones.area.tolist() == pytest.approx([20_000, 40_000])
    assert zones[["name", "n_units", "n_pieces", "fill"]].to_numpy().tolist() == [
        ["West", 2, 1, 0.6],
        ["East", 4, 1, 0.875],
    ]
    assert redrawn.catchments.geom_equals(redrawn.attendance_zones).all()


@pytest.mark.parametrize(
    ("lang", "sheet", "said"),
    [("en", "Units", "in one piece"), ("pt", "Unidades", "contínuas"), ("es", "Unidades", "continuas")],
)
def test_the_workbook_lists_each_units_site_and_who_must_change(tmp_path, lang, sheet, said):
    asked = {"demand": tracts([(x, 0) for x in range(6)], [10] * 6), "existing": points((50, 50), name=["Old"])}
    plan = geopmed.site(
        network=lines([(0, 50), (600, 50)]),
        **asked,
        candidates=points((550, 50), name=["New"]),
        p=1,
        connected=True,
        lang=lang,
    )
    units = pd.read_excel(plan.save(tmp_path) / "sites.xlsx", sheet, engine="openpyxl")
    assert units.iloc[:, [1, 4, 7, 8]].to_numpy().tolist() == [
        *([code, "New", "Old", True] for code in ("T30", "T40", "T50")),
        *([code, "Old", "Old", False] for code in ("T00", "T10", "T20")),
    ]
    assert (plan.summary["attendance"]["changing_weight"], plan.summary["attendance"]["n_changing_units"]) == (30, 3)
    assert said in (tmp_path / "report.html").read_text("utf-8")


def test_a_household_is_not_named_in_the_workbook(tmp_path):
    homes = points((10, 0), (210, 0), (410, 0), people=[2, 30, 3], owner=["Ana", "A school", "Rui"])
    plan = geopmed.site(network=TOWN, demand=homes, p=2, connected=True)
    units = pd.read_excel(plan.save(tmp_path) / "sites.xlsx", "Units", engine="openpyxl")
    assert units["owner"].dropna().tolist() == ["A school"]


def test_an_island_joins_the_nearest_unit_and_is_counted(tmp_path):
    demand = tracts([(0, 0), (1, 0), (2, 0), (3, 0), (3, 2), (3, 3)], [10, 0, 10, 10, 10, 10])
    plan = geopmed.site(network=TOWN, demand=demand, existing=points((50, 50), (350, 50)), p=0, connected=True)
    assert plan.demand["site_id"].tolist()[2:] == [2] * 4 and plan.attendance_zones["n_pieces"].tolist() == [1, 2]
    assert [plan.summary["attendance"][name] for name in ("n_islands", "n_zones_across_gaps")] == [1, 1]
    assert plan.attendance_zones.to_crs(UTM).area.sum() == pytest.approx(60_000)
    assert "but for 1 that reach across a gap" in (plan.save(tmp_path) / "report.html").read_text("utf-8")


def test_the_ground_between_scattered_blocks_is_in_their_zones():
    blocks = layer(squares(*np.argwhere(np.ones((6, 6))), inset=8), people=[10] * 36)
    plan = geopmed.site(network=TOWN, demand=blocks, p=3, capacity=130, connected=True, gap=0.1)
    zones, figures = plan.attendance_zones.to_crs(UTM), plan.summary["attendance"]
    assert zones.count_geometries().tolist() == [1] * 3 and (figures["n_islands"], figures["is_scattered"]) == (
        35,
        True,
    )
    own = zones.geometry[plan.demand["site_id"] - 1].reset_index(drop=True)
    assert own.contains(blocks.centroid).all()


def test_two_sites_in_one_polygon_are_named():
    with pytest.raises(geopmed.InfeasibleError, match="site in row 1 .* site in row 3 .* the unit in row 2"):
        schools = points((120, 50), (50, 50), (180, 50))
        geopmed.site(network=TOWN, demand=tracts([(0, 0), (1, 0)], [5, 5]), existing=schools, p=0, connected=True)


def test_points_are_neighbours_by_street():
    """The two ends of a horseshoe are near by air. The one whose site is full cannot join the other's zone."""
    street, homes = (
        lines([(0, 0), (0, 900), (50, 900), (50, 0)]),
        points((0, 0), (0, 400), (50, 400), (50, 0), people=[5] * 4),
    )
    schools = points((0, 400), (50, 400), room=[5, 20])
    asked = {"network": street, "demand": homes, "existing": schools, "capacity": "room", "p": 0}
    assert geopmed.site(**asked).summary["unserved_weight"] == 0
    with pytest.raises(geopmed.InfeasibleError, match="site in row 1 .* holds 10, with room for 5"):
        geopmed.site(**asked, connected=True)


def test_a_rasters_cells_are_units(tmp_path):
    people = np.full((1, 4, 6), 10, "float32")
    transform = rasterio.Affine(100, 0, ORIGIN[0], 0, -100, ORIGIN[1] + 400)
    with rasterio.open(tmp_path / "people.tif", "w", "GTiff", 6, 4, 1, f"EPSG:{UTM}", transform, "float32") as file:
        file.write(people)
    plan = geopmed.site(network=TOWN, demand=tmp_path / "people.tif", p=3, capacity=80, connected=True, gap=0.05)
    zones = plan.attendance_zones.to_crs(UTM)
    assert zones.area.tolist() == pytest.approx([80_000] * 3) and zones.count_geometries().tolist() == [1] * 3


POSTS = {
    "network": TOWN,
    "demand": points((0, 0), (600, 600), people=[300, 100]),
    "objective": "coverage",
    "within": "200m",
}


@pytest.mark.parametrize(
    ("lang", "opening"), [("en", "In a stream of calls"), ("pt", "Em chamadas"), ("es", "En llamadas")]
)
def test_the_report_leads_with_the_stream_and_gives_the_formula_beside_it(tmp_path, lang, opening):
    plan = geopmed.site(**POSTS, existing=points((0, 0), crews=[2]), vehicles="crews", busy="50%", p=2, lang=lang)
    summary, today = plan.summary, plan.summary["fleet_before"]
    assert plan.sites[["vehicles", "new_vehicles"]].to_numpy().tolist() == [[1, 1], [3, 1]]
    assert [summary["expected_share"], summary["last_vehicle_share"]] == pytest.approx([0.78125, 0.09375])
    assert [today["expected_share"], today["last_vehicle_share"]] == pytest.approx([0.5625, 0.1875])
    assert today["simulated_share"] < summary["simulated_share"] < summary["expected_share"]
    lead = re.search('class="answer"><p>(.*?)</p>', (plan.save(tmp_path) / "report.html").read_text("utf-8"))[1]
    shares = [float(each.replace(",", ".")) / 100 for each in re.findall(r"([\d.,]+)%", lead)]
    wanted = today["simulated_share"], summary["simulated_share"], 0.78125, 0.5625, 0.09375, 0.1875
    assert lead.startswith(opening) and shares[:6] == pytest.approx(wanted, abs=0.0006)


def test_a_sweep_charts_the_share_against_the_fleet(tmp_path):
    swept = geopmed.sweep(**POSTS, existing=points((0, 0)), busy=0.5, p=[0, 1, 4])
    assert swept.table[["p", "vehicles", "expected_share"]].to_numpy().tolist() == [
        [0, 1, 0.375],
        [1, 2, 0.5625],
        [4, 5, 0.84375],
    ]
    report = (swept.save(tmp_path) / "report.html").read_text("utf-8")
    assert "Vehicles in the fleet: 5; 84.38" in report and report.count("<polyline") >= 2
    assert geopmed.read_plan(tmp_path).plans[4].sites["vehicles"].sum() == 5


def test_the_solve_command_takes_neighbours_and_vehicles(tmp_path):
    (costs := tmp_path / "costs.csv").write_text("id,a,c\na,0,9\nb,9,1\nx,1,8\nc,9,0\n")
    (pairs := tmp_path / "pairs.csv").write_text("one;other;metres\na;b;5\nb;x;5\nx;c;5\n")

    def solved(*options):
        done = CliRunner().invoke(app, ["solve", str(costs), "-p", "2", "--json", *map(str, options)])
        return json.loads(done.stdout)

    assert solved("--connected", "--neighbours", pairs)["assignment"] == {"a": "a", "b": "c", "x": "c", "c": "c"}
    assert solved("--objective=coverage", "--within=1", "--busy=10%")["vehicles"] == [1, 1]
