"""Independent sets: columns of which no two conflict, on a table of bits. A column's line has its own bit set too.

Columns that all conflict give one site at most, so each branch of the exact search is bounded by

    sites chosen + the number of cliques in a greedy cover of the columns that are left

Tomita and Seki (2003), "An efficient branch-and-bound algorithm for finding a maximum clique".
"""

import numpy as np

from geopmed.base.arrays import Indices, Mask
from geopmed.base.kernels import kernel

FOUND, NONE, UNKNOWN = range(3)


def as_bits(table: Mask) -> Indices:
    packed = np.packbits(table, axis=1, bitorder="little")
    return np.ascontiguousarray(np.pad(packed, [(0, 0), (0, -packed.shape[1] % 8)])).view(np.int64)


@kernel
def _lowest(word: int) -> int:
    """The place of the lowest bit that is set."""
    place = 0
    for width in (32, 16, 8, 4, 2, 1):
        if not word & ((1 << width) - 1):
            word, place = word >> width, place + width
    return place


@kernel
def drop_dominated(lines: Indices, order: Indices, unfixed: Indices) -> int:
    """One pass: clear a column in `unfixed` if a neighbour conflicts with no more than it does. Gives how many went."""
    dropped, words = 0, len(unfixed)
    held = np.empty(words, np.int64)
    for one in order:
        if not unfixed[one >> 6] >> (one & 63) & 1:
            continue
        count = 0
        for w in range(words):
            held[count], count = w, count + (lines[one, w] & unfixed[w] != 0)
        for w in held[:count]:
            near = lines[one, w] & unfixed[w]
            while near:
                other = 64 * w + _lowest(near)
                near &= near - 1
                k = 0
                while k < count and not lines[one, held[k]] & unfixed[held[k]] & ~lines[other, held[k]]:
                    k += 1
                if k == count and other != one:
                    unfixed[other >> 6] &= ~(1 << (other & 63))
                    dropped += 1
    return dropped


@kernel
def search(lines: Indices, everyone: Indices, wanted: int, most_work: int, chosen: Indices) -> int:
    """Branch and bound for `wanted` independent columns. Gives FOUND, NONE or, when the work runs out, UNKNOWN."""
    n, words = lines.shape
    free, left, group = np.empty((wanted + 1, words), np.int64), np.empty(words, np.int64), np.empty(words, np.int64)
    waiting, count = np.empty((wanted + 1, n), np.int32), np.zeros(wanted + 1, np.int64)
    for w in range(words):
        free[0, w] = everyone[w]
    depth, is_new, work = 0, True, 0
    while depth >= 0 and work < most_work:
        if is_new:
            if depth == wanted:
                return FOUND
            count[depth] = groups = 0
            for w in range(words):
                left[w] = free[depth, w]
            for first in range(words):
                while left[first]:
                    groups += 1
                    for w in range(first, words):
                        group[w] = left[w]
                    for w in range(first, words):
                        while group[w]:
                            column = 64 * w + _lowest(group[w])
                            left[w] &= ~(1 << (column & 63))
                            for v in range(w, words):
                                group[v] &= lines[column, v] & left[v]
                            work += words - w + 8
                            if groups >= wanted - depth:
                                waiting[depth, count[depth]] = column
                                count[depth] += 1
        is_new = count[depth] > 0
        if is_new:
            count[depth] -= 1
            chosen[depth] = column = waiting[depth, count[depth]]
            for w in range(words):
                free[depth + 1, w] = free[depth, w] & ~lines[column, w]
            free[depth, column >> 6] &= ~(1 << (column & 63))
        depth += 1 if is_new else -1
    return NONE if depth < 0 else UNKNOWN


@kernel
def tabu_search(near: Mask, draws: Indices, chosen: Indices) -> bool:
    """Move a site that is in conflict to where it has fewest conflicts, and not straight back. True once none is."""
    n = len(near)
    conflicts, barred_until = np.zeros(n, np.int64), np.zeros(n, np.int64)
    for site in chosen:
        for column in range(n):
            conflicts[column] += near[site, column]
    for step in range(len(draws)):
        place = -1
        for turn in range(len(chosen)):
            if conflicts[chosen[(draws[step] + turn) % len(chosen)]] > 1:
                place = (draws[step] + turn) % len(chosen)
        if place < 0:
            return True
        old, pick, least = chosen[place], chosen[place], n
        barred_until[old] = step + 3 + (draws[step] >> 8) % 10
        for turn in range(n):
            column = ((draws[step] >> 12) + turn) % n
            conflicts[column] -= near[old, column]
            if conflicts[column] < least and barred_until[column] <= step:
                pick, least = column, conflicts[column]
        chosen[place] = pick
        for column in range(n):
            conflicts[column] += near[pick, column]
    return False
