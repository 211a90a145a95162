"""The best plan, by trying every one; with capacities, by SciPy's MILP. A plan is a mask over the columns."""

from types import SimpleNamespace

import numpy as np
from oracles import equivalent
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import eye_array, hstack, kron

INF, HAIR = np.inf, 2e-6
SERVES_ALL, MAXIMISES = ("median", "center", "total", "fair"), ("coverage", "attendance", "market", "dispersion")


def near(cost, limit):
    return np.isfinite(cost) & (cost <= limit * (1 + HAIR))


def too_close(c, t):
    if not t.get("spacing"):
        return np.zeros((len(c.is_new),) * 2, bool)
    clash = np.minimum(c.between, c.between.T) < t["spacing"] * (1 - HAIR / 2)
    return clash & (c.is_new[:, None] | c.is_new) & ~np.eye(len(clash), dtype=bool)


def quotas(c, t):
    """A line for each district that the rule applies to, marking its columns; and the least and the most open ones."""
    if (span := t.get("per_district")) is None:
        return np.zeros((0, len(c.is_new)), bool), 0, INF
    least, most = span.split("..") if isinstance(span, str) else span
    has_candidates = c.has_file or c.terms.get("p") != 0 or (c.swept or "-")[0] == "p"
    held = {*c.home[c.weight > 0], *c.district[c.is_old | c.on_offer & has_candidates]} - {-1}
    return (
        (c.district == np.array([*held], int)[:, None]) & ~c.is_rival,
        int(least or 0),
        INF if most in ("", None) else int(most),
    )


def keeps_rules(c, t, plans):
    members, least, most = quotas(c, t)
    counts = plans @ (members.T * 1)
    kept = (plans[:, c.is_old].sum(1) == c.n_old - t.get("close", 0)) & plans[:, c.fixed].all(1)
    kept &= ~plans[:, ~(c.on_offer | c.is_old)].any(1) & (plans @ c.price <= t.get("budget", INF) * (1 + 1e-9))
    kept &= plans[:, c.is_new].sum(1) == t["p"] if "p" in t else True
    kept &= ((least <= counts) & (counts <= most)).all(1)
    return kept & ~((plans @ (too_close(c, t) * 1.0)) * plans).any(1)


def all_plans(c, t):
    free = np.flatnonzero(c.on_offer | (c.is_old if t.get("close") else False))
    plans = np.tile(c.is_old, (2 ** len(free), 1))
    plans[:, free] = np.arange(len(plans))[:, None] >> np.arange(len(free)) & 1
    return plans[keeps_rules(c, t, plans)]


def trips(c, plans):
    cost = np.full((len(plans), len(c.weight)), INF)
    for j in np.flatnonzero(plans.any(0)):
        cost[plans[:, j]] = np.minimum(cost[plans[:, j]], c.cost[:, j])
    return cost


def draw(t, cost):
    kind, _, rate = t["decay"].partition(":")
    safe = np.where(inside := near(cost, t.get("within", INF)), cost, 0)
    if kind == "linear":
        return inside * np.maximum(1 - safe / t["within"], 0)
    return inside * (np.exp(-float(rate) * safe) if kind == "exp" else np.maximum(safe, 1) ** -float(rate))


def shares(c, t, plans):
    """For each plan, the share of each point that is covered, comes or is won."""
    if t["objective"] == "market":
        pulls = draw(t, c.cost) * c.pull
        ours = plans @ pulls.T
        return ours / np.maximum(ours + pulls @ c.is_rival, 1e-300)
    if t["objective"] == "attendance":
        return draw(t, trips(c, plans))
    return 1.0 * (plans @ (near(c.cost, t["within"]).T * 1.0) >= t.get("backup", 1))


def values(c, t, plans, must):
    """Each plan's objective, or NaN if it does not serve those whom it `must`. With a share, the number of sites."""
    objective = t["objective"]
    if objective in SERVES_ALL:
        cost = trips(c, plans)[:, must]
        is_plan = near(cost, t.get("max_cost", INF)).all(1)
        cost = np.where(np.isfinite(cost), cost, 0)
        value = cost.max(1, initial=0) if objective == "center" else cost @ c.weight[must]
        value = equivalent(cost, c.weight[must], t.get("kappa", 0)) if objective == "fair" else value
        return np.where(is_plan, value + (plans @ c.price) * (objective == "total"), np.nan)
    if objective == "dispersion":
        apart = np.minimum(c.between, c.between.T) + np.diag(np.full(len(c.is_new), INF))
        return np.array([apart[plan & c.is_new][:, plan].min() for plan in plans])
    won = shares(c, t, plans)
    if "share" in t or objective == "fewest":
        is_plan = won @ c.weight >= t["share"] * c.weight.sum() * (1 - 1e-9) if "share" in t else won[:, must].all(1)
        return np.where(is_plan, plans[:, c.is_new].sum(1), np.nan)
    return won @ c.weight


def who_must(c, t):
    """The sets of points, any one of which a plan may be held to."""
    counts = c.weight > 0
    if t["objective"] == "fewest":
        staying = c.is_old & (c.fixed | (not t.get("close")))
        able = near(c.cost, t["within"]) & (c.is_old | c.on_offer & ~too_close(c, t)[staying].any(0))
        able &= True if c.room is None else (1e-9 if "split" in t else sum(loads_at_once(c))[:, None]) <= c.room
        members, _, most = quotas(c, t)
        able &= c.is_old | ~members[members @ (staying * 1) >= most].any(0)
        return [counts & (able.sum(1) >= t.get("backup", 1))]
    if "stay_in_district" in t and t["objective"] in SERVES_ALL:
        # Whoever is cut off from the sites of their district has none. But a district must have some, to choose from.
        offered = c.is_old | c.on_offer & (t.get("p") != 0)
        must = np.isfinite(c.cost[:, offered]).any(1) | (c.home >= 0) & ~np.isin(c.home, c.district[offered]) & (
            t.get("p") != 0
        )
        free = SimpleNamespace(**vars(c) | {"cost": c.free_cost})
        return [each & must for each in who_must(free, {name: t[name] for name in t.keys() - {"stay_in_district"}})]
    if "p" not in t or t["objective"] not in SERVES_ALL:
        return [counts & np.isfinite(c.cost[:, c.on_offer | c.is_old]).any(1)]
    reached = np.unique(np.isfinite(trips(c, all_plans(c, {"p": t["p"]}))) & counts, axis=0)  # the heaviest parts
    return list(reached[reached @ c.weight >= (reached @ c.weight).max(initial=0) * (1 - 1e-12)])


def loads_at_once(c):
    """Each scenario has all of a site's room."""
    return [c.load * (c.scenario == each) for each in set(c.scenario)] if hasattr(c, "scenario") else [c.weight]


def best_packed(c, t, must):
    (n, m), objective, w = c.cost.shape, t["objective"], c.weight
    able = near(c.cost, t.get("max_cost", INF) if objective in SERVES_ALL else t["within"]) & (w > 0)[:, None]
    weighed = np.repeat(w, m)
    own = {"total": c.price, "fewest": c.is_new * 1.0}.get(objective, np.zeros(m))
    pairs = {"coverage": -weighed, "fewest": 0 * weighed}.get(objective, weighed * np.where(able, c.cost, 0).ravel())
    if kappa := t.get("kappa"):  # relative to a plan's own equivalent trip, since a far dearer pair is of no use
        pairs = weighed * np.exp(np.minimum(kappa * (np.where(able, c.cost, 0) - t["about"]), 25)).ravel()
        pairs *= 1e6 / w.sum()

    def on_sites(rows):
        return np.pad(np.atleast_2d(rows) * 1.0, ((0, 0), (0, n * m)))

    is_held = objective != "coverage" and "share" not in t
    rows = [
        (hstack([np.zeros((n, m)), kron(eye_array(n), np.ones((1, m)))]), must * is_held * 1.0, 1),
        *((hstack([-np.diag(c.room), kron(own[None], eye_array(m))]), -INF, 0) for own in loads_at_once(c)),
        (hstack([-kron(np.ones((n, 1)), eye_array(m)), eye_array(n * m)]), -INF, 0),
        (hstack([-np.diag(c.is_new * t.get("min_load", 0)), kron(w[None], eye_array(m))]), 0, INF),
        *((on_sites(members), *quotas(c, t)[1:]) for members in quotas(c, t)[0]),
        (on_sites(c.is_new), t.get("p", 0), t.get("p", m)),
        (on_sites(c.is_old), *[c.n_old - t.get("close", 0)] * 2),
        (on_sites(c.price), 0, t.get("budget", INF)),
        (np.append(np.zeros(m), weighed)[None], t.get("share", 0) * w.sum() - 1e-9, INF),
        *((on_sites(np.isin(np.arange(m), pair)), 0, 1) for pair in np.argwhere(np.triu(too_close(c, t)))),
    ]
    limits = Bounds(np.append(c.fixed, np.zeros(n * m)), np.append(c.on_offer | c.is_old, able.ravel()) * 1.0)
    found = milp(
        np.append(own, pairs),
        integrality=np.arange(m + n * m) < (m if "split" in t else INF),
        bounds=limits,
        options={"mip_rel_gap": 0},
        constraints=[LinearConstraint(*row) for row in rows],
    )
    if found.x is None:
        return None
    chosen = np.append(found.x[:m].round(), found.x[m:].round(11 if "split" in t else 0))
    if objective == "fair":
        held = chosen[m:] * weighed
        return float(equivalent(c.cost.ravel()[held > 0], held[held > 0], kappa or 0))
    return abs(np.append(own, pairs) @ chosen)


def best(c, t, must):
    if c.room is not None:
        return best_packed(c, t, must)
    found = values(c, t, all_plans(c, t), must)
    if np.isnan(found).all():
        return None
    return float(np.nanmax(found) if t["objective"] in MAXIMISES and "share" not in t else np.nanmin(found))


def steps_of(c, t, staying, order):
    """After each of these new sites opens: the objective, the weight that lacks a site that it needs, and the loss."""
    objective, steps = t["objective"], []
    for count in range(1, len(order) + 1):
        plan = np.isin(np.arange(len(c.is_new)), [*staying, *order[:count]])[None]
        if objective in SERVES_ALL:
            served = np.isfinite(trips(c, plan)[0]) & (c.weight > 0)
            value = (
                values(c, t | {"max_cost": INF}, plan, served)[0]
                if served.any()
                else (plan @ c.price)[0] * (objective == "total")
            )
            steps.append((value, c.weight @ ~served, value))
        else:
            won = shares(c, t, plan)[0] @ c.weight
            steps.append((count if objective == "fewest" else won, 0, -won))
    return np.array(steps, float).reshape(-1, 3)
