"""Which extracts an area takes."""

import gzip
import json

import pytest
import shapely

from geopmed.downloads.extract_choice import choose_extracts
from geopmed.downloads.extracts import Extract, extracts_in
from geopmed.errors import InputError

WEST, EAST = Extract("west", "", shapely.box(0, 0, 5.1, 5)), Extract("east", "", shapely.box(4.9, 0, 10, 5))
NORTH = Extract("north", "", shapely.box(0, 4.9, 10, 20))
LISTED = [Extract("land", "", shapely.box(-1, -1, 11, 21), is_parent=True), WEST, EAST, NORTH]


def chosen(polygon, listed=LISTED, sizes=None):
    return {each.id for each in choose_extracts(polygon, listed, lambda each: (sizes or {}).get(each.id))}


@pytest.mark.parametrize(
    ("bounds", "names"),
    [
        ((1, 1, 5.05, 2), {"west"}),
        ((4, 1, 6, 2), {"west", "east"}),
        ((4, 4, 6, 6), {"land"}),
        ((-0.1, 1, 4, 2), {"west"}),  # with a strip of sea
        ((-0.9, 1, 0.5, 2), {"land"}),
    ],
)
def test_the_smallest_extract_or_several_that_are_much_less(bounds, names):
    assert chosen(shapely.box(*bounds)) == names


def test_in_a_close_case_the_files_own_sizes_decide():
    everywhere, small = shapely.box(4, 4, 6, 6), {"west": 10, "east": 10, "north": 10}
    assert chosen(everywhere, sizes=small | {"land": 60}) == set(small)
    assert chosen(everywhere, sizes=small | {"land": 59}) == {"land"}


def test_an_area_that_no_extract_touches_is_refused():
    with pytest.raises(InputError, match="No extract covers"):
        chosen(shapely.box(50, 50, 51, 51))


@pytest.fixture(scope="module")
def index(data):
    return extracts_in(json.loads(gzip.decompress((data / "geo/geofabrik/index-v1.json.gz").read_bytes())))


def joined(*boxes):
    return shapely.union_all([shapely.box(*each) for each in boxes])


MAINLAND = [
    (-8.8, 41.8),
    (-6.7, 41.75),
    (-7.1, 40.5),
    (-7.7, 39.65),
    (-7.2, 38.9),
    (-7.6, 37.15),
    (-9, 37),
    (-9.5, 38.7),
]
ISLANDS = joined((-31.3, 39.3, -31, 39.8), (-25.9, 37.6, -25.1, 38), (-17.3, 32.4, -16.2, 33.2))


@pytest.mark.parametrize(
    ("polygon", "names"),
    [
        pytest.param(shapely.box(-38.8, -8.3, -34.7, -6), {"nordeste"}, id="Paraíba"),
        pytest.param(shapely.Polygon(MAINLAND) | ISLANDS, {"portugal"}, id="Portugal"),
        pytest.param(shapely.Point(-55.54, -30.9).buffer(0.25), {"sul", "uruguay"}, id="Santana do Livramento"),
        pytest.param(joined((176.9, -19.2, 180, -16.1), (-180, -19.9, -178.2, -16.1)), {"fiji"}, id="Fiji"),
        pytest.param(shapely.box(-47, -24, -38, -8), {"brazil"}, id="three regions of Brazil"),
    ],
)
def test_the_choice_on_the_real_index(index, polygon, names):
    assert len(index) > 450 and chosen(polygon, index) == names
