"""Who may use which site: the rules by district, and the way from the solver's answer to each point's exact trip."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from geopmed.base.arrays import Floats, Indices, Mask, runs, totals
from geopmed.errors import InfeasibleError, some
from geopmed.model.question import Question
from geopmed.model.rules.districts import PerDistrict, StayInDistrict
from geopmed.solver.costs import nearest_of
from geopmed.solver.districts import DistrictRules, WithinDistricts, may_use
from geopmed.solver.problem import LOAD_SLACK, Answer, Division
from geopmed.solver.zoning import Zoning, neighbours_of
from geopmed.travel.interface.formulation import Formulation, Rows
from geopmed.travel.interface.study import NEAREST, NOWHERE, BaseStudy, Trips

Whole = TypeVar("Whole", bound=BaseStudy)


def rows_in_districts(rows: Rows, formulation: Formulation, study: BaseStudy, question: Question) -> Rows:
    """The rows with their costs to other districts struck out, and without those that then reach no site."""
    if not question.rule(StayInDistrict) or not len(rows.places):
        return rows
    districts = study.districts
    assert districts is not None
    home = _homes(rows, formulation, study)
    costs = WithinDistricts(rows.costs, home, districts.of_column)
    offered = study.existing_columns if question.p == 0 else np.arange(costs.shape[1])
    is_reached = nearest_of(costs, np.arange(len(home)), offered)[0] >= 0
    # On a map, today's sites are taken as they are, and a scrap of street may be cut off from its district's.
    lacking = np.unique(home[~is_reached & (home >= 0)])
    if study.reports_today:
        lacking = np.setdiff1d(lacking, districts.of_column) if question.p != 0 else lacking[:0]
    if question.needs.must_serve_all and len(lacking):
        raise InfeasibleError(
            f"No plan meets --stay-in-district: the demand of {some(districts.names[each] for each in lacking)} has no "
            "candidate or site of its own in reach. Add one there, or join the district to another."
        )
    kept = np.flatnonzero(is_reached | question.needs.must_serve_all & (not study.reports_today) & (home < 0))
    if not len(kept):
        return Rows.standing_in(costs.shape[1], question.needs)
    reaches_all = np.zeros(len(kept), bool)
    return Rows(
        rows.places[kept], costs.of_rows(kept), rows.weights[kept], rows.loads[kept], rows.worst[kept], reaches_all
    )


def district_rules(rows: Rows, formulation: Formulation, study: BaseStudy, question: Question) -> DistrictRules | None:
    stays = question.rule(StayInDistrict) is not None and question.needs.must_serve_all
    quotas = question.rule(PerDistrict)
    if quotas is None and not stays:
        return None
    districts = study.districts
    assert districts is not None
    home, count = _homes(rows, formulation, study) + 1, len(districts.names) + 1
    stays_in = (np.bincount(home, minlength=count)[1:] > 0) & stays
    of_column = np.where(np.append(districts.is_in_play, False)[districts.of_column], districts.of_column, -1)
    in_play = np.flatnonzero(districts.is_in_play)
    return DistrictRules(
        [districts.names[each] for each in in_play],
        np.where(of_column < 0, -1, np.searchsorted(in_play, of_column)),
        *(quotas.span if quotas else (0, np.inf)),
        stays_in[in_play],
        totals(home, rows.loads[: len(home)], count)[1:][in_play],
    )


def zoning_of(rows: Rows, formulation: Formulation, study: BaseStudy, question: Question) -> Zoning | None:
    if not question.needs.has_whole_units or not len(rows.places):
        return None
    units, of_place = study.units, np.full(len(formulation.weights), -1)
    of_place[formulation.place_of_point] = units.of_point[formulation.points]
    neighbours = neighbours_of(units.neighbours, units.n_units)
    return Zoning(neighbours, of_place[rows.places], units.of_column, units.unit_name, units.column_name)


def zones_of(answer: Answer, columns: Indices) -> Indices | None:
    """Each unit's place among these open sites, or -1."""
    if answer.zone_of_unit is None:
        return None
    place = np.full(columns.max() + 2, -1)
    place[columns] = np.arange(len(columns))
    return place[answer.zone_of_unit]


def _homes(rows: Rows, formulation: Formulation, study: BaseStudy) -> Indices:
    """Each row's district. It matters only where each place is one point."""
    assert study.districts is not None
    home = np.full(len(formulation.weights), -1)
    home[formulation.place_of_point] = study.districts.of_point[formulation.points]
    return home[rows.places]


def usable_costs(study: BaseStudy, question: Question, columns: Indices, limit: float = np.inf) -> Iterator[Floats]:
    """`BaseStudy.costs_from`, with inf for the points that may not use a column."""
    districts = study.districts if question.rule(StayInDistrict) else None
    for column, cost in zip(columns, study.costs_from(columns, limit), strict=True):
        yield np.where(may_use(districts.of_point, districts.of_column[column]), cost, np.inf) if districts else cost


def nearest_usable(study: BaseStudy, question: Question, columns: Indices) -> Indices:
    """Each point's place among these sites, or `NOWHERE`. Between equal costs, an existing site is the nearest."""
    order = np.argsort(~np.isin(columns, study.existing_columns), kind="stable")
    site, least = np.full(len(study.weight), NOWHERE), np.full(len(study.weight), np.inf)
    for place, cost in zip(order, usable_costs(study, question, columns[order]), strict=True):
        site[is_nearer := cost < least * (1 - 1e-12)] = place
        least[is_nearer] = cost[is_nearer]
    return site


def traced(
    study: Whole, question: Question, formulated: tuple[Formulation, Rows], columns: Indices, answer: Answer | None
) -> Trips[Whole]:
    """The trips to these open sites: as the answer assigns them, or else to the nearest that a point may use."""
    formulation, rows = formulated
    assigned: Indices = np.full(len(study.weight), NEAREST)
    if answer is not None and answer.assignment is not None:
        place = np.full(rows.costs.shape[1] + 1, NOWHERE)
        place[columns] = np.arange(len(columns))
        parts, row = Division.of(answer), formulation.of_points(rows, np.arange(len(rows.weights)), -1)
        count = np.where(row < 0, 1, np.bincount(parts.whole)[row])
        point, part = np.repeat(np.arange(len(row)), count), runs(np.searchsorted(parts.whole, row), count)
        assigned = np.where(row[point] < 0, NEAREST, place[answer.assignment[part]])
        if len(point) > len(row):
            study = study.divided(Division(point, np.where(row[point] < 0, 1, parts.share[part])))
    if answer is not None and (zone := zones_of(answer, columns)) is not None:  # an empty unit is in a zone too
        assigned = np.where(
            (assigned == NEAREST) & (study.weight == 0), np.append(zone, -1)[study.units.of_point], assigned
        )
    has_no_room = assigned == NOWHERE
    if question.rule(StayInDistrict) and NEAREST in assigned:
        assigned = np.where(assigned == NEAREST, nearest_usable(study, question, columns), assigned)
    trips = _trips(study, columns, assigned, has_no_room)
    if answer is not None and answer.added is not None:
        trips.added = answer.added[columns]
    return trips


def _trips(study: Whole, columns: Indices, assigned: Indices, has_no_room: Mask) -> Trips[Whole]:
    trips = study.trips(columns, assigned if (assigned != NEAREST).any() else None)
    trips.assigned, trips.has_no_room = assigned, has_no_room
    return trips


def in_common(study: Whole, plans: list[Trips[Whole]]) -> list[Trips[Whole]]:
    """The same trips for one division of the study's points, so that they can be set side by side."""
    if all(plan.study is plans[0].study for plan in plans):
        return plans
    count = len(study.weight)
    divisions = [plan.study.division or Division.none(count) for plan in plans]
    division, taken = common_division(count, divisions, [plan.cost for plan in plans])
    common = study.divided(division)
    return [
        _trips(common, plan.columns, plan.assigned[own], plan.has_no_room[own])
        for plan, own in zip(plans, taken, strict=True)
    ]


def common_division(count: int, divisions: list[Division], costs: list[Floats]) -> tuple[Division, list[Indices]]:
    """One that is finer than all these of `count` points; and for each of these, the parts that its own lie in.

    Among the people of one point, the shortest trips of one plan are matched with the shortest of another.
    """
    firsts = [np.searchsorted(division.whole, np.arange(count + 1)) for division in divisions]
    is_divided = np.any([np.diff(first) > 1 for first in firsts], axis=0)
    points, shares = [np.flatnonzero(~is_divided)], [np.ones(count - is_divided.sum())]
    parts = [[first[:-1][~is_divided]] for first in firsts]
    for point in np.flatnonzero(is_divided):
        owns = [
            first[point] + np.argsort(cost[first[point] : first[point + 1]])
            for cost, first in zip(costs, firsts, strict=True)
        ]
        ends = [np.cumsum(division.share[own])[:-1] for division, own in zip(divisions, owns, strict=True)]
        cuts = np.sort(np.concatenate([[0.0], *ends, [1.0]]))
        cuts = np.append(cuts[:-1][np.diff(cuts) > LOAD_SLACK / 1000], 1.0)
        points.append(np.full(len(cuts) - 1, point))
        shares.append(np.diff(cuts))
        for found, own, end in zip(parts, owns, ends, strict=True):
            found.append(own[np.searchsorted(end, (cuts[:-1] + cuts[1:]) / 2)])
    order = np.argsort(whole := np.concatenate(points), kind="stable")
    return Division(whole[order], np.concatenate(shares)[order]), [np.concatenate(found)[order] for found in parts]
