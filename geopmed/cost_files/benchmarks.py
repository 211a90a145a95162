"""OR-Library, Holmberg, TSPLIB and SJC files, each with the cost convention of its published optima."""

import re
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from geopmed.base.arrays import Floats
from geopmed.base.kernels import in_threads
from geopmed.errors import InputError
from geopmed.readers.cost_cells import FileInstance, check_matrix_fits
from geopmed.routing.graph import cheapest_arcs

Line = tuple[int, list[str]]


def read_benchmark(text: str, name: str, instance: int | None) -> FileInstance | None:
    """The instance in a published benchmark's text, or None if it is in none of their formats."""
    head = [line.split() for line in text[:5000].splitlines() if line.strip()][:4]
    is_tsplib = re.search(r"(?im)^\s*(DIMENSION\s*:|NODE_COORD_SECTION|EDGE_WEIGHT_TYPE)", text[:5000])
    if not is_tsplib and not (head and all(word.isdigit() for word in head[0])):
        return None
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    widths = [len(words) for words in head]
    if is_tsplib:
        return _tsplib(lines, name)
    if widths[:4] == [1, 2, 3, 4] or widths[:3] == [2, 3, 4]:
        return _pmedcap(lines[widths[0] == 1 :], name, instance)
    if widths[:2] == [2, 2] and (instance_with_costs := _fixed_cost(lines, name)) is not None:
        return instance_with_costs
    if widths[:2] == [2, 4]:
        n, p = map(int, head[0])
        table = _numbers(lines[1:], n, 4, name)
        return _points("sjc", table[:, :2], name, False, p=p, capacity=table[:, 2], loads=table[:, 3])
    # A bare matrix of three columns looks much the same, but hardly starts with its own length.
    if widths[0] == 3 and "\t" not in text[:20] or widths[0] == 3 and int(head[0][1]) == len(lines) - 1:
        return _pmed(lines, name)
    return None


def _numbers(lines: list[Line], count: int, width: int, name: str) -> Floats:
    if len(lines) != count:
        raise InputError(f"{name} announces {count:,} lines of data but has {len(lines):,}.")
    table = np.empty((count, width))
    for place, (number, words) in enumerate(lines):
        try:
            table[place] = [float(word) for word in words] if len(words) == width else np.nan
        except ValueError:
            table[place] = np.nan
        if not np.isfinite(table[place]).all():
            raise InputError(f"{name}, line {number}: expected {width} numbers, found {' '.join(words)[:60]!r}.")
    return table


def _pmed(lines: list[Line], name: str) -> FileInstance:
    n, m, p = map(int, lines[0][1])
    check_matrix_fits(n, n, 8, name)
    edges = _numbers(lines[1:], m, 3, name)
    ends = edges[:, :2].astype(np.int64) - 1
    wrong = ((ends < 0) | (ends >= n) | (ends + 1 != edges[:, :2])).any(axis=1) | (edges[:, 2] < 0)
    if wrong.any():
        raise InputError(
            f"{name}, line {lines[1 + wrong.argmax()][0]}: an edge needs two vertices from 1 to {n} and a "
            "cost that is not negative."
        )
    # Of duplicate edges the last wins, as the published optima assume.
    last = m - 1 - np.unique((np.sort(ends, axis=1) @ [n, 1])[::-1], return_index=True)[1]
    graph, _ = cheapest_arcs(n, ends[last, 0], ends[last, 1], edges[last, 2])
    ids = list(range(1, n + 1))
    return FileInstance("orlib", dijkstra(graph, directed=False), ids, ids, p)


def _fixed_cost(lines: list[Line], name: str) -> FileInstance | None:
    """A fixed-cost instance, in either of two formats. Both list capacities and site costs.

    OR-Library then gives each demand a line of its own, before its costs.
    """
    m, n = map(int, lines[0][1])
    if len(lines) <= m + 1 or all(len(words) == 2 for _, words in lines):
        return None
    # OR-Library's largest files have the word "capacity" in place of a number.
    sites = _numbers(
        [(number, ["0", *words[1:]] if words[0].isalpha() else words) for number, words in lines[1 : m + 1]], m, 2, name
    )
    rest = [(number, [word]) for number, words in lines[m + 1 :] for word in words]
    if len(rest) != n + m * n:
        raise InputError(
            f"{name} announces {m:,} sites and {n:,} customers, and has {len(rest):,} demands and costs, not "
            f"{n + m * n:,}."
        )
    values, ids = _numbers(rest, len(rest), 1, name)[:, 0], (list(range(1, n + 1)), list(range(1, m + 1)))
    if len(lines[m + 1][1]) == 1 and (n == 1 or len(lines[m + 2][1]) > 1):
        return FileInstance("orlib-uncap", values.reshape(n, m + 1)[:, 1:], *ids, site_cost=sites[:, 1])
    return FileInstance(
        "holmberg", values[n:].reshape(m, n).T, *ids, capacity=sites[:, 0], loads=values[:n], site_cost=sites[:, 1]
    )


def _pmedcap(lines: list[Line], name: str, wanted: int | None) -> FileInstance:
    found = {}
    while lines:
        n, p, capacity = _numbers(lines[1:2], 1, 3, name)[0]
        found[int(_numbers(lines[:1], 1, 2, name)[0, 0])] = (
            int(p),
            capacity,
            _numbers(lines[2 : 2 + int(n)], int(n), 4, name),
        )
        lines = lines[2 + int(n) :]
    if wanted is None and len(found) == 1:
        (wanted,) = found
    if wanted is None or wanted not in found:
        raise InputError(f"{name} holds instances {min(found)} to {max(found)}. Choose one with --instance.")
    p, capacity, table = found[wanted]
    return _points("pmedcap", table[:, 1:3], name, True, p=p, capacity=capacity, loads=table[:, 3])


def _tsplib(lines: list[Line], name: str) -> FileInstance:
    starts = [place for place, (_, words) in enumerate(lines) if words[0].upper().startswith("NODE_COORD_SECTION")]
    pairs = (" ".join(words).upper().partition(":") for _, words in lines[: starts[0] if starts else 30])
    header = {key.strip(): value.strip() for key, _, value in pairs}
    kind = header.get("EDGE_WEIGHT_TYPE", "EUC_2D")
    if kind != "EUC_2D" or not starts:
        raise InputError(
            f"{name} is not a TSPLIB file of EUC_2D coordinates, the only kind that is read (it says {kind})."
        )
    data = lines[starts[0] + 1 :]
    data = data[: next((place for place, (_, words) in enumerate(data) if words[0].upper() == "EOF"), None)]
    count = header.get("DIMENSION", "")
    table = _numbers(data, int(count) if count.isdigit() else len(data), 3, name)
    instance = _points("tsplib", table[:, 1:], name, True)
    instance.demand_ids = instance.candidate_ids = table[:, 0].astype(int).tolist()
    return instance


def _points(kind: str, xy: Floats, name: str, floored: bool, **extras: Any) -> FileInstance:
    n = len(xy)
    if not n:
        raise InputError(f"{name} has no points.")
    # float32 holds whole numbers exactly up to 2**24.
    dtype = np.dtype(np.float32 if floored and np.hypot(*np.ptp(xy, axis=0)) < 2**24 else np.float64)
    check_matrix_fits(n, n, dtype.itemsize, name)
    costs = np.empty((n, n), dtype)

    def fill(first: int) -> None:
        block = cdist(xy[first : first + 64], xy)
        costs[first : first + 64] = np.floor(block) if floored else block

    in_threads(fill, range(0, n, 64))
    ids = list(range(1, n + 1))
    return FileInstance(kind, costs, ids, ids, **extras)
