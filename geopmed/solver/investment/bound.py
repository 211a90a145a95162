"""Bounds on the three aims, by Lagrangian relaxation.

Each unit of weight has a value in each year, and may then be taken by any number of sites. Every site packs a knapsack,
and the money buys the knapsacks that are worth most. For any values of 0 or more:

    aim >= sum(weight value) - value of those who may stay without a place - worth of today's sites - worth bought

The values are tuned by the volume algorithm on a core of the columns. Only pricing all columns gives a bound.

Cornuéjols, Sridharan and Thizy (1991), "A comparison of heuristics and relaxations for the capacitated plant location
problem".
"""

from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, without_repeats
from geopmed.solver.clock import Clock
from geopmed.solver.investment.knapsacks import Worths, best_of, last_of, shares_taken, worths_in_pairs
from geopmed.solver.investment.offer import Actions, Offer, PlacedPlan
from geopmed.solver.investment.selection import Purse, common_step
from geopmed.solver.lagrangian.volume import Schedule, Volume, observe, step_toward
from geopmed.solver.pairs import Pairs, join_pairs

SCHEDULE = Schedule(
    short_step_blend=0.1,
    long_step_blend=0.35,
    blend_range=10.0,
    failures_to_shrink=20,
    rests_at_zero=True,
    grows_freely=False,
)
FIRST_STEP = 0.05
MARGIN, MARGIN_GROWTH = 1.0, 6  # in mean trips; and for a value that used up half of its own
SHIFTS = 0, -0.3, 0.3, 1  # of the value of a place
CORE_COLUMNS, CORE_PAIRS = 1_500, 1_500_000
WIDER_CORE = 6  # where trips cost nothing, any column that reaches two dear rows is worth much
PAIRS_AT_ONCE, PROBES = 8_000_000, 32
SUMMING = 1e-12  # of the sum of weight times value


class _CoreColumns(NamedTuple):
    columns: Indices  # the existing ones first
    pairs: Pairs


class _PricedValues(NamedTuple):
    values: Floats
    bound: float  # if all had to have a place
    spendable: float  # it holds for plans that cost no more


class PlacesRelaxation:
    """A bound on the weight that has no place. The other aims change what is said here."""

    rate = 0.0  # what a unit of weight pays for a unit of cost

    def __init__(self, offer: Offer, values: Floats) -> None:
        self._offer, self.values, self._step = offer, values, common_step(offer.price)
        self._capacities = offer.capacities
        self.favoured = offer.candidates[:0]  # the best columns at the last pricing
        self._priced: list[_PricedValues] = []
        self._margins: Floats | None = None  # how far each value may rise before the core lacks pairs that it needs

    def bound(self, plan: PlacedPlan) -> float:
        """It holds for all plans that are as good as this one in the aims that come first."""
        weights, allowed = self._offer.weights, self._allowed(plan)
        holding = (each for each in self._priced if each.spendable >= plan.spent)
        return max([0.0, *(each.bound - best_of(each.values, weights, allowed) for each in holding)])

    def tighten(self, plan: PlacedPlan, steps: int, clock: Clock) -> None:
        """The first call only prices the values that it was given."""
        if self._priced:
            self._tune(plan, steps, clock.part(0.6))
        self._price(plan, clock)

    def _aim(self, plan: PlacedPlan) -> float:
        return plan.unplaced

    def _allowed(self, plan: PlacedPlan) -> float:
        """The weight that may stay without a place at no cost."""
        return 0.0

    def _cap(self, plan: PlacedPlan) -> float:
        """On the values."""
        return 1.0

    def _bought(self, plan: PlacedPlan, gains: Floats, price: Floats) -> tuple[float, Actions]:
        if self._offer.budgets is None:
            return _each_for_itself(np.where(np.isfinite(price), gains[0], 0))
        return self._purse(self._offer.budgets).best(gains, price)

    def _most_bought(self, plan: PlacedPlan, gains: Floats) -> float:
        """`_bought`, among all columns."""
        if self._offer.budgets is None:
            return self._bought(plan, gains, self._offer.price)[0]
        return float(self._purse(self._offer.budgets).curve(gains, self._offer.price)[-1])

    def _purse(self, budgets: Floats) -> Purse:
        return Purse.of(np.minimum(budgets, self._offer.dearest * len(self._offer.price)), self._step)

    # --- Pricing all columns.
    def _price(self, plan: PlacedPlan, clock: Clock) -> None:
        offer, values = self._offer, self.values
        self._floors = floors = self._floors_near(plan)
        worths = Worths.blank(len(values), self._capacities)
        # Until a column is priced, it is taken to be next door to everyone.
        sizes, each = np.unique(self._capacities, return_inverse=True)
        if len(sizes) > 64:
            most = self._capacities * values.max(axis=1)[:, None, None]
        else:
            pairs = zip(values, offer.weights, strict=True)
            most = np.array([[best_of(own, weights, size) for size in sizes] for own, weights in pairs])[:, each]
        worths.worth[:] = most.reshape(worths.worth.shape)
        for columns, own in (offer.existing, 0 * floors), (offer.candidates, floors):
            first, count = 0, PROBES
            while first < len(columns) and not (clock.interrupted or own is floors and clock.expired):
                some = columns[first : first + count]
                found, n_pairs = self._worths(some, own)
                worths.worth[:, some] = np.minimum(found.worth, worths.worth[:, some])
                first, count = first + count, min(PAIRS_AT_ONCE * count // (2 * n_pairs + 1) + 1, 4 * count, 4096)
        gains, whole = worths.gains, float((values * offer.weights).sum())
        self._note(plan, whole * (1 - SUMMING) - worths.worth[:, :, 0].sum(), gains)
        self._favour(plan, gains)

    def _favour(self, plan: PlacedPlan, gains: Floats) -> None:
        """The plan's own columns; and then, in turn, the best, those favoured before, and some of every merit."""
        offer = self._offer
        merit = (gains[0] / (offer.price + 1e-9 * (offer.dearest or 1)))[offer.candidates].max(axis=1)
        best = offer.candidates[np.argsort(-merit, kind="stable")]
        most = CORE_COLUMNS * (1 if self.rate else WIDER_CORE)
        # The best lie close together, and as soon as their rows are valued less, others are best.
        spread = best[
            np.unique((len(best) * np.linspace(0, 1, most, endpoint=False) ** 3).astype(np.int64))[: len(best)]
        ]
        turns = [best[:most], self.favoured, spread[np.argsort(np.arange(len(spread)) * 0.618 % 1)]]
        order = np.concatenate(turns)[np.argsort(np.concatenate([np.arange(len(own)) for own in turns]), kind="stable")]
        order = np.append(np.setdiff1d(plan.actions.column, offer.existing), order)
        self.favoured = without_repeats(order)[:most]

    def _note(self, plan: PlacedPlan, left: float, gains: Floats) -> None:
        spendable = plan.spent if self.rate and self._offer.budgets is None else np.inf
        self._priced.append(
            _PricedValues(self.values, left - self._most_bought(plan, gains) * (1 + SUMMING), spendable)
        )

    def _floors_near(self, plan: PlacedPlan) -> Floats:
        """For each year, about the least threshold of a candidate that is worth buying."""
        offer, none = self._offer, np.zeros(len(self.values))
        new = np.setdiff1d(plan.actions.column, offer.existing)[:PROBES]
        probes = np.union1d(new, offer.candidates[:: len(offer.candidates) // PROBES + 1])
        if not len(probes):
            return none
        worths = self._worths(probes, none)[0]
        best = np.argsort(-worths.worth.sum(axis=0).max(axis=1), kind="stable")[: max(len(new), 3)]
        return worths.threshold[:, best, self._capacities[probes[best]].argmax(axis=1)].min(axis=1)

    def _pairs(self, columns: Indices, floors: Floats, margin: Floats | float = 0.0) -> Pairs:
        """Those that gain more than the floor in some year, or nearly."""
        offer = self._offer
        above = np.where(offer.weights > 0, self.values - floors[:, None] + margin, 0).max(axis=0)
        radius = np.minimum(above if self.rate else np.where(above > 0, np.inf, 0), np.nextafter(offer.limit, np.inf))
        return offer.costs.pairs(np.maximum(radius, 0), np.ones(len(radius)), columns)

    def _worths(self, columns: Indices, floors: Floats) -> tuple[Worths, int]:
        pairs, weights = self._pairs(columns, floors), self._offer.weights
        values = self.values * (weights > 0)
        return worths_in_pairs(pairs, values, weights, self.rate, self._capacities[columns], floors), len(pairs.row)

    # --- Tuning on the core.
    def _core(self, plan: PlacedPlan, clock: Clock) -> _CoreColumns | None:
        offer, parts, count = self._offer, list[Pairs](), 0
        columns, none = np.append(offer.existing, self.favoured), np.zeros(len(self.values))
        ends = sorted({*range(0, len(columns), PROBES), len(offer.existing), len(columns)})
        for first, end in zip(ends, ends[1:], strict=False):
            is_existing = first < len(offer.existing)
            if clock.expired:
                return None
            if not is_existing and count > CORE_PAIRS:
                break
            parts.append(self._likely_pairs(columns[first:end], none if is_existing else self._floors))
            count += len(parts[-1].row) * (not is_existing)
        taken = columns[: sum(part.n_columns for part in parts)]
        return _CoreColumns(taken, join_pairs(parts, np.arange(len(taken))))

    def _likely_pairs(self, columns: Indices, floors: Floats) -> Pairs:
        """Those that the largest size would take, were their rows valued a margin higher."""
        if self._margins is None:
            return self._pairs(columns, floors, 1.0)
        pairs, capacities = self._pairs(columns, floors, 1.5 * self._margins), self._capacities[columns]
        found = worths_in_pairs(pairs, self.values, self._offer.weights, self.rate, capacities, 0 * floors)
        last, owner = found.threshold[:, np.arange(len(columns)), capacities.argmax(axis=1)], pairs.column_of_each()
        yearly = zip(self.values + self._margins, last, strict=True)
        kept = np.any([own[pairs.row] - pairs.cost > least[owner] for own, least in yearly], axis=0)
        start = np.append(0, np.cumsum(np.bincount(owner[kept], minlength=len(columns))))
        return Pairs(start, pairs.row[kept], pairs.cost[kept])

    def _on_core(self, plan: PlacedPlan, core: _CoreColumns, values: Floats) -> tuple[float, Floats]:
        """The bound if these were all columns and all had to have a place, and its subgradient."""
        weights, capacities = self._offer.weights, self._capacities[core.columns]
        worths = worths_in_pairs(core.pairs, values, weights, self.rate, capacities, np.zeros(len(values)))
        gained, (column, size, year) = self._bought(plan, worths.gains, self._offer.price[core.columns])
        times = np.zeros(worths.worth.shape)
        times[year, column, size + 1] = 1
        times = times.cumsum(axis=0)
        times[:, :, 0] = 1 - times.sum(axis=2)
        taken = shares_taken(core.pairs, values, weights, self.rate, capacities, worths.threshold, times)
        return float((values * weights).sum() - worths.worth[:, :, 0].sum() - gained), weights * (1 - taken)

    def _tune(self, plan: PlacedPlan, steps: int, clock: Clock) -> None:
        if (core := self._core(plan, clock)) is not None:
            self._ascend(plan, core, steps, clock)

    def _ascend(self, plan: PlacedPlan, core: _CoreColumns, steps: int, clock: Clock) -> None:
        weights, cap, allowed, none = self._offer.weights.ravel(), self._cap(plan), self._allowed(plan), np.empty(0)
        aim, scale = float(self._aim(plan)), np.divide(1, weights, np.zeros(len(weights)), where=weights > 0)
        highest = self.values + (np.inf if self._margins is None else self._margins)
        caps = np.minimum(highest.ravel(), cap)
        volume = Volume.at(self.values.ravel(), 0 * weights, none, scale, caps, FIRST_STEP)
        for _ in range(steps):
            value, subgradient = self._on_core(plan, core, volume.trial.reshape(self.values.shape))
            observe(volume, SCHEDULE, value - (allowed and allowed * cap), subgradient.ravel(), none)
            if not step_toward(volume, aim, aim) or clock.expired:
                break
        self.values = volume.multiplier.reshape(self.values.shape)
        if self._margins is not None:
            self._margins = np.where(
                self.values > highest - self._margins / 2, MARGIN_GROWTH * self._margins, self._margins
            )


class _AfterPlaces(PlacesRelaxation):
    """For an aim among the plans that place as many. `places` is the relaxation that bounds those."""

    def __init__(self, offer: Offer, values: Floats, places: PlacesRelaxation) -> None:
        super().__init__(offer, values)
        self._places = places

    def _allowed(self, plan: PlacedPlan) -> float:
        return plan.unplaced

    def _cap(self, plan: PlacedPlan) -> float:
        return last_of(self.values, self._offer.weights, plan.unplaced * (1 - 1e-9)) if plan.unplaced else np.inf

    def _tune(self, plan: PlacedPlan, steps: int, clock: Clock) -> None:
        """Where places are short, all who compete for them may be valued more at once, which an ascent finds late."""
        if (core := self._core(plan, clock)) is None:
            return
        if plan.unplaced:
            cap, weights = self._cap(plan) or self._aim(plan) / self._offer.total_weight, self._offer.weights
            trials = [np.maximum(self.values + share * cap * self._places.values, 0) for share in SHIFTS]
            found = [self._on_core(plan, core, own)[0] - best_of(own, weights, plan.unplaced) for own in trials]
            self.values = trials[int(np.argmax(np.array(found) >= max(found) - 1e-4 * self._aim(plan)))]
        self._ascend(plan, core, steps, clock)


class TripsRelaxation(_AfterPlaces):
    rate = 1.0

    def tighten(self, plan: PlacedPlan, steps: int, clock: Clock) -> None:
        if self._margins is None:
            self._margins = np.full(self.values.shape, MARGIN * plan.trips / (self._offer.total_weight - plan.unplaced))
        super().tighten(plan, steps, clock)

    def _aim(self, plan: PlacedPlan) -> float:
        return plan.trips

    def _spendable(self, plan: PlacedPlan) -> Purse:
        return self._purse(np.array([plan.spent]) if self._offer.budgets is None else self._offer.budgets)

    def _bought(self, plan: PlacedPlan, gains: Floats, price: Floats) -> tuple[float, Actions]:
        return self._spendable(plan).best(gains, price)

    def _most_bought(self, plan: PlacedPlan, gains: Floats) -> float:
        return float(self._spendable(plan).curve(gains, self._offer.price)[-1])


class MoneyRelaxation(_AfterPlaces):
    """Values are in money. The bound is the least that buys knapsacks worth as much as all who must have a place."""

    def __init__(self, offer: Offer, values: Floats, places: PlacesRelaxation) -> None:
        super().__init__(offer, values, places)
        self._curves: list[tuple[Floats, float, Floats, float]] = []

    def bound(self, plan: PlacedPlan) -> float:
        found = [super().bound(plan)]
        for values, left, curve, step in self._curves:
            needed = left - best_of(values, self._offer.weights, plan.unplaced)
            found.append(step * int(np.searchsorted(curve * (1 + SUMMING), needed)))
        return max(found)

    def _aim(self, plan: PlacedPlan) -> float:
        return plan.spent

    def _bought(self, plan: PlacedPlan, gains: Floats, price: Floats) -> tuple[float, Actions]:
        return _each_for_itself(gains[0] - price)

    def _note(self, plan: PlacedPlan, left: float, gains: Floats) -> None:
        super()._note(plan, left, gains)
        purse = self._purse(np.array([plan.spent]))
        self._curves.append((self.values, left, purse.curve(gains, self._offer.price), purse.step))


def _each_for_itself(profits: Floats) -> tuple[float, Actions]:
    """With no budget, every column takes its most profitable size."""
    column = np.flatnonzero(profits.max(axis=1) > 0)
    return float(profits[column].max(axis=1).sum()), Actions(column, profits[column].argmax(axis=1), 0 * column)
