"""Sizes and years on the crossing's towns, tables, timetables and terrain, against every plan."""

import itertools

import geopandas as gpd
import numpy as np
import pandas as pd
import purchases
from kinds import QUESTIONS

import geopmed
from crossing.access import differ
from crossing.cases import ROUNDS, make_case

SPENDING_SEEDS = range(3 * ROUNDS)
MOST_CANDIDATES, MOST_POINTS = 8, 16
OF_OTHER_QUESTIONS = "forest", "method", "stress"


def spending_case(seed, folder, server):
    """The first small town from this seed on that was drawn for the plain median, with other terms."""
    for attempt in itertools.count():
        (own := folder / f"town{attempt}").mkdir()
        c = make_case((seed + attempt * ROUNDS * 1000) * len(QUESTIONS), own, server)
        if c.has_file and c.on_offer.sum() <= MOST_CANDIDATES and len(c.weight) <= MOST_POINTS:
            break
    random, total = np.random.default_rng([seed, 4]), c.weight.sum()
    c.options = {name: value for name, value in c.options.items() if name not in OF_OTHER_QUESTIONS}
    c.options |= {"cost": "distance"} if c.unit == "m" else {}
    each = np.ceil(total * random.uniform(0.15, 0.5))
    sizes = [("small", each, 3, "build"), ("large", 2 * each, 5, "build"), ("wing", np.ceil(each / 2), 2, "enlarge")]
    t = {"objective": "median", "capacity": float(np.ceil(total * random.uniform(0.1, 0.4)))}
    t |= {"split": True} if seed % 2 else {}
    t |= {"currency": "R$"} if random.random() < 0.5 else {}
    if random.random() < 0.6:
        t["max_cost"] = float(np.quantile(c.cost[np.isfinite(c.cost)], random.uniform(0.3, 0.9))) * 1.013 + 0.01
    if random.random() < 0.3:
        t["within"] = float(np.median(c.cost[np.isfinite(c.cost)])) * 1.013 + 0.01
    kind, weights, budgets = seed % 3, [c.weight], None
    if kind == 0:
        budgets = [t.setdefault("budget", int(random.integers(0, 9)))]
    elif kind == 1:
        budgets, weights = random.integers(0, 5, 2), [c.weight, c.weight]
        t["years"] = pd.DataFrame({"year": [2027, 2028], "budget": budgets})
        if isinstance(demand := c.options.get("demand"), gpd.GeoDataFrame) and len(demand) == len(c.weight):
            weights[1] = np.where(random.random(len(demand)) < 0.8, random.integers(1, 5, len(demand)) * each / 8, 0)
            weights[1][0] = each / 2
            c.options["demand"], t["years"]["weight"] = demand.assign(later=weights[1]), [None, "later"]
    if random.random() < 0.3:
        t["site_cost"] = 2
    if kind == 1 and "site_cost" in t:
        sizes = [(None, t["capacity"], 0, "build")]
    else:
        sizes = sizes[random.integers(2) if kind == 2 else 0 :][: 2 if kind == 2 else 3]
        t["sizes"] = pd.DataFrame(sizes, columns=["name", "capacity", "cost", "action"])
    lot, room = np.where(c.on_offer, t.get("site_cost", 0), np.inf), np.full(len(c.is_old), t["capacity"])
    rules = {"lot": lot, "limit": t.get("max_cost", np.inf), "is_split": "split" in t}
    c.terms, c.question = t, purchases.question(c.free_cost, weights, room, c.is_old, sizes, budgets, **rules)
    return c


def check_spending(c):
    q, t = c.question, c.terms
    try:
        plan = geopmed.site(**c.options, **t)
    except geopmed.InputError as error:
        if (
            "No demand can reach" not in str(error)
            or np.isfinite(c.free_cost[c.weight > 0][:, c.on_offer | c.is_old]).any()
        ):
            yield f"error: {error}"
        return
    summary, columns = plan.summary, np.array([int(tag[1:]) for tag in plan.sites.get("tag", [])], int)
    actions = [(int(each["year"] == 2028), columns[each["site_id"] - 1], each["size"]) for each in summary["actions"]]
    if not all(action[1:] in q.offers for action in actions) or not purchases.is_allowed(q, actions):
        yield f"actions: {actions} are not on offer, or cost too much"
        return
    years, slack = summary.get("years", [summary]), 2e-3 if c.is_spread else 1e-5
    placed, capacity = sum(year["placed_weight"] for year in years), purchases.capacities(q, actions)
    reached = placed, summary["spent"], summary["objective"]
    yield from purchases.broken_promises(q, reached, summary["gaps"], summary["lower_bound"], slack)
    if not c.is_large and summary["gap"] > c.options["gap"] + 1e-6:
        yield f"gap: {summary['gaps']}, stopped as {summary['stopped']}"
    yield from differ("spent", summary["spent"], purchases.spent_by_year(q, actions)[-1], 1e-9)
    yield from differ("demand", [year["total_weight"] for year in years], q.weights.sum(axis=1), 1e-9)
    yield from differ("capacity", plan.sites["capacity"], capacity[-1, columns], 1e-9)
    yield from differ("placed", plan.sites["weight_served"].sum(), summary["placed_weight"], 1e-9)
    yield from differ("unserved", summary["unserved_weight"] + summary["placed_weight"], q.weights[-1].sum(), 1e-9)
    has_route = np.isfinite(c.free_cost[:, c.on_offer | c.is_old]).any(axis=1)
    yield from differ(
        "no place", summary["no_place_weight"] + summary["placed_weight"], q.weights[-1] @ has_route, 1e-9
    )
    if (plan.sites["weight_served"] > capacity[-1, columns] * (1 + 1e-9)).any():
        yield "a site is overfull"
    if (plan.sites["max_cost"] > t.get("max_cost", np.inf) * (1 + 1e-6)).any():
        yield "a trip is too long"
    if [each["action"] == "enlarge" for each in summary["actions"]] != [c.is_old[action[1]] for action in actions]:
        yield "an enlargement is called a new site, or the other way round"
    if summary["p"] != sum(each["action"] == "build" for each in summary["actions"]):
        yield f"p is {summary['p']}"
    if any(each["gain_weight"] <= 0 for each in summary["actions"]):
        yield "an action helps nobody"
    if c.n_old and not c.is_large:
        today = purchases.placed_and_trips(q, q.weights[-1], q.room)[0]
        yield from differ("today", summary["total_weight"] - summary["before"]["unserved_weight"], today, 0.05)
    if "within" in t and c.n_old and "shortage_before" in summary:
        looked_to = (c.free_cost[q.weights[-1] > 0] <= t["within"]).any(axis=0)
        for moment, room in ("", capacity[-1]), ("_before", q.room):
            shared = summary[f"shortage{moment}"]["per_1000"] * summary["total_weight"] / 1000
            yield from differ(f"capacity shared{moment}", shared, room @ looked_to, 1e-9)
    if not c.is_large:
        again = geopmed.read_plan(plan.save(c.folder / "out"))
        if (
            again.summary["actions"] != summary["actions"]
            or again.actions["cost"].tolist() != plan.actions["cost"].tolist()
        ):
            yield "saved: the actions differ"
