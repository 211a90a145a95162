"""Demand: the user's rows or generated ones, and the weighted points that stand for them."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Mask, shares_in, totals
from geopmed.base.progress import COUNTED, MINOR, remark, warn
from geopmed.base.units import words_in
from geopmed.errors import InputError, some
from geopmed.geo.credits import OSM_CREDIT
from geopmed.geo.projection import LONLAT
from geopmed.points.options import UNWEIGHTED, DemandOptions
from geopmed.points.placement import Unplaced, Where, shapes_of
from geopmed.points.rows import counted_once
from geopmed.readers.cells.numbers import parse_numbers
from geopmed.readers.layers import Layer
from geopmed.readers.options import Reading
from geopmed.readers.raster_files import areas_of, is_named_a_density, square_metres_in, warn_if_named_a_density

_PEOPLE = re.compile(
    "pop|popul|population|populacao|poblacion|people|persons|pessoas|personas|hab|habitantes|habitants|inhabitants"
    "|residents|residentes|moradores|einwohner|weights?|peso|totpop|poptot|pobtot"
)
# Words that leave a name plain, as in total_pop, POP2020 and n_habitantes.
_BESIDE = re.compile(r"tot|total|n|no|nr|nu|num|number|of|de|qt|qtd|count|sum|est|resident|residente|(19|20)?\d\d")
_OF_A_PLAN = {"weight", "site_id", "cost"}  # a plan's demand, whose `weight` repeats the column that it came from
SAMPLE = 1_000  # cells that show whether a column holds numbers
FINEST = 50  # metres
SPACINGS = np.array([FINEST, 100, 150, 200, 300, 400, 600, 800, 1200, 1600, 2400, 3200, 4800, 6400, 9600, 12800])
SHARE_OF_A_TRIP = 0.8  # of the straight one: the benchmark `defaults` measures what that does to the mean
TRIP_IN_A_LIMIT = 0.5  # the mean straight trip, where people are to be within some limit
FEW_POINTS, MOST_POINTS = 2_000, 150_000  # fewer solve at once as they are; with more, the map has no "what if"
# One spacing suits up to so many existing sites or new ones, and the next twice as many. So most plans on one file
# share their points, and can be compared. New sites are chosen to stand on the points, which flatters the mean.
USUAL_SITES, USUAL_NEW_SITES = 200, 30
TRIP_SAMPLE, ROUNDS = 10_000, 5  # for the guess at a trip


def weight_column(layer: Layer, options: DemandOptions) -> Any:
    """The value of --weight: the user's, or else the one column that plainly counts people. None is the layer's own."""
    if options.is_unweighted:
        return None if layer.is_generated else UNWEIGHTED  # the population grid's cells are always people
    if options.weight is not None or layer.own_weight is not None:
        return options.weight
    if _OF_A_PLAN.issubset(layer.frame.columns):
        return "weight"
    found: list[pd.Series] = []
    for name in layer.frame.columns.drop("geometry"):
        words = [word for word in words_in(name) if not _BESIDE.fullmatch(word)]
        if len(words) == 1 and _PEOPLE.fullmatch(words[0]) and _holds_counts(column := layer.frame[name], layer):
            found += [] if any(column.equals(other) for other in found) else [column]
    if len(found) > 1:
        raise InputError(
            f"{layer.where} has several columns that count people: {some(repr(each.name) for each in found)}. Choose "
            "one with --weight, or count each row once with --weight 1."
        )
    if not found:
        return UNWEIGHTED
    remark("The weights are from column %r of %s.", found[0].name, layer.where)
    return found[0].name


def _holds_counts(column: pd.Series, layer: Layer) -> bool:
    """In Spanish, a población is also a town. In OpenStreetMap, a few features may have any tag."""
    if layer.credit == OSM_CREDIT and column.isna().mean() > 0.5:
        return False
    sample = column.dropna().head(SAMPLE)
    values, is_text, _ = parse_numbers(sample, "", grouped=False)
    is_grouped = sample[is_text].astype(str).str.fullmatch(r"[\d., ]+")
    return bool(np.isfinite(values).sum() + is_grouped.sum() > (~is_grouped).sum())


def weights_in(layer: Layer, column: Any, decimal: str | None) -> Floats:
    """NaN where a cell is blank. Densities become counts, by each polygon's area."""
    values = layer.counts(column, decimal)
    square_metres = square_metres_in(name := layer.column(column).name)
    if square_metres is None and not is_named_a_density(name):
        return values
    shapes = shapes_of(layer)
    if not (shapely.is_missing(shapes) | (shapely.get_dimensions(shapes) == 2)).all():
        warn_if_named_a_density(name, f"column {name!r} of {layer.where}")
        return values
    if square_metres is None:
        warn(f"{layer.where}: column {name!r} is named like a density, with no unit. It was read as people a km².")
    remark("Each density in column %r was multiplied by its polygon's area.", name)
    return values * areas_of(shapes, layer.frame.crs) / (square_metres or 1e6)


@dataclass(frozen=True, eq=False)
class Demand(Generic[Where]):
    """A row has one point, or several if it is a multipoint or was spread. The arrays have an entry for each point."""

    layer: Layer
    row: Indices
    weight: Floats
    lonlat: Floats
    locations: Where
    group: pd.Series | None = None  # for each row
    is_spread: bool = False
    weighed_by: Any = None  # the value of --weight that gives these weights
    spacing: float | None = None  # the metres between the points that its polygons were spread to, if any were
    share: Floats | None = None  # of its row, where the weights do not say

    @property
    def shares(self) -> Floats:
        """Each point's share of its row. Those of a row with no people have equal shares."""
        return shares_in(self.row, self.weight) if self.share is None else self.share


def weights_by(demand: Demand, column: Any, decimal: str | None, asker: str) -> Floats:
    """The weights that the demand's points have by this value of --weight. They keep their shares of their rows."""
    layer = demand.layer
    if column == demand.weighed_by:
        return demand.weight
    if column == UNWEIGHTED:
        return demand.shares
    if column is not None and (layer.is_generated or layer.is_grid):
        raise InputError(f"{asker} names the column {column!r}, so it needs a --demand file that has columns.")
    weights = weights_in(layer, column or layer.own_weight, decimal)
    if (blank := np.isnan(weights)).any():
        rows = some(layer.frame.index[blank])
        warn(f"{layer.where}: {blank.sum():,} row(s) have no {column} and count as weight 0: {rows}.", blank.mean())
    if not np.nansum(weights):
        raise InputError(f"{layer.where}: every weight in column {column!r} is zero or blank.")
    return np.nan_to_num(weights)[demand.row] * demand.shares


def one_at_each(lonlat: Floats, locations: Where) -> Demand[Where]:
    """Demand that geopmed makes itself."""
    count = len(lonlat)
    frame = gpd.GeoDataFrame(geometry=shapely.points(lonlat), crs=LONLAT, index=pd.RangeIndex(1, count + 1))
    return Demand(Layer(frame, "The demand", is_generated=True), np.arange(count), np.ones(count), lonlat, locations)


def weighed(
    layer: Layer,
    row: Indices,
    lonlat: Floats,
    inside: Mask,
    options: DemandOptions,
    reading: Reading,
    fate_of_unplaced: str = "are unserved",
) -> Demand:
    """The points that are `inside` or have no place, with their rows' weights, not yet placed by a source."""
    shares, placed = 1 / np.bincount(row)[row], ~np.isnan(lonlat[:, 0])
    if not (inside & placed).any():
        raise InputError(f"{layer.where} has no row inside the area.")
    if not placed.all():
        warn(
            f"{layer.where}: {(~placed).sum():,} row(s) have no usable coordinates and {fate_of_unplaced}: "
            f"{some(layer.frame.index[row[~placed]])}."
            + (" Any that belong elsewhere should be taken out of the file." if (placed & ~inside).any() else ""),
            (~placed).sum() / (inside | ~placed).sum(),
        )
    if not (kept := inside | ~placed).all():
        warn(f"{layer.where} was cut to the area: {(~kept).sum():,} of {len(kept):,} rows were left out.", COUNTED)
        rows, row = np.unique(row[kept], return_inverse=True)
        layer = layer.only(np.isin(np.arange(len(layer.frame)), rows), "outside")
        lonlat, shares = lonlat[kept], shares[kept]
    weighed_by = weight_column(layer, options)
    column = {None: layer.own_weight, UNWEIGHTED: None}.get(weighed_by, weighed_by)
    weight = np.ones(len(layer.frame)) if column is None else weights_in(layer, column, reading.decimal)
    if (blank := np.isnan(weight)).any():
        warn(
            f"{layer.where}: {blank.sum():,} row(s) have no {column} and count as weight 0: "
            f"{some(layer.frame.index[blank])}.",
            blank.mean(),
        )
        weight = np.where(blank, 0, weight)
    if weighed_by not in (None, UNWEIGHTED) and not (once := counted_once(layer, column, weight, options.group)).all():
        layer, weight = layer.only(once, "counted-twice"), weight[once]
        lonlat, shares, row = lonlat[once[row]], shares[once[row]], (np.cumsum(once) - 1)[row[once[row]]]
    if not weight.any():
        raise InputError(f"{layer.where}: every weight in column {column!r} is zero or blank.")
    group = None if options.group is None else layer.column(options.group).reset_index(drop=True)
    if is_spread := len(row) > len(weight):
        rule = "Each point counts 1." if column is None else "They share their row's weight equally."
        warn(f"{layer.where} has rows that hold several points. {rule}", MINOR)
    weight = weight[row] * (1 if column is None else shares)
    return Demand(layer, row, weight, lonlat, Unplaced(len(row)), group, is_spread, weighed_by)


# --- How finely a polygon's people are spread: as coarsely as leaves the mean trip within 1% of the finest.
class Spacing(NamedTuple):
    """The metres that the user asked for, or else what decides them."""

    metres: float | None
    n_sites: int = USUAL_SITES
    limit: float = np.inf  # the metres within which the question wants people to be

    def merged(self, row: Indices, xy: Floats, weight: Floats) -> tuple[Indices, Floats, float]:
        """Which of these points stand for the others of their row that are near; their weights; and the spacing."""
        if self.metres is not None or len(row) <= FEW_POINTS or not weight.any():
            return *_merged(row, xy, weight, metres := self.metres or FINEST), metres
        trip = min(_straight_trip(xy, weight, self.n_sites), TRIP_IN_A_LIMIT * self.limit)
        for metres in SPACINGS[max(np.searchsorted(SPACINGS, SHARE_OF_A_TRIP * trip, "right") - 1, 0) :].tolist():
            kept, held = _merged(row, xy, weight, metres)
            if len(kept) <= max(MOST_POINTS, 1.2 * len(np.unique(row))):
                break
        return kept, held, metres


def sites_to_spread_for(n_new: int, n_existing: int, usual: int) -> int:
    times_usual = max(n_existing / usual, n_new / min(usual, USUAL_NEW_SITES), 1)
    return usual * 2 ** math.ceil(math.log2(times_usual))


class FineDemand(NamedTuple):
    """Demand whose polygons are spread as finely as can be. Their points come last, after those that stay whole."""

    demand: Demand
    group: Indices  # for each spread point: only those of one group are merged
    xy: Floats  # likewise, in metres

    def at(self, spacing: Spacing) -> Demand:
        fine = self.demand
        n_whole = len(fine.row) - len(self.group)
        kept, weight, metres = spacing.merged(self.group, self.xy, fine.weight[n_whole:])
        points = np.append(np.arange(n_whole), n_whole + kept)
        return replace(
            fine,
            is_spread=True,
            spacing=metres,
            row=fine.row[points],
            weight=np.append(fine.weight[:n_whole], weight),
            lonlat=fine.lonlat[points],
            locations=fine.locations.take(points),
        )


def _straight_trip(xy: Floats, weight: Floats, n_sites: int) -> float:
    """The mean metres to the nearest of so many well-placed sites, by Lloyd's k-means on a sample of the people."""
    sample = xy[np.random.default_rng(0).choice(len(xy), TRIP_SAMPLE, p=weight / weight.sum())]
    centres = sample[:n_sites]
    for _ in range(ROUNDS):
        metres, nearest = KDTree(centres).query(sample)
        centres = pd.DataFrame(sample).groupby(nearest).mean().to_numpy()
    return float(metres.mean())


def _merged(row: Indices, xy: Floats, weight: Floats, metres: float) -> tuple[Indices, Floats]:
    """Each row's own extent is cut into cells of about that size. A cell keeps the point nearest to its middle."""
    if metres <= FINEST or not len(row):
        return np.arange(len(row)), weight
    by_row = pd.DataFrame(xy).groupby(row)
    low, high = by_row.transform("min").to_numpy(), by_row.transform("max").to_numpy()
    count = np.maximum(np.rint((high - low + FINEST) / metres), 1)
    east, north = ((xy - low) / (high - low + 1e-6) * count).astype(np.int64).T
    cell = pd.factorize((row.astype(np.int64) * (east.max() + 1) + east) * (north.max() + 1) + north)[0]
    held = totals(cell, weight)
    share = np.where(held[cell] > 0, weight, 1)
    apart = np.hypot(*(axis - (totals(cell, share * axis) / totals(cell, share))[cell] for axis in xy.T))
    return pd.Series(apart).groupby(cell).idxmin().to_numpy(), held
