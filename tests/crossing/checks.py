"""Each check yields what it disagrees with: in a refusal and its advice, or in a plan's bound, figures and layers."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import shapely
from oracles import equivalent

import geopmed
from crossing.oracle import (
    INF,
    MAXIMISES,
    SERVES_ALL,
    all_plans,
    best,
    keeps_rules,
    near,
    shares,
    trips,
    values,
    who_must,
)
from crossing.streets import EARTH, lonlat
from geopmed.export.text.lead import lead
from geopmed.export.text.words import words_of


def check_refusal(c, t, error):
    said, musts = str(error), who_must(c, t)

    def can(more_room=0.0, **changes):
        other = SimpleNamespace(**vars(c) | {"room": None if c.room is None else c.room + more_room})
        return [best(other, t | changes, must) is not None for must in musts]

    if (
        "No demand can reach" in said
        and not musts[0].any()
        or "no route joins any two" in said
        and best(c, t, musts[0]) == INF
    ):
        return
    # The methods for a metropolis may run out of time for a proof, or for the nearest value.
    if not isinstance(error, geopmed.InfeasibleError) and not (c.is_large and "was found" in said):
        yield f"error: {said}"
        return
    if all(can()):
        yield f"verdict: there is a plan, of {best(c, t, musts[0]):.7g}, but: {said}"
        return
    for pattern, name, nearer in (
        (r"The least that was met is ([\d.]+\d|\d)", "max_cost", lambda v: v * 0.99),
        (r"The most that was met is ([\d.]+\d|\d)", "spacing", lambda v: v * 1.01 + 1e-3),
        (r"The least that does is ([\d.]+\d|\d)", "budget", lambda v: v * 0.99),
        (r"At most (\d+) can close", "close", lambda v: v + 1),
        (r"Raise p to (\d+)", "p", lambda v: v - 1),
        (r"--share ([\d.]+) can be met", "share", lambda v: v + 0.003),
        (r"Raise each by ([\d.]+)", "more_room", lambda v: v * 0.99 - 1e-3),
        (r"Raise it to ([\d.]+)", "more_room", lambda v: v * 0.99 - 1e-2),
    ):
        if found := re.search(pattern, said):
            value = float(found[1]) - (c.room[0] if "Raise it" in pattern else 0)
            if not any(can(**{name: value * (1 + 3e-4 * (c.is_spread and name == "max_cost"))})):
                yield f"advice: {name} = {value:g} has no plan either: {said}"
            elif not c.is_large and 0 < nearer(value) != value and all(can(**{name: nearer(value)})):
                yield f"advice: {name} = {nearer(value):g} is nearer, and has a plan: {said}"


def lengths(cost, weight):
    kept = np.isfinite(cost) & (weight > 0)
    if not kept.any():
        return dict.fromkeys(["mean_cost", "median_cost", "p90_cost", "max_cost"])
    cost, weight = cost[kept], weight[kept]

    def passes(share):
        return min(x for x in cost if weight[cost <= x].sum() >= share * weight.sum() * (1 - 1e-12))

    return {
        "mean_cost": cost @ weight / weight.sum(),
        "median_cost": passes(0.5),
        "p90_cost": passes(0.9),
        "max_cost": cost.max(),
    }


def check_plan(c, t, plan):
    s, w, objective, sites, rows = plan.summary, c.weight, t["objective"], plan.sites, plan.demand
    is_packed, usual = c.room is not None, np.median(c.cost[np.isfinite(c.cost)])
    blur = usual * (3e-4 if c.is_spread else 1e-6)  # spread points are placed again, to the centimetre

    def differ(what, theirs, ours, slack=blur):
        theirs, ours = (
            np.array(pd.Series(np.ravel(each)).astype("Float64").to_numpy(float, na_value=np.nan))
            for each in (theirs, ours)
        )
        ours[np.isinf(ours)] = np.nan
        if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=3e-6, atol=slack, equal_nan=True):
            yield f"{what}: {theirs.round(4).tolist()[:12]}, not {ours.round(4).tolist()[:12]}"

    def columns_of(table):
        at = shapely.get_coordinates(table.geometry)
        corner = np.abs(at[:, None] - lonlat(c.site_xy[: c.n_new])).sum(2).argmin(1)
        return np.array(
            [
                k if pd.isna(tag) else int(tag[1:])
                for tag, k in zip(table.get("tag", [None] * len(at)), corner, strict=True)
            ],
            int,
        )

    columns = columns_of(sites)
    own = np.isin(np.arange(len(c.is_new)), columns)
    if not keeps_rules(c, t, own[None])[0]:
        yield f"rules: columns {columns.tolist()} break one"
    site = rows["site_id"].fillna(0).to_numpy(int) - 1
    cost, today = trips(c, np.array([own, c.is_old]))
    if not c.is_spread:
        given = np.where(site >= 0, c.cost[np.arange(len(w)), np.append(columns, 0)[site]], INF)
        yield from differ("cost to the named site", rows["cost"], given)
        if is_packed:
            cost, today = given, rows["cost_before"].fillna(INF).to_numpy() if c.n_old else today
            if (np.bincount(site + 1, w, len(columns) + 1)[1:] > c.room[columns] * (1 + 1e-9)).any():
                yield "capacity: a site is over it"
            if w[np.isfinite(today)].sum() > c.room[c.is_old].sum() * (1 + 1e-9):
                yield "capacity: today's sites are over it"
        yield from differ("demand cost", rows["cost"], cost)
        yield from differ("cost_before", rows["cost_before"], today) if c.n_old else ()
        yield from differ("weight_served", sites["weight_served"], np.bincount(site + 1, w, len(columns) + 1)[1:], 1e-9)
    served = np.isfinite(cost) & (w > 0)
    if "max_cost" in t and not near(cost[served], t["max_cost"] + blur).all():
        yield f"max_cost: a trip of {cost[served].max():.6g} under a limit of {t['max_cost']:.6g}"
        return

    # The objective, the bound and the status
    musts = who_must(c, t)
    must = next((each for each in musts if (served >= each).all()), musts[0])
    t = t | ({"kappa": s["kappa"], "about": s["objective"]} if objective == "fair" else {})
    optimum, won = best(c, t, must), None
    if "within" in t or objective == "market":
        won = near(cost, t["within"]) * 1.0 if is_packed else shares(c, t, own[None])[0]
    if not is_packed:
        value = values(c, t, own[None], must)[0]
    elif objective in SERVES_ALL:
        value = cost[served] @ w[served] + (own @ c.price) * (objective == "total") if served[must].all() else np.nan
        value = equivalent(cost[served], w[served], s["kappa"]) if objective == "fair" and value >= 0 else value
    else:
        is_enough = won @ w >= t["share"] * w.sum() * (1 - 1e-9) if "share" in t else won[must].all()
        value = won @ w if objective == "coverage" else own[c.is_new].sum() if is_enough else np.nan
    if is_packed and optimum is None and objective in ("median", "fair") and t.get("p") == 0 and not t.get("close"):
        # Today's sites are too small, and are evaluated: as many as can be have a place.
        most = best(c, t | {"objective": "coverage", "within": t.get("max_cost", INF)}, must)
        yield from differ("unserved_weight", s["unserved_weight"], w.sum() - most, 1e-6)
        return
    if optimum is None or np.isnan(value):
        yield f"verdict: columns {columns.tolist()} do not do what was asked; the best is {optimum}"
        return
    if objective == "market" and "share" in t:
        if not s["least_sites"] <= optimum <= s["p"] or s["status"] == "optimal" and s["p"] != optimum:
            yield f"least_sites: {s['least_sites']} and p = {s['p']}, {s['status']}; the fewest is {optimum}"
        value, optimum = won @ w, (shares(c, t, all_plans(c, t | {"p": s["p"]})) @ w).max()
    sign = -1 if objective in MAXIMISES else 1
    bound, slack = (
        s["upper_bound" if sign < 0 else "lower_bound"],
        abs(optimum) * (2e-4 if c.is_spread else 1e-6) + 1e-9,
    )
    yield from differ("objective", s["objective"], value, slack)
    if sign * (bound - optimum) > slack:
        yield f"bound: {bound:.9g} ({s['status']}), but a plan has {optimum:.9g}"
    yield from differ(
        "gap", s["gap"], abs(s["objective"] - bound) / s["objective"] if s["objective"] else bound != 0, 1e-9
    )
    is_search = c.options.get("method") != "forest"
    if is_search and s["stopped"] in ("proven", "gap", "finished") and s["gap"] > c.options["gap"] + 1.1e-6:
        yield f"stopped: {s['stopped']} at a gap of {s['gap']:.3g}, though {c.options['gap']} was asked"
    is_plain = objective in ("coverage", "center", "fewest") and set(t) <= {"objective", "p", "within"}
    if is_plain and np.isfinite(c.cost).all() and c.cost.size <= 4000 and abs(value - optimum) <= 1e-9 * optimum:
        plans = all_plans(c, t)
        least = (
            (trips(c, plans[np.abs(values(c, t, plans, must) - optimum) <= 1e-9 * optimum]) @ w).min()
            if own.any()
            else 0
        )
        if own.any() and cost @ w > least * 1.0003:
            yield f"tie: a mean trip of {cost @ w / w.sum():.6g}, but an equally good plan has {least / w.sum():.6g}"

    if objective == "fair":
        median, mean = s["median_plan"]["mean_cost"], lengths(cost, w)["mean_cost"]
        least = best(c, t | {"objective": "median", "kappa": 0}, must) / w[must].sum()
        if median < least - blur or not c.is_large and median * (1 - c.options["gap"] - 2e-6) > least + blur:
            yield f"median_plan: a mean trip of {median:.7g}, and the shortest is {least:.7g}"
        yield from differ("price_of_fairness", (1 + s["price_of_fairness"]) * median, mean if median else 0)
        if not is_packed:
            of_plans = trips(c, all_plans(c, t))[:, must]
            own_trips = of_plans[np.abs(of_plans @ w[must] / w[must].sum() - median) <= 3e-6 * median + blur]
            kappas = t.get("aversion", 1) * (own_trips @ w[must]) / np.maximum(own_trips**2 @ w[must], 1e-300)
            if not np.isclose(kappas, s["kappa"], rtol=1e-3 if c.is_spread else 1e-5, atol=0).any():
                yield f"kappa: {s['kappa']:.7g}, not one of {kappas[:3]}"

    # The summary
    for name, figure in (lengths(cost, w) | {"unserved_weight": w[~served].sum(), "total_weight": w.sum()}).items():
        yield from differ(name, s[name], figure)
    if "within" in t:
        covered = near(cost, t["within"]) if "backup" not in t else won > 0
        yield from differ("within_weight", s["within_weight"], w @ covered, 1e-9)
        yield from differ("covered_share", rows["weight"] @ rows["covered_share"], w @ covered, 1e-9)
        if objective == "fewest" and "share" not in t:
            yield from differ("uncoverable_rows", len(s["uncoverable_rows"]), len(set(c.row[~must & (w > 0)])), 0)
    if name := {"market": "market_share", "attendance": "visit_share"}.get(objective):
        yield from differ(
            name, [s[name], rows["weight"] @ rows[name] / w.sum()], [won @ w / w.sum()] * 2, slack / w.sum()
        )
    if objective == "market" and len(sites):
        yield from differ("weight_won", sites["weight_won"].sum(), won @ w, slack)
    yield from differ("site_cost", s["site_cost"], own @ c.price) if "site_cost" in t else ()
    for group in s["groups"] if "group" in c.options else ():
        yield from differ(
            "group mean", group["mean_cost"], lengths(cost, w * (c.row % 2 == int(group["group"])))["mean_cost"]
        )
    if c.n_old:
        both = served & np.isfinite(today)
        for moment, each in ("before", today), ("after", cost):
            for name, figure in lengths(each, w * both).items():
                yield from differ(f"{moment} {name}", s[moment][name], figure)
        saved = np.where(both, today, 0) - np.where(both, cost, 0)
        for name, mean, change in ("gain", "mean_saving", saved), ("loss", "mean_increase", -saved):
            if not ((change > 0) & (change <= 10 * blur)).any():
                yield from differ(f"{name} weight", s[name]["weight"], w @ (change > 0), 1e-9)
            yield from differ(
                f"{name} total", s[name]["weight"] * s[name][mean], w @ np.maximum(change, 0), blur * w.sum()
            )
        yield from differ("newly served", s["gain"]["newly_served_weight"], w[served & ~both].sum(), 1e-9)
        yield from differ(
            "newly unserved", s["loss"]["newly_unserved_weight"], w[np.isfinite(today) & ~both].sum(), 1e-9
        )
        if objective in ("coverage", "attendance", "market") and not is_packed:
            yield from differ("objective_before", s["objective_before"], shares(c, t, c.is_old[None])[0] @ w, slack)
        if t.get("close"):
            yield from differ("closed", np.sort(columns_of(plan.closed)), np.flatnonzero(c.is_old & ~own), 0)

    for lang in "en", "pt", "es":
        if not (text := " ".join(lead(s, words_of(s, lang)))) or re.search(r"–|None|\bnan\b|\binf\b| -\d", text):
            yield f"lead: {text}"
    for entry in s["inputs"]:
        rows_of_role = {"demand": len(rows), "join": len(rows), "competitors": c.n_rivals}
        if entry["used"] != rows_of_role.get(entry["role"], entry["used"]):
            yield f"inputs: {entry}"
        if (f"{entry['role']}_where" in c.options) != ("filtered" in entry["left_out"]):
            yield f"inputs: {entry}"

    # The layers
    if not len(sites):
        return
    total = cost[served] @ w[served]
    yield from differ("sites' total", (sites["weight_served"] * sites["mean_cost"]).sum(), total, blur * w.sum())
    if c.flow_cost is not None and not c.is_spread:
        metres = np.array([EARTH.geometry_length(line) for line in plan.flows.geometry])
        routes = c.flow_cost[np.flatnonzero(served), columns[site[served]]] @ w[served]
        yield from differ("flows", metres @ plan.flows["weight"].to_numpy(float), routes, 0.3 * w.sum())
    if is_packed:
        return
    listed, scale = plan.alternatives, w[served].sum() or 1
    for k, column in enumerate(columns):
        others = own & (np.arange(len(own)) != column)
        without = trips(c, others[None])[0][served]
        stranded = w[served] @ ~near(without, t.get("max_cost", INF))
        yield from differ("closing_unserved", sites["closing_unserved"][k], stranded, 1e-9)
        yield from differ(
            "closing_cost", sites["closing_cost"][k], INF if stranded else (without @ w[served] - total) / scale
        )
        if c.is_new[column]:
            spare = np.flatnonzero(c.on_offer & ~own)
            moved = others | np.eye(len(own), dtype=bool)[spare]
            then = trips(c, moved)[:, served]
            fits = keeps_rules(c, t, moved) & near(then, t.get("max_cost", INF)).all(1)
            theirs = listed[listed["site_id"] == k + 1]
            order = np.argsort(found := columns_of(theirs))
            if found[order].tolist() != spare[fits].tolist():
                yield f"alternatives: columns {found[order].tolist()}, not {spare[fits].tolist()}"
            else:
                added = (then[fits] @ w[served] - total) / scale
                yield from differ("added_mean_cost", theirs["added_mean_cost"].to_numpy()[order], added, 3 * blur)


def check(c):
    yield from c.faults
    if c.swept:
        name, listed = c.swept
        try:
            plans = geopmed.sweep(**c.options, **c.terms | {name: listed}).plans
        except geopmed.GeopmedError:  # then one of them must fail alone too
            for value in listed:
                try:
                    geopmed.site(**c.options, **c.terms | {name: value})
                except geopmed.GeopmedError as error:
                    yield from check_refusal(c, c.terms | {name: value}, error)
                    return
            yield "sweep: it is refused, though each of its plans exists"
            return
        for value, plan in plans.items():
            yield from (f"{fault} [sweep, {name} = {value}]" for fault in check_plan(c, c.terms | {name: value}, plan))
        return
    try:
        plan = geopmed.site(**c.options, **c.terms)
    except geopmed.GeopmedError as error:
        yield from check_refusal(c, c.terms, error)
        return
    yield from check_plan(c, c.terms, plan)
