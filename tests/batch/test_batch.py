import json
import logging
import threading
import time

import geopandas as gpd
import pandas as pd
import psutil
import pytest
import shapely
from towns import grid, in_process, layer, lines, lonlat, points

import geopmed

NAMES = ["São João", "../Areia", "Areia", "Empty", "Esperança", "Remígio"]


@pytest.fixture
def state(tmp_path):
    """Six towns in a row on one network. The fourth has nobody."""
    homes = [(x, y) for x in range(0, 3000, 100) for y in range(0, 500, 100) if not 1500 <= x < 2000]
    lines(*(path for k in range(6) for path in grid(6, x=500 * k))).to_file(tmp_path / "streets.gpkg")
    points(*homes, people=range(1, len(homes) + 1)).to_file(tmp_path / "people.gpkg")
    towns = [shapely.box(500 * k - 50, -50, 500 * k + 450, 450) for k in range(6)]
    layer(towns, NM_MUN=NAMES, clinics=[1, 2, 3, 1, 2, 1]).to_file(tmp_path / "towns.gpkg")
    shared = ["--network", tmp_path / "streets.gpkg", "--demand", tmp_path / "people.gpkg", "--weight", "people"]
    return ["batch", tmp_path / "towns.gpkg", *shared, "--p-column", "clinics", "--gap", 0, "-o", tmp_path / "out"]


def results(folder):
    return pd.read_csv(folder / "out" / "batch.csv"), gpd.read_file(folder / "out" / "batch.gpkg", layer="sites")


def test_a_failed_area_stops_nothing_and_a_rerun_does_only_what_changed(state, tmp_path):
    first = in_process(*state)
    table, sites = results(tmp_path)
    assert first.exit_code == 1 and "Empty failed" in first.stderr
    assert table["status"].tolist() == ["optimal"] * 3 + ["failed"] + ["optimal"] * 2
    assert sites.groupby("area", sort=False).size().tolist() == [1, 2, 3, 2, 1]
    assert table["folder"].tolist()[:3] == ["sao-joao", "areia-1", "areia-2"]
    towns = gpd.read_file(tmp_path / "towns.gpkg")
    alone = geopmed.site(
        network=tmp_path / "streets.gpkg",
        demand=tmp_path / "people.gpkg",
        weight="people",
        boundary=towns[2:3],
        p=3,
        gap=0,
    )
    assert table["objective"][2] == pytest.approx(alone.summary["objective"])

    towns.assign(clinics=[1, 2, 3, 1, 4, 1]).to_file(tmp_path / "towns.gpkg")
    (tmp_path / "out" / "sao-joao" / "plan.gpkg").write_text("damaged")
    in_process(*state)
    table, sites = results(tmp_path)
    assert table["skipped"].tolist() == [False, True, True, False, False, True] and len(sites) == 11

    gpd.read_file(tmp_path / "people.gpkg").assign(people=1).to_file(tmp_path / "people.gpkg")
    assert not any(job["skipped"] for job in json.loads(in_process(*state, "--json").stdout)["jobs"])


def one_wide_area(folder, homes, *options, axes=("lon", "lat")):
    """A batch of one area that reaches 40 km beyond its streets, with demand from a table."""
    lines(*grid(4)).to_file(folder / "streets.gpkg")
    layer([shapely.box(-50, -50, 40_000, 450)], name=["Wide"]).to_file(folder / "towns.gpkg")
    pd.DataFrame(homes, columns=[*axes, "people"]).to_csv(folder / "people.csv", index=False)
    shared = ["--network", folder / "streets.gpkg", "--demand", folder / "people.csv", "--weight", "people"]
    run = in_process("batch", folder / "towns.gpkg", *shared, *options, "-p", 1, "-o", folder / "out")
    return pd.read_csv(folder / "out" / "batch.csv").iloc[0], run.stdout


@pytest.mark.quick
def test_people_inside_an_area_but_far_from_its_streets_stay_as_unserved(tmp_path):
    town, farm, elsewhere = (*lonlat(100, 100), 5), (*lonlat(30_000, 100), 70), (*lonlat(90_000, 100), 900)
    area, printed = one_wide_area(tmp_path, [town, farm, elsewhere, (None, None, 8000)])
    assert (area["n_demand"], area["total_weight"], area["unserved_weight"]) == (2, 75, 70)
    assert "Unserved" in printed and "70" in printed.split()


def test_an_area_names_swapped_coordinates_as_a_single_run_does(tmp_path):
    homes = [(*lonlat(100, 100), 1), (*lonlat(200, 100)[::-1], 1), (*lonlat(300, 100)[::-1], 1)]
    area, _ = one_wide_area(tmp_path, homes)
    assert "look swapped in row(s) 3, 4" in area["error"]


def test_an_area_names_swapped_projected_coordinates_too(tmp_path):
    spot = layer([shapely.Point(100, 100)])
    x, y = shapely.get_coordinates(spot.geometry)[0]
    area, _ = one_wide_area(tmp_path, [(x, y, 1), (y, x, 1), (y, x, 1)], "--crs", spot.crs.to_string(), axes="xy")
    assert "x and y look swapped in row(s) 3, 4" in str(area["error"])


@pytest.mark.quick
def test_a_toml_file_with_defaults_and_paths_beside_it(state, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path.parent)
    jobs = "network = 'streets.gpkg'\np = 1\n[[job]]\nname = 'one'\n[[job]]\nname = 'two'\np = 2\nmax-snap = 5\n"
    (tmp_path / "jobs.toml").write_text(jobs + "[[job]]\nname = 'lost'\ndemand = 'nowhere.csv'\n", "utf-8-sig")
    in_process("batch", tmp_path / "jobs.toml", "--mode", "walk", "-o", tmp_path / "out")
    table, sites = results(tmp_path)
    assert sites["area"].tolist() == ["one", "two", "two"] and "nowhere.csv does not exist" in table["error"][2]
    options = json.loads((tmp_path / "out" / "two" / "summary.json").read_text())["options"]
    assert (options["mode"], options["max_snap"], options["network"]) == ("walk", 5, f"{tmp_path.name}/streets.gpkg")

    (tmp_path / "jobs.toml").write_text(jobs + "wieght = 'people'")
    result = in_process("batch", tmp_path / "jobs.toml", "-o", tmp_path / "out")
    assert result.exit_code == 2 and "job 2: unknown option(s) wieght" in result.stderr


@pytest.fixture(scope="module")
def cluster(missing):
    try:
        from distributed import LocalCluster
    except ImportError:
        missing("Dask distributed is not installed")
    how = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL, "memory_limit": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **how) as running:
        yield running


def test_a_worker_killed_mid_run_loses_and_doubles_nothing(cluster, state, tmp_path):
    in_process(*state)
    expected, expected_sites = results(tmp_path)
    (tmp_path / "out").rename(tmp_path / "local")
    killed = []

    def kill_a_busy_worker():
        for _ in range(6000):
            if busy := [worker for worker in list(cluster.scheduler.workers.values()) if worker.processing]:
                killed.append(
                    next(nanny.pid for nanny in cluster.workers.values() if nanny.worker_address == busy[0].address)
                )
                time.sleep(0.3)
                return psutil.Process(killed[0]).kill()
            time.sleep(0.01)
        return None

    (killer := threading.Thread(target=kill_a_busy_worker)).start()
    in_process(*state, "--scheduler", cluster.scheduler_address)
    killer.join()
    table, sites = results(tmp_path)
    assert killed and not psutil.pid_exists(killed[0])
    pd.testing.assert_frame_equal(table, expected)
    pd.testing.assert_frame_equal(sites, expected_sites)


def test_downloads_stay_one_at_a_time_on_a_cluster(cluster, server, tmp_path):
    (tmp_path / "jobs.toml").write_text(
        "p = 1\npopulation = false\n" + "".join(f"[[job]]\nplace = 'Vila {k}'\n" for k in range(3))
    )
    result = in_process(
        "batch", tmp_path / "jobs.toml", "-o", tmp_path / "out", "--scheduler", cluster.scheduler_address
    )
    lookups = [request.at for request in server.requests if request.path == "/search"]
    assert (result.exit_code, len(results(tmp_path)[1]), len(lookups), server.busiest) == (0, 3, 3, 1)
    assert all(later - earlier >= 1 for earlier, later in zip(lookups, lookups[1:], strict=False))


def test_each_area_spends_its_own_budget(state, tmp_path):
    (sizes := tmp_path / "sizes.csv").write_text("name,capacity,cost\nsmall,100,3\n", "utf-8")
    (years := tmp_path / "years.csv").write_text("year,budget\n2027,3\n2028,4\n", "utf-8")
    line = [each for each in state if each not in ("--p-column", "clinics")]
    in_process(*line, "--sizes", sizes, "--years", years, "--split")
    first = geopmed.read_plan(tmp_path / "out" / "sao-joao")
    assert first.actions[["year", "size"]].to_numpy().tolist() == [[2027, "small"], [2028, "small"]]
    assert results(tmp_path)[0]["status"].tolist().count("optimal") == 5
