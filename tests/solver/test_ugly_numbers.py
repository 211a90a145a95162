"""Every question ends on time and tells the truth, whatever the numbers."""

import faulthandler
import multiprocessing
import os
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from itertools import combinations, product

import enumerating
import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from kinds import QUESTIONS
from oracles import plans, seeds
from scipy.spatial.distance import cdist

import geopmed
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import model as constrained
from geopmed.solver.costs import MatrixCosts
from geopmed.solver.problem import Problem

UGLY = [[0, 1], [0.1, 0.2, 0.3, 1 / 3], [0, 1, 2, 7, 1e30], [0.5, 3, 999_999_999_999], [1e-12, 0.7, 5, np.inf], [4]]
UGLY_WEIGHTS = [[1], [0, 1], [0.1, 0.2, 0.3, 0.7], [1e-9, 1, 1e9], [0.3, 1, 1e30]]


@pytest.fixture(autouse=True)
def watchdog():
    """A kernel that never returns holds no lock that Python could break, so the process is ended."""
    faulthandler.dump_traceback_later(900, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


def ugly_case(seed, most_rows, most_columns):
    random = np.random.default_rng(seed)
    n, m = random.integers(2, most_rows + 1), random.integers(2, most_columns + 1)
    costs = random.choice(UGLY[random.integers(len(UGLY))], (n, m)).astype(float)
    if random.random() < 0.5:
        costs = np.where(costs < 10, random.integers(0, 20, (n, m)) / random.choice([1, 10]), costs)
    weights = random.choice(UGLY_WEIGHTS[random.integers(len(UGLY_WEIGHTS))], n).astype(float)
    weights[0] = weights[0] or 1
    return random, costs, weights, int(random.integers(1, m)), [0] * int(random.random() < 0.3)


def terms_for(kind, random, costs, p, existing):
    loads = random.choice([0.1, 0.2, 0.3], len(costs))
    values = {
        "p": p,
        "within": float(random.choice([0, 0.3, 1, 5])),
        "capacity": 0.3 + loads.sum() / (p + len(existing)),
    }
    return {name: values[name] for name in kind.needs} | ({"loads": loads} if "capacity" in kind.needs else {})


def optimum(objective, costs, weights, existing, terms):
    if "capacity" in terms:
        best = np.inf
        for sites in plans(costs, terms["p"], existing):
            ways = np.array(list(product(sites, repeat=len(costs))))
            fits = np.all([(ways == site) @ terms["loads"] <= terms["capacity"] + 1e-12 for site in sites], axis=0)
            trips = costs[np.arange(len(costs)), ways[fits]]
            best = min(best, (trips[np.isfinite(trips).all(axis=1)] @ weights).min(initial=np.inf))
        return best
    costs, weights = costs[weights > 0], weights[weights > 0]
    if objective == "fewest":
        near = (costs <= terms["within"])[(costs <= terms["within"]).any(axis=1)]
        counts = range(costs.shape[1] + 1)
        return next(
            k for k in counts for s in combinations(counts[:-1], k) if near[:, [*s, *existing]].any(axis=1).all()
        )
    trips = np.array([costs[:, sites].min(axis=1) for sites in plans(costs, terms["p"], existing)])
    if objective == "coverage":
        return ((trips <= terms["within"]) @ weights).max()
    return (trips.max(axis=1) if objective == "center" else trips @ weights).min()


@given(seeds, st.sampled_from(QUESTIONS[:5]))
@example(977357093, QUESTIONS[1])  # rows of weight 1e30 that nothing covers
@example(928, QUESTIONS[0])
def test_small_cases_end_with_the_optimum_and_a_true_bound(seed, kind):
    random, costs, weights, p, existing = ugly_case(seed, *((6, 4) if "capacity" in kind.needs else (14, 9)))
    terms = terms_for(kind, random, costs, p, existing)
    best = optimum(kind.objective, costs, weights, existing, terms)
    asked = {"weights": weights, "existing": existing, "objective": kind.objective, "gap": 0, "time_limit": 20}
    if np.isinf(best):
        with pytest.raises(geopmed.InfeasibleError):
            geopmed.solve(costs, **asked, **terms)
        return
    found = geopmed.solve(costs, **asked, **terms)
    assert found.lower_bound <= best * (1 + 1e-12) and found.upper_bound >= best * (1 - 1e-12)
    assert (found.objective, found.status) == (pytest.approx(best, rel=1e-6, abs=0), "optimal")


@given(seeds, st.sampled_from(QUESTIONS[:5]))
def test_larger_cases_return_to_the_clock_with_the_objective_of_their_sites(seed, kind):
    random, costs, weights, p, existing = ugly_case(seed, 150, 60)
    costs[:, 0], terms = np.minimum(costs[:, 0], 1e30), terms_for(kind, random, costs, p, existing)
    costs = np.minimum(costs, 1e30) if kind.must_serve_all else costs
    found = geopmed.solve(
        costs, weights=weights, existing=existing, objective=kind.objective, gap=0, time_limit=0.1, **terms
    )
    counted = (weights > 0) & (found.assignment >= 0)
    trips, weights = costs[counted, found.assignment[counted]], weights[counted]
    values = {"median": trips @ weights, "center": trips.max(initial=0), "fewest": len(found.sites) - len(existing)}
    values["coverage"] = weights[trips <= terms.get("within", 0)].sum()
    assert found.objective == pytest.approx(values[kind.objective], rel=1e-12, abs=0)


@given(seeds, st.sampled_from(QUESTIONS[5:]))
def test_the_questions_with_rules_end_with_a_true_bound_too(seed, kind):
    random, costs, weights, _, _ = ugly_case(seed, *((5, 4) if kind.is_assigned else (12, 7)))
    costs, asked = enumerating.random_question(kind, random, np.column_stack([costs, costs[::-1, 0]]), weights)
    # A linear program is no judge of such numbers. But a plan with whole rows is a plan where they may be split.
    whole = {name: value for name, value in asked.items() if name != "split"}
    asked = whole if kind.objective == "fewest" else asked
    assume(not enumerating.is_refused_as_asked(asked))
    if (best := enumerating.optimum(costs, whole)) is None:
        assume("split" not in asked)  # parts may fit where whole rows do not
        with pytest.raises(geopmed.GeopmedError):
            geopmed.solve(costs, **asked, gap=0, time_limit=0.5)
        return
    found = geopmed.solve(costs, **asked, gap=0, time_limit=5)
    best = enumerating.optimum(costs, whole | {"kappa": found.kappa}) if found.kappa else best
    assert found.lower_bound <= best * (1 + 1e-9) or "split" in asked and kind.maximises
    assert found.upper_bound >= best * (1 - 1e-9) or "split" in asked and not kind.maximises


def test_the_largest_float_means_no_route():
    far = np.finfo(float).max
    assert geopmed.solve([[1, far, 5], [far, 2, 5]], 1).objective == 10


def test_a_capacity_that_never_binds_gives_the_plain_plan():
    spots = np.random.default_rng(1).random((400, 2))
    plain, roomy = (geopmed.solve(cdist(spots, spots), 30, gap=0, **more) for more in ({}, {"capacity": 300}))
    assert (roomy.objective, roomy.status) == (pytest.approx(plain.objective), "optimal")


def test_capacity_keeps_to_its_memory():
    spots, memory = np.random.default_rng(0).random((4000, 2)), 20e6
    costs, ones = cdist(spots, spots[:1500]).astype(np.float32), np.ones(4000)
    problem = Problem(
        MatrixCosts(costs),
        ones,
        10,
        np.empty(0, int),
        ones * 2,
        ones > 0,
        0,
        capacity=np.full(1500, 410.0),
        loads=ones,
        memory=memory,
    )
    constrained.trips(problem, Clock(0))  # compiling is not the search's memory
    tracemalloc.start()
    constrained.trips(replace(problem, gap=0.05), Clock(3))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * memory


def by_highs(seed):
    return geopmed.solve(np.random.default_rng(seed).random((30, 12)), 3, objective="center", gap=0).objective


@pytest.mark.skipif(os.name != "posix", reason="forks")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_highs_ends_in_a_forked_child():
    import highspy

    host = highspy.Highs()  # the host program's own use, with workers that a child does not inherit
    host.setOptionValue("output_flag", False)
    host.setOptionValue("threads", 4)
    host.minimize(host.addIntegral(lb=1, ub=3))
    expected = by_highs(1)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(by_highs, [1]).get(120) == expected


def test_kernels_run_where_no_cache_can_be_written():
    script = (
        "import numba.core.caching as caching; caching.CacheImpl._locator_classes = [];"
        "import numpy as np; from geopmed.model.matrix import checked_matrix; print(checked_matrix(np.eye(2)).worst)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[1. 1.]\n"


def test_the_fewest_sites_cover_the_lightest_row_too():
    assert (
        len(geopmed.solve([[1, 9, 9], [9, 1, 9]], None, [1e30, 0.3], objective="fewest", within=2, capacity=1e31).sites)
        == 2
    )


def test_a_tiny_overload_is_no_proof_that_there_is_no_plan():
    costs = [[0.4, 0.7, 1.9], [0.3, 1.4, 1.5], [1.5, 1.8, 0.3], [1.9, 1.7, 0.4]]
    found = geopmed.solve(costs, None, [1, 1e-9, 1e-9, 1], objective="fewest", within=0.7, capacity=[1, 2, 2])
    assert (found.objective, found.status) == (3, "optimal")


@pytest.mark.parametrize("rules", [{"p": 2}, {"site_cost": 1, "budget": 2}])
@pytest.mark.parametrize("seed", range(4))
def test_attendance_is_proven_though_hardly_anybody_comes(seed, rules):
    costs = np.random.default_rng(seed).uniform(2000, 9000, (12, 6))
    best = max((costs[:, pair].min(axis=1) ** -4).sum() for pair in combinations(range(6), 2))
    found = geopmed.solve(costs, objective="attendance", within=9000, decay="power:4", gap=0, **rules)
    assert (found.objective, found.upper_bound) == pytest.approx((best, best), rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_attendance_is_proven_though_the_only_near_site_is_ruled_out(seed):
    costs = np.random.default_rng(seed).uniform(2000, 9000, (12, 6))
    costs[0, 5] = 0
    between = np.full((6, 6), 9.0)
    between[5, :] = between[:, 5] = 1
    best = max((costs[:, pair].min(axis=1) ** -3).sum() for pair in combinations(range(5), 2))
    terms = {"objective": "attendance", "within": 9000, "decay": "power:3", "spacing": 5, "between": between}
    found = geopmed.solve(costs, 2, gap=0, **terms)
    assert (found.objective, found.upper_bound) == pytest.approx((best, best), rel=1e-6, abs=0)
