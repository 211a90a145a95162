"""With no option, a trip is whole, by day, and to the site that is really the nearest."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import shapely
import towns
from services import overpass
from surfaces import WALK, raster
from timetables import DAY, tables, zipped
from towns import box, grid, lines, lonlat, osm, points, way

import geopmed
from geopmed.travel.streets import joined_streets, study

pytestmark = pytest.mark.quick

TOWN = lines(*grid(5, step=250))
trip = partial(towns.trip, off_street=None)  # with the default


def test_the_walk_to_the_street_counts_however_far():
    assert trip(TOWN, (500, -400), (1000, 0)) == pytest.approx(900)
    assert trip(TOWN, (500, -400), (1000, 0), off_street=False) == pytest.approx(500)
    assert trip(TOWN, (1000, -4900), (1000, 0), cost="time", traffic="none") == pytest.approx(4900 * 0.012)


@pytest.mark.parametrize(
    "more", [{}, {"objective": "center"}, {"capacity": 100}, {"within": 100, "objective": "fewest"}]
)
def test_neighbours_far_from_the_road_walk_straight(more):
    homes, lots = points((500, -900), (560, -980), people=[10, 30]), points((500, 0), (500, -900), (900, -900))
    plan = geopmed.site(network=TOWN, demand=homes, candidates=lots, **({} if "within" in more else {"p": 1}), **more)
    assert plan.demand["cost"].tolist() == pytest.approx([0, 100], abs=0.1)
    assert plan.summary["status"] == "optimal" and not len(plan.flows)


def test_a_table_of_costs_has_the_straight_walks():
    table = geopmed.matrix(network=TOWN, demand=points((500, -900), (560, -980), (0, 1200)))
    assert table["cost"].tolist() == pytest.approx([0, 100, 2600, 100, 0, 2740, 2600, 2740, 0], abs=0.1)


def test_dense_demand_keeps_its_bound_beside_straight_walks(monkeypatch):
    random = np.random.default_rng(0)
    homes, lots = (points(*random.uniform(-100, 1100, (count, 2))) for count in (6000, 8))
    asked = {"network": TOWN, "demand": homes, "candidates": lots, "p": 2, "gap": 0.02}
    table = geopmed.matrix(network=TOWN, demand=homes, candidates=lots)["cost"].to_numpy().reshape(6000, 8)
    best = min(np.minimum(table[:, a], table[:, b]).sum() for a in range(8) for b in range(a))
    monkeypatch.setattr(study, "LEAST_POINTS_TO_AGGREGATE", 0)
    summary = geopmed.site(**asked).summary
    assert any("aggregated" in text for text in summary["warnings"])
    assert summary["lower_bound"] <= best * (1 + 1e-6) and best * (1 - 1e-6) <= summary["objective"] <= best * 1.021


def test_too_many_straight_walks_keep_the_shortest(monkeypatch):
    monkeypatch.setattr(joined_streets, "MOST_PAIRS", 2)
    plan = geopmed.site(network=TOWN, demand=points((500, -900), (500, -1700)), existing=points((500, -950)), p=0)
    assert plan.demand["cost"].tolist() == pytest.approx([50, 2650], abs=0.1)
    assert any("walk straight" in text for text in plan.summary["warnings"])


def test_an_island_reaches_the_hospital_by_its_ferry(tmp_path):
    ferry = way((4000, 0), (9000, 0), highway=None, route="ferry", motor_vehicle="yes", duration="00:25")
    streets = osm(tmp_path / "isles.osm", way((0, 0), (4000, 0)), ferry, way((9000, 0), (13000, 0)))
    asked = {"network": streets, "demand": points((1000, 0), (13000, 0)), "existing": points((0, 0)), "p": 0}
    assert geopmed.site(**asked).summary["mean_cost"] == pytest.approx(7000, rel=0.002)
    assert geopmed.site(**asked, ferries=False).summary["unserved_weight"] == 1


def test_a_ferry_whose_far_shore_is_not_in_the_file_is_left_out(tmp_path):
    legs = (way((500, y), (500, y + 40_000), highway=None, route="ferry") for y in (0, 40_000))
    plan = geopmed.site(network=osm(tmp_path / "port.osm", way((0, 0), (500, 0)), *legs), p=1)
    assert (len(plan.streets), plan.summary["n_demand"], plan.summary["unserved_weight"]) == (1, 2, 0)


def test_traffic_by_day_is_busy_in_a_city_and_light_in_the_country():
    streets = lines(*grid(61), *([(6000 + x, 3000), (7000 + x, 3000)] for x in range(0, 20_000, 1000)))
    for ends, like in (((2500, 2500), (3500, 3500)), "busy"), (((12_000, 3000), (24_000, 3000)), "light"):
        assert trip(streets, *ends, cost="time") == pytest.approx(trip(streets, *ends, cost="time", traffic=like))
    for streets, like in (lines(*grid(6)), "busy"), (lines([(0, 0), (500, 0)]), "light"):  # however small the file
        ends = streets, (0, 0), (500, 0)
        assert trip(*ends, cost="time") == pytest.approx(trip(*ends, cost="time", traffic=like))
    assert geopmed.site(network=TOWN, cost="time", p=1).summary["options"]["traffic"] == "day"


def test_a_corner_costs_the_same_as_an_intersection_and_as_a_listed_site():
    asked = {"network": lines(*grid(12, step=250), [(0, 0), (-9000, 0)]), "cost": "time"}  # town, thinning out
    plan = geopmed.site(**asked, p=40)
    again = geopmed.site(**asked, existing=plan.sites[["geometry"]], p=0)
    assert again.demand["cost"].to_numpy() == pytest.approx(plan.demand["cost"].to_numpy(), abs=1e-4)


def test_a_plain_column_of_speeds_is_driven_at_and_one_of_codes_is_not():
    road, ends = [(0, 0), (9000, 0)], ((0, 0), (9000, 0))
    assert trip(lines(road, speed_kmh=[90]), *ends, cost="time") == pytest.approx(6)
    assert trip(lines(road, SpeedMph=[50]), *ends, cost="time") == pytest.approx(9 / 80.4672 * 60)
    usual = trip(lines(road), *ends, cost="time")
    for column in {"speed_class": [50]}, {"speed": [3]}, {"speed": ["fast"]}:
        assert trip(lines(road, **column), *ends, cost="time") == usual


def test_a_unit_in_the_name_of_a_streets_or_a_sites_cost_is_obeyed():
    asked = {"network": lines([(0, 0), (900, 0)], time_s=[120]), "demand": points((0, 0)), "p": 0}
    clinic = points((900, 0), turnout_seconds=[30])
    summary = geopmed.site(**asked, existing=clinic, street_cost_column="time_s", start_cost="turnout_seconds").summary
    assert (summary["mean_cost"], summary["unit"]) == (pytest.approx(2.5), "min")


@pytest.mark.parametrize(
    ("name", "mean", "unit"),
    [
        ("duration_seconds", 0.5, "min"),
        ("travel_time_p50", 30, "min"),
        ("Total_Kilometers", 30_000, "m"),
        ("min_dist", 30, "m"),
    ],
)
def test_a_tables_unit_is_that_of_its_columns_name(name, mean, unit):
    table = pd.DataFrame({"from_id": [1, 2], "to_id": 1, name: [20, 40]})
    asked = {"matrix": table, "demand": points((0, 0), (500, 0)), "candidates": points((250, 0)), "p": 1}
    summary = geopmed.site(**asked).summary
    assert (summary["mean_cost"], summary["unit"]) == (pytest.approx(mean), unit)
    if unit == "min":
        with pytest.raises(geopmed.InputError, match="holds a time"):
            geopmed.site(**asked, within="2km")


def test_a_limits_unit_chooses_among_a_tables_columns():
    table = pd.DataFrame({"from_id": [1], "to_id": 1, "distance_km": 2, "duration_s": 300})
    means = [
        geopmed.site(matrix=table, demand=points((0, 0)), p=1, within=limit).summary["mean_cost"]
        for limit in ("9min", "9km")
    ]
    assert means == pytest.approx([5, 2000])


def test_nobody_slips_through_a_diagonal_river(tmp_path):
    ground = raster(tmp_path / "ground.tif", np.where(np.diag([0, 1, 1, 1])[:, ::-1], np.nan, WALK))
    asked = {"friction": ground, "demand": points((150, 50)), "existing": points((50, 150)), "p": 0}
    assert geopmed.site(**asked, seal_corners=False).summary["mean_cost"] == pytest.approx(100 * 2**0.5 * WALK)
    assert geopmed.site(**asked).summary["mean_cost"] > 500 * WALK


@pytest.mark.parametrize("as_selector", [False, True])
def test_the_hospital_of_the_next_town_counts(server, as_selector):
    paths, hospitals = (
        [[(x, 0), (x + 500, 0)] for x in range(-10_000, 80_000, 500)],
        [(-10_000, 0), (7000, 0), (70_000, 0)],
    )

    def within_the_polygon(query):
        text = query["data"][0]
        area = shapely.Polygon(
            np.array(text.split("poly:")[1][1:].split(")")[0][:-1].split(), float).reshape(-1, 2)[:, ::-1]
        )

        def holds(*spots):
            return any(area.covers(shapely.Point(lonlat(*spot))) for spot in spots)

        if "amenity" not in text:
            return overpass(paths, lambda path: "ferry" not in text and holds(*path))
        nodes = (
            {"id": 900 + k, "lon": lonlat(*at)[0], "lat": lonlat(*at)[1]} for k, at in enumerate(hospitals) if holds(at)
        )
        return {"elements": [node | {"type": "node", "tags": {"amenity": "hospital"}} for node in nodes]}

    server.replies["/interpreter"] = [within_the_polygon]
    existing = "osm:amenity=hospital" if as_selector else points(*hospitals)
    summary = geopmed.site(boundary=box(-10_100, -500, 100, 500), demand=points((0, 0)), existing=existing, p=0).summary
    assert summary["mean_cost"] == pytest.approx(7000, rel=0.002) and summary["network"]["km"] < 25


def buses(path, *hours):
    trips = (f"a {hour}:{minute}0 | b {hour}:{minute}5" for hour in hours for minute in range(6))
    return zipped(path, tables({"a": (0, 0), "b": (1000, 1000)}, *trips))


@pytest.mark.parametrize(
    ("hours", "chosen"),
    [
        ([(8, 13), (7, 8, 9)], "08:00"),
        ([(12, 13, 14), (8, 13)], "13:00"),
        ([(8, 9), (2, 3)], "08:00"),
        ([(22,)], "22:00"),
    ],
)
def test_the_hour_is_one_at_which_the_feeds_run(tmp_path, hours, chosen):
    feeds = [buses(tmp_path / f"{k}.zip", *own) for k, own in enumerate(hours)]
    asked = {"network": TOWN, "demand": points((0, 0)), "existing": points((1000, 1000)), "mode": "transit", "p": 0}
    summary = geopmed.site(**asked, gtfs=feeds, depart=DAY).summary
    assert summary["options"]["depart"] == f"{DAY} {chosen}" and summary["mean_cost"] < 12


@pytest.mark.parametrize(
    ("rules", "minutes"),
    [
        (["b,b,r,s,,,2,600"], 40),
        (["b,b,r,other,,,2,600"], 20),
        (["b,b,,,t0,t1,3,"], 40),
        (["b,b,,,,,2,600", "b,b,r,s,,,0,"], 20),
        (["b,b,r,s,,,2,600", "b,b,,,,t1,2,60"], 20),
    ],
)
def test_the_most_particular_rule_on_a_change_holds(tmp_path, rules, minutes):
    stops = {"a": (0, 0), "b": (4000, 0), "c": (8000, 0)}
    header = "from_stop_id,to_stop_id,from_route_id,to_route_id,from_trip_id,to_trip_id,transfer_type,min_transfer_time"
    feed = tables(stops, "a 08:05 | b 08:10", "b 08:13 | c 08:20", "b 08:33 | c 08:40", transfers=[header, *rules])
    feed["trips"] = ["route_id,service_id,trip_id", "r,s,t0", "s,s,t1", "s,s,t2"]
    asked = {"mode": "transit", "gtfs": zipped(tmp_path / "feed.zip", feed), "depart": "08:00", "window": 1}
    assert trip(lines([(0, 0), (8000, 0)]), (0, 0), (8000, 0), **asked) == pytest.approx(minutes, abs=0.01)


def by_table(costs, people, **more):
    costs = np.array(costs, float)
    home, lot = np.nonzero(np.isfinite(costs))
    table = pd.DataFrame({"from_id": home + 1, "to_id": lot + 1, "cost": costs[home, lot]})
    homes, lots = (points(*((100 * k, y) for k in range(count))) for count, y in zip(costs.shape, (0, 50), strict=True))
    return geopmed.site(matrix=table, demand=homes.assign(people=people), candidates=lots, **more)


@pytest.mark.parametrize("objective", ["median", "fair", "center"])
def test_no_site_is_spent_only_to_reach_a_pocket(objective):
    costs, people = [[100, 900, np.inf], [900, 100, np.inf], [np.inf, np.inf, 100]], [7000, 7000, 51]
    plan = by_table(costs, people, p=2, objective=objective)
    assert (plan.summary["unserved_weight"], plan.summary["mean_cost"], plan.summary["status"]) == (51, 100, "optimal")
    assert "less 51 people (0.4%) with no trip" in repr(plan).replace("points", "people")
    for more in {"p": 2, "min_part": 0}, {"p": 3}:
        assert by_table(costs, people, objective=objective, **more).summary["unserved_weight"] == 0


def test_reaching_everyone_by_bus_gives_no_site_to_a_scrap_of_street(tmp_path):
    feed = zipped(tmp_path / "feed.zip", tables({"a": (0, 0), "b": (1000, 0)}, "a 08:30 | b 08:35"))
    homes = points((0, 0), (1000, 1000), (9000, 0), people=[500, 500, 5])
    streets = lines(*grid(9, step=125), *grid(3, x=9000))
    plan = geopmed.site(network=streets, demand=homes, mode="transit", gtfs=feed, p=2, min_part=0)
    assert (plan.summary["unserved_weight"], plan.summary["mean_cost"]) == (5, 0)


def test_a_lone_site_is_not_dragged_to_a_pocket_unless_that_costs_the_others_little():
    assert by_table([[100, 900], [np.inf, 100]], [7000, 51], p=1).summary["mean_cost"] == 100
    assert by_table([[100, 101], [np.inf, 100]], [7000, 51], p=1).summary["unserved_weight"] == 0


def test_a_large_island_with_few_people_gets_no_site():
    streets, homes = lines(*grid(5, step=250), *grid(5, 20_000, step=250)), [(0, 0), (1000, 1000), (20_000, 0)]
    asked = {"network": streets, "demand": points(*homes, people=[7000, 7000, 51]), "p": 2}
    assert [geopmed.site(**asked, **more).summary["unserved_weight"] for more in ({}, {"min_part": 0})] == [51, 0]
