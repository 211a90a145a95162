"""Places from OpenStreetMap, joined tables, zones for sites, and the walk to the street."""

import json
import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import seeds
from towns import box, grid, lines, lonlat, osm, places, points, way

import geopmed

pytestmark = pytest.mark.quick

TOWN = lines(*grid(5))


def ring(x, y, side=20):
    return (x, y), (x + side, y), (x + side, y + side), (x, y + side), (x, y)


@pytest.mark.parametrize("order", [{}, {"nodes_last": True, "sign": -1}])
def test_nodes_ways_and_multipolygons_count_once_each(tmp_path, order):
    outline = ring(310, 310, 60)
    ways = [way(*path) for path in grid(5)] + [
        way(*ring(10, 10), highway=None, amenity="clinic", name="Both"),
        way(*ring(110, 10), highway=None, amenity="doctors", name="Building"),
        way(*outline[:3], highway=None),
        way(*outline[2:], highway=None),
        way(*ring(320, 320), highway=None, amenity="clinic"),
    ]
    nodes = {
        (15, 15): {"amenity": "clinic"},
        (205, 0): {"amenity": "pharmacy;doctors", "name": "Node"},
        (0, 205): {"amenity": "school"},
    }
    grounds = [("outer", 13), ("outer", 14)], {"type": "multipolygon", "amenity": "clinic", "name": "Grounds"}
    town = osm(tmp_path / "s.osm", *ways, nodes=nodes, relations=[grounds], **order)
    plan = geopmed.site(network=town, existing="osm:amenity=clinic,doctors", p=0)
    found = dict(zip(plan.sites["name"], places(plan.sites), strict=True))
    assert found == {"Both": (15, 15), "Building": (120, 20), "Node": (205, 0), "Grounds": (340, 340)}
    assert "found 4 in OpenStreetMap, which may be incomplete" in plan.summary["warnings"][0]
    assert (
        geopmed.site(network=town, demand="osm:amenity=*", candidates="osm:amenity=school", p=1).summary["n_demand"]
        == 5
    )
    with pytest.raises(geopmed.InputError, match="matches nothing"):
        geopmed.site(network=town, existing="osm:amenity=hospital", p=1)


def test_the_users_text_stays_text_in_the_query(server):
    name = 'a"];out;(\\.*'
    lon, lat = lonlat(100, 100)
    server.replies["/interpreter"] = [
        {"elements": [{"type": "node", "id": 1, "lon": lon, "lat": lat, "tags": {'n"': name}}]}
    ]
    assert places(geopmed.site(network=TOWN, existing=f'osm:n"={name}', p=0).sites) == [(100, 100)]
    asked = server.requests[0].query["data"][0].partition("nwr[")[2]
    key, end = json.JSONDecoder().raw_decode(asked)
    pattern, length = json.JSONDecoder().raw_decode(asked[end + 1 :])
    assert key == 'n"' and re.search(pattern, name) and not re.search(pattern, 'a"];out;(x')
    assert asked[end + 1 + length :].startswith("](poly:")


@pytest.mark.parametrize("text", ["osm:amenity", "osm:=clinic", "osm:amenity="])
def test_a_selector_is_checked_before_anything_is_read(text):
    with pytest.raises(geopmed.InputError, match="is not like osm:amenity=clinic"):
        geopmed.site(network="absent.pbf", existing=text, p=1)


TRACTS = points((0, 0), (100, 0), (200, 0), code=["0101", "0102", "0103"])


@pytest.mark.parametrize(
    "codes", [["0102", "0101", "0999"], [102, 101, 999], [102.0, 101.0, 999.0], [" 102", "101.0", "999"]]
)
def test_a_join_matches_codes_however_they_are_kept(codes):
    counts = pd.DataFrame({"Setor": codes, "V002": [20, 10, 7]})
    plan = geopmed.site(network=TOWN, demand=TRACTS, join=counts, join_on="code=setor", weight="V002", p=1)
    assert plan.demand["weight"].tolist() == [10, 20, 0]
    assert [text.rpartition(": ")[2] for text in plan.summary["warnings"][:2]] == ["103.", "999."]


@pytest.mark.parametrize("ours", ["0600140010{}", "600140010{}", "1400000US0600140010{}"])
@pytest.mark.parametrize("theirs", ["0600140010{}", "1400000US0600140010{}", "14000US0600140010{}"])
def test_us_census_ids_match_with_or_without_their_prefix(tmp_path, ours, theirs):
    rows = ["GEO_ID,B01003_001E,", "Geography,Estimate!!Total,", "0400000US06,39000000,"]
    (tmp_path / "acs.csv").write_text("\n".join(rows + [f"{theirs.format(k)},{10 + k}," for k in (2, 0, 1)]))
    tracts = TRACTS.assign(GEOID=[ours.format(k) for k in range(3)])
    asked = {"join": tmp_path / "acs.csv", "join_on": "GEOID=GEO_ID", "weight": "B01003_001E"}
    plan = geopmed.site(network=TOWN, demand=tracts, **asked, p=1)
    assert plan.demand["weight"].tolist() == [10, 11, 12] and plan.demand["GEOID"].tolist() == tracts["GEOID"].tolist()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("101;1\n101;2", "repeats 101, in rows 2, 3"),
        ("7;1\n8;2", "Check --join-on"),
        ("2,504E+14;1\n2,505E+14;2", "spreadsheet has rounded"),
    ],
)
def test_a_join_that_cannot_be_trusted_is_refused(tmp_path, rows, message):
    (tmp_path / "t.csv").write_text(f"code;n\n{rows}\n")
    with pytest.raises(geopmed.InputError, match=message):
        geopmed.site(network=TOWN, demand=TRACTS, join=tmp_path / "t.csv", join_on="code", weight="n", p=1)


def test_the_two_files_of_ibge_as_they_are(data):
    folder = data / "geo" / "campina_grande"
    summary = geopmed.site(
        network=folder / "vias_cg.zip",
        demand=folder / "pb_setores_censitarios.zip",
        join=folder / "basico-censo-cg-utf8.csv",
        join_on="CD_GEOCODI=Cod_setor",
        weight="V002",
        boundary=folder / "boundary_osm.geojson",
        p=3,
    ).summary
    assert summary["total_weight"] == pytest.approx(383_710, rel=0.005)


def test_sites_stay_in_one_zone_and_out_of_another():
    asked = {"network": TOWN, "demand": points((400, 400)), "p": 1, "sites_in": box(-5, -5, 205, 105)}
    assert places(geopmed.site(**asked).sites) == [(200, 100)]
    assert places(geopmed.site(**asked, sites_not_in=box(50, 50, 500, 500)).sites) == [(200, 0)]
    with pytest.raises(geopmed.InputError, match="--sites-not-in leaves none"):
        geopmed.site(**asked, sites_not_in=box(-50, -50, 500, 500))
    assert "--sites-in" in geopmed.site(network=TOWN, candidates=box(0, 0, 90, 90), p=1).summary["warnings"][0]


@given(seeds, st.sampled_from(["median", "coverage", "center"]))
def test_off_street_legs_count_at_both_ends_in_every_objective(seed, objective):
    random = np.random.default_rng(seed)
    homes, lots = (random.uniform([0, -300], [1000, 300], (count, 2)) for count in (12, 6))
    minutes = np.abs(homes[:, :1] - lots[:, 0]) * 0.06 / 15 + (np.abs(homes[:, 1:]) + np.abs(lots[:, 1])) * 0.06 / 5
    straight = np.linalg.norm(homes[:, None] - lots, axis=2)
    minutes = np.where(straight < np.abs(homes[:, 1:]) + np.abs(lots[:, 1]), straight * 0.06 / 5, minutes)
    trips = np.array([minutes[:, pair].min(axis=1) for pair in combinations(range(6), 2)])
    best = {
        "median": trips.sum(axis=1).min(),
        "coverage": (trips <= 4).sum(axis=1).max(),
        "center": trips.max(axis=1).min(),
    }
    asked = {"demand": points(*homes), "candidates": points(*lots), "mode": "bike", "cost": "time", "within": 4}
    summary = geopmed.site(
        network=lines([(0, 0), (1000, 0)]), **asked, off_street=True, objective=objective, p=2, gap=0
    ).summary
    assert (summary["objective"], summary["status"]) == (pytest.approx(best[objective], rel=1e-4), "optimal")


def test_a_column_names_the_sites_of_each_file_that_has_it(tmp_path):
    (tmp_path / "lots.csv").write_text("lon,lat,name,Código\n{},{},x,007\n".format(*lonlat(400, 400)), "utf-8")
    today = points((0, 0), (0, 400), (400, 0), codigo=[12.0, None, 13.0])
    asked = {"network": TOWN, "candidates": tmp_path / "lots.csv", "existing": today, "site_name": "codigo", "p": 1}
    rivals = {"objective": "market", "decay": "power:1", "competitors": points((200, 200), nome=["Rival"])}
    plan = geopmed.site(**asked, **rivals)
    assert plan.sites["name"].tolist() == ["007", "12", "Site 3", "13"] and plan.sites["input_name"][0] == "x"
    assert plan._result.layers["competitors"]["name"].tolist() == ["Rival"]
    assert "The competitors frame has no column 'codigo'" in str(plan.summary["warnings"])
    closing = geopmed.site(**asked | {"existing": today.dropna()}, close=1)
    assert closing.closed["name"][0] in ("12", "13")
    with pytest.raises(geopmed.InputError, match="no file of sites has a column 'title'. lots.csv has lon, lat, name"):
        geopmed.site(**asked | {"site_name": "title"})
    with pytest.raises(geopmed.InputError, match="needs --candidates or --existing"):
        geopmed.site(network=TOWN, p=1, site_name="title")


@pytest.mark.parametrize(
    ("inside", "node", "found"),
    [
        (["Children's Hospital", "Heart Institute"], None, ["Children's Hospital", "Heart Institute"]),
        (["Children's Hospital", None], "Heart Institute", ["Children's Hospital", "Heart Institute"]),
        (["Bloco A", "Pavilhão Norte", "B2"], None, ["Medical Center"]),
        (["Medical Center", None], None, ["Medical Center"]),
    ],
)
def test_hospitals_within_a_named_campus_are_kept_and_one_hospitals_buildings_are_not(tmp_path, inside, node, found):
    ways = [way(*path) for path in grid(5)] + [
        way(*ring(5, 5, 390), highway=None, amenity="hospital", name="Medical Center")
    ]
    ways += [way(*ring(30 + 100 * k, 30), highway=None, amenity="hospital", name=name) for k, name in enumerate(inside)]
    nodes = {(250, 250): {"amenity": "hospital", "name": node}} if node else {}
    plan = geopmed.site(network=osm(tmp_path / "s.osm", *ways, nodes=nodes), existing="osm:amenity=hospital", p=0)
    assert sorted(plan.sites["name"]) == found


@pytest.mark.parametrize(
    ("column", "is_the_sites"),
    [
        *((name, False) for name in ("nome_proprietario", "name_of_landlord", "nombre_titular", "OwnerName", "NAME_2")),
        *((name, True) for name in ("nome_da_escola", "name:en", "FacilityName", "NM_UBS", "NO_FANTASIA")),
    ],
)
def test_a_site_takes_no_name_of_its_owner_or_its_town(column, is_the_sites):
    plan = geopmed.site(network=TOWN, candidates=points((0, 0), **{column: ["Maria Silva"]}), p=1)
    assert (plan.sites["name"].tolist() == ["Maria Silva"]) == is_the_sites
