"""Each question through `site`, `sweep`, `batch` and the commands.

On a grid, costs are known: blocks east and north.
"""

import json

import numpy as np
import pandas as pd
import pytest
from enumerating import optimum, random_question
from hypothesis import assume, given, settings
from kinds import QUESTIONS
from oracles import seeds
from scipy.spatial.distance import cdist
from towns import flags, grid, in_process, lines, places, points

import geopmed

STREETS = lines(*grid(5))
CORNERS = np.array([(x, y) for x in range(0, 500, 100) for y in range(0, 500, 100)])


def as_layers(asked, homes, lots):
    """The arguments of `solve` as those of `site`."""
    options, columns = dict(asked), {}
    for name in {"capacity", "site_cost", "attraction"} & options.keys():
        columns[name], options[name] = options[name], name
    if "fixed" in options:
        columns["fixed"], options["fixed"] = np.isin(np.arange(len(lots)), options["fixed"]), "fixed"
    sites, taken = points(*lots, **columns), asked["existing"] + asked.get("competitors", [])
    options |= {
        "candidates": sites.drop(taken),
        "existing": sites.iloc[asked["existing"]] if asked["existing"] else None,
    }
    if "competitors" in options:
        options["competitors"] = sites.iloc[asked["competitors"]]
    options.pop("between", None)
    if "site_districts" in options:  # each corner has a square of its own
        named = {
            tuple(at): name
            for at, name in zip(
                [*homes, *lots], [*options.pop("demand_districts"), *options.pop("site_districts")], strict=True
            )
        }
        squares = points(*named, ward=list(named.values()))
        options |= {"districts": squares.set_geometry(squares.buffer(30)), "district_column": "ward"}
    return options | {"demand": points(*homes, people=options.pop("weights")), "weight": "people"}


@pytest.mark.parametrize("kind", QUESTIONS, ids=lambda kind: kind.name)
@settings(max_examples=settings().max_examples // 10 + 2)
@given(seed=seeds)
def test_site_finds_what_enumeration_does(kind, seed):
    random = np.random.default_rng(seed)
    homes, lots = random.permutation(CORNERS)[:5], random.permutation(CORNERS)[:6]
    costs = cdist(homes, lots, "cityblock")
    _, asked = random_question(kind, random, costs, random.integers(1, 5, 5) * 1.0)
    if "between" in asked:
        asked["between"] = cdist(lots, lots, "cityblock")
    if "spacing" in asked:
        asked["spacing"] *= 100
    for limit in {"within", "max_cost"} & asked.keys():  # a few metres would be refused
        asked[limit] = asked[limit] and max(asked[limit], 61)
    if "site_districts" in asked:  # a corner's is the same for its people and its site
        lot, home = np.nonzero(cdist(lots, homes) == 0)
        asked["site_districts"][lot] = asked["demand_districts"][home]
        assume(any(asked["demand_districts"]) and ("stay_in_district" not in asked or asked.get("p") != 0))
    assume(asked["objective"] != "dispersion" or asked["p"] + bool(asked["existing"]) > 1)
    assume(asked.get("close", 0) < len(asked["existing"]) or asked.get("p") != 0 or "close" not in asked)
    best, options = optimum(costs, asked), as_layers(asked, homes, lots)
    options.pop("weights", None)
    assume(len(options["candidates"]))
    if best is None:
        with pytest.raises(geopmed.InfeasibleError):
            geopmed.site(network=STREETS, **options, gap=0)
    else:
        summary = geopmed.site(network=STREETS, **options, gap=0).summary
        if summary.get("kappa"):
            best = optimum(costs, asked | {"kappa": summary["kappa"], "about": summary["objective"]})
        assert (summary["objective"], summary["status"]) == (pytest.approx(best, rel=1e-6, abs=1e-6), "optimal")


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    STREETS.to_file(folder / "streets.gpkg")
    points((0, 0), (100, 0), (400, 400), name=[*"ABC"], keep=["sim", "", ""]).to_file(folder / "schools.gpkg")
    points(*CORNERS, price=100 + CORNERS[:, 0]).to_file(folder / "lots.gpkg")
    return folder


ASKED = {
    "close": {"existing": "schools.gpkg", "close": 1, "fixed": "keep"},
    "budget": {"candidates": "lots.gpkg", "site_cost": "price", "budget": 500},
    "total": {"objective": "total", "site_cost": 900, "capacity": 9},
    "share": {"objective": "fewest", "within": 100, "share": 0.6},
    "backup": {"objective": "coverage", "within": 200, "backup": 2, "p": 3},
    "room": {"objective": "coverage", "within": 200, "capacity": 6, "p": 2},
    "attendance": {"objective": "attendance", "within": 300, "decay": "linear", "p": 2, "spacing": 400},
    "market": {"objective": "market", "competitors": "schools.gpkg", "decay": "exp:0.01", "p": 1},
    "dispersion": {"objective": "dispersion", "p": 4},
}


@pytest.mark.parametrize("name", ASKED)
def test_the_command_saves_a_plan_that_can_be_read_back(name, town, tmp_path, monkeypatch):
    monkeypatch.chdir(town)
    options = {"network": "streets.gpkg", "lang": "es"} | ASKED[name]
    result = in_process("site", *(flag.replace("--p=", "-p") for flag in flags(**options)), "-o", tmp_path)
    assert result.exit_code == 0, result.stderr
    plan = geopmed.read_plan(tmp_path)
    assert plan.summary["objective"] == geopmed.site(**plan.summary["options"]).summary["objective"]
    assert plan.save(tmp_path / "again").joinpath("sites.csv").read_bytes() == (tmp_path / "sites.csv").read_bytes()


def test_closing_names_the_site_and_those_who_lose(town):
    plan = geopmed.site(network=STREETS, existing=town / "schools.gpkg", close=1, fixed="keep", gap=0)
    assert (plan.closed["name"].tolist(), plan.sites["name"].tolist()) == (["B"], ["A", "C"])
    today, then = (
        cdist(CORNERS, sites, "cityblock").min(axis=1)
        for sites in (places(plan.sites) + [(100, 0)], places(plan.sites))
    )
    assert plan.summary["loss"]["weight"] == (then > today).sum() == 10
    assert plan.summary["loss"]["max_increase"] == pytest.approx(100)


def test_a_sweep_over_budgets(town, tmp_path):
    asked = {"network": STREETS, "candidates": town / "lots.gpkg", "site_cost": "price", "gap": 0}
    geopmed.sweep(**asked, budget="200..600:200").save(tmp_path)
    plans = geopmed.read_plan(tmp_path).plans
    for budget in 200, 400, 600:
        assert plans[budget].summary["objective"] == pytest.approx(
            geopmed.site(**asked, budget=budget).summary["objective"]
        )
        assert plans[budget].sites["price"].sum() <= budget


def test_a_batch_of_every_kind(town, tmp_path):
    jobs = "".join(
        f"[[job]]\nname = '{name}'\n" + "".join(f"{k} = {v!r}\n" for k, v in each.items())
        for name, each in ASKED.items()
    )
    (town / "jobs.toml").write_text(f"network = 'streets.gpkg'\ngap = 0\n{jobs}")
    assert in_process("batch", town / "jobs.toml", "-o", tmp_path).exit_code == 0
    table = pd.read_csv(tmp_path / "batch.csv").set_index("name")
    assert set(table["status"]) == {"optimal"} and table.loc["dispersion", "objective"] == pytest.approx(400)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 3\n100 10.\n100 25.\n5\n1. 9.\n5\n30. 2.\n5\n4. 4.\n", 25 + 9 + 2 + 4),  # OR-Library
        ("2 3\n5 10\n10 25\n5 5 5\n1 3 2\n9 9 4\n", 10 + 25 + 1 + 9 + 4),  # Holmberg
        ("2 3\r\n5 10\r\n10 25\r\n5 5 5\r\n1 3 2\r\n9 9 4\r\n\0\0\0 39. 336.\r\n", 49),  # as its p47 ends
    ],
)
def test_solve_reads_the_published_formats_of_site_costs(text, value, tmp_path):
    (tmp_path / "case.txt").write_bytes(text.encode())
    result = in_process("solve", tmp_path / "case.txt", "--json")
    assert json.loads(result.stdout)["objective"] == value
