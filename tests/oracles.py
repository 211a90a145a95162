"""Random small instances, and their optima by enumeration."""

from itertools import combinations

import numpy as np
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

seeds = st.integers(0, 2**32 - 1)


def random_costs(random, n, m):
    kind = random.integers(5)
    if kind == 0:
        return random.integers(0, 3, (n, m)).astype(float)
    if kind == 1:
        return random.integers(0, 1000, (n, m)).astype(float)
    if kind == 2:
        return random.random((n, m)) * 10.0 ** random.integers(-4, 7)
    points = random.integers(0, 5, (max(n, m), 2)) if kind == 3 else random.random((max(n, m), 2))
    return cdist(points[:n], points[:m])


def random_case(seed, most_rows=24, most_columns=12):
    """Costs, weights, p and existing columns: with ties, zero weights and unreachable pairs among them."""
    random = np.random.default_rng(seed)
    n, m = random.integers(1, most_rows + 1), random.integers(1, most_columns + 1)
    costs = random_costs(random, n, m)
    if random.random() < 0.3:
        costs[random.random((n, m)) < random.uniform(0.1, 0.6)] = np.inf
    weights = [np.ones(n), random.integers(0, 5, n).astype(float), random.lognormal(0, 2, n)][random.integers(3)]
    existing = random.permutation(m)[: random.integers(0, min(m, 3))] if random.random() < 0.4 else []
    p = int(random.integers(0 if len(existing) else 1, min(m - len(existing), random.choice([4, m])) + 1))
    return costs, weights, p, [int(column) for column in existing]


def plans(costs, p, existing=()):
    """Each choice of open columns."""
    free = [column for column in range(costs.shape[1]) if column not in existing]
    return ([*chosen, *existing] for chosen in combinations(free, p))


def total(costs, weights, sites):
    counted = weights > 0
    return float(costs[counted][:, sites].min(axis=1, initial=np.inf) @ weights[counted])


def best_total(costs, weights, p, existing=()):
    return min(total(costs, weights, sites) for sites in plans(costs, p, existing))


def equivalent(trips, weights, kappa):
    """The Kolm-Pollak equivalent of each line of trips."""
    shares = weights / weights.sum()
    if kappa * trips.max(initial=0) < 500:
        return np.log1p(np.expm1(kappa * trips) @ shares) / kappa if kappa else trips @ shares
    return logsumexp(kappa * trips, b=shares, axis=-1) / kappa


def access_measures(cost, people, capacity, limits, weigh=None, share=None):
    """The formulas on a whole table, [point, site]. `share` is each point's part of its row."""
    inside = [np.isfinite(cost) & (cost <= limit * (1 + 2e-6)) for limit in sorted(limits) or [np.inf]]
    trip = inside[-1] * (1.0 if weigh is None else weigh(np.where(inside[-1], cost, 0)))
    trip[trip < 1e-100] = 0

    def over(amount, among):
        return np.where(among > 0, amount / np.where(among > 0, among, 1), 0)

    looking, once = people @ trip, people @ over(trip, trip.sum(1, keepdims=True))
    column_sums = (np.ones(len(people)) if share is None else share) @ trip
    points = {
        f"reach_{limit:.10g}".replace(".", "_"): own @ capacity
        for limit, own in zip(sorted(limits), inside, strict=False)
    }
    points["per_1000"] = 1000 * trip @ over(capacity, looking)
    points["balanced_per_1000"] = 1000 * over(trip, column_sums) @ over(capacity, once)
    units = np.where(capacity > 0, capacity, np.nan)
    return points, {"pressure": looking / units, "balanced_pressure": once / units}


def gini_by_pairs(values, people):
    """Half the mean difference between two people, over the mean."""
    values, people = values[known := np.isfinite(values)], people[known]
    total = values @ people
    return people @ np.abs(values[:, None] - values) @ people / (2 * people.sum() * total) if total else None
