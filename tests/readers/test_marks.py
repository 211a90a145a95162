"""Rows with no place, and the marks that files leave where they have no value."""

from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from towns import box, grid, in_process, lines, lonlat, places, points

import geopmed

pytestmark = pytest.mark.quick

TOWN, AREA = lines(*grid(5)), box(-10, -10, 310, 410)
HERE, THERE, OUTSIDE = ("{:.7f},{:.7f}".format(*lonlat(x, 0)) for x in (0, 200, 400))
HOMES, LOTS = points((0, 0), (100, 0), (200, 0)), points((0, 100), (100, 100))


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def csv(*rows):
    Path("given.csv").write_text("\n".join(rows), "utf-8")
    return "given.csv"


def said(plan):
    return " ".join(plan.summary["warnings"])


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize(
    "nowhere", [",", "0,0", "0.0,0.0", "-999,-999", "99,99", "0,-7.2", "-35.9,0", "?,?", "N/D,N/D"]
)
def test_a_row_with_no_place_is_unserved_and_named_wherever_it_stands(nowhere, place):
    rows = [f"Brook,{HERE}", f"Combe,{THERE}", f"Dene,{OUTSIDE}"]
    rows.insert(place, f"Vila Nova,{nowhere}")
    plan = geopmed.site(network=TOWN, boundary=AREA, demand=csv("name,lon,lat", *rows), p=1)
    assert (plan.summary["total_weight"], plan.summary["unserved_weight"]) == (3, 1)
    assert f"are unserved: {place + 2}." in said(plan) and "1 of 4 rows were left out" in said(plan)


def test_zeros_that_were_projected_since_are_no_place():
    homes = gpd.GeoDataFrame(geometry=shapely.points([lonlat(0, 0), (0, 0)]), crs=4326).to_crs(31985)
    assert geopmed.site(network=TOWN, boundary=AREA, demand=homes, p=1).summary["unserved_weight"] == 1


def test_a_town_on_the_equator_keeps_its_zeros():
    street = gpd.GeoDataFrame(geometry=[shapely.LineString([(-51.07, 0), (-51.07, 0.01)])], crs=4326)
    plan = geopmed.site(network=street, demand=csv("lon,lat", "-51.07,0", "-51.07,0.01"), p=1)
    assert plan.summary["unserved_weight"] == 0


def test_a_site_at_zero_is_left_out_for_having_no_place():
    plan = geopmed.site(network=TOWN, existing=csv("lon,lat", HERE, "0,0"), p=0)
    assert "no usable coordinates and were left out: 3" in said(plan) and "cut to the area" not in said(plan)


@pytest.mark.parametrize(("last", "unserved", "fate"), [(THERE, 1, "are unserved"), (OUTSIDE, 0, "counts them")])
def test_a_batch_names_rows_with_no_place_and_counts_them_in_one_area_at_most(last, unserved, fate):
    homes = csv("lon,lat", HERE, "0,0", last)
    TOWN.to_file("town.gpkg"), AREA.to_file("area.gpkg")
    assert in_process("batch", "area.gpkg", "--network=town.gpkg", f"--demand={homes}", "-p1", "-oout").exit_code == 0
    (summary,) = Path("out").glob("*/**/summary.json")
    plan = geopmed.read_plan(summary.parent)
    assert plan.summary["unserved_weight"] == unserved and f"{fate}: 3." in said(plan)


def test_a_table_has_the_costs_of_a_row_with_no_place():
    homes = csv("lon,lat", HERE, "0,0", "-40.5,-10.5")
    table = pd.DataFrame({"from_id": [1, 2, 3], "to_id": 1, "cost": [2, 4, 90]})
    assert geopmed.site(matrix=table, demand=homes, candidates=LOTS[:1], boundary=AREA, p=1).summary["mean_cost"] == 3


@pytest.mark.parametrize(
    ("under", "closing"),
    [
        ("#loc+name,#geo+lon,#geo+lat,#adm2+code", "Fonte: IBGE"),
        ("#loc +name,#geo +lon,#geo +lat,", "* provisional"),
        (",-,-,-", "Nota: 2022"),
        (",degrees,degrees,", "\nCounted in May"),
        ("text,°,°,code", "These villages were counted by the health agents in May"),
    ],
)
def test_hashtags_units_and_notes_are_no_rows(under, closing):
    homes = csv("name,lon,lat,ward", under, f"Brook,{HERE},a", f"Combe,{THERE},b", closing)
    assert places(geopmed.site(network=TOWN, demand=homes, p=1).demand) == [(0, 0), (200, 0)]


@pytest.mark.parametrize("marks", [(-1, -1), (-9, -9), (-9999, 0), (-1.0, -1.0), (-99, -999)])
def test_negative_marks_for_withheld_counts_are_blanks(marks):
    plan = geopmed.site(network=TOWN, demand=HOMES.assign(people=[7, *marks]), weight="people", p=1)
    assert plan.summary["total_weight"] == 7 and "withheld" in said(plan)


@pytest.mark.parametrize("people", [(7, -1, 2), (-1, -1, -3), (7, -99, -2.5)])
def test_other_negative_counts_are_refused(people):
    with pytest.raises(geopmed.InputError, match="negative number.*withheld"):
        geopmed.site(network=TOWN, demand=HOMES.assign(people=people), weight="people", p=1)


def on_table(last, column="cost"):
    rows = "1,1,9", "1,2,5", "2,1,8", "2,2,4", f"3,1,{last}", f"3,2,{last}"
    return geopmed.site(matrix=csv(f"from_id,to_id,{column}", *rows), demand=HOMES, candidates=LOTS, p=1)


@pytest.mark.parametrize(
    "mark", [2**31 - 1, 214748364.7, 35791394.12, 2**32 - 1, 3.4028235e38, 99999, 1e9, -1, "No route"]
)
def test_marks_for_no_route_are_no_trips(mark):
    plan = on_table(mark)
    assert (plan.summary["mean_cost"], plan.summary["unserved_weight"]) == (4.5, 1) and "no route" in said(plan)


def test_a_long_trip_is_a_trip_and_a_unit_in_a_name_is_obeyed():
    summary = on_table(12345, "distance_km").summary
    assert (summary["mean_cost"], summary["unit"]) == (4_118_000, "m")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "names", [("origin_id", "destination_id", "total_cost"), ("customer_id", "facility_id", "travel_time")]
)
def test_names_that_a_shapefile_cut_are_known(names):
    columns = dict(zip(names, ([1, 2, 1, 2], [1, 1, 2, 2], [9, 8, 5, 4]), strict=True))
    lines(*[[(0, 0), (9, 9)]] * 4, **columns).to_file("od.shp")
    assert geopmed.site(matrix="od.shp", demand=HOMES[:2], candidates=LOTS, p=1).summary["mean_cost"] == 4.5


@pytest.mark.parametrize(
    ("ids", "apart"),
    [
        (("CRS3035RES100mN2691000E4341000", "CRS3035RES100mN2691000E4341500"), 500),
        (("100mN26910E43410", "100mN26910E43417"), 700),
        (("1kmN2691E4341", "1kmN2691E4343"), 2000),
        (("250mE434100N269100", "250mE434125N269100"), 250),
    ],
)
def test_cells_are_placed_by_their_inspire_ids(ids, apart):
    street = gpd.GeoDataFrame(geometry=[shapely.LineString([(4341000, 2691100), (4344000, 2691100)])], crs=3035)
    cells = csv("GRD_ID,people", *(f"{each},1" for each in ids))
    plan = geopmed.site(network=street, demand=cells, candidates=cells, p=1, off_street=False, spread=False)
    assert plan.summary["objective"] == pytest.approx(apart, rel=0.01)


def test_a_portals_addresses_with_their_places_in_brackets():
    pairs = ['"{} Main St\nTown, PB\n({:.6f}, {:.6f})"'.format(x, *lonlat(x, 0)[::-1]) for x in (0, 200)]
    plan = geopmed.site(
        network=TOWN, demand=csv("id,Location 1", '1,"9 Lost St"', f"2,{pairs[0]}", f"3,{pairs[1]}"), p=1
    )
    assert (plan.summary["objective"], plan.summary["unserved_weight"]) == pytest.approx((200, 1), abs=0.5)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["12", "340", "56.01"], ["12.00", "340.00", "56.01"]),
        ([12.0, 340.1, 56.01], ["0012.00", "0340.10", "0056.01"]),
        (["12", "340", "56.01"], ["12,00", "340,00", "56,01"]),
        (["1.1", "1.10", "1.2"], ["1.1", "1.10", "1.2"]),
    ],
)
def test_codes_match_whatever_zeros_pad_them(ours, theirs):
    counts = csv("tract;people", *(f"{code};{people}" for code, people in zip(theirs, (1, 2, 4), strict=True)))
    plan = geopmed.site(
        network=TOWN, demand=HOMES.assign(tract=ours), join=counts, join_on="tract", weight="people", p=1
    )
    assert plan.demand["weight"].tolist() == [1, 2, 4]


@pytest.mark.parametrize("lang", ["en", "pt"])
@pytest.mark.parametrize("file", ["sites.csv", "plan.gpkg"])
def test_a_plans_sites_are_the_next_stages_existing_ones(file, lang):
    asked = {"network": TOWN, "demand": HOMES, "candidates": csv("name,longitude,latitude", f"A,{HERE}", f"B,{THERE}")}
    first = geopmed.site(**asked, p=1, lang=lang)
    second = geopmed.site(**asked, existing=first.save("first") / file, p=1)
    assert second.sites.query("existing")["name"].tolist() == first.sites["name"].tolist()
    assert second.summary["objective"] == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("other", ["name_muni", "NOME_BAIRRO", "nombre_provincia", "NAME_2", "nome_diretor"])
def test_sites_are_not_named_after_their_town(other):
    schools = LOTS.assign(**{other: "Vila Alta", "name_school": ["Norte", "Sul"]})
    assert geopmed.site(network=TOWN, existing=schools, p=0).sites["name"].tolist() == ["Norte", "Sul"]


def test_longitudes_to_360_are_the_same_places():
    def east(frame):
        return frame.to_crs(4326).translate(360).set_crs(4326, allow_override=True)

    assert places(geopmed.site(network=TOWN, demand=east(HOMES), boundary=east(AREA), p=1).sites) == [(100, 0)]
