"""geopmed in someone else's process and folders."""

import copy
import csv
import gc
import pickle
import threading
import time
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
from surfaces import island, raster
from towns import box, grid, in_process, lines, points

import geopmed
from geopmed.base.cache import cache_folder
from geopmed.base.threads import ignoring_warnings
from geopmed.travel.streets.layers import Router

TOWN = lines(*grid(5))
HOMES = points((0, 0), (200, 0), (300, 0), people=[10, 40, 10])


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("duplicate", [lambda each: pickle.loads(pickle.dumps(each)), copy.deepcopy])
def test_results_can_be_pickled_and_copied(duplicate):
    asked = {"network": TOWN, "demand": HOMES, "weight": "people", "existing": points((400, 400))}
    plan, sweep = geopmed.site(**asked, p=1), geopmed.sweep(**asked, p="1..2")
    for original in plan, geopmed.read_plan(plan.save("first")), sweep.plans[1]:
        again = duplicate(original)
        assert again.summary == original.summary and again.flows.equals(original.flows)
        assert geopmed.read_plan(again.save("again"))._result.routes is not None
    assert duplicate(sweep).table.equals(sweep.table)
    assert duplicate(comparison := geopmed.compare(sweep.plans)).table.equals(comparison.table)
    assert duplicate(geopmed.solve([[1, 2]], 1)).objective == 1


def test_threads_leave_the_process_as_it_was():
    pd.DataFrame({"wkt": HOMES.to_crs(4326).geometry.to_wkt()}).to_csv("homes.csv")

    def state():
        return list(warnings.filters), pyogrio.get_gdal_config_option("OGR_SQLITE_SYNCHRONOUS"), csv.field_size_limit()

    plans = [geopmed.site(network=TOWN, p=p) for p in (2, 3)] + [geopmed.sweep(network=TOWN, p="1..2")]
    plans[0].save("first")
    before = state()
    geopmed.site(network=TOWN, demand="homes.csv", p=1)
    for turn in range(3):
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda plan, folder: plan.save(folder), plans, (f"{turn}{name}" for name in "abc")))
        assert state() == before and before[2] == 131_072


def test_ignoring_our_warnings_hides_none_of_another_threads():
    with warnings.catch_warnings(record=True, action="always") as heard, ignoring_warnings():
        warnings.warn("ours", stacklevel=1)
        (thread := threading.Thread(target=warnings.warn, args=["theirs"])).start()
        thread.join()
    assert [str(each.message) for each in heard] == ["theirs"]


def test_a_tilde_is_the_home_folder(monkeypatch, tmp_path):
    for name in "HOME", "USERPROFILE":
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.setenv("GEOPMED_CACHE_DIR", "~/cache")
    geopmed.site(network=TOWN, p=1).save("~/plan")
    geopmed.sweep(network=TOWN, p="1..2").save(Path("~/sweep"))
    geopmed.compare(["~/plan", "~/plan"]).save("~/both")
    assert in_process("qgis", "install", "--zip=~/plugin.zip").exit_code == 0
    assert names_in(".") == ["home"] and cache_folder() == tmp_path / "home" / "cache"
    assert names_in("home") == ["both", "cache", "plan", "plugin.zip", "sweep"]


@pytest.mark.parametrize("folder", ["!Projects", "maps.zip!", "São #1; 50%"])
def test_any_folder_serves_for_inputs_and_results(folder):
    Path("plain").mkdir()
    TOWN.to_file("plain/town.shp")
    HOMES.to_file("plain/homes.gpkg")
    box(-5, -5, 405, 405).to_file("plain/area.gdb", driver="OpenFileGDB")
    Path("plain/homes.gpkg").rename("plain/homes;v2!.gpkg")
    Path("plain").rename(folder)
    given = "--network", f"{folder}/town.shp", "--demand", f"{folder}/homes;v2!.gpkg"
    for command in ["site", "-p", 1], ["sweep", "-p", "1..2"], ["batch", f"{folder}/area.gdb", "-p", 1]:
        result = in_process(*command, *given, "-o", f"{folder}/{command[0]}")
        assert result.exit_code == 0, result.stderr
    assert geopmed.read_plan(f"{folder}/site").summary["objective"] == pytest.approx(3000)
    assert list(geopmed.read_plan(f"{folder}/sweep").plans) == [1, 2] and names_in(".").count(folder) == 1


def test_reading_leaves_a_folder_as_it_was():
    folder = geopmed.site(network=TOWN, demand=HOMES, p=1).save("out")
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    geopmed.read_plan(folder).map()
    geopmed.site(network="out/plan.gpkg", network_layer="streets", demand="out/plan.gpkg", demand_layer="demand", p=1)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


def test_further_geometries_come_through_as_text_in_degrees():
    lots, clinics = HOMES.assign(door=HOMES.geometry), HOMES[1:2].to_crs(4326)
    counts = HOMES.assign(code=[1, 2, 3]).rename_geometry("outline")
    asked = {"demand": HOMES.assign(code=[1, 2, 3]).drop(columns="people"), "join": counts, "join_on": "code"}
    plan = geopmed.site(
        network=TOWN, **asked, weight="people", candidates=lots, existing=clinics.assign(door=clinics.geometry), p=1
    )
    saved = geopmed.read_plan(plan.save("out"))
    assert saved.sites["weight_served"].tolist() == [10, 50]
    assert saved.sites["door"].tolist() == saved.sites.geometry.to_wkt().tolist()
    assert saved.demand["outline"].tolist() == saved.demand.geometry.to_wkt().tolist()


def test_a_plain_frame_keeps_the_crs_of_its_shapes():
    assert geopmed.site(network=TOWN, demand=pd.DataFrame(HOMES), weight="people", p=1).summary[
        "objective"
    ] == pytest.approx(3000)


@pytest.mark.parametrize("name", ["weight", "group", "capacity", "start_cost"])
@pytest.mark.parametrize("values", [HOMES["people"], HOMES["people"].to_numpy(), [10, 40, 10]])
def test_values_in_place_of_a_columns_name_are_refused_by_name(name, values):
    with pytest.raises(geopmed.InputError, match=f"{name} takes the name of a column"):
        geopmed.site(network=TOWN, demand=HOMES, p=1, **{name: values})


def test_a_series_is_matched_to_a_frame_of_costs_by_its_labels():
    costs = pd.DataFrame([[0, 5], [5, 0]], ["north", "south"], ["a", "b"])
    assert geopmed.solve(costs, 1, pd.Series({"south": 9, "north": 1})).sites.tolist() == [1]
    assert geopmed.solve(costs, 1, pd.Series([9, 1])).sites.tolist() == [0]
    assert geopmed.solve(costs, site_cost=pd.Series({"b": 1, "a": 9}), budget=2).sites.tolist() == [1]


@pytest.mark.parametrize("objective", ["median", "market"])
def test_read_only_arrays_are_taken(objective):
    asked = {"weights": [1.0, 2, 3], "site_cost": [1.0, 1, 1], "between": 9 - 9 * np.eye(3)}
    asked |= {"capacity": [4.0, 4, 4], "loads": [1.0, 2, 3]} if objective == "median" else {"attraction": [1.0, 2, 3]}
    arrays = {name: np.array(values) for name, values in (asked | {"costs": 5 - 4 * np.eye(3)}).items()}
    rest = {"budget": 2, "spacing": 1} | ({"competitors": [0], "decay": "power:1"} if objective == "market" else {})
    expected = geopmed.solve(**arrays, **rest, objective=objective).objective
    for values in arrays.values():
        values.flags.writeable = False
    assert geopmed.solve(**arrays, **rest, objective=objective).objective == expected


def held_by(value):
    """Everything that can be reached from it, short of modules, classes and functions' globals."""
    seen, waiting = {}, [value]
    while waiting:
        if id(each := waiting.pop()) not in seen and not isinstance(each, type | types.ModuleType):
            seen[id(each)] = each
            waiting += list(each.__closure__ or ()) if isinstance(each, types.FunctionType) else gc.get_referents(each)
    return seen.values()


@pytest.mark.parametrize("more", [{}, {"capacity": 1e6, "stress": 1}, {"close": 1, "within": 300}, {"spacing": 100}])
@pytest.mark.parametrize("on_terrain", [False, True])
def test_a_plan_holds_nothing_of_the_solver(more, on_terrain, tmp_path):
    ground = {"friction": raster(tmp_path / "ground.tif", island())} if on_terrain else {"network": TOWN}
    plan = geopmed.site(**ground, demand=HOMES, weight="people", existing=points((400, 400), (0, 0)), p=1, **more)
    kinds = {f"{type(each).__module__}.{type(each).__name__}" for each in held_by(plan)}
    assert "geopmed.model.choice.Choice" in kinds
    assert not [kind for kind in kinds if kind.startswith(("geopmed.solver", "geopmed.routing"))]
    functions = [each for each in held_by(plan) if isinstance(each, types.FunctionType)]
    assert not [each for each in functions if each.__module__.startswith("geopmed") and "<" in each.__qualname__]


def test_threads_that_ask_for_a_plans_routes_at_once_get_the_same_ones(monkeypatch):
    made, make = [], Router.routes
    monkeypatch.setattr(Router, "routes", lambda *given: (made.append(time.sleep(0.1)), make(*given))[1])
    result = geopmed.site(network=TOWN, p=2)._result
    with ThreadPoolExecutor(4) as pool:
        assert len(set(map(id, list(pool.map(lambda _: result.routes, range(4)))))) == len(made) == 1
