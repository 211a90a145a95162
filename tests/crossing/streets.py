"""Small towns with one-way streets, turn restrictions and an island, and their costs by NetworkX.

A lane is (edge, 0) along the drawing or (edge, 1) against it. A spot is (edge, fraction, metres aside).
"""

import geopandas as gpd
import networkx as nx
import numpy as np
import shapely
from pyproj import Geod

EARTH, INF = Geod(ellps="WGS84"), np.inf


def lonlat(xy):
    return np.round(np.array([-35.88, -7.228]) + np.asarray(xy, float) / [110_447, 110_592], 7)


def frame(xy, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapely.points(lonlat(xy)), crs=4326)


class Town:
    walk_speed = 5

    def __init__(self, random, mode, has_island, small):
        while not self._draw(random, mode, has_island, small):
            pass

    def _draw(self, random, mode, has_island, small):
        self.xy, self.ends, self.part = [], [], []
        shapes = [(3, 3) if small else random.integers(3, 6, 2)] + [(2, 2) if small else (3, 3)] * has_island
        for part, (wide, high) in enumerate(shapes):
            ids = len(self.xy) + np.arange(wide * high).reshape(wide, high)
            self.xy += [
                (3000 * part + 220 * x, 220 * y) + random.uniform(-35, 35, 2) for x, y in np.ndindex(wide, high)
            ]
            pairs = [
                *zip(ids[:-1].flat, ids[1:].flat, strict=True),
                *zip(ids[:, :-1].flat, ids[:, 1:].flat, strict=True),
            ]
            kept = [pair[:: random.choice([1, -1])] for pair in pairs if part or random.random() > 0.1]
            self.ends, self.part = self.ends + kept, self.part + [part] * len(kept)
        self.is_oneway = list(random.random(len(self.ends)) < random.choice([0, 0.3]))
        if has_island and mode != "walk" and random.random() < 0.4:  # a bridge that goes one way only
            shore = int(np.prod(shapes[0]))
            self.ends, self.part = [*self.ends, (shore - 1, shore)[:: random.choice([1, -1])]], [*self.part, -1]
            self.is_oneway.append(True)
        self.xy, self.part, count = np.array(self.xy), np.array(self.part), len(self.ends)
        self.metres = np.array([EARTH.inv(*lonlat(self.xy[a]), *lonlat(self.xy[b]))[2] for a, b in self.ends])
        self.limit = random.choice([20, 30, 50], count)
        self.speed = {"drive": self.limit, "walk": np.full(count, 5), "bike": np.full(count, 15)}[mode]
        self.avoided = [int(random.choice(np.flatnonzero(self.part == 0)))] * (random.random() < 0.2)
        self.lanes = [(e, k) for e in range(count) for k in (0, 1) if not (k and self.is_oneway[e] and mode != "walk")]
        turns = [(a, b) for a in self.lanes for b in self.lanes if self.head(a) == self.tail(b) and a[0] != b[0]]
        turns = [(a, b) for a, b in turns if not (a[1] and self.is_oneway[a[0]] or b[1] and self.is_oneway[b[0]])]
        drawn = {turns[k][0]: turns[k][1] for k in random.integers(len(turns), size=random.choice([0, 3, 6]))}
        self.bans = [(a, b, random.choice(["no", "no", "only"])) for a, b in drawn.items()]
        self.lanes = [lane for lane in self.lanes if lane[0] not in self.avoided]
        self.turns = nx.DiGraph([(a, b) for a in self.lanes for b in self.lanes if self._may_turn(a, b, mode)])
        self.usable = [e for e in range(count) if self.part[e] >= 0 and e not in self.avoided]
        groups = [{e for e, _ in lanes} for lanes in nx.strongly_connected_components(self.turns) if len(lanes) > 1]
        parts = [{e for e in self.usable if self.part[e] == part} for part in range(len(shapes))]
        lengths = [self.metres[list(part)].sum() for part in parts]
        return all(part in groups for part in parts) and min(lengths) > 0.26 * max(lengths)

    def tail(self, lane):
        return self.ends[lane[0]][lane[1]]

    def head(self, lane):
        return self.ends[lane[0]][1 - lane[1]]

    def _may_turn(self, a, b, mode):
        if self.head(a) != self.tail(b):
            return False
        if mode != "walk" and any(a == x and (b == y) == (kind == "no") for x, y, kind in self.bans):
            return False
        others = {e for e, _ in self.lanes if self.head(a) in self.ends[e]} - {a[0]}
        goes_on = len(others) == 1 and any(e in others and self.tail((e, k)) == self.head(a) for e, k in self.lanes)
        return not (a[0] == b[0] and goes_on)  # one may turn round only at a junction or a dead end

    def write(self, path):
        xml = ['<node id="{}" lon="{}" lat="{}"/>'.format(i, *at) for i, at in enumerate(lonlat(self.xy), 1)]
        for e, (a, b) in enumerate(self.ends):
            tags = {"highway": "residential", "maxspeed": self.limit[e], "oneway": "yes" if self.is_oneway[e] else "no"}
            tags = "".join(f'<tag k="{k}" v="{v}"/>' for k, v in tags.items())
            xml.append(f'<way id="{e + 1}"><nd ref="{a + 1}"/><nd ref="{b + 1}"/>{tags}</way>')
        for i, (a, b, kind) in enumerate(self.bans, 1):
            members = ("way", a[0], "from"), ("node", self.head(a), "via"), ("way", b[0], "to")
            members = "".join(f'<member type="{t}" ref="{ref + 1}" role="{role}"/>' for t, ref, role in members)
            tags = f'<tag k="type" v="restriction"/><tag k="restriction" v="{kind}_straight_on"/>'
            xml.append(f'<relation id="{i}">{members}{tags}</relation>')
        path.write_text('<?xml version="1.0"?>\n<osm version="0.6">\n' + "\n".join(xml) + "\n</osm>\n")
        return str(path)

    def lines(self):
        """The same town as a street survey, which cannot hold its turn restrictions."""
        columns = {"way": np.where(self.is_oneway, "FT", "B"), "limit": self.limit / 1.609344, "storey": 0}
        drawn = shapely.linestrings(lonlat(self.xy)[np.array(self.ends)])
        return gpd.GeoDataFrame(columns | {"metres": self.metres}, geometry=drawn, crs=4326)

    def spot(self, random, part=None):
        edge = random.choice([e for e in self.usable if part in (None, self.part[e])])
        return (edge, 0.0, 0.0) if random.random() < 0.3 else (edge, random.uniform(0.3, 0.7), random.uniform(-25, 25))

    def places(self, spots):
        edge, fraction, aside = (np.array(values) for values in zip(*spots, strict=True))
        a, b = self.xy[np.array(self.ends)[edge].T]
        across = (b - a)[:, ::-1] * [1, -1] / np.hypot(*(b - a).T)[:, None]
        return a + (b - a) * fraction[:, None] + across * aside[:, None]

    def _on_lanes(self, spot, leaving):
        """The lanes that a spot is on, and how far along each."""
        edge, fraction, _ = spot
        if 0 < fraction < 1:
            return [((edge, k), (fraction, 1 - fraction)[k]) for k in (0, 1) if (edge, k) in self.lanes]
        node, end = self.ends[edge][int(fraction)], self.tail if leaving else self.head
        return [(lane, 0.0 if leaving else 1.0) for lane in self.lanes if end(lane) == node]

    def costs(self, origins, destinations, by_time):
        whole = self.metres * (0.06 / self.speed if by_time else 1)
        after = dict(nx.all_pairs_dijkstra_path_length(self.turns, weight=lambda a, b, _: whole[a[0]]))
        onward = {  # from the start of a lane to the start of another, or of itself the next time round
            (a, b): whole[a[0]] + min((after[c].get(b, INF) for c in self.turns[a]), default=INF)
            for a in self.turns
            for b in self.turns
        }
        starts, stops = [self._on_lanes(s, True) for s in origins], [self._on_lanes(s, False) for s in destinations]
        table = np.array(
            [
                [
                    min(
                        (0 if a == b and x <= y else onward.get((a, b), INF)) - x * whole[a[0]] + y * whole[b[0]]
                        for a, x in start
                        for b, y in stop
                    )
                    for stop in stops
                ]
                for start in starts
            ]
        )
        nodes = [
            np.array([self.ends[e][int(f)] if f in (0, 1) else np.nan for e, f, _ in each])
            for each in (origins, destinations)
        ]
        return np.where(nodes[0][:, None] == nodes[1], 0, table)

    def spread(self, boxes, weights):
        """Points every 50 m along the streets in each box: their spots, weights and rows."""
        counts = {e: int(np.ceil(self.metres[e] / 50)) for e in self.usable}
        stops = [(e, (k + 0.5) / count, 0.0) for e, count in counts.items() for k in range(count)]
        length, at = np.array([self.metres[e] / counts[e] for e, _, _ in stops]), lonlat(self.places(stops))
        inside = [np.flatnonzero(shapely.intersects_xy(box, *at.T)) for box in boxes]
        shares = [weight * length[own] / length[own].sum() for own, weight in zip(inside, weights, strict=True)]
        rows = np.repeat(np.arange(len(boxes)), list(map(len, inside)))
        return [stops[k] for k in np.concatenate(inside)], np.concatenate(shares), rows
