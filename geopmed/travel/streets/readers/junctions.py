"""Joining lines that cross or nearly touch, unless their heights or their columns say that one passes over."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import checkpoint, remark, warn
from geopmed.errors import InputError
from geopmed.readers.cells.numbers import parse_numbers, rows_of
from geopmed.readers.cells.text import plain
from geopmed.readers.layers import Layer
from geopmed.travel.streets.network.segments import Segments
from geopmed.travel.streets.readers.line_columns import as_text

NEAR = 1.0  # metres: a line that ends this close to another is meant to meet it
EXACT = 0.001
HEADROOM = 2.5  # metres: lines farther apart in height pass one over the other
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


def shared_ends(xy: Floats, line: Indices, height: Floats | None = None) -> Indices:
    """A node for each vertex; only end points at the same place and height share one."""
    ends = np.flatnonzero(_is_end(line))
    cell = np.rint(xy[ends] / EXACT)
    _, first, same = np.unique(cell[:, 0] + 1j * cell[:, 1], return_index=True, return_inverse=True)
    if height is not None:
        order = np.lexsort((height[ends], same))
        begins = np.append(True, (np.diff(same[order]) != 0) | (np.diff(height[ends][order]) > HEADROOM))
        first, same[order] = order[begins], np.cumsum(begins) - 1
    node = np.arange(len(xy))
    node[ends] = ends[first][same]
    return node


def join_lines(
    xy: Floats, line: Indices, at_grade: Mask, height: Floats | None = None
) -> tuple[Floats, Indices, Indices, int]:
    """Vertices, their lines and their nodes, with a vertex added at each junction; and how many joins were made.

    Lines that are not `at_grade` (bridges, tunnels) meet others only at their own ends. With a `height` for each
    vertex, lines meet only where theirs agree.
    """
    node, is_end = shared_ends(xy, line, height), _is_end(line)
    one, other = Segments.of(xy, np.flatnonzero(np.diff(line) == 0)).near_pairs(NEAR)

    cuts, links = _crossings(xy, is_end, one, other, at_grade[line[one]] & at_grade[line[other]])
    vertex, target = (np.concatenate([one, one + 1, other, other + 1]), np.concatenate([other, other, one, one]))
    checkpoint()
    touch = _touches(xy, line, node, is_end, at_grade, vertex, target, len(xy) + len(cuts[0]))
    after, share = np.append(cuts[0], touch[0][0]), np.append(cuts[1], touch[0][1])
    links = np.concatenate([links, touch[1]], axis=1)

    checkpoint()
    if height is not None:
        height = np.append(height, height[after] + share * (height[after + 1] - height[after]))
        links = links[:, np.abs(height[links[0]] - height[links[1]]) <= HEADROOM]
    n = len(xy) + len(after)
    before = np.count_nonzero(np.bincount(node)) + len(after)
    links = np.concatenate([links, [np.arange(len(xy)), node]], axis=1)
    count, node = connected_components(csr_array((np.ones(links.shape[1]), tuple(links)), shape=(n, n)), directed=False)
    order = np.lexsort((np.append(np.zeros(len(xy)), share), np.append(np.arange(len(xy)), after)))
    added = xy[after] + share[:, None] * (xy[after + 1] - xy[after])
    return (np.concatenate([xy, added])[order], np.append(line, line[after])[order], node[order], before - count)


def _is_end(line: Indices) -> Mask:
    return (np.diff(line, prepend=-1) != 0) | (np.diff(line, append=-1) != 0)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _crossings(
    xy: Floats, is_end: Mask, one: Indices, other: Indices, level: Mask
) -> tuple[tuple[Indices, Floats], Indices]:
    """Where to cut (after which vertex, how far along), and the pairs of new vertices to join."""
    u, v, w = xy[one + 1] - xy[one], xy[other + 1] - xy[other], xy[other] - xy[one]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = _cross(w, v) / _cross(u, v), _cross(w, u) / _cross(u, v)
        crossing = level.copy()
        for first, share, step in zip((one, other), shares, (u, v), strict=True):
            # A crossing close to a vertex is a touch.
            margin, length = np.where(is_end, NEAR, EXACT), np.hypot(*step.T)
            crossing &= (share * length > margin[first]) & ((1 - share) * length > margin[first + 1])
    cuts = np.append(one[crossing], other[crossing]), np.append(shares[0][crossing], shares[1][crossing])
    return cuts, len(xy) + np.arange(len(cuts[0])).reshape(2, -1)


def _touches(
    xy: Floats,
    line: Indices,
    node: Indices,
    is_end: Mask,
    at_grade: Mask,
    vertex: Indices,
    target: Indices,
    first_new: int,
) -> tuple[tuple[Indices, Floats], Indices]:
    """The same for vertices that lie on, or end near, the segment after `target`."""
    keep = (node[vertex] != node[target]) & (node[vertex] != node[target + 1])
    vertex, target = vertex[keep], target[keep]
    step, reach = xy[target + 1] - xy[target], xy[vertex] - xy[target]
    length = np.maximum(np.hypot(*step.T), 1e-9)
    share = np.clip((step * reach).sum(axis=1) / length**2, 0, 1)
    distance = np.hypot(*(reach - share[:, None] * step).T)
    tolerance = np.where(is_end[vertex], NEAR, EXACT)
    close = np.flatnonzero(distance <= tolerance)
    vertex, target, share, length, distance, tolerance = (
        a[close] for a in (vertex, target, share, length, distance, tolerance)
    )

    ends = np.flatnonzero(is_end)
    first, last = ends[::2][line[target]], ends[1::2][line[target]]
    nearer_end = np.where(np.hypot(*(xy[vertex] - xy[first]).T) <= np.hypot(*(xy[vertex] - xy[last]).T), first, last)
    meets_end = np.hypot(*(xy[vertex] - xy[nearer_end]).T) <= tolerance
    already = (node[vertex] == node[first]) | (node[vertex] == node[last])
    # An end that its own short last segments are near is not a loop.
    chainage = np.append(0, np.cumsum(np.hypot(*np.diff(xy, axis=0).T)))
    loops_back = (line[vertex] == line[target]) & (
        np.abs(chainage[vertex] - chainage[target] - share * length) > 5 * NEAR
    )
    level = (at_grade[line[vertex]] | is_end[vertex]) & (at_grade[line[target]] | meets_end)
    valid = np.flatnonzero((~already | loops_back & (node[first] != node[last])) & level)
    # Each node meets each other line once, where it is nearest.
    valid = valid[np.argsort(distance[valid], kind="stable")]
    valid = valid[np.unique(node[vertex[valid]] * (line[-1] + 1) + line[target[valid]], return_index=True)[1]]

    nearer = target + (share > 0.5)
    partner = np.where(
        meets_end & ~already, nearer_end, np.where(np.minimum(share, 1 - share) * length <= EXACT, nearer, -1)
    )[valid]
    cut = partner < 0
    partner[cut] = first_new + np.arange(cut.sum())
    return (target[valid][cut], share[valid][cut]), np.array([vertex[valid], partner])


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
            # A column named "level" may hold a road class. Accept only small integers that are mostly 0.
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
