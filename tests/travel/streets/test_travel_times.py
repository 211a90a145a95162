"""Traffic, fits to observed trips, slopes, ferries, closures and the user's own costs."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from towns import ORIGIN, UTM, grid, layer, lines, lonlat, osm, points, trip, way

import geopmed

pytestmark = pytest.mark.quick

A, B = (0, 0), (1000, 0)
DIRECT, ROUND = [A, B], [A, (0, 1000), (1000, 1000), B]
TIME = {"cost": "time"}


def about(value):
    return pytest.approx(value, rel=0.005)


def test_each_delay_is_charged_once_where_it_arises(tmp_path):
    crossings = [way((x, -50), (x, 0), (x, 50), highway=kind) for x, kind in ((200, "primary"), (400, "residential"))]
    signal = {"highway": "traffic_signals", "traffic_signals:direction": "forward"}
    town = osm(tmp_path / "s.osm", way(A, (200, 0), (400, 0), (600, 0), B), *crossings, nodes={(600, 0): signal})
    seconds = {"start": 30, "give_way": 12, "crossing": 6, "signal": 18}
    rules = {"traffic": {"light": {"seconds": seconds, "at_class_speed": {"minor": 1.5}}}}
    assert trip(town, A, B, travel_rules=rules, **TIME) == about(2 * 1.5 + 66 / 60)
    assert trip(town, B, A, travel_rules=rules, **TIME) == about(2 * 1.5 + 48 / 60)
    none, light, busy = (trip(town, A, B, traffic=name, **TIME) for name in ("none", "light", "busy"))
    assert none == about(2) and none < light == trip(town, A, B, **TIME) < busy


@pytest.mark.parametrize(
    "own",
    [{"speed_column": "kmh"}, {"street_cost_column": "minutes"}, {"travel_rules": {"drive": {"default_speed": 20}}}],
)
def test_the_users_own_speeds_get_no_delays_unless_traffic_is_named(own):
    street = lines(DIRECT, kmh=[20], minutes=[3])
    assert trip(street, A, B, **own, **TIME) == about(3) and trip(street, A, B, **own, traffic="light", **TIME) > 3.2


def test_the_walking_speed_scales_every_walk(tmp_path):
    town, walk = osm(tmp_path / "s.osm", way(A, B), way(B, (1100, 0), highway="steps")), {"mode": "walk", **TIME}
    assert trip(town, A, (1100, 0), walk_speed=3, **walk) == about(20 + 4)
    own = {"walk": {"default_speed": 4, "speeds": {"residential": 2}}}
    assert trip(town, A, B, walk_speed=6, travel_rules=own, **walk) == about(20)
    assert own == {"walk": {"default_speed": 4, "speeds": {"residential": 2}}}
    assert trip(town, (0, 100), B, walk_speed=3, off_street=True, traffic="none", **TIME) == about(2 + 2)
    for wrong, cause in ({"mode": "walk"}, "--cost time"), (TIME, "in a car"), (walk | {"walk_speed": 0}, "above zero"):
        with pytest.raises(geopmed.InputError, match=cause):
            trip(town, A, B, **{"walk_speed": 3} | wrong)


def test_a_lines_own_cost_is_shared_along_it():
    streets = lines(DIRECT, ROUND, toll=[50, 6])
    assert [trip(streets, A, end, street_cost_column="toll") for end in (B, (0, 500))] == about([6, 1])
    with pytest.raises(geopmed.InputError, match=r"no toll in row\(s\) 2"):
        trip(lines(DIRECT, ROUND, toll=[1, None]), A, B, street_cost_column="toll")


def test_a_start_cost_counts_in_the_choice_and_in_the_trips():
    posts = points((100, 0), (400, 0), turn_out=[500, 50])
    plan = geopmed.site(network=lines(DIRECT), demand=points(A), candidates=posts, start_cost="turn_out", p=1)
    assert (plan.summary["objective"], plan.summary["lower_bound"], plan.sites["turn_out"][0]) == (
        about(450),
        about(450),
        50,
    )


def observed(count, minutes_of):
    random = np.random.default_rng(0)
    ends = random.integers(0, 8, (count, 4)) * 300
    ends = ends[(ends[:, :2] != ends[:, 2:]).any(axis=1)]
    table = pd.DataFrame(
        [(*lonlat(*row[:2]), *lonlat(*row[2:])) for row in ends],
        columns=["start_lon", "start_lat", "end_lon", "end_lat"],
    )
    return table.assign(minutes=minutes_of(np.abs(ends[:, :2] - ends[:, 2:]).sum(axis=1), random))


def test_a_fit_stands_outliers_and_can_be_used_again(tmp_path):
    def minutes(metres, random):
        slips = np.where(random.random(len(metres)) < 0.2, 60, 1)  # logged in seconds
        return (1.5 + metres / 250) * random.lognormal(0, 0.05, len(metres)) * slips

    asked = {
        "network": lines(*grid(8, step=300)),
        "demand": points(A),
        "existing": points((1800, 1200)),
        "p": 0,
        **TIME,
    }
    plan = geopmed.site(**asked, observed=observed(200, minutes))
    fit = plan.summary["calibration"]
    assert (
        plan.summary["mean_cost"] == pytest.approx(13.5, rel=0.03)
        and fit["error_after"] < 0.07 < 0.4 < fit["error_before"]
    )
    again = geopmed.site(**asked, travel_rules=plan.save(tmp_path) / "travel_rules.toml")
    assert again.summary["mean_cost"] == plan.summary["mean_cost"] and again.summary["caveats"] == []


def test_too_few_trips_are_refused():
    with pytest.raises(geopmed.InputError, match="needs at least 30"):
        trip(lines(*grid(8, step=300)), A, B, observed=observed(20, lambda metres, _: metres / 250), **TIME)


@pytest.fixture
def hill(tmp_path):
    """It rises by 10% to the east."""
    corner = rasterio.Affine(20, 0, ORIGIN[0] - 110, 0, -20, ORIGIN[1] + 110)
    with rasterio.open(tmp_path / "hill.tif", "w", "GTiff", 70, 11, 1, UTM, corner, "float32") as out:
        out.write(np.tile(2.0 * np.arange(70), (1, 11, 1)))
    return tmp_path / "hill.tif"


@pytest.mark.parametrize(
    ("mode", "up", "down"), [("walk", 12 * np.exp(0.35), 12), ("bike", 4 * 21.6 / 7.2, 4 * 21.6 / 30.2)]
)
def test_slopes_follow_the_published_rules_but_not_on_bridges(tmp_path, hill, mode, up, down):
    asked = {"mode": mode, "elevation": hill, **TIME}
    assert (trip(lines(DIRECT), A, B, **asked), trip(lines(DIRECT), B, A, **asked)) == about((up, down))
    bridge = osm(tmp_path / "s.osm", way(*DIRECT, bridge="yes"))
    assert trip(bridge, A, B, **asked) == about(trip(bridge, A, B, mode=mode, **TIME))


def test_streets_beyond_the_heights_are_reported(hill):
    plan = geopmed.site(network=lines(DIRECT, ROUND), p=1, mode="walk", elevation=hill, **TIME)
    assert "no heights for 70" in plan.summary["warnings"][0] or "no heights for 69" in plan.summary["warnings"][0]


@pytest.mark.parametrize(
    ("duration", "minutes"), [("00:25", 25), ("25", 25), ("1:05:30", 65.5), ("PT1H", 60), ("", 16)]
)
def test_a_ferry_takes_its_duration(tmp_path, duration, minutes):
    ferry = way(B, (5000, 0), highway=None, route="ferry", duration=duration)
    town = osm(tmp_path / "s.osm", way(*DIRECT), ferry, way((5000, 0), (6000, 0)))
    asked = {"network": town, "demand": points(A, (6000, 0)), "existing": points(A), "p": 0, "mode": "walk", **TIME}
    assert geopmed.site(**asked).demand["cost"][1] == about(24 + minutes)
    caveats = geopmed.site(**asked, ferries=False, max_snap=1000).summary["caveats"]
    assert {each["kind"]: each["size"] for each in caveats} == {"ferries": 0.5, "off-network": 0.5}


@pytest.mark.parametrize(
    "shape", [shapely.Point(500, 8), shapely.LineString([(500, -50), (500, 50)]), shapely.box(400, -50, 600, 50)]
)
def test_a_street_that_is_touched_is_closed(shape):
    assert trip(lines(DIRECT, ROUND), A, B, avoid=layer([shape])) == about(3000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"avoid": points((500, 500))}, "touches no street"),
        ({"traffic": "busy"}, "--cost time"),
        ({"elevation": "h.tif", **TIME}, "walking and cycling"),
        ({"observed": "trips.csv"}, "--cost time"),
    ],
)
def test_what_would_do_nothing_is_refused(options, message):
    with pytest.raises(geopmed.InputError, match=message):
        trip(lines(DIRECT, ROUND), A, B, **options)


def test_cars_board_by_the_service_roads_of_a_terminal_and_by_no_others(tmp_path):
    ferry = way((1100, 0), (5000, 0), highway=None, route="ferry", motorcar="yes")
    service = way(B, (1100, 0), highway="service"), way(A, (0, 100), highway="service")
    town = osm(tmp_path / "s.osm", way(*DIRECT), *service, ferry, way((5000, 0), (6000, 0)))
    summary = geopmed.site(network=town, demand=points(A), existing=points((6000, 0)), p=0, ferries=True).summary
    assert (summary["mean_cost"], summary["network"]["km"]) == about((6000, 6))
