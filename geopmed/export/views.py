"""What a plan's maps show first, on screen and on paper: who gains, each site's ground, or how far people travel."""

import base64
import io
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely
from PIL import Image, ImageColor

from geopmed.base.arrays import LEAST_CHANGE, Floats, Indices, Mask, Objects, extent
from geopmed.export.text.shown import is_compared
from geopmed.export.text.words import Words
from geopmed.geo.grid import CellGrid, CostSurface
from geopmed.geo.projection import past_180, spans_meridian
from geopmed.model.registry import question_of
from geopmed.results.result import Result

# Viridis, from near to far, without its palest end.
RAMP = ("#b5de2b", "#5ec962", "#1f9e89", "#2c728e", "#404688", "#440154")
NO_SITE, UNSERVED, INK, QUIET_INK = "#b8bcc2", "#c1121f", "#1d2733", "#56616e"
DISTRICT, TRANSIT = "#6a3d9a", "#b5179e"
# Far apart in lightness, so that they differ in grey print and to every eye.
BETTER, WORSE, UNCHANGED = "#08458c", "#e66100", "#c0c5cc"
MOST_SITES_BY_COLOUR = 16  # with more, a colour for each is confetti
MOST_RINGS = 500  # around unserved demand. A state's remote farms would bury its map, so more are small dots
CLASS_MINUTES = (1, 2, 5, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 360)
CHANGE_COLOURS = BETTER, UNCHANGED, WORSE


def round_step(least: float) -> float:
    """The first round number that is at least this large."""
    power = 10.0 ** np.floor(np.log10(least)) if least > 0 else 1.0
    return float(next(power * factor for factor in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if power * factor >= least))


def cost_breaks(cost: Floats) -> list[float]:
    """The upper ends of all but the last class of the ramp."""
    known = cost[~np.isnan(cost)]
    step = round_step(float(np.percentile(known, 95)) / len(RAMP) if len(known) else 1)
    return [step * index for index in range(1, len(RAMP))]


class Changes(NamedTuple):
    """`change_of_trips` for each row of the streets layer, or else for each demand point."""

    signs: Floats
    are_of_streets: bool


def change_of_trips(before: pd.Series | Floats, after: pd.Series | Floats) -> Floats:
    """-1 where a trip is shorter, 1 where it is longer, otherwise 0. Having none is longer than any."""
    old, new = (np.nan_to_num(np.asarray(costs, float), nan=1e300) for costs in (before, after))
    return np.where(np.abs(new - old) > LEAST_CHANGE, np.sign(new - old), 0)


def changes_of(plan: Result) -> Changes | None:
    """Streets go by their nearest site, so under a capacity they say nothing of who gains."""
    are_of_streets = len(plan.layers["streets"]) > 0 and question_of(plan.summary).needs.goes_to_nearest
    table = plan.layers["streets"] if are_of_streets else plan.drawing["points"]
    if not is_compared(plan.summary) or "cost_before" not in table:
        return None
    signs = change_of_trips(table["cost_before"], table["cost"])
    return Changes(signs * is_lived_on(table) if are_of_streets else signs, are_of_streets)


def is_lived_on(streets: pd.DataFrame) -> Mask:
    """Nobody gains in a tunnel, which may run right under today's sites. An older plan does not mark its own."""
    return streets["can_stop"].to_numpy(bool) if "can_stop" in streets else np.ones(len(streets), bool)


def first_view(plan: Result) -> Literal["change", "site", "cost"]:
    if plan.surface is not None:
        return "cost"
    if (changes := changes_of(plan)) is not None and changes.signs.any():
        return "change"
    has_costs = len(plan.drawing["points"]) > 0  # a sweep that was read back has none
    # By public transport, a site's people lie along its lines, and near on the map says little of the trip.
    has_grounds = 1 < len(plan.layers["sites"]) <= MOST_SITES_BY_COLOUR and not shows_service(plan)
    return "cost" if has_costs and not has_grounds else "site"


def drawn_costs(plan: Result) -> pd.DataFrame:
    """The streets or, where there are none, the demand points."""
    return plan.layers["streets"] if len(plan.layers["streets"]) else plan.drawing["points"]


def breaks_of(plan: Result) -> list[float]:
    """The upper ends of all but the last class. A surface's go by its people, or they would be its deserts'."""
    if plan.surface is None:
        return cost_breaks(drawn_costs(plan)["cost"].to_numpy())
    least = (plan.summary["p90_cost"] or 1) / (len(RAMP) - 1)
    step = next((minutes for minutes in CLASS_MINUTES if least <= minutes <= 2.5 * least), round_step(least))
    return [float(step * index) for index in range(1, len(RAMP))]


def cost_bands(cost: pd.Series | Floats, breaks: list[float]) -> Indices:
    """Each cost's class of the ramp, or -1 where there is none."""
    values = np.asarray(cost, float)
    return np.where(np.isnan(values), -1, np.searchsorted(breaks, values))


def band_labels(breaks: list[float], words: Words) -> list[str]:
    size, unit = words.unit_for(breaks[-1])
    ends = [words.number(value / size) for value in (0, *breaks)]
    return [*(f"{low}–{high} {unit}" for low, high in zip(ends, ends[1:], strict=False)), f"> {ends[-1]} {unit}"]


def frame_of(shapes: Objects, plan: Result) -> Floats:
    """Points that a map must hold: those of the shapes or, for a plan that opens no site, the demand's."""
    if len(lonlat := shapely.get_coordinates(shapes)):
        return lonlat
    lonlat = plan.drawing["points"][["lon", "lat"]].dropna().to_numpy(float)
    return lonlat if len(lonlat) else np.zeros((1, 2))


def shows_service(plan: Result) -> bool:
    """A sweep that was read back has lost its lines, and any plan may have gained a user's layer of that name."""
    return plan.summary["source"] == "transit" and "lines" in plan.layers and "stops" in plan.layers


def hops_of(plan: Result) -> Objects:
    """The stretches from stop to stop that any line runs along, each once."""
    lonlat, part = shapely.get_coordinates(shapely.get_parts(plan.layers["lines"].geometry), return_index=True)
    return shapely.linestrings(np.unique(np.stack([lonlat[:-1], lonlat[1:]], axis=1)[np.diff(part) == 0], axis=0))


def divided_rows(plan: Result) -> pd.DataFrame:
    """The allocations of the demand rows that go to more than one site."""
    if "allocations" not in plan.layers:
        return plan.layers["flows"].iloc[:0]
    allocations = plan.layers["allocations"]
    return allocations[allocations["row"].duplicated(keep=False) & allocations.geometry.notna()]


def corners_of(grid: CellGrid) -> tuple[Floats, Floats]:
    """The south-west and the north-east. Across the 180th meridian, longitudes run on."""
    lonlat = grid.lattice(50)
    return extent(past_180(lonlat) if spans_meridian(lonlat[:, 0]) else lonlat)


def pixel_centres(first: float, last: float, count: int) -> Floats:
    return first + (np.arange(count) + 0.5) * (last - first) / count


class SurfacePictures:
    """Each pixel shows the cell under its centre. Columns have these longitudes, and rows these latitudes."""

    def __init__(self, grid: CellGrid, lon: Floats, lat: Floats) -> None:
        self._cells = grid.cells_at(np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)).reshape(len(lat), len(lon))

    def of_costs(self, cost: Floats, breaks: list[float]) -> Image.Image:
        return self._picture(cost_bands(cost, breaks), RAMP)

    def of_changes(self, surface: CostSurface) -> Image.Image:
        assert surface.before is not None
        kinds = change_of_trips(surface.before, surface.cost).astype(np.int64) + 1
        return self._picture(np.where(np.isnan(surface.before) & np.isnan(surface.cost), -1, kinds), CHANGE_COLOURS)

    def _picture(self, classes: Indices, palette: Sequence[str]) -> Image.Image:
        picture = Image.fromarray((np.append(classes, -1) + 1).astype(np.uint8)[self._cells])
        picture.putpalette([255, 255, 255, *(part for colour in palette for part in ImageColor.getrgb(colour))])
        picture.info["transparency"] = 0
        return picture


def as_url(picture: Image.Image, **options: Any) -> str:
    picture.save(content := io.BytesIO(), "PNG", **options)
    return f"data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"
