import json

import matplotlib
import networkx as nx
import osmnx as ox
import pytest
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
        ({"weight": 1}, "demand: 2 weight.*--weight is people in one"),
        ({"demand": HOMES[:2]}, "3 points against 2"),
        ({"demand": HOMES.set_geometry(HOMES.translate(0, 9))}, "in other places"),
        ({"cost": "time"}, "costs: --cost is distance in one and time"),
        ({"network": lines([(0, 0), (500, 50), (1000, 0)])}, "costs: the streets"),
    ],
)
def test_other_demand_or_costs_are_refused_by_name(other, named):
    with pytest.raises(geopmed.InputError, match=named):
        geopmed.compare([plan_with((0, 0)), plan_with((0, 0), **other)])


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
