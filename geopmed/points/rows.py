"""Adding a table's columns to the demand, since censuses publish shapes and counts apart."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Indices, Mask
from geopmed.base.progress import COUNTED, warn
from geopmed.errors import InputError, some
from geopmed.points.filtering import filtered, rows_asked_for
from geopmed.points.repeated_rows import are_parts, dividing_columns, in_whole_places, totals_alone
from geopmed.points.row_filter import RowFilter
from geopmed.readers.cells.keys import as_keys, check_are_keys
from geopmed.readers.cells.numbers import parse_numbers
from geopmed.readers.cells.text import distinct, pick, plain
from geopmed.readers.layers import JoinedTable, Layer
from geopmed.readers.options import Reading
from geopmed.readers.plain_tables import read_plain_table

SAMPLE_FOR_MARK = 200  # rows in which the table's decimal mark is sought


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
