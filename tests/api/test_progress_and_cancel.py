"""`progress` and `cancel`, through reading, routing, solving and drawing."""

import threading

import numpy as np
import pytest
from studies import by_bus, in_a_table, on_streets, on_terrain
from towns import grid, lines

import geopmed

pytestmark = pytest.mark.quick

TOWN = lines(*grid(12))


def cancelling_at(stage, share=0.0):
    cancel = threading.Event()
    return {"cancel": cancel, "progress": lambda name, done: name == stage and done >= share and cancel.set()}


@pytest.mark.parametrize("source", [on_streets, by_bus, on_terrain, in_a_table])
def test_each_stage_goes_from_nothing_to_all_in_the_thread_that_asked(source, tmp_path):
    heard = []
    watcher = {"progress": lambda stage, share: heard.append((stage, share, threading.current_thread()))}
    options = source(tmp_path) | {"competitors": None}
    geopmed.site(**options, p=2, stress=1, in_order=True, **watcher).save(tmp_path / "plan", **watcher)
    stages = list(dict.fromkeys(stage for stage, *_ in heard))
    assert [stage for stage in stages if stage not in ("streets", "surface", "other_times")] == [
        *("points", "costs", "solve", "order", "trips", "stress", "alternatives", "draw")
    ]
    for stage in stages:
        shares = [share for name, share, _ in heard if name == stage]
        assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1)
    assert {thread for *_, thread in heard} == {threading.current_thread()}


def test_a_sweeps_plans_share_each_stage():
    shares = []
    geopmed.sweep(network=TOWN, p="1..4", progress=lambda stage, share: stage == "solve" and shares.append(share))
    assert shares == sorted(shares) and {0, 0.25, 0.5, 0.75, 1} <= {*shares}


@pytest.mark.parametrize("stage", ["streets", "points", "costs"])
@pytest.mark.parametrize("share", [0, 1])
def test_a_cancel_before_the_search_raises(stage, share):
    with pytest.raises(geopmed.CancelledError):
        geopmed.site(network=TOWN, p=3, **cancelling_at(stage, share))


@pytest.mark.parametrize("stage", ["solve", "order", "trips", "stress", "alternatives"])
def test_a_later_cancel_gives_a_plan_with_a_true_bound_that_can_be_saved(stage, tmp_path):
    best = geopmed.site(network=TOWN, p=5, gap=0).summary["objective"]
    plan = geopmed.site(network=TOWN, p=5, gap=0, stress=2, in_order=True, **cancelling_at(stage))
    summary = geopmed.read_plan(plan.save(tmp_path)).summary
    assert (summary["stopped"], len(plan.sites)) == ("interrupted", 5)
    assert summary["lower_bound"] <= best * (1 + 1e-9) and summary["objective"] >= best * (1 - 1e-9)


def test_a_cancelled_question_leaves_the_study_whole():
    study = geopmed.Study(network=TOWN)
    with pytest.raises(geopmed.CancelledError):
        study.site(p=3, **cancelling_at("costs"))
    assert study.site(p=3, **cancelling_at("solve")).summary["stopped"] == "interrupted"
    assert study.site(p=3).summary["objective"] == geopmed.site(network=TOWN, p=3).summary["objective"]


def test_a_cancelled_sweep_keeps_the_plans_that_it_has():
    plans = geopmed.sweep(network=TOWN, p="1..4", **cancelling_at("solve", 0.5)).plans
    assert list(plans) == [3, 4] and plans[3].summary["stopped"] == "interrupted"


def test_a_cancel_from_another_thread_ends_a_search_that_has_no_time_limit():
    costs, cancel = np.random.default_rng(0).random((400, 400)), threading.Event()
    timer = threading.Timer(0.2, cancel.set)
    found = geopmed.solve(
        costs, 20, gap=0, time_limit=None, cancel=cancel, progress=lambda *at: at == ("solve", 0) and timer.start()
    )
    assert found.stopped == "interrupted" and len(found.sites) == 20 and found.lower_bound < found.objective


def test_a_cancelled_save_leaves_the_earlier_files(tmp_path):
    folder = geopmed.site(network=TOWN, p=1).save(tmp_path / "plan")
    before, plan = {file.name: file.read_bytes() for file in folder.iterdir()}, geopmed.site(network=TOWN, p=2)
    for draw in lambda **more: plan.save(folder, **more), plan.map:
        with pytest.raises(geopmed.CancelledError):
            draw(**cancelling_at("draw"))
    assert {file.name: file.read_bytes() for file in folder.iterdir()} == before
    assert geopmed.read_plan(plan.save(folder)).summary["p"] == 2


@pytest.mark.parametrize("wrong", [{"progress": True}, {"cancel": True}])
def test_what_is_no_function_or_event_is_refused(wrong):
    with pytest.raises(geopmed.InputError, match=f"{next(iter(wrong))} must be"):
        geopmed.site(network=TOWN, p=1, **wrong)
