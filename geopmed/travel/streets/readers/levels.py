"""Which lines of a street survey pass over others, as its heights or its columns of levels tell."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import remark, warn
from geopmed.errors import InputError
from geopmed.readers.cells.numbers import parse_numbers, rows_of
from geopmed.readers.cells.text import plain
from geopmed.readers.layers import Layer
from geopmed.travel.streets.readers.junctions import HEADROOM, shared_ends
from geopmed.travel.streets.readers.line_columns import as_text

STOREY = 4 * HEADROOM  # the height that stands for one level
MOST_DISAGREEING = 0.2  # of the junctions: with more, the heights are a drawing program's litter, not overpasses
_LEVEL = re.compile(r"(z_?)?(level|lev|lvl|layer|nivel|niveau)|grade_?sep\w*|pos_sol")
_STRUCTURE = re.compile(r"(is_)?(bridge|tunnel|overpass|viaduct|viaduto|ponte|puente|tunel|elevado)")
_OF_ENDS = [
    re.compile(
        rf"({side})_?(z_?lev(el)?|elev(ation)?|level|lev|z)|(node_?level|z_?lev(el)?|elev(ation)?|level)_?({side})"
    )
    for side in ("f|fr|from|start", "t|to|end")
]


def line_levels(layer: Layer, named: str | None) -> Floats:
    """Each row's level; 0 is the ground."""
    frame = layer.frame.drop(columns="geometry")
    if named is not None:
        levels, unreadable, _ = parse_numbers(column := layer.column(named), layer.where, grouped=False)
        if unreadable.any():
            raise InputError(f"{layer.where}: column {column.name!r} holds no level in {rows_of(column, unreadable)}.")
        return _above_ground(levels)
    levels = np.zeros(len(frame))
    for name in frame:
        if _STRUCTURE.fullmatch(plain(name)):
            own = as_text(frame[name]).isin(["yes", "y", "true", "t", "1", "s", "sim", "si"]).to_numpy(float)
            own = -own if plain(name).endswith(("tunnel", "tunel")) else own
        elif _LEVEL.fullmatch(plain(name)) and (numbers := _numbers(frame[name])) is not None:
            own = _above_ground(numbers)
            # A rank of roads may have the same name. Few streets leave the ground, and none goes far.
            if np.abs(own).max() > 9 or (own % 1).any() or np.count_nonzero(own) > max(len(own) / 3, 2):
                warn(f"{layer.where}: column {name!r} was ignored. If it marks overpasses, give --level-column.")
                continue
        else:
            continue
        if own.any():
            remark("Column %r marks %s line(s) that cross others without joining.", name, f"{np.count_nonzero(own):,}")
            levels = np.where(levels == 0, own, levels)
    return levels


def vertex_heights(layer: Layer, row: Indices, line: Indices, xyz: Floats, levels: Floats) -> Floats | None:
    """Metres, or levels times `STOREY`; None on the flat. Line k is from `row[k]` and lies on `levels[k]`."""
    flat = shared_ends(xyz[:, :2], line)
    found = [[name for name in layer.frame if pattern.fullmatch(plain(name))] for pattern in _OF_ENDS]
    ends = [_levels_of_ends(layer.frame[names[0]]) for names in found if names]
    if len(ends) == 2 and ends[0] is not None and ends[1] is not None:
        source, (first, last) = f"columns {found[0][0]!r} and {found[1][0]!r}", (ends[0][row][line], ends[1][row][line])
        along = np.append(0, np.cumsum(np.hypot(*np.diff(xyz[:, :2], axis=0).T)))
        start, stop = along[np.searchsorted(line, line)], along[np.searchsorted(line, line, "right") - 1]
        height = first + (last - first) * (along - start) / np.maximum(stop - start, 1e-9)
    elif np.isfinite(xyz[:, 2]).all() and np.ptp(xyz[:, 2]) > 0:
        axes = layer.frame.crs.axis_info
        source, height = "heights", xyz[:, 2] * (axes[-1].unit_conversion_factor if layer.frame.crs.is_projected else 1)
    else:
        return _where_levels_cross(flat, levels[line]) if levels.any() else None
    junctions = np.flatnonzero(np.bincount(flat) > 1)
    parted = len(np.unique(flat[_is_parted(flat, shared_ends(xyz[:, :2], line, height))]))
    if parted > max(MOST_DISAGREEING * len(junctions), 3):
        warn(f"{layer.where}: its {source} disagree at {parted:,} of {len(junctions):,} junctions, and were ignored.")
        return None
    remark("Lines join only where their %s agree.", source)
    return height


def _is_parted(flat: Indices, node: Indices) -> Mask:
    return node != node[flat]


def _where_levels_cross(node: Indices, level: Floats) -> Floats:
    """A bridge's end meets the ground. But where two of each end at one point, a survey has cut both at an overpass."""
    ends = pd.DataFrame({"node": node, "level": level})
    goes_through = ends.groupby(["node", "level"])["node"].transform("size") > 1
    levels_through = ends["level"].where(goes_through).groupby(node).transform("nunique")
    return np.where(levels_through > 1, level * STOREY, 0.0)


def _numbers(column: pd.Series) -> Any:
    """A column as numbers, or None for one of words, such as a drawing's layer names."""
    values, unreadable, _ = parse_numbers(column, "", grouped=False)
    return None if unreadable.any() else values


def _levels_of_ends(column: pd.Series) -> Floats | None:
    """Small whole numbers are levels; others are heights."""
    if (values := _numbers(column)) is None:
        return None
    values = np.nan_to_num(values)
    return values * (STOREY if np.abs(values).max() <= 30 and not (values % 1).any() else 1)


def _above_ground(levels: Floats) -> Floats:
    """The ground is 0 or blank where there are such; otherwise the commonest level."""
    levels = np.nan_to_num(levels)
    values, counts = np.unique(levels, return_counts=True)
    return levels if 0 in values else levels - values[counts.argmax()]
