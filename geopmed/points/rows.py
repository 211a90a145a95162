"""A layer's rows: those that a filter keeps, a census's table joined to them, and their ids."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, totals
from geopmed.base.progress import COUNTED, MINOR, remark, warn
from geopmed.base.units import words_in
from geopmed.errors import InputError, some
from geopmed.points.options import RowFilter
from geopmed.readers.cells.numbers import parse_numbers
from geopmed.readers.cells.text import as_keys, as_text, check_are_keys, distinct, pick, plain
from geopmed.readers.layers import JoinedTable, Layer
from geopmed.readers.options import Reading
from geopmed.readers.plain_tables import read_plain_table
from geopmed.readers.raster_files import is_named_a_density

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
MOST_LISTED = 20
# A GeoPackage's true and false are read as 1 and 0 where one is blank, and a shapefile's as T and F.
_SWITCHES = dict.fromkeys(["true", "t", "yes", "y", "1", "sim", "s", "si", "verdadeiro", "verdadero"], True)
_SWITCHES |= dict.fromkeys(["false", "f", "no", "n", "0", "nao", "falso"], False)
SAMPLE_FOR_MARK = 200  # rows in which the table's decimal mark is sought


# --- Rows that would count people twice: a total beside its subgroups, or a place's count on each of its islands.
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


def filtered(layer: Layer, what: str, text: str | None) -> Layer:
    if text is None:
        return layer
    asked = RowFilter.parse(what, text)
    kept = layer.only(rows_asked_for(asked, column := layer.column(asked.column), layer.where), "filtered")
    where = f"{layer.where} ({text.strip()})"
    return replace(kept, where=where, rows_in_file=layer.frame.index, filtered_by=column.name)


def rows_asked_for(asked: RowFilter, column: pd.Series, where: str) -> Mask:
    """Values match as codes do, and whatever their case and accents."""
    code, held = pd.factorize(as_text(column).fillna(""))
    is_one_value = _folded(asked.listed) in set(map(_folded, held))  # whatever commas it has
    values = list(dict.fromkeys([asked.listed] if is_one_value else asked.values))
    matches = _matching(values, held)
    kept = np.isin(code, [place for places in matches.values() for place in places]) != asked.is_negated
    if lacking := [value for value in values if not matches[value]]:
        message = (
            f"{asked.option}: no row of {where} has {some(map(repr, lacking))} in column {column.name!r}. "
            f"It has: {_listing(held, np.bincount(code), lacking)}."
        )
        if not kept.any():
            raise InputError(message)
        warn(message)
    if not kept.any():
        raise InputError(f"{asked.option} leaves out every row of {where}.")
    for value, places in matches.items():
        if len(places) > 1:
            remark("%s: %r stands for %s.", asked.option, value, some(map(repr, held[places])))
    return kept


def _matching(values: list[str], held: pd.Index) -> dict[str, list[int]]:
    """For each value, the places in `held` that it stands for."""
    # Each value is a column of its own, so that only the file's codes decide whether padding counts.
    theirs, *ours = as_keys(pd.Series(held), *(pd.Series([value]) for value in values))
    places: dict[str, list[int]] = defaultdict(list)
    for place, key in enumerate(theirs.fillna("")):
        places[_folded(key)].append(place)
    wanted = [_folded(key.fillna("")[0]) for key in ours]
    if places.keys() - {""} <= _SWITCHES.keys():  # then any word for yes or no will do
        alike = {truth: [key for key in places if _SWITCHES.get(key) is truth] for truth in (True, False)}
        for key in set(wanted) & _SWITCHES.keys() - places.keys():
            places[key] = [place for other in alike[_SWITCHES[key]] for place in places[other]]
    return {value: places[key] for value, key in zip(values, wanted, strict=True)}


def _folded(text: str) -> str:
    """Only the accents of Latin letters go: in other scripts, such marks tell words apart."""
    letters = (letter for letter in unicodedata.normalize("NFD", text) if not "\u0300" <= letter <= "\u036f")
    return " ".join("".join(letters).casefold().split())


def _listing(held: pd.Index, counts: np.ndarray, lacking: list[str]) -> str:
    """The values and their numbers of rows: those like the missing ones first, and then the commonest."""
    folded = list(map(_folded, held))
    alike = [folded.index(text) for value in lacking for text in get_close_matches(_folded(value), folded)]
    order = dict.fromkeys([*alike, *np.argsort(-counts, kind="stable").tolist()])
    return some(
        (f"{repr(held[place]) if held[place] else 'blank'} ({counts[place]:,})" for place in order), MOST_LISTED
    )


def with_table(layer: Layer, source: Any, join_on: str, reading: Reading, row_filter: str | None) -> Layer:
    """A row that the table lacks keeps its place, with blanks. `row_filter` is on a column of the table."""
    own_name, _, their_name = (part.strip() for part in join_on.partition("="))
    table, where = read_plain_table(source, "join", [their_name := their_name or own_name], reading)
    their_name, n_rows = pick(their_name, table.columns, "column", where), len(table)
    ours, theirs = as_keys(layer.column(own_name), table[their_name])
    if theirs.dropna().duplicated().any():
        is_kept = _one_for_each_key(table.drop(columns=their_name), theirs, where, row_filter)
        table, theirs = table[is_kept], theirs[is_kept]
    check_are_keys(theirs, where)
    if ours.dropna().duplicated().any() and are_parts(layer.frame.geometry.to_numpy(), places := _places(ours)):
        ours = ours.loc[(layer := in_whole_places(layer, places)).frame.index]
    place = pd.Index(theirs.fillna("")[theirs.notna()]).get_indexer(ours.fillna(""))
    check_are_keys(ours[(place >= 0) | ours.str.contains("E+", case=False, regex=False, na=False)], layer.where)
    if (place < 0).all():
        raise InputError(
            f"No {ours.name} of {layer.where}, such as {some(ours.dropna().head(3))}, is a {their_name} of {where}, "
            f"such as {some(theirs.dropna().head(3))}. Check --join-on."
        )
    ours_lone, theirs_lone = place < 0, ~theirs.isin(ours.dropna()).to_numpy()
    # Where one side is matched whole, the other is only wider. Rows that then lack a weight have their own warning.
    is_mismatch = ours_lone.any() and (theirs_lone & theirs.notna()).any()
    for keys, is_lone, one, other in (ours, ours_lone, layer.where, where), (theirs, theirs_lone, where, layer.where):
        if is_lone.any():
            lone = some(keys[is_lone].fillna("a blank"))
            weight = min(ours_lone.mean(), theirs_lone.mean()) if is_mismatch else COUNTED
            warn(f"{one}: {is_lone.sum():,} of {len(keys):,} rows have no match in {other}: {lone}.", weight)
    added = table[theirs.notna()].drop(columns=their_name).reset_index(drop=True)
    added = (
        added.astype(dict.fromkeys(added.select_dtypes("int64"), "Int64")).reindex(place).set_axis(layer.frame.index)
    )
    shared = [name for name in layer.frame if plain(name) in set(map(plain, added))]
    names = distinct((f"joined_{name}" if plain(name) in map(plain, shared) else name for name in added), layer.frame)
    frame = layer.frame.join(added.set_axis(names, axis=1))
    frame.attrs["repeated_names"] = layer.frame.attrs.get("repeated_names", []) + table.attrs.get("repeated_names", [])
    if shared:
        warn(f"{where} and {layer.where} both have {some(map(repr, shared))}. The table's are named joined_NAME.")
    is_text = not isinstance(source, pd.DataFrame)
    joined = replace(
        layer,
        frame=frame,
        joined=JoinedTable(where, n_rows, frame.index[~ours_lone]),
        as_typed=layer.as_typed | set(names if is_text else ()),
        decimal_hint=_mark(table) or layer.decimal_hint,
    )
    return filtered(joined, "demand", row_filter)


def _places(keys: pd.Series) -> Indices:
    """A number for each key, and one of its own for each blank."""
    codes = pd.factorize(keys)[0]
    return pd.factorize(np.where(codes < 0, -1 - np.arange(len(codes)), codes))[0]


def _one_for_each_key(table: pd.DataFrame, keys: pd.Series, where: str, row_filter: str | None) -> Mask:
    """A long table has a row for each key and variable. The filter chooses among them, or else the totals count."""
    is_kept = np.ones(len(table), bool)
    if row_filter is not None:
        asked = RowFilter.parse("demand", row_filter)
        is_kept = rows_asked_for(asked, table[pick(asked.column, table.columns, "column", where)], where)
    is_total, columns = totals_alone(table[is_kept], _places(keys[is_kept]))
    is_kept[is_kept.copy()] = is_total
    if columns:
        warn(f"{where}: column {some(map(repr, columns))} has totals beside their subgroups, so only the totals count.")
    if dividing := dividing_columns(table[is_kept], _places(keys[is_kept])):
        example = f"{dividing[0]}={table[dividing[0]][is_kept].iloc[0]}"
        check_are_keys(keys[is_kept], where, f" To take one row of each, add --demand-where, such as {example}.")
    return is_kept


def _mark(table: pd.DataFrame) -> str | None:
    marks = {parse_numbers(table[name].head(SAMPLE_FOR_MARK), "", grouped=False)[2] for name in table.columns.unique()}
    return next(iter(marks - {None})) if len(marks - {None}) == 1 else None


def ids_of(layer: Layer, column: str | None) -> pd.Series:
    """A column's values, which must differ; or else the rows' places in their file, from 1."""
    if column is None:
        rows = layer.frame.index
        places = np.arange(len(rows)) if layer.rows_in_file is None else layer.rows_in_file.get_indexer(rows)
        return pd.Series(places + 1, rows, name="row")
    (keys,) = as_keys(ids := layer.column(column))
    if keys.hasnans:
        raise InputError(f"{layer.where} has no {column} in row(s) {some(keys.index[keys.isna()])}.")
    check_are_keys(keys, layer.where)
    return ids
