"""Set covering on a 0/1 matrix listed both ways: `rows` of each column, and `columns` of each row."""

import numpy as np

from geopmed.base.arrays import Indices, Mask
from geopmed.base.kernels import kernel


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

    Rows that stay uncovered grow heavier until some move takes them in (Gao, Weise and Li's row weighting).
    A column's score is the weight that it alone covers or, if it is not chosen, would newly cover.
    """
    n, m = len(weight), len(chosen)
    covers, owner, bare = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    score, moved, members = np.empty(m, np.int64), np.empty(m, np.int64), np.empty(m, np.int64)
    size = 0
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

    newest = dropped = -1
    for step in range(len(draws)):
        n_bare = 0
        for row in range(n):
            bare[n_bare] = row
            n_bare += covers[row] == 0
        if n_bare == 0 and size <= most:
            return True
        pick = -1
        if size >= most:
            for b in range(n_bare * (size == most)):
                weight[bare[b]] += 1
                for e in range(row_start[bare[b]], row_start[bare[b] + 1]):
                    score[columns[e]] += 1
            place = 0
            for k in range(size):
                column = members[k]
                is_better = (
                    pick < 0
                    or score[column] < score[pick]
                    or (score[column] == score[pick] and moved[column] < moved[pick])
                )
                if is_better and (column != newest or size == 1):
                    pick, place = column, k
            size -= 1
            members[place], dropped, sign = members[size], pick, -1
        else:
            row = bare[draws[step] % n_bare]
            for e in range(row_start[row], row_start[row + 1]):
                column = columns[e]
                is_better = (
                    pick < 0
                    or score[column] > score[pick]
                    or (score[column] == score[pick] and moved[column] < moved[pick])
                )
                if is_better and (column != dropped or row_start[row + 1] - row_start[row] == 1):
                    pick = column
            members[size], newest, sign = pick, pick, 1
            size += 1

        chosen[pick], moved[pick], own_score = sign > 0, step + 1, score[pick]
        for e in range(column_start[pick], column_start[pick + 1]):
            row = rows[e]
            others = covers[row] - (sign < 0)
            if others == 0:
                for f in range(row_start[row], row_start[row + 1]):
                    score[columns[f]] -= sign * weight[row]
            elif others == 1:
                score[owner[row] - pick * (sign < 0)] -= sign * weight[row]
            covers[row] += sign
            owner[row] += sign * pick
        score[pick] = own_score
    return False


@kernel
def undominated(
    column_start: Indices, rows: Indices, row_start: Indices, columns: Indices, bits: Indices, kept: Mask
) -> None:
    """Clear `kept` for each column whose rows another kept column covers too. `bits` starts as zeros."""
    for column in range(len(kept)):
        for e in range(column_start[column], column_start[column + 1]):
            bits[column, rows[e] >> 6] |= 1 << (rows[e] & 63)
    for column in range(len(kept)):
        if not kept[column]:
            continue
        rarest = rows[column_start[column]]
        for e in range(column_start[column], column_start[column + 1]):
            if row_start[rows[e] + 1] - row_start[rows[e]] < row_start[rarest + 1] - row_start[rarest]:
                rarest = rows[e]
        for e in range(row_start[rarest], row_start[rarest + 1]):
            other = columns[e]
            if other != column and kept[other]:
                word = 0
                while word < bits.shape[1] and bits[column, word] & ~bits[other, word] == 0:
                    word += 1
                if word == bits.shape[1]:
                    kept[column] = False
                    break
