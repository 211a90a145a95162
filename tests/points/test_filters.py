import pandas as pd
import pytest
from towns import box, grid, in_process, lines, lonlat, places, points

import geopmed

pytestmark = pytest.mark.quick

TOWN = lines(*grid(5))
SPOTS = [(0, 0), (100, 0), (200, 0), (300, 0)]


def kept(values, text):
    demand = points(*SPOTS, kind=values, n=range(4))
    return geopmed.site(network=TOWN, demand=demand, demand_where=f"kind={text}", p=1)


@pytest.mark.parametrize(
    ("values", "text", "rows"),
    [
        (["UBS", "Hospital", "UPA", "UBS"], "UBS, UPA,", [0, 2, 3]),
        (["Saúde", "SAUDE ", "Saudade", None], "saude", [0, 1]),
        (["05", "07", "5a", "50"], "5", [0]),
        (["05", "5", "005", "50"], "5", [1]),
        (["05", "5", "005", "50"], "05,005", [0, 2]),
        ([5, 7, 5, 50], "05", [0, 2]),
        ([5.0, None, 2.5, -5], "5,2.5", [0, 2]),
        ([True, False, True, False], "1", [0, 2]),
        ([True, False, True, False], "FALSE", [1, 3]),
        ([1.0, 0.0, None, 1.0], "true", [0, 3]),
        (pd.array([True, False, None, True]), "não", [1]),
        (["T", "F", None, "T"], "yes", [0, 3]),
        (["Sim", "Não", "S", "0"], "true", [0, 2]),
        (["S", "N", "E", "1"], "1", [3]),
        (["a, b", "a", "b", "c"], "a, b", [0]),
        (["a, b", "a", "b", "c"], '"a, b",c', [0, 3]),
        (["a", None, " ", "c"], '""', [1, 2]),
        (["A+", "A-", "a=b", ".*"], "A+,a=b", [0, 2]),
        (["カ", "ガ", "x", "y"], "カ", [0]),
        (pd.Categorical(["a", "b", None, "a"]), "a", [0, 3]),
    ],
)
def test_values_match_as_a_person_reads_them(values, text, rows):
    plan = kept(values, text)
    assert (plan.demand["n"].tolist(), plan.summary["warnings"]) == (rows, [])


def test_a_value_that_no_row_has_is_named_beside_those_that_there_are():
    values, listed = ["UBS", "Hospital", "UBS", None], r"It has: 'Hospital' \(1\), 'UBS' \(2\), blank \(1\)"
    with pytest.raises(geopmed.InputError, match=f"--demand-where: no row .* has 'Hospitl' .*{listed}"):
        kept(values, "Hospitl")
    plan = kept(values, "UBS,Hospitl")
    assert len(plan.demand) == 2 and "has 'Hospitl' in column 'kind'" in plan.summary["warnings"][0]


@pytest.mark.parametrize("text", ["kind", "kind=", "=a", "kind=,", {"kind": "a"}, 3])
def test_a_filter_of_another_form_is_refused_before_any_file_is_read(text):
    with pytest.raises(geopmed.InputError, match="--existing-where must be like"):
        geopmed.site(network="absent.osm", existing="absent.csv", existing_where=text, p=1)


def test_a_filter_needs_its_file_and_its_column():
    with pytest.raises(geopmed.InputError, match="--competitors-where needs --competitors"):
        geopmed.site(network=TOWN, competitors_where="a=b", p=1)
    with pytest.raises(geopmed.InputError, match="no column 'kind'. It has: tipo"):
        geopmed.site(network=TOWN, existing=points((0, 0), tipo=["a"]), existing_where="kind=a", p=1)


def test_one_file_gives_todays_sites_and_the_lots_in_a_batch_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TOWN.to_file("town.gpkg")
    box(-10, -10, 410, 410).to_file("area.gpkg")
    rows = zip(
        [(0, 0), (400, 400), (200, 200), (0, 400)], ["open", "lot", "ruin", "plot"], [30, 30, None, 30], strict=True
    )
    table = [(*lonlat(*spot), state, beds) for spot, state, beds in rows]
    pd.DataFrame(table, columns=["lon", "lat", "state", "beds"]).to_csv("all.csv", index=False)
    shared = "--network town.gpkg --boundary area.gpkg --candidates all.csv --existing all.csv --capacity beds -p 1"
    shared += " --existing-where state=open"
    jobs = "".join(f"[[job]]\nname = '{name}'\ncandidates-where = 'state={name}'\n" for name in ("lot", "plot"))
    (tmp_path / "jobs.toml").write_text(jobs)
    assert in_process("batch", "jobs.toml", *shared.split(), "-o", "out").exit_code == 0
    assert places(geopmed.read_plan("out/lot").sites) == [(400, 400), (0, 0)]
    assert places(geopmed.read_plan("out/plot").sites) == [(0, 400), (0, 0)]


def test_rows_keep_their_numbers_in_a_table_of_costs():
    homes, lots = points(*SPOTS, kind=list("abab")), points(*SPOTS, kind=list("aaab"))
    whole = geopmed.matrix(network=TOWN, demand=homes, candidates=lots)
    asked = {"demand": homes, "candidates": lots, "demand_where": "kind=b", "candidates_where": "kind=b"}
    part = geopmed.matrix(network=TOWN, **asked)
    assert part.round().to_numpy().tolist() == [[2, 4, 200], [4, 4, 0]]
    for table in whole, part:
        assert geopmed.site(matrix=table, **asked, p=1).demand["cost"].round().tolist() == [200, 0]


@pytest.mark.parametrize(
    ("text", "years", "people"), [("zone=urban", 2020, [5, 7]), ("year=2020", [2020, 2010], [5, 6])]
)
def test_the_demands_filter_takes_a_column_of_the_layer_or_of_its_table(text, years, people):
    codes = [1, 2, 3, 4] if years == 2020 else [1, 1, 2, 2]
    shapes = points(*SPOTS, code=codes, year=years if years == 2020 else years * 2)
    table = pd.DataFrame({"code": [1, 2, 3, 4], "people": [5, 6, 7, 8], "zone": ["urban", "rural"] * 2})
    plan = geopmed.site(
        network=TOWN, demand=shapes, join=table, join_on="code", weight="people", demand_where=text, p=1
    )
    assert plan.demand["weight"].tolist() == people
