"""The best purchases, by trying every plan. Who goes where under each is left to SciPy."""

from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy.optimize import LinearConstraint, milp


def question(cost, weights, room, is_old, sizes, budgets, *, lot=0.0, limit=np.inf, is_split=False):
    """`weights` are [year, row]. `sizes` are (name, capacity, cost, action). A capacity may go by column.

    `budgets` are each year's own, or None. A lot of inf is not on offer.
    """
    lots, m = np.broadcast_to(lot, len(room)), len(room)
    offers = {
        (column, name): (np.broadcast_to(capacity, m)[column], price + (0 if is_old[column] else lots[column]))
        for column in range(m)
        for name, capacity, price, action in sizes
        if (action == "enlarge") == is_old[column] and (is_old[column] or lots[column] < np.inf)
    }
    return SimpleNamespace(
        cost=np.where(cost <= limit, cost, np.inf),
        weights=np.array(weights, float),
        room=np.where(is_old, room, 0.0),
        offers=offers,
        budgets=None if budgets is None else np.cumsum(budgets),
        is_split=is_split,
    )


def capacities(q, actions):
    """[year, column], for actions of (year, column, size)."""
    found = np.tile(q.room, (len(q.weights), 1))
    for year, column, size in actions:
        found[year:, column] += q.offers[column, size][0]
    return found


def spent_by_year(q, actions):
    return np.array(
        [sum(q.offers[j, size][1] for t, j, size in actions if t <= year) for year in range(len(q.weights))]
    )


def is_allowed(q, actions):
    is_once = len({column for _, column, _ in actions}) == len(actions)
    return is_once and (q.budgets is None or (spent_by_year(q, actions) <= q.budgets * (1 + 1e-9)).all())


def all_plans(q):
    plans = [()]
    for column in range(len(q.room)):
        own = [(year, j, size) for j, size in q.offers if j == column for year in range(len(q.weights))]
        plans += [(*plan, action) for plan in plans for action in own if is_allowed(q, (*plan, action))]
    return plans


def placed_and_trips(q, weights, capacity):
    """The most weight that has a place, and its least total trip."""
    row, column = np.nonzero(np.isfinite(q.cost) & (weights > 0)[:, None] & (capacity > 0))
    if not len(row):
        return 0.0, 0.0
    load = weights[row]
    rules = [
        LinearConstraint((row == np.arange(len(weights))[:, None]) * 1.0, ub=1),
        LinearConstraint((column == np.arange(len(capacity))[:, None]) * load, ub=capacity),
    ]
    asked = {"integrality": np.full(len(row), not q.is_split), "options": {"mip_rel_gap": 0}}
    placed = -milp(-load, constraints=rules, **asked).fun
    trips = milp(load * q.cost[row, column], constraints=[*rules, LinearConstraint(load, placed - 1e-7)], **asked).fun
    return placed, trips


def best(q):
    """The weight placed, the money spent and the total trip of the best plan."""

    @cache
    def of_year(year, capacity):
        return placed_and_trips(q, q.weights[year], np.array(capacity))

    def at_most(own):
        reached = np.isfinite(q.cost) @ own.T.astype(bool)
        return np.minimum((q.weights * reached.T).sum(axis=1), own.sum(axis=1)).sum()

    plans = [(capacities(q, plan), spent_by_year(q, plan)[-1]) for plan in all_plans(q)]
    found = (-1.0, 0.0, 0.0)
    for own, spent in sorted(plans, key=lambda plan: (-at_most(plan[0]), plan[1])):
        if at_most(own) < found[0] - 1e-6:
            break
        if q.budgets is None and at_most(own) < found[0] + 1e-6 and spent > found[1] + 1e-9:
            continue
        placed, trips = np.sum([of_year(year, tuple(each)) for year, each in enumerate(own)], axis=0)
        is_better = (
            (spent, trips) < (found[1] + 1e-9, found[2])
            if q.budgets is None and abs(spent - found[1]) > 1e-9
            else trips < found[2]
        )
        if placed > found[0] + 1e-6 or (placed > found[0] - 1e-6 and is_better):
            found = placed, spent, trips
    return found


def broken_promises(q, reached, gaps, bound, slack=1e-5):
    """`reached` is a plan's (placed, spent, trips), `gaps` are its own by aim, and `bound` is on its trips."""
    (placed, spent, trips), (most, least, shortest) = reached, best(q)
    if placed > most * (1 + slack) + 1e-6:
        yield f"it places {placed}, but no plan places over {most}"
    if gaps["places"] < 1 and placed * (1 + gaps["places"]) < most * (1 - 1e-7) - 1e-6:
        yield f"places: {placed} with a gap of {gaps['places']}, but a plan places {most}"
    if q.budgets is None and "money" in gaps and spent * (1 - gaps["money"]) > least * (1 + 1e-7) + 1e-9:
        yield f"money: {spent} with a gap of {gaps['money']}, but {least} does"
    if (q.budgets is not None or least <= spent + 1e-9) and bound > shortest * (1 + slack) + 1e-4:
        yield f"trips: the bound is {bound}, but a plan has {shortest}"
    is_as_good = placed > most - 1e-6 and (q.budgets is not None or spent < least + 1e-9)
    if is_as_good and trips < shortest * (1 - slack) - 1e-4:
        yield f"trips: {trips}, but no plan has under {shortest}"
