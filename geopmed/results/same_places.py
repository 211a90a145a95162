"""Whether plans are for the same places, and what else differs among them: their costs, or their weights."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.declarations import flag, listed
from geopmed.base.folders import file_name
from geopmed.errors import InputError
from geopmed.readers.raster_files import RASTER_SUFFIXES
from geopmed.results.result import Difference, Result

LEAST_SHARED = 0.5  # of each grid's people, in cells that the other has too
# Options that change every cost without changing a street's, with what the first release took for each.
_OF_TRIPS = {"mode": None, "direction": None, "off_street": False, "start_cost": None, "max_snap": None}
_OF_GROUND = ["network", "matrix", "place", "boundary", "travel_rules", "traffic", "observed", "elevation", "ferries"]
_OF_GROUND += ["avoid", "as_drawn", "oneway_column", "speed_column", "street_cost_column", "cost_column"]
_OF_GROUND += ["walk_speed", "gtfs", "depart", "window", "percentile", "max_rides", "max_walk", "max_trip"]
_OF_GROUND += ["friction", "friction_layer", "friction_unit", "seal_corners", "land_cover", "land_cover_layer"]
_OF_GROUND += ["speeds", "scenarios"]
_OF_WEIGHTS = ["demand", "weight", "population", "population_year", "join", "scenarios"]
_OF_SPREADING = dict.fromkeys(["spread", "spread_every"])
_OF_PLACES = ["demand", "demand_where", "population", "sample", "seed", "place", "boundary"]
_FILES = {"network", "matrix", "boundary", "travel_rules", "observed", "elevation", "avoid", "gtfs", "friction"}
_FILES |= {"land_cover", "speeds", "scenarios", "demand", "join"}


def on_same_points(plans: dict[str, Result]) -> dict[str, Result]:
    """The plans, with the same points in their tables. Where they were spread differently, those are their rows."""
    (base, first), *others = plans.items()
    for name, plan in plans.items():
        if not len(plan.drawing["points"]):
            raise InputError(f"{name} is from a saved sweep, which keeps no demand. Run site for that plan.")
    for name, plan in others:
        units = first.summary["unit"], plan.summary["unit"]
        if units[0] != units[1]:
            raise InputError(
                f"{base} and {name} cannot be compared, since their costs are in different units: "
                f"{' and '.join(units)}. Run both with the same --cost."
            )
        if found := _other_places(first, plan):
            raise InputError(f"{base} and {name} cannot be compared, since they are on different demand: {found}.")
    if all(_have_same_rows(first, plan) and _have_same_points(first, plan) for _, plan in others):
        return plans
    tables = [_rows_of(plan) for plan in plans.values()]
    places = pd.concat([table[["lon", "lat"]] for table in tables])
    places = places[~places.index.duplicated()]
    tables = [
        table.reindex(places.index).assign(**places, is_absent=~places.index.isin(table.index)).fillna({"weight": 0.0})
        for table in tables
    ]
    return {
        name: plan.with_tables({}, dict.fromkeys(["points", "parts"], table.reset_index(drop=True)))
        for (name, plan), table in zip(plans.items(), tables, strict=True)
    }


def _bounds(plan: Result) -> Any:
    return shapely.bounds(plan.layers["demand"].geometry.to_numpy())


def _have_same_rows(one: Result, other: Result) -> bool:
    a, b = _bounds(one), _bounds(other)
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-6, equal_nan=True)


def _have_same_points(one: Result, other: Result) -> bool:
    """A row that was not spread is one point, wherever in it that stands."""
    a, b = (plan.drawing["points"][["lon", "lat"]].to_numpy(float) for plan in (one, other))
    if len(a) == len(b) == len(one.layers["demand"]):
        return True
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-6, equal_nan=True)


def _rows_of(plan: Result) -> pd.DataFrame:
    """A table of points with one for each row of the demand, indexed by its place."""
    rows = plan.layers["demand"]
    spots = shapely.point_on_surface(shapely.make_valid(rows.geometry.to_numpy()))
    ours = ["site_id", "cost", "weight", *["unserved_cause"] * bool(plan.summary.get("unserved_causes"))]
    table = pd.DataFrame(rows[ours]).assign(lon=shapely.get_x(spots), lat=shapely.get_y(spots))
    keys = pd.DataFrame(np.nan_to_num(_bounds(plan)).round(6))
    return table.set_axis(pd.MultiIndex.from_frame(keys.assign(twin=keys.groupby([*keys]).cumcount())))


def _is_grid(plan: Result) -> bool:
    options = plan.summary["options"]
    return bool(options["population"]) or str(options["demand"]).lower().endswith(RASTER_SUFFIXES)


def _other_places(one: Result, other: Result) -> str:
    """Why they differ, judged by what they are and not by a file's name. A grid has no row for an empty cell."""
    if _have_same_rows(one, other):
        return ""
    a, b = _rows_of(one), _rows_of(other)
    shares = [
        own["weight"][own.index.isin(theirs.index)].sum() / own["weight"].sum() for own, theirs in ((a, b), (b, a))
    ]
    are_reordered = len(a) == len(b) and a.index.isin(b.index).all()
    if are_reordered or _is_grid(one) and _is_grid(other) and min(shares) >= LEAST_SHARED:
        return ""
    found = f"{len(a):,} rows against {len(b):,}" if len(a) != len(b) else "the points are in other places"
    options = _differing(one, other, dict.fromkeys(_OF_PLACES)).items()
    told = (
        f"{flag(name)} is {x or 'not given'} in one and {y or 'not given'} in the other" for name, (x, y) in options
    )
    return "; ".join([found, *told])


def differences(plans: dict[str, Result]) -> list[Difference]:
    """Of each plan from the first. They are `on_same_points`."""
    (_, first), *others = plans.items()
    found = []
    for name, plan in others:
        if (options := _other_costs(first, plan)) is not None:
            found.append(Difference(name, "costs", options))
        if not np.allclose(first.drawing["points"]["weight"], plan.drawing["points"]["weight"], rtol=1e-9, atol=0):
            found.append(Difference(name, "weights", _differing(first, plan, dict.fromkeys(_OF_WEIGHTS))))
        if "is_absent" in plan.drawing["points"] and (spread := _differing(first, plan, _OF_SPREADING)):
            found.append(Difference(name, "points", spread))
    return found


def _differing(one: Result, other: Result, defaults: dict[str, Any]) -> dict[str, list[str | None]]:
    """Each of these options that differs, with its two values. A file stands by its name, as on the pages."""

    def shown(name: str, value: Any) -> str | None:
        if value is None or value is False:
            return None
        values = (file_name(str(each)) if name in _FILES else str(each) for each in listed(value))
        return "given" if value is True else ", ".join(each.removesuffix(".0") for each in values)

    both = {
        name: [shown(name, plan.summary["options"].get(name, usual)) for plan in (one, other)]
        for name, usual in defaults.items()
    }
    return {name: values for name, values in both.items() if values[0] != values[1]}


def _other_costs(one: Result, other: Result) -> dict[str, list[str | None]] | None:
    """The options that account for it, which are none if a file itself has changed. None if they are the same."""
    a, b = (
        {"checksum": plan.summary.get("cost_checksum")}
        | {name: (plan.summary["network"] or {}).get(name, 0) or 0 for name in ("km", "n_restrictions", "n_barriers")}
        | {"has_delays": (plan.summary["network"] or {}).get("traffic") not in (None, "none")}
        for plan in (one, other)
    )
    pairs, of_trips = zip(a.values(), b.values(), strict=True), _differing(one, other, _OF_TRIPS)
    if all(x is None or y is None or np.isclose(x, y, rtol=1e-9) for x, y in pairs):
        return of_trips or None
    return of_trips | _differing(one, other, dict.fromkeys(_OF_GROUND))
