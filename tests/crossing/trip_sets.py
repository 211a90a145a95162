"""Scenarios and shares of modes, for every question on every source, against enumeration on the stacked rows.

A further set's costs are those of `geopmed.matrix`, which the plain cases hold to NetworkX and SciPy.
"""

import itertools
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import shapely
from kinds import QUESTIONS

import geopmed
from crossing.access import check_moment, differ
from crossing.cases import ROUNDS, make_case
from crossing.checks import lengths
from crossing.oracle import INF, best, keeps_rules, trips, values, who_must
from crossing.streets import frame
from geopmed.base.declarations import declared
from geopmed.options.keywords import OF_MATRIX
from geopmed.readers.options import Reading

SET_SEEDS = range(4 * len(QUESTIONS))
MOST_POINTS = 12
STEEPER = 1.25  # the power of a table's costs in its wet season
OF_A_CAR = "traffic", "observed"
OF_TRANSIT = "gtfs", "depart", "window", "percentile", "max_rides", "max_walk", "max_trip"


def sets_case(seed, folder, server):
    """Each question meets a town or a table twice, a timetable and a terrain."""
    source = (0, 1, ROUNDS - 2, ROUNDS - 1)[seed // len(QUESTIONS) % 4]
    for attempt in itertools.count():
        (own := folder / f"town{attempt}").mkdir()
        c = make_case(
            ((seed * 100 + attempt + 1) * ROUNDS + source) * len(QUESTIONS) + seed % len(QUESTIONS), own, server
        )
        is_given = "demand" in c.options and not c.options.get("population")
        if c.has_file and is_given and len(c.weight) <= MOST_POINTS and not c.is_spread:
            break
    random = np.random.default_rng([seed, 6])
    c.travel = {name: value for name, value in c.options.items() if name in OF_MATRIX and not _is_of_points(name)}
    modes = _modes(c, random) if c.unit == "min" and random.random() < 0.7 else [(None, 1.0)]
    scenarios = [(None, 1.0, {}, c.weight)]
    if len(modes) == 1 or "min_load" not in c.terms and random.random() < 0.4:
        scenarios = [("dry", 0.75, {}, c.weight), ("wet", 0.25, *_other_scenario(c, random))]
        c.options["scenarios"] = [{"name": name, "chance": chance} | own for name, chance, own, _ in scenarios]
        refused = ["min_load"] + ["split"] * ("capacity" not in c.terms)
        c.terms = {name: value for name, value in c.terms.items() if name not in refused}
        c.room = c.room if "capacity" in c.terms else None
    c.sets = [
        SimpleNamespace(scenario=name, chance=chance, mode=mode, weight=weight * share, cost=_costs(c, own, mode))
        for name, chance, own, weight in scenarios
        for mode, share in modes
    ]
    return c


def _is_of_points(name):
    return name.startswith(("demand", "candidates")) or name in ("site_id", "start_cost", *declared(Reading))


def _modes(c, random):
    """The case's own mode leads where sites must be apart, since its costs between them are known."""
    own, later = c.options.get("mode"), {"drive": ["walk", "bike"], "bike": ["walk"], "transit": ["walk", "bike"]}
    if own not in later or own == "transit" and c.between is not None or "speed_column" in c.options:
        return [(None, 1.0)]
    other, share = str(random.choice(later[own])), 0.3
    c.options["mode"] = f"{own}=30%,{other}"
    if _has_plain_demand(c) and random.random() < 0.5:
        share = random.choice([0, 0.25, 0.5, 1], len(c.weight))
        share[:2] = 0.5
        c.options |= {"demand": c.options["demand"].assign(own=share), "mode": f"{own}=own,{other}"}
    return [(own, share), (other, 1 - share)]


def _has_plain_demand(c):
    return isinstance(c.options["demand"], gpd.GeoDataFrame) and len(c.options["demand"]) == len(c.weight)


def _other_scenario(c, random):
    own, weight = {}, c.weight
    if _has_plain_demand(c) and random.random() < 0.6:
        weight = np.where(random.random(len(weight)) < 0.8, weight[::-1].round(), 0) + (np.arange(len(weight)) < 2)
        c.options["demand"], own["weight"] = c.options["demand"].assign(later=weight), "later"
    if "matrix" in c.options:
        if hasattr(table := c.options["matrix"], "columns") and "cost" in table:
            own["matrix"] = table.assign(cost=table["cost"] ** STEEPER)
    elif "gtfs" in c.options:
        own["max_rides"], own["max_trip"] = 1, 20
    elif "friction" in c.options or "land_cover" in c.options:
        xy = c.site_xy.min(axis=0) + random.random((12, 2)) * np.ptp(c.site_xy, axis=0)
        own["avoid"] = [frame(xy), *filter(lambda each: each is not None, [c.options.get("avoid")])]
    elif c.unit == "min" and c.options["mode"] == "drive" and not c.options.keys() & {"observed", "speed_column"}:
        own["traffic"] = "busy"
    return own, weight


def _costs(c, own, mode):
    """[point, column], with each column's start cost."""
    changes = {name: value for name, value in own.items() if name != "weight"}
    changes |= {} if mode in (None, c.travel.get("mode")) else {"mode": mode}
    if not changes:
        return c.free_cost

    def table(travel):
        if travel.get("mode") != "transit":
            travel = {name: value for name, value in travel.items() if name not in OF_TRANSIT}
        if travel.get("mode") != "drive":
            travel = {name: value for name, value in travel.items() if name not in OF_A_CAR}
        homes = gpd.GeoDataFrame(geometry=shapely.points(c.home_lonlat), crs=4326)
        found = geopmed.matrix(demand=homes, candidates=frame(c.site_xy), **travel)["cost"]
        return found.fillna(INF).to_numpy().reshape(c.free_cost.shape)

    if "matrix" in changes:
        start = _start_costs(c)
        return (c.free_cost - start).clip(0) ** STEEPER + start
    return table(c.travel | changes) + _start_costs(c)


def _start_costs(c):
    return getattr(c, "start", 0) * ~c.is_rival


def _stacked(c, sets, *, by_chance=True):
    """The case with a row for each point of each of these sets, those of one point together."""

    def in_turn(values):
        return np.stack(values, axis=1).reshape(-1, *np.shape(values[0])[1:])

    free, point = in_turn([each.cost for each in sets]), np.repeat(np.arange(len(c.weight)), len(sets))
    own = {"free_cost": free, "cost": free, "row": point, "load": in_turn([each.weight for each in sets])}
    own["weight"] = in_turn([each.weight * (each.chance if by_chance else 1) for each in sets])
    own["scenario"] = np.tile([each.scenario == "wet" for each in sets], len(c.weight))
    own["mode"] = np.tile([each.mode or "" for each in sets], len(c.weight))
    if c.district is not None:
        own["home"] = home = c.home[point]
        if "stay_in_district" in c.terms:
            own["cost"] = np.where((home[:, None] < 0) | (home[:, None] == c.district), free, INF)
    return SimpleNamespace(**vars(c) | own)


def check_sets(c):
    t, whole = c.terms, _stacked(c, c.sets)
    try:
        plan = geopmed.site(**c.options, **t | c.written)
    except geopmed.GeopmedError as error:
        musts, said = who_must(whole, t), str(error)
        is_alone = "No demand can reach" in said and not musts[0].any() or "no route joins any two" in said
        is_refused = isinstance(error, geopmed.InfeasibleError) or c.is_large and "was found" in said
        if not is_alone and (not is_refused or all(best(whole, t, must) is not None for must in musts)):
            yield f"error: {said}"
        return
    s, parts = plan.summary, plan._result.drawing["parts"]
    columns = np.array([int(tag[1:]) for tag in plan.sites.get("tag", [])], int)
    own, site = np.isin(np.arange(len(c.is_new)), columns), parts["site_id"].fillna(0).to_numpy(int) - 1
    number = {(each.scenario, each.mode if "mode" in parts else None): k for k, each in enumerate(c.sets)}
    keys = zip(*(parts.get(name, [None] * len(parts)) for name in ("scenario", "mode")), strict=True)
    row, weight = parts["point"].to_numpy() * len(c.sets) + [number[key] for key in keys], parts["weight"].to_numpy()
    cost = np.where(site >= 0, whole.cost[row, np.append(columns, 0)[site]], INF)
    if not keeps_rules(whole, t, own[None])[0]:
        yield f"rules: columns {columns.tolist()} break one"
    yield from differ("weights", np.bincount(row, weight), whole.weight, 1e-9)
    yield from differ("cost to the named site", parts["cost"], np.where(cost < INF, cost, np.nan), 1e-5)
    if c.room is None:
        yield from differ("the nearest", np.minimum(cost, 1e30), np.minimum(trips(whole, own[None])[0], 1e30), 1e-5)
    for is_wet, chance in {(each.scenario == "wet", each.chance) for each in c.sets} if c.room is not None else ():
        held = np.bincount(site + 1, weight * (whole.scenario[row] == is_wet) / chance, len(columns) + 1)[1:]
        if (held > c.room[columns] * (1 + 1e-8)).any():
            yield f"capacity: {held} is over {c.room[columns]}"
    yield from _check_figures(c, s, whole, row, weight, cost)
    yield from _check_bound(c, s, whole, own, np.bincount(row, (cost < INF) & (weight > 0), len(whole.weight)) > 0)
    if "within" in t and "scenarios" not in s:
        yield from _check_access(c, t, plan, whole, columns)
    if not c.is_large:
        yield from _check_regrets(c, s, own)
        again = geopmed.read_plan(plan.save(c.folder / "out"))
        if [again.summary.get(name) for name in ("modes", "scenarios")] != [s.get("modes"), s.get("scenarios")]:
            yield "saved: the sets differ"
        again.save(c.folder / "again") if c.seed % 3 == 0 else None


def _check_access(c, t, plan, whole, columns):
    limits = [each["within"] for each in plan.summary["limits"]]
    if (c.weight > 0).all() and c.room is None and "income" not in c.options:
        yield from check_moment(whole, plan, columns, np.ones(len(columns)), limits, t.get("decay"))


def _check_figures(c, s, whole, row, weight, cost):
    listed = [(each, whole.mode[row] == each["mode"], 1) for each in s.get("modes", [])]
    listed += [
        (each, whole.scenario[row] == (each["name"] == "wet"), each["chance"]) for each in s.get("scenarios", [])
    ]
    if len(listed) != len({each.mode for each in c.sets} - {None}) + len({each.scenario for each in c.sets} - {None}):
        yield f"the summary has {len(listed)} sets"
    for figures, is_own, chance in [*listed, (s | {"weight": s["total_weight"]}, weight >= 0, 1)]:
        own = weight * is_own / chance
        expected = [own.sum(), lengths(cost, own)["mean_cost"], own[cost == INF].sum()]
        yield from differ(
            "figures", [figures[name] for name in ("weight", "mean_cost", "unserved_weight")], expected, 1e-5
        )


def _check_bound(c, s, whole, own, is_served):
    t, musts = (
        c.terms | ({"kappa": s["kappa"], "about": s["objective"]} if "kappa" in s else {}),
        who_must(whole, c.terms),
    )
    if any("spent only to reach" in text for text in s["warnings"]):
        musts = [is_served]
    must = next((each for each in musts if (is_served >= each).all()), musts[0])
    if (optimum := best(whole, t, must)) is None:
        if c.room is None or t.get("p") != 0:  # today's sites may be too small
            yield "verdict: there is no plan"
        return
    if t["objective"] == "market" and "share" in t:
        if not s["least_sites"] <= optimum <= s["p"]:
            yield f"least_sites: {s['least_sites']} and p = {s['p']}; the fewest is {optimum}"
        return
    if c.room is None:
        yield from differ("objective", s["objective"], values(whole, t, own[None], must)[0], 1e-5)
    low, high = sorted([s["objective"], s.get("lower_bound", s.get("upper_bound"))])
    if not low * (1 - 1e-5) - 1e-9 <= optimum <= high * (1 + 1e-5) + 1e-9:
        yield f"the optimum {optimum} is not between {low} and {high}"
    if not c.is_large and c.options.get("method") != "forest" and s["gap"] > c.options["gap"] + 1e-5:
        yield f"gap: {s['gap']}, stopped as {s['stopped']}"


def _check_regrets(c, s, own):
    """Where both plans give the same people a trip, and each goes to the nearest site."""
    t = c.terms
    if c.room is not None or t["objective"] == "fair" or "share" in t or c.options.get("method") == "forest":
        return
    for figures in s.get("scenarios", []):
        alone = _stacked(c, [each for each in c.sets if each.scenario == figures["name"]], by_chance=False)
        if (
            abs(figures["own_unserved_weight"] - figures["unserved_weight"]) > 1e-9
            or len(musts := who_must(alone, t)) > 1
        ):
            continue
        ours, least = values(alone, t, own[None], musts[0])[0], best(alone, t, musts[0])
        if np.isnan(ours) or not least:
            continue
        regret = abs(ours - least) / least
        if not regret - 1e-5 - 2 * c.options["gap"] * (1 + regret) <= figures["regret"] <= regret + 1e-5:
            yield f"regret of {figures['name']}: {figures['regret']}, not {regret}"
