"""Keeping the rows of a layer that a `RowFilter` asks for."""

import unicodedata
from collections import defaultdict
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from geopmed.base.arrays import Mask
from geopmed.base.progress import remark, warn
from geopmed.errors import InputError, some
from geopmed.points.row_filter import RowFilter
from geopmed.readers.cells.keys import as_keys, as_text
from geopmed.readers.layers import Layer

MOST_LISTED = 20
# A GeoPackage's true and false are read as 1 and 0 where one is blank, and a shapefile's as T and F.
_SWITCHES = dict.fromkeys(["true", "t", "yes", "y", "1", "sim", "s", "si", "verdadeiro", "verdadero"], True)
_SWITCHES |= dict.fromkeys(["false", "f", "no", "n", "0", "nao", "falso"], False)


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
