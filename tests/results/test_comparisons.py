"""Before and after compare the same people under the same rule."""

import pytest
import shapely
from towns import grid, layer, lines, points

import geopmed

pytestmark = pytest.mark.quick

STREET = lines([(0, 0), (1000, 0)])


def test_with_a_capacity_today_has_it_too():
    homes, sites = points((0, 0), (100, 0), (1000, 0)), points((0, 0), (1000, 0), room=[1, 2])
    summary = geopmed.site(
        network=STREET, demand=homes, existing=sites, candidates=points((200, 0), room=[1]), capacity="room", p=1
    ).summary
    assert (summary["before"]["mean_cost"], summary["after"]["mean_cost"]) == pytest.approx((300, 100 / 3))


def test_an_island_that_gains_a_site_does_not_lengthen_the_mean():
    homes = points((100, 0), (5000, 0), (5400, 400))
    summary = geopmed.site(network=lines(*grid(5), *grid(5, 5000)), demand=homes, existing=points((0, 0)), p=1).summary
    assert summary["before"]["mean_cost"] == summary["after"]["mean_cost"] == pytest.approx(100)
    assert (summary["mean_cost"], summary["gain"]["newly_served_weight"]) == (pytest.approx(300), 2)


def test_the_covered_shares_of_spread_rows_add_up():
    wards = layer([shapely.box(0, -5, 500, 5), shapely.box(500, -5, 1000, 5)], n=[60, 40])
    plan = geopmed.site(network=STREET, demand=wards, weight="n", spread=True, existing=points((0, 0)), within=600, p=0)
    assert plan.demand["covered_share"].tolist() == pytest.approx([1, 0.2])
    assert plan.summary["within_weight"] == pytest.approx(68)
