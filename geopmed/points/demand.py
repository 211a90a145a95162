"""Demand: the user's rows or generated ones, and the weighted points that stand for them."""

from dataclasses import dataclass
from typing import Any, Generic

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import COUNTED, MINOR, warn
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT
from geopmed.points.locations import Unplaced, Where
from geopmed.points.options import UNWEIGHTED, DemandOptions
from geopmed.points.repeated_rows import counted_once
from geopmed.points.weights import weight_column, weights_in
from geopmed.readers.layers import Layer
from geopmed.readers.options import Reading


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
            + " Any that belong elsewhere should be taken out of the file."
            * bool((placed & ~inside).any()),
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
