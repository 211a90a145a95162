"""Each person with no trip has one cause, and every page gives it."""

import numpy as np
import pytest
from towns import HELSINKI, box, lines, points

import geopmed
from geopmed.export.text.lead import lead
from geopmed.export.text.notes import transit_notes
from geopmed.export.text.words import words_of

pytestmark = pytest.mark.quick

TWO_STREETS = lines([(0, 0), (2000, 0)], [(0, 3000), (2000, 3000)])
HOMES = points((0, 0), (100, 0), (2000, 0), (0, 3000), (0, 9000), people=[50, 40, 30, 20, 10])
ASKED = {"network": TWO_STREETS, "demand": HOMES, "existing": points((0, 0)), "p": 0, "max_snap": 500}


@pytest.mark.parametrize(
    ("more", "causes"),
    [
        ({}, [None, None, None, "cut-off", "far"]),
        ({"capacity": 80}, [None, "no-place", None, "cut-off", "far"]),
        ({"capacity": 50, "objective": "coverage", "within": 500}, [None, "no-place", "too-long", "cut-off", "far"]),
        (
            {"districts": box(-50, -50, 500, 50).assign(n="A"), "district_column": "n", "stay_in_district": True},
            [None, None, None, "cut-off", "far"],
        ),
    ],
)
def test_each_point_has_one_cause_and_one_warning(more, causes, tmp_path):
    plan = geopmed.read_plan(geopmed.site(**ASKED, **more).save(tmp_path))
    assert plan.demand["unserved_cause"].replace({np.nan: None}).tolist() == causes
    weights = {cause: weight for cause, weight in zip(causes, HOMES["people"], strict=True) if cause}
    assert plan.summary["unserved_causes"] == weights
    assert sum("are unserved" in text for text in plan.summary["warnings"]) == len(weights)


def test_page_one_tells_those_who_lack_a_place_from_those_who_lack_a_trip():
    summary = geopmed.site(**ASKED, capacity=80).summary
    assert lead(summary, words_of(summary))[-1].startswith(
        "There is no site for 70 people (46.7%): no place left (40); cut off from every site (20); "
        "far from a connected street (10)."
    )


def test_a_home_on_a_far_scrap_of_street_gets_one_warning():
    homes = points((0, 0), (0, 3000), people=[1000, 1])
    warnings = geopmed.site(network=TWO_STREETS, demand=homes, p=1, max_snap=500).summary["warnings"]
    assert sum("1 demand point(s)" in text for text in warnings) == 1


def test_the_limits_are_not_blamed_for_those_who_are_far_from_a_street():
    homes = points((0, 0), (0, 0), people=[90, 10]).to_crs(4326)
    homes.geometry = homes.geometry.from_xy([24.9414, 24.99], [60.1700, 60.17], crs=4326)
    asked = {"network": HELSINKI / "streets.osm.pbf", "mode": "transit", "gtfs": HELSINKI / "made_up_buses"}
    summary = geopmed.site(**asked, demand=homes, p=1, max_snap=500).summary
    assert summary["unserved_causes"] == {"far": 10}
    assert "Nobody is left out by them." in " ".join(transit_notes(summary, words_of(summary)))
    assert "beyond-limits" not in [each["kind"] for each in summary["caveats"]]
