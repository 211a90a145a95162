"""The order in which the new sites open."""

import itertools
import json
import signal

import numpy as np
import pytest
from towns import grid, in_process, lines, places, points

import geopmed
from geopmed.model import order as ordering

pytestmark = pytest.mark.quick

ROAD = {
    "network": lines([(x, 0) for x in range(0, 2001, 100)]),
    "demand": points((0, 0), (1000, 0), (2000, 0), people=[10, 12, 30]),
    "weight": "people",
    "candidates": points((0, 0), (1000, 0), (2000, 0)),
}


def plane(n_points, seed):
    xy = np.random.default_rng(seed).random((n_points, 2)) * 1000
    return np.linalg.norm(xy[:, None] - xy, axis=2)


def summed(costs, order):
    return np.minimum.accumulate(costs[:, list(order)], axis=1).sum()


def test_sites_are_numbered_as_they_open_and_each_step_has_its_gain(tmp_path):
    geopmed.site(**ROAD, p=3, in_order=True).save(tmp_path)
    plan = geopmed.read_plan(tmp_path)
    assert places(plan.sites) == [(2000, 0), (1000, 0), (0, 0)] and plan.sites["opens"].tolist() == [1, 2, 3]
    assert plan.summary["order"] == pytest.approx([32_000, 10_000, 0], rel=1e-4, abs=0.1)
    assert [step["gaining_weight"] for step in plan.summary["steps"]] == [0, 22, 10] and plan.summary["order_is_exact"]
    assert "One site at a time" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("seed", range(4))
def test_the_order_is_the_best_of_all(seed):
    solution = geopmed.solve(costs := plane(40, seed), 6, in_order=True)
    best = min(summed(costs, order) for order in itertools.permutations(solution.sites))
    assert solution.order_is_exact and summed(costs, solution.order) == pytest.approx(best)


def test_many_sites_beat_the_greedy_order_and_are_not_called_exact(tmp_path):
    np.savetxt(tmp_path / "costs.csv", costs := plane(90, 0), delimiter=",")
    said = json.loads(in_process("solve", tmp_path / "costs.csv", "-p", 20, "--in-order", "--json").stdout)
    greedy, left = [], [int(site) - 1 for site in said["sites"]]
    while left:
        greedy.append(min(left, key=lambda site: costs[:, [*greedy, site]].min(axis=1).sum()))
        left.remove(greedy[-1])
    assert not said["order_is_exact"] and sum(said["order"]) < summed(costs, greedy)


def test_ctrl_c_while_ordering_keeps_the_plan_and_a_greedy_order(monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background shell ignores it
    loss, calls = ordering._Steps._loss, itertools.count()

    def interrupting(self, outcome):
        if next(calls) == 20:
            signal.raise_signal(signal.SIGINT)
        return loss(self, outcome)

    monkeypatch.setattr(ordering._Steps, "_loss", interrupting)
    summary = geopmed.site(network=lines(*grid(8)), p=10, in_order=True).summary
    assert not summary["order_is_exact"] and summary["order"][-1] == pytest.approx(summary["objective"])
    assert next(calls) < 2**10


@pytest.mark.parametrize("more", [{"capacity": 50}, {"min_load": 5}, {"objective": "dispersion"}])
def test_what_has_no_steps_is_refused_by_name(more):
    with pytest.raises(geopmed.InputError, match="--in-order"):
        geopmed.site(**ROAD, p=2, in_order=True, **more)
