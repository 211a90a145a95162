"""Each question, with each combination of terms that it takes, against enumeration."""

import json
import re

import numpy as np
import pytest
from enumerating import (
    allowed_plans,
    is_refused_as_asked,
    needed_weight,
    optimum,
    random_question,
    value_of,
)
from hypothesis import assume, given
from kinds import QUESTIONS, ZONES_AND_FLEETS
from oracles import seeds
from scipy.spatial.distance import cdist
from without_highs import solved_without_highs

import geopmed

SECONDS = 20


def assert_is_solved(costs, asked, *, tolerance=1e-6):
    assume(not is_refused_as_asked(asked))
    best = optimum(costs, asked)
    if best is None:
        with pytest.raises(geopmed.InfeasibleError):
            geopmed.solve(costs, **asked, gap=0, time_limit=SECONDS)
        return
    found = geopmed.solve(costs, **asked, gap=0, time_limit=SECONDS)
    if found.kappa:
        best = optimum(costs, asked := asked | {"kappa": found.kappa, "about": found.objective})
    new = [site for site in found.sites if site not in asked["existing"]]
    assert (new, found.sites.tolist()) in [(each, sorted(sites)) for each, sites in allowed_plans(costs, asked)]
    value = value_of(costs, asked, new, found.sites.tolist())
    if asked["objective"] == "fewest":
        assert value >= needed_weight(costs, asked) * (1 - 1e-9)
    else:
        assert found.objective == pytest.approx(value, rel=tolerance, abs=1e-12)
    assert found.lower_bound <= best * (1 + 1e-9) + 1e-12 and found.upper_bound >= best * (1 - 1e-9) - 1e-12
    assert (found.objective, found.status) == (pytest.approx(best, rel=tolerance, abs=1e-12), "optimal")


@pytest.mark.parametrize(
    "kind", [*QUESTIONS, *(kind for kind in ZONES_AND_FLEETS if "busy" not in kind.needs)], ids=lambda kind: kind.name
)
@given(seed=seeds)
def test_the_optimum_is_found_and_proven(kind, seed):
    assert_is_solved(*random_question(kind, np.random.default_rng(seed)))


def test_a_rounding_error_above_no_loss_does_not_prove_that_one_row_is_lost():
    kind = next(kind for kind in ZONES_AND_FLEETS if kind.name == "full-coverage")
    costs, asked = random_question(kind, np.random.default_rng(1250))
    assert geopmed.solve(costs, **asked, gap=0).objective == optimum(costs, asked) == 4


@pytest.mark.parametrize(
    "kind",
    [kind for kind in QUESTIONS if kind.is_constrained and kind.name != "fewest-for-market-share"],
    ids=lambda kind: kind.name,
)
@given(seed=seeds)
def test_the_relaxation_alone_never_passes_the_optimum(kind, seed):
    costs, asked = random_question(kind, np.random.default_rng(seed))
    assume(not is_refused_as_asked(asked) and (best := optimum(costs, asked)) is not None)
    found = solved_without_highs(costs, asked, 0.05)
    best = optimum(costs, asked | {"kappa": found.kappa, "about": found.objective}) if found.kappa else best
    assert found.lower_bound <= best * (1 + 1e-9) + 1e-12 and found.upper_bound >= best * (1 - 1e-9) - 1e-12


SPOTS = np.array([[0.0], [10], [20], [45], [100]])
LINE = cdist(SPOTS, SPOTS)


@pytest.mark.parametrize(
    ("asked", "option", "value"),
    [
        ({"p": 2, "max_cost": 5}, "max_cost", 25),
        ({"p": 3, "spacing": 60, "between": LINE}, "spacing", 45),
        ({"p": 3, "spacing": 60, "between": LINE, "objective": "coverage", "within": 5}, "spacing", 45),
        ({"site_cost": [9, 8, 7, 8, 9], "budget": 3}, "budget", 7),
        ({"existing": [0, 1, 2], "fixed": [0, 1], "close": 2}, "close", 1),
        ({"p": 2, "capacity": 2.6}, "capacity", 3),
        ({"objective": "fewest", "within": 10, "backup": 2, "share": 0.9}, "share", 0.6),
    ],
)
def test_a_rule_that_cannot_be_met_is_named_with_the_nearest_value_that_can(asked, option, value):
    with pytest.raises(geopmed.InfeasibleError, match=option.replace("_", "-")) as caught:
        geopmed.solve(LINE, **asked)
    advised = re.findall(r"\d+(?:\.\d+)?", str(caught.value))[-1]
    assert float(advised) == pytest.approx(value, rel=1e-3)
    geopmed.solve(LINE, **asked | {option: json.loads(advised)})


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"p": 1, "site_cost": 1, "budget": 2}, "-p or --budget"),
        ({"p": 1, "site_cost": 1}, "--budget"),
        ({"p": 1, "backup": 2}, "--backup works only with the coverage or fewest"),
        (
            {"p": 1, "objective": "coverage", "within": 1, "backup": 2, "capacity": 3},
            "--capacity does not go with --backup",
        ),
        ({"p": 1, "objective": "attendance", "within": 1, "decay": "cubic"}, "linear, power:K or exp:K"),
        ({"p": 2, "objective": "dispersion"}, "between"),
        ({"objective": "fewest", "within": 1, "share": 90}, "0.9 for 90%"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(asked, message):
    with pytest.raises(geopmed.InputError, match=message):
        geopmed.solve(LINE, **asked)
