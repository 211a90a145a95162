"""A stream of calls, played against a fleet. It shows how far the formula of expected cover flatters a plan.

Calls come at random moments, from places in proportion to their weight. Each takes the nearest free vehicle, which is
back at its post after a random time. A call that finds none free is lost, and so is not in time. With N vehicles and
calls at a rate of a for each mean time away, the share that is lost is Erlang's B(N, a), and each vehicle is busy

    a (1 - B(N, a)) / N

of the time. The rate is the one that makes this the share that was asked for.

Larson (1974), "A hypercube queuing model for facility location and redistricting in urban emergency services".
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import kernel
from geopmed.solver.draws import N_DRAWS, next_draw
from geopmed.solver.problem import Problem

CALLS, WARM_UP = 2_000_000, 20_000  # the share is then within about 0.1 of a percentage point
MOST_PLACES, MOST_ENTRIES = 20_000, 10_000_000  # an even sample stands for more
RETRIES, BUSY_TOLERANCE = 6, 0.003  # where some posts have no route to some calls, the rate is found by trial


class Played(NamedTuple):
    in_time: float  # a share of all calls
    busy: float  # of the time, for the mean vehicle


def erlang_loss(vehicles: int, rate: float) -> float:
    lost = 1.0
    for count in range(1, vehicles + 1):
        lost = rate * lost / (count + rate * lost)
    return lost


def rate_for(vehicles: int, busy: float) -> float:
    def busier(rate: float) -> float:
        return rate * (1 - erlang_loss(vehicles, rate)) - vehicles * busy

    return brentq(busier, vehicles * busy * 0.999, 2 * vehicles / (1 - busy)) if busy else 0.0


def played(problem: Problem, columns: Indices, vehicles: Indices) -> Played:
    """For so many vehicles at each of these columns."""
    assert problem.busy is not None and problem.within is not None
    columns, vehicles = columns[vehicles > 0], vehicles[vehicles > 0].astype(np.int64)
    if not len(columns):
        return Played(0.0, 0.0)
    rows, weights = _places(problem.weights, min(MOST_PLACES, MOST_ENTRIES // len(columns)))
    table = problem.costs.table(rows, columns).astype(float)
    order, n_routes = np.argsort(table, axis=1, kind="stable"), np.isfinite(table).sum(axis=1)
    n_in_time, part = (table <= problem.within).sum(axis=1), float(problem.weights.sum()) / problem.total_weight
    if not problem.busy or not n_routes.any():
        return Played(part * float(np.average(n_in_time > 0, weights=weights)), 0.0)
    random, rate = np.random.default_rng(problem.seed), rate_for(int(vehicles.sum()), problem.busy)
    calls, seed = random.choice(len(rows), WARM_UP + CALLS, p=weights / weights.sum()), random.integers(1, 2**40)
    for _ in range(RETRIES):
        in_time, busy = _play(calls, order, n_in_time, n_routes, vehicles, rate, seed)
        if (n_routes == len(columns)).all() or abs(busy - problem.busy) < BUSY_TOLERANCE:
            break
        rate *= min(problem.busy / (busy or 1e-9) * (1 - busy) / (1 - problem.busy), 2)
    return Played(part * in_time, busy)


def _places(weights: Floats, most: int) -> tuple[Indices, Floats]:
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    marks = (np.arange(most) + 0.5) * weights.sum() / most
    rows, counts = np.unique(np.searchsorted(np.cumsum(weights), marks), return_counts=True)
    return rows, counts * 1.0


@kernel
def _play(
    calls: Indices, order: Indices, n_in_time: Indices, n_routes: Indices, vehicles: Indices, rate: float, draw: Any
) -> tuple[float, float]:
    """The share of the calls in time, and of the vehicles that they find busy. Times away are exponential."""
    free, away, n_away = vehicles.copy(), np.empty(vehicles.sum(), np.int64), 0
    in_time = found_busy = 0
    for number, place in enumerate(calls):
        while True:  # vehicles come back until the next call comes first
            draw = next_draw(draw)
            event = draw / N_DRAWS * (n_away + rate)
            if event >= n_away:
                break
            free[away[int(event)]] += 1
            n_away -= 1
            away[int(event)] = away[n_away]
        found_busy += n_away * (number >= WARM_UP)
        for rank in range(n_routes[place]):
            post = order[place, rank]
            if free[post]:
                free[post], away[n_away], n_away = free[post] - 1, post, n_away + 1
                in_time += rank < n_in_time[place] and number >= WARM_UP
                break
    return in_time / (len(calls) - WARM_UP), found_busy / (len(calls) - WARM_UP) / len(away)
