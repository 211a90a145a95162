"""The search for a fleet of one size: rounds on a core of posts, with a pricing of all posts after each."""

import math
from functools import partial

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals, without_repeats
from geopmed.base.kernels import side_by_side
from geopmed.solver import screen
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.additive import weighed
from geopmed.solver.costs import MatrixCosts, columns_near, nearest_of
from geopmed.solver.fleet import exact
from geopmed.solver.fleet.moves import Deployment, annealed
from geopmed.solver.fleet.relaxation import ascended, kept_by_rows, marginal_shares
from geopmed.solver.lagrangian.core import ACTIVE_PRIMAL, rank_in_cell
from geopmed.solver.pairs import Pairs
from geopmed.solver.problem import Problem
from geopmed.solver.reshaped import in_batches, lost_shares, screened_savings

POSTS_A_VEHICLE, SPARE_VEHICLES = 25, 16  # in the core
MOST_PAIRS, BYTES_A_PAIR, POSTS_TO_COUNT = 16_000_000, 50, 64  # likewise
NEAR_POSTS, NEAR_TO_JOIN, LIKELY_POSTS = 16, 4, 4_000
NEARLY_BEST = 0.97  # among very many posts, one with less is priced only roughly
WORK_A_ROUND, MOVES_A_VEHICLE = 600_000_000, 2_000  # pairs that annealing reads
FEW_PAIRS = 400  # HiGHS solves these at once
HOTTEST = 0.03  # of what a vehicle adds
MOST_IDLE_ROUNDS, ROUNDS_BEFORE_HIGHS, LEAST_PROGRESS = 15, 2, 0.01  # an idle round closes less of the gap


class FleetSearch:
    """`won` and `bound` count what today's vehicles win too."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        assert problem.busy is not None and problem.vehicles is not None
        self._problem, self._busy, self._clock = problem, problem.busy, clock
        self._random, self._in_reach = (
            np.random.default_rng(problem.seed),
            lost_shares(problem.costs, problem.within or 0, None),
        )
        is_barred = np.zeros(problem.costs.shape[1], bool) if problem.fixed is None else problem.fixed > 0
        self._posts = np.union1d(problem.candidates, problem.existing[~is_barred[problem.existing]]).astype(np.int64)
        self._stake = problem.weights
        in_reach_today = np.zeros(len(self._stake))
        for some, pairs in in_batches(self._pairs_of, problem.existing):
            in_reach_today += totals(pairs.row, problem.vehicles[some][pairs.column_of_each()], len(in_reach_today))
        self._stake = problem.weights * self._busy**in_reach_today
        self.won = self.today = float((problem.weights - self._stake).sum())
        if len(self._posts):
            self._stake = self._stake * (nearest_of(self._in_reach, problem.rows, self._posts)[1] == 0)
        self.utmost = self.today + float(self._stake.sum()) * bool(len(self._posts))  # with no end of vehicles
        self.plan: Indices = self._posts[:0]  # the column of each new vehicle
        self._core: Indices = self._posts[:0]
        self.bound, self._marginal = self.today, marginal_shares(self._busy, 0)
        self._rate: Floats = np.zeros(len(self._stake))
        self._parts: Floats = np.zeros(problem.costs.shape[1])  # of the fleet at each column, in the relaxation
        self._kept, self._best_gain = self.utmost, 0.0  # the two terms of the last bound, for any size
        self._idle, self._is_exhausted = 0, False

    def _pairs_of(self, columns: Indices) -> Pairs:
        pairs = self._in_reach.pairs((self._stake > 0) * 1.0, np.ones(len(self._stake)), columns)
        pairs.cost[:] = 1
        return pairs

    @property
    def is_over(self) -> bool:
        return self._is_exhausted or self._idle >= MOST_IDLE_ROUNDS or self._clock.expired

    def least_vehicles(self, needed: float) -> int:
        """A bound on how many win so much, by the last pricing."""
        return max(math.ceil((needed - self._kept) / self._best_gain - 1e-9), 0) if self._best_gain else 0

    def grow(self, count: int, enough: float = math.inf) -> None:
        """Add vehicles, until there are so many or they win enough."""
        if len(self.plan):
            self._rate = self._marginal[np.minimum(self._deployment(self.plan).level, len(self.plan) - 1)]
            self._set_core(self._promising(self._gains(), count))
        else:
            self._set_core(self._random.permutation(self._posts)[: self._core_size(count)])
        self._marginal = marginal_shares(self._busy, count)
        places = np.searchsorted(self._core, self.plan)
        self.start_from(self._core[self._deployment(self.plan).grown(places, count, enough - self.today)])
        level = self._deployment(self.plan).level
        self._rate = (self._marginal[level] + self._marginal[np.maximum(level - 1, 0)]) / 2

    def shrink(self) -> None:
        self.start_from(self._core[self._deployment(self.plan).less_one(np.searchsorted(self._core, self.plan))])

    def start_from(self, plan: Indices) -> None:
        """A plan of another size, and no larger than the last `grow` allowed."""
        if not np.isin(plan, self._core).all():
            self._set_core(np.append(self._core, plan))
        self.plan, self.won = plan, self.today + self._deployment(plan).won
        everywhere = self.today + float(self._stake.sum() * self._marginal[: len(plan)].sum())
        self.bound = max(min(everywhere, self._kept + len(plan) * self._best_gain), self.won)
        self._idle, self._is_exhausted = 0, False

    def advance(self, slack: float) -> None:
        """One round. HiGHS, if it takes over, may stop within the `slack`."""
        count, gap, core = len(self.plan), self.bound - self.won, self._core
        parts = (self._parts if self._parts.any() else totals(self.plan, None, len(self._parts)))[core]
        terms = self._pairs, self._stake, self._marginal, self._rate, parts * count / parts.sum(), count, self._clock
        (self._rate, parts), plan = side_by_side(partial(ascended, *terms), partial(self._annealed, parts))
        self._parts = totals(core, parts, len(self._parts))
        self._offer(plan)
        gains = self._gains()
        self._kept = (self.today + kept_by_rows(self._rate, self._stake, self._marginal)) * (1 + 1e-12)
        gains *= 1 + 1e-12
        self._best_gain = float(gains.max())
        self.bound = max(min(self.bound, self._kept + count * self._best_gain), self.won)
        self._idle = 0 if self.bound - self.won < (1 - LEAST_PROGRESS) * gap else self._idle + 1
        if self.bound - self.won <= slack or self._clock.expired:
            return
        # A better plan can use only these.
        useful = self._posts[gains >= self.won - self._kept - (count - 1) * self._best_gain]
        if len(useful) <= exact.MOST_POSTS and (self._idle >= ROUNDS_BEFORE_HIGHS or len(self._pairs.row) < FEW_PAIRS):
            self._set_core(useful)
            self._solve_exactly(slack)
        if not self._is_exhausted and len(self._core) < len(self._posts):
            self._set_core(self._promising(gains, count))

    def gather(self) -> None:
        """A new post is given up where its vehicles do as well at one that is open anyway."""
        costs, existing = self._problem.costs, np.intersect1d(self._problem.existing, self._posts)
        self._set_core(existing)
        fleet = self._deployment(self.plan)
        places: Indices = np.searchsorted(self._core, self.plan)
        for post in np.searchsorted(self._core, np.setdiff1d(self.plan, existing)):
            others = np.setdiff1d(np.append(places, np.searchsorted(self._core, existing)), post)
            if len(others):
                near = columns_near(costs, self._core[post], self._core[others], NEAR_TO_JOIN)
                places = fleet.joined(places, post, np.searchsorted(self._core, near))
        self.plan = self._core[places]

    def _solve_exactly(self, slack: float) -> None:
        found = exact.solved(self._pairs, self._stake, self._marginal, len(self.plan), 0.9 * slack, self._clock)
        if found is not None:
            self._offer(self.plan if found[0] is None else self._core[found[0]])
            self.bound, self._is_exhausted = max(min(self.bound, self.today + found[1]), self.won), True

    def _offer(self, plan: Indices) -> None:
        if (won := self.today + self._deployment(plan).won) > self.won:
            self.plan, self.won = plan, won

    def _deployment(self, plan: Indices) -> Deployment:
        return Deployment.of(self._pairs, self._stake, self._marginal, np.searchsorted(self._core, plan))

    def _annealed(self, parts: Floats) -> Indices:
        """Vehicles also jump to where the relaxation has parts of them."""
        core, costs, random, count = self._core, self._problem.costs, self._random, len(self.plan)
        apart = MatrixCosts(np.ascontiguousarray(costs.table(costs.nearest_rows()[core], core)))
        near = apart.nearest(np.arange(len(core)), np.arange(len(core)), min(NEAR_POSTS, len(core)))[0]
        chance = parts / parts.sum() + 0.5 / len(core)
        likely, fleet = random.choice(len(core), LIKELY_POSTS, p=chance / chance.sum()), self._deployment(self.plan)
        moves = min(WORK_A_ROUND * len(core) // (10 * len(self._pairs.row) + 1), MOVES_A_VEHICLE * count) + count
        heat = HOTTEST * random.random() ** 2 * float(weighed(self._pairs, fleet.adds).max())
        places = np.searchsorted(core, self.plan)
        return core[annealed(fleet, places, near, likely, heat, moves, random.integers(1, 2**40))]

    def _gains(self) -> Floats:
        """For each post, at least the sum of its rows' multipliers."""
        multiplier = self._rate * self._stake
        own = weighed(self._pairs, multiplier)
        if len(self._core) == len(self._posts):
            return own
        if len(self._posts) < screen.MANY_COLUMNS:
            return self._in_reach.exact_savings((multiplier > 0) * 1.0, multiplier, self._posts)
        exact_from = NEARLY_BEST * float(own.max())
        return screened_savings(
            self._in_reach, (multiplier > 0) * 1.0, multiplier, self._posts, exact_from, self._clock
        )

    def _core_size(self, count: int) -> int:
        sample = self._posts[:: len(self._posts) // POSTS_TO_COUNT + 1]
        each = len(self._pairs_of(sample).row) / len(sample) + 1
        affordable = min(MOST_PAIRS, self._problem.memory / BYTES_A_PAIR) / each
        return int(max(min(POSTS_A_VEHICLE * (count + SPARE_VEHICLES), affordable), 2 * min(count, affordable), 2))

    def _promising(self, gains: Floats, count: int) -> Indices:
        """What the relaxation uses, the best post near each of the core's, and some beside the plan's."""
        size, posts, costs = self._core_size(count), self._posts, self._problem.costs
        if len(posts) <= size:
            return posts
        active = self._core[np.argsort(-self._parts[self._core], kind="stable")]
        active = active[self._parts[active] > ACTIVE_PRIMAL][: 2 * size // 3]
        by_gain = posts[np.argsort(-gains, kind="stable")]
        by_gain = by_gain[~np.isin(by_gain, active)]
        cell = nearest_of(costs, costs.nearest_rows()[by_gain], self._core)[0]
        beside, apart = nearest_of(costs, costs.nearest_rows()[posts], np.unique(self.plan))
        order = np.argsort(apart * self._random.uniform(1, 6, len(apart)), kind="stable")
        near = posts[order[np.argsort(rank_in_cell(beside[order]), kind="stable")[: size // 6]]]
        return without_repeats(np.concatenate([active, near, by_gain[rank_in_cell(cell) == 0], by_gain]))[:size]

    def _set_core(self, columns: Indices) -> None:
        vars(self).pop("_pairs", None)  # never two cores in memory
        self._core = np.union1d(columns, self.plan).astype(np.int64)
        self._pairs = self._pairs_of(self._core)
        self._parts = totals(self._core, self._parts[self._core], len(self._parts))
