"""Capacities and least loads that no choice of sites can meet, whoever goes where."""

import math

import numpy as np

from geopmed.errors import InfeasibleError
from geopmed.solver.constrained.rules import CLOSABLE, FIXED, NEW, SideConstraints
from geopmed.solver.problem import LOAD_SLACK, Problem


def check_floors(problem: Problem, rules: SideConstraints) -> None:
    if problem.least_loads is None or problem.loads is None or problem.capacity is None:
        return
    counts = {NEW: rules.least, CLOSABLE: max(rules.kept, 0), FIXED: len(rules.kind)}
    floors = np.concatenate([np.sort(problem.least_loads[rules.of_kind(kind)])[:n] for kind, n in counts.items()])
    if floors.sum() * (1 - LOAD_SLACK) > (demand := problem.loads.sum()):
        most = demand / floors.sum() * (problem.least_loads / np.maximum(problem.capacity, 1e-300)).max()
        raise InfeasibleError(
            f"No plan meets --min-load: {len(floors):,} site(s) need at least {floors.sum():,.7g}, and the demand is "
            f"{demand:,.7g}. Lower it to {math.floor(1000 * most) / 10:g}% or less, or have fewer sites."
        )


def check_room(problem: Problem, rules: SideConstraints) -> None:
    if problem.capacity is None or problem.loads is None:
        return
    check_floors(problem, rules)
    counts, kinds = {NEW: rules.most, CLOSABLE: max(rules.kept, 0), FIXED: len(rules.kind)}, rules.kind[rules.allowed]
    sizes = [-np.sort(-problem.capacity[rules.allowed[kinds == kind]])[:count] for kind, count in counts.items()]
    largest, loads, demand = np.concatenate(sizes), problem.full_loads, problem.greatest_load
    if demand > largest.sum() * (1 + 1e-12) and len(largest) and problem.budget is None:
        raise InfeasibleError(
            f"Too little capacity: {len(largest):,} site(s) can take at most {largest.sum():,.10g} and the demand is "
            f"{demand:,.10g}{' in one scenario' * bool(problem.scenarios)}, a shortfall of "
            f"{demand - largest.sum():,.10g}. Allow more sites, or raise the capacity to at least "
            f"{demand / len(largest):,.10g} a site."
        )
    if loads.max() > largest.max(initial=0) > 0 and not problem.is_split:
        raise InfeasibleError(
            f"Too little capacity: a demand point of {loads.max():,.10g} goes whole to one site, and the largest takes "
            f"{largest.max():,.10g}, a shortfall of {loads.max() - largest.max():,.10g}. Raise the capacity, or let "
            "--split divide it."
        )
