"""How a plan fares when the demand and the costs are not quite as given.

Each run multiplies every demand point's weight, and every street's cost, by a factor of its own and by one that it
shares with its district. The factors are log-normal with a mean of 1. Errors of single points would only cancel out.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geopmed.base.arrays import Floats, totals
from geopmed.base.progress import dropped_on_cancel, log, muted, recording, status, step, warn
from geopmed.errors import GeopmedError, InfeasibleError
from geopmed.geo.projection import LONLAT, project
from geopmed.model.choice import Choice
from geopmed.model.chooser import Chooser, Solved
from geopmed.model.rules.order import InOrder
from geopmed.solver.options import SolverOptions
from geopmed.travel.study import PlacedStudy

# Standard deviations of the logarithm: a point's or a street's own, and its district's.
WEIGHT_SPREAD, COST_SPREAD = (0.2, 0.2), (0.2, 0.1)
DISTRICT = 1_000  # metres: the side of a square, on a grid that each run shifts
LEAST_GAP = 0.005  # the disturbances are forty times this; proving more of each run would tell nothing
NEIGHBOURHOOD = 0.5  # of the mean straight distance from a site to its demand


@dataclass(frozen=True)
class Stress:
    figures: dict[str, Any]
    stability: Floats  # for each open site: the share of runs that put a new site in its neighbourhood


def stress_test(solved: Solved[PlacedStudy], solving: SolverOptions) -> Stress:
    choice = solved.choice
    study, question, count = solved.study, choice.question, solving.stress or 0
    question = question.without(InOrder)
    xy = np.nan_to_num(project(study.demand.lonlat, LONLAT, study.plane), posinf=0)
    column_xy = project(study.column_lonlat, LONLAT, study.plane)
    parts_xy = xy if (division := choice.trips.study.division) is None else xy[division.whole]
    radius, site_xy = _neighbourhoods(choice, parts_xy, column_xy), column_xy[choice.trips.columns]
    regrets, gaps, chosen = list[float](), list[float](), np.zeros(len(radius))
    failures = []
    with dropped_on_cancel(), step("stress", "Disturbing the demand and the costs", lambda: len(gaps) / count):
        for run in range(count):
            status(f"Stress: run {run + 1} of {count}")
            disturbed = _disturbed(study, xy, np.random.default_rng([solving.seed, run]))
            with recording(), muted():
                chooser = Chooser(
                    disturbed, question, replace(solving, gap=max(solving.gap, LEAST_GAP)), warm_starts=True
                )
                chooser.start_from(solved)
                try:
                    best, ours = chooser.choose(question).choice, chooser.evaluate(choice)
                except (
                    GeopmedError
                ) as error:  # the disturbed weights may not fit, which must not cost the user the plan
                    failures.append(error)
                    continue
            if best.was_interrupted:
                log.warning("The stress test was interrupted after %d run(s).", run)
                break
            lost = best.objective - ours if question.objective.maximises else ours - best.objective
            regrets.append(max(lost, 0) / (best.objective or 1))
            gaps.append(best.gap)
            # The plan itself is that run's best if the search found none better.
            new_xy = column_xy[(best if lost > 0 else choice).new_sites]
            chosen += (np.hypot(*(site_xy[:, None] - new_xy).transpose(2, 0, 1)) <= radius[:, None]).any(axis=1)
    if failures:
        is_full = question.is_assigned and isinstance(failures[0], InfeasibleError)
        cause = (
            "The disturbed demand does not fit the capacities." if is_full else f"The first failed so: {failures[0]}"
        )
        warn(f"{len(failures)} of {count} stress run(s) found no plan, and are left out of the regret. {cause}")
    figures = {
        "runs": len(regrets),
        "mean_regret": float(np.mean(regrets)) if regrets else None,
        "worst_regret": max(regrets, default=None),
        "worst_gap": max(gaps, default=None),
    }
    is_new = choice.trips.columns < len(study.candidates)
    return Stress(figures, np.where(is_new & bool(regrets), chosen / max(len(regrets), 1), np.nan))


def _disturbed(study: PlacedStudy, demand_xy: Floats, random: np.random.Generator) -> PlacedStudy:
    def factors(xy: Floats, spreads: tuple[float, float]) -> Floats:
        cell = np.floor(xy / DISTRICT + random.random(2))
        district = np.unique(cell @ [1, 1j], return_inverse=True)[1]
        own, shared = random.normal(size=len(xy)), random.normal(size=district.max() + 1)[district]
        return np.exp(spreads[0] * own + spreads[1] * shared - np.square(spreads).sum() / 2)

    weight = study.demand.weight * factors(demand_xy, WEIGHT_SPREAD)
    weight *= study.demand.weight.sum() / weight.sum()
    return study.with_weights(weight).with_costs_disturbed(lambda xy: factors(xy, COST_SPREAD))


def _neighbourhoods(choice: Choice[PlacedStudy], demand_xy: Floats, column_xy: Floats) -> Floats:
    trips, served = choice.trips, choice.trips.site >= 0
    site, weight, count = trips.site[served], trips.study.demand.weight[served], len(trips.columns)
    apart = np.hypot(*(demand_xy[served] - column_xy[trips.columns[site]]).T)
    return NEIGHBOURHOOD * totals(site, weight * apart, count) / np.maximum(totals(site, weight, count), 1e-300)
