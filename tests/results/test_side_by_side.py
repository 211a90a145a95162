"""Two islands: the people of the second have long trips, and none until it gets a site."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from towns import in_process, lines, points

import geopmed
from geopmed.export.text.lead import lead, sweep_lead
from geopmed.export.text.tables import closed_table, group_tables, step_table
from geopmed.export.text.words import words_of
from geopmed.results.side_by_side import aligned

pytestmark = pytest.mark.quick

ISLANDS = lines([(0, 0), (200, 0)], [(0, 9000), (3000, 9000)])
HOMES = points((0, 0), (200, 0), (0, 9000), (3000, 9000), people=[60, 40, 30, 20], ward=list("ABCC"))
ASKED = {"network": ISLANDS, "demand": HOMES, "group": "ward", "gap": 0}


def text_of(path):
    return re.sub(r"\s+", " ", re.sub(r"<[^>]*>", " ", path.read_text("utf-8")))


def test_a_second_island_does_not_lengthen_a_sweeps_trips(tmp_path):
    sweep = geopmed.read_plan(geopmed.sweep(**ASKED, p="1..2").save(tmp_path))
    assert sweep.table["mean_cost"].tolist() == pytest.approx([80, 68_000 / 150])
    assert sweep.table["common_mean_cost"].tolist() == pytest.approx([80, 80])
    summaries = sweep.summary["plans"]
    assert sweep_lead(summaries, words_of(summaries[0])) == (
        "Mean trip: from 80 m with 1 new site to 80 m with 2 new sites. "
        "Unserved: from 50 with 1 new site to 0 with 2 new sites."
    )
    assert (
        "The trips are those of the 100 people with a trip in every plan. "
        "That leaves out 50 people (33.3%): cut off from every site."
    ) in text_of(tmp_path / "report.html")
    chart = (tmp_path / "sweep.svg").read_text("utf-8")
    assert len(set(re.findall(r'cy="([\d.]+)"', chart))) == 1 and "Unserved" in chart and "bound" not in chart


def test_a_sweep_that_was_stored_without_its_common_trips_says_whose_they_are(tmp_path):
    stored = json.loads((path := geopmed.sweep(**ASKED, p="1..2").save(tmp_path) / "summary.json").read_bytes())
    for plan in stored["plans"]:
        del plan["common"], plan["unserved_causes"]
    path.write_text(json.dumps(stored))
    again = geopmed.read_plan(tmp_path).save(tmp_path / "again")
    assert "Each mean is of those who have a trip at that point." in text_of(again / "report.html")


def test_a_comparison_sets_the_same_people_side_by_side_and_counts_the_others(tmp_path):
    folders = [geopmed.site(**ASKED, p=p).save(tmp_path / name) for p, name in ((2, "two"), (1, "one"))]
    shown = in_process("compare", *folders, "-o", tmp_path / "out").stdout
    page = text_of(tmp_path / "out" / "compare.html")
    assert re.search(r"Mean trip +80 m +80 m", shown) and "453" not in shown + page
    assert "the mean trip of the same 100 people stays at 80 m. That takes the trip away from 50 people" in page
    assert "Unserved: cut off from every site 0 50" in page
    assert "Group two one C – –; 50 unserved A 0 m 0 m" in page
    assert "“one”: 33.3% of the demand has no trip" in page


def test_a_run_has_one_mean_for_after_and_better_off_has_one_meaning(tmp_path):
    plan = geopmed.site(**ASKED, existing=points((0, 0)), p=2, in_order=True)
    header, *steps = step_table(plan.summary, plan.sites["name"], words_of(plan.summary))
    table = pd.DataFrame(steps, columns=header)
    assert table[["Mean trip", "Better off", "Newly served"]].to_numpy().tolist() == [
        ["80 m", "0", "50"],
        ["80 m", "20", "0"],
    ]
    folder = plan.save(tmp_path)
    assert f"{plan.summary['mean_cost']:.0f} m" == "53 m" and "53 m" not in text_of(folder / "report.html") + repr(plan)
    assert "53 m" not in (folder / "map.html").read_text("utf-8")


def test_a_group_with_short_trips_and_many_unserved_is_not_the_best_served():
    summary = geopmed.site(**ASKED | {"demand": HOMES.assign(ward=list("ABAA"))}, p=1).summary
    table, _ = group_tables(summary, words_of(summary))["By group"]
    assert [(row[0], row[2], row[-1]) for row in table[1:]] == [("A", "0 m", "50"), ("B", "200 m", "0")]


def test_a_group_that_the_lead_names_is_in_a_table_that_is_cut_short():
    homes = points(*[(100 * k, 0) for k in range(30)], people=[10] * 29 + [900], ward=[f"W{k}" for k in range(30)])
    asked = {"network": lines([(0, 0), (2900, 0)]), "demand": homes, "group": "ward", "existing": points((0, 0))}
    summary = geopmed.site(**asked, p=1).summary
    table, more = group_tables(summary, words := words_of(summary), 8)["By group"]
    named = set(re.findall(r"W\d+", " ".join(lead(summary, words))))
    assert "W29" in named <= {row[0] for row in table} and (len(table), more) == (9, 22)


def test_a_closed_sites_means_are_of_those_who_keep_a_trip():
    homes, sites = points((0, 0), (100, 0), (300, 0), people=[9, 5, 1]), points((0, 0), (100, 0), room=[14, 6])
    asked = {"objective": "coverage", "within": 500, "capacity": "room", "close": 1, "p": 0, "gap": 0}
    plan = geopmed.site(network=lines([(0, 0), (300, 0)]), demand=homes, existing=sites, **asked)
    closed, today = plan.closed.iloc[0], plan.demand[plan.demand["cost"].notna()]
    assert (
        closed["unserved_after"] == 1 and closed["mean_cost_before"] == today["cost_before"][1] != closed["mean_cost"]
    )
    assert closed_table(plan.closed, words_of(plan.summary))[1][2:] == ["0 m", "100 m", "1"]


def test_the_parts_of_a_point_are_matched_by_their_trips():
    one = pd.DataFrame({"point": [0, 0, 1], "weight": [6.0, 4, 0], "cost": [np.nan, 1, 7]})
    other = pd.DataFrame({"point": [0, 0, 1], "weight": [5.0, 5, 0], "cost": [2, 3, 8.0]})
    one, other = aligned([one, other])
    assert one["weight"].tolist() == other["weight"].tolist() == pytest.approx([4, 1, 5, 0])
    assert (one["cost"].fillna(-1).tolist(), other["cost"].tolist()) == ([1, -1, -1, 7], [2, 2, 3, 8])
