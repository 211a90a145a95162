"""A seed's question, town or table, and options. Columns are candidates, then existing sites, then competitors."""

from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import services
import shapely
from kinds import QUESTIONS

import geopmed
from crossing import forms
from crossing.streets import EARTH, INF, Town, frame, lonlat
from crossing.terrain import on_terrain
from crossing.transit import MadeUpService
from geopmed.travel.streets.network.network import ON_STREET

# These are drawn apart, so that a seed that once showed a fault keeps its town and its other terms.
LATER_TERMS = "aversion", "per_district", "stay_in_district", "in_order", "split", "min_load", "new_capacity"
ROUNDS = 8  # of seeds, each with every question. The last two are by public transport and on terrain
LOADS = {"capacity", "min_load"}
PER_DISTRICT = "1..", "1..", (0, 1), "1..2", "..2", (1, None), "2.."


def make_case(seed, folder, server, kind=None, *, leaves_out=False):
    """A case of a given `kind` has none of the later terms. One that `leaves_out` has a far home, and is swept."""
    random, later, is_pinned = np.random.default_rng(seed), np.random.default_rng([seed, 1]), kind is not None
    kind = kind or QUESTIONS[seed % len(QUESTIONS)]

    def chance(share):
        return bool(random.random() < share)

    # A term that only qualifies another comes with that one, below.
    free = [name for name in kind.takes if name not in ("fixed", "site_cost", "competitors_layer", *LATER_TERMS)]
    objective, asked = kind.objective, {*kind.needs, *(name for name in free if chance(0.35))}
    asked |= {name for name in LATER_TERMS if name in kind.takes and later.random() < 0.3 and not is_pinned}
    asked = {*kind.needs} if seed < len(QUESTIONS) else asked  # each question once with no further term
    asked -= {"p"} if "budget" in asked else set()
    is_larger = chance(0.2) and not asked & LOADS  # over the size that goes straight to HiGHS
    n, n_new = (
        (int(random.integers(90, 120)), 11) if is_larger else (int(random.integers(5, 13)), int(random.integers(4, 9)))
    )
    n_old = int(random.integers(2, 4)) if "close" in asked else int(random.choice([0, 0, 1, 2]))
    n_rivals = int(random.integers(1, 3)) * ("competitors" in asked)
    c = SimpleNamespace(
        is_large=False,
        unit=None,
        written={},  # terms as they are given, where the oracle has them in another form
        seed=seed,
        objective=objective,
        faults=[],
        options={},
        folder=folder,
        server=server,
        n_old=n_old,
        n_rivals=n_rivals,
        n_new=n_new,
    )
    c.weight = [np.ones(n), random.integers(1, 60, n) * 1.0, random.lognormal(2, 1.5, n).round(3) + 0.01][
        random.integers(3)
    ]
    c.weight[2:] *= random.random(n - 2) > random.choice([0, 0.25])
    c.row, c.is_spread, c.has_file = np.arange(n), False, True
    c.by_transit, is_terrain = (seed // len(QUESTIONS) % ROUNDS == ROUNDS - k and not is_pinned for k in (2, 1))
    draw = on_table if chance(0.25) and not c.by_transit else on_streets
    (on_terrain if is_terrain else draw)(c, random, chance, asked)

    m, kinds = c.cost.shape[1], np.repeat([0, 1, 2], [c.n_new, n_old, n_rivals])
    c.is_new, c.is_old, c.is_rival = (kinds == kind for kind in range(3))
    finite, total = c.cost[np.isfinite(c.cost) & (c.cost > 0)], c.weight.sum()
    usual = float(np.median(finite))

    def a_cost(low, high):  # now and then exactly that of a trip
        value = float(np.quantile(finite, random.uniform(low, high), method="nearest"))
        return value if chance(0.25) and not c.is_spread else round(value * random.uniform(0.9, 1.1), 3)

    of_access = np.random.default_rng([seed, 2])
    c.teams = of_access.integers(0, 5, m) + 1.0 * np.isin(np.arange(m), [0, c.n_new])
    columns = {"tag": [f"s{j}" for j in range(m)], "teams": c.teams}

    def per_site(name, values):
        if c.has_file and chance(0.65):
            columns[f"own_{name}"] = values
            return f"own_{name}", values
        return float(values[0]), np.full(m, values[0])

    t = {"objective": objective}
    c.price, c.room, c.pull, c.fixed = np.zeros(m), None, np.ones(m), np.zeros(m, bool)
    if "p" in asked:
        t["p"] = int(random.integers(0 if n_old and chance(0.3) else 1, 4))
        t["p"] = max(t["p"], 2 - bool(n_old)) if objective == "dispersion" else t["p"]
    for name, span in ("within", (0.1, 0.6)), ("max_cost", (0.3, 0.95)), ("spacing", (0.02, 0.4)):
        t |= {name: a_cost(*span)} if name in asked else {}
    if "close" in asked:
        t["close"] = int(random.integers(1, n_old))
        if chance(0.4):
            c.fixed[c.n_new], t["fixed"] = True, "stays"
            columns["stays"] = c.fixed * 1
    if asked & {"budget", "site_cost"}:
        unit = max(round(usual * total / 40), 1) if objective == "total" else 1
        t["site_cost"], c.price = per_site("price", random.integers(0 if chance(0.2) else 1, 10, m) * float(unit))
        c.price = c.price * c.is_new
        t |= {"budget": float(random.integers(3, 20) * unit)} if "budget" in asked else {}
    if "capacity" in asked:
        each = total / max(t.get("p", 3) + n_old - t.get("close", 0), 1)
        t["capacity"], c.room = per_site("room", np.ceil(each * random.uniform(0.8, 1.9, m)))
    each = total / max(t.get("p", 3) + n_old - t.get("close", 0), 1)
    if "new_capacity" in asked:
        t["new_capacity"] = float(np.ceil(each * later.uniform(0.8, 1.9)))
        c.room = np.where(c.is_new, t["new_capacity"], c.room)
    if "min_load" in asked:
        t["min_load"] = round(each * later.uniform(0.2, 1.2), 2)
        c.room = np.full(m, 2 * total) if c.room is None else c.room
    t |= dict.fromkeys(asked & {"split", "in_order", "stay_in_district"}, True)
    t |= {"per_district": PER_DISTRICT[later.integers(len(PER_DISTRICT))]} if "per_district" in asked else {}
    if "decay" in asked:
        shapes = [f"exp:{random.choice([0.5, 2, 8]) / usual:.6f}", f"power:{random.choice([0.5, 1, 2, 3])}"]
        shapes[1] = (
            shapes[0] if c.is_spread else shapes[1]
        )  # a metre from a site, a power magnifies a spread point's millimetres
        t["decay"] = str(random.choice(shapes + ["linear"] * ("within" in t)))
    if "attraction" in asked and c.has_file:
        t["attraction"], c.pull = "size", random.integers(1, 30, m) * 1.0
        columns["size"] = c.pull
    t |= {"backup": int(random.choice([2, 2, 3]))} if "backup" in asked else {}
    t |= {"share": round(random.uniform(0.3, 0.98), 2)} if "share" in asked else {}
    t |= {"aversion": float(later.choice([0, 0.5, 3, 20]))} if "aversion" in asked else {}
    if chance(0.3):
        c.options["start_cost"], start = per_site("start", (random.uniform(0, 0.5, m) * usual).round(2))
        c.cost, c.start = c.cost + start * ~c.is_rival, start
    sites = frame(c.site_xy, **columns)
    for name, own in ("candidates", c.is_new & c.has_file), ("existing", c.is_old), ("competitors", c.is_rival):
        c.options |= {name: sites[own].reset_index(drop=True)} if own.any() else {}
    c.on_offer = c.is_new.copy()
    if chance(0.2):
        name, cut = str(random.choice(["sites_in", "sites_not_in"])), np.median(c.site_xy[c.is_new, 1]) + 0.5
        left = c.is_new & ((c.site_xy[:, 1] < cut) == (name == "sites_in"))
        if left.sum() >= 3 and np.abs(c.site_xy[:, 1] - cut).min() > 0.05:  # or rounding decides the side
            south = shapely.box(*lonlat((-500, -500)), *lonlat((5000, cut)))
            c.on_offer, c.options[name] = left, gpd.GeoDataFrame(geometry=[south], crs=4326)
    c.options |= {"gap": float(random.choice([0, 0, 0.001, 0.05])), "time_limit": 4, "seed": c.seed % 5}
    c.options |= {"group": "ward"} if "demand" in c.options else {}
    if "demand" in c.options and "population" not in c.options:
        c.options |= [{}, {"weight": "people"}, {"population": False}][c.seed % 3]
        c.options |= {"weight": 1} if (c.weight == 1).all() and not c.is_spread else {}
    if c.unit == "m" and (
        c.seed % 2 or min(t.get(name, INF) for name in forms.LIMITS) <= 60 or "start_cost" in c.options
    ):
        c.options["cost"] = "distance"
    c.further_limits = [round(t["within"] * 1.37, 4)] if "within" in t and of_access.random() < 0.4 else []
    if "demand" in c.options and of_access.random() < 0.4:
        c.options["demand"]["renda"] = c.income = of_access.integers(1, 30, c.row.max() + 1)
        c.options["income"] = "renda"
    c.terms, c.swept = t, None
    if chance(0.2) and objective != "dispersion":
        if "budget" in t:
            c.swept = "budget", [t["budget"], t["budget"] * 1.5, t["budget"] * 2]
        elif "p" in t:
            c.swept = (
                ("close", list(range(t["close"] + 1)))
                if "close" in t and chance(0.5)
                else ("p", list(range(t["p"], 4)))
            )
    if objective == "fair" and later.random() < 0.25:
        c.swept = "aversion", [0, 0.5, 2]
    if leaves_out:
        leave_out(c)
    c.free_cost, c.district = c.cost, None
    if asked & {"per_district", "stay_in_district"} or later.random() < 0.15 and not is_pinned:
        draw_districts(c, later)
    forms.restate(c, chance)
    return c


def leave_out(c):
    if "p" in c.terms and c.objective != "dispersion":
        c.swept = "p", [1, 2, 3]
    if {"network", "demand"} <= c.options.keys() and not c.is_spread:
        c.is_far = np.arange(len(c.weight)) == len(c.weight) - 1
        c.home_lonlat[-1, 1] += 0.06  # degrees north: beyond the default --max-snap
        c.options["demand"].geometry = shapely.points(c.home_lonlat)
        c.cost = np.where(c.is_far[:, None], INF, c.cost)


def draw_districts(c, random):
    """Strips from west to east, between the points. Two may overlap, the east may have none, and one is far away."""
    homes, sites = c.home_lonlat[:, 0], lonlat(c.site_xy)[:, 0]
    known = np.unique(np.append(homes, sites))
    gaps = ((known[1:] + known[:-1]) / 2)[np.diff(known) > 1e-5]
    first = random.choice(gaps[gaps > homes.min()][:-1] if (gaps > homes.min()).sum() > 1 else [known[-1] + 0.01])
    second = random.choice(np.append(gaps[gaps > first], known[-1] + 0.02))
    strips = {"São José": (known[0] - 1, first), "B": (first - random.choice([0, 0.002]), second), "far": (170, 171)}
    strips |= {"C": (second, known[-1] + 1)} if random.random() < 0.5 else {}
    c.names = np.array([*strips, None])
    c.home, c.district = (
        np.array([next((k for k, (low, high) in enumerate(strips.values()) if low < x < high), -1) for x in xs])
        for xs in (homes, sites)
    )
    for own, (x, y) in (c.home, c.home_lonlat.T), (c.district, lonlat(c.site_xy).T):  # those just east of B are in it
        own[(own < 0) & (pyproj.Geod(ellps="WGS84").inv(x, y, np.full(len(x), second), y)[2] <= 100)] = 1
    shapes = [shapely.box(low, -60, high, 60) for low, high in strips.values()]
    layer = gpd.GeoDataFrame({"bairro": list(strips)}, geometry=shapes, crs=4326)
    layer.to_file(path := c.folder / "districts.gpkg", layer="bairros")
    c.options |= {"districts": path, "districts_layer": "bairros"} if random.random() < 0.5 else {"districts": layer}
    c.options["district_column"] = "bairro"
    if "stay_in_district" in c.terms:
        c.cost = np.where((c.home[:, None] < 0) | (c.home[:, None] == c.district), c.cost, INF)


def on_table(c, random, chance, asked):
    n, m = len(c.weight), c.n_new + c.n_old + c.n_rivals
    xy = random.uniform(0, 1000, (n + m, 2))
    table = np.hypot(*(xy[:, None] - xy[n:]).transpose(2, 0, 1)) * random.uniform(1, 1.6, (n + m, m))
    table = (table / 100).round() if chance(0.5) else table.round(3)
    missing = random.random(table.shape) < random.choice([0, 0.1, 0.4])
    missing[np.arange(m) % n, np.arange(m)] = missing[np.arange(n), random.integers(m, size=n)] = missing[n:] = False
    table[missing] = INF
    table[n + np.arange(m), np.arange(m)] = 0
    ids = np.array([f"d{i}" for i in range(n)] + [f"s{j}" for j in range(m)])
    i, j = np.nonzero(~missing)
    c.cost, c.between, c.site_xy, c.flow_cost = table[:n], table[n:], xy[n:], None
    c.home_lonlat = lonlat(xy[:n])
    demand = frame(xy[:n], people=c.weight, ward=np.arange(n) % 2, key=ids[:n])
    pairs = pd.DataFrame({"from_id": ids[i], "to_id": ids[n + j], "cost": table[i, j]})
    c.options |= [{}, {"min_part": 0}, {"min_part": 0.2}, {"min_part": 0.2}][c.seed % 4]
    c.options |= {"matrix": pairs, "demand": demand, "demand_id": "key", "site_id": "tag"}
    if c.seed % 3 == 0 and n < 20:
        c.server.replies[services.tile_address()] = [(200, services.population_tile())]
        c.options |= {"population": True, "max_snap": 150}
        rows = geopmed.site(**c.options, candidates=frame(c.site_xy, tag=ids[n:]), objective="coverage", within=1, p=1)
        c.weight = rows.demand["weight"].to_numpy()


def on_streets(c, random, chance, asked):
    mode, has_island, n = str(random.choice(["drive", "drive", "bike", "walk"])), chance(0.3), len(c.weight)
    mode = "walk" if c.by_transit else mode
    c.has_file = not chance(0.15) or bool(asked & LOADS)
    town = Town(random, mode, has_island, small=not c.has_file)
    travel = {"network": town.write(c.folder / "town.osm"), "mode": mode}
    if chance(0.35) or c.by_transit:
        travel |= {"cost": "time"} | ({"traffic": "none"} if mode == "drive" and chance(0.6) else {})
        if mode == "drive" and "traffic" not in travel:
            travel |= [{}, {"traffic": "day"}, {"traffic": "light"}][c.seed % 3]
    travel |= {"direction": "from-site"} if chance(0.4) else {}
    travel |= {"avoid": frame(town.places([(town.avoided[0], 0.5, 0.0)]))} if town.avoided else {}
    travel |= forms.other_travel(c, town, travel, random, chance)
    homes = [town.spot(random, 0), town.spot(random, int(has_island)), *(town.spot(random) for _ in range(n - 2))]
    sites = [town.spot(random) for _ in range(c.n_new + c.n_old + c.n_rivals)]
    if chance(0.4):  # the same place twice
        homes[-1], sites[1], sites[2], sites[-1] = homes[0], sites[0], homes[1], sites[random.integers(len(sites))]
    if not c.has_file:
        corners = list({town.ends[e][k]: (e, float(k), 0.0) for e in town.usable for k in (0, 1)}.values())
        sites, c.n_new = corners + sites[c.n_new :], len(corners)
    demand = frame(town.places(homes), people=c.weight, ward=np.arange(n) % 2)
    # A spread point is placed again to the centimetre, which may decide whether it catches a bus.
    if chance(0.15) and not asked & LOADS and n < 20 and not c.by_transit:
        centres = town.places([(edge, 0.5, 0.0) for edge, _, _ in homes])
        demand.geometry = [shapely.box(*lonlat(xy - 70), *lonlat(xy + 70)) for xy in centres]
        homes, c.weight, c.row = town.spread(demand.geometry, c.weight)
        c.is_spread = True
        c.options |= [{}, {"spread": True}, {"spread_every": 50}][c.seed % 3]
    elif c.seed % 4 == 0:
        c.options |= {"spread": False}
    off = {"off_street": True} if chance(0.3) else {} if c.seed % 2 else {"off_street": False}
    counts_walk = off.get("off_street", True)
    c.home_lonlat = lonlat(town.places(homes))
    c.site_xy, by_time = town.places(sites), "cost" in travel
    c.unit = "min" if by_time else "m"

    def table(points, **more):
        origins = points if isinstance(points, gpd.GeoSeries) else frame(town.places(points))
        found = geopmed.matrix(demand=origins, candidates=frame(c.site_xy), **travel, **more)
        return found["cost"].fillna(INF).to_numpy().reshape(len(points), len(sites))

    own = town.costs(sites, homes, by_time).T if "direction" in travel else town.costs(homes, sites, by_time)
    asides = np.abs([spot[2] for spot in homes])[:, None], np.abs([spot[2] for spot in sites])
    home_walk, site_walk = (np.where(aside > ON_STREET, aside, 0) for aside in asides)
    walk = home_walk + site_walk
    c.cost, c.between = table(homes, **off), None
    straight = np.array([[EARTH.inv(*home, *site)[2] for site in lonlat(c.site_xy)] for home in c.home_lonlat])
    # Whoever is on a street has no walk to save. Within a centimetre, rounding decides.
    is_straight = counts_walk & (straight < walk - 0.05) & (home_walk * site_walk > 0)
    is_doubtful = counts_walk & (np.abs(straight - walk) <= 0.05) & (walk > 0)
    on_foot = straight * (0.06 / town.walk_speed if by_time else 1)
    c.flow_cost = None if by_time or (is_doubtful & (own > 0.05)).any() else np.where(is_straight, 0, own)
    is_checkable = not (
        by_time and mode == "drive" and travel.get("traffic") != "none" or {"elevation", "observed"} & {*travel}
    )
    slack = 0.004 if by_time else 0.3
    is_hair = np.array(
        [[e == f and 0 < abs(x - y) < 2e-4 for f, y, _ in sites] for e, x, _ in homes]
    )  # either may be first
    own = own + walk * (0.06 / town.walk_speed if by_time else 1) * counts_walk
    own = np.where(is_straight, on_foot, np.where(is_hair | is_doubtful, c.cost, own))
    if is_checkable and not np.allclose(c.cost, own, rtol=1e-5, atol=slack):
        c.faults.append(
            f"matrix: differs from networkx at {np.argwhere(~np.isclose(c.cost, own, 1e-5, slack))[:3].tolist()}"
        )
    if c.by_transit:
        c.options |= {"min_part": 0} if c.seed % 2 and "min_part" not in travel else {}
        travel |= (service := MadeUpService(c, town, travel, random)).options
        c.cost, own = table(homes, **off), service.minutes(homes, sites, counts_walk)
        own = np.where(is_straight, on_foot, np.where(is_doubtful, c.cost, own))
        if not np.allclose(c.cost, own, rtol=1e-5):
            c.faults.append(
                f"matrix: differs from the time-expanded graph at {np.argwhere(~np.isclose(c.cost, own))[:3]}"
            )
    if "spacing" in asked or c.objective == "dispersion":
        c.between = table([*sites, *homes[:2]], off_street=False)[: len(sites)]
        c.between = c.between - c.between[0, 0]  # a fitted start-up time is no distance
    if not (has_island or c.is_spread or asked & LOADS) and chance(0.2):
        c.server.replies[services.tile_address()] = [(200, services.population_tile())]
        made = {"sample": n} if chance(0.5) else {"population": True, "population_year": 2020}
        rows = geopmed.site(**travel, **made, seed=c.seed % 5, existing=frame(c.site_xy), p=0).demand
        # A sample that is read again moves onto a corner that it all but touches.
        corners = np.concatenate([town.xy, *(town.places([(edge, 0.5, 0.0)]) for edge in town.avoided)])
        if not shapely.dwithin(rows.geometry.union_all(), shapely.multipoints(lonlat(corners)), 1e-5):
            c.weight, c.row, c.flow_cost = rows["weight"].to_numpy(float), np.arange(len(rows)), None
            c.home_lonlat = shapely.get_coordinates(rows.geometry)
            c.cost, c.options = table(rows.geometry, **off), c.options | travel | off | made
            return
    c.options |= travel | off | {"demand": demand}
