"""Keeping the rows of a layer that a `RowFilter` asks for."""

import unicodedata
from collections import defaultdict
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from geopmed.base.progress import remark, warn
from geopmed.errors import InputError, some
from geopmed.points.row_filter import RowFilter
from geopmed.reading.cells.keys import as_keys, as_text
from geopmed.reading.layers import Layer

MOST_LISTED = 20
_SWITCHES = {"1": "true", "0": "false"}  # as a GeoPackage stores them


def filtered(layer: Layer, what: str, text: str | None) -> Layer:
    """Values match as codes do, and whatever their case and accents."""
    if text is None:
        return layer
    asked = RowFilter.parse(what, text)
    column = layer.column(asked.column)
    code, held = pd.factorize(as_text(column).fillna(""))
    is_one_value = _folded(asked.listed) in set(map(_folded, held))  # whatever commas it has
    values = list(dict.fromkeys([asked.listed] if is_one_value else asked.values))
    if column.dtype.kind == "b":
        values = [_SWITCHES.get(value, value) for value in values]
    matches = _matching(values, held)
    kept = np.isin(code, [place for places in matches.values() for place in places]) != asked.is_negated
    if lacking := [value for value in values if not matches[value]]:
        message = (
            f"{asked.option}: no row of {layer.where} has {some(map(repr, lacking))} in column {column.name!r}. "
            f"It has: {_listing(held, np.bincount(code), lacking)}."
        )
        if not kept.any():
            raise InputError(message)
        warn(message)
    if not kept.any():
        raise InputError(f"{asked.option} leaves out every row of {layer.where}.")
    for value, places in matches.items():
        if len(places) > 1:
            remark("%s: %r stands for %s.", asked.option, value, some(map(repr, held[places])))
    return replace(
        layer.only(kept, "filtered"), where=f"{layer.where} ({text.strip()})", rows_in_file=layer.frame.index
    )


def _matching(values: list[str], held: pd.Index) -> dict[str, list[int]]:
    """For each value, the places in `held` that it stands for."""
    # Each value is a column of its own, so that only the file's codes decide whether padding counts.
    theirs, *ours = as_keys(pd.Series(held), *(pd.Series([value]) for value in values))
    places: dict[str, list[int]] = defaultdict(list)
    for place, key in enumerate(theirs.fillna("")):
        places[_folded(key)].append(place)
    return {value: places[_folded(key.fillna("")[0])] for value, key in zip(values, ours, strict=True)}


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
