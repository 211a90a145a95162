"""Connected zones, full sites, fleets and two rules together, on the crossing's sources, against every plan."""

import itertools

import numpy as np
import shapely
from enumerating import optimum, value_of
from kinds import QUESTIONS, ZONES_AND_FLEETS

import geopmed
from crossing.access import differ
from crossing.cases import ROUNDS, make_case
from geopmed.travel.study import PlacedStudy

ZONE_SEEDS = range(len(ZONES_AND_FLEETS) * 4)
MOST_CANDIDATES, MOST_POINTS = 6, 7
OF_OTHER_QUESTIONS = "forest", "method", "stress"


def zones_case(seed, folder, server):
    """A small town that was drawn for the plain median. Each kind meets two on streets, a timetable and a terrain."""
    kind, source = ZONES_AND_FLEETS[seed % len(ZONES_AND_FLEETS)], seed // len(ZONES_AND_FLEETS) % 4
    for attempt in itertools.count():
        (own := folder / f"town{attempt}").mkdir()
        number = (seed * 1000 + attempt) * ROUNDS + (0, 1, ROUNDS - 2, ROUNDS - 1)[source]
        c = make_case((number + ROUNDS) * len(QUESTIONS), own, server)
        is_small = c.on_offer.sum() <= MOST_CANDIDATES and len(c.weight) <= MOST_POINTS + 9 * ("busy" in kind.needs)
        is_in_reach = "busy" in kind.needs or np.isfinite(c.free_cost).all()  # pockets are given up by their own rule
        if c.has_file and is_small and is_in_reach and not c.is_spread:
            break
    random, total, finite = np.random.default_rng([seed, 5]), c.weight.sum(), c.free_cost[np.isfinite(c.free_cost)]
    c.options = {name: value for name, value in c.options.items() if name not in OF_OTHER_QUESTIONS}
    c.options |= {"cost": "distance"} if c.unit == "m" else {}
    c.options |= {"lang": ("en", "pt", "es")[seed % 3], "time_limit": 20}
    p = int(random.integers(0 if c.n_old else 1, 4 - c.n_old)) + 2 * ("busy" in kind.needs)
    values = {
        "p": p,
        "within": float(np.quantile(finite, 0.3)) * 1.013 + 0.01,
        "max_cost": float(np.quantile(finite, 0.8)) * 1.013 + 0.01,
        "capacity": float(np.ceil(max(total / (p + c.n_old) * random.uniform(1.1, 1.6), c.weight.max()))),
        "site_cost": float(np.ceil(np.median(finite) * total / 5)),
        "min_load": "40%" if "capacity" in kind.needs else total / 8,
        "busy": ("35%", 0.2)[seed % 2],
        "share": 0.4,
        "connected": True,
    }
    c.terms = {"objective": kind.objective} | {name: values[name] for name in kind.needs}
    c.terms |= {"capacity": values["capacity"]} if "connected" in kind.needs and random.random() < 0.7 else {}
    c.terms |= {"split": True} if "split" in kind.takes and seed % 2 else {}
    c.terms |= {"vehicles": "teams"} if "busy" in kind.needs and c.n_old and random.random() < 0.7 else {}
    return c


def _asked_of_a_matrix(c, units):
    """The columns that take part, and the question as `enumerating` takes it. With `units`, those are its rows."""
    columns = np.flatnonzero(c.on_offer | c.is_old)
    costs, weights, m = c.free_cost[:, columns], c.weight, len(columns)
    asked = c.terms | {"existing": np.flatnonzero(c.is_old[columns]).tolist()}
    asked |= {name: np.full(m, asked[name]) for name in ("capacity", "site_cost") if name in asked}
    asked |= {"vehicles": c.teams[columns]} if "vehicles" in asked else {}
    if units is not None:
        study, mapped = units
        tags = [int(tag[1:]) for sites in study.all_sites if len(sites) for tag in sites.layer.frame["tag"]]
        home = dict(zip(tags, mapped.of_column, strict=True))
        spare = mapped.n_units - len(weights)
        costs, weights = np.vstack([costs, np.zeros((spare, m))]), np.append(weights, np.zeros(spare))
        asked |= {"neighbours": mapped.neighbours, "site_rows": np.array([home.get(each, 0) for each in columns])}
    return columns, costs, asked | {"weights": weights}


def check_zones(c, monkeypatch):
    seen, mapped = [], PlacedStudy.units.fget
    monkeypatch.setattr(PlacedStudy, "units", property(lambda study: seen.append((study, mapped(study))) or seen[0][1]))
    try:
        plan = geopmed.site(**c.options, **c.terms)
    except geopmed.InputError as error:
        plan = error
    columns, costs, asked = _asked_of_a_matrix(c, seen[0] if seen else None)
    if not isinstance(plan, geopmed.Plan):
        reaches_nobody = "No demand can reach" in str(plan) and np.isinf(costs[asked["weights"] > 0]).all()
        if not (reaches_nobody or isinstance(plan, geopmed.InfeasibleError) and optimum(costs, asked) is None):
            yield f"error: {plan}"
        return
    summary, sites = plan.summary, np.searchsorted(columns, [int(tag[1:]) for tag in plan.sites["tag"]]).tolist()
    asked |= {"kappa": summary["kappa"], "about": summary["objective"]} if summary.get("kappa") else {}
    best, (low, high) = (
        optimum(costs, asked),
        (summary.get(f"{side}_bound", summary["objective"]) for side in ("lower", "upper")),
    )
    if best is None or not low * (1 - 1e-5) - 1e-6 <= best <= high * (1 + 1e-5) + 1e-6:
        yield f"the optimum {best} is not between {low} and {high}"
    if summary["gap"] > c.options["gap"] + 1e-5:
        yield f"gap: {summary['gap']}, stopped as {summary['stopped']}"
    if "busy" in asked:
        yield from _check_fleet(plan, costs[:, sites], asked)
    elif value_of(costs, asked, sites[: summary["p"]], sites) is None:
        yield "the sites have no plan"
    if "capacity" in asked:
        fill = plan.sites["weight_served"] / plan.sites["capacity"]
        if fill.max() > 1 + 1e-8 or fill.min() < 0.4 * (asked.get("min_load") == "40%") - 1e-8:
            yield f"fill: {fill.tolist()}"
    if "max_cost" in asked and (summary["max_cost"] > asked["max_cost"] * (1 + 1e-5) or summary["unserved_weight"]):
        yield "a trip is too long"
    if "connected" in asked:
        yield from _check_layer(plan)
    again = geopmed.read_plan(plan.save(c.folder / "out"))
    if again.summary.get("attendance") != summary.get("attendance") or len(again.attendance_zones) != len(
        plan.attendance_zones
    ):
        yield "saved: the zones differ"
    again.save(c.folder / "again")


def _check_fleet(plan, costs, asked):
    summary, weights, busy = plan.summary, asked["weights"], {"35%": 0.35}.get(asked["busy"], asked["busy"])
    level = (costs <= asked["within"]) @ plan.sites["vehicles"].to_numpy()
    yield from differ("expected", summary["expected_share"], weights @ (1 - busy**level) / weights.sum(), 1e-9)
    yield from differ("new vehicles", plan.sites["new_vehicles"].sum(), asked.get("p", summary["objective"]), 0)
    if not 0 <= summary["simulated_share"] <= summary["within_share"] + 0.01:
        yield f"in a stream: {summary['simulated_share']}"


def _check_layer(plan):
    zones, demand = plan.attendance_zones, plan.demand
    if zones["site_id"].tolist() != plan.sites["site_id"].tolist() or not zones.is_valid.all():
        yield "the zones are not one valid shape for each site"
    if (
        shapely.area(zones.geometry.to_numpy()).sum() > 1.001 * zones.union_all().area
        and not demand.geometry.duplicated().any()
    ):
        yield "zones overlap"
    if "must_change" in demand:
        yield from differ(
            "changing", plan.summary["attendance"]["changing_weight"], zones["arriving_weight"].sum(), 1e-9
        )
