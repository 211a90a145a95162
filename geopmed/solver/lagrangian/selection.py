"""The set of columns with the greatest net savings, by their number and within a budget."""

from collections.abc import Callable

import numpy as np

from geopmed.base.arrays import Floats, Indices

MOST_TURNS = 60  # of the search for a budget's multiplier, which ends in about ten

Pick = Callable[[Floats, int, int], Indices]  # as `best_set`, perhaps under further rules


def greatest(values: Floats, count: int) -> Indices:
    return (
        np.argpartition(-values, count - 1)[:count]
        if 0 < count < len(values)
        else np.arange(len(values))[: max(count, 0)]
    )


def best_set(values: Floats, least: int, most: int) -> Indices:
    """The places of those above zero, or of as many more or fewer as are asked for."""
    return greatest(values, min(max(int((values > 0).sum()), least), most))


def with_whole_count(
    net: Floats, cost: Floats, budget: float, pick: Pick, share: Floats, value: float
) -> tuple[Floats, float]:
    """From the best fractional choice within the budget, the best with a whole number of sites.

    Part of a site is worth much where there are few, so the count is held below the fractional one and then above it.
    """
    if abs((count := share.sum()) - round(count)) < 1e-9:
        return share, value
    spans = (0, int(count)), (int(count) + 1, len(net))
    return max((at_best_multiplier(net, cost, budget, pick, *span)[:2] for span in spans), key=lambda side: side[1])


def at_best_multiplier(
    net: Floats, cost: Floats, budget: float, pick: Pick, least: int, most: int
) -> tuple[Floats, float, float]:
    """Relax the budget with a multiplier. Any gives a bound, and cutting planes find the one that gives the least."""

    def taken(values: Floats) -> Floats:
        share = np.zeros(len(net))
        share[pick(values, least, most)] = 1
        return share

    def best_at(multiplier: float) -> Floats:
        return taken(net - multiplier * cost)

    if (dear := best_at(0)) @ cost <= budget:
        return dear, float(dear @ net), 0.0
    if (cheap := taken(-cost)) @ cost > budget:
        return dear, -np.inf, 0.0
    for _ in range(MOST_TURNS):
        multiplier = max(float((dear - cheap) @ net / ((dear - cheap) @ cost)), 0)
        value = float((found := best_at(multiplier)) @ net + multiplier * (budget - found @ cost))
        if value <= cheap @ net + multiplier * (budget - cheap @ cost) + 1e-13 * abs(value):
            break
        dear, cheap = (found, cheap) if found @ cost > budget else (dear, found)
    mix = (budget - cheap @ cost) / ((dear - cheap) @ cost)
    return cheap + mix * (dear - cheap), value, multiplier
