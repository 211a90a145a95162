"""The demand and the sites, placed for each set of trips, and joined into one study."""

from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from geopmed.base.arrays import Floats, Indices
from geopmed.base.progress import muted
from geopmed.base.threads import Memo
from geopmed.errors import InputError
from geopmed.geo.area import Area
from geopmed.points.demand import Demand, weight_column, weights_by
from geopmed.points.districts import DistrictShapes
from geopmed.points.sites import Sites
from geopmed.readers.layers import Layer
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.interface.needs import Needs
from geopmed.travel.places import MOST_STUDIES_KEPT, Places, PlacesOnMap, without_idle_outsiders
from geopmed.travel.stack.layers import StackLayers
from geopmed.travel.stack.locations import PointsInSets, SitesInSets
from geopmed.travel.stack.sets import TripSet, for_each
from geopmed.travel.stack.shares import share_of
from geopmed.travel.stack.study import PlacedSet, StackStudy
from geopmed.travel.study import PlacedStudy, start_costs


class StackPlaces(Places):
    layers = StackLayers

    def __init__(self, sets: tuple[TripSet, ...], lead: int, area: Area | None, inputs: StudyInputs) -> None:
        self._sets, self._lead, self._inputs, self._studies = sets, lead, inputs, Memo(MOST_STUDIES_KEPT)

        def of_set(number: int) -> Places:
            with nullcontext() if number == lead else muted():  # the lead says how the points were understood
                return sets[number].source.places(area, sets[number].own_inputs(inputs))

        self._places = for_each(sets, of_set)
        self._places[lead].usual_sites = min(places.usual_sites for places in self._places)

    def study(self, needs: Needs, competitors: Layer | None, districts: DistrictShapes | None) -> StackStudy:
        lead, with_all = self._places[self._lead], needs._replace(heeds_only_nearest=False)

        def of_set(number: int) -> PlacedStudy:
            weigh = partial(self._own_demand, number)
            return self._places[number].study_beside(lead, weigh, with_all, competitors, districts)

        studies = for_each(self._sets, of_set)
        drops_idle = needs.heeds_only_nearest and isinstance(lead, PlacesOnMap)
        # The parts stay alive in the stack, which keeps their ids unique.
        stack = self._studies.get(tuple(map(id, studies)), lambda: self._stacked(studies))
        if not drops_idle or stack.area is None or stack.area.holds(stack.existing.lonlat).all():
            return stack

        def without_idle() -> StackStudy:
            sites = stack.candidates, without_idle_outsiders(stack), stack.competitors
            return replace(stack, existing=sites[1], start_cost=start_costs(*sites, self._inputs))

        return self._studies.get((*map(id, studies), "busy"), without_idle)

    def _own_demand(self, number: int, homes: Demand) -> Demand:
        """The demand of one set. Its `share` is that of the row which it takes, whatever the row weighs."""
        each, decimal = self._sets[number], self._inputs.reading.decimal
        with muted():  # the lead has said which it is
            column = weight_column(homes.layer, each.own_inputs(self._inputs).demand)
        weight = weights_by(homes, column, decimal, f"The weight of {each.label}")
        share = share_of(each.mode, each.shares, homes, weight, decimal)
        if not (weight * share).any():
            raise InputError(f"Its share is 0 in every row. Leave {each.mode} out of --mode.")
        return replace(homes, weight=weight * share, share=homes.shares * share, weighed_by=column)

    def _stacked(self, studies: list[PlacedStudy]) -> StackStudy:
        parts = tuple(
            PlacedSet(number, each, study, self._places[number].layers, each.chance)
            for number, (each, study) in enumerate(zip(self._sets, studies, strict=True))
        )
        homes, demands = studies[self._lead].demand, [study.demand for study in studies]

        def in_turn(values: list[Floats]) -> Floats:
            return (np.column_stack(values) * [each.chance for each in self._sets]).ravel()

        locations = PointsInSets.of([demand.locations for demand in demands])
        demand = replace(
            homes,
            row=homes.row[locations.home],
            weight=in_turn([demand.weight for demand in demands]),
            share=in_turn([demand.shares for demand in demands]),
            lonlat=homes.lonlat[locations.home],
            locations=locations,
            is_spread=True,
            weighed_by=next((part.study.demand for part in parts if part.trips.weight is None), homes).weighed_by,
        )
        sites = [_in_any(of_sets, self._lead) for of_sets in zip(*(study.all_sites for study in studies), strict=True)]
        start_cost = start_costs(sites[0], sites[1], sites[2], self._inputs)
        return StackStudy(studies[0].area, demand, sites[0], sites[1], sites[2], start_cost, parts, parts[self._lead])


def _in_any(of_sets: tuple[Sites, ...], lead: int) -> Sites:
    """The sites of one kind that have a place in any set. One that is flooded in a scenario still serves in others."""
    union = max((of_sets[lead], *of_sets), key=len)
    for sites in of_sets:
        if union.layer is None or sites.layer is None or not (is_new := ~_keys(sites).isin(_keys(union))).any():
            continue
        layer = replace(union.layer, frame=pd.concat([union.layer.frame, sites.layer.frame[is_new]]))
        regained = Counter(dict.fromkeys(dict(layer.left_out.most_common(1)), layer.n_rows - union.layer.n_rows))
        lonlat = np.concatenate([union.lonlat, sites.lonlat[is_new]])
        union = Sites(replace(layer, left_out=layer.left_out - regained), lonlat, union.locations)
    own, snap = np.array([_places_in(sites, union) for sites in of_sets]), np.full(len(union), np.nan)
    for number in sorted(range(len(of_sets)), key=lambda number: number == lead):
        snap[own[number] >= 0] = of_sets[number].locations.snap[own[number, own[number] >= 0]]
    return Sites(union.layer, union.lonlat, SitesInSets(own, snap))


def _keys(sites: Sites) -> pd.Index:
    """Sites of one row at one place fare alike in every set."""
    place = sites.lonlat[:, 0] + 1j * sites.lonlat[:, 1]
    return (
        pd.Index(place)
        if sites.layer is None
        else pd.MultiIndex.from_arrays([sites.layer.frame.index, *sites.lonlat.T])
    )


def _places_in(sites: Sites, union: Sites) -> Indices:
    """For each site of the union, its place among these, or -1."""
    if len(sites) == len(union) and np.array_equal(sites.lonlat, union.lonlat):
        return np.arange(len(union))
    keys = _keys(sites)
    first = np.flatnonzero(~keys.duplicated())
    return np.append(first, -1)[keys[first].get_indexer(_keys(union))] if len(sites) else np.full(len(union), -1)
