"""Candidates and existing sites."""

from dataclasses import dataclass
from typing import Any, Generic

import numpy as np
import shapely

from geopmed.base.arrays import Floats, Mask
from geopmed.base.declarations import flag
from geopmed.base.progress import COUNTED, GRAVE, MINOR, log, warn
from geopmed.base.units import cost_unit_in
from geopmed.errors import InputError, some
from geopmed.geo.area import Area, polygon_of
from geopmed.points.options import SiteOptions
from geopmed.points.placement import Surroundings, Unplaced, Where, place_layer
from geopmed.readers.cells.numbers import rows_of
from geopmed.readers.layers import Layer, Reason, read_layer
from geopmed.readers.options import Reading

MOST_STRAY_ROWS = 20  # so few rows outside the area may be slips in the user's own list


@dataclass(frozen=True, eq=False)
class Sites(Generic[Where]):
    layer: Layer | None  # None for the source's own default candidates
    lonlat: Floats
    locations: Where

    @staticmethod
    def none() -> "Sites":
        return Sites(None, np.empty((0, 2)), Unplaced(0))

    def __len__(self) -> int:
        return len(self.lonlat)

    def only(self, kept: Mask, reason: Reason) -> "Sites[Where]":
        return Sites(self.layer and self.layer.only(kept, reason), self.lonlat[kept], self.locations.take(kept))


def sites_in_layer(layer: Layer | None, what: str, surroundings: Surroundings) -> Sites:
    """The sites of a layer, not yet placed by a source of travel. With no layer there are none."""
    if layer is None:
        return Sites.none()
    layer, origin = layer.single_points()
    if several := np.count_nonzero(np.bincount(origin) > 1):
        warn(
            f"{layer.where}: {several:,} row(s) hold several points. Each point is a site, with its row's values.",
            MINOR,
        )
    lonlat = place_layer(layer, surroundings)
    if what == "candidates" and (
        areas := np.count_nonzero(shapely.get_dimensions(layer.frame.geometry.to_numpy()) == 2)
    ):
        warn(
            f"{layer.where}: {areas:,} candidate(s) are polygons, and each stands at one point inside it. To allow "
            "every intersection in them, give them as --sites-in."
        )
    placed = ~np.isnan(lonlat[:, 0])
    # An existing site just outside the area may still serve people in it.
    kept = placed & surroundings.is_nearby(lonlat) & (what != "candidates" or surroundings.holds(lonlat))
    outside = placed & ~kept
    is_wider = outside.sum() > MOST_STRAY_ROWS  # a file of a state or a country, whose other rows are no surprise
    if not placed.all():
        warn(
            f"{layer.where}: {(~placed).sum():,} row(s) have no usable coordinates and were left out: "
            f"{some(layer.frame.index[~placed])}.",
            COUNTED if is_wider and outside.mean() > 0.5 else (~placed).mean(),
        )
    if outside.any():
        rows = "" if is_wider else f" (rows {some(layer.frame.index[outside])})"
        message = f"{layer.where} was cut to the area: {outside.sum():,} of {len(kept):,} rows were left out{rows}."
        warn(message, COUNTED if is_wider else MINOR)
    return Sites(layer, lonlat, Unplaced(len(lonlat))).only(placed, "unplaced").only(kept[placed], "outside")


def zone_of(source: Any, what: str, reading: Reading) -> Area:
    if isinstance(source, Area):
        return source
    layer = read_layer(source, what, None, reading)
    return Area(polygon_of(layer.frame.geometry.to_numpy(), layer.frame.crs, layer.where))


def allowed(candidates: Sites, options: SiteOptions, reading: Reading) -> Sites:
    """The candidates that --sites-in and --sites-not-in leave."""
    for name, is_inside in ("sites_in", True), ("sites_not_in", False):
        if (source := getattr(options, name)) is not None and len(candidates):
            kept = zone_of(source, flag(name)[2:], reading).holds(candidates.lonlat) == is_inside
            if not kept.any():
                raise InputError(
                    f"{flag(name)} leaves none of the {len(kept):,} candidates. Check its place and its CRS. Lots that "
                    "hold no intersection can be given as --candidates."
                )
            if kept.all():
                warn(f"{flag(name)} rules out no candidate. Check its place and its CRS.", GRAVE)
            log.info("%s leaves %s of %s candidates.", flag(name), f"{kept.sum():,}", f"{len(kept):,}")
            candidates = candidates.only(kept, "zone")
    return candidates


def site_amounts(sites: Sites, what: str, option: str, amount: float | str, decimal: str | None) -> Floats:
    """For each site, the option's one number or the value in the column that it names."""
    if not isinstance(amount, str) or not len(sites):
        return np.full(len(sites), amount if len(sites) else 0, float)
    for_new = ", or --new-capacity for the new sites" if option == "capacity" and what == "candidates" else ""
    if sites.layer is None:
        raise InputError(f"{flag(option)} {amount} names a column, so it needs --{what}. Or give one number{for_new}.")
    if option == "fixed":
        return _marks(sites.layer, amount)
    if for_new:
        try:
            sites.layer.column(amount)
        except InputError as missing:
            raise InputError(f"{missing} Add it, or give --new-capacity for the new sites.") from None
    values = sites.layer.amounts(amount, decimal, infinite=option == "capacity")
    if (blank := np.isnan(values)).any():
        raise InputError(f"{sites.layer.where} has no {amount} in row(s) {some(sites.layer.frame.index[blank])}.")
    if option != "start_cost":
        return values
    sites.layer.mark_as_amount(amount)
    unit = cost_unit_in(amount)
    return values * unit.size if unit else values


def _marks(layer: Layer, name: str) -> Floats:
    """1 for yes and 0 for no or a blank, in the ways that people mark them."""
    column = layer.column(name)
    text = column.astype("string").fillna("").str.strip().str.lower().str.removesuffix(".0")
    is_yes = text.isin(["1", "true", "t", "yes", "y", "x", "sim", "s", "si", "sí", "verdadeiro", "verdadero"]).to_numpy(
        bool
    )
    if (
        unknown := ~is_yes & ~text.isin(["", "0", "false", "f", "no", "n", "não", "nao", "falso"]).to_numpy(bool)
    ).any():
        raise InputError(
            f"{layer.where}: column {column.name!r} holds neither yes nor no in {rows_of(column, unknown)}."
        )
    return is_yes * 1.0
