"""A question is one objective and a tuple of rules, and a rule is one module."""

import subprocess
import sys
from itertools import combinations

import pytest
from kinds import QUESTIONS, SPENDING, ZONES_AND_FLEETS
from towns import ROOT, grid, lines, points

from geopmed import InputError
from geopmed.base.declarations import declared
from geopmed.model.registry import OBJECTIVES, RULES, combinations_table, main_option, question_for

pytestmark = pytest.mark.quick

DRY_RULE = """
from dataclasses import dataclass

from geopmed.base.declarations import QUESTION, option
from geopmed.errors import InputError
from geopmed.model.parts import Rule


@dataclass(frozen=True, eq=False)
class StayDry(Rule):
    flooded: str | None = option("COLUMN", QUESTION, "Marks the lots that may get no site.")

    objectives, clashes, per_site = ("median", "center"), ("budget",), {"flooded": ("candidates",)}

    def check(self, *, has_existing):
        if self.flooded == "name":
            raise InputError("A name marks no flood.")

    def problem_fields(self, amounts, rounding):
        return {"site_cost": amounts["flooded"], "budget": 0.0}

    def sentence(self, words):
        return words("No new site may stand in the flood.")

    def advice(self, trials):
        return trials.plan_if(budget=None) and ("--flooded", "Drain a lot.")
"""
WITH_THAT_RULE = """
import sys
import geopmed.model.rules
geopmed.model.rules.__path__.append("more_rules")
from geopmed.cli.commands import app
for line in sys.argv[1:]:
    app(f"site --network streets.gpkg --candidates lots.gpkg {line}".split(), standalone_mode=False)
"""


def test_a_new_rule_is_one_module_with_its_option_check_sentence_and_advice(tmp_path):
    (tmp_path / "more_rules").mkdir()
    (tmp_path / "more_rules" / "dry.py").write_text(DRY_RULE)
    lines(*grid(5)).to_file(tmp_path / "streets.gpkg")
    points((200, 200), (100, 200), (0, 0), name=[*"ABC"], wet=[1, 0, 0]).to_file(tmp_path / "lots.gpkg")
    refused = {
        "-p 1 --flooded name": "A name marks no flood.",
        "-p 3 --flooded wet": "No plan meets --flooded. Drain a lot.",
        "-p 2 --flooded wet --objective dispersion": "--flooded works only with the median or center objective",
        "--site-cost 1 --budget 1 --flooded wet": "--flooded does not go with --budget.",
    }
    asked = "-p 1 -o plain", "-p 1 --flooded wet -o dry", "--help", *refused
    line = [sys.executable, "-c", WITH_THAT_RULE, *asked]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, encoding="utf-8", errors="replace")
    assert "Marks the lots that may get no site." in " ".join(done.stdout.split()), done.stderr
    assert [said for said in refused.values() if said not in " ".join(done.stderr.split())] == []
    plain, dry = ((tmp_path / name / "sites.csv").read_text("utf-8") for name in ("plain", "dry"))
    assert ",A," in plain and ",B," in dry
    assert "No new site may stand in the flood." in (tmp_path / "dry" / "report.html").read_text("utf-8")


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_just_the_rules_that_the_seeded_tests_draw_together_are_accepted_together(objective):
    kinds = [kind for kind in (*QUESTIONS, *SPENDING, *ZONES_AND_FLEETS) if kind.objective == objective]
    names = [main_option(rule) for rule in RULES if main_option(rule) not in ("split", "site_cost")]
    for rules in (each for count in range(4) for each in combinations(names, count)):
        given = {*rules, *OBJECTIVES[objective].required} | ({"site_cost"} if {"budget", "years"} & {*rules} else set())
        given |= {"share"} if "busy" in rules and objective == "fewest" else set()
        given -= {"p"} if {"budget", "share", "sizes", "years"} & given else set()
        try:
            question = question_for(objective, dict.fromkeys(given, 1))
        except InputError as error:
            assert not any(given <= {*kind.needs, *kind.takes} for kind in kinds), error
            assert any(name.replace("_", "-") in str(error) for name in given - {*OBJECTIVES[objective].required})
        else:
            assert any(given <= {*kind.needs, *kind.takes} for kind in kinds), given
            assert {main_option(rule) for rule in question.rules} == given & {*names, "site_cost"}


def test_no_option_belongs_to_two_rules():
    names = [name for rule in RULES for name in declared(rule)]
    assert len(names) == len({*names}) > len(RULES)


def test_the_manual_has_the_registrys_table():
    assert combinations_table() in (ROOT / "docs" / "questions.md").read_text("utf-8")
