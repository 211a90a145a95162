"""Plans on a core of posts: vehicles are added or taken out greedily, and moved one at a time by annealing."""

import heapq
from typing import Any, NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import inner_kernel, kernel
from geopmed.solver.draws import N_DRAWS, next_draw
from geopmed.solver.pairs import Pairs

NEAR_TRIES, FAR_TRIES = 3, 2  # posts that a vehicle looks at in one move
COOLING = 0.02  # the last heat, as a share of the first


class Deployment(NamedTuple):
    """It is changed in place."""

    pairs: Pairs  # the rows in reach of each post of the core
    stake: Floats  # what is still to be won of each row, beside today's vehicles
    marginal: Floats
    level: Indices  # the new vehicles in reach of each row
    adds: Floats  # what one more would add to each row

    @classmethod
    def of(cls, pairs: Pairs, stake: Floats, marginal: Floats, posts: Indices) -> "Deployment":
        """`posts` has the place of each vehicle."""
        found = cls(pairs, stake, marginal, np.zeros(len(stake), np.int64), stake * marginal[0])
        for post in posts:
            shift(found, post, 1)
        return found

    @property
    def won(self) -> float:
        return float(self.stake @ np.append(0, np.cumsum(self.marginal))[self.level])

    def grown(self, posts: Indices, count: int, enough: float) -> Indices:
        """With vehicles added, until there are so many or they win enough. What a post adds can only fall."""
        waiting, added, won = [(-np.inf, post) for post in range(self.pairs.n_columns)], list[int](), self.won
        while len(posts) + len(added) < count and won < enough:
            post = heapq.heappop(waiting)[1]
            if (adds := gain(self, post)) >= -min(waiting[:1], default=(0.0,))[0]:
                won += shift(self, post, 1)
                added.append(post)
            heapq.heappush(waiting, (-adds, post))
        return np.append(posts, added).astype(np.int64)

    def less_one(self, posts: Indices) -> Indices:
        """Without the vehicle that adds least."""
        used, losses = np.unique(posts), []
        for post in used:
            shift(self, post, -1)
            losses.append(shift(self, post, 1))
        shift(self, weakest := used[np.argmin(losses)], -1)
        return np.delete(posts, np.argmax(posts == weakest))

    def joined(self, posts: Indices, post: int, others: Indices) -> Indices:
        """With all vehicles of this post at the first of the others at which they win as much, if there is one."""
        count = int((posts == post).sum())
        lost = sum(shift(self, post, -1) for _ in range(count))
        for other in (*others, post):
            if sum(shift(self, other, 1) for _ in range(count)) >= lost * (1 - 1e-13) or other == post:
                break
            for _ in range(count):
                shift(self, other, -1)
        return np.where(posts == post, other, posts)


@inner_kernel
def gain(fleet: Deployment, post: Any) -> float:
    rows, total = fleet.pairs.row[fleet.pairs.start[post] : fleet.pairs.start[post + 1]], 0.0
    for e in range(len(rows)):
        total += fleet.adds[rows[e]]
    return total


@kernel
def shift(fleet: Deployment, post: Any, sign: Any) -> float:
    """Add a vehicle, or take one out. Gives what it wins."""
    won = gain(fleet, post) if sign > 0 else 0.0
    for row in fleet.pairs.row[fleet.pairs.start[post] : fleet.pairs.start[post + 1]]:
        fleet.level[row] += sign
        fleet.adds[row] = fleet.stake[row] * fleet.marginal[fleet.level[row]]
    return won if sign > 0 else gain(fleet, post)


@kernel
def annealed(
    fleet: Deployment, posts: Indices, near: Indices, likely: Indices, heat: float, moves: int, draw: Any
) -> Indices:
    """The best posts that are met. Others are drawn from those `near` a vehicle's own, and from the `likely` ones."""
    posts, best, change, best_change, cooling = posts.copy(), posts.copy(), 0.0, 0.0, COOLING ** (1 / moves)
    for move in range(moves):
        vehicle, heat = move % len(posts), heat * cooling
        own = posts[vehicle]
        lost = shift(fleet, own, np.int64(-1))
        draw = next_draw(draw)
        most = lost + heat * np.log((draw + 1) / N_DRAWS)
        for turn in range(NEAR_TRIES + FAR_TRIES):
            draw = next_draw(draw)
            post = near[own, (draw >> 17) % near.shape[1]] if turn < NEAR_TRIES else likely[(draw >> 17) % len(likely)]
            adds = gain(fleet, post) if post >= 0 and post != own else -np.inf
            if adds > most:
                posts[vehicle], most = post, adds
        change += shift(fleet, posts[vehicle], np.int64(1)) - lost
        if change > best_change:
            best[:], best_change = posts, change
    return best
