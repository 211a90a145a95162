"""A town of 95 people and a hamlet of 5, two kilometres along one street."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from oracles import equivalent
from towns import flags, in_process, lines, points

import geopmed
from geopmed.export.text.lead import lead
from geopmed.export.text.words import words_of

pytestmark = pytest.mark.quick

LOTS = np.arange(0, 2001, 100)
AT, PEOPLE = np.array([0, 100, 200, 2000]), np.array([30, 40, 25, 5])
ROAD = {
    "network": lines([(x, 0) for x in LOTS]),
    "demand": points(*((x, 0) for x in AT), people=PEOPLE, place=["town"] * 3 + ["hamlet"]),
    "weight": "people",
    "candidates": points(*((x, 0) for x in LOTS)),
}


def kinds(plan):
    return [caveat["kind"] for caveat in plan.summary["caveats"]]


@pytest.mark.parametrize("aversion", [0, 1, 3, 100])
def test_the_plan_has_the_least_equivalent_trip_and_its_price(aversion):
    summary = geopmed.site(**ROAD, p=1, objective="fair", aversion=aversion, gap=0).summary
    by_median = np.abs(AT - 100)
    kappa = aversion * (PEOPLE @ by_median) / (PEOPLE @ by_median**2)
    trips = min((np.abs(AT - x) for x in LOTS), key=lambda each: equivalent(each, PEOPLE, kappa))
    assert summary["status"] == "optimal" and summary["kappa"] == pytest.approx(kappa, rel=1e-4)
    assert summary["objective"] == pytest.approx(equivalent(trips, PEOPLE, kappa), rel=1e-4)
    assert summary["price_of_fairness"] == pytest.approx(PEOPLE @ trips / (PEOPLE @ by_median) - 1, abs=1e-4)
    assert summary["worst_tenth_cost"] == pytest.approx(np.sort(np.repeat(trips, PEOPLE))[-10:].mean(), rel=1e-4)


@pytest.mark.parametrize("lang", ["en", "pt", "es"])
def test_a_saved_plan_says_who_gains_beside_the_medians(lang, tmp_path):
    plan = geopmed.site(**ROAD, p=1, objective="fair", aversion=3, group="place", lang=lang)
    plan.save(tmp_path)
    summary = pickle.loads(pickle.dumps(geopmed.read_plan(tmp_path))).summary
    gaining = {group["group"]: group["gaining_on_median_weight"] for group in summary["groups"]}
    assert gaining["hamlet"] == 5 and summary["median_plan"] == plan.summary["median_plan"]
    words = words_of(summary, lang)
    price = words.share(summary["price_of_fairness"])
    assert any(price in line for line in lead(summary, words))
    assert all(price in (tmp_path / page).read_text("utf-8") for page in ("report.html", "map.html"))


def test_a_median_that_passes_the_worst_off_by_points_to_the_fair_objective():
    demand = points((0, 0), (800, 0), (2000, 0), people=[45, 45, 10])
    asked = ROAD | {"demand": demand, "existing": points((1000, 0)), "p": 1}
    assert "worst-off" not in kinds(geopmed.site(**asked))  # those at 0 are as far as any, and gain
    asked["existing"] = points((700, 0))
    (caveat,) = [each for each in geopmed.site(**asked).summary["caveats"] if each["kind"] == "worst-off"]
    assert caveat["size"] == pytest.approx(0.1) and "--objective fair" in caveat["text"]
    fair = geopmed.site(**asked, objective="fair", aversion=5)
    assert "worst-off" not in kinds(fair) and fair.summary["max_cost"] < 1000


def test_a_sweep_of_the_aversion_trades_the_mean_for_the_worst_off(tmp_path):
    for name in "network", "demand", "candidates":
        ROAD[name].to_file(tmp_path / f"{name}.gpkg")
    files = {name: tmp_path / f"{name}.gpkg" for name in ("network", "demand", "candidates")}
    run = in_process("sweep", *flags(**files, weight="people", aversion="0,1,2,4"), "-p", 1, "-o", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert "Worst-off tenth" in run.stdout and "orst-off tenth" in (tmp_path / "out" / "sweep.svg").read_text("utf-8")
    assert table["aversion"].tolist() == [0, 1, 2, 4] and table["price_of_fairness"][0] == 0
    assert table["mean_cost"].is_monotonic_increasing and table["worst_tenth_cost"].is_monotonic_decreasing
    assert table["worst_tenth_cost"].iloc[-1] < table["worst_tenth_cost"][0]
    read = geopmed.read_plan(tmp_path / "out").summary["plans"]
    assert [each["objective"] for each in read] == pytest.approx(table["objective"].tolist())


def test_solve_takes_the_aversion(tmp_path):
    np.savetxt(tmp_path / "costs.csv", costs := np.abs(np.repeat(AT, PEOPLE // 5)[:, None] - LOTS), "%d", ",")
    line = "solve", tmp_path / "costs.csv", "-p", 1, "--objective", "fair", "--aversion", 3, "--json"
    said, solution = json.loads(in_process(*line).stdout), geopmed.solve(costs, 1, objective="fair", aversion=3)
    assert (said["kappa"], said["objective"]) == pytest.approx((solution.kappa, solution.objective))
    assert said["price_of_fairness"] == pytest.approx(solution.price_of_fairness) and solution.price_of_fairness > 0


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ({"objective": "center", "aversion": 1}, "--aversion"),
        ({"objective": "fair", "aversion": -1}, "aversion"),
        ({"objective": "fair", "aversion": float("nan")}, "aversion"),
        ({"objective": "fair", "aversion": 1000}, "aversion"),
        ({"objective": "fair", "capacity": 100, "stress": 2}, "--stress"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(more, named):
    with pytest.raises(geopmed.InputError, match=named):
        geopmed.site(**ROAD, p=1, **more)
