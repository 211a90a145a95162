"""A street with four wards, at 0, 1,000, 2,000 and 3,000 m. Today's site is at its start."""

import re

import pytest
import shapely
from towns import HOSTILE, layer, lines, points

import geopmed
from geopmed.export.text.lead import lead, sweep_lead
from geopmed.export.text.words import words_of

pytestmark = pytest.mark.quick

SPOTS = [(x, 0) for x in (0, 1000, 2000, 3000)]
STREET = lines(*([a, b] for a, b in zip(SPOTS, SPOTS[1:], strict=False)))
ASKED = {"network": STREET, "demand": points(*SPOTS, n=[400, 100, 480, 20], ward=list("ABCD")), "weight": "n"}
ASKED |= {"existing": points(SPOTS[0]), "group": "ward", "mode": "walk", "cost": "time", "gap": 0}
RIVALS = {"competitors": points(SPOTS[3]), "decay": "linear", "within": 18}


def told(lang="en", **options):
    summary = geopmed.site(**ASKED | options).summary
    return lead(summary, words_of(summary, lang))


def test_the_median_leads_with_the_mean_trip_then_who_gains_and_who_is_worst_off():
    assert told(p=1, within=5) == [
        "For 1,000 people, the mean trip on foot falls from 13.4 min to 1.4 min. "
        "The number of people within 5 min of a site rises from 400 (40.0%) to 880 (88.0%).",
        "The trip is shorter for 500 people (50.0%), by 24.0 min on average. That includes 480 in C and 20 in D.",
        "The mean trip is longest in B (12.0 min) and D (12.0 min). "
        "One trip in ten is 12.0 min or more, and the longest is 12.0 min.",
    ]


@pytest.mark.parametrize(
    ("options", "first", "also"),
    [
        ({"p": 0}, "For 1,000 people, the mean trip on foot is 13.4 min.", "D (36.0 min) and C (24.0 min)"),
        (
            {"p": 1, "objective": "center"},
            "longest trip on foot falls from 36.0 min to 12.0 min.",
            "longest trips are in",
        ),
        (
            {"p": 1, "objective": "coverage", "within": 5},
            "people within 5 min of a site rises from 400 (40.0%) to 880 (88.0%).",
            "That leaves out 120 people (12.0%). The share covered is lowest in B (0.0%) and D (0.0%).",
        ),
        (
            {"p": 2, "objective": "coverage", "within": 13, "backup": 2},
            "with 2 sites within 13 min rises from 0 (0.0%) to 980 (98.0%).",
            "lowest in D (0.0%).",
        ),
        (
            {"p": 1, "objective": "coverage", "within": 13, "capacity": 480},
            "with a place within 13 min rises from 400 (40.0%) to 880 (88.0%).",
            "The plan serves 480 people (48.0%) with no site today.",
        ),
        ({"objective": "fewest", "within": 13}, "The plan opens 1 new site. The number of", "Nobody is left out."),
        ({"objective": "fewest", "within": 40}, "No site is added.", "is 1,000 (100.0%)"),
        ({"objective": "total", "site_cost": 5000}, "add up to 6,440, against 13,440 today.", "opens 1 new site."),
        ({"site_cost": 3, "budget": 4}, "The new sites cost 3, of a budget of 4.", "falls from 13.4 min to 1.4 min"),
        (
            {"p": 1, "objective": "attendance", "decay": "linear", "within": 24},
            "likely to come rises from 450 (45.0%) to 940 (94.0%).",
            "shorter for 500",
        ),
        (
            {"p": 1, "objective": "market", **RIVALS},
            "these sites win rises from 500 (50.0%) to 865 (86.5%).",
            "shorter",
        ),
        ({"p": 1, "objective": "dispersion"}, "No new site is nearer than 36.0 min", "shorter for 500"),
        (
            {"existing": points(SPOTS[0], SPOTS[2], SPOTS[3]), "close": 1},
            "rises from 1.2 min to 1.4 min.",
            "The trip is longer for 20 people (2.0%), by 12.0 min on average and 12.0 min at most. All are in D.",
        ),
        ({"p": 1, "group": "n"}, "For 1,000 people", "includes 480 in group 480 and 20 in group 20."),
        ({"p": 1, "weight": None}, "For 4 points, the mean", "shorter for 2 points"),
        ({"p": 0, "demand": None, "weight": None, "group": None}, "For 4 intersections", "One trip in ten"),
        ({"p": 1, "weight_unit": "{pupils}"}, "For 1,000 {pupils}, the mean", "500 {pupils} (50.0%)"),
    ],
)
def test_each_question_leads_with_its_own_objective_in_each_language(options, first, also):
    summary = geopmed.site(**ASKED | options).summary
    english, *others = (lead(summary, words_of(summary, lang)) for lang in ("en", "pt", "es"))
    assert first in english[0] and also in " ".join(english)
    for other in others:
        assert re.findall(r"\d", str(other)) == re.findall(r"\d", str(english))
        assert not re.search(r"\b(the|of|and)\b", str(other), re.IGNORECASE)


def test_those_with_no_site_are_counted_apart_and_named():
    island = [(0, 5000), (4000, 5000)]
    homes = points(SPOTS[1], *island, (0, 9000), n=[100, 30, 10, 1], ward=["A", "B", "B", None])
    first, gains, worst = told(
        network=lines([SPOTS[0], SPOTS[3]], [*island]), demand=homes, p=1, min_part=0.001, max_snap=1000
    )
    assert first == "For 100 people, the mean trip on foot stays at 12.0 min."
    assert gains == (
        "The plan serves 40 people (28.4%) with no site today. Their own trips are 12.0 min on average and 48.0 min "
        "at most."
    )
    assert worst.startswith("There is no site for 1 person (0.7%): far from a connected street. All are in areas with")


def test_it_says_when_the_worst_off_gain_nothing():
    homes = points(*SPOTS, n=[1, 1, 900, 900], ward=list("ABCC"))
    worst = told(demand=homes, existing=points(SPOTS[1]), p=1)[2]
    assert worst.startswith("The mean trip is longest in A (12.0 min). The plan shortens no trip there.")


def test_a_group_that_gets_its_first_site_is_not_said_to_gain_nothing():
    island = [(0, 5000), (4000, 5000)]
    homes = points(SPOTS[1], *island, n=[100, 30, 20], ward=list("ABB"))
    worst = told(network=lines([SPOTS[0], SPOTS[3]], island), demand=homes, p=1)[2]
    assert worst.startswith("The mean trip is longest in B (19.2 min). One trip")


def test_areas_with_no_weights_are_no_people_when_they_are_spread():
    areas = layer([shapely.box(x, -50, x + 370 + x / 9, 50) for x in range(0, 2400, 300)])
    assert told(demand=areas, weight=None, group=None, spread=True, p=0)[0].startswith("For 8 points")


def test_a_sweep_and_a_comparison_lead_with_their_change(opened, tmp_path):
    plans = geopmed.sweep(**ASKED | {"existing": None}, p="1..3").plans
    summaries = [plan.summary for plan in plans.values()]
    assert sweep_lead(summaries, words_of(summaries[0])) == (
        "Mean trip: from 11.0 min with 1 new site to 0.2 min with 3 new sites."
    )
    with opened(geopmed.compare({"one": plans[1], HOSTILE[0]: plans[2]}).save(tmp_path) / "compare.html") as page:
        assert page.text_content(".answer").startswith(
            f"From “one” to “{HOSTILE[0]}”, the mean trip falls from 11.0 min to 1.4 min. The trip is shorter for"
        )


def test_the_names_of_groups_stay_text_in_both_pages(opened, tmp_path):
    homes = points(*SPOTS, n=[400, 100, 480, 20], ward=["A", HOSTILE[0], "مدينة", HOSTILE[1]])
    folder = geopmed.site(**ASKED | {"demand": homes}, p=1, weight_unit=HOSTILE[2]).save(tmp_path)
    for name in "report.html", "map.html":
        with opened(folder / name) as page:
            assert all(text in page.text_content(".answer") for text in [*HOSTILE[:3], "\u2068مدينة\u2069"])
