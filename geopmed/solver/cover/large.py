"""On a metropolis, a plain cover is answered as one under no side constraints, by the methods made for that size."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats
from geopmed.solver.clock import Clock
from geopmed.solver.constrained import fewest as constrained_fewest
from geopmed.solver.constrained import levels
from geopmed.solver.constrained import model as constrained
from geopmed.solver.cover.ties import shorten
from geopmed.solver.problem import Answer, Problem

LEAST_COLUMNS = 30_000  # up to these, the plain methods reach the smaller gap


def is_meant_for(problem: Problem) -> bool:
    return levels.has_many_pairs(problem, LEAST_COLUMNS)


def center(problem: Problem, clock: Clock) -> Answer:
    found = constrained.center(problem, clock)
    ones = np.ones(len(problem.weights))
    return _shortened(problem, found, found.objective, ones, lambda trips: trips.max(), clock)


def fewest(problem: Problem, clock: Clock) -> Answer:
    found, ones = constrained_fewest.covering(problem, clock), np.ones(len(problem.weights))
    return _shortened(problem, found, problem.within or 0.0, ones, lambda _: len(found.sites), clock)


def coverage(problem: Problem, clock: Clock) -> Answer:
    if problem.decay is not None:
        return constrained.coverage(problem, clock)
    found, within = constrained.coverage(problem, clock), problem.within or 0.0
    better = _shortened(
        problem, found, within, problem.weights, lambda trips: problem.weights @ (trips <= within), clock
    )
    return replace(better, bound=max(better.bound, better.objective))


def _shortened(
    problem: Problem, found: Answer, within: float, worth: Floats, value_of: Callable[[Floats], Any], clock: Clock
) -> Answer:
    began, sites = clock.elapsed, shorten(problem, found.sites, within, worth, clock)
    value = float(value_of(problem.trips(sites)))
    stage = {"name": "shorten", "objective": value, "seconds": round(clock.elapsed - began, 3)}
    return replace(found, sites=sites, objective=value, stages=[*found.stages, stage])
