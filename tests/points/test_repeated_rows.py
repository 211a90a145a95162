"""Nobody counts twice: not in a total and its subgroups, nor on each of a place's islands."""

import pandas as pd
import pytest
import shapely
from towns import grid, layer, lines, points

import geopmed

pytestmark = pytest.mark.quick

TOWN = lines(*grid(5))
SPOTS = [(0, 0), (400, 0)]
MAINLAND, ISLAND, OTHER = (
    shapely.box(-10, -10, 210, 210),
    shapely.box(290, 390, 310, 410),
    shapely.box(290, -10, 410, 110),
)


def long_layer(column, values, people):
    return points(*(spot for spot in SPOTS for _ in values), **{column: values * 2, "people": people})


def total(demand, **options):
    return geopmed.site(network=TOWN, demand=demand, p=1, **options).summary["total_weight"]


@pytest.mark.parametrize(
    ("values", "people", "right"),
    [
        (["total", "children"], [100, 30, 50, 20], 150),
        (["Homens", "Mulheres", "Ambos os sexos"], [40, 60, 100, 20, 30, 50], 150),
        (["All ages", "0-4", "65+"], [100, 9, 12, 50, 4, 7], 150),
        (["B01001_001", "B01001_002", "B01001_026"], [100, 40, 60, 50, 20, 30], 150),
        (["men", "women"], [50, 50, 25, 25], 150),
        (["a", "b", "c"], [100, 40, 60, 50, 20, 31], 301),
    ],
)
def test_a_total_is_not_added_to_its_subgroups(values, people, right):
    plan = geopmed.site(network=TOWN, demand=long_layer("kind", values, people), p=1)
    (account,) = plan.summary["inputs"]
    assert plan.summary["total_weight"] == right and account["read"] == len(people)
    assert ("counted-twice" in account["left_out"]) == (right < sum(people))


def test_totals_in_two_columns_and_groups_that_are_asked_for():
    both = long_layer("sex", ["Total", "Total", "F", "F"], [100, 30, 60, 20, 50, 20, 30, 10])
    assert total(both := both.assign(age=["Total", "young"] * 4)) == 150
    assert total(both, demand_where="age=young") == 50
    plan = geopmed.site(network=TOWN, demand=long_layer("sex", ["Total", "M", "F"], [9, 4, 5] * 2), group="sex", p=1)
    assert {each["group"]: each["weight"] for each in plan.summary["groups"]} == {"M": 8, "F": 10}


def test_years_are_not_added_up_but_cases_at_one_address_are():
    with pytest.raises(geopmed.InputError, match="once for each ano: 2010, 2022.*--demand-where, such as ano=2022"):
        total(long_layer("ano", [2010, 2022], [90, 100, 45, 50]))
    assert total(long_layer("ano", [2010, 2022], [90, 100, 45, 50]), demand_where="ano=2022") == 150
    assert total(long_layer("ano", [2010, 2022], [90, 100, 45, 50]), demand_where="ano=2010,2022") == 285
    with pytest.raises(geopmed.InputError, match="once for each variable.*such as variable=B01003"):
        total(long_layer("variable", ["B01003", "B09001"], [100, 30, 50, 20]))
    assert total(long_layer("variable", ["male", "female"], [51, 49, 26, 24])) == 150
    cases = points(*SPOTS * 2, date=["1 May", "2 May", "3 May", "4 May"], people=[1, 2, 1, 3])
    assert total(cases) == 7


@pytest.mark.parametrize(
    ("variables", "text", "right"),
    [
        (["total", "children"], None, 150),
        (["total", "children"], "variable=children", 50),
        (["adults", "children"], "variable!=children", 150),
        (["adults", "children"], None, "repeats 1, 2.*--demand-where, such as variable=adults"),
    ],
)
def test_a_long_table_is_filtered_before_it_is_joined(variables, text, right):
    table = pd.DataFrame({"code": [1, 1, 2, 2], "variable": variables * 2, "people": [100, 30, 50, 20]})
    asked = {"demand": points(*SPOTS, code=[1, 2]), "join": table, "join_on": "code", "demand_where": text}
    if isinstance(right, str):
        with pytest.raises(geopmed.InputError, match=right):
            total(**asked)
    else:
        assert total(**asked) == right


@pytest.mark.parametrize("counts", ["joined", "copied", "its own"])
def test_a_row_for_each_island_gives_the_plan_of_whole_places(counts):
    whole = layer([shapely.union(MAINLAND, ISLAND), OTHER], people=[100, 50])
    parts = layer([MAINLAND, OTHER, ISLAND], CD_MUN=["011", "012", "011"], AREA_KM2=[4.8, 1.4, 0.04])
    joined = {"join": pd.DataFrame({"code": [11, 12], "people": [100, 50]}), "join_on": "CD_MUN=code"}
    options = {
        "joined": {"demand": parts, **joined},
        "copied": {"demand": parts.assign(people=[100, 50, 100])},
        "its own": {"demand": parts.assign(people=[95, 50, 5])},
    }[counts]
    found, right = (geopmed.site(network=TOWN, p=1, **own).summary for own in (options, {"demand": whole}))
    assert found["total_weight"] == pytest.approx(150)
    assert counts == "its own" or found["mean_cost"] == pytest.approx(right["mean_cost"])


def test_buildings_of_one_kind_are_no_islands():
    houses = layer([shapely.box(x, 0, x + 10, 10) for x in range(0, 400, 40)], type_code=[1] * 10)
    assert total(houses.assign(people=4)) == pytest.approx(40)
    with pytest.raises(geopmed.InputError, match="repeats 1"):
        total(houses, join=pd.DataFrame({"type_code": [1], "people": [4]}), join_on="type_code")
