"""Rows that would count people twice: a total beside its subgroups, or a place's count on each of its islands."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.progress import MINOR, warn
from geopmed.base.units import words_in
from geopmed.errors import InputError, some
from geopmed.readers.cells.keys import as_text
from geopmed.readers.cells.text import plain
from geopmed.readers.layers import Layer
from geopmed.readers.raster_units import is_named_a_density

MOST_LEVELS = 300  # of a column that tells a long table's rows apart, such as ages
NEARLY_ALL = 0.9  # of those values, at each place. Cases that merely share an address have fewer
LEAST_MAINLAND = 0.25  # of a place's area. Rows of which none has so much are places of their own, such as buildings
_EVERYONE = re.compile(
    r"(grand_|pop\w*_)?(tota(l|is|les)|tot|all|tod[oa]s|both|amb[oa]s)"
    r"(_(geral|general|pop\w*|people|persons|ages|as_idades|las_edades|(os_|los_)?sex[eo]s))?"
)
_OF_TIME = {"year", "ano", "anio", "date", "data", "fecha", "period", "periodo", "scenario", "cenario", "escenario"}
_OF_MEASURES = {"variable", "variavel", "indicator", "indicador", "measure"}
_SEX = re.compile(r"(fe)?males?|(wo)?men|homens|mulheres|hombres|mujeres|masculino|femen?in[oa]|feminino|[fhm]")
_OF_CODES = {"code", "cod", "codigo", "cd", "cve", "geoid", "geocodigo", "pcode", "fips"}
_OF_CODES |= {"name", "nome", "nombre", "nm"}
_OF_PARTS = {"fid", "objectid", "part", "area", "shape", "perimeter", "perimetro", "length", "km", "ha"}


def totals_alone(table: pd.DataFrame, place: Indices) -> tuple[Mask, list[str]]:
    """Of a long table, whose rows are at these places: the rows to keep, and the columns that have a total."""
    kept, columns = np.ones(len(table), bool), list[str]()
    for name in dividing_columns(table, place):
        codes, labels = pd.factorize(as_text(table[name]).fillna(""))
        is_total = np.array([bool(_EVERYONE.fullmatch(plain(label))) for label in labels])[codes]
        if (is_subgroup := ~is_total & np.isin(place, place[is_total])).any():
            kept, columns = kept & ~is_subgroup, [*columns, name]
    return kept, columns


def dividing_columns(table: pd.DataFrame, place: Indices) -> list[Any]:
    """The columns of few values that tell the rows of one place apart, where most rows share their place."""
    if 2 * (np.bincount(place)[place] > 1).sum() < len(place):
        return []
    texts = {name: as_text(table[name]) for name in table.columns if name != "geometry"}
    few = [name for name, text in texts.items() if 1 < text.nunique() <= MOST_LEVELS]
    return [name for name in few if texts[name].groupby(place).nunique().gt(1).mean() >= 0.5]


def counted_once(layer: Layer, column: Any, weight: Floats, group: str | None) -> Mask:
    """The rows to keep of a long layer, which has a row for each place and variable. `column` holds its `weight`."""
    bounds = np.nan_to_num(shapely.bounds(layer.frame.geometry.to_numpy()))
    place = pd.factorize(bounds @ np.sqrt([2, 3, 5, 7]))[0]
    if not (dividing := dividing_columns(layer.frame.drop(columns=layer.column(column).name), place)):
        return np.ones(len(place), bool)
    kept, columns = totals_alone(layer.frame[dividing], place)
    for name in () if columns else dividing:
        if (is_sum := _is_sum_of_others(layer.frame[name], place, weight)).any():
            kept, columns = is_sum | ~np.isin(place, place[is_sum]), [name]
    for name in (name for name in dividing if name not in (*columns, layer.filtered_by)):
        _check_can_be_added(as_text(layer.frame[name])[kept], place[kept], weight[kept], layer.where)
    if not columns:
        return kept
    if group is not None and [layer.column(group).name] == columns:
        warn(f"{layer.where}: column {columns[0]!r} has totals beside their groups. The totals were left out.")
        return ~kept | ~np.isin(place, place[~kept])
    warn(
        f"{layer.where}: column {some(map(repr, columns))} has totals beside their subgroups, so only the totals "
        f"count. For a subgroup, add --demand-where {columns[0]}=VALUE."
    )
    return kept


def _is_sum_of_others(column: pd.Series, place: Indices, weight: Floats) -> Mask:
    """The rows of a value, such as a census code, that weighs as much as all the others at every place."""
    level = pd.factorize(as_text(column).fillna(""))[0]
    is_total = level == totals(level, weight).argmax()
    is_long = (np.bincount(place) > 1) & (totals(place, is_total) == 1)
    is_sum = np.allclose(totals(place, np.where(is_total, weight, -weight))[is_long], 0, atol=1e-6)
    return is_total & (is_sum and level.max() > 1 and is_long.sum() > 1)


def _check_can_be_added(labels: pd.Series, place: Indices, weight: Floats, where: str) -> None:
    """Refuses a row for each year, and variables of which one may hold the others."""
    if not 1 < labels.nunique() <= labels.groupby(place).nunique().mean() / NEARLY_ALL:
        return
    level, values = pd.factorize(labels.fillna(""))
    is_greatest = level == (greatest := totals(level, weight).argmax())
    may_hold_others = (totals(place, np.where(is_greatest, weight, -weight)) >= 0).all()
    may_hold_others &= not all(_SEX.fullmatch(plain(value)) for value in values)
    words = words_in(name := labels.name)
    if _OF_TIME.intersection(words) or (_OF_MEASURES.intersection(words) and may_hold_others):
        raise InputError(
            f"{where} has each place once for each {name}: {some(values)}. Name the one that counts, or those to add "
            f"up, with --demand-where, such as {name}={values[greatest]}."
        )


def are_parts(shapes: Any, place: Indices) -> bool:
    """Whether the rows that share a place are a mainland and its islands."""
    is_repeated = np.bincount(place)[place] > 1
    shapes, place = shapely.make_valid(shapes[is_repeated]), pd.factorize(place[is_repeated])[0]
    if not len(place) or not ((area := shapely.area(shapes)) > 0).all():
        return False
    if np.median(pd.Series(area).groupby(place).max() / totals(place, area)) < LEAST_MAINLAND:
        return False
    row, other = shapely.STRtree(shapes).query(shapely.point_on_surface(shapes), "within")
    return not ((row != other) & (place[row] == place[other])).any()


def in_whole_places(layer: Layer, place: Indices) -> Layer:
    """With one row for each place, which has all its parts' shapes. Numbers that differ among them are added."""
    frame, is_first = layer.frame.copy(), ~pd.Series(place).duplicated().to_numpy()
    for name in frame.select_dtypes("number"):
        own = frame[name].groupby(place)
        joined = own.transform("mean" if is_named_a_density(name) else "sum")
        frame[name] = frame[name].where(own.transform("nunique") <= 1, joined)
    shapes = frame.geometry.to_numpy().copy()
    for rows in pd.Series(place).groupby(place).indices.values():
        shapes[rows[0]] = shapely.union_all(shapely.make_valid(shapes[rows])) if len(rows) > 1 else shapes[rows[0]]
    frame = frame.set_geometry(shapes, crs=frame.crs)
    warn(f"{layer.where}: some places have a row for each of their parts. Each place counts once.", MINOR)
    all_rows = layer.frame.index if layer.rows_in_file is None else layer.rows_in_file
    return replace(layer, frame=frame, rows_in_file=all_rows).only(is_first, "part")


def with_islands_joined(layer: Layer) -> Layer:
    """Splitting a layer into single parts copies a place's code and its counts to each."""
    copied = [name for name in layer.frame.columns.drop("geometry") if not _OF_PARTS.intersection(words_in(name))]
    codes = [name for name in copied if _OF_CODES.intersection(words_in(name))]
    if not 0 < len(codes) < len(copied) or shapely.get_dimensions(shapes := layer.frame.geometry.to_numpy()).max() < 2:
        return layer
    if any(as_text(layer.frame[name]).is_unique for name in codes):
        return layer
    text = layer.frame[copied].apply(as_text).fillna("")
    place = text.groupby(copied, sort=False).ngroup().to_numpy()
    is_coded = any(text[name].ne("").all() and text[name].nunique() == place.max() + 1 for name in codes)
    return in_whole_places(layer, place) if is_coded and are_parts(shapes, place) else layer
