"""Turn restrictions and barriers."""

import heapq
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given
from oracles import seeds
from services import overpass
from towns import box, grid, osm, points, trip, way

import geopmed

# From the west, a left turn at the middle leads north. The only other way is round the block to the east.
WEST, MIDDLE, EAST, NORTH = (0, 0), (100, 0), (200, 0), (100, 100)
TOWN = way(WEST, MIDDLE), way(MIDDLE, NORTH), way(MIDDLE, EAST), way(EAST, (200, 100), NORTH)
LEFT = [("from", 1), ("via", MIDDLE), ("to", 2)]


def restriction(members, value="no_left_turn", **tags):
    tags = {
        key.strip("_").replace("__", ":"): text
        for key, text in {"type": "restriction", "restriction": value, **tags}.items()
    }
    return members, {key: text for key, text in tags.items() if text}


def about(value):
    return pytest.approx(value, rel=0.005)


@pytest.mark.parametrize(
    ("relation", "driven", "cycled", "walked"),
    [
        (restriction(LEFT), 400, 400, 200),
        (restriction([*LEFT[:2], ("to", 3)], "only_straight_on"), 400, 400, 200),
        (restriction(LEFT, except_="psv; bicycle"), 400, 200, 200),
        (restriction(LEFT, except_="motorcar"), 200, 400, 200),
        (restriction(LEFT, None, restriction__motorcar="no_left_turn"), 400, 200, 200),
        (restriction(LEFT, None, restriction__hgv="no_left_turn"), 200, 200, 200),
        (restriction(LEFT, type="restriction:bicycle"), 200, 400, 200),
        (restriction(LEFT, None, restriction__foot="no_left_turn"), 200, 200, 400),
        (restriction(LEFT, None, restriction__conditional="no_left_turn @ (07:00-09:00)"), 200, 200, 200),
    ],
)
def test_whom_a_restriction_binds(tmp_path, relation, driven, cycled, walked):
    town = osm(tmp_path / "s.osm", *TOWN, relations=[relation])
    assert [trip(town, WEST, NORTH, mode=mode) for mode in ("drive", "bike", "walk")] == about([driven, cycled, walked])
    assert trip(town, NORTH, WEST) == trip(town, WEST, NORTH, direction="from-site") == about(200)


@pytest.mark.parametrize(
    "members", [LEFT[:2], [LEFT[0], ("via", EAST), LEFT[2]], [("from", 9), *LEFT[1:]], [*LEFT, ("to", 3)]]
)
def test_a_broken_restriction_is_counted_and_skipped(tmp_path, members):
    town = osm(tmp_path / "s.osm", *TOWN, relations=[restriction(members)])
    summary = geopmed.site(network=town, demand=points(WEST), existing=points(NORTH), p=0).summary
    assert (summary["mean_cost"], summary["network"]["n_skipped_restrictions"]) == (about(200), 1)
    assert "1 of 1 turn restriction(s) were skipped" in summary["warnings"][0]


def test_flows_follow_the_legal_route(tmp_path):
    town = osm(tmp_path / "s.osm", *TOWN, relations=[restriction(LEFT)])
    flows = geopmed.site(network=town, demand=points((50, 0)), candidates=points(NORTH), p=1).flows
    assert flows.to_crs(32725).length.sum() == about(350) and set(flows["weight"]) == {1}


def test_demand_that_restrictions_cut_off_is_reported(tmp_path):
    ways = *TOWN[:3], way(NORTH, (100, 400)), way(EAST, (900, 0))
    closing = [restriction([("from", number), ("via", NORTH), ("to", 4)], "no_entry") for number in (2, 4)]
    town = osm(tmp_path / "s.osm", *ways, relations=closing)
    summary = geopmed.site(
        network=town, demand=points((100, 350), WEST), existing=points(EAST), p=0, max_snap=100
    ).summary
    assert summary["unserved_weight"] == 1 and "turn restrictions leave no way" in str(summary["warnings"])


def test_the_download_asks_for_restrictions_and_obeys_them(server):
    reply = overpass([path for path, _ in TOWN])
    members = [
        {"type": kind, "ref": ref, "role": role}
        for kind, ref, role in (("way", 1, "from"), ("node", 2, "via"), ("way", 2, "to"))
    ]
    reply["elements"].append({"type": "relation", "id": 1, "members": members, "tags": restriction(LEFT)[1]})
    server.replies["/interpreter"] = [reply]
    assert trip(None, WEST, NORTH, boundary=box(-10, -10, 210, 110)) == about(400)
    assert 'rel["type"~"^restriction"]' in server.requests[1].query["data"][0]


@pytest.mark.parametrize(
    ("tags", "driven", "cycled", "walked"),
    [
        ({"barrier": "bollard"}, 300, 100, 100),
        ({"barrier": "bollard", "motor_vehicle": "yes"}, 100, 100, 100),
        ({"barrier": "gate"}, 100, 100, 100),
        ({"barrier": "gate", "access": "private", "foot": "yes"}, 300, 300, 100),
        ({"barrier": "gate", "locked": "yes"}, 300, 300, 300),
        ({"barrier": "stile"}, 300, 300, 100),
    ],
)
def test_whom_a_barrier_stops(tmp_path, tags, driven, cycled, walked):
    ways = way(MIDDLE, (100, 40), NORTH), way(MIDDLE, EAST, (200, 100), NORTH)
    town = osm(tmp_path / "s.osm", *ways, nodes={(100, 40): tags})
    assert [trip(town, MIDDLE, NORTH, mode=mode) for mode in ("drive", "bike", "walk")] == about(
        [driven, cycled, walked]
    )
    assert trip(town, MIDDLE, (100, 30)) == about(30)
    assert geopmed.site(network=town, p=1).summary["n_demand"] == 2


def random_town(random):
    """Blocks of 100 m, some one-way, and restrictions along random walks of two to four blocks."""
    blocks = [tuple(path[k : k + 2]) for path in grid(4) for k in range(3) if random.random() < 0.9]
    one_way = random.random(len(blocks)) < 0.15
    lanes = blocks + [block[::-1] for block, is_one_way in zip(blocks, one_way, strict=True) if not is_one_way]
    number = {lane: k for k, block in enumerate(blocks, 1) for lane in (block, block[::-1])}
    rules, relations = [], []
    for _ in range(random.integers(1, 14)):
        walk = [lanes[random.integers(len(lanes))]]
        for _ in range(random.choice([1, 1, 2, 3])):
            onward = [lane for lane in lanes if lane[0] == walk[-1][1] and lane[1] not in [each[0] for each in walk]]
            walk += [onward[random.integers(len(onward))]] if onward else []
        if len(walk) > 1:
            kind = random.choice(["no_", "no_", "only_"])
            via = [("via", number[lane]) for lane in walk[1:-1]] or [("via", walk[0][1])]
            relations.append(
                restriction([("from", number[walk[0]]), *via, ("to", number[walk[-1]])], f"{kind}left_turn")
            )
            rules.append((kind, tuple(walk)))
    ways = [way(*block, oneway="yes" * bool(is_one_way)) for block, is_one_way in zip(blocks, one_way, strict=True)]
    return blocks, lanes, rules, ways, relations


def by_plain_search(blocks, lanes, rules, start, end):
    """Dijkstra over the last three lanes driven. An end is a block and the metres along it."""

    def is_legal(path):
        onward = [
            lane
            for block in blocks
            for lane in (block, block[::-1])
            if lane[0] == path[-1][0] and lane != path[-2][::-1]
        ]
        if path[-1] == path[-2][::-1] and len(onward) == 1 and onward[0] in lanes:
            return False  # a U-turn in mid-street
        for kind, walk in rules:
            if kind == "no_" and path[-len(walk) :] == walk:
                return False
            if kind == "only_" and any(
                path[-k - 1 : -1] == walk[:k] and path[-1] != walk[k] for k in range(1, len(walk))
            ):
                return False
        return True

    def ways_along(block, metres):
        return {lane: along for lane, along in ((block, metres), (block[::-1], 100 - metres)) if lane in lanes}

    firsts, lasts = ways_along(*start), ways_along(*end)
    best = min((lasts[lane] - at for lane, at in firsts.items() if lasts.get(lane, -1) >= at), default=np.inf)
    heap, seen = sorted((100 - at, (lane,)) for lane, at in firsts.items()), set()
    while heap:
        cost, path = heapq.heappop(heap)
        if path not in seen:
            seen.add(path)
            for lane in (lane for lane in lanes if lane[0] == path[-1][1] and is_legal((*path, lane))):
                best = min(best, cost + lasts.get(lane, np.inf))
                heapq.heappush(heap, (cost + 100, (*path, lane)[-3:]))
    return best


@given(seeds)
def test_routes_are_those_of_a_plain_search_on_the_turn_graph(tmp_path_factory, seed):
    random = np.random.default_rng(seed)
    blocks, lanes, rules, ways, relations = random_town(random)
    town = osm(tmp_path_factory.mktemp("town") / "s.osm", *ways, relations=relations)
    ends = [(blocks[k], int(random.integers(10, 90))) for k in random.integers(len(blocks), size=8)]
    spots = points(*(np.add(a, np.subtract(b, a) * metres / 100) for (a, b), metres in ends))
    asked = {"network": town, "demand": spots, "max_snap": 1, "direction": random.choice(["to-site", "from-site"])}
    try:
        table = geopmed.matrix(**asked)["cost"].to_numpy().reshape(8, 8)
    except geopmed.InputError:
        assume(False)
    expected = np.array([by_plain_search(blocks, lanes, rules, *pair) for pair in product(ends, ends)]).reshape(8, 8)
    expected = expected if asked["direction"] == "to-site" else expected.T
    joined = np.flatnonzero(table.diagonal() == 0)  # the others are on streets with no round trip
    assert np.nan_to_num(table, nan=np.inf)[np.ix_(joined, joined)] == pytest.approx(
        expected[np.ix_(joined, joined)], rel=0.003, abs=0.1
    )

    # The solver and the traced trips, with other cuts in the streets, agree with the table.
    if np.isfinite(block := table[np.ix_(joined, joined)]).all():
        plan = geopmed.site(**asked | {"demand": spots.iloc[joined]}, candidates=spots.iloc[joined], p=1, gap=0)
        assert plan.summary["objective"] == pytest.approx(block.sum(axis=0).min(), rel=1e-5)
        assert plan.summary["status"] == "optimal"
