"""GEOPMED_CROSSING=FIRST:COUNT runs other seeds."""

import itertools
import os

import pytest
from sizes import as_if_a_metropolis

from crossing.cases import ROUNDS, make_case
from crossing.checks import check
from geopmed.base.declaring import declared
from geopmed.options.keywords import OPTIONS
from geopmed.questions.options import Terms
from geopmed.questions.registry import QUESTIONS, question_for
from geopmed.travel.registry import SOURCES

SEEDS = range(ROUNDS * len(QUESTIONS))
FIRST, COUNT = map(int, os.environ.get("GEOPMED_CROSSING", f"0:{len(SEEDS)}").split(":"))
# The large methods have no more to try, with time and a gap left.
ENDED_EARLY = {seed: QUESTIONS[seed % 24] for seed in (800032, 800079, 800198, 800272)}


@pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT))
def test_the_answer_is_that_of_enumeration(seed, tmp_path, server):
    case = make_case(seed, tmp_path, server)
    assert not (found := list(itertools.islice(check(case), 3))), (found, case.terms, list(case.options))


@pytest.mark.parametrize("seed", [*range(FIRST, FIRST + COUNT), *ENDED_EARLY])
def test_the_methods_for_a_metropolis_keep_every_promise_but_a_proof(seed, tmp_path, server, monkeypatch):
    as_if_a_metropolis(monkeypatch)
    case = make_case(seed, tmp_path, server, ENDED_EARLY.get(seed))
    case.is_large, case.options["time_limit"] = True, 0.5
    assert not (found := list(itertools.islice(check(case), 3))), (found, case.terms, list(case.options))


def test_every_option_question_and_source_is_crossed(tmp_path, server):
    options, questions, sources = set(), set(), set()
    for seed in SEEDS:
        (folder := tmp_path / str(seed)).mkdir()
        case = make_case(seed, folder, server)
        options |= {*(asked := case.options | case.terms)}
        sources.add(next(kind for kind in SOURCES if asked.keys() & kind.chosen_by))
        terms = Terms(**{name: asked[name] for name in asked.keys() & declared(Terms)})
        questions.add(type(question_for(asked["objective"], terms)))
    assert (set(OPTIONS) - options, set(QUESTIONS) - questions, set(SOURCES) - sources) == (set(), set(), set())
