"""What a plan's maps show first, on screen and on paper: who is short, who gains, each site's ground, or the trips."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import LEAST_CHANGE, Floats, Indices, Mask, Objects
from geopmed.export.text.shown import is_compared
from geopmed.export.text.trip_sets import ShownSet, sets_of
from geopmed.export.text.words import Words
from geopmed.export.transit_lines import shows_service
from geopmed.geo.grid import CostSurface
from geopmed.geo.steps import NO_ROOM
from geopmed.model.registry import question_of
from geopmed.model.summary import Summary
from geopmed.results.causes import NO_PLACE
from geopmed.results.result import Result, as_whole_points

# Viridis, from near to far, without its palest end.
RAMP = ("#b5de2b", "#5ec962", "#1f9e89", "#2c728e", "#404688", "#440154")
NO_SITE, UNSERVED, INK, QUIET_INK = "#b8bcc2", "#c1121f", "#1d2733", "#56616e"
BARE_GROUND = "#dcdfe3"  # streets or cells under the demand
FULL = "#f02fc2"  # demand that has no place left
DISTRICT, TRANSIT = "#6a3d9a", "#7a4a12"
# Far apart in lightness, so that they differ in grey print and to every eye.
BETTER, WORSE, UNCHANGED = "#08458c", "#e66100", "#c0c5cc"
MOST_SITES_BY_COLOUR = 16  # with more, a colour for each is confetti
REMOTE_SHARE = 0.02  # of the people, on each side of a map
MOST_RINGS = 500  # around unserved demand. A state's remote farms would bury its map, so more are small dots
CLASS_MINUTES = (1, 2, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 360)


class Shade(NamedTuple):
    """One class of a map's legend."""

    label: str
    colour: str
    is_bold: bool = False
    is_dotted: bool = False

    def said(self, words: Words) -> "Shade":
        return self._replace(label=words(self.label))


SAME_TRIP, NO_TRIP = Shade("Same trip", UNCHANGED), Shade("No site in reach", "#e0707a", is_dotted=True)
SHORTER_TRIP, LONGER_TRIP = Shade("Shorter trip", BETTER, True), Shade("Longer trip", WORSE, True)
FIRST_TRIP, LOST_TRIP = Shade("Newly served", "#00a07d", True), Shade("Newly unserved", "#5c0009", True)
CHANGES = SAME_TRIP, NO_TRIP, SHORTER_TRIP, FIRST_TRIP, LONGER_TRIP, LOST_TRIP  # the later are drawn on top
SHORTAGES = (  # the later are drawn on top, and are darker
    Shade("The average or more", "#8fbfdc"),
    Shade("Under the average", "#fdb863"),
    Shade("Under half the average", "#d7301f"),
    Shade("No site in reach", "#4a0010"),
)
ISOCHRONE, ISOCHRONE_TINT = "#1b7837", 0.24  # the opacity of all limits together


def round_step(least: float) -> float:
    """The first round number that is at least this large."""
    power = 10.0 ** np.floor(np.log10(least)) if least > 0 else 1.0
    return float(next(power * factor for factor in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if power * factor >= least))


def cost_breaks(cost: Floats) -> list[float]:
    """The upper ends of all but the last class of the ramp."""
    known = cost[~np.isnan(cost)]
    step = round_step(float(np.percentile(known, 95)) / len(RAMP) if len(known) else 1)
    return [step * index for index in range(1, len(RAMP))]


def change_of_trips(before: pd.Series | Floats, after: pd.Series | Floats) -> Indices:
    """Each trip's place in `CHANGES`."""
    old, new = np.asarray(before, float), np.asarray(after, float)
    kinds = {
        NO_TRIP: np.isnan(old) & np.isnan(new),
        FIRST_TRIP: np.isnan(old),
        LOST_TRIP: np.isnan(new),
        SHORTER_TRIP: new < old - LEAST_CHANGE,
        LONGER_TRIP: new > old + LEAST_CHANGE,
    }
    return np.select(list(kinds.values()), [CHANGES.index(kind) for kind in kinds], CHANGES.index(SAME_TRIP))


def coloured(plan: Result) -> Literal["surface", "streets", "demand"]:
    """What a map colours. Streets and cells go by their nearest site, so under a capacity they would mislead."""
    question = question_of(plan.summary)
    if question.needs.goes_to_nearest and not question.is_access:
        if plan.surface is not None:
            return "surface"
        if len(plan.layers["streets"]) and "drawn_for" not in plan.summary:  # they would be those of one set
            return "streets"
    return "demand"


def drawn_trips(plan: Result) -> pd.DataFrame:
    """The `cost`, and any `cost_before`, of all that is `coloured`."""
    if (kind := coloured(plan)) != "surface":
        return plan.layers["streets"] if kind == "streets" else plan.drawing["points"]
    assert plan.surface is not None
    costs = {"cost": plan.surface.cost, "cost_before": plan.surface.before}
    return pd.DataFrame({name: cost.ravel() for name, cost in costs.items() if cost is not None}, copy=False)


def _with_blanks(plan: Result, kinds: Indices, no_trip: int) -> Indices:
    """A barrier's cells are left clear, and demand with no trip has marks of its own."""
    return kinds if coloured(plan) == "streets" else np.where(kinds == no_trip, -1, kinds)


def has_changes(plan: Result) -> bool:
    return (
        is_compared(plan.summary) or bool({"steps", "years"} & plan.summary.keys())
    ) and "cost_before" in drawn_trips(plan)


def changes_of(plan: Result) -> Indices | None:
    """`change_of_trips` for all that is `coloured`, or -1."""
    if not has_changes(plan):
        return None
    table = drawn_trips(plan)
    kinds = _with_blanks(plan, change_of_trips(table["cost_before"], table["cost"]), CHANGES.index(NO_TRIP))
    return np.where(is_lived_on(table), kinds, -1) if coloured(plan) == "streets" else kinds


def bands_of(plan: Result, breaks: list[float]) -> Indices:
    """For all that is `coloured`, its place in `cost_classes`, or -1."""
    cost = drawn_trips(plan)["cost"].to_numpy(float)
    return _with_blanks(plan, np.where(np.isnan(cost), len(RAMP), np.searchsorted(breaks, cost)), len(RAMP))


def passable_cells(surface: CostSurface) -> tuple[Indices, list[str]]:
    """The classes and the palette of a surface that is only the ground."""
    return np.where(np.isnan(surface.cost), -1, 0), [BARE_GROUND]


def cost_classes(breaks: list[float], words: Words) -> list[Shade]:
    return [*map(Shade, band_labels(breaks, words), RAMP), NO_TRIP.said(words)]


def change_classes(words: Words) -> list[Shade]:
    return [kind.said(words) for kind in CHANGES]


def shortage_breaks(summary: Summary) -> list[float]:
    """The least `per_1000` of each of the first `SHORTAGES`, allowing for rounding."""
    return [factor * summary["shortage"]["below_per_1000"] * (1 - 1e-9) for factor in (2, 1)]


def shortage_of(per_1000: Floats, summary: Summary) -> Indices:
    """Each value's place in `SHORTAGES`; -1 for NaN."""
    average, half = shortage_breaks(summary)
    return np.select([np.isnan(per_1000), per_1000 == 0, per_1000 < half, per_1000 < average], [-1, 3, 2, 1], 0)


def shortage_classes(words: Words) -> list[Shade]:
    return [shade.said(words) for shade in SHORTAGES]


def isochrone_labels(plan: Result, words: Words) -> list[str]:
    limits = plan.layers["isochrones"]["within"] if "isochrones" in plan.layers else []
    return [words("Within {cost}", cost=words.limit(limit)) for limit in limits]


def first_colouring(plan: Result, words: Words) -> tuple[Indices, list[Shade]]:
    """The classes of the first view, unless that is by site; and the place among them of all that is `coloured`."""
    if first_view(plan) == "shortage":
        points = plan.drawing["points"]
        per_1000 = points["per_1000"].where(points["weight"] > 0).to_numpy(float)
        return shortage_of(per_1000, plan.summary), shortage_classes(words)
    if first_view(plan) == "change" and (changes := changes_of(plan)) is not None:
        return np.maximum(changes, 0) if coloured(plan) == "streets" else changes, change_classes(words)
    return bands_of(plan, breaks := breaks_of(plan)), cost_classes(breaks, words)


def unserved_points(points: pd.DataFrame) -> tuple[Mask, Mask]:
    """Those with some weight that has no site in reach; and those with some that has no place left."""
    cause = points.get("unserved_cause", pd.Series(index=points.index, dtype="string"))
    is_left = (points["cost"].isna() | cause.notna()).to_numpy() & (points["weight"] > 0).to_numpy()
    lacks_place = is_left & cause.eq(NO_PLACE).to_numpy(bool, na_value=False)
    return is_left & ~lacks_place, lacks_place


def unserved_classes(summary: Summary, words: Words) -> tuple[Shade, Shade]:
    """For the two kinds of `unserved_points`."""
    causes = summary.get("unserved_causes", {}) | (summary.get("unserved_causes_before") or {})
    label = words("Unserved: no site in reach") if NO_PLACE in causes else words("Unserved demand")
    return Shade(label, UNSERVED), Shade(words.unserved(NO_PLACE), FULL)


def as_today(plan: Result) -> Result:
    """The plan's demand, streets and surface with the trips of before, and so with no change."""

    def earlier(table: pd.DataFrame) -> pd.DataFrame:
        later = [name for name in table if name in ("unserved_cause", "covered") or f"{name}_before" in table]
        return table.drop(columns=later).rename(columns=lambda name: name.removesuffix("_before"))

    if (surface := plan.surface) is not None and surface.before is not None:
        surface = surface._replace(cost=surface.before, before=None)
    streets = earlier(streets) if "cost_before" in (streets := plan.layers["streets"]) else streets
    return plan.with_tables({"streets": streets}, {"points": earlier(plan.drawing["points"]), "surface": surface})


def in_each_set(plan: Result, words: Words) -> Iterator[tuple[ShownSet, Result]]:
    """A sweep that was read back has no trips to draw."""
    for shown in sets_of(plan.summary, words) if len(plan.drawing["parts"]) else []:
        yield shown, _in_set(plan, shown)


def _in_set(plan: Result, shown: ShownSet) -> Result:
    """The plan's demand and surface with the trips of one mode or one scenario. A surface then has no before."""
    parts = plan.drawing["parts"]
    parts = parts[parts[shown.column] == shown.value].reset_index(drop=True)
    parts = parts.assign(weight=parts["weight"] / shown.figures.get("chance", 1))
    surface = plan.surface and CostSurface(plan.surface.grid, plan.surface.of_sets[shown.name], None)
    return plan.with_tables({}, {"parts": parts, "points": as_whole_points(parts), "surface": surface})


def at_steps(plan: Result) -> Iterator[Result]:
    """The plan's demand, streets and surface after each step that it holds. Their before is the step before."""
    points, streets, surface = plan.drawing["points"], plan.layers["streets"], plan.surface
    points = points.drop(columns=["unserved_cause", "covered", "per_1000"], errors="ignore")
    for (last, _), (cost, site) in pairwise(plan.steps.each() if plan.steps else ()):
        site_id = pd.arrays.IntegerArray(site + 1, site < 0)
        trips = pd.DataFrame({"cost": cost, "cost_before": last, "site_id": site_id})
        of_points, of_ground = trips[: len(points)], trips[len(points) :].reset_index(drop=True)
        of_points = of_points.assign(
            unserved_cause=pd.Series(NO_PLACE, of_points.index).where(site[: len(points)] == NO_ROOM)
        )
        if surface is None:
            yield plan.with_tables({"streets": streets.assign(**of_ground)}, {"points": points.assign(**of_points)})
        else:
            now, before = (of_ground[name].to_numpy().reshape(surface.cost.shape) for name in ("cost", "cost_before"))
            own = {"points": points.assign(**of_points), "surface": surface._replace(cost=now, before=before)}
            yield plan.with_tables({}, own)


def is_lived_on(streets: pd.DataFrame) -> Mask:
    """Nobody gains in a tunnel, which may run right under today's sites. An older plan does not mark its own."""
    return streets["can_stop"].to_numpy(bool) if "can_stop" in streets else np.ones(len(streets), bool)


def first_view(plan: Result) -> Literal["shortage", "change", "site", "cost"]:
    if question_of(plan.summary).is_access:
        return "shortage"
    if "attendance" in plan.summary:
        return "site"
    if coloured(plan) == "surface":
        return "cost"
    changes = changes_of(plan)
    if changes is not None and np.isin(changes, [CHANGES.index(kind) for kind in CHANGES if kind.is_bold]).any():
        return "change"
    has_costs = len(plan.drawing["points"]) > 0  # a sweep that was read back has none
    # By public transport, a site's people lie along its lines, and near on the map says little of the trip.
    has_grounds = 1 < len(plan.layers["sites"]) <= MOST_SITES_BY_COLOUR and not shows_service(plan)
    has_grounds &= "drawn_for" not in plan.summary
    is_short = NO_PLACE in plan.summary.get("unserved_causes", {})
    return "cost" if has_costs and (is_short or not has_grounds) else "site"


def breaks_of(plan: Result) -> list[float]:
    """The upper ends of all but the last class. A surface's go by its people, or they would be its deserts'."""
    if plan.surface is None:
        return cost_breaks(drawn_trips(plan)["cost"].to_numpy(float))
    least = (plan.summary["p90_cost"] or 1) / (len(RAMP) - 1)
    step = next((minutes for minutes in CLASS_MINUTES if least <= minutes <= 2.5 * least), round_step(least))
    return [float(step * index) for index in range(1, len(RAMP))]


def band_labels(breaks: list[float], words: Words) -> list[str]:
    size, unit = words.unit_for(breaks[-1])
    ends = [words.number(value / size) for value in (0, *breaks)]
    return [*(f"{low}–{high} {unit}" for low, high in zip(ends, ends[1:], strict=False)), f"> {ends[-1]} {unit}"]


def frame_of(shapes: Objects, plan: Result) -> Floats:
    """Points that a map must hold: the shapes', and all but the remotest with no place left; or else the demand's."""
    points = plan.drawing["points"]
    if len(lonlat := shapely.get_coordinates(shapes)):
        waiting = points[["lon", "lat"]][unserved_points(points)[1]].dropna().to_numpy(float)
        return np.vstack([lonlat, np.quantile(waiting, [0.01, 0.99], 0, method="nearest")]) if len(waiting) else lonlat
    lonlat = points[["lon", "lat"]].dropna().to_numpy(float)
    return lonlat if len(lonlat) else np.zeros((1, 2))


def is_marked(plan: Result) -> Mask:
    """For each site. A file of all cells, with the schools in each, has many that offer nothing."""
    sites = plan.layers["sites"]
    if question_of(plan.summary).is_access and plan.summary["shortage"]["n_without_capacity"]:
        return sites["capacity"].to_numpy(float) > 0
    return np.ones(len(sites), bool)


def where_most_live(plan: Result) -> Floats | None:
    """The corners of a map of the shortage, if a few remote people would make it much wider."""
    points = plan.drawing["points"]
    if first_view(plan) != "shortage" or not len(points := points[points["weight"] > 0].dropna(subset=["lon", "cost"])):
        return None
    lonlat, weight = points[["lon", "lat"]].to_numpy(float), points["weight"].to_numpy(float)
    low, high = np.quantile(lonlat, [REMOTE_SHARE, 1 - REMOTE_SHARE], 0, weights=weight, method="inverted_cdf")
    margin, whole = (high - low).max() / 5, np.ptp(lonlat, axis=0).max()
    return np.array([low - margin, high + margin]) if 0 < 7 * margin < whole < 180 else None


def still_frame(*plans: Result) -> Floats:
    """That of a map on paper, which draws the last of these plans."""
    if len(plans) == 1 and (lonlat := where_most_live(plans[0])) is not None:
        return lonlat
    shapes = [plan.layers[name].geometry.to_numpy() for plan in plans for name in ("catchments", "sites")]
    return frame_of(np.concatenate(shapes), plans[-1])


def outside_note(plan: Result, is_outside: Any, words: Words) -> str:
    """On the demand points that a frame leaves out, if they weigh anything."""
    points = plan.drawing["points"]
    if not (weight := points["weight"].to_numpy(float) * is_outside).any():
        return ""
    values = {"count": words.count(weight.sum()), "n": words.part(weight[points["cost"].isna()].sum())}
    return words("Outside this map: {count}, of whom {n} unserved.", **values)


def district_labels(plan: Result, frame: Any) -> list[tuple[str, Floats, Floats]]:
    """For each district in this polygon of degrees, the largest first: its name, a place for it, and its bounds."""
    districts = plan.layers["districts"]
    shapes = shapely.intersection(shapely.make_valid(districts.geometry.to_numpy()), frame)
    area, places = shapely.area(shapes), shapely.point_on_surface(shapes)
    return [
        (str(districts["district"].iloc[row]), shapely.get_coordinates(places[row])[0], shapely.bounds(shapes[row]))
        for row in np.argsort(-area, kind="stable")
        if area[row] > 0
    ]


def divided_rows(plan: Result) -> pd.DataFrame:
    """The allocations of the demand rows that go to more than one site."""
    if "allocations" not in plan.layers:
        return plan.layers["flows"].iloc[:0]
    allocations = plan.layers["allocations"]
    return allocations[allocations["row"].duplicated(keep=False) & allocations.geometry.notna()]
