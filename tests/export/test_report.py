import ast
import os
import re
import shlex
import string
from itertools import chain

import pytest
from babel.messages.pofile import read_po
from towns import HOSTILE, ROOT, SAMPLE, box, grid, in_process, lines, points

import geopmed
from geopmed.export import sweep_table, views
from geopmed.export.text import notes, tables, words
from geopmed.export.webmap import map_data, panel
from geopmed.geo import credits
from geopmed.model.registry import OBJECTIVES, RULES
from geopmed.options.repetition import quoted
from geopmed.results.causes import CAUSES
from geopmed.results.caveat_phrases import PHRASES


@pytest.mark.parametrize(
    ("p", "lang", "paper"), [(1, "en", "A4"), (12, "pt", "Letter"), (100, "es", "A4"), ("2..9", "pt", "Letter")]
)
def test_it_prints_on_two_to_four_pages(opened, printed, tmp_path, p, lang, paper):
    run = geopmed.sweep if isinstance(p, str) else geopmed.site
    with opened(run(**SAMPLE, mode="walk", p=p, lang=lang, gap=0.05).save(tmp_path) / "report.html") as page:
        assert 2 <= len(printed(page, paper)) <= 4
        assert (
            page.locator(".named tr:has(td)").count()
            == page.locator(".map circle").count()
            == (6 if run is geopmed.sweep else p)
        )
        assert "OpenStreetMap" in page.inner_text("figcaption") and " m" in page.text_content(".map")


def test_names_stay_text_and_the_figures_are_the_plans(opened, hostile_plan, tmp_path):
    with opened(hostile_plan.save(tmp_path) / "report.html") as page:
        assert page.locator(".named td:nth-child(2)").all_text_contents()[2:] == HOSTILE
        assert f"{hostile_plan.summary['gain']['weight']:.0f} people (" in page.inner_text(".answer")
        share = page.locator("section tr", has_text="Within 200 m").locator("td").last.inner_text()
        assert share == f"{hostile_plan.summary['within_share']:.1%}"


@pytest.mark.skipif(os.name != "posix", reason="reads the command as a POSIX shell does")
@pytest.mark.parametrize("title", ["-x", "it's $(a) `b`", "two words"])
def test_its_command_repeats_the_run_beside_its_files(opened, tmp_path, monkeypatch, title):
    monkeypatch.chdir(tmp_path)
    lines(*grid(5)).to_file(streets := tmp_path / "my streets.gpkg")
    plan = geopmed.site(network=streets, p=3, objective="center", title=title, time_limit=None, off_street=True)
    with opened(plan.save(tmp_path / "first") / "report.html") as page:
        in_process(*shlex.split(page.inner_text("pre"))[1:], "-o", tmp_path / "again")
    assert geopmed.read_plan(tmp_path / "again").summary["options"] == plan.summary["options"] | {
        "network": streets.name
    }


def test_quoting_for_windows():
    assert [quoted(text, for_windows=True) for text in (r"C:\a.csv", r"C:\my maps\a.csv", "it's $x")] == [
        r"C:\a.csv",
        r'"C:\my maps\a.csv"',
        "'it''s $x'",
    ]


SPEAKERS = ("words", "self", "self._words", "words.plural", "self.plural")


def phrases_in_use():
    found = {
        *map_data._LABELS,
        *chain(*PHRASES.values()),
        *(cause.label for cause in CAUSES.values()),
        *words.MODE_WORDS.values(),
        *words.STAND_INS.values(),
        words.OWN_COSTS,
        credits.OSM_CREDIT,
        credits.POPULATION_CREDIT,
        *panel.AMOUNT_LABELS.values(),
        *words.WEEKDAYS,
        *sweep_table.SWEPT_LABELS.values(),
    }
    found |= {
        *notes.ROLES.values(),
        *notes.TRAFFIC.values(),
        *(shade.label for shade in (*views.CHANGES, *views.SHORTAGES)),
        *tables.LENGTH_LABELS.values(),
        *notes.REASONS.values(),
    }
    found |= {text for kind in OBJECTIVES.values() for text in (kind.asks, kind.gap_phrase, kind.curve.label)}
    found |= {text for rule in RULES for text in rule.asks.values()}
    found |= {part.lead.phrase for part in (*OBJECTIVES.values(), *RULES) if part.lead} | set(words.COUNTED.values())
    for path in (path for folder in ("export", "model") for path in (ROOT / "geopmed" / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            is_said = isinstance(node, ast.Call) and ast.unparse(node.func) in SPEAKERS and node.args
            is_kept = isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "phrase"
            if said := node.args[0] if is_said else node.value if is_kept else None:
                options = [said.body, said.orelse] if isinstance(said, ast.IfExp) else [said]
                found |= {each.value for each in options if isinstance(each, ast.Constant)}
    for path in (ROOT / "geopmed" / "export").rglob("*.html"):
        found |= set(re.findall(r'words\("(.+?)"[,)]', path.read_text("utf-8")))
    return found


@pytest.mark.parametrize("lang", ["pt", "es"])
def test_no_phrase_is_missing(lang):
    def blanks(text):
        return {name for _, name, _, _ in string.Formatter().parse(text) if name}

    def catalogue(lang):
        with (ROOT / f"geopmed/export/text/phrases/{lang}.po").open("rb") as file:
            return [each for each in read_po(file, abort_invalid=True) if each.id]

    assert [each.id for each in catalogue(lang)] == [each.id for each in catalogue("pt")]
    phrases = {each.id: each.string for each in catalogue(lang) if not each.pluralizable}
    plurals = [each for each in catalogue(lang) if each.pluralizable]
    assert phrases_in_use() - phrases.keys() - {each.id[0] for each in plurals} == set()
    phrases |= {english: own for each in plurals for english, own in zip(each.id, each.string, strict=True)}
    assert all(phrases.values())
    assert [english for english, own in phrases.items() if blanks(english) != blanks(own)] == []
    scripts = "".join(path.read_text("utf-8") for path in (ROOT / "geopmed" / "export").rglob("*.js"))
    assert set(re.findall(r'(?:say\[|button\()"(.+?)"', scripts)) <= set(map_data._LABELS)


def test_a_long_title_leaves_the_printed_map_its_size_and_its_page(opened, printed, tmp_path):
    north = []
    for title in "Short", "A title of many words " * 16:
        plan = geopmed.site(network=lines(*grid(5)), existing=points((0, 0)), p=1, title=title)
        with opened(plan.save(tmp_path) / "report.html") as page:
            north.append(dict(printed(page, "Letter")[0])["N"])
    assert north[0] == pytest.approx(north[1]) and north[1] > 7


@pytest.mark.parametrize("has_streets", [True, False])
def test_a_plan_that_opens_no_site_is_still_saved_and_says_so(opened, tmp_path, has_streets):
    asked = {"demand": points((0, 0), (100, 0)), "candidates": points((400, 400))}
    table = geopmed.matrix(network=(town := lines(*grid(5))), **asked)
    plan = geopmed.site(
        **asked, **{"network": town} if has_streets else {"matrix": table}, objective="fewest", within=90
    )
    assert plan.summary["p"] == 0 and "the plan opens none" in plan.summary["warnings"][-1]
    folder = geopmed.read_plan(plan.save(tmp_path / "first")).save(tmp_path / "again")
    for name in "report.html", "map.html":
        with opened(folder / name) as page:
            assert re.match(r"No site is added.*leaves out 2 points", page.text_content(".answer"))


def test_a_state_s_trips_are_told_in_kilometres(tmp_path):
    plan = geopmed.site(network=lines(*grid(3, step=20_000)), p=1, lang="pt")
    report, drawn = ((plan.save(tmp_path) / f"{name}.html").read_text("utf-8") for name in ("report", "map"))
    assert f"{plan.summary['mean_cost'] / 1000:.1f} km".replace(".", ",") in report and "+ km" in report
    assert not re.search(r"\d\d\.\d{3} m\b", report + drawn)
    assert [words.Words("en", unit).cost(value) for unit, value in (("m", 9_950), ("min", 12_000))] == [
        "9,950 m",
        "12,000.0 min",
    ]
    assert list(map(words.Words("en", "m").limit, (30_000, 112_500, 12_345))) == ["30 km", "112.5 km", "12,345 m"]


@pytest.mark.parametrize("run", ["site", "sweep", "compare"])
def test_a_floods_pages_say_so_before_their_answer(opened, tmp_path, run):
    box(150, -20, 250, 120).to_file(flood := tmp_path / "flood.geojson")
    asked = {"network": lines(*grid(5)), "avoid": flood, "cost": "time", "traffic": "busy", "existing": points((0, 0))}
    if run == "compare":
        result = geopmed.compare([geopmed.site(**asked, p=p) for p in (0, 1)])
    else:
        result = getattr(geopmed, run)(**asked, p="1..2" if run == "sweep" else 1)
    for path in result.save(tmp_path / "out").glob("*.html"):
        with opened(path) as page:
            said, answer = (page.locator(part).first for part in (".assumed", ".answer"))
            assert re.fullmatch(
                r"\d streets are closed \(flood.geojson\)\..* by car\. .* busy city\.", said.inner_text()
            )
            assert said.bounding_box()["y"] < answer.bounding_box()["y"]


def test_a_report_on_todays_sites_states_their_capacity(tmp_path):
    plan = geopmed.site(network=lines(*grid(3)), existing=points((0, 0)), p=0, capacity="5")
    assert "Each site has room for 5 intersections." in (plan.save(tmp_path) / "report.html").read_text("utf-8")
