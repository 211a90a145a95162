"""A bound on what the new sites of a cover cost, from multipliers on a few of the rows.

If no new column's rows have multipliers u that add up to more than its cost, every cover costs at least

    sum of need u - what the closable sites that stay can take of that

The volume algorithm tunes u on a core of columns. All columns are then priced, and each row's multiplier is cut by the
greatest excess of any of its columns. The best of those join the core, and the rows that the relaxation covers least
join the few.

Caprara, Fischetti and Toth (1999), "A heuristic method for the set covering problem".
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import kernel
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.additive import levels_of, weighed
from geopmed.solver.constrained.relaxation import SCHEDULE
from geopmed.solver.constrained.rules import FIXED, NEW, SideConstraints
from geopmed.solver.costs import Costs, nearest_of
from geopmed.solver.groups import farthest_of_each, remote_rows
from geopmed.solver.lagrangian.volume import BOUND, STEP, Volume, observe, step_toward
from geopmed.solver.pairs import Pairs
from geopmed.solver.reshaped import in_batches, lost_shares

SIGNATURE_WORDS = 8
FIRST_DRAWS = 12  # of remote rows
STEPS, FIRST_STEP, LEAST_FIRST_STEP, TARGET = 300, 0.3, 0.03, 1.05
CORE_A_SITE, ROWS_A_SITE, SMALLEST = 20, 20, 500  # that are kept from round to round
LEAST_PRIMAL, WELL_COVERED, NEARLY_PAYS = 0.005, 0.98, 0.95
IDLE = 1e-4  # of a column's cost: a row with a smaller multiplier may go
COLUMNS_FOR_A_CORE, COLUMNS_A_ROW = 60_000, 8  # so many, drawn by chance, renew it nearly as well as all
MOST_EXCEEDING = 40_000  # columns whose excess is cut row by row; that of the next is cut from all rows


# --- How many more sites each row needs within a limit, and the few rows that decide it for given columns.
@dataclass(frozen=True)
class CoverNeeds:
    costs: Costs
    limit: float
    need: Indices  # beside the fixed sites. 0 also where the free columns cannot meet it
    own: Indices  # [row, the greatest need]: its nearest free columns in reach, or -1
    is_possible: bool  # no row's need had to be given up

    @classmethod
    def of(cls, costs: Costs, rules: SideConstraints, limit: float, backup: int = 1) -> "CoverNeeds":
        rows, is_fixed = np.arange(costs.shape[0]), rules.kind[rules.allowed] == FIXED

        def in_reach(columns: Indices) -> Indices:
            which, cost = costs.nearest(rows, columns, backup)
            return np.append(columns, -1)[np.where(cost <= limit, which, -1)]

        need, own = (in_reach(rules.allowed[is_fixed]) < 0).sum(axis=1), in_reach(rules.allowed[~is_fixed])
        can_be_met = need <= np.minimum((own >= 0).sum(axis=1), rules.most + rules.kept)
        return cls(costs, limit, need * can_be_met, own, bool(can_be_met.all()))

    def pairs(self, rows: Indices, columns: Indices) -> Pairs:
        """Those in reach of these rows, which they name by their places. Each counts 1."""
        radius = np.where(self.need[rows] > 0, np.nextafter(self.limit, np.inf), 0)
        costs = self.costs if np.array_equal(rows, np.arange(len(self.need))) else self.costs.of_rows(rows)
        pairs = costs.pairs(radius, np.ones(len(rows)), columns)
        pairs.cost[:] = 1
        return pairs

    def lacking(self, sites: Indices) -> Indices:
        """The rows whose need these free columns do not meet."""
        rows = np.flatnonzero(self.need)
        which, cost = self.costs.nearest(rows, sites, self.own.shape[1])
        return rows[((cost <= self.limit) & (which >= 0)).sum(axis=1) < self.need[rows]]

    def own_columns(self, rows: Indices) -> Indices:
        return np.setdiff1d(self.own[rows], -1)


def decisive_rows(by_column: Pairs, by_row: Pairs, need: Indices) -> Mask:
    """The rows that are left when each goes that has all the columns of another, and no greater need."""
    is_kept, order = need > 0, np.argsort(np.diff(by_row.start), kind="stable")
    _drop_dominated(by_column, by_row, need, order, np.zeros((len(need), SIGNATURE_WORDS), np.int64), is_kept)
    return is_kept


@kernel
def _drop_dominated(
    by_column: Pairs, by_row: Pairs, need: Indices, order: Indices, signature: Indices, is_kept: Mask
) -> None:
    """A signature has a bit for each of the row's columns, which several share. It rules out most pairs of rows."""
    marked = np.zeros(len(by_column.start), np.int64)
    for row in order:
        for column in by_row.row[by_row.start[row] : by_row.start[row + 1]]:
            signature[row, (column >> 6) % SIGNATURE_WORDS] |= 1 << (column & 63)
    for row in order:
        columns = by_row.row[by_row.start[row] : by_row.start[row + 1]]
        if not is_kept[row] or not len(columns):
            continue
        rarest, fewest = np.int64(0), len(need) + 1
        for column in columns:
            marked[column] = row + 1
            if by_column.start[column + 1] - by_column.start[column] < fewest:
                rarest, fewest = np.int64(column), by_column.start[column + 1] - by_column.start[column]
        for other in by_column.row[by_column.start[rarest] : by_column.start[rarest + 1]]:
            if is_kept[other] and other != row and need[other] <= need[row]:
                missing = shared = 0
                for word in range(SIGNATURE_WORDS):
                    missing |= signature[row, word] & ~signature[other, word]
                for e in range(by_row.start[other], by_row.start[other + 1] * (missing == 0)):
                    shared += marked[by_row.row[e]] == row + 1
                is_kept[other] = shared < len(columns)


class CoverBound:
    """Its rows and its core carry over from one limit to the next."""

    def __init__(self, needs: CoverNeeds, rules: SideConstraints, cost: Floats, n_sites: int, seed: int) -> None:
        """`cost` is that of each new column, and `n_sites` a guess at the size of a cover."""
        self._rules = replace(rules, least=0, most=len(cost), budget=np.inf)
        self._cost, self._random = cost * (rules.kind == NEW), np.random.default_rng(seed)
        self._free = rules.allowed[rules.kind[rules.allowed] != FIXED]
        self._rows = remote_rows(needs.costs, n_sites, FIRST_DRAWS, self._random)
        self._unit = float(self._cost[self._free].mean()) or 1.0
        self._multiplier: Floats = np.full(len(self._rows), self._unit / FIRST_DRAWS)
        self._direction: Floats = np.zeros(len(self._rows))
        self._step = FIRST_STEP
        self.core = self._free[self._rules.kind[self._free] != NEW]
        self.primal, self.merit = np.zeros(len(cost)), np.zeros(len(cost))  # its rows' multipliers over its cost
        self.estimate = 0.0  # the bound on the core, which proves nothing

    def advance(self, needs: CoverNeeds, wanted: float, clock: Clock) -> float:
        """One round, which gives a bound. Unless that may pass `wanted`, it prices only some columns, and gives 0."""
        self._keep(np.flatnonzero(needs.need[self._rows]))
        if len(self._rows) and not self.estimate:
            self._renew_core(needs, self._some_columns())
        bound = 0.0
        if len(self._rows) and self._ascend(needs, clock):
            is_whole = self.estimate > wanted or len(self._free) <= COLUMNS_FOR_A_CORE
            self._renew_core(needs, self._free if is_whole else self._some_columns())
            bound = self._bound(needs) if is_whole else 0.0
        if not clock.expired:
            self._renew_rows(needs)
        return bound

    def _some_columns(self) -> Indices:
        count = max(COLUMNS_FOR_A_CORE, COLUMNS_A_ROW * len(self._rows))
        return np.union1d(self.core, self._random.choice(self._free, min(count, len(self._free)), replace=False))

    def _keep(self, places: Indices) -> None:
        self._rows, self._multiplier = self._rows[places], self._multiplier[places]
        self._direction = self._direction[places]

    def _covered(self, needs: CoverNeeds) -> Pairs:
        """The core's pairs, once it can meet every need."""
        for is_last in False, True:
            pairs = needs.pairs(self._rows, self.core)
            if not (is_short := np.bincount(pairs.row, minlength=len(self._rows)) < needs.need[self._rows]).any():
                return pairs
            if is_last:  # they lie on the limit, and rounding has put them beyond it
                self._keep(np.flatnonzero(~is_short))
            else:
                self.core = np.union1d(self.core, needs.own_columns(self._rows[is_short]))
        return needs.pairs(self._rows, self.core)

    def _ascend(self, needs: CoverNeeds, clock: Clock) -> bool:
        """False if no row is left."""
        pairs, core = self._covered(needs), self.core
        if not len(self._rows):
            return False
        need, cost, start = needs.need[self._rows] * 1.0, self._cost[core], self._multiplier
        scale, cap = start + 0.1 * self._unit, np.full(len(start), 2 * max(cost.max(), self._unit))
        volume = Volume.at(start, self._direction, self.primal[core], scale, cap, max(self._step, LEAST_FIRST_STEP))
        has_closable = (self._rules.kind[core] != NEW).any()
        for _ in range(STEPS):
            net = weighed(pairs, volume.trial) - cost
            chosen = self._rules.select(core, net).share if has_closable else (net > 0) * 1.0
            observe(volume, SCHEDULE, need @ volume.trial - net @ chosen, need - levels_of(pairs, need, chosen), chosen)
            target = TARGET * max(volume.figures[BOUND], float(need @ volume.multiplier) / 4) + self._unit
            if clock.expired or not step_toward(volume, target, np.inf):
                break
        self._multiplier, self._direction, self._step = volume.multiplier, volume.direction, volume.figures[STEP]
        self.primal = np.zeros(len(self.primal))
        self.primal[core], self.estimate = volume.primal, max(volume.figures[BOUND], 1e-9)
        return True

    def _renew_core(self, needs: CoverNeeds, columns: Indices) -> None:
        """Price these columns, and take in the best one near each row."""
        costs, multiplier, kind = needs.costs.of_rows(self._rows), self._multiplier, self._rules.kind
        sums = lost_shares(costs, needs.limit, None).savings((multiplier > 0) * 1.0, multiplier, columns)
        self.merit = merit = np.zeros(len(self.merit))
        if_free = np.where((kind[columns] == NEW) & (sums > 0), np.inf, 0)
        merit[columns] = np.divide(sums, self._cost[columns], out=if_free, where=self._cost[columns] > 0)
        size = max(int(CORE_A_SITE * self.primal.sum()), SMALLEST)
        is_kept = (self.primal[self.core] > LEAST_PRIMAL) | (kind[self.core] != NEW)
        old = self.core[np.lexsort((-merit[self.core], ~is_kept))][: max(size, is_kept.sum())]
        others = self._random.permutation(columns[merit[columns] >= NEARLY_PAYS * min(merit.max(), 1)])
        self.core = np.union1d(old, farthest_of_each(others, costs.nearest_rows()[others], merit[others]))

    def _bound(self, needs: CoverNeeds) -> float:
        """Once all columns have their merits."""
        rows, merit, rules = self._rows, self.merit, self._rules
        exceeding = np.flatnonzero(merit > 1)
        exceeding = exceeding[np.argsort(-merit[exceeding], kind="stable")]
        excess = np.full(len(rows), merit[exceeding[MOST_EXCEEDING:]].max(initial=1))
        for some, pairs in in_batches(partial(needs.pairs, rows), np.sort(exceeding[:MOST_EXCEEDING])):
            np.maximum.at(excess, pairs.row, merit[some][pairs.column_of_each()])
        feasible, closable = self._multiplier / excess, self._free[rules.kind[self._free] != NEW]
        taken = rules.select(closable, weighed(needs.pairs(rows, closable), feasible)).value
        return float(needs.need[rows] @ feasible * (1 - 1e-9) - taken)

    def _renew_rows(self, needs: CoverNeeds) -> None:
        """Around each column of the relaxation, take in the row that it covers least. Idle rows go."""
        used, cover = np.flatnonzero(self.primal > LEAST_PRIMAL), np.zeros(len(needs.need))
        for some, pairs in in_batches(partial(needs.pairs, np.arange(len(cover))), used):
            cover += levels_of(pairs, np.ones(len(cover)), self.primal[some])
        is_short = cover < WELL_COVERED * needs.need
        is_short[self._rows] = False
        short = self._random.permutation(np.flatnonzero(is_short))
        cell, cost = nearest_of(needs.costs, short, used)
        remoteness = np.minimum(cost / (needs.limit or 1), 2) if np.isfinite(needs.limit) else 0
        new = farthest_of_each(short, cell, 0.01 * remoteness - cover[short] / needs.need[short])
        is_idle = self._multiplier < IDLE * self._unit
        size = max(int(ROWS_A_SITE * self.primal.sum()), SMALLEST, (~is_idle).sum())
        self._keep(np.lexsort((cover[self._rows] / needs.need[self._rows], is_idle))[:size])
        self._rows, more = np.append(self._rows, new), np.zeros(len(new))
        self._multiplier, self._direction = np.append(self._multiplier, more), np.append(self._direction, more)
