"""Caveats, the gap of the gain, zones of benefit and the stress test."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from oracles import best_total, seeds, total
from scipy.spatial.distance import cdist
from towns import grid, in_process, layer, lines, points

import geopmed

STREET, TOWN = lines([(0, 0), (1000, 0)]), lines(*grid(12))


def caveats(**options):
    return {
        each["kind"]: each["size"] for each in geopmed.site(**{"network": STREET, "p": 0} | options).summary["caveats"]
    }


def test_clean_input_has_none():
    assert caveats(demand=points((100, 0), (900, 3)), existing=points((0, 0))) == {}


def test_each_has_its_measured_size_and_goes_with_its_option():
    site, ward = points((0, 0)), layer([shapely.box(0, -10, 1000, 10)])
    assert caveats(demand=ward, existing=points((400, 0)), spread=False) == {
        "coarse-demand": pytest.approx(1.6, rel=0.01)
    }
    assert caveats(demand=ward, existing=points((400, 0))) == {}
    assert caveats(demand=points((500, 100)), existing=site, off_street=False) == {"off-street": pytest.approx(0.2)}
    assert caveats(demand=points((500, 100)), existing=site) == {}
    assert caveats(demand=points((500, 0), (0, 6000), n=[3, 1]), weight="n", existing=site) == {"off-network": 0.25}
    assert caveats(existing=site, cost="time") == {"day-traffic": None, "demand-is-intersections": None}
    assert "drive-times" in caveats(existing=site, cost="time", traffic="light")


def test_the_terminal_and_the_map_say_them_and_for_whom_the_proof_is(tmp_path):
    TOWN.to_file(tmp_path / "town.gpkg")
    said = in_process("site", "--network", tmp_path / "town.gpkg", "-p", 1, "--gap", 0, "-o", tmp_path / "out").stdout
    for text in said, (tmp_path / "out" / "map.html").read_text("utf-8"):
        assert "Proven optimal for one person at every intersection" in text and "for streets, not people" in text
    assert "use --population" in said


@given(seeds)
def test_the_gap_holds_for_the_gain(seed):
    random = np.random.default_rng(seed)
    costs, weights, existing = cdist(random.random((80, 2)), random.random((26, 2))) + 3, np.ones(80), list(range(14))
    found = geopmed.solve(costs, 3, existing=existing, gap=0.05)
    today = total(costs, weights, existing)
    assert today - found.objective >= 0.95 * (today - best_total(costs, weights, 3, existing)) - 1e-9


def test_the_summary_gives_the_gap_of_the_gain():
    existing = points(*np.random.default_rng(0).integers(0, 12, (25, 2)) * 100)
    summary = geopmed.site(network=TOWN, existing=existing, p=4, method="forest").summary
    today = summary["before"]["mean_cost"] * summary["total_weight"]
    assert summary["gain"]["gap"] == pytest.approx(
        1 - (today - summary["objective"]) / (today - summary["lower_bound"])
    )
    assert geopmed.site(network=TOWN, existing=existing, p=4, gap=0.02).summary["gain"]["gap"] <= 0.02


def test_todays_sites_have_no_gain_to_prove():
    random = np.random.default_rng(0)
    homes = points(*random.integers(0, 12, (300, 2)) * 100, people=random.uniform(5, 90, 300))
    existing = points(*random.integers(0, 12, (9, 2)) * 100)
    summary = geopmed.site(network=TOWN, demand=homes, existing=existing, capacity=1650, p=0, gap=0.05).summary
    assert summary["gap"] > 1e-6 and summary["gain"]["gap"] == 0 and summary["stopped"] == "gap"


@pytest.mark.quick
def test_a_zone_of_benefit_keeps_most_of_what_its_site_saves():
    homes, lots = points((0, 0), (1000, 0), n=[1, 1000]), points((0, 0), (30, 0), (400, 0))
    plan = geopmed.site(network=STREET, demand=homes, weight="n", candidates=lots, existing=points((900, 0)), p=1)
    assert plan.alternatives["benefit_lost"].tolist() == pytest.approx([30 / 900, 400 / 900])
    assert (plan.zones["n_alternatives"][0], plan.benefit_zones["n_alternatives"][0]) == (2, 1)


@pytest.mark.quick
def test_stress_is_seeded_and_tells_a_firm_site_from_a_toss_up():
    homes = points((0, 0), (1100, 0), (0, 1100), (1100, 1100), n=[1000, 10, 10, 10])
    asked = {"network": lines(*grid(12)), "demand": homes, "candidates": homes, "weight": "n", "p": 2, "stress": 20}
    plan = geopmed.site(**asked)
    stress = plan.summary["stress"]
    assert stress == geopmed.site(**asked).summary["stress"] != geopmed.site(**asked, seed=1).summary["stress"]
    assert stress["runs"] == 20 and 0 < stress["mean_regret"] < stress["worst_regret"]
    assert plan.sites["stability"][0] == 1 and 0.1 < plan.sites["stability"][1] < 0.9


@pytest.mark.parametrize(
    "question", [{"objective": "coverage", "within": 300}, {"objective": "center"}, {"capacity": 80}]
)
def test_other_questions_can_be_stressed(question):
    stress = geopmed.site(network=lines(*grid(6)), p=2, stress=3, **question).summary["stress"]
    assert stress["runs"] == 3 and 0 <= stress["mean_regret"] <= stress["worst_regret"] < 0.6
