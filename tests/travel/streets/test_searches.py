"""A search from each site takes minutes on a country, so none is made twice or farther than is needed."""

import numpy as np
import pytest
from towns import grid, lines, points

import geopmed
from geopmed.travel import route_trees

TOWN = lines(*grid(12))


@pytest.fixture
def searches(monkeypatch):
    """For each search from one site, the share of the nodes that it reached."""
    shares, dijkstra = [], route_trees.dijkstra

    def counted(graph, indices, **options):
        found = dijkstra(graph, indices=indices, **options)
        if np.size(indices) == 1:
            shares.append(np.isfinite(found[0] if options.get("min_only") else found).mean())
        return found

    monkeypatch.setattr(route_trees, "dijkstra", counted)
    return shares


def test_a_market_searches_from_a_competitor_once_and_from_its_own_sites_twice(searches, tmp_path):
    rivals = points((0, 0), (500, 500), (1100, 200))
    geopmed.site(network=TOWN, objective="market", competitors=rivals, decay="power:2", p=2, gap=0.2).save(tmp_path)
    assert len(searches) == 3 + 2 * 2


def test_a_backup_searches_once_and_only_within_the_limit(searches):
    plan = geopmed.site(network=TOWN, objective="coverage", within=200, backup=2, p=2, gap=0)
    assert plan.summary["objective"] == 8  # two diagonal neighbours share so many corners within two blocks
    assert len(searches) == 2 and max(searches) < 0.15


@pytest.mark.parametrize("far", [200, 500, 1100])
def test_a_trip_to_a_site_with_room_is_exact_however_far_beyond_the_nearest(far):
    homes = points((100, 0), (0, 100), people=[1, 1])
    sites = points((0, 0), (far, far), room=[1, 1])
    plan = geopmed.site(network=TOWN, demand=homes, weight="people", candidates=sites, capacity="room", p=2, gap=0)
    assert sorted(plan.demand["cost"]) == pytest.approx([100, 2 * far - 100], rel=1e-3)
