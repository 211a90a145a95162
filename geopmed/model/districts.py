"""A question's rules by district, for the solver and for the exact trips."""

from collections.abc import Iterator

import numpy as np

from geopmed.base.arrays import Floats, Indices, totals
from geopmed.errors import InfeasibleError, some
from geopmed.model.question import Question
from geopmed.model.rules.districts import PerDistrict, StayInDistrict
from geopmed.solver.costs import nearest_of
from geopmed.solver.districts import DistrictRules, WithinDistricts, may_use
from geopmed.travel.interface.formulation import Formulation, Rows
from geopmed.travel.interface.study import NOWHERE, BaseStudy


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
