import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra
from timetables import random_trips, searched

from geopmed.routing.graph import Links, Vicinity, cheapest_arcs
from geopmed.routing.transit import journeys
from geopmed.routing.transit.arrivals import _comparisons, rank_of
from geopmed.routing.transit.boardings import Calls, timetable_of
from geopmed.routing.transit.journeys import Doors, Footpaths, JourneyRules, Journeys, Vehicles


def random_graph(random, n, costs):
    count = int(random.integers(n, 4 * n))
    return cheapest_arcs(n, *random.integers(n, size=(2, count)), costs(count))[0]


@given(st.integers(0, 2**32))
def test_the_targets_within_a_limit_are_scipys(seed):
    random, n = np.random.default_rng(seed), 60
    graph = random_graph(random, n, lambda count: random.lognormal(0, 4, count) * (random.random(count) > 0.1))
    sources, targets = random.integers(n, size=(25, 2)), random.integers(n, size=25)
    first_leg, last_leg = (random.choice([0, 0, 0.3, np.inf], size) for size in ((25, 2), 25))
    limit = random.choice([0, 1, 30, 1e5])
    links = Vicinity(graph, targets, last_leg).within(limit, sources, first_leg)
    right = (first_leg[..., None] + dijkstra(graph)[sources][..., targets]).min(axis=1) + last_leg
    found = np.full((25, 25), np.inf)
    found[links.source, links.target] = links.cost
    np.testing.assert_allclose(found, np.where(right <= limit, right, np.inf), rtol=1e-12)
    assert len(links.cost) == np.isfinite(found).sum()


@given(st.integers(0, 2**32))
def test_a_target_with_several_ways_in_is_listed_once_at_its_least_cost(seed):
    random, n = np.random.default_rng(seed), 40
    graph = random_graph(random, n, lambda count: random.uniform(0, 5, count))
    nodes, legs, targets = random.integers(n, size=50), random.uniform(0, 4, 50), random.integers(12, size=50)
    links = Vicinity(graph, nodes, legs, targets).within(9, np.arange(n)[:, None], np.zeros((n, 1)))
    right = np.full((12, n), np.inf)
    np.minimum.at(right, targets, (dijkstra(graph)[:, nodes] + legs).T)
    assert len(links.cost) == (right <= 9).sum()
    np.testing.assert_allclose(links.cost, right[links.target, links.source], rtol=1e-12)


@pytest.mark.parametrize("count", [1, 2, 3, 7, 10, 60, 64, 65, 200])
def test_the_network_finds_every_percentile(count):
    for percentile in 0.1, 25, 50, 70, 100:
        values, rank = np.random.default_rng(count).integers(count, size=(count, 300)), rank_of(count, percentile)
        right = np.percentile(values, percentile, axis=0, method="inverted_cdf")
        for low, high in _comparisons(count, rank):
            values[[low, high]] = np.sort(values[[low, high]], axis=0)
        assert values[rank].tolist() == right.tolist()


def both_tables(seed, is_pruned):
    """The router's and the plain search's. Walks go one way, and most times are round, so that many just connect."""
    random, n, n_stops = np.random.default_rng(seed), 30, 12
    graph = random_graph(random, n, lambda count: 30.0 * random.integers(0, 14, count))
    stops, origins, destinations = (
        Doors(random.integers(n, size=count), random.choice([0, 0, 0, 30, 7.1, np.inf], count))
        for count in (n_stops, 9, random.choice([3, 70]))
    )
    limits = {"window": int(random.choice([1, 7, 20])), "percentile": int(random.choice([5, 50, 50, 100]))}
    limits |= {"max_rides": int(random.integers(1, 5)), "max_trip": int(random.choice([12, 40]))}
    max_walk, trips, apart = random.choice([0, 120, 300]), random_trips(random, n_stops, 9, 1800), dijkstra(graph)

    def walk(one, other):
        seconds = one.leg[:, None] + apart[np.ix_(one.node, other.node)] + other.leg
        return np.where(seconds <= max_walk + 0.5, seconds, np.inf)

    change = np.where(np.eye(n_stops), random.choice([60, 60, 240, np.inf], n_stops), walk(stops, stops) + 60)
    walks = walk(origins, stops), change, walk(stops, destinations), walk(origins, destinations)

    stop, arrival, departure, can_board, can_alight = np.array([call for trip in trips for call in trip]).T.copy()
    first = np.cumsum([0, *map(len, trips)])
    calls = Calls(first, stop, 1.0 * arrival, 1.0 * departure, can_board > 0, can_alight > 0)
    timetable = timetable_of(calls, n_stops, 60 * (limits["window"] - 1 + limits["max_trip"]))
    origin, target = np.nonzero(np.isfinite(change))
    links = Links(np.searchsorted(origin, np.arange(n_stops + 1)), target.copy(), change[origin, target])
    rules = JourneyRules(**limits | {"max_walk": float(max_walk), "max_trip": 60.0 * limits["max_trip"]})
    setting_out, ends = (Doors(each.node[:, None], each.leg[:, None]) for each in (origins, destinations))
    paths = Footpaths(Vicinity(graph, *stops), setting_out, graph.T.tocsr(), stops, origins, ends)
    vehicles = Vehicles(timetable, links)
    vehicles.is_worth_pruning = lambda *_: is_pruned
    router = Journeys(vehicles, rules, paths, np.inf)
    return router.minutes(np.arange(9), np.arange(len(ends.leg))), searched(trips, *walks, **limits), walks[-1] / 60


@pytest.mark.parametrize("is_pruned", [True, False])
@given(seed=st.integers(0, 2**32))
def test_times_are_those_of_a_search_on_the_time_expanded_graph(seed, is_pruned):
    np.testing.assert_allclose(*both_tables(seed, is_pruned)[:2], rtol=1e-6)


def test_origins_may_be_taken_a_few_at_a_time(monkeypatch):
    monkeypatch.setattr(journeys, "ORIGINS_A_TASK", 2)
    monkeypatch.setattr(journeys, "TASKS_A_WAVE", 2)
    monkeypatch.setattr(journeys, "MOST_BAND_BYTES", 1)
    n_riding = 0
    for found, right, on_foot in map(both_tables, range(12), [True, False] * 6):
        np.testing.assert_allclose(found, right, rtol=1e-6)
        n_riding += (right < on_foot).sum()
    assert n_riding > 200
