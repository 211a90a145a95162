"""The best purchases for an `Offer`, with bounds: rounds of search and of relaxation, and HiGHS where that is small."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from geopmed.errors import InputError
from geopmed.solver.clock import Clock
from geopmed.solver.costs import nearest_of
from geopmed.solver.investment.exact import WholeModel
from geopmed.solver.investment.offer import Actions, OfEachAim, Offer, PlacedPlan, Placement
from geopmed.solver.investment.placing import placement_of
from geopmed.solver.investment.planner import Planner
from geopmed.solver.investment.proof import AIMS, Proof
from geopmed.solver.investment.search import MOST_NEW_SITES
from geopmed.solver.problem import Division, Stages

FEW_PAIRS = 1_500  # HiGHS proves so few sooner than a round of search ends
BEFORE_HIGHS = 0.6  # of the time, at most
SHORT_EFFORTS, SHORT_GAP = (1, 4), 0.01
TODAY_SECONDS = 2
SEARCH_SHARE = 0.4  # of a round's time
IDLE_ROUNDS, LEAST_PROGRESS = 4, 0.02  # it gives up after so many rounds that each close less of the gap


class BoundedPlan(NamedTuple):
    """The weight with no place leaves out those whom no purchase could place."""

    plan: PlacedPlan
    bounds: OfEachAim
    stages: Stages
    today: Callable[[], Placement]  # the last year's rows at the existing sites alone


def invest(given: Offer, gap: float, seed: int, clock: Clock) -> BoundedPlan:
    offer, stages = given.tightened(), Stages(clock)
    _check_size(offer)
    if not offer.total_weight:
        years = [placement_of(offer, own, np.full(len(own), -1)) for own in offer.weights]
        return BoundedPlan(PlacedPlan(Actions.none(), years, 0.0), OfEachAim(0, 0, 0), stages, lambda: years[-1])
    planner = Planner(offer, gap, seed, clock)
    stages.record("construct", planner.best.trips)
    proof, program = Proof(offer, planner.placer, gap), WholeModel.if_small(offer)
    proof.tighten(planner.best, 0, clock.with_overtime(1).part(0.4))
    if program is None or program.n_pairs > FEW_PAIRS:
        _in_rounds(planner, proof, clock if program is None else clock.part(BEFORE_HIGHS))
        stages.record("search", planner.best.trips)
    if program is not None and not proof.suffices(planner.best):
        _exactly(program, planner, proof, gap, clock)
        stages.record("exact", planner.best.trips)
    plan = _without_idle_purchases(offer, planner.best)
    years = [_with_idle_rows(given, plan.actions, year, own) for year, own in enumerate(plan.years)]
    today = partial(_today, given, planner, gap, seed, clock) if len(plan.actions.column) else lambda: years[-1]
    return BoundedPlan(plan._replace(years=years), proof.bounds(plan), stages, today)


def placing_all(given: Offer, seed: int, clock: Clock) -> PlacedPlan | None:
    """A plan for an offer with no budget, by a short search and with no bound. None if it can place nobody."""
    if not (offer := given.tightened()).total_weight:
        return None
    planner = Planner(offer, SHORT_GAP, seed, clock)
    for effort in SHORT_EFFORTS:
        if not clock.sparing(clock.elapsed / 2).expired:
            planner.improve(effort, offer.candidates[:0], clock)
    return _without_idle_purchases(offer, planner.best)


def _check_size(offer: Offer) -> None:
    if offer.budgets is not None and len(offer.candidates) > MOST_NEW_SITES:
        prices = offer.price[offer.candidates]
        if offer.budgets[-1] > MOST_NEW_SITES * prices.max(where=np.isfinite(prices), initial=0):
            raise InputError(
                f"The budget would build more than {MOST_NEW_SITES:,} sites, which is the most that a plan may have. "
                "Are the budget and the costs in the same unit?"
            )


def _in_rounds(planner: Planner, proof: Proof, clock: Clock) -> None:
    """Each round has twice the work of the last."""
    idle, shortest = 0, np.inf
    for turn in count():
        # A round that is cut short still places the rows and prices the columns.
        if proof.suffices(planner.best) or idle == IDLE_ROUNDS or clock.sparing(shortest / 2 if turn else 0).expired:
            return
        (aim, gap), began = proof.open_aim(planner.best), clock.elapsed
        planner.improve(2**turn, proof.favoured, clock.part(SEARCH_SHARE))
        if not proof.suffices(planner.best):
            proof.tighten(planner.best, 2**turn, clock)
        then, shortest = proof.open_aim(planner.best), min(shortest, clock.elapsed - began)
        idle = idle + 1 if then[0] == aim and then[1] > gap * (1 - LEAST_PROGRESS) else 0


def _exactly(program: WholeModel, planner: Planner, proof: Proof, gap: float, clock: Clock) -> None:
    for aim in AIMS:
        if proof.gaps(planner.best)[aim] > gap * (aim == "trips") and not clock.expired:
            actions, plan, bound = program.solved(aim, planner.best, gap, clock.part(1 if aim == "trips" else 0.7))
            if actions is not None:
                planner.offer_exact(plan or planner.placer.plan(actions))
            proof.proven[aim] = bound


def _without_idle_purchases(offer: Offer, plan: PlacedPlan) -> PlacedPlan:
    """Each at the cheapest size that holds its people, and no sooner than it has any."""
    column, size, year = plan.actions
    beyond = offer.loads(plan.years)[:, column] * (1 - 1e-12) - offer.room[column]
    price = np.where(offer.adds[column] >= beyond.max(axis=0)[:, None], offer.price[column], np.inf)
    size = np.where(price.min(axis=1) < offer.price[column, size], price.argmin(axis=1), size)
    actions = Actions(column, size, np.maximum(year, (beyond > 0).argmax(axis=0))).only(beyond.max(axis=0) > 0)
    return PlacedPlan(actions, plan.years, float(offer.spent_by_year(actions)[-1]))


def _with_idle_rows(offer: Offer, actions: Actions, year: int, placement: Placement) -> Placement:
    """A row of no weight goes to the nearest open site."""
    row, sites = Division.of(placement).whole, np.flatnonzero(offer.capacity(actions, year))
    idle, assignment = np.flatnonzero(offer.weights[year, row] == 0), placement.assignment.copy()
    if len(idle) and len(sites):
        site, cost = nearest_of(offer.costs, row[idle], sites)
        assignment[idle] = np.where((site >= 0) & (cost <= offer.limit), sites[site], -1)
    return placement._replace(assignment=assignment)


def _today(offer: Offer, planner: Planner, gap: float, seed: int, clock: Clock) -> Placement:
    """A few rows may be hard to pack, and easy to prove."""
    last = len(offer.weights) - 1
    if not offer.is_split and offer.costs.shape[0] * len(offer.existing) <= FEW_PAIRS:
        as_it_is = replace(offer, weights=offer.weights[-1:], price=offer.price + np.inf, budgets=np.zeros(1))
        return invest(as_it_is, gap, seed, clock.another(TODAY_SECONDS)).plan.years[0]
    return _with_idle_rows(offer, Actions.none(), last, planner.placer.placement(Actions.none(), last))
