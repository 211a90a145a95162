"""Each check yields what it disagrees with: in a refusal and its advice, or in a plan's bound, figures and layers."""

import re
from itertools import permutations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import shapely
from oracles import equivalent

import geopmed
from crossing.access import check_access_of_plan
from crossing.oracle import (
    INF,
    MAXIMISES,
    SERVES_ALL,
    all_plans,
    best,
    keeps_rules,
    near,
    shares,
    steps_of,
    trips,
    values,
    who_must,
)
from crossing.pages import check_pages, check_side_by_side, with_causes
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
    if (found := re.search(r"--per-district (\d+\.\.\d*) can be met", said)) and not any(can(per_district=found[1])):
        yield f"advice: per_district = {found[1]} has no plan either: {said}"
    for pattern, name, nearer in (
        (r"The least that was met is ([\d.]+\d|\d)", "max_cost", lambda v: v * 0.99),
        (r"The most that was met is ([\d.]+\d|\d)", "spacing", lambda v: v * 1.01 + 1e-3),
        (r"The least that does is ([\d.]+\d|\d)", "budget", lambda v: v * 0.99),
        (r"At most (\d+) can close", "close", lambda v: v + 1),
        (r"Raise p to (\d+)", "p", lambda v: v - 1),
        (r"Lower p to (\d+)", "p", lambda v: v + 1),
        (r"Lower it to ([\d.]+\d|\d)", "min_load", lambda v: v * 1.01 + 1e-2),
        (r"--share ([\d.]+) can be met", "share", lambda v: v + 0.003),
        (r"Raise each by ([\d.]+\d|\d)", "more_room", lambda v: v * 0.99 - 1e-3),
        (r"Raise it to ([\d.]+\d|\d)", "more_room", lambda v: v * 0.99 - 1e-2),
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
    whole, point, rows = c, np.arange(len(c.weight)), plan.demand
    if "split" in t:  # each part of a point is then checked as a point of its own
        rows = plan._result.drawing["parts"]
        point, rows = rows.get("point", point), rows.assign(covered_share=rows.get("covered", 0) * 1.0)
        of_parts = {
            name: value[point]
            for name in ("cost", "free_cost", "is_far", "row", "flow_cost", "home")
            if (value := getattr(c, name, None)) is not None
        }
        c = SimpleNamespace(**vars(c) | of_parts | {"weight": rows["weight"].to_numpy()})
    s, w, objective, sites = plan.summary, c.weight, t["objective"], plan.sites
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
    if "within" in t:
        yield from check_access_of_plan(whole, t, plan, columns)
    site = rows["site_id"].fillna(0).to_numpy(int) - 1
    cost, today = trips(c, np.array([own, c.is_old]))
    if not c.is_spread:
        given = np.where(site >= 0, c.cost[np.arange(len(w)), np.append(columns, 0)[site]], INF)
        yield from differ("cost to the named site", rows["cost"], given)
        if is_packed:
            cost, today = given, rows["cost_before"].fillna(INF).to_numpy() if c.n_old else today
            if (np.bincount(site + 1, w, len(columns) + 1)[1:] > c.room[columns] * (1 + 1e-9)).any():
                yield "capacity: a site is over it"
            if (sites["weight_served"] < t.get("min_load", 0) * (1 - 1e-9))[~sites["existing"]].any():
                yield "min_load: a new site is below it"
            if w[np.isfinite(today)].sum() > c.room[c.is_old].sum() * (1 + 1e-9):
                yield "capacity: today's sites are over it"
        yield from differ("demand cost", rows["cost"], cost)
        yield from differ("cost_before", rows["cost_before"], today) if c.n_old else ()
        yield from differ("weight_served", sites["weight_served"], np.bincount(site + 1, w, len(columns) + 1)[1:], 1e-9)
    served = np.isfinite(cost) & (w > 0)
    if "split" in t:
        yield from differ("parts", np.bincount(point, w), whole.weight, 1e-9)
        parts = pd.DataFrame({"row": c.row, "site_id": site + 1, "weight": w, "cost": cost})[served]
        sent = parts.groupby(["row", "site_id"], as_index=False).agg({"weight": "sum", "cost": "mean"})
        yield from differ("allocations", plan.allocations[sent.columns], sent)
        means = (parts["cost"] * parts["weight"]).groupby(parts["row"]).sum() / parts.groupby("row")["weight"].sum()
        yield from differ("mean cost of a row", plan.demand["cost"][means.index], means)
        taken = sent.merge(plan.demand["site_id"].rename_axis("row").reset_index())
        yield from differ("site that takes most", taken["weight"], sent.groupby("row")["weight"].max(), 1e-9)
    if "max_cost" in t and not near(cost[served], t["max_cost"] + blur).all():
        yield f"max_cost: a trip of {cost[served].max():.6g} under a limit of {t['max_cost']:.6g}"
        return

    # The objective, the bound and the status
    musts = who_must(whole, t)
    if any("spent only to reach" in text for text in s["warnings"]):  # then the plan is for those whom it reaches
        reached, most = np.bincount(point, served) > 0, s["p"] * s["options"]["min_part"] * whole.weight.sum()
        if not any(0 < whole.weight @ (each & ~reached) < most for each in musts):
            yield "min_part: those who were given up are no pockets"
        musts = [reached]
    whole_must = next((each for each in musts if (served >= each[point]).all()), musts[0])
    must = whole_must[point]
    t = t | ({"kappa": s["kappa"], "about": s["objective"]} if objective == "fair" else {})
    optimum, won = best(whole, t, whole_must), None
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
        most = best(whole, t | {"objective": "coverage", "within": t.get("max_cost", INF), "kappa": 0}, whole_must)
        yield from differ("unserved_weight", s["unserved_weight"], w.sum() - most, 1e-6)
        yield from check_pages(plan, with_causes(c, t, cost, own), None, [])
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

    if objective == "fair" and must.any():
        median, mean = s["median_plan"]["mean_cost"], lengths(cost, w)["mean_cost"]
        least = best(whole, t | {"objective": "median", "kappa": 0}, whole_must) / w[must].sum()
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

    if c.district is not None:
        if sites["district"].fillna("").tolist() != [name or "" for name in c.names[c.district[columns]]]:
            yield f"district: {sites['district'].tolist()}"
        for each in s["districts"]:
            members, own_sites = (c.names[of] == each["group"] for of in (c.home, c.district[columns]))
            figures = [lengths(cost, w * members)["mean_cost"], w @ members, own_sites.sum()]
            yield from differ("district's figures", [each["mean_cost"], each["weight"], each["n_sites"]], figures)
        yield from differ("districts' weight", sum(each["weight"] for each in s["districts"]), w.sum(), 1e-9)
    if "in_order" in t:
        new, staying = columns[: s["p"]], columns[s["p"] :]
        yield from differ("opens", sites["opens"], [*range(1, len(new) + 1), *[INF] * len(staying)], 0)
        steps = steps_of(c, t, staying, new)
        yield from differ("order", s["order"], steps[:, 0], 10 * slack)
        others = np.array(
            [steps_of(c, t, staying, each).sum(0) for each in permutations(new)] if len(new) < 6 else [steps.sum(0)]
        )
        others = others[others[:, 1] <= others[:, 1].min() + 1e-9]
        if (
            steps[:, 1].sum() > others[0, 1] + 2e-9
            or steps[:, 2].sum()
            > others[:, 2].min() + abs(others[:, 2].min()) * 3e-4 ** (1 if c.is_spread else 2) + 1e-9
        ):
            yield f"order: {steps.sum(0)}, but another has {others[others[:, 2].argmin()]}"

    after, before = (
        with_causes(c, t, cost, own),
        with_causes(c, t, today, c.is_old, is_today=bool(s["p"] or s["n_closed"])) if c.n_old else None,
    )
    opened = [
        np.isin(np.arange(len(own)), [*columns[:k], *columns[s["p"] :]])
        for k in range(1, s["p"] + 1)
        if "in_order" in t
    ]
    whole.moments.append((after, before))
    if not c.is_large:
        yield from check_pages(
            plan, after, before, [with_causes(c, t, trips(c, each[None])[0], each) for each in opened]
        )
    for lang in "en", "pt", "es":
        if not (text := " ".join(lead(s, words_of(s, lang)))) or re.search(r"–|None|\bnan\b|\binf\b| -\d", text):
            yield f"lead: {text}"
    for entry in s["inputs"]:
        rows_of_role = {"demand": len(plan.demand), "join": len(plan.demand), "competitors": c.n_rivals}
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
    c.moments = []  # of each plan that is checked to its end
    if c.swept:
        name, listed = c.swept
        try:
            sweep = geopmed.sweep(**c.options, **c.terms | c.written | {name: listed})
        except geopmed.GeopmedError:  # then one of them must fail alone too
            for value in listed:
                try:
                    geopmed.site(**c.options, **c.terms | c.written | {name: value})
                except geopmed.GeopmedError as error:
                    yield from check_refusal(c, c.terms | {name: value}, error)
                    return
            yield "sweep: it is refused, though each of its plans exists"
            return
        for value, plan in sweep.plans.items():
            yield from (f"{fault} [sweep, {name} = {value}]" for fault in check_plan(c, c.terms | {name: value}, plan))
        yield from check_side_by_side(sweep, c.moments) if len(c.moments) == len(sweep.plans) and not c.is_large else ()
        return
    try:
        plan = geopmed.site(**c.options, **c.terms | c.written)
    except geopmed.GeopmedError as error:
        yield from check_refusal(c, c.terms, error)
        return
    yield from check_plan(c, c.terms, plan)
