"""GEOPMED_CROSSING=FIRST:COUNT runs other seeds."""

import itertools
import os

import pytest
from kinds import QUESTIONS
from sizes import as_if_a_metropolis

from crossing.access import check_access
from crossing.cases import ROUNDS, make_case
from crossing.checks import check
from crossing.oracle import INF
from crossing.spending import SPENDING_SEEDS, check_spending, spending_case
from crossing.trip_sets import SET_SEEDS, check_sets, sets_case
from crossing.zones_and_fleets import ZONE_SEEDS, check_zones, zones_case
from geopmed.model.registry import RULES, question_for
from geopmed.options.keywords import OPTIONS
from geopmed.travel.registry import SOURCES

SEEDS = [*range(ROUNDS * len(QUESTIONS)), 284, 285]  # the last have pairs of an objective and a rule that no other has
FIRST, COUNT = map(int, os.environ.get("GEOPMED_CROSSING", "0:0").split(":"))
TRIED = range(FIRST, FIRST + COUNT) or SEEDS
# Sweeps on every source, in which who has a trip differs from plan to plan.
LEAVING_OUT = [5, 12, 33, 52, 65, 78, 125, 156, 158, 186, 190, 210, 230, 243, 266, 275, 360, 364]
# The large methods have no more to try, with time and a gap left.
ENDED_EARLY = {seed: QUESTIONS[seed % 24] for seed in (800032, 800079, 800198, 800272)}


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=[pytest.mark.quick] if seed < 5 else []) for seed in TRIED])
def test_the_answer_is_that_of_enumeration(seed, tmp_path, server):
    case = make_case(seed, tmp_path, server)
    assert not (found := list(itertools.islice(check(case), 3))), (found, case.terms, list(case.options))


@pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT) or LEAVING_OUT)
def test_no_page_misleads_where_people_are_left_out(seed, tmp_path, server):
    case = make_case(seed, tmp_path, server, leaves_out=True)
    assert not (found := list(itertools.islice(check(case), 3))), (found, case.terms, list(case.options))
    unserved = {(each.cost == INF).tobytes() for moments in case.moments for each in moments if each}
    assert COUNT or len(case.moments) > 1 < len(unserved), "the seed no longer leaves out other people in each plan"


@pytest.mark.parametrize("seed", [*TRIED, *ENDED_EARLY])
def test_the_methods_for_a_metropolis_keep_every_promise_but_a_proof(seed, tmp_path, server, monkeypatch):
    as_if_a_metropolis(monkeypatch)
    case = make_case(seed, tmp_path, server, ENDED_EARLY.get(seed))
    case.is_large, case.options["time_limit"] = True, 0.5
    assert not (found := list(itertools.islice(check(case), 3))), (found, case.terms, list(case.options))


@pytest.mark.parametrize("seed", TRIED)
def test_todays_access_is_that_of_the_formulas(seed, tmp_path, server):
    case = make_case(seed, tmp_path, server, leaves_out=seed % 5 == 0)
    assert not (found := list(itertools.islice(check_access(case), 3))), (found, list(case.options))


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT) or SPENDING_SEEDS)
def test_what_is_bought_is_that_of_enumeration(seed, is_large, tmp_path, server, monkeypatch):
    case = spending_case(seed, tmp_path, server)
    if is_large:
        as_if_a_metropolis(monkeypatch)
        case.is_large, case.options["time_limit"] = True, 0.5
    assert not (found := list(itertools.islice(check_spending(case), 3))), (found, case.terms, list(case.options))


@pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT) or ZONE_SEEDS)
def test_zones_and_fleets_are_those_of_enumeration(seed, tmp_path, server, monkeypatch):
    case = zones_case(seed, tmp_path, server)
    assert not (found := list(itertools.islice(check_zones(case, monkeypatch), 3))), (
        found,
        case.terms,
        list(case.options),
    )


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT) or SET_SEEDS)
def test_modes_and_scenarios_are_the_stacked_rows_by_enumeration(seed, is_large, tmp_path, server, monkeypatch):
    case = sets_case(seed, tmp_path, server)
    if is_large:
        as_if_a_metropolis(monkeypatch)
        case.is_large, case.options["time_limit"] = True, 0.5
    assert not (found := list(itertools.islice(check_sets(case), 3))), (found, case.terms, list(case.options))


def test_every_option_question_and_source_is_crossed(tmp_path, server):
    options, pairs, sources = set(), set(), set()
    makers = {make_case: SEEDS, spending_case: SPENDING_SEEDS, zones_case: ZONE_SEEDS, sets_case: SET_SEEDS[:8]}
    for make, seed in ((make, seed) for make, seeds in makers.items() for seed in seeds):
        (folder := tmp_path / f"{make.__name__}{seed}").mkdir()
        case = make(seed, folder, server)
        options |= {*(asked := case.options | case.terms)}
        sources.add(next(kind for kind in SOURCES if asked.keys() & kind.chosen_by))
        pairs |= {(asked["objective"], type(rule)) for rule in question_for(asked["objective"], asked).rules}
    allowed = {(objective, rule) for rule in RULES for objective in rule.objectives}
    assert (set(OPTIONS) - options, allowed - pairs, set(SOURCES) - sources) == (set(), set(), set())
