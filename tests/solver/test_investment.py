"""Sizes and years on a bare matrix."""

import json

import numpy as np
import pandas as pd
import purchases
import pytest
from hypothesis import given, settings
from oracles import random_costs, seeds
from sizes import as_if_a_metropolis
from towns import in_process

import geopmed
from geopmed.solver.investment import exact
from geopmed.solver.investment.knapsacks import best_of
from geopmed.solver.investment.selection import Purse, common_step

COLUMNS = ["name", "capacity", "cost", "action"]


def drawn(seed):
    """The arguments of `solve`, and the same question for the oracle."""
    random = np.random.default_rng(seed)
    n, m, n_years = random.integers(1, 8), random.integers(1, 6), random.choice([0, 0, 1, 2, 3])
    costs, m = random_costs(random, n, m)[:, : 4 if n_years > 1 else m], min(m, 4 if n_years > 1 else m)
    costs[random.random((n, m)) < random.choice([0, 0.3])] = np.inf
    weights = random.uniform(0, 9, (max(n_years, 1), n)).round(random.choice([0, 2])) * (random.random(n) < 0.9)
    is_old, room = random.random(m) < 0.35, random.integers(0, 12, m) * 1.0
    money = random.choice([1, 0.1, 123_456.78, np.pi])
    sizes = [
        (f"s{k}", random.choice([3, 5, 8.5, 13, np.inf]), random.integers(0 if k else 1, 6) * money, action)
        for k, action in enumerate(["build", "enlarge", "build"][: random.integers(1, 4)])
    ]
    asked = {"existing": np.flatnonzero(is_old), "capacity": room, "split": bool(random.random() < 0.5)}
    asked |= {"sizes": pd.DataFrame(sizes, columns=COLUMNS), "weights": weights[0]}
    budgets = random.integers(0, 6 if n_years > 1 else 11, len(weights)) * money
    if n_years:
        asked["years"] = list(zip(weights, budgets, strict=True))
    elif random.random() < 0.6:
        asked["budget"] = budgets[0]
    else:
        budgets = None
    if random.random() < 0.3:
        asked["site_cost"] = random.integers(0, 3, m) * money
        if n_years and random.random() < 0.5:
            del asked["sizes"]
            room[~is_old] += 1
            sizes = [(None, room, 0, "build")]
    if random.random() < 0.4 and np.isfinite(costs).any():
        asked["max_cost"] = float(random.choice(costs[np.isfinite(costs)]))
    rules = {"lot": asked.get("site_cost", 0), "limit": asked.get("max_cost", np.inf), "is_split": asked["split"]}
    return costs, asked, purchases.question(costs, weights, room, is_old, sizes, budgets, **rules)


def checked(seed, **solving):
    costs, asked, q = drawn(seed)
    found = geopmed.solve(costs, **asked, **solving)
    assert purchases.is_allowed(q, found.actions)
    assert found.spent == pytest.approx(purchases.spent_by_year(q, found.actions)[-1])
    shares = found.shares if q.is_split else found.assignment[:, None] == found.sites
    assert (q.weights[-1] @ shares <= purchases.capacities(q, found.actions)[-1, found.sites] * (1 + 1e-9) + 1e-9).all()
    assert np.isfinite(q.cost[:, found.sites][(shares > 0) & (q.weights[-1] > 0)[:, None]]).all()
    return found, q, (q.weights.sum() - found.no_place_weight, found.spent, found.objective)


@settings(max_examples=60)
@given(seeds)
def test_the_plan_is_the_best_of_all(seed):
    found, q, (placed, spent, trips) = checked(seed, gap=0)
    most, least, shortest = purchases.best(q)
    assert (placed, trips) == pytest.approx((most, shortest), rel=1e-5, abs=1e-4)
    assert q.budgets is not None or spent == pytest.approx(least)
    assert found.status == "optimal"


@pytest.mark.parametrize("is_grouped", [False, True])
@settings(max_examples=40)
@given(seed=seeds)
def test_every_bound_holds_without_highs(seed, is_grouped):
    with pytest.MonkeyPatch.context() as patch:
        as_if_a_metropolis(patch) if is_grouped else patch.setattr(exact, "MOST_ENTRIES", 0)
        found, q, reached = checked(seed, gap=0, time_limit=0.1)
    gaps = {"places": found.gap * (found.gap_of == "places")}
    gaps |= {"money": found.gap * (found.gap_of == "money")} if found.gap_of != "places" else {}
    assert not list(purchases.broken_promises(q, reached, gaps, found.lower_bound))


@given(seeds)
def test_a_knapsack_takes_the_best_weight_first(seed):
    random = np.random.default_rng(seed)
    values, weights, room = random.integers(0, 5, 20) * 1.0, random.integers(0, 4, 20), int(random.integers(40))
    assert best_of(values, weights * 1.0, room * 1.0) == np.sort(np.repeat(values, weights))[::-1][:room].sum()


@given(seeds)
def test_among_many_columns_the_selection_is_that_of_the_best_few(seed):
    random = np.random.default_rng(seed)
    gains, price = random.uniform(0, 9, (1, 40, 2)), np.tile([2.0, 3.0], (40, 1))
    small, large = gains[0].T
    pairs = np.maximum(small[:, None], large[:, None]) + small
    np.fill_diagonal(pairs, 0)
    assert Purse.of(np.array([5.0]), common_step(price)).best(gains, price)[0] == pytest.approx(pairs.max())


TWO_TOWNS = np.array([[0, 9], [9, 0.0]])
SIZES = pd.DataFrame([("small", 10, 1, "build"), ("large", 30, 2, "build")], columns=COLUMNS)


def test_money_is_saved_for_a_larger_site_where_that_places_more_over_the_years():
    years = [([10, 0], 1), ([30, 0], 1), ([30, 0], 0)]
    found = geopmed.solve(TWO_TOWNS, sizes=SIZES, years=years, max_cost=5, split=True)
    assert (found.actions, found.no_place_weight) == ([(1, 0, "large")], 10)


def test_a_budget_that_buys_nothing_has_a_plan():
    found = geopmed.solve(TWO_TOWNS, sizes=SIZES, budget=0.5)
    assert (found.actions, found.assignment.tolist(), found.no_place_weight, found.gap) == ([], [-1, -1], 2, 0)


def test_with_no_time_there_is_still_a_plan_that_spends_the_budget():
    costs = np.random.default_rng(0).random((400, 300))
    found = geopmed.solve(costs, sizes=SIZES, budget=20, time_limit=1e-6)
    assert (found.spent, found.no_place_weight) == (20, 100)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"sizes": SIZES, "p": 1}, "Leave out -p"),
        ({"sizes": SIZES, "existing": [0]}, "room of today's sites with --capacity"),
        ({"sizes": SIZES, "objective": "center"}, "--sizes works only with the median objective"),
        ({"sizes": SIZES, "loads": [1, 1]}, "Leave out loads"),
        ({"sizes": SIZES, "years": [([1, 1], 1)], "budget": 1}, "--years does not go with --budget"),
        ({"sizes": SIZES, "years": [([1, 1], -1)]}, r"budget of years\[0\]"),
        ({"sizes": SIZES, "years": [([1], 1)]}, "one number for each of the 2 rows"),
        ({"sizes": SIZES, "years": [1, 2]}, "pairs"),
        ({"years": [([1, 1], 1)]}, "--years needs --sizes or --site-cost"),
        ({"budget": 1}, "--budget needs --site-cost or --sizes"),
        ({"p": 1, "capacity": 5, "in_order": True}, r"^--capacity does not go with --in-order\. .*give --years"),
    ],
)
def test_what_does_not_go_together_is_refused_by_name(asked, said):
    with pytest.raises(geopmed.InputError, match=said):
        geopmed.solve(TWO_TOWNS, **asked)


def test_the_command_solves_a_table_of_costs_over_years(tmp_path):
    files = {
        "costs": "origin,destination,cost\nwest,a,1\nwest,b,9\neast,a,9\neast,b,1\n",
        "weights": "id,now,later\nwest,10,10\neast,0,30\n",
        "sizes": "name;capacity;cost\nsmall;10;R$ 1.000,00\nlarge;30;R$ 2.000,00\n",
        "years": "year,budget,weight\n2027,1000,now\n2028,2000,later\n",
    }
    for name, text in files.items():
        (tmp_path / name).with_suffix(".csv").write_text(text, "utf-8")
    line = (
        "solve",
        tmp_path / "costs.csv",
        "--weight=now",
        *(f"--{name}={tmp_path / name}.csv" for name in list(files)[1:]),
    )
    found = json.loads(in_process(*line, "--json").stdout)
    assert [list(each.values()) for each in found["actions"]] == [[2027, "a", "small"], [2028, "b", "large"]]
    assert (found["objective"], found["total_weight"], found["spent"]) == (50, 40, 3000)
    assert "Spent 3000; no place for 0." in in_process(*line).stdout
