"""The figures on access, of `access` and of a plan, against the formulas on the case's whole table of costs."""

import numpy as np
import pandas as pd
import shapely
from oracles import access_measures, gini_by_pairs

import geopmed
from crossing.oracle import INF, draw
from geopmed.options.keywords import OF_ACCESS


def differ(what, theirs, ours, slack):
    theirs, ours = (
        pd.Series(np.ravel(each)).astype("Float64").to_numpy(float, na_value=np.nan) for each in (theirs, ours)
    )
    if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=slack, atol=1e-9, equal_nan=True):
        yield f"{what}: {theirs.round(5).tolist()[:12]}, not {ours.round(5).tolist()[:12]}"


def check_moment(c, result, columns, capacity, limits, decay, moment=""):
    """`columns` are the open sites, in the order of their layer."""
    cost, w, summary = c.cost[:, columns], c.weight, result.summary
    slack = 0.01 if c.is_spread and decay else 2e-3 if decay else 1e-7  # a decay magnifies the rounding of a cost
    weigh = decay and (lambda trips: draw({"decay": decay, "within": max(limits, default=INF)}, trips))
    by_weight = np.where(np.bincount(c.row, w)[c.row] > 0, w, 1)
    share = by_weight / np.bincount(c.row, by_weight)[c.row]
    points, sites = access_measures(cost, w, capacity, limits, weigh, share)
    for name, values in points.items():
        yield from differ(name + moment, result.demand[name + moment], np.bincount(c.row, values * share), slack)
        if name != "balanced_per_1000":
            yield from differ(
                f"gini of {name}",
                1 + (summary["inequality" + moment][name]["gini"] or 0),
                1 + (gini_by_pairs(values, w) or 0),
                slack,
            )
    for name, values in sites.items() if not moment else ():
        yield from differ(name, result.sites[name], values, slack)
    reached = [w @ (values > 0) for name, values in points.items() if name.startswith("reach")]
    yield from differ("limits", [each["weight"] for each in summary["limits" + moment]], reached, 1e-9)
    shortage = summary["shortage" + moment]
    yield from differ(
        "all capacity", shortage["per_1000"] * w.sum() / 1000, capacity[sites["pressure"] > 0].sum(), 1e-9
    )
    half, rate = summary.get("shortage_before", shortage)["per_1000"] / 2, points["per_1000"]
    if (
        not w @ (rate < half * (1 - 2 * slack)) - 1e-6
        <= shortage["weight"]
        <= w @ (rate <= half * (1 + 2 * slack)) + 1e-6
    ):
        yield f"shortage{moment}: {shortage}"
    if "income_tenths" in summary:
        income = c.income[c.row]
        poorer = np.array([w[income < own].sum() for own in income]) / w.sum()
        poor = w * (poorer < 0.4 - 1e-12)
        yield from differ(
            "poorest", summary["inequality" + moment]["per_1000"]["poorest"], rate @ poor / poor.sum(), slack
        )
        if (rich := w * (poorer >= 0.9 - 1e-12)).any():
            yield from differ(
                "richest", summary["inequality" + moment]["per_1000"]["richest"], rate @ rich / rich.sum(), slack
            )


def check_isochrones(layer, limits):
    shapes = layer.geometry.to_numpy()
    is_nested = shapely.covers(shapes[1:], shapes[:-1]) | shapely.is_empty(shapes[:-1])
    if layer["within"].tolist() != sorted(limits) or not (shapely.is_valid(shapes).all() and is_nested.all()):
        yield f"isochrones: for {layer['within'].tolist()}, they are not valid and nested"


def check_access_of_plan(c, t, plan, columns):
    limits = [t["within"], *c.further_limits]
    limits = (
        [each["within"] for each in plan.summary["limits"]]
        if np.allclose(plan.summary["options"]["within"], limits)
        else limits
    )
    capacity = c.room if "capacity" in t else np.ones(len(c.is_new))
    yield from check_moment(c, plan, columns, capacity[columns], limits, t.get("decay"))
    if c.n_old and (plan.summary["p"] or plan.summary["n_closed"] or "shortage_before" in plan.summary):
        yield from check_moment(
            c, plan, np.flatnonzero(c.is_old), capacity[c.is_old], limits, t.get("decay"), "_before"
        )
    if not c.is_large and c.seed % 3 == 0:
        yield from check_isochrones(plan.isochrones, limits)


def check_access(c):
    """The case's candidates stand as today's sites, since they are more."""
    random, options = (
        np.random.default_rng([c.seed, 3]),
        {name: c.options[name] for name in c.options if name in OF_ACCESS},
    )
    columns = np.flatnonzero(c.is_new if c.has_file else c.is_old)
    if c.has_file:
        options = {name: value for name, value in options.items() if not name.startswith(("existing", "sites_"))}
        options = {name.replace("candidates", "existing"): value for name, value in options.items()}
    c.cost = c.free_cost
    if not len(columns) or not (finite := c.cost[:, columns][np.isfinite(c.cost[:, columns])]).any():
        return
    limits = np.quantile(finite[finite > 0], random.uniform(0.2, 0.9, random.integers(4)), method="nearest")
    limits = list(dict.fromkeys((limits * (1.013 if c.is_spread else 1)).tolist()))
    decays = [f"exp:{1 / finite.mean():.6f}", *["linear"] * bool(limits), *["power:1.5"] * (not c.is_spread)]
    decay = str(random.choice(decays)) if not limits or random.random() < 0.4 else None
    capacity, values = [(None, np.ones(len(c.teams))), (3, np.full(len(c.teams), 3.0)), ("teams", c.teams)][c.seed % 3]
    options |= {"cost": "distance"} if c.unit == "m" else {}
    asked = {"within": limits or None, "decay": decay, "capacity": capacity}
    result = geopmed.Study(**options).access(**asked) if c.seed % 2 else geopmed.access(**options, **asked)
    yield from check_moment(c, result, columns, values[columns], limits, decay)
    yield from check_isochrones(result.isochrones, limits)
    nearest = c.cost[:, columns[values[columns] > 0]].min(1)
    if not c.is_spread:
        yield from differ("cost", result.demand["cost"], np.where(nearest < INF, nearest, np.nan), 1e-5)
    if (
        c.seed % 4 == 0
        and geopmed.read_plan(result.save(c.folder / "out")).summary["shortage"] != result.summary["shortage"]
    ):
        yield "saved: the shortage differs"
