"""Finding what to buy, by ruin and recreate on the flows of divisible rows.

A few purchases are moved, exchanged or dropped. What money is then left goes where the flows' prices promise most, and
new sites drift to the middle of their rows. The result is kept if

    new total - old total <= -heat log(a random fraction)

With no budget, the search is given a little less than its cheapest plan that places everyone, again and again.

Schrimpf, Schneider, Stamm-Wilbrandt and Dueck (2000), "Record breaking optimization results using the ruin and
recreate principle".
"""

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver.clock import Clock
from geopmed.solver.investment.flows import SPARE_SLOTS, ColumnPool, Flows
from geopmed.solver.investment.offer import MONEY_SLACK, Actions, OfEachAim, Offer
from geopmed.solver.investment.selection import Purse, common_step

MOST_NEW_SITES = 2_000
SAMPLE, MOST_SAMPLE, DRIFT_LINES = 24, 400, 24  # columns that are weighed for one purchase, and for a site's drift
HEAT = 0.03  # of the total trip of one site's rows
TRIES = 8  # with no budget: the purchases whose flows are found, for each that is made
NOISE = 1e-9


class Search:
    def __init__(self, offer: Offer, pool: ColumnPool, start: Actions, random: np.random.Generator) -> None:
        self._offer, self.pool, self._random = offer, pool, random
        self._flows, self._step = Flows(offer, pool, start), common_step(pool.price)
        self._budgets = offer.budgets
        self._on_offer = np.flatnonzero(np.isfinite(pool.price).any(axis=1))
        self.found: dict[bytes, tuple[OfEachAim, Actions]] = {}
        self._best = self._note()

    @property
    def best(self) -> Actions:
        return self._best[1]

    def construct(self, clock: Clock) -> None:
        """A first plan. Once the time is up, it is bought in a few large lots."""
        if self._offer.budgets is not None:
            self._spend_all(clock)
        else:
            self.place_all(clock)
        self._note()
        self.trim(clock)

    def improve(self, moves: int, clock: Clock) -> None:
        if self._offer.budgets is None:
            self._cheapen(moves, clock.part(0.7))
            self._budgets = self._offer.spent_by_year(self.best)
        self._flows.begin_at(self.best)
        for move in range(moves):
            if clock.expired:
                break
            self._try_a_change(1 - max(move / moves, clock.share_used()))
        self.trim(clock)

    def trim(self, clock: Clock) -> None:
        """Give up or shrink each purchase of the best plan, where nobody loses by it."""
        flows, pool = self._flows, self.pool
        flows.begin_at(self.best)
        for slot in sorted(flows.acting, key=lambda slot: -pool.price[flows.line[slot], flows.size[slot]]):
            line, year, price = flows.line[slot], flows.year[slot], pool.price[flows.line[slot]]
            cheaper = np.flatnonzero(price < price[flows.size[slot]])
            for size in (-1, *cheaper[np.argsort(price[cheaper])]) if not clock.expired else ():
                flows.drop(slot) if size < 0 else flows.buy(slot, line, size, year)
                best, (rank, actions) = self._best, self._note()
                if rank <= best[0]._replace(trips=best[0].trips * (1 + NOISE)):
                    self.found.pop(best[1].key, None)
                    self._best = rank, actions
                    flows.keep()
                    break
                flows.undo()

    def _note(self) -> tuple[OfEachAim, Actions]:
        (unplaced, trips), actions = self._flows.settled(), self._flows.actions
        found = self._offer.rank(unplaced, self._offer.spent_by_year(actions)[-1], trips), actions
        if not self.found or found[0] < self._best[0]:
            self._best = found
        self.found[actions.key] = found
        return found

    def _total(self) -> float:
        unplaced, trips = self._flows.settled()
        return unplaced * self.pool.no_place + trips

    def _left(self) -> Floats:
        """What may still be spent in each year."""
        assert self._budgets is not None
        left = self._budgets * (1 + MONEY_SLACK) - self._offer.spent_by_year(self._flows.actions)
        return np.minimum.accumulate(left[::-1])[::-1]

    # --- A first plan.
    def _spend_all(self, clock: Clock) -> None:
        cheapest = self.pool.price.min(initial=np.inf)
        while not clock.interrupted and (left := self._left()[-1]) >= cheapest and self._has_slots():
            count = int(min(SAMPLE + 4 * left / (cheapest or left / MOST_SAMPLE or 1), MOST_SAMPLE))
            lines = np.concatenate([np.arange(self.pool.n_existing), self._anywhere(count), self._for_unplaced()])
            lot = SPARE_SLOTS + len(self._flows.acting) // 4 if clock.expired else 1
            if not self._buy_best(lines, lot=lot) and not self._buy_best(self._on_offer, lot=lot):
                break

    def place_all(self, clock: Clock) -> None:
        """One purchase after another, with no budget. Where that is not enough, all take the largest size."""
        flows, pool = self._flows, self.pool
        adds, is_offered = pool.capacities[:, 1:] - pool.capacities[:, :1], np.isfinite(pool.price)
        self._place_more(is_offered, clock)
        if self._is_short() and not clock.interrupted:
            self._note()
            is_largest = is_offered & (adds == adds.max(axis=1, keepdims=True))
            for slot in flows.acting:
                flows.buy(slot, flows.line[slot], int(is_largest[flows.line[slot]].argmax()), 0)
            self._place_more(is_largest, clock)
        self._note()

    def _is_short(self) -> bool:
        return self._offer.rank(self._flows.settled()[0], 0, 0).unplaced > 0

    def _place_more(self, is_allowed: Mask, clock: Clock) -> None:
        at_most = np.where(is_allowed, np.inf, 0)
        while self._is_short() and not clock.interrupted and self._has_slots():
            near = np.concatenate([self._for_unplaced() for _ in range(1 if clock.expired else 4)])
            lines, tries = np.append(np.arange(self.pool.n_existing), near), 1 if clock.expired else TRIES
            if not self._buy_places(lines, at_most, tries) and not self._buy_places(self._on_offer, at_most, tries):
                break

    def _buy_places(self, lines: Indices, at_most: Floats, tries: int) -> bool:
        """The purchase that gives the most places for its price, of a few that promise most. False if none does.

        `at_most` has what each gave when it was last tried, since that only falls as more is bought (Minoux, 1978).
        """
        flows, lines = self._flows, self._not_bought(lines)
        unplaced, price = flows.settled()[0], self.pool.price[lines] + NOISE * (self._offer.dearest or 1)
        promised = np.minimum(np.minimum(flows.worths(lines, of_places=True).gains[0], unplaced), at_most[lines])
        merit, prices = (promised > NOISE * unplaced) * promised / price, flows.worths(lines).threshold
        if not merit.any():
            return False
        flows.keep()
        best, most = None, 0.0
        for place, size in zip(*np.unravel_index(np.argsort(-merit, None, "stable")[:tries], merit.shape), strict=True):
            if merit[place, size] <= most * (1 + 1e-6):
                break
            self._buy(lines[place], size, 0, prices[:, place, size + 1])
            at_most[lines[place], size] = given = unplaced - flows.settled()[0]
            flows.undo()
            if given > NOISE * unplaced and given / price[place, size] > most:
                best, most = (lines[place], size, 0, prices[:, place, size + 1]), given / price[place, size]
        return best is None or self._buy(*best)

    def _has_slots(self) -> bool:
        """Makes more where they run out, up to the limit."""
        flows = self._flows
        if len(flows.free) < SPARE_SLOTS // 2:
            flows.begin_at(flows.actions)
        return bool((flows.acting >= self.pool.n_existing).sum() < MOST_NEW_SITES)

    # --- Changes.
    def _cheapen(self, moves: int, clock: Clock) -> None:
        flows, beaten = self._flows, None
        for move in range(moves):
            if clock.expired or not self._best[0].spent:
                break
            if beaten != self._best[0][:2]:
                beaten = self._best[0][:2]
                flows.begin_at(self.best)
                self._budgets = self._offer.spent_by_year(self.best) * (1 - 1e-9)
                while self._left()[-1] < 0:
                    flows.drop(self._random.choice(flows.acting))
                self._recreate(flows.acting[:0])
                self._note()
                flows.keep()
            self._try_a_change(1 - move / moves)

    def _try_a_change(self, warmth: float) -> None:
        flows, random = self._flows, self._random
        self._has_slots()
        heat = HEAT * warmth**2 * flows.settled()[1] / (len(flows.line) - len(flows.free) + 1)
        wanted, before = self._total() - heat * np.log(1 - random.random()), flows.line.copy()
        kind, acting = random.random(), flows.acting
        if len(acting) and kind < 0.3:
            self._relocate(random.choice(acting))
        elif len(acting) > 1 and kind < 0.5:
            self._exchange(*random.choice(acting, 2, replace=False))
        else:
            self._recreate(self._ruin())
        if self._left().min() < 0:
            return flows.undo()
        if self._total() < wanted + 20 * heat:
            self._drift(np.flatnonzero((flows.line != before) & (flows.size >= 0)))
        self._note()
        return flows.keep() if self._total() <= wanted else flows.undo()

    def _relocate(self, slot: int) -> None:
        flows = self._flows
        lines = self._not_bought(self._around(slot, 2) if self._random.random() < 0.7 else self._anywhere(SAMPLE))
        size, year = flows.size[slot], flows.year[slot]
        if len(lines := lines[np.isfinite(self.pool.price[lines, size])]):
            lines = self._random.permutation(lines)[: self._random.choice([1, 3, SAMPLE])]
            worths = flows.worths(lines)
            best = int(worths.gains[year, :, size].argmax())
            flows.drop(slot)
            self._buy(lines[best], size, year, worths.threshold[:, best, size + 1])

    def _exchange(self, one: int, other: int) -> None:
        """Their years, their sizes, or both."""
        flows, slots, kind = self._flows, [one, other], self._random.integers(3)
        sizes, years = flows.size[slots], flows.year[slots]
        if kind and (one < self.pool.n_existing) == (other < self.pool.n_existing):
            sizes = sizes[::-1]
        if kind < 2:
            years = years[::-1]
        if np.isfinite(self.pool.price[flows.line[slots], sizes]).all():
            for slot, size, year in zip(slots, sizes, years, strict=True):
                flows.buy(slot, flows.line[slot], size, year)

    def _ruin(self) -> Indices:
        """Drop up to three purchases, often near each other. Gives lines around them."""
        flows, random, table = self._flows, self._random, self.pool.table
        slots = random.permutation(flows.acting)
        if len(slots) and random.random() < 0.5:
            slots = slots[np.argsort(table[flows.line[slots], table[flows.line[slots[0]]].argmin()], kind="stable")]
        slots = slots[: random.integers(1, 4)]
        lines = [slots[:0], *(self._around(slot, 2) for slot in slots)]
        lines += [flows.line[slots]] * (random.random() < 0.7)
        for slot in slots:
            flows.drop(slot)
        return np.concatenate(lines)

    def _recreate(self, around: Indices) -> None:
        random, pool = self._random, self.pool
        existing = random.permutation(pool.n_existing)[: SAMPLE // 2]
        lines = np.concatenate([around, existing, self._anywhere(SAMPLE // 2), self._for_unplaced()[: SAMPLE // 2]])
        is_barred = random.random(pool.price.shape[1]) < 0.3
        for _ in range(2 * SPARE_SLOTS):
            if not (is_barred.any() and self._buy_best(lines, is_barred) or self._buy_best(lines)):
                break
            is_barred &= random.random() < 0.5

    def _drift(self, slots: Indices) -> None:
        flows, pool = self._flows, self.pool
        for slot in np.tile(slots[slots >= pool.n_existing], 3):
            flows.settled()
            line, size, year = flows.line[slot], flows.size[slot], flows.year[slot]
            lines = self._not_bought(pool.near(int(pool.table[line].argmin()))[:DRIFT_LINES])
            lines = lines[
                (lines >= pool.n_existing) & (pool.capacities[lines, size + 1] >= pool.capacities[line, size + 1])
            ]
            lines = np.append(line, lines[pool.price[lines, size] <= pool.price[line, size] + self._left()[year]])
            flows.buy(slot, lines[flows.trips_from(slot, lines).argmin()], size, year)

    # --- Purchases.
    def _buy_best(self, lines: Indices, is_barred: Mask | None = None, lot: int = 1) -> bool:
        """The first `lot` of the purchases that would together use the money best. False if none gains."""
        lines, left = self._not_bought(lines), self._left()
        price = self.pool.price[lines] if is_barred is None else np.where(is_barred, np.inf, self.pool.price[lines])
        if left[-1] < price.min(initial=np.inf):
            return False
        worths = self._flows.worths(lines)
        gains = np.where((price <= left[:, None, None]) & (worths.gains > NOISE * self._total()), worths.gains, 0)
        purse = Purse.of(np.minimum(left, price[np.isfinite(price)].sum()), self._step)
        _, (place, size, year) = purse.best(gains, price)
        has_bought = False
        for k in np.lexsort((-gains[year, place, size], year))[:lot]:
            line = lines[place[k]]
            if price[place[k], size[k]] <= self._left()[year[k]] and len(self._not_bought(line[None])):
                has_bought |= self._buy(line, size[k], year[k], worths.threshold[:, place[k], size[k] + 1])
        return has_bought

    def _buy(self, line: int, size: int, year: int, prices: Floats) -> bool:
        slots = [line] if line < self.pool.n_existing else self._flows.free
        if len(slots):
            self._flows.buy(slots[0], line, size, year, prices)
        return bool(len(slots))

    def _not_bought(self, lines: Indices) -> Indices:
        is_free = np.zeros(len(self.pool.price), bool)
        is_free[lines] = np.isfinite(self.pool.price[lines]).any(axis=1)
        is_free[self._flows.line[self._flows.acting]] = False
        return np.flatnonzero(is_free)

    def _anywhere(self, count: int) -> Indices:
        return self._random.choice(self._on_offer, min(count, len(self._on_offer)), replace=False)

    def _around(self, slot: int, count: int) -> Indices:
        """Lines near a few of the slot's rows, and some near the site itself."""
        pool, random, rows = self.pool, self._random, self._flows.rows_at(slot)
        near = [pool.near(int(row))[:3] for row in (random.choice(rows, count) if len(rows) else ())]
        own = pool.near(int(pool.table[self._flows.line[slot]].argmin()))
        return np.concatenate([*near, own[(len(own) * random.random(3) ** 2).astype(np.int64)]])

    def _for_unplaced(self) -> Indices:
        """Lines near some of the rows that have no place."""
        self._flows.settled()
        near = [self.pool.near(int(row)) for row in self._random.permutation(self._flows.rows_at(-1))[: SAMPLE // 2]]
        return np.array([line for own in near for line in (own[0], self._random.choice(own))], np.int64)
