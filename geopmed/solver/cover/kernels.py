"""Local search for a set cover, on a 0/1 matrix listed both ways: `rows` of each column, and `columns` of each row.

Rows that stay uncovered grow heavier until some swap takes them in. Each step makes the swap with the greatest

    weight that the entering column newly covers - weight that only the leaving column covered

Zhang, Lü, Su, Li, Fang and Ma (2020), "Vertex weighting-based tabu search for p-center problem".
"""

from typing import Any

import numpy as np

from geopmed.base.arrays import Indices, Mask
from geopmed.base.kernels import kernel


@kernel
def _idlest(members: Indices, score: Indices, moved: Indices, spared: int) -> int:
    """The chosen column whose dropping loses least; of equals, the one longest in place."""
    pick = members[0]
    for column in members:
        is_better = score[column] < score[pick] or (score[column] == score[pick] and moved[column] < moved[pick])
        if column != spared and (is_better or pick == spared):
            pick = column
    return pick


@kernel
def search_cover(
    column_start: Indices,
    rows: Indices,
    row_start: Indices,
    columns: Indices,
    most: int,
    chosen: Mask,
    weight: Indices,
    draws: Indices,
) -> bool:
    """Look for a cover of at most `most` columns, changing `chosen` and `weight`; one step a draw.

    A column's score is the weight that it alone covers or, if it is not chosen, would newly cover.
    """
    n, m = len(weight), len(chosen)
    covers, owner, bare = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    score, moved, members = np.empty(m, np.int64), np.empty(m, np.int64), np.empty(m, np.int64)
    size, n_bare, place_of = 0, 0, np.empty(n, np.int64)
    for column in range(m):
        score[column] = moved[column] = 0
        if chosen[column]:
            members[size] = column
            size += 1
    for row in range(n):
        covers[row] = owner[row] = 0
        for e in range(row_start[row], row_start[row + 1]):
            covers[row] += chosen[columns[e]]
            owner[row] += columns[e] * chosen[columns[e]]  # the sum of its columns: the column, if only one
        for e in range(row_start[row], row_start[row + 1]):
            if covers[row] == 0 or (covers[row] == 1 and chosen[columns[e]]):
                score[columns[e]] += weight[row]
        bare[n_bare], place_of[row] = row, n_bare
        n_bare += covers[row] == 0

    none: Any = np.int64(-1)  # a literal would make Numba compile `_idlest` twice
    newest = dropped = planned = none
    relief, touched = np.zeros(m, np.int64), np.empty(m + 1, np.int64)
    for step in range(len(draws)):
        if n_bare == 0 and size <= most:
            return True
        if size > most:
            pick = planned if planned >= 0 else _idlest(members[:size], score, moved, none)
            place = 0
            while members[place] != pick:
                place += 1
            size -= 1
            members[place], dropped, planned, sign = members[size], pick, -1, -1
        else:
            row = bare[draws[step] % n_bare]
            weight[row] += 1
            for e in range(row_start[row], row_start[row + 1]):
                score[columns[e]] += 1
            idlest = _idlest(members[:size], score, moved, newest) if size == most else -1
            pick, best, age = -1, 0, 0
            for e in range(row_start[row], row_start[row + 1]):
                column = columns[e]
                if column == dropped and row_start[row + 1] - row_start[row] > 1:
                    continue
                if pick >= 0 and score[column] < best:
                    continue
                # What the column takes over from its neighbours makes them cheaper to drop.
                leaving, loss, count = idlest, score[idlest] * (idlest >= 0), 0
                for f in range(column_start[column], column_start[column + 1] * (idlest >= 0)):
                    if covers[rows[f]] == 1:
                        other = owner[rows[f]]
                        touched[count], count = other, count + (relief[other] == 0)
                        relief[other] += weight[rows[f]]
                for other in touched[:count]:
                    if score[other] - relief[other] < loss and other != newest:
                        leaving, loss = other, score[other] - relief[other]
                    relief[other] = 0
                if pick < 0 or score[column] - loss > best or (score[column] - loss == best and moved[column] < age):
                    pick, planned, best, age = column, leaving, score[column] - loss, moved[column]
            members[size], newest, sign = pick, pick, 1
            size += 1

        chosen[pick], moved[pick], own_score = sign > 0, step + 1, score[pick]
        for e in range(column_start[pick], column_start[pick + 1]):
            row = rows[e]
            others = covers[row] - (sign < 0)
            if others == 0:
                for f in range(row_start[row], row_start[row + 1]):
                    score[columns[f]] -= sign * weight[row]
                if sign < 0:
                    bare[n_bare], place_of[row] = row, n_bare
                else:
                    last = bare[n_bare - 1]
                    bare[place_of[row]], place_of[last] = last, place_of[row]
                n_bare -= sign
            elif others == 1:
                score[owner[row] - pick * (sign < 0)] -= sign * weight[row]
            covers[row] += sign
            owner[row] += sign * pick
        score[pick] = own_score
    return False


@kernel
def dominating(
    start: Indices, members: Indices, member_start: Indices, holders: Indices, keeps_smaller: bool
) -> Indices:
    """For each set, itself or one that makes it needless: a set that holds it or, with `keeps_smaller`, that it holds.

    A column is needless beside one that covers more. A row is needless beside one that fewer columns cover.
    """
    count, words = len(start) - 1, len(member_start) // 64 + 1
    bits, by = np.zeros((count, words), np.int64), np.empty(count, np.int64)
    for one in range(count):
        by[one] = one
        for e in range(start[one], start[one + 1]):
            bits[one, members[e] >> 6] |= 1 << (members[e] & 63)
    for one in range(count):
        if by[one] != one or start[one] == start[one + 1]:
            continue
        rarest = members[start[one]]
        for e in range(start[one], start[one + 1]):
            if (
                member_start[members[e] + 1] - member_start[members[e]]
                < member_start[rarest + 1] - member_start[rarest]
            ):
                rarest = members[e]
        for f in range(member_start[rarest], member_start[rarest + 1]):
            other, e = holders[f], start[one]
            if other == one or by[other] != other or start[other + 1] - start[other] < start[one + 1] - e:
                continue
            while e < start[one + 1] and bits[other, members[e] >> 6] >> (members[e] & 63) & 1:
                e += 1
            if e == start[one + 1] and keeps_smaller:
                by[other] = one
            elif e == start[one + 1]:
                by[one] = other
                break
    return by
