"""Costs out with `matrix`, and in again with --matrix."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from towns import grid, in_process, lines, points

import geopmed
from geopmed.api import cost_table

pytestmark = pytest.mark.quick

TOWN = lines(*grid(6))
SPOTS = np.random.default_rng(0).integers(0, 500, (70, 2))
HOMES = points(*SPOTS, code=[f"{k:03}" for k in range(70)], people=np.arange(1, 71))
LOTS = points((0, 0), (200, 300), (500, 130), (400, 500), (100, 400), code=["=a", "b", "c", "d", "e"], room=[1500] * 5)


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, frame in ("town", TOWN), ("homes", HOMES), ("lots", LOTS):
        frame.to_file(f"{name}.gpkg")


def write(*arguments):
    return in_process("matrix", "--network=town.gpkg", "--demand=homes.gpkg", "--candidates=lots.gpkg", *arguments)


def test_ids_default_to_row_numbers_and_a_far_point_has_no_cost():
    table = geopmed.matrix(
        network=TOWN, demand=points((0, 0), (6000, 0), (100, 50)), candidates=points((0, 100), (500, 0))
    )
    assert table[["from_id", "to_id"]].to_numpy().tolist() == [[a, b] for a in (1, 2, 3) for b in (1, 2)]
    assert table["cost"].tolist() == pytest.approx([100, 500, np.nan, np.nan, 150, 450], nan_ok=True)


def test_paired_costs_are_the_diagonal():
    asked = {"network": TOWN, "demand": HOMES, "candidates": HOMES.iloc[::-1], "off_street": True, "cost": "time"}
    whole, paired = geopmed.matrix(**asked), geopmed.matrix(**asked, paired=True)
    pd.testing.assert_frame_equal(paired, whole[whole["from_id"] == whole["to_id"]].reset_index(drop=True))
    with pytest.raises(geopmed.InputError, match="as many candidates"):
        geopmed.matrix(**asked | {"candidates": LOTS}, paired=True)


@pytest.mark.parametrize("name", ["costs.csv", "costs.parquet"])
@pytest.mark.parametrize(
    "question",
    [
        {},
        {"objective": "coverage", "within": 200},
        {"objective": "center"},
        {"capacity": "room"},
        {"objective": "fewest", "within": 300, "p": None},
    ],
)
def test_a_written_table_gives_the_plan_of_the_streets(monkeypatch, name, question):
    monkeypatch.setattr(cost_table, "PAIRS_A_BLOCK", 1)
    assert write("--demand-id=code", "--site-id=code", "--off-street", "-o", name).exit_code == 0
    asked = {"demand": HOMES, "candidates": LOTS, "weight": "people", "p": 2, "gap": 0} | question
    on_streets = geopmed.site(network=TOWN, off_street=True, **asked)
    from_table = geopmed.site(matrix=name, demand_id="code", site_id="code", **asked)
    assert from_table.summary["objective"] == pytest.approx(on_streets.summary["objective"], rel=1e-6)
    saved = geopmed.read_plan(from_table.save("out"))
    assert len(saved.flows) == 70 and not saved.catchments.is_empty.any() and saved.map()


def test_the_command_replaces_only_its_own_tables():
    assert [write("-o", "costs.csv").exit_code for _ in range(2)] == [0, 0]
    Path("mine.csv").write_text("a,b\n")
    assert (write("-o", "mine.csv").exit_code, Path("mine.csv").read_text()) == (2, "a,b\n")
    assert "'=a" in (write("--site-id=code", "-o", "costs.csv") and Path("costs.csv").read_text())


def test_ids_that_do_not_match_are_named():
    table = pd.DataFrame([(o, d, 1) for o in (0, 1, 99) for d in "bz"], columns=["from_id", "to_id", "travel_time"])
    asked = {"matrix": table, "demand": HOMES[:3], "candidates": LOTS[:2], "demand_id": "code", "weight": 1, "p": 1}
    summary = geopmed.site(**asked, site_id="code").summary
    assert [text.rpartition(": ")[2] for text in summary["warnings"]] == ["2.", "=a.", "99.", "z."]
    assert summary["caveats"][0]["size"] == pytest.approx(1 / 3)
    with pytest.raises(geopmed.InputError, match="--site-id"):
        geopmed.site(**asked)
    with pytest.raises(geopmed.InputError, match="--matrix or --network"):
        geopmed.site(**asked, network=TOWN)


def test_a_table_in_a_sweep_a_stress_test_and_a_batch():
    write("-o", "costs.csv")
    asked = {"matrix": "costs.csv", "demand": "homes.gpkg", "candidates": "lots.gpkg"}
    plans = geopmed.sweep(**asked, p="1..3", stress=2).plans
    Path("jobs.toml").write_text("[[job]]\nname = 'a'\np = 2\n" + "".join(f"{k} = '{v}'\n" for k, v in asked.items()))
    assert in_process("batch", "jobs.toml", "-o", "all").exit_code == 0
    assert geopmed.read_plan("all/a").summary["objective"] == plans[2].summary["objective"]


def test_public_transport_from_r5(data):
    folder = data / "geo" / "porto_alegre"
    table, cells = (
        pd.read_csv(folder / "r5_transit_minutes.csv"),
        pd.read_csv(folder / "poa_hexgrid.csv", index_col="id"),
    )
    costs = table.pivot_table("travel_time", "from_id", "to_id").fillna(1e6)
    asked = {"demand": folder / "poa_hexgrid.csv", "weight": "population", "demand_id": "id", "cost": "time"}
    plan = geopmed.site(matrix=folder / "r5_transit_minutes.csv", p=1, gap=0, **asked)
    assert plan.summary["objective"] == (cells["population"][costs.index] @ costs).min()
