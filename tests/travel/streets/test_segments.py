import numpy as np
import shapely
from hypothesis import given
from oracles import seeds

from geopmed.travel.streets.network.segments import Segments


def scribble(seed):
    random = np.random.default_rng(seed)
    xy = random.integers(-9, 10, (int(random.integers(2, 150)), 2)).cumsum(axis=0) * 1.0
    first = np.flatnonzero(np.append(True, random.random(len(xy) - 2) < 0.8))
    return xy, first, random


@given(seeds)
def test_near_pairs_are_those_of_shapelys_tree(seed):
    xy, first, _ = scribble(seed)
    corners = np.minimum(xy[first], xy[first + 1]) - 1, np.maximum(xy[first], xy[first + 1]) + 1
    boxes = shapely.linestrings(np.stack(corners, axis=1))
    expected = sorted((one, other) for one, other in first[shapely.STRtree(boxes).query(boxes)].T if other > one + 1)
    assert list(zip(*Segments.of(xy, first).near_pairs(2.0), strict=True)) == expected


@given(seeds)
def test_the_nearest_usable_segment_is_as_near_as_shapely_finds(seed):
    xy, first, random = scribble(seed)
    usable, points = np.append(True, random.random(len(xy) - 1) < 0.3), random.normal(0, 40, (20, 2))
    vertex, _, distance = Segments.of(xy, first).nearest(usable, points)
    open_ones = shapely.multilinestrings(np.stack([xy[first], xy[first + 1]], axis=1)[usable[first]])
    assert usable[vertex].all()
    np.testing.assert_allclose(distance, shapely.distance(open_ones, shapely.points(points)), atol=1e-9)
