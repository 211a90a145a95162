"""Placing the demand and the sites in the user's table, by their ids."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import log, warn
from geopmed.errors import InputError, some
from geopmed.geo.area import Area
from geopmed.geo.projection import LONLAT, project
from geopmed.points.demand import weighed
from geopmed.points.ids import ids_of
from geopmed.points.placing import inner_points
from geopmed.points.sites import Sites, allowed
from geopmed.points.sources import joined
from geopmed.reading.cells.keys import as_keys, check_are_keys
from geopmed.reading.layers import Layer, check_columns_were_found, read_layer
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.study import column_amounts
from geopmed.travel.table.options import TableOptions
from geopmed.travel.table.study import TablePlaces, TableStudy, destinations_of


def join_to_table(area: Area | None, options: TableOptions, inputs: StudyInputs) -> TableStudy:
    sites, reading, table = inputs.sites, inputs.reading, options.matrix
    if options.site_id is None and sites.existing is not None and inputs.question.terms.p != 0:
        raise InputError("Row numbers cannot tell candidates from existing sites. Name their ids with --site-id.")
    layer = joined(
        read_layer(inputs.demand.demand, "demand", inputs.demand.demand_layer, reading), inputs.demand, reading
    )
    lonlat, ids = _places(layer), ids_of(layer, options.demand_id)
    line = _matched(ids, table.demand_ids, layer.where, "--demand-id", "are unserved")
    kept = np.ones(len(line), bool) if area is None else area.holds(lonlat)
    fate = "are not on the map, though their costs count"
    demand = weighed(layer, np.arange(len(line)), lonlat, kept, inputs.demand, reading, fate)
    demand = replace(demand, locations=_by_id(line[kept | np.isnan(lonlat[:, 0])]))

    def sites_of(source: Any, what: str, name: str | None) -> Sites:
        if source is None:
            return Sites.none()
        own = read_layer(source, what, name, reading)
        column = _matched(
            ids_of(own, options.site_id or (options.demand_id if own is layer else None)),
            table.candidate_ids,
            own.where,
            "--site-id",
            "are no sites",
        )
        found = Sites(own, _places(own), _by_id(column))
        if (unplaced := np.isnan(found.lonlat[:, 0]) & (column >= 0)).any():
            raise InputError(f"{own.where} has no coordinates in row(s) {some(own.frame.index[unplaced])}.")
        return found.only(column >= 0)

    existing = sites_of(sites.existing, "existing", sites.existing_layer)
    competitors = sites_of(inputs.question.terms.competitors, "competitors", inputs.question.terms.competitors_layer)
    is_from_demand = sites.candidates is None and inputs.question.terms.p != 0
    candidates = sites_of(layer if is_from_demand else sites.candidates, "candidates", sites.candidates_layer)
    check_columns_were_found(
        filter(None, [layer, candidates.layer, existing.layer]),
        reading,
        ["wkt_column"] * bool(area and area.from_wkt_column),
    )
    for kind, names, used in (
        ("origin", table.demand_ids, line),
        (
            "destination",
            table.candidate_ids,
            destinations_of(candidates, existing, competitors),
        ),
    ):
        if len(unused := np.setdiff1d(np.arange(len(names)), used)):
            warn(
                f"{len(unused):,} {kind}(s) of the matrix match no row, and were left out: "
                f"{some(names[k] for k in unused)}."
            )
    candidates = allowed(candidates if area is None else candidates.only(area.holds(candidates.lonlat)), sites, reading)
    log.info(
        "%s demand points, %s candidates, %s existing sites.",
        *(f"{len(each):,}" for each in (demand.row, candidates, existing)),
    )
    return TableStudy(
        area,
        demand,
        candidates,
        existing,
        competitors,
        *column_amounts(candidates, existing, competitors, area, inputs),
        table,
    )


def _by_id(place: Indices) -> TablePlaces:
    return TablePlaces(place, np.full(len(place), np.nan))


def _places(layer: Layer) -> Floats:
    return project(inner_points(layer.frame.geometry.to_numpy()), layer.frame.crs, LONLAT)


def _matched(ids: pd.Series, listed: list[Any], where: str, option: str, fate: str) -> Indices:
    """Each id's place among those of the table, or -1."""
    ours, theirs = as_keys(ids, pd.Series(listed, dtype=object, name="id"))
    check_are_keys(theirs, "The matrix")
    place = pd.Index(theirs).get_indexer(ours)
    if (place < 0).all():
        raise InputError(
            f"No id of {where}, such as {some(ours.head(3))}, is in the matrix, which has {some(theirs.head(3))}. "
            f"Name their column with {option}."
        )
    if (place < 0).any():
        warn(
            f"{where}: {(place < 0).sum():,} of {len(place):,} ids are not in the matrix, and {fate}: "
            f"{some(ours[place < 0])}."
        )
    return place
