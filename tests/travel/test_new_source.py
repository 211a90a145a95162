"""A source of travel from nothing but the interface: straight lines. docs/development.md goes through it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from towns import points

import geopmed
from geopmed.geo.projection import LONLAT, plane_for, project
from geopmed.points.demand import weighed
from geopmed.points.placement import lonlat_of
from geopmed.points.sites import Sites
from geopmed.solver.costs import MatrixCosts
from geopmed.travel import registry
from geopmed.travel.formulation import PlacedFormulation, Reachability
from geopmed.travel.inputs import SITE_KINDS
from geopmed.travel.interface.study import Trips
from geopmed.travel.layers import SourceLayers
from geopmed.travel.places import Places
from geopmed.travel.point_files import file_reading
from geopmed.travel.source import Source, Step
from geopmed.travel.study import PlacedStudy, start_costs

pytestmark = pytest.mark.quick


class OnPlane(NamedTuple):
    xy: np.ndarray

    @property
    def is_placed(self):
        return np.isfinite(self.xy[:, 0])

    @property
    def snap(self):
        return np.zeros(len(self.xy))

    def take(self, which):
        return OnPlane(self.xy[which])


@dataclass(frozen=True)
class StraightStudy(PlacedStudy):
    crs: object
    detour: object = 1.0

    @property
    def plane(self):
        return self.crs

    @cached_property
    def column_xy(self):
        return np.concatenate([sites.locations.xy for sites in self.all_sites if len(sites)])

    @cached_property
    def table(self):
        return cdist(self.demand.locations.xy, self.column_xy) * self.detour + self.start_cost

    def trips(self, columns, assigned=None):
        return Trips.in_table(self, columns, self.table[:, columns], assigned)

    def costs_from(self, columns):
        return iter(self.table[:, columns].T)

    def costs_between(self, columns):
        return cdist(self.column_xy[columns], self.column_xy[columns])

    def formulation(self, form):
        return StraightFormulation(self, form)

    def with_costs_disturbed(self, factors):
        return replace(self, detour=factors(self.demand.locations.xy)[:, None])


class StraightFormulation(PlacedFormulation):
    def __init__(self, study, form):
        super().__init__(study, form)
        self._study, self._table = study, study.table[self.points]
        self.weights, self.place_of_point = study.weight[self.points], np.arange(len(self.points))
        self.reachability, self._worst = Reachability.in_table(self._table, study.n_candidates), self._table.max()

    def lonlat_of(self, places):
        return self._study.demand.lonlat[self.points[places]]

    def _costs_of(self, places):
        return MatrixCosts(self._table, places)

    def _costs_between(self):
        return MatrixCosts(self._study.costs_between(slice(None)))


class StraightLayers(SourceLayers):
    def checksum(self):
        return float(self._study.table.sum())


@dataclass(frozen=True)
class Straight(Source):
    name, chosen_by, unit = "table", ("demand",), "m"
    loading = placing = Step("points", "Reading points")

    def loaded(self, area, reading, reader):
        return self

    def with_points_read(self, area, inputs, reader):
        given = {what: inputs.given(what)[0] is not None for what in ("demand", *SITE_KINDS)}
        return inputs.holding(
            {what: reader.once(*file_reading(what, inputs)) if given[what] else None for what in given}
        )

    def places(self, area, inputs):
        return StraightPlaces(area, inputs)


@dataclass
class StraightPlaces(Places):
    area: object
    inputs: object
    layers = StraightLayers

    def study(self, needs, competitors, districts):
        area, inputs = self.area, self.inputs
        lonlat = lonlat_of(layer := inputs.demand.demand)
        rows, crs = np.arange(len(lonlat)), plane_for(lonlat, LONLAT)
        demand = weighed(layer, rows, lonlat, rows >= 0, inputs.demand, inputs.reading)

        def sites_of(layer):
            return (
                Sites(layer, lonlat_of(layer), OnPlane(project(lonlat_of(layer), LONLAT, crs)))
                if layer
                else Sites.none()
            )

        sites = [sites_of(inputs.given(what)[0]) for what in SITE_KINDS]
        demand = replace(demand, locations=OnPlane(project(lonlat, LONLAT, crs)))
        return StraightStudy(area, demand, *sites, start_costs(*sites, inputs), crs)


HOMES, LOTS = np.random.default_rng(0).uniform(0, 900, (2, 9, 2))
ASKED = {"demand": points(*HOMES), "candidates": points(*LOTS)}


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, "SOURCES", (*registry.SOURCES, Straight))


def test_it_answers_questions_and_its_plans_are_saved(tmp_path):
    trips = [cdist(HOMES, LOTS[list(sites)]).min(axis=1) for sites in combinations(range(9), 2)]
    plan = geopmed.read_plan(geopmed.site(**ASKED, p=2, gap=0, stress=1).save(tmp_path))
    assert plan.summary["objective"] == pytest.approx(min(map(sum, trips)), rel=1e-3) and len(plan.flows) == 9
    center = geopmed.sweep(**ASKED, p="1..2", gap=0, objective="center", spacing=1).plans[2]
    assert center.summary["objective"] == pytest.approx(min(map(max, trips)), rel=1e-3)
    assert sorted(geopmed.site(**ASKED, p=3, capacity=3).sites["weight_served"]) == [3, 3, 3]


def test_it_writes_a_table_of_costs():
    assert geopmed.matrix(**ASKED)["cost"].to_numpy() == pytest.approx(cdist(HOMES, LOTS).ravel(), rel=1e-3)
