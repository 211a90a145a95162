"""The sites and demand layers: the input's own columns, and the plan's beside them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Objects, heaviest, is_within, totals, weights_or_ones
from geopmed.base.progress import MINOR, warn
from geopmed.base.same_people import same_people
from geopmed.base.units import words_in
from geopmed.errors import InputError
from geopmed.geo.projection import LONLAT, project_shapes
from geopmed.model.choice import Choice, outcome_of
from geopmed.model.question import Question
from geopmed.readers.cells.text import as_label, distinct, matching, plain
from geopmed.readers.layers import Layer, StackedLayer, columns_of
from geopmed.results.attendance import must_change, places_today
from geopmed.results.trip_figures import groups_of_points
from geopmed.results.unserved import Unserved, cause_column
from geopmed.travel.inputs import SITE_KINDS
from geopmed.travel.interface.study import Districts, Trips
from geopmed.travel.layers import SourceLayers, site_ids
from geopmed.travel.study import PlacedStudy

Columns = dict[str, Floats]
_SITE_WORDS = {"en": "Site", "pt": "Local", "es": "Sitio"}
_NAME_WORDS = {"name", "nome", "nombre", "nm", "nom"}
_EXACT = ("name", "nome", "nombre", "no_fantasia", "nome_fantasia")
# What may stand beside those words. With any other, as in name_muni or nome_proprietario, the name is another thing's.
_OF_THE_SITE = re.compile(
    "of|the|d[aeo]|del|la|en|pt|br|es|fr|ar|eng|short|long|full|official|oficial|curto|completo|corto|abrev|fantasia"
    "|site|sitio|local|place|lugar|ponto|lot|lote|terreno|facility|fac|hf|unit|unid(ade?)?|estab\\w*|equip\\w*|entidade"
    "|health|saude|salud|clinica?|hosp\\w*|ubs|usf|upa|posto|post|cent(re|er|ro)|pharmacy|farmacia|school|sch|esc\\w*la"
    "|colegio|creche|store|shop|loja|tienda|depot|deposito|station|estac(ao|ion)|library|biblioteca|branch|agencia|base"
)
_OF_THE_TOWN = re.compile(
    "((nm|no|nome?|nombre|name)_)?(town|city|village|cidade|ciudad|mun(icipio)?|municipality|locali(ty|dade?))(_name)?"
)
# A GeoPackage uses these names itself.
_RESERVED = {"fid", "geom", "geometry"}


@dataclass(frozen=True)
class SiteNames:
    column: str | None  # the one that the user named
    lang: str

    def check(self, study: PlacedStudy) -> None:
        """One file of sites must have the column. The others are named as they would be without it."""
        if self.column is None:
            return
        layers = [sites.layer for sites in study.all_sites if sites.layer is not None]
        if not layers:
            raise InputError("--site-name names a column, so it needs --candidates or --existing.")
        lacking = [layer for layer in layers if self._chosen(layer) is None]
        if len(lacking) == len(layers):
            raise InputError(f"--site-name: no file of sites has a column {self.column!r}. {columns_of(layers)}.")
        for layer in lacking:
            warn(f"{layer.where} has no column {self.column!r}, so its sites are named without it.", MINOR)

    def given(self, layer: Layer | None, table: pd.DataFrame) -> list[str | None]:
        """For some rows of a layer's attributes, the names that they bring."""
        if layer is None:
            return [None] * len(table)
        # Of several files, each may have a column of its own.
        likely = [_likely_column(part.frame) for part in layer.parts] if isinstance(layer, StackedLayer) else []
        columns = [name for name in (self._chosen(layer) or _likely_column(table), *likely) if name is not None]
        rows = table[columns].to_numpy(object)
        return [next((as_label(cell) for cell in row if not pd.isna(cell) and str(cell).strip()), None) for row in rows]

    def numbered(self, number: int) -> str:
        return f"{_SITE_WORDS[self.lang]} {number}"

    def _chosen(self, layer: Layer) -> str | None:
        if self.column is None or not matching(self.column, layer.frame.columns.drop("geometry")):
            return None
        return layer.column(self.column).name


def _likely_column(table: pd.DataFrame) -> str | None:
    exact = [name for name in table if plain(name) in _EXACT]
    return "name" if "name" in exact else next(iter(exact or filter(_names_the_site, table)), None)


def _names_the_site(column: object) -> bool:
    words = words_in(column)
    return bool(_NAME_WORDS.intersection(words)) and all(map(_OF_THE_SITE.fullmatch, set(words) - _NAME_WORDS))


def _given_towns(table: pd.DataFrame) -> list[str | None]:
    """From a column that plainly names each site's town. One of codes does not."""
    columns = [name for name in table if _OF_THE_TOWN.fullmatch(plain(name))]
    cells = (
        filter(lambda cell: isinstance(cell, str) and any(map(str.isalpha, cell)), row)
        for row in table[columns].to_numpy(object)
    )
    return [next(row, None) for row in cells]


def with_inputs(ours: dict[str, Any], theirs: pd.DataFrame, geometry: Objects) -> gpd.GeoDataFrame:
    """An input column whose name is taken becomes input_NAME, unless it holds the very same values."""
    table = pd.DataFrame(ours)
    same = [name for name in theirs if name in ours and _same_values(theirs[name], table[name])]
    theirs = theirs.drop(columns=same)
    taken = _RESERVED | ours.keys()
    names = distinct(
        [f"input_{name}" if str(name).lower() in taken else str(name) or "column" for name in theirs], taken
    )
    table = pd.concat([table, theirs.set_axis(names, axis=1)], axis=1)
    return gpd.GeoDataFrame(table, geometry=gpd.array.GeometryArray(geometry, LONLAT))


def _same_values(one: pd.Series, other: pd.Series) -> bool:
    if pd.api.types.is_numeric_dtype(one) and pd.api.types.is_numeric_dtype(other):
        return np.array_equal(one.to_numpy(float, na_value=np.nan), other.to_numpy(float, na_value=np.nan))
    return bool(one.astype("string").equals(other.astype("string")))


def points_table(choice: Choice[PlacedStudy], source: SourceLayers, more: Callable[[], Columns]) -> pd.DataFrame:
    """A row for each point that stands for demand or, where some are divided, for each part of a `point`."""
    trips, before, demand = choice.trips, choice.before, choice.trips.study.demand
    table = {"lon": demand.lonlat[:, 0], "lat": demand.lonlat[:, 1], "site_id": site_ids(trips.site)}
    table |= {"cost": trips.cost, "weight": demand.weight}
    if before is not None:
        table["cost_before"] = before.cost
    if trips.covered is not None:
        table["covered"] = trips.covered
    table |= {name: cause_column(codes) for name, codes in _causes(choice, source).items()}
    table |= more()
    if groups := groups_of_points(trips.study):
        table["group"] = pd.array([*groups[1], None], "string")[groups[0]]
    if (homes := trips.study.homes) is not None:
        table["point"] = homes.whole
    table |= {name: pd.array(labels, "string") for name, labels in trips.study.labels.items()}
    return pd.DataFrame(table, copy=False)


def _causes(choice: Choice[PlacedStudy], source: SourceLayers) -> dict[str, Indices]:
    """A column for each moment at which some weight has no trip."""
    moments = {"unserved_cause": choice.trips, "unserved_cause_before": choice.before}
    found = {name: Unserved(trips, choice, source) for name, trips in moments.items() if trips}
    return {name: unserved.codes for name, unserved in found.items() if unserved.weights()}


def as_layer(points: pd.DataFrame) -> gpd.GeoDataFrame:
    placed = points["lon"].notna().to_numpy()
    geometry = np.full(len(points), None, object)
    geometry[placed] = shapely.points(points[["lon", "lat"]].to_numpy()[placed])
    return gpd.GeoDataFrame(points.drop(columns=["lon", "lat"]), geometry=geometry, crs=LONLAT)


def _mean_by_row(row: Indices, values: Floats, weight: Floats) -> Floats:
    """Of the points that have a value."""
    share = np.where(np.isnan(values), 0, weight)
    with np.errstate(invalid="ignore"):
        return np.bincount(row, np.nan_to_num(values) * share) / np.bincount(row, share)


def demand_layer(choice: Choice[PlacedStudy], source: SourceLayers, more: Callable[[], Columns]) -> gpd.GeoDataFrame:
    """A row that was spread gets the mean of its points' costs, and the site and the district that have most of it."""
    trips, before, question, demand = choice.trips, choice.before, choice.question, choice.trips.study.demand
    frame, row = demand.layer.frame, demand.row
    weight = np.bincount(row, demand.weight, len(frame))

    counted = weights_or_ones(row, demand.weight)

    def mean(values: Floats) -> Floats:
        return _mean_by_row(row, values, counted) if demand.is_spread else values

    def leading(codes: Indices) -> Indices:
        return heaviest(row, codes, demand.weight, len(frame)) if demand.is_spread else codes

    ours = {
        "site_id": site_ids(leading(trips.site)),
        "cost": mean(trips.cost),
        "weight": weight,
        "snap_m": mean(demand.locations.snap),
    }
    ours |= {name: cause_column(leading(codes.astype(int))) for name, codes in _causes(choice, source).items()}
    if (districts := trips.study.districts) is not None:
        ours["district"] = _named(districts, leading(districts.of_point))
    if before is not None:
        ours["cost_before"] = mean(before.cost)
    if choice.zone_of_unit is not None:
        ours["file_row"] = frame.index.to_numpy()
    if choice.zone_of_unit is not None and before is not None:
        ours["site_id_before"] = site_ids(leading(places_today(choice)))
        ours["must_change"] = mean(must_change(choice) * 1.0) > 0
    if trips.covered is not None:
        share = mean(trips.covered * 1.0)
        is_by_cost = question.needs.heeds_only_nearest and question.needs.goes_to_nearest and not trips.study.labels
        ours["covered"] = is_within(ours["cost"], question.within or 0) if is_by_cost else share >= 0.5
        ours["covered_share"] = share
    if question.objective.counted_column:
        ours[question.objective.counted_column] = mean(question.objective.counted(outcome_of(trips, question)))
    ours |= {name: mean(values) for name, values in more().items()}
    sets = [(value, labels == value) for labels in trips.study.labels.values() for value in labels.categories]
    for name, (_, among) in zip(distinct([f"in_{plain(value)}" for value, _ in sets]), sets, strict=True):
        own_row, own_weight = row[among], demand.weight[among]
        ours[f"cost_{name}"] = _mean_by_row(own_row, trips.cost[among], weights_or_ones(own_row, own_weight))
        ours[f"site_id_{name}"] = site_ids(heaviest(own_row, trips.site[among], own_weight, len(frame)))
    geometry = project_shapes(frame.geometry.to_numpy(), frame.crs, LONLAT)
    if frame.crs != LONLAT:
        geometry = np.where(np.isfinite(shapely.bounds(geometry)).all(axis=1), geometry, np.array(None))
    return with_inputs(ours, demand.layer.attributes(), geometry)


def _named(districts: Districts, codes: Indices) -> Any:
    return pd.array([*districts.names, None], "string")[codes]


def site_attributes(study: PlacedStudy, kind: str, question: Question) -> pd.DataFrame:
    """The input's own columns, for each site of one of `SITE_KINDS`."""
    sites = study.all_sites[SITE_KINDS.index(kind)]
    if sites.layer is None:
        return pd.DataFrame()
    return sites.layer.attributes(question.amount_columns(kind) if len(sites) else ())


def sites_layer(
    trips: Trips[PlacedStudy], question: Question, source: SourceLayers, more: Columns, names: SiteNames
) -> gpd.GeoDataFrame:
    study, columns = trips.study, trips.columns
    count, existing = len(columns), columns >= len(study.candidates)
    counted = (trips.site >= 0) & (study.demand.weight > 0)
    site, weight, cost = trips.site[counted], study.demand.weight[counted], trips.cost[counted]
    served, longest = np.bincount(site, weight, count), np.full(count, np.nan)
    np.fmax.at(longest, site, cost)

    inputs = [
        site_attributes(study, kind, question).reindex(rows)
        for kind, rows in (("candidates", columns[~existing]), ("existing", columns[existing] - len(study.candidates)))
    ]
    given = names.given(study.candidates.layer, inputs[0]) + names.given(study.existing.layer, inputs[1])
    towns = [own or near for own, near in zip(chain(*map(_given_towns, inputs)), source.towns(columns), strict=True)]
    snap = np.concatenate([sites.locations.snap for sites in study.all_sites])[columns]
    ours = {
        "site_id": np.arange(1, count + 1),
        "existing": existing,
        "name": [
            name or corner or names.numbered(number)
            for number, (name, corner) in enumerate(zip(given, source.names(columns), strict=True), 1)
        ],
        "weight_served": served,
        "mean_cost": np.bincount(site, weight * cost, count) / np.where(served > 0, served, np.nan),
        "max_cost": longest,
        "snap_m": snap,
        **({"district": _named(study.districts, study.districts.of_column[columns])} if study.districts else {}),
        **({"site_town": pd.array(towns, "string")} if any(towns) else {}),
        **more,
        **source.site_columns(columns),
    }
    ours |= {
        name: np.where(np.isfinite(each[columns]), each[columns], np.nan)
        for name, each in question.amounts.items()
        if name not in more
    }
    # Nullable types keep a long integer id exact beside the other table's gaps.
    tables = [table.astype(dict.fromkeys(table.select_dtypes("int64"), "Int64")) for table in inputs if len(table)]
    theirs = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return with_inputs(ours, theirs, shapely.points(study.column_lonlat[columns]))


def closed_layer(choice: Choice[PlacedStudy], source: SourceLayers, names: SiteNames) -> gpd.GeoDataFrame:
    """The closed sites as they serve today, and what becomes of their people."""
    before, after = choice.before, choice.trips
    assert before is not None
    served, weight, count = before.site >= 0, after.study.demand.weight, len(before.columns)
    moved = same_people(weight, before.cost, after.cost) > 0
    went = totals(before.site[moved], weight[moved], count)
    means = {
        f"mean_cost_{moment}": totals(before.site[moved], (weight * trips.cost)[moved], count)
        / np.where(went > 0, went, np.nan)
        for moment, trips in (("before", before), ("after", after))
    }
    stranded = totals(before.site[served & ~moved], weight[served & ~moved], count)
    today = sites_layer(before, choice.question, source, means | {"unserved_after": stranded}, names)
    return today[np.isin(before.columns, choice.closed)].drop(columns=["site_id", "existing"]).reset_index(drop=True)


def competitors_layer(study: PlacedStudy, question: Question, names: SiteNames) -> gpd.GeoDataFrame:
    theirs = site_attributes(study, "competitors", question)
    given = names.given(study.competitors.layer, theirs)
    return with_inputs({"name": pd.array(given, "string")}, theirs, shapely.points(study.competitors.lonlat))
