"""The Lagrangian relaxation under side constraints.

With a multiplier u for each row and v >= 0 for each clique cut, every plan's total is at least

    sum(u) - sum(v) - max over allowed sets S of the sum over j in S of
                      (savings of j at u - opening cost of j - the v of the cliques that hold j)

The objective says what a column saves, and the side constraints which sets are allowed.

Fisher (1981), "The Lagrangian relaxation method for solving integer programming problems".
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.solver import screen
from geopmed.solver.clock import Clock
from geopmed.solver.constrained.incumbent import ConstrainedIncumbent
from geopmed.solver.constrained.objectives import Exactness, LocalSearch, SearchObjective
from geopmed.solver.constrained.rules import NEW, SideConstraints, grown_clique
from geopmed.solver.lagrangian.core import NEARLY_CHOSEN
from geopmed.solver.lagrangian.relaxation import MOST_HEADROOM
from geopmed.solver.lagrangian.volume import BOUND, FAILURES, STEP, Schedule, Volume, observe, step_toward
from geopmed.solver.pairs import Pairs

LEAST_PRIMAL, LEAST_EXCESS = 0.01, 0.05
MOST_NEW, MOST_MEMBERS = 12, 3_000
STEPS, STINTS = 50, 3  # of the ascent in a round; the pairs are cut again to the multipliers between stints
FIRST_STEP, LEAST_FIRST_STEP = 0.1, 0.01
CLIQUE_SCALE = 0.02  # of what a site's rows pay together
# Slower than the median's, since side constraints make the subgradients noisier.
SCHEDULE = Schedule(
    short_step_blend=0.04,
    long_step_blend=0.04,
    blend_range=1.0,
    failures_to_shrink=15,
    rests_at_zero=True,
    grows_freely=True,
)


# Clique cuts, which bring the spacing rule into the bound. Of columns that are all too near each other,
#
#     sum of y over the clique <= 1
#
# Each cut is relaxed with a multiplier of its own.
#
# Padberg (1973), "On the facial structure of set packing polyhedra".


class Cliques(NamedTuple):
    members: Mask  # [clique, column]
    multiplier: Floats

    @classmethod
    def none(cls, n_columns: int) -> "Cliques":
        return cls(np.zeros((0, n_columns), bool), np.empty(0))

    def separated(
        self, rules: SideConstraints, columns: Indices, conflicts: Mask, primal: Floats, unfixed: Indices
    ) -> "Cliques":
        """The cuts without the slack ones, and with new ones that the primal estimate violates."""
        if not conflicts.size or rules.between is None:
            return self
        useful = (self.multiplier > 0) | (self.members[:, columns] @ primal > 0.9)
        members, multiplier = self.members[useful], self.multiplier[useful]
        support = np.argsort(-primal, kind="stable")[: int((primal > LEAST_PRIMAL).sum())]
        seeds = {
            tuple(np.sort(grown_clique(conflicts, np.append(first, support[conflicts[first, support]]))))
            for first in support
        }
        for seed in sorted(map(np.array, sorted(seeds)), key=lambda seed: -primal[seed].sum()):
            if primal[seed].sum() < 1 + LEAST_EXCESS or len(members) - len(multiplier) == MOST_NEW:
                break
            if not members[:, columns[seed]].all(axis=1).any():
                line = np.isin(np.arange(members.shape[1]), _grown(rules, columns[seed], unfixed))
                members = np.vstack([members, line])
        return Cliques(members, np.append(multiplier, np.zeros(len(members) - len(multiplier))))


def _grown(rules: SideConstraints, seed: Indices, unfixed: Indices) -> Indices:
    """Extend the clique, so that a neighbouring candidate cannot evade the cut. The most central join first."""
    assert rules.between is not None
    others = np.setdiff1d(unfixed[rules.kind[unfixed] == NEW], seed)
    farthest = rules.between.table(others, seed).max(axis=1)
    order = np.argsort(farthest, kind="stable")[: min(int((farthest < rules.spacing).sum()), MOST_MEMBERS)]
    columns = np.append(seed, others[order])
    return columns[grown_clique(rules.conflicts(columns), np.arange(len(columns)))]


@dataclass(frozen=True)
class Core:
    columns: Indices
    cap: Floats  # for each row, up to which its pairs are held
    pairs: Pairs
    conflicts: Mask
    local_search: LocalSearch


@dataclass(frozen=True)
class Ascent:
    """Where the volume algorithm stands."""

    multiplier: Floats
    cliques: Cliques
    direction: Floats
    primal: Floats  # for every column, in the core or not
    step: float = FIRST_STEP

    @property
    def paid(self) -> float:
        """The bound's first two terms."""
        return float(self.multiplier.sum() - self.cliques.multiplier.sum())


@dataclass(frozen=True)
class ConstrainedRelaxation:
    objective: SearchObjective
    rules: SideConstraints
    clock: Clock

    def ascend(self, state: Ascent, core: Core, best: ConstrainedIncumbent, n_sites: int) -> Ascent:
        """Volume steps on the core, which prove nothing by themselves."""
        objective, columns, n = self.objective, core.columns, len(state.multiplier)
        members, opening_cost = state.cliques.members[:, columns] * 1.0, self.rules.opening_cost[columns]
        start = np.append(np.minimum(state.multiplier, core.cap), state.cliques.multiplier)
        direction, step = np.append(state.direction, np.zeros(len(members))), max(state.step, LEAST_FIRST_STEP)
        scale, cap = np.empty(len(start)), np.full(len(start), np.inf)
        volume = Volume.at(start, direction, state.primal[columns], scale, cap, step)
        point, trial = volume.multiplier, volume.trial
        for _ in range(STINTS):
            scale[:n] = objective.scale(point[:n], n_sites)
            scale[n:] = CLIQUE_SCALE * scale[:n].sum() / max(n_sites, 1)
            cap[:n] = core.cap if objective.worth else np.minimum(point[:n] + MOST_HEADROOM * scale[:n], core.cap)
            pairs, trial[:], volume.figures[FAILURES] = objective.below(core.pairs, cap[:n]), point, 0
            for _ in range(STEPS):
                charge = opening_cost + trial[n:] @ members
                savings, served = objective.relax(pairs, columns, trial[:n], partial(self._chosen, columns, charge))
                chosen, saved, _ = self.rules.select(columns, savings - charge)
                subgradient = np.append(1 - served(chosen), members @ chosen - 1)
                observe(volume, SCHEDULE, trial[:n].sum() - trial[n:].sum() - saved, subgradient, chosen)
                target = best.total
                if best.plan is None:
                    target = max(volume.figures[BOUND], point[:n].sum() / 4) * 1.2 + 1e-9
                if self.clock.expired or not step_toward(volume, target, min(target, best.cutoff)):
                    break
        primal = np.zeros(len(state.primal))
        primal[columns] = volume.primal
        cliques = state.cliques._replace(multiplier=point[n:])
        return Ascent(point[:n], cliques, volume.direction[:n], primal, volume.figures[STEP])

    def price(self, state: Ascent, columns: Indices, core: Indices) -> tuple[float, Floats, Floats]:
        """The bound over these columns; and for each, the bound if it is opened, and its savings net of charges."""
        charge, threshold = self._charge(state, columns), np.zeros(len(columns))
        if len(columns) >= screen.MANY_COLUMNS > len(core):
            own = self._charge(state, core)
            net = self._savings(state, core, own, np.zeros(len(core))) - own
            levels = charge + self.rules.entry_levels(core, net, columns)
            threshold = np.where(np.isin(columns, core), 0, NEARLY_CHOSEN * levels)
        savings = self._savings(state, columns, charge, threshold)
        chosen, saved, saved_with = self.rules.select(columns, savings - charge)
        paid = state.paid - 1e-11 * (state.multiplier.sum() + savings @ chosen)  # less an allowance for rounding
        return paid - saved, paid - saved_with, savings - charge

    def _charge(self, state: Ascent, columns: Indices) -> Floats:
        charge = self.rules.opening_cost[columns]
        for members, multiplier in zip(*state.cliques, strict=True):
            charge += multiplier * members[columns]
        return charge

    def _savings(self, state: Ascent, columns: Indices, charge: Floats, threshold: Floats) -> Floats:
        matters = partial(self._chosen, columns, charge)
        return self.objective.savings(state.multiplier, columns, Exactness(matters, threshold, self.clock))

    def _chosen(self, columns: Indices, charge: Floats, savings: Floats) -> Mask:
        return self.rules.select(columns, savings - charge).share > 0
