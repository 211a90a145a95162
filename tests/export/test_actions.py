"""What a council reads of a budget: its actions, its years, and what more money buys."""

import re

import geopandas as gpd
import pandas as pd
import pytest
from towns import box, in_process, lines, points

import geopmed

SIZES = pd.DataFrame(
    {"name": ["=Small <b>", "Wing"], "capacity": [50, 40], "cost": [300, 100], "action": ["build", "enlarge"]}
)
YEARS = pd.DataFrame({"year": [2028, 2027], "budget": [250, 150], "weight": ["later", "now"]})


def town(**more):
    """A full clinic in the west, and a village too far east for it. Both grow."""
    return {
        "network": lines([(x, 0) for x in range(0, 5001, 500)]),
        "demand": points((0, 0), (500, 0), (5000, 0), now=[60, 40, 30], later=[60, 70, 50]),
        "existing": points((0, 0), name=["Centro"]),
        "candidates": points((500, 0), (5000, 0), name=["Lote", "Vila"]),
        "capacity": 60,
        "max_cost": 1000,
        "split": True,
        "sizes": SIZES,
        "currency": "R$",
    } | more


def text_of(page):
    return " ".join(re.sub(r"<(style|svg).*?</\1>|<[^>]+>", " ", page.read_text("utf-8"), flags=re.S).split())


@pytest.fixture(scope="module")
def by_year():
    return geopmed.site(**town(years=YEARS))


def test_the_actions_are_the_same_in_the_summary_the_package_and_the_workbook(by_year, tmp_path):
    wanted = [(2027, 2, "enlarge", "Wing", 40, 100, 40), (2028, 1, "build", "=Small <b>", 50, 300, 50)]
    folder, columns = by_year.save(tmp_path), ["year", "site_id", "action", "size", "capacity", "cost", "gain_weight"]
    for table in pd.DataFrame(by_year.summary["actions"]), gpd.read_file(folder / "plan.gpkg", layer="actions"):
        assert list(table[columns].round(6).itertuples(index=False, name=None)) == wanted
    sheet = pd.read_excel(folder / "sites.xlsx", "Actions", engine="openpyxl")
    assert sheet[["Year", "Name", "Action", "Size", "Cost (R$)"]].to_numpy().tolist() == [
        [2027, "Centro", "Enlarge", "Wing", 100],
        [2028, "Vila", "Build", "=Small <b>", 300],
    ]
    assert by_year.sites[["existing", "capacity"]].to_numpy().tolist() == [[False, 50], [True, 100]]


def test_the_report_leads_with_the_actions_and_says_who_is_left_and_at_what_price(by_year, tmp_path):
    said = text_of(by_year.save(tmp_path) / "report.html")
    wanted = [
        "2027 Enlarge 2 · Centro Wing 40 R$ 100 40",
        "the plan spends R$ 400 on 1 new site and 1 enlargement",
        "with a place rises from 60 (33.3%) to 150 (83.3%)",
        "Of the 30 people with no place in reach, the largest numbers live around Centro (30)",
        "Another R$ 300 would give a place to 30 people",
    ]
    assert [said.find(each) for each in wanted] == sorted(said.index(each) for each in wanted)
    assert (by_year.summary["spent"], by_year.summary["no_place_weight"]) == (400, pytest.approx(30))


@pytest.mark.parametrize(
    ("lang", "new", "enlarged"), [("en", "new site", "1 enlargement"), ("pt", "novo local", "1 ampliação")]
)
def test_an_enlargement_is_never_called_a_new_site(lang, new, enlarged, tmp_path):
    plan = geopmed.site(**town(weight="now", budget=100, lang=lang))
    said = text_of(plan.save(tmp_path) / "report.html").lower()
    assert plan.summary["p"] == 0 and enlarged in said and new not in said


def test_a_budget_that_buys_nothing_says_what_would_do(tmp_path):
    for existing, price in (town()["existing"], 400), (None, 600):
        plan = geopmed.site(**town(weight="now", budget=10, existing=existing))
        said = text_of(plan.save(tmp_path / str(price)) / "report.html")
        assert "A budget of R$ 10 buys nothing" in said and f"Another R$ {price} would give a place" in said
        assert geopmed.read_plan(tmp_path / str(price)).actions.empty


def test_the_map_steps_through_the_years(by_year, opened, tmp_path):
    with opened(geopmed.read_plan(by_year.save(tmp_path / "plan")).map()) as page:
        for step, n_new, lacking in (1, 0, "30"), (2, 1, "30"):
            page.locator(".steps tr").nth(step).click()
            page.wait_for_selector(f".steps tr:nth-child({step + 1})[aria-current]")
            assert (page.locator(".site .new").count(), page.locator(".site .enlarged").count()) == (n_new, 1)
            assert page.locator(".actions tr").count() == 1 + step
            assert f"{lacking}\nNo place" in page.locator(".figures").inner_text()


def test_a_sweep_shows_what_the_next_money_buys(tmp_path):
    result = geopmed.sweep(**town(weight="later", budget=[0, 100, 400, 700]))
    assert result.table["placed_weight"].tolist() == pytest.approx([60, 100, 150, 180])
    folder = result.save(tmp_path)
    chart, said = (folder / "sweep.svg").read_text("utf-8"), text_of(folder / "report.html")
    assert chart.count("<polyline") == 2 and "With a place" in chart and "Mean trip" in chart
    assert "Going from R$ 400 to R$ 700 places another 30 people" in said
    assert list(geopmed.read_plan(folder).plans) == [0, 100, 400, 700]


def test_the_command_lists_the_actions_and_repeats_itself(tmp_path):
    given = town(years=YEARS)
    for name in "network", "demand", "existing", "candidates":
        given[name].to_file(path := tmp_path / f"{name}.gpkg")
        given[name] = path
    for name in "sizes", "years":
        given[name].to_csv(path := tmp_path / f"{name}.csv", index=False)
        given[name] = path
    flags = [f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}") for name, value in given.items()]
    done = in_process("site", *flags, "-o", tmp_path / "plan")
    assert re.search(r"2027 +Enlarge +2 · Centro", done.output), done.output
    assert re.search(r"--sizes \S*sizes.csv.*--years \S*years.csv", text_of(tmp_path / "plan" / "report.html"))


def test_a_kept_study_answers_for_each_years_own_demand():
    given = town(weight="now")
    study = geopmed.Study(
        **{name: given.pop(name) for name in ("network", "demand", "existing", "candidates", "weight")}
    )
    assert study.site(**given, years=YEARS).summary["total_weight"] == 180
    assert study.site(**given, budget=400).summary["total_weight"] == 130


def test_a_neighbours_site_is_not_enlarged():
    given = town(weight="later", budget=100, existing=points((0, 0)), demand=points((500, 0), later=[100]))
    assert len(geopmed.site(**given).actions) == 1
    beside = geopmed.site(**given, boundary=box(250, -100, 5100, 100))
    assert beside.actions.empty and beside.summary["placed_weight"] == pytest.approx(60)
