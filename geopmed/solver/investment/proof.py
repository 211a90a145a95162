"""How far from the best a plan may be in each of its aims, and which of them its gap speaks of."""

import numpy as np

from geopmed.base.arrays import Indices
from geopmed.solver.clock import Clock
from geopmed.solver.investment.bound import MoneyRelaxation, PlacesRelaxation, TripsRelaxation
from geopmed.solver.investment.offer import Actions, OfEachAim, Offer, PlacedPlan
from geopmed.solver.investment.placing import Placer
from geopmed.solver.problem import OPTIMAL_GAP, relative_gap

AIMS = "places", "money", "trips"
STEPS = 100  # of an ascent, for each unit of effort
SUMMING = 1e-9
FIRST_NO_PLACE = 10  # mean trips: what having no place is first valued at, in the bound on the trips


def gaps(placed: float, reached: OfEachAim, bounds: OfEachAim) -> dict[str, float]:
    """Of each aim, for a plan that has `reached` these figures."""
    more = reached.unplaced - bounds.unplaced
    most = placed + more * (more > SUMMING * (placed + reached.unplaced))
    found = map(relative_gap, (placed, reached.spent, reached.trips), (most, bounds.spent, bounds.trips))
    return {aim: float(gap * (gap > SUMMING)) for aim, gap in zip(AIMS, found, strict=True)}


def open_aim(gaps: dict[str, float], wanted: float) -> str:
    """The first that is not within the gap asked for; or else the one that is least proven."""
    return next((aim for aim in AIMS if gaps[aim] > wanted + OPTIMAL_GAP), max(reversed(AIMS), key=gaps.__getitem__))


class Proof:
    def __init__(self, offer: Offer, placer: Placer, gap: float) -> None:
        self._offer, self._placer, self._gap = offer, placer, gap
        self._relaxations: dict[str, PlacesRelaxation] = {}
        self._is_counted = not offer.is_split and bool((offer.weights == np.rint(offer.weights)).all())
        self.proven = dict.fromkeys(AIMS, 0.0)  # by other means
        self.favoured: Indices = offer.candidates[:0]

    def bounds(self, plan: PlacedPlan) -> OfEachAim:
        unplaced, spent, trips = (
            max(self.proven[aim], own.bound(plan) if (own := self._relaxations.get(aim)) else 0) for aim in AIMS
        )
        if self._is_counted:
            unplaced = max(np.ceil(unplaced - SUMMING * self._offer.total_weight), 0)
        spent = spent if self._offer.budgets is None else plan.spent
        return OfEachAim(*(float(min(pair)) for pair in zip((unplaced, spent, trips), _figures(plan), strict=True)))

    def gaps(self, plan: PlacedPlan) -> dict[str, float]:
        return gaps(self._offer.total_weight - plan.unplaced, _figures(plan), self.bounds(plan))

    def open_aim(self, plan: PlacedPlan) -> tuple[str, float]:
        found = self.gaps(plan)
        return (aim := open_aim(found, self._gap)), found[aim]

    def suffices(self, plan: PlacedPlan) -> bool:
        return self.open_aim(plan)[1] <= self._gap + OPTIMAL_GAP

    def tighten(self, plan: PlacedPlan, effort: int, clock: Clock) -> None:
        """The bound of the aim that is open. Each aim gets a first one, so that no figure of the result is without."""
        for aim in AIMS:
            is_first = aim not in self._relaxations
            if self.gaps(plan)[aim] and (is_first or self.open_aim(plan)[0] == aim):
                if is_first:
                    self._relaxations[aim] = self._first_relaxation(aim, plan)
                self._relaxations[aim].tighten(plan, STEPS * effort, clock)
                self.favoured = self._relaxations[aim].favoured if self.open_aim(plan)[0] == aim else self.favoured

    def _first_relaxation(self, aim: str, plan: PlacedPlan) -> PlacesRelaxation:
        offer, placer = self._offer, self._placer
        no_place = placer.no_place(len(offer.existing) + len(plan.actions.column))
        if aim == "places":  # those count who compete for the places that are short
            return PlacesRelaxation(offer, (placer.paid(plan.actions, 2 * no_place) > no_place) * 1.0)
        places = self._relaxations.get("places") or PlacesRelaxation(offer, 0 * offer.weights)
        if aim == "money":
            is_offered, is_short = np.isfinite(offer.price), placer.paid(Actions.none(), 2 * no_place) > no_place
            return MoneyRelaxation(offer, is_short * (offer.price[is_offered] / offer.adds[is_offered]).min(), places)
        if plan.unplaced:
            no_place = min(FIRST_NO_PLACE * plan.trips / (offer.total_weight - plan.unplaced), no_place)
        return TripsRelaxation(offer, placer.paid(plan.actions, no_place), places)


def _figures(plan: PlacedPlan) -> OfEachAim:
    return OfEachAim(plan.unplaced, plan.spent, plan.trips)
