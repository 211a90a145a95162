"""The access that a choice of sites gives, with today's beside it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from geopmed.analysis import border
from geopmed.analysis.floating_catchments import MEASURING, Measures, People, measure
from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.progress import GRAVE, step, warn
from geopmed.errors import InputError, some
from geopmed.model.choice import Choice, outcome_of
from geopmed.model.objectives import Decay
from geopmed.model.question import Question
from geopmed.model.rules.districts import StayInDistrict
from geopmed.points.demand import Demand
from geopmed.points.sites import Sites, site_amounts
from geopmed.routing.graph import Links
from geopmed.solver.districts import may_use
from geopmed.travel.reach import Reach, by_blocks
from geopmed.travel.study import PlacedStudy

ROUND_LIMITS = {
    "min": [1, 2, 3, 5, 10, 15, 20, 30, 45, 60, 90, *range(120, 1441, 60)],
    "m": [factor * 10**power for power in range(2, 6) for factor in (1, 1.5, 2, 3, 5, 8)],
}
# Weights of a usual trip to the nearest site. A power's have no scale of their own, and only must not vanish.
FAINT, NOTHING = 1e-3, {"exp": 1e-12, "power": 1e-60}


class Measured(NamedTuple):
    """The points are those of the choice's trips, and the sites its own."""

    limits: list[float]
    after: Measures
    before: Measures | None  # where the choice changes today's sites. Its sites are the same
    capacity: Floats
    capacity_before: Floats  # it differs where a site is enlarged
    counts_sites: bool  # each has a capacity of 1, for want of any other
    beyond_weight: float  # of those beyond the border who look to these sites
    overstatement: float  # as in `border`


@dataclass(frozen=True)
class Neighbourhood:
    """All that shares in an area's access: the sites and the people on both sides of its border."""

    study: PlacedStudy  # with every existing site that has a place
    everyone: Demand | None  # the demand with no area, if any more of it is known
    decimal: str | None

    def today(self, question: Question) -> Choice[PlacedStudy]:
        """For `access`. Its study keeps a site beyond the border only if someone inside looks to it."""
        study, existing = self.study, self.study.existing
        is_kept = np.ones(len(existing), bool) if study.area is None else study.area.holds(existing.lonlat)
        if not is_kept.all():
            is_kept |= np.isin(np.arange(len(existing)), study.trips_today.site)
            is_kept |= self._in_reach(~is_kept, _cut_off(question))
            if not is_kept.any():
                raise InputError("No existing site is in the area, or can be reached from it.")
            columns = np.concatenate([np.arange(study.n_candidates), study.existing_columns[is_kept]])
            districts = study.districts and study.districts._replace(of_column=study.districts.of_column[columns])
            fields = {"start_cost": study.start_cost[columns], "districts": districts}
            study = study.changed(existing=existing.only(is_kept, "outside"), **fields)
        amounts = {}
        if asked := question.site_amounts():
            capacity = self._capacity_of(study.existing, asked["capacity"]["existing"])
            _check_capacity(study.existing, capacity)
            amounts["capacity"] = np.append(np.ones(study.n_candidates), capacity)
            if not capacity.all():  # a site with nothing to offer is nobody's nearest
                study = study.changed(start_cost=np.where(amounts["capacity"] > 0, study.start_cost, np.inf))
        question = replace(question, amounts=amounts)
        with step("trips", "Tracing trips"):
            trips = study.trips_today
        if question.within is not None:
            trips = trips.with_cover(outcome_of(trips, question).covered)
        # Not a dot product, after which the threads of BLAS would spin beside the searches.
        total = float(np.nansum(trips.cost * study.weight))
        return Choice(trips, None, 0, True, question, trips.columns[:0], total, total)

    def usual_limit(self, question: Question, unit: str) -> float:
        """The round cost within which nine in ten of those with a trip have a site."""
        today = self.today(replace(question, objective=replace(question.objective, within=0)))
        cost, weight, _ = outcome = outcome_of(today.trips, question)
        if not (served := outcome.served).any():
            raise InputError("No demand can reach any existing site. Check the sites, and how people travel.")
        longest = np.quantile(cost[served], 0.9, weights=weight[served], method="inverted_cdf")
        return float(next((limit for limit in ROUND_LIMITS[unit] if limit >= longest), math.ceil(longest)))

    def access(self, choice: Choice[PlacedStudy]) -> Measured:
        with step("access", MEASURING):
            return self._access(choice)

    def _access(self, choice: Choice[PlacedStudy]) -> Measured:
        study, own, question = self.study, choice.trips.study, choice.question
        decay, limit = _decay(choice), _cut_off(question)
        columns = np.append(choice.new_sites, study.existing_columns)
        place = np.full(len(own.column_lonlat), -1)  # of the choice's own columns, among those
        place[choice.new_sites] = np.arange(choice.n_new)
        place[own.existing_columns] = choice.n_new + _places_among(own.existing, study.existing)
        is_open, was_open = ~np.isin(np.arange(len(columns)), place[choice.closed]), columns >= study.n_candidates
        has_before = choice.before is not None and not question.changes_nothing
        capacity = self._capacity(choice, place, len(columns))

        outsiders = self.everyone and border.beyond(study, self.everyone)
        offered = np.ones(len(columns)) if capacity is None else capacity
        today = offered.copy()
        if choice.investment is not None and capacity is not None:
            today[place[own.existing_columns]] = choice.investment.capacity_today[own.existing_columns]
        of_moments = np.array([offered, today][: 1 + has_before])
        reach = _reach(study, columns, limit, question)

        def measured(own: PlacedStudy, chance: float) -> list[Measures]:
            people = [
                People(reach if own is study else _reach(own, columns, limit, question), own.weight, own.demand.shares)
            ]
            if outsiders:
                beyond = own.changed(demand=outsiders[0]).reach(columns, limit)
                people.append(People(beyond, outsiders[0].weight / chance, outsiders[1] / chance))
            return measure(people, of_moments, [is_open, was_open][: 1 + has_before], question.limits, decay)

        found = _expected([(each.chance, measured(each.study, each.chance)) for each in study.scenarios])
        found = found or measured(study, 1.0)

        overstatement = 0.0
        if study.area is not None and len(columns):
            per_person = np.divide(offered * is_open, found[0].looking, 0 * offered, where=found[0].looking > 0)
            known = outsiders[0] if outsiders else None
            overstatement = border.overstatement(study, known, columns, reach, decay, per_person)
        beyond_weight = float(outsiders[0].weight @ (found[0].two_step[len(study.weight) :] > 0)) if outsiders else 0.0
        points = np.arange(len(study.weight)) if own.division is None else own.division.whole
        sites = place[choice.trips.columns]
        after, *before = (_of_own(each, points, sites) for each in found)
        rest = offered[sites], today[sites], capacity is None, beyond_weight, overstatement
        return Measured(question.limits, after, next(iter(before), None), *rest)

    def _in_reach(self, is_asked: Mask, limit: float) -> Mask:
        """Those of these existing sites that someone in the area is within the limit of."""
        asked, found = np.flatnonzero(is_asked), np.zeros(len(is_asked), bool)
        if len(asked):
            reach = self.study.reach(self.study.existing_columns[asked], limit)
            for sites, links in by_blocks(reach, len(asked), len(self.study.weight)):
                found[asked[sites]] = np.diff(links.first) > 0
        return found

    def _capacity(self, choice: Choice[PlacedStudy], place: Indices, count: int) -> Floats | None:
        """Of the new sites and of all existing ones. None where none was given, or some site's has no limit."""
        question = choice.question
        if "capacity" not in question.amounts:
            return None
        capacity, is_own = np.zeros(count), np.isin(np.arange(count), place)
        capacity[place[place >= 0]] = question.amounts["capacity"][place >= 0]
        others = self._in_reach(~is_own[choice.n_new :], _cut_off(question))
        sites = self.study.existing.only(others, "outside")
        amount = question.site_amounts().get("capacity", {}).get("existing", 0)  # with sizes, there may be no such site
        try:
            capacity[choice.n_new :][others] = self._capacity_of(sites, amount)
        except InputError as error:  # which must not cost the user a plan that has no use for those sites
            warn(f"{error} The figures on access leave out the sites beyond the border that are nobody's nearest.")
        return capacity if np.isfinite(capacity).all() else None

    def _capacity_of(self, sites: Sites, amount: float | str) -> Floats:
        return site_amounts(sites, "existing", "capacity", amount, self.decimal)


def _reach(study: PlacedStudy, columns: Indices, limit: float, question: Question) -> Reach:
    reach, districts = study.reach(columns, limit), study.districts
    if districts is None or not question.rule(StayInDistrict):
        return reach

    def in_own_district(sites: Indices) -> Links:
        links = reach(sites)
        kept = may_use(districts.of_point[links.target], districts.of_column[columns[sites]][links.source])
        return Links(np.append(0, np.cumsum(kept))[links.first], links.target[kept], links.cost[kept])

    return in_own_district


def _expected(of_scenarios: list[tuple[float, list[Measures]]]) -> list[Measures]:
    """For each moment. A point has the figures of its own scenario, and a site their mean by chance."""
    scaled = [
        [each._replace(looking=chance * each.looking, balanced_looking=chance * each.balanced_looking) for each in own]
        for chance, own in of_scenarios
    ]
    return [Measures(*(np.sum(each, axis=0) for each in zip(*own, strict=True))) for own in zip(*scaled, strict=True)]


def _check_capacity(sites: Sites, capacity: Floats) -> None:
    assert sites.layer is not None
    if np.isinf(capacity).any():
        rows = some(sites.layer.frame.index[np.isinf(capacity)])
        raise InputError(f"{sites.layer.where} has a capacity with no limit, which cannot be shared, in row(s) {rows}.")
    if not capacity.any():
        raise InputError(f"{sites.layer.where}: the capacity of every site is zero.")


def _cut_off(question: Question) -> float:
    """The longest trip that counts."""
    return max(question.limits, default=math.inf)


def _decay(choice: Choice[PlacedStudy]) -> Callable[[Floats], Floats] | None:
    """A K that was meant for minutes would leave nothing of a trip in metres."""
    question, outcome = choice.question, outcome_of(choice.trips, choice.question)
    if question.decay is None:
        return None
    decay = Decay.parse(question.decay, max(question.limits, default=None))
    if question.is_access and decay.kind != "linear" and outcome.served.any():
        usual = np.median(outcome.cost[outcome.served])
        said = f"With --decay {question.decay}, a usual trip of {usual:,.4g} counts for next to nothing."
        advice = "K is for each metre, or with --cost time for each minute." if decay.kind == "exp" else "Lower K."
        if (left := float(decay(np.array(usual)))) < NOTHING[decay.kind]:
            raise InputError(f"{said} {advice}")
        if left < FAINT and decay.kind == "exp":
            warn(f"{said} {advice}", GRAVE)
    return decay


def _places_among(some_sites: Sites, sites: Sites) -> Indices:
    """Both are of one file. The points of a multipoint share their row."""
    if len(some_sites) == len(sites):
        return np.arange(len(sites))

    def keys(own: Sites) -> pd.Index:
        assert own.layer is not None
        table = pd.DataFrame(own.lonlat).assign(row=own.layer.frame.index)
        return pd.MultiIndex.from_frame(table.assign(twin=table.groupby([*table]).cumcount()))

    return keys(sites).get_indexer(keys(some_sites))


def _of_own(found: Measures, points: Indices, sites: Indices) -> Measures:
    of_points = found.in_reach[:, points], found.two_step[points], found.balanced[points]
    return Measures(*of_points, found.looking[sites], found.balanced_looking[sites])
