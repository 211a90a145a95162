"""Any question with any of its terms, on a small random table, and its optimum by trying every plan."""

from itertools import combinations, combinations_with_replacement, product

import numpy as np
from kinds import ZONES_AND_FLEETS
from oracles import equivalent, random_costs
from scipy.optimize import milp

MINIMISES_TRIPS = "median", "total", "center", "fair"
MOST_VEHICLES = 6  # that are tried for a share


def random_question(kind, random, costs=None, weights=None):
    """The costs, and the other arguments of `solve`. Each term that the question may take is there half the time."""
    if costs is None:
        n, m = (random.integers(2, high) for high in ((6, 6) if kind.is_assigned else (14, 9)))
        costs = random_costs(random, n, m + 1)
        costs[random.random(costs.shape) < random.choice([0, 0, 0.3])] = np.inf
        weights = [np.ones(n), random.integers(0, 5, n) * 1.0, random.lognormal(0, 1, n)][random.integers(3)]
        weights[0] = weights[0] or 1
    (n, m), finite = costs.shape, np.append(costs[costs < 1e9], 1.0)
    names = {*kind.needs, *(name for name in kind.takes if random.random() < 0.4)} - {"competitors_layer"}
    names -= {"site_cost"} - {*kind.needs}
    names |= {"site_cost"} if "budget" in names else set()
    names -= {"p"} if "budget" in names else set()
    names -= set() if "close" in names else {"fixed"}
    order = random.permutation(m).tolist()
    rivals = [order.pop()] if "competitors" in names else []
    existing = [
        order.pop() for _ in range(min(random.integers("close" in names, 4), len(order) - ("close" not in names)))
    ]
    between = random.integers(0, 10, (m, m)) * (1 - np.eye(m))
    values = {
        "p": int(random.integers(0 if existing else 1, len(order) + 1)),
        "within": float(random.choice(finite)) or 1.0,
        "capacity": np.ceil(weights.sum() * random.uniform(0.2, 0.9, m)),
        "close": int(random.integers(1, len(existing) + 1)) if existing else 0,
        "fixed": existing[: random.integers(2)],
        "site_cost": random.integers(0, 6, m) * random.choice([1, 0.1, finite.mean()]),
        "share": float(random.choice([0.3, 0.65, 1])),
        "backup": int(random.integers(1, 4)),
        "max_cost": float(np.quantile(finite, random.uniform(0.4, 1))),
        "spacing": int(random.integers(1, 5)),
        "decay": str(random.choice(["linear", "power:2", "power:0.5", f"exp:{1 / (finite.mean() or 1):.9f}"])),
        "competitors": rivals,
        "attraction": random.integers(1, 5, m),
    }
    values["budget"] = float(values["site_cost"][random.random(m) < 0.4].sum())
    values["aversion"] = float(random.choice([0, 1e-9, 0.5, 2, 10, 100]))
    values["new_capacity"] = float(np.ceil(weights.sum() * random.uniform(0.2, 0.9)))
    values["min_load"] = float(weights.sum() * random.choice([0.05, 0.2, 0.25, 0.5]))
    values["per_district"] = [(1, None), (0, 1), (1, 2), (0, 2)][random.integers(4)]
    values |= dict.fromkeys(["split", "in_order", "stay_in_district"], True)
    values["site_districts"], values["demand_districts"] = (
        random.choice([None, "a", "a", "b", "b"], k) for k in (m, n)
    )
    if kind in ZONES_AND_FLEETS:
        values |= _of_zones_and_fleets(random, n, m, names)
        names |= {"neighbours", "site_rows"} if "connected" in names else set()
        names -= set() if existing else {"vehicles"}
    names |= {"site_districts", "demand_districts"} if names & {"per_district", "stay_in_district"} else set()
    names |= {"within"} if values["decay"] == "linear" and "decay" in names else set()
    asked = {name: values[name] for name in names} | {
        "weights": weights,
        "existing": existing,
        "objective": kind.objective,
    }
    return costs, asked | ({"between": between} if "spacing" in names or kind.objective == "dispersion" else {})


def _of_zones_and_fleets(random, n, m, names):
    tree = [(int(random.integers(row)), row) for row in range(1, n)]
    values = {
        "connected": True,
        "neighbours": np.array(tree + random.integers(n, size=(random.integers(3), 2)).tolist()),
        "site_rows": random.permutation(m) % n if random.random() < 0.8 else random.integers(n, size=m),
        "busy": float(random.choice([0, 0.1, 0.35, 0.8])),
        "vehicles": random.integers(0, 3, m),
    }
    values |= {"min_load": str(random.choice(["10%", "40%", "70%"]))} if "capacity" in names else {}
    return values | ({"p": int(random.integers(1, 5))} if "busy" in names else {})


def allowed_plans(costs, asked):
    """Each choice of new sites and of existing ones that stay."""
    existing, between = asked["existing"], asked.get("between")
    free = [j for j in range(costs.shape[1]) if j not in existing + asked.get("competitors", [])]
    closable = [j for j in existing if j not in asked.get("fixed", [])]
    for count in [asked["p"]] if "p" in asked else range(len(free) + 1):
        for new, closed in product(combinations(free, count), combinations(closable, asked.get("close", 0))):
            sites = [*new, *(j for j in existing if j not in closed)]
            if "budget" in asked and asked["site_cost"][list(new)].sum() > asked["budget"] * (1 + 1e-12):
                continue
            if not all(keeps_quota(asked, sites, district) for district in districts_of(asked)):
                continue
            if "spacing" not in asked or least_apart(between, new, sites) >= asked["spacing"]:
                yield list(new), sites


def districts_of(asked):
    """Those that a quota applies to."""
    if "per_district" not in asked:
        return set()
    ours = np.delete(asked["site_districts"], asked.get("competitors", []))
    return {*ours, *asked["demand_districts"][asked["weights"] > 0]} - {None}


def keeps_quota(asked, sites, district):
    least, most = asked["per_district"]
    return least <= (asked["site_districts"][sites] == district).sum() <= (most or np.inf)


def usable(costs, asked):
    if "stay_in_district" not in asked:
        return costs
    home = asked["demand_districts"][:, None]
    return np.where(np.equal(home, None) | (home == asked["site_districts"]), costs, np.inf)


def limits_of(asked, m):
    """Each column's least load and its capacity."""
    is_new = ~np.isin(np.arange(m), asked["existing"])
    capacity = asked.get("capacity", np.full(m, np.inf))
    capacity, least = np.where(is_new, asked.get("new_capacity", capacity), capacity), asked.get("min_load", 0)
    return capacity * float(least[:-1]) / 100 if isinstance(least, str) else is_new * least, capacity


def divided(prices, asked, sites, must_serve):
    """The weight that each row sends to each site, at the least sum of these prices; None if there is no way."""
    (n, k), weights = prices.shape, asked["weights"]
    if not k:
        return None if must_serve else prices
    floor, capacity = (
        each[sites] for each in limits_of(asked, max(sites) + 1 if "capacity" not in asked else len(asked["capacity"]))
    )
    limits = [
        (np.kron(np.eye(n), np.ones(k)), weights * must_serve, weights),
        (np.kron(np.ones(n), np.eye(k)), floor, capacity),
    ]
    is_open = np.isfinite(prices.ravel())
    found = milp(np.where(is_open, prices.ravel(), 0), bounds=(0, np.where(is_open, np.inf, 0)), constraints=limits)
    return None if found.x is None else found.x.reshape(n, k)


def least_apart(between, new, sites):
    return min((min(between[a, b], between[b, a]) for a in new for b in sites if a != b), default=np.inf)


def draw(costs, asked):
    kind, _, rate = asked["decay"].partition(":")
    near = np.isfinite(costs) & (costs <= asked.get("within", np.inf))
    costs = np.where(near, costs, 0)
    if kind == "linear":
        return near * (1 - costs / asked["within"])
    return near * (np.maximum(costs, 1) ** -float(rate) if kind == "power" else np.exp(-float(rate) * costs))


def trips_of(costs, asked, sites, may_go_unserved):
    """A line of trips for each way of sending the rows to the sites."""
    costs = np.column_stack([costs, np.full(len(costs), np.inf)])
    if not {"capacity", "min_load", "connected"} & asked.keys():
        return costs[:, [*sites, -1]].min(axis=1)[None]
    ways = np.array(list(product([*sites, *[-1] * (may_go_unserved or not sites)], repeat=len(costs))))
    floor, capacity = limits_of(asked, costs.shape[1] - 1)
    for site in sites:
        held = (ways == site) @ asked["weights"]
        counts = (ways == site) & (costs[:, site] <= (asked["within"] if may_go_unserved else np.inf))
        ways = ways[(held <= capacity[site] * (1 + 1e-12)) & (counts @ asked["weights"] >= floor[site] * (1 - 1e-9))]
        if "connected" in asked:
            ways = ways[is_one_piece(ways == site, asked["site_rows"][site], asked["neighbours"])]
    return costs[np.arange(len(costs)), ways]


def is_one_piece(zones, home, neighbours):
    """For each line of rows: whether it holds the home, and all of it can be reached from there."""
    links = np.eye(zones.shape[1])
    links[tuple(neighbours.T)] = links[tuple(neighbours.T[::-1])] = 1
    reached = zones & (np.arange(len(links)) == home)
    for _ in links:
        reached = zones & (reached @ links > 0)
    return zones[:, home] & (reached == zones).all(axis=1)


def worth(asked):
    """Where all must be covered, each row counts 1, so that no sum drowns a light one."""
    return (asked["weights"] > 0) * 1.0 if asked["objective"] == "fewest" and "share" not in asked else asked["weights"]


def won_by(costs, asked, sites):
    weights = worth(asked)
    if asked["objective"] == "market":
        pull = draw(costs, asked) * asked.get("attraction", 1)
        ours, everyones = pull[:, sites].sum(axis=1), pull[:, sites + asked["competitors"]].sum(axis=1)
        return weights @ (ours / np.where(everyones > 0, everyones, 1))
    if "backup" in asked:
        return weights @ ((costs[:, sites] <= asked["within"]).sum(axis=1) >= asked["backup"])
    if "split" in asked:
        rate = weights / np.maximum(asked["weights"], 1e-300)
        sent = divided(np.where(costs[:, sites] <= asked["within"], -rate[:, None], np.inf), asked, sites, False)
        return None if sent is None else (rate @ sent.sum(axis=1)).round(11)
    trips = trips_of(costs, asked, sites, True)
    return max((draw(trips, asked) if "decay" in asked else trips <= asked["within"]) @ weights, default=None)


def value_of(costs, asked, new, sites):
    """None if the plan serves too few."""
    objective, weights, costs = asked["objective"], asked["weights"], usable(costs, asked)
    fees = asked["site_cost"][new].sum() if objective == "total" else 0
    if objective == "dispersion":
        return least_apart(asked["between"], new, sites)
    if objective == "coverage" and "max_cost" in asked:
        beyond = np.where(costs <= asked["max_cost"], costs > asked["within"], np.inf)
        lost = value_of(beyond, asked | {"objective": "median", "max_cost": 1}, new, sites)
        return None if lost is None else round(weights.sum() - lost, 11)
    if objective not in MINIMISES_TRIPS:
        return won_by(costs, asked, sites)
    if objective == "center" and "split" in asked:
        limits = np.unique(costs[np.isfinite(costs)])
        fits = (divided(np.where(costs <= limit, 0, np.inf)[:, sites], asked, sites, True) for limit in limits)
        return next((limit for limit, sent in zip(limits, fits, strict=True) if sent is not None), None)
    if "split" in asked:
        allowed, kappa = (
            np.where(costs <= asked.get("max_cost", np.inf), costs, np.inf)[:, sites],
            asked.get("kappa", 0),
        )
        steep = np.minimum(kappa * (allowed - asked["about"]), np.where(allowed < np.inf, 25, np.inf)) if kappa else 0
        is_steep = kappa * allowed[allowed < np.inf].max(initial=0) > 1e-4
        if (sent := divided(1e4 * np.exp(steep) if is_steep else allowed, asked, sites, True)) is None:
            return None
        trips, sent = allowed[sent > 1e-11], sent[sent > 1e-11]
        return equivalent(trips, sent, kappa) if objective == "fair" else trips @ sent + fees
    if "connected" in asked:  # an empty row may hold a zone together
        trips = trips_of(costs, asked, sites, False)[:, weights > 0]
    else:
        trips = trips_of(costs[weights > 0], asked | {"weights": weights[weights > 0]}, sites, False)
    trips = trips[(np.isfinite(trips) & (trips <= asked.get("max_cost", np.inf))).all(axis=1)]
    if not len(trips):
        return None
    if objective == "fair":
        return equivalent(trips, weights[weights > 0], asked.get("kappa", 0)).min()
    return trips.max(axis=1).min() if objective == "center" else (trips @ weights[weights > 0]).min() + fees


def needed_weight(costs, asked):
    """With no share, all who could be covered if nothing but the existing sites' spacing stood in the way."""
    if "share" in asked:
        return asked["share"] * asked["weights"].sum()
    staying = asked.get("fixed", []) if "close" in asked else asked["existing"]
    columns = [
        j
        for j in range(costs.shape[1])
        if j in asked["existing"]
        or "spacing" not in asked
        or least_apart(asked["between"], [j], staying) >= asked["spacing"]
    ]
    most = asked.get("per_district", (0, None))[1] or np.inf
    full = [each for each in districts_of(asked) if (asked["site_districts"][staying] == each).sum() >= most]
    columns = [j for j in columns if j in asked["existing"] or not full or asked["site_districts"][j] not in full]
    costs, capacity = usable(costs, asked), limits_of(asked, costs.shape[1])[1]
    fits = (1e-9 if "split" in asked else asked["weights"][:, None]) <= capacity[columns]
    return worth(asked) @ ((fits & (costs[:, columns] <= asked["within"])).sum(axis=1) >= asked.get("backup", 1))


def best_fleet(costs, asked):
    """For a share, inf if it takes more vehicles than are tried."""
    in_reach, weights, existing = usable(costs, asked) <= asked["within"], asked["weights"], asked["existing"]
    busy = float(asked["busy"][:-1]) / 100 if isinstance(asked["busy"], str) else asked["busy"]
    today = in_reach[:, existing] @ np.broadcast_to(asked.get("vehicles", 1), costs.shape[1])[existing]

    def most_won(count):
        plans = np.array(list(combinations_with_replacement(range(costs.shape[1]), count)), int)
        return (weights @ (1 - busy ** (today[:, None] + in_reach[:, plans].sum(axis=2)))).max()

    if "p" in asked:
        return most_won(asked["p"])
    needed, utmost = asked["share"] * weights.sum(), weights @ in_reach.any(axis=1)
    count = next((count for count in range(MOST_VEHICLES + 1) if most_won(count) >= needed * (1 - 1e-12)), np.inf)
    return None if count == np.inf and needed > utmost * (1 - 1e-12 if busy else 1 + 1e-12) else count


def optimum(costs, asked):
    """None if there is no plan."""
    if "busy" in asked:
        return best_fleet(costs, asked)
    valued = [
        (len(new), value)
        for new, sites in allowed_plans(costs, asked)
        if (value := value_of(costs, asked, new, sites)) is not None
    ]
    if asked["objective"] == "fewest" or "share" in asked:
        valued = [(count, won) for count, won in valued if won >= needed_weight(costs, asked) * (1 - 1e-12)]
        count, won = min(valued, key=lambda each: (each[0], -each[1]), default=(None, None))
        return count if asked["objective"] == "fewest" else won
    return (min if asked["objective"] in MINIMISES_TRIPS else max)((value for _, value in valued), default=None)


def is_refused_as_asked(asked):
    """Whether the options alone leave no site, or too few for dispersion."""
    closes_all = "close" in asked and asked["close"] >= len(asked["existing"]) and asked.get("p") == 0
    return closes_all or asked["objective"] == "dispersion" and asked["p"] + bool(asked["existing"]) < 2


def value_as_assigned(costs, asked, found, new):
    """The total, or the equivalent, of the trips that a plan with loads gives. They need not be its sites' best."""
    shares = found.assignment[:, None] == found.sites if found.shares is None else found.shares
    sent = asked["weights"][:, None] * shares
    trips, sent = costs[:, found.sites][sent > 0], sent[sent > 0]
    if asked["objective"] == "fair":
        return equivalent(trips, sent, found.kappa)
    return trips @ sent + (asked["site_cost"][new].sum() if asked["objective"] == "total" else 0)
