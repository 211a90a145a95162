import json

import matplotlib
import networkx as nx
import numpy as np
import osmnx as ox
import pytest
from surfaces import WALK, raster
from towns import HOSTILE, grid, in_process, lines, points

import geopmed

pytestmark = pytest.mark.quick

ROAD = lines([(0, 0), (1000, 0)])
HOMES = points((0, 0), (400, 0), (1000, 0), people=[1, 2, 4])


def plan_with(*places, **options):
    return geopmed.site(
        **{"network": ROAD, "demand": HOMES, "weight": "people"} | options, existing=points(*places), p=0
    )


def test_who_is_better_and_worse_off_and_which_sites_are_shared(tmp_path):
    folders = [
        plan_with((0, 0), (400, 0)).save(tmp_path / "=west"),
        plan_with((1, 0), (1000, 0)).save(tmp_path / "east"),
    ]
    result = json.loads(in_process("compare", *folders, "-o", tmp_path / "out", "--json").stdout)
    east = result["plans"][1]
    assert (east["better_weight"], east["worse_weight"], east["n_shared_sites"]) == (4, 3, 1)
    assert (east["mean_saving"], east["max_increase"], east["mean_cost"]) == pytest.approx(
        (600, 399, 799 / 7), rel=1e-4
    )
    assert [(site["site_in_=west"], site["site_in_east"]) for site in result["sites"]] == [(1, 1), (2, None), (None, 2)]
    assert "'=west" in (tmp_path / "out" / "compare.csv").read_text("utf-8")
    assert in_process("compare", *folders, "-o", tmp_path / "out").exit_code == 0, "its own files may be replaced"


@pytest.mark.parametrize(
    ("other", "named"),
    [
        ({"demand": HOMES[:2]}, "different demand: 3 rows against 2"),
        ({"demand": HOMES.set_geometry(HOMES.translate(0, 9))}, "in other places"),
        ({"cost": "time"}, "different units: m and min"),
    ],
)
def test_other_places_or_units_are_refused_by_name(other, named):
    with pytest.raises(geopmed.InputError, match=named):
        geopmed.compare([plan_with((0, 0)), plan_with((0, 0), **other)])


def test_a_flood_beside_a_dry_day_says_first_what_differs(tmp_path):
    streets = lines([(0, 0), (400, 0)], [(400, 0), (1000, 0)], [(0, 0), (0, 100), (400, 100), (400, 0)])
    points((200, 0), (700, 0)).to_file(flood := tmp_path / "flood.gpkg")
    dry = plan_with((0, 0), network=streets).save(tmp_path / "dry")
    wet = plan_with((0, 0), network=streets, avoid=flood, max_snap=100).save(tmp_path / "wet")
    said = in_process("compare", dry, wet, "-o", tmp_path / "out").stdout
    assert said.startswith("“wet” is on other travel costs than “dry” (") and "--avoid: none → flood.gpkg" in said
    page = (tmp_path / "out" / "compare.html").read_text("utf-8")
    assert page.index("other travel costs") < page.index("ean trip") and str(tmp_path) not in page
    row = geopmed.compare([dry, wet]).table.iloc[1]
    assert (row["differs_in"], row["unserved_weight"], row["common_weight"]) == ("costs", 4, 3)
    assert row["common_mean_cost"] == pytest.approx(2 * 600 / 3, rel=2e-3)


def test_each_years_people_weigh_their_own_plan():
    homes = HOMES.assign(later=[8, 2, 0])
    plans = {"now": plan_with((0, 0), demand=homes), "2030": plan_with((1000, 0), demand=homes, weight="later")}
    found = geopmed.compare(plans).summary
    assert found["differences"] == [{"plan": "2030", "what": "weights", "options": {"weight": ["people", "later"]}}]
    assert [each["total_weight"] for each in found["plans"]] == [7, 10]
    assert [each["mean_cost"] for each in found["plans"]] == pytest.approx([4800 / 7, 920], rel=2e-3)
    assert (found["plans"][1]["worse_weight"], found["plans"][1]["better_weight"]) == (10, 0)


def test_rows_in_another_order_are_the_same_places():
    found = geopmed.compare([plan_with((0, 0)), plan_with((1000, 0), demand=HOMES[::-1])]).summary
    assert (found["plans"][1]["better_weight"], found["plans"][1]["worse_weight"]) == (4, 3)
    assert not found["differences"]


def test_two_years_grids_need_not_have_the_same_empty_cells(tmp_path):
    ground = {"friction": raster(tmp_path / "f.tif", np.full((1, 4), WALK)), "existing": points((50, 50)), "p": 0}
    grids = {"now": [[5, 5, 1, 0]], "later": [[6, 6, 0, 2]]}
    plans = {
        name: geopmed.site(**ground, demand=raster(tmp_path / f"{name}.tif", each)) for name, each in grids.items()
    }
    table = (comparison := geopmed.compare(plans)).table
    assert table["total_weight"].tolist() == [11, 14] and not table["unserved_weight"].any()
    assert table["common_mean_cost"].tolist() == pytest.approx([7 * 1.2 / 11, 12 * 1.2 / 14], rel=2e-3)
    assert "14 people against 11 people" in (comparison.save(tmp_path / "out") / "compare.html").read_text("utf-8")


def test_a_plan_for_several_modes_beside_one_for_cars(tmp_path):
    cars, both = plan_with((0, 0), cost="time"), plan_with((0, 0), mode="drive=0.25,walk")
    for plans, worse, differences in ([cars, both], 0.75 * 6, 1), ([both, both], 0, 0):
        found = geopmed.compare(plans)
        assert (found.table["worse_weight"][1], len(found.summary["differences"])) == (worse, differences)
        assert found.table["mean_cost"].tolist() == pytest.approx([plan.summary["mean_cost"] for plan in plans])
        found.save(tmp_path)


def test_names_stay_text(hostile_plan, tmp_path):
    page = geopmed.compare(dict.fromkeys(HOSTILE[:2], hostile_plan), title=HOSTILE[5], lang="es").save(tmp_path)
    text = (page / "compare.html").read_text("utf-8")
    assert "<img" not in text and "&lt;img" in text and HOSTILE[5] in text


def test_the_graph_gives_the_plans_trips_and_osmnx_takes_it(tmp_path):
    streets = lines(*grid(4), oneway=["no", "yes", "-1", "no"] * 2)
    fresh = geopmed.site(network=streets, p=1)
    for plan in fresh, geopmed.read_plan(fresh.save(tmp_path)):
        site = plan.sites.geometry[0]
        (node,) = (n for n, at in plan.graph.nodes.items() if abs(at["x"] - site.x) + abs(at["y"] - site.y) < 1e-7)
        trips = nx.shortest_path_length(plan.graph, target=node, weight="cost")
        assert sum(trips.values()) == pytest.approx(plan.summary["objective"])
        assert len(ox.graph_to_gdfs(plan.graph, nodes=False)) == 4 * 3 + 4 * 6


def test_plot_draws_on_the_axes_given(hostile_plan):
    matplotlib.use("agg")
    axes = hostile_plan.plot()
    assert hostile_plan.plot(axes) is axes and {"1", "2"} <= {text.get_text() for text in axes.texts}
    axes.figure.canvas.draw()


def test_among_many_shared_sites_the_page_lists_those_that_differ(tmp_path):
    today = points(*[(100 * x, 100 * y) for x in range(7) for y in range(6)], name=["Old"] * 42)
    plans = [geopmed.site(network=lines(*grid(8)), existing=today, p=p) for p in (0, 1)]
    page = (geopmed.compare(plans).save(tmp_path) / "compare.html").read_text("utf-8")
    assert "<td>Site 1</td>" in page and "Old" not in page and "42 more are in compare_sites.csv" in page
