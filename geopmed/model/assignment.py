"""From the solver's answer to each demand point's exact trip. A point that goes to several sites becomes several."""

from typing import TypeVar

import numpy as np

from geopmed.base.arrays import Indices, Mask, runs
from geopmed.model.districts import nearest_usable
from geopmed.model.question import Question
from geopmed.model.rules.districts import StayInDistrict
from geopmed.solver.problem import LOAD_SLACK, Answer, Division
from geopmed.travel.interface.formulation import Formulation, Rows
from geopmed.travel.interface.study import NEAREST, NOWHERE, BaseStudy, Trips

Whole = TypeVar("Whole", bound=BaseStudy)


def traced(
    study: Whole, question: Question, formulated: tuple[Formulation, Rows], columns: Indices, answer: Answer | None
) -> Trips[Whole]:
    """The trips to these open sites: as the answer assigns them, or else to the nearest that a point may use."""
    (formulation, rows), assigned = formulated, np.full(len(study.weight), NEAREST)
    if answer is not None and answer.assignment is not None:
        place = np.full(rows.costs.shape[1] + 1, NOWHERE)
        place[columns] = np.arange(len(columns))
        parts, row = Division.of(answer), formulation.of_points(rows, np.arange(len(rows.weights)), -1)
        count = np.where(row < 0, 1, np.bincount(parts.whole)[row])
        point, part = np.repeat(np.arange(len(row)), count), runs(np.searchsorted(parts.whole, row), count)
        assigned = np.where(row[point] < 0, NEAREST, place[answer.assignment[part]])
        if len(point) > len(row):
            study = study.divided(Division(point, np.where(row[point] < 0, 1, parts.share[part])))
    has_no_room = assigned == NOWHERE
    if question.rule(StayInDistrict) and NEAREST in assigned:
        assigned = np.where(assigned == NEAREST, nearest_usable(study, question, columns), assigned)
    return _trips(study, columns, assigned, has_no_room)


def _trips(study: Whole, columns: Indices, assigned: Indices, has_no_room: Mask) -> Trips[Whole]:
    trips = study.trips(columns, assigned if (assigned != NEAREST).any() else None)
    trips.assigned, trips.has_no_room = assigned, has_no_room
    return trips


def in_common(study: Whole, plans: list[Trips[Whole]]) -> list[Trips[Whole]]:
    """The same trips for one division of the study's points, so that they can be set side by side.

    Among the people of one point, the shortest trips of one plan are matched with the shortest of another.
    """
    if all(plan.study is plans[0].study for plan in plans):
        return plans
    count = len(study.weight)
    divisions = [plan.study.division or Division.none(count) for plan in plans]
    firsts = [np.searchsorted(division.whole, np.arange(count + 1)) for division in divisions]
    is_divided = np.any([np.diff(first) > 1 for first in firsts], axis=0)
    points, shares = [np.flatnonzero(~is_divided)], [np.ones(count - is_divided.sum())]
    parts = [[first[:-1][~is_divided]] for first in firsts]
    for point in np.flatnonzero(is_divided):
        owns = [
            first[point] + np.argsort(plan.cost[first[point] : first[point + 1]])
            for plan, first in zip(plans, firsts, strict=True)
        ]
        ends = [np.cumsum(division.share[own])[:-1] for division, own in zip(divisions, owns, strict=True)]
        cuts = np.sort(np.concatenate([[0.0], *ends, [1.0]]))
        cuts = np.append(cuts[:-1][np.diff(cuts) > LOAD_SLACK / 1000], 1.0)
        points.append(np.full(len(cuts) - 1, point))
        shares.append(np.diff(cuts))
        for found, own, end in zip(parts, owns, ends, strict=True):
            found.append(own[np.searchsorted(end, (cuts[:-1] + cuts[1:]) / 2)])
    order = np.argsort(whole := np.concatenate(points), kind="stable")
    common = study.divided(Division(whole[order], np.concatenate(shares)[order]))
    taken = (np.concatenate(found)[order] for found in parts)
    return [
        _trips(common, plan.columns, plan.assigned[own], plan.has_no_room[own])
        for plan, own in zip(plans, taken, strict=True)
    ]
