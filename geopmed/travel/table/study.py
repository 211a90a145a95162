"""A study whose costs are a table of the user, and its points, placed by their ids or at the nearest origin."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import DOUBTFUL, ROUTINE, log, warn
from geopmed.base.threads import Memo
from geopmed.errors import InputError, some
from geopmed.geo.area import Area
from geopmed.geo.credits import OSM_CREDIT
from geopmed.geo.projection import LONLAT, metres_between, plane_for, project
from geopmed.points.demand import weighed
from geopmed.points.districts import DistrictShapes
from geopmed.points.placement import lonlat_of
from geopmed.points.rows import ids_of
from geopmed.points.sites import Sites, allowed
from geopmed.readers.cells.text import as_keys, check_are_keys
from geopmed.readers.cost_cells import FileInstance
from geopmed.readers.layers import Layer, check_columns_were_found
from geopmed.travel.formulation import TabulatedStudy
from geopmed.travel.inputs import SITE_KINDS, StudyInputs
from geopmed.travel.interface.needs import Needs
from geopmed.travel.interface.study import Trips
from geopmed.travel.layers import SourceLayers, finite_sum
from geopmed.travel.places import MOST_STUDIES_KEPT, Places
from geopmed.travel.study import start_costs
from geopmed.travel.table.options import TableOptions


def nearest(lonlat: Floats, places: Floats) -> tuple[Indices, Floats]:
    """Each point's nearest place in a straight line and its metres, or -1 and NaN. Either may hold rows of NaN."""
    which, metres = np.full(len(lonlat), -1), np.full(len(lonlat), np.nan)
    if len(known := np.flatnonzero(np.isfinite(places).all(axis=1))):
        plane = plane_for(places[known], LONLAT)
        xy, place_xy = project(lonlat, LONLAT, plane), project(places[known], LONLAT, plane)
        on_plane, is_placed = np.isfinite(place_xy).all(axis=1), np.isfinite(xy).all(axis=1)
        which[is_placed] = known[on_plane][KDTree(place_xy[on_plane]).query(xy[is_placed])[1]]
        metres[is_placed] = metres_between(lonlat[is_placed], places[which[is_placed]])
    return which, metres


class TablePlaces(NamedTuple):
    """The locations of points in a table."""

    place: Indices  # a demand point's among the origins, or a site's among the destinations; -1 for none
    snap: Floats

    @property
    def is_placed(self) -> Mask:
        return self.place >= 0

    def take(self, which: Mask | Indices) -> "TablePlaces":
        return TablePlaces(self.place[which], self.snap[which])


@dataclass(frozen=True)
class TableStudy(TabulatedStudy):
    table: FileInstance

    @cached_property
    def plane(self) -> Any:
        return plane_for(self.column_lonlat, LONLAT)

    @cached_property
    def _destination(self) -> Indices:
        return np.concatenate([sites.locations.place for sites in self.all_sites if len(sites)])

    def costs(self, points: Indices, columns: Indices) -> Floats:
        block = self.table.costs[np.ix_(self.demand.locations.place[points], self._destination[columns])]
        return block + self.start_cost[columns]

    def costs_between(self, columns: Indices) -> Floats:
        ids = pd.Series(self.table.candidate_ids, dtype=object)[self._destination[columns]]
        ours, theirs = as_keys(ids, pd.Series(self.table.demand_ids, dtype=object))
        if ((line := pd.Index(theirs).get_indexer(ours)) < 0).any():
            raise InputError(
                "Spacing and dispersion need the costs between sites, so each site must be among the matrix's origins "
                f"too. These are not: {some(ours[line < 0])}."
            )
        return self.table.costs[np.ix_(line, self._destination[columns])]

    def with_costs_disturbed(self, factors: Callable[[Floats], Floats]) -> "TableStudy":
        of_lines, of_columns = (np.ones(size) for size in self.table.costs.shape)
        lines = self.demand.locations.place[self.demand.locations.is_placed]
        of_lines[lines], of_columns[self._destination] = self.factors_at_ends(factors)
        return replace(self, table=replace(self.table, costs=self.table.costs * np.outer(of_lines, of_columns)))


class TableLayers(SourceLayers[TableStudy]):
    unserved_caveat = "not-in-matrix"

    def why_no_route(self, trips: Trips) -> Iterator[tuple[str, Mask]]:
        yield "not-in-matrix", trips.site < 0

    def decided(self) -> dict[str, Any]:
        return super().decided() | {"cost": self._study.table.measure or "distance"}

    def checksum(self) -> float:
        return finite_sum(self._study.table.costs)


class _Side:
    """The table's origins or its destinations, and where those lie that a layer's ids have named."""

    def __init__(self, kind: str, ids: list[Any], option: str, fate: str) -> None:
        """`fate` ends the warning on rows with no place in the table, such as "are unserved"."""
        self._kind, self._ids, self._option, self._fate = kind, ids, option, fate
        self.lonlat, self._is_known = np.full((len(ids), 2), np.nan), np.zeros(len(ids), bool)
        self._has_filter = False

    def by_id(self, layer: Layer, lonlat: Floats, column: str | None) -> TablePlaces:
        ours, theirs = as_keys(ids_of(layer, column), pd.Series(self._ids, dtype=object, name="id"))
        check_are_keys(theirs, "The matrix")
        place = pd.Index(theirs).get_indexer(ours)
        if (is_lacking := place < 0).all():
            raise InputError(
                f"No id of {layer.where}, such as {some(ours.head(3))}, is in the matrix, which has "
                f"{some(theirs.head(3))}. Name their column with {self._option}."
            )
        if is_lacking.any():
            warn(
                f"{layer.where}: {is_lacking.sum():,} of {len(place):,} ids are not in the matrix, and {self._fate}: "
                f"{some(ours[is_lacking])}.",
                is_lacking.mean(),
            )
        self.locate(place[~is_lacking], lonlat[~is_lacking])
        self._has_filter |= layer.rows_in_file is not None
        return TablePlaces(place, np.full(len(place), np.nan))

    def locate(self, place: Indices, lonlat: Floats) -> None:
        self.lonlat[place], self._is_known[place] = lonlat, True

    def at_nearest(self, layer: Layer, lonlat: Floats, max_snap: float) -> TablePlaces:
        place, metres = nearest(lonlat, self.lonlat)
        if (place < 0).all():
            raise InputError(
                f"{layer.where} cannot be placed in the matrix, since no file says where its {self._kind}s are. Give "
                f"them as --candidates, or make the table for these features and add {self._option} osm_id."
            )
        if not (is_near := metres <= max_snap).any():
            raise InputError(
                f"{layer.where} has no feature within {max_snap:g} m of the matrix's {self._kind}s. Raise --max-snap."
            )
        warn(
            f"{layer.where}: {is_near.sum():,} feature(s) take the costs of the matrix's nearest {self._kind}, up to "
            f"{metres[is_near].max():,.0f} m away."
            + (
                f" {(~is_near).sum():,} more are over {max_snap:g} m from any, and {self._fate}."
                if not is_near.all()
                else ""
            )
        )
        return TablePlaces(np.where(is_near, place, -1), metres)

    def warn_of_unknown(self) -> None:
        if len(unused := np.flatnonzero(~self._is_known)):
            warn(
                f"{len(unused):,} {self._kind}(s) of the matrix match no row, and were left out: "
                f"{some(self._ids[k] for k in unused)}.",
                ROUTINE if self._has_filter else DOUBTFUL,
            )


class PlacesInTable(Places):
    """Ids are matched at the first question, since the demand's rows are candidates only if it opens a site."""

    layers = TableLayers

    def __init__(self, area: Area | None, options: TableOptions, inputs: StudyInputs) -> None:
        self._area, self._options, self._inputs, self._studies = area, options, inputs, Memo(MOST_STUDIES_KEPT)

    def study(self, needs: Needs, competitors: Layer | None, districts: DistrictShapes | None) -> TableStudy:
        inputs = replace(self._inputs, sites=replace(self._inputs.sites, competitors=competitors))
        opens_sites = needs.n_new != 0
        join = partial(_join_to_table, self._area, self._options, inputs, opens_sites)
        return self._studies.get((opens_sites, competitors), join)


def _join_to_table(area: Area | None, options: TableOptions, inputs: StudyInputs, opens_sites: bool) -> TableStudy:
    reading, layers = inputs.reading, {what: inputs.given(what)[0] for what in ("demand", *SITE_KINDS)}
    if layers["candidates"] is None and opens_sites:
        layers["candidates"] = layers["demand"]
    layers = {what: layer for what, layer in layers.items() if layer is not None}
    lonlats = {what: lonlat_of(layer) for what, layer in layers.items()}
    places = _places_of(layers, lonlats, options, inputs, opens_sites)

    layer, lonlat = layers["demand"], lonlats["demand"]
    kept = np.ones(len(lonlat), bool) if area is None else area.holds(lonlat)
    fate = "are not on the map, though their costs count"
    demand = weighed(layer, np.arange(len(lonlat)), lonlat, kept, inputs.demand, reading, fate)
    demand = replace(demand, locations=places["demand"].take(kept | np.isnan(lonlat[:, 0])))
    candidates, existing, competitors = (
        _sites(layers[what], lonlats[what], places[what]) if what in layers else Sites.none() for what in SITE_KINDS
    )
    check_columns_were_found(
        filter(None, [layer, candidates.layer, existing.layer]),
        reading,
        ["wkt_column"] if area and area.from_wkt_column else [],
    )
    if area is not None:
        candidates = candidates.only(area.holds(candidates.lonlat), "outside")
    candidates = allowed(candidates, inputs.sites, reading)
    log.info(
        "%s demand points, %s candidates, %s existing sites.",
        *(f"{len(each):,}" for each in (demand.row, candidates, existing)),
    )
    start_cost = start_costs(candidates, existing, competitors, inputs)
    return TableStudy(area, demand, candidates, existing, competitors, start_cost, options.matrix)


def _places_of(
    layers: dict[str, Layer], lonlats: dict[str, Floats], options: TableOptions, inputs: StudyInputs, opens_sites: bool
) -> dict[str, TablePlaces]:
    """The layers with ids go first, since they say where the table's places are."""
    table = options.matrix
    origins = _Side("origin", table.demand_ids, "--demand-id", "are unserved")
    destinations = _Side("destination", table.candidate_ids, "--site-id", "are no sites")
    side = {what: origins if what == "demand" else destinations for what in layers}
    column = {
        what: options.demand_id
        if what == "demand"
        else options.site_id or (options.demand_id if layer is layers["demand"] else None)
        for what, layer in layers.items()
    }
    named = [what for what, layer in layers.items() if layer.credit != OSM_CREDIT or column[what] == "osm_id"]
    if options.site_id is None and {"candidates", "existing"} <= {*named} and opens_sites:
        raise InputError("Row numbers cannot tell candidates from existing sites. Name their ids with --site-id.")
    places = {what: side[what].by_id(layers[what], lonlats[what], column[what]) for what in named}
    if len(named) < len(layers) and (twin := _destination_of_each_origin(table)) is not None:
        is_unknown = np.isnan(destinations.lonlat[twin, 0]) & ~np.isnan(origins.lonlat[:, 0])
        destinations.locate(twin[is_unknown], origins.lonlat[is_unknown])
        is_unknown = np.isnan(origins.lonlat[:, 0]) & ~np.isnan(destinations.lonlat[twin, 0])
        origins.locate(np.flatnonzero(is_unknown), destinations.lonlat[twin[is_unknown]])
    for what, layer in layers.items():
        if what not in named:
            places[what] = side[what].at_nearest(layer, lonlats[what], inputs.snapping.max_snap)
    origins.warn_of_unknown()
    destinations.warn_of_unknown()
    return places


def _destination_of_each_origin(table: FileInstance) -> Indices | None:
    """Each origin's place among the destinations, if they have the same ids and no trip is cheaper than staying."""
    origins, destinations = as_keys(*(pd.Series(ids, dtype=object) for ids in (table.demand_ids, table.candidate_ids)))
    if len(origins) != len(destinations) or destinations.duplicated().any():
        return None
    if ((twin := pd.Index(destinations).get_indexer(origins)) < 0).any():
        return None
    staying = table.costs[np.arange(len(twin)), twin]
    is_listed = np.isfinite(staying)
    return twin if is_listed.any() and (staying <= table.costs.min(axis=1))[is_listed].all() else None


def _sites(layer: Layer, lonlat: Floats, places: TablePlaces) -> Sites:
    sites = Sites(layer, lonlat, places)
    if (unplaced := np.isnan(sites.lonlat[:, 0]) & places.is_placed).any():
        raise InputError(f"{layer.where} has no coordinates in row(s) {some(layer.frame.index[unplaced])}.")
    return sites.only(places.is_placed, "not-in-matrix")
