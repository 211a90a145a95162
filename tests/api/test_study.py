"""A `Study` gives each question the plan that `site` gives, and reads, snaps and routes once."""

import logging
import shutil
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import shapely
from studies import HOMES, LOTS, QUESTIONS, by_bus, in_a_table, on_streets, on_terrain, town_in
from towns import grid, layer, lines, points

import geopmed
from geopmed.routing.transit.journeys import Journeys
from geopmed.travel.streets import places
from geopmed.travel.streets import study as street_study
from geopmed.travel.streets.placement import context


def alone(options, question):
    """As `site` is asked the same: it takes competitors only for the market."""
    is_market = question.get("objective") == "market"
    return geopmed.site(**options | ({} if is_market else {"competitors": None}) | question)


def assert_same(plan, expected):
    for name in "sites", "demand", "catchments", "flows", "alternatives":
        pd.testing.assert_frame_equal(getattr(plan, name).to_wkb(), getattr(expected, name).to_wkb())
    varying = dict.fromkeys(["seconds", "stages", "warnings"])
    assert plan.summary | varying == expected.summary | varying
    assert {*plan.summary["warnings"]} >= {*expected.summary["warnings"]}


@pytest.mark.parametrize("source", [on_streets, by_bus, on_terrain, in_a_table])
def test_each_question_gets_the_plan_of_site_though_the_files_are_gone(source, tmp_path):
    (folder := tmp_path / "inputs").mkdir()
    options = source(folder)
    expected = [alone(options, question) for question in QUESTIONS]
    study = geopmed.Study(**options)
    shutil.rmtree(folder)
    for question, plan in [*zip(QUESTIONS, expected, strict=True)] * 2:
        assert_same(study.site(**question), plan)
    assert geopmed.read_plan(study.site(p=2).save(tmp_path / "plan")).summary["p"] == 2


@pytest.mark.parametrize("source", [on_streets, by_bus, on_terrain, in_a_table])
def test_threads_may_ask_at_once(source, tmp_path):
    study = geopmed.Study(**(options := source(tmp_path)))
    with ThreadPoolExecutor(6) as pool:
        plans = list(pool.map(lambda question: study.site(**question), QUESTIONS * 2))
    for question, first, second in zip(QUESTIONS, plans, plans[len(QUESTIONS) :], strict=False):
        assert_same(first, alone(options, question))
        assert_same(second, first)


def calls_of(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **more: calls.append(name) or original(*given, **more))
    return calls


@pytest.mark.quick
def test_no_question_snaps_again_and_a_later_plain_one_routes_nothing(tmp_path, monkeypatch):
    study = geopmed.Study(**town_in(tmp_path), mode="walk", cost="time")
    snaps, hierarchies = calls_of(monkeypatch, context, "snap"), calls_of(monkeypatch, street_study, "hierarchy_of")
    for p in range(1, 6):
        study.site(p=p)
    assert len(hierarchies) == 1
    for question in QUESTIONS:
        study.site(**question)
    assert not snaps


def test_the_timetable_is_ridden_for_the_first_question_alone(tmp_path, monkeypatch):
    study, tables_made = geopmed.Study(**by_bus(tmp_path)), calls_of(monkeypatch, Journeys, "__init__")
    study.site(p=1)
    first = len(tables_made)
    study.site(p=3, objective="center"), study.site(p=2, capacity=200)
    assert len(tables_made) == first > 0


def test_polygons_are_spread_as_each_question_needs_from_one_pass_over_the_streets(monkeypatch):
    tracts = [shapely.box(x - 10, y - 10, x + 2990, y + 2990) for x in (0, 3000) for y in (0, 3000)]
    options = {"network": lines(*grid(30, step=200)), "demand": layer(tracts, people=[5, 6, 7, 8]), "gap": 0.05}
    questions = {"p": 1}, {"p": 1, "objective": "coverage", "within": 150}
    expected = [geopmed.site(**options, **question) for question in questions]
    assert expected[0].summary["options"]["spread_every"] > expected[1].summary["options"]["spread_every"]
    gap, passes = options.pop("gap"), calls_of(monkeypatch, places, "spread")
    study = geopmed.Study(**options)
    for question, plan in zip(questions, expected, strict=True):
        assert_same(study.site(**question, gap=gap), plan)
    assert len(passes) == 1


def test_a_question_may_bring_its_own_competitors_districts_and_seed(tmp_path):
    options = town_in(tmp_path)
    own = {name: options.pop(name) for name in ("competitors", "districts", "district_column")}
    study, question = geopmed.Study(**options), {"p": 2, "objective": "market", "decay": "power:1", **own}
    assert_same(study.site(**question, per_district="2.."), geopmed.site(**options, **question, per_district="2.."))
    assert_same(study.site(p=2), geopmed.site(**options, p=2))
    sampled = {"network": options["network"], "sample": 20}
    assert_same(geopmed.Study(**sampled).site(p=2, seed=4), geopmed.site(**sampled, p=2, seed=4))
    assert_same(geopmed.Study(**sampled, seed=4).site(p=2), geopmed.site(**sampled, p=2, seed=4))


@pytest.mark.quick
def test_it_sweeps_and_gives_its_table_of_costs(tmp_path):
    options = {name: path for name, path in town_in(tmp_path).items() if name in ("network", "demand", "candidates")}
    table, swept = geopmed.matrix(**options), geopmed.sweep(**options, p="1..3").table
    study = geopmed.Study(**options, existing=None)
    for path in options.values():
        path.unlink()
    pd.testing.assert_frame_equal(study.matrix(), table)
    pd.testing.assert_frame_equal(study.sweep("1..3").table, swept)


def test_edits_to_its_inputs_or_to_a_plan_change_no_later_plan():
    homes, lots = points(*HOMES, people=[1.0] * len(HOMES)), points(*LOTS, room=[20.0] * len(LOTS))
    options = {"network": lines(*grid(10)), "demand": homes, "candidates": lots}
    expected, study = geopmed.site(**options, p=2, capacity="room"), geopmed.Study(**options)
    homes.loc[:, "people"], lots.loc[:, "room"] = 9.0, 1.0
    homes.loc[0, "geometry"] = homes.geometry[5]
    first = study.site(p=2, capacity="room")
    first.demand.loc[:, ["people", "weight"]] = 0.0
    first.demand.loc[1, "geometry"], first.summary["network"]["km"] = None, 0
    assert_same(study.site(p=2, capacity="room"), expected)


def test_a_warning_on_the_inputs_is_shown_once_and_is_in_every_summary(caplog):
    with caplog.at_level(logging.WARNING, "geopmed"):
        study = geopmed.Study(network=lines(*grid(10)), candidates=points(*LOTS, (8000, 0)))
        plans = study.site(p=1), study.site(p=2)
    assert caplog.text.count("from a usable street") == 1
    assert all("from a usable street" in " ".join(plan.summary["warnings"]) for plan in plans)


@pytest.mark.parametrize("n_files", [1, 2])
def test_a_column_that_one_question_reads_as_an_amount_is_unchanged_for_the_next(n_files, tmp_path):
    lots = points(*LOTS, room=["12.50"] * len(LOTS)).to_crs(4326)
    table = pd.DataFrame({"lon": lots.geometry.x, "lat": lots.geometry.y, "room": lots["room"]})
    files = [tmp_path / f"clinics_{number}.csv" for number in range(n_files)]
    for number, file in enumerate(files):
        table[number:4:n_files].to_csv(file, index=False)
    table[4:].to_csv(tmp_path / "lots.csv", index=False)
    options = {"network": lines(*grid(10)), "demand": points(*HOMES), "existing": files}
    study = geopmed.Study(**options, candidates=tmp_path / "lots.csv")
    assert {*study.site(p=1, capacity="room").sites["room"]} == {12.5}
    later = study.site(p=1)
    assert {*later.sites["room"]} == {"12.50"}
    assert_same(later, geopmed.site(p=1, **options, candidates=tmp_path / "lots.csv"))


def test_an_option_in_the_wrong_place_is_refused_by_name(tmp_path):
    with pytest.raises(geopmed.InputError, match="capacity belongs to a question"):
        geopmed.Study(network="absent.gpkg", capacity=3)
    study = geopmed.Study(network=lines(*grid(3)), cost="time")
    for question, said in (
        ({"p": 1, "mode": "walk"}, "mode belongs to the study"),
        ({"p": 1, "within": "2km"}, "--cost time and --within 2km disagree"),
        ({}, "Give p"),
        ({"p": 99}, "only 9 candidates"),
    ):
        with pytest.raises(geopmed.InputError, match=said):
            study.site(**question)
    assert study.site(1).summary["unit"] == "min"
