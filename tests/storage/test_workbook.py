import openpyxl
import pandas as pd
import pytest
from towns import HOSTILE, grid, in_process, lines, places, points

import geopmed

pytestmark = pytest.mark.quick

TOWN = lines(*grid(5))


def today(**columns):
    count = len(next(iter(columns.values())))
    spots = [(100 * (k % 5), 100 * (k // 5)) for k in range(count)]
    return geopmed.site(network=TOWN, existing=points(*spots, **columns), p=0)


def cells(folder, name):
    sheet = openpyxl.load_workbook(folder / "sites.xlsx").active
    return next(column[1:] for column in sheet.columns if column[0].value == name)


@pytest.mark.parametrize("codes", [["007", "12"], ["1.10", "x"], ["3-4", "1E5"], [250400905000001123, 7]])
def test_codes_that_a_spreadsheet_would_spoil_are_text_in_a_workbook(tmp_path, codes):
    plan = today(code=codes)
    plan.save(tmp_path)
    assert [(cell.value, cell.data_type) for cell in cells(tmp_path, "code")] == [(str(code), "s") for code in codes]
    assert [cell.value for cell in cells(tmp_path, "Served (intersections)")] == plan.sites["weight_served"].tolist()
    assert places(geopmed.site(network=TOWN, existing=tmp_path / "sites.xlsx", p=0).sites) == places(plan.sites)


def test_text_stays_text_and_any_type_is_stored(tmp_path):
    names = [*HOSTILE, "=1+1", "#N/A", "a\x01"]
    odd = {"=at": pd.Timestamp("2020-01-01", tz="UTC"), "far": float("inf"), "raw": b"\xff", "none": None}
    today(name=names, code=["007"] * len(names), **odd).save(tmp_path)
    assert [cell.value for cell in cells(tmp_path, "Name")] == [*names[:-1], "a\ufffd"]
    assert {cell.data_type for row in openpyxl.load_workbook(tmp_path / "sites.xlsx").active for cell in row} == set(
        "snb"
    )


def test_a_workbook_is_replaced_or_set_aside_and_never_lost(tmp_path):
    today(code=["01"]).save(out := tmp_path / "out")
    today(code=["02"]).save(out)
    assert cells(out, "code")[0].value == "02" and not list(out.glob("earlier-*"))
    book = openpyxl.load_workbook(out / "sites.xlsx")
    book.active["A5"] = "my note"
    book.save(out / "sites.xlsx")
    today(code=["03"]).save(out)
    assert cells(next(out.glob("earlier-*")), "Site")[-1].value == "my note"
    geopmed.sweep(network=TOWN, p="1..2").save(out)
    assert not (out / "sites.xlsx").exists() and len(list(out.glob("earlier-*/sites.xlsx"))) == 2


def test_an_edit_is_noticed_in_a_workbook_from_another_computer(tmp_path, monkeypatch):
    today(code=["01"]).save(out := tmp_path / "out")
    openpyxl.load_workbook(out / "sites.xlsx").save(out / "sites.xlsx")
    monkeypatch.setenv("GEOPMED_CACHE_DIR", str(tmp_path / "another"))
    today(code=["02"]).save(out)
    assert [path.name for path in out.glob("earlier-*/*")] == ["sites.xlsx"]


HOMES = points((0, 0), (400, 400), (400, 0), people=[10, 30, 60], ward=["=1+1", "007", "007"], pay=[1, 2, 30])
CLINIC = points((0, 0), teams=[2], opens=["8:00"], NAME=["A"])


def test_the_sheets_have_headings_in_words_and_the_summarys_figures(tmp_path):
    asked = {"network": TOWN, "demand": HOMES, "existing": CLINIC, "group": "ward", "within": 450, "income": "pay"}
    plan = geopmed.site(**asked, p=1)
    book = pd.read_excel(plan.save(tmp_path) / "sites.xlsx", None, dtype=object, engine="openpyxl")
    assert list(book) == ["Sites", "By group", "By income", "Figures"] and book["Sites"]["opens"][1] == "8:00"
    assert not [name for sheet in book.values() for name in sheet if "_" in name and not name.startswith("input_")]
    groups, figures = book["By group"].set_index("Group"), book["Figures"].set_index("Figure")
    assert groups["Demand (people)"].to_dict() == {"007": 90, "=1+1": 10}
    assert groups.loc["007", "Before: Mean trip (m)"] == pytest.approx((30 * 800 + 60 * 400) / 90)
    means = [pytest.approx(plan.summary[moment]["mean_cost"]) for moment in ("before", "after")]
    assert figures.loc["Mean trip"].tolist() == [*means, "m"]
    assert figures.loc["With a site within 450 m"].tolist() == [70, 100, "%"]


def test_a_plan_that_finds_no_site_needed_has_one_column_of_figures(tmp_path):
    geopmed.site(network=TOWN, existing=CLINIC, objective="fewest", within=5000).save(tmp_path)
    figures = pd.read_excel(tmp_path / "sites.xlsx", "Figures", engine="openpyxl", index_col=0)
    assert figures.loc["With a site within 5,000 m"].tolist() == [100, "%"]


@pytest.mark.parametrize("lang", ["en", "pt", "es"])
def test_a_workbook_of_several_sheets_can_be_given_as_the_sites(tmp_path, lang):
    asked = {"network": TOWN, "demand": HOMES, "capacity": "teams", "within": 450}
    first = geopmed.access(**asked, existing=CLINIC.drop(columns="NAME").assign(name="A"), group="ward", lang=lang)
    again = geopmed.access(**asked, existing=first.save(tmp_path) / "sites.xlsx")
    assert again.demand["per_1000"].tolist() == first.demand["per_1000"].tolist() and again.sites["name"][0] == "A"


@pytest.mark.parametrize("line", ["site -p 0 -o out/a", "batch jobs.toml -o out"])
def test_the_users_own_workbook_stays_and_stops_nothing(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    TOWN.to_file("town.gpkg")
    points((0, 0), code=["007"]).to_file("today.gpkg")
    (tmp_path / "jobs.toml").write_text("[[job]]\nname = 'a'\np = 0\n")
    (tmp_path / "out/a").mkdir(parents=True)
    pd.DataFrame({"mine": [1]}).to_excel(mine := tmp_path / "out/a/sites.xlsx")
    before = mine.read_bytes()
    done = in_process(*line.split(), "--network", "town.gpkg", "--existing", "today.gpkg")
    assert (done.exit_code, mine.read_bytes()) == (0, before) and "sites.xlsx is yours" in done.stderr
