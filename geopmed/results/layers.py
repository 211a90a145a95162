"""From a choice of sites to its `Result`. Layers are drawn when first asked for, from arrays and not by the solver."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.analysis.margins import Margins
from geopmed.analysis.stress import Stress
from geopmed.base.arrays import Floats, Indices, totals
from geopmed.geo.catchments import as_multipolygons
from geopmed.geo.projection import LONLAT, project, project_shapes, spans_meridian, unbroken
from geopmed.model.choice import Choice, outcome_of
from geopmed.model.chooser import Solved
from geopmed.model.objectives import Decay
from geopmed.model.rules.loads import Split
from geopmed.model.summary import Summary
from geopmed.results import point_layers
from geopmed.results.access import AccessFigures
from geopmed.results.actions import actions_layer, no_place_nearby
from geopmed.results.attendance import attendance_layer, zone_shapes
from geopmed.results.point_layers import SiteNames, site_attributes, with_inputs
from geopmed.results.result import OF_A_CHOICE, PALETTE, Result, Tables, empty_layer, whole_points
from geopmed.results.steps import step_trips
from geopmed.results.trip_figures import districts_layer
from geopmed.travel.formulation import PlacedFormulation
from geopmed.travel.interface.study import Trips
from geopmed.travel.layers import SourceLayers, site_ids
from geopmed.travel.study import PlacedStudy

NEARLY_AS_GOOD = 0.01  # of the total
NEARLY_AS_USEFUL = 0.05  # of the site's saving, which is undefined if closing it would strand demand
FAINT_TRIP = 0.1  # its weight. With a decay and no limit, a site's reach is drawn so far
ZONE_MARGIN = 25  # metres
_LINE_LAYERS = "flows", "streets", "forest", "allocations", "lines"


def allocations_layer(trips: Trips[PlacedStudy]) -> gpd.GeoDataFrame:
    """A row for each input row and site that takes some of it, with a straight line from those people to the site."""
    demand, served = trips.study.demand, (trips.site >= 0) & (trips.study.weight > 0)
    keys, which = np.unique(demand.row[served] * len(trips.columns) + trips.site[served], return_inverse=True)
    (row, site), weight = np.divmod(keys, max(len(trips.columns), 1)), totals(which, demand.weight[served], len(keys))

    def mean(values: Floats) -> Floats:
        return totals(which, (values * demand.weight)[served], len(keys)) / weight

    homes, lines = np.column_stack([mean(axis) for axis in demand.lonlat.T]), np.full(len(keys), None, object)
    is_placed = np.isfinite(homes[:, 0])
    ends = np.stack([homes, trips.study.column_lonlat[trips.columns[site]]], axis=1)
    lines[is_placed] = shapely.linestrings(ends[is_placed])
    table = {"row": row, "site_id": site + 1, "weight": weight, "cost": mean(trips.cost)}
    return gpd.GeoDataFrame(table, geometry=lines, crs=LONLAT)


def site_colours(catchments: gpd.GeoDataFrame, adjacent: Indices) -> list[str]:
    """A colour for each site. Sites whose catchments touch differ, and so do the pairs of `adjacent`."""
    shapes = catchments.geometry.to_numpy()
    touching = shapely.STRtree(shapes).query(shapes, predicate="intersects")
    pairs = np.concatenate([touching, adjacent], axis=1)
    neighbours: list[set[int]] = [set() for _ in shapes]
    for one, other in pairs[:, (pairs[0] != pairs[1]) & (pairs >= 0).all(axis=0)].T.tolist():
        neighbours[one].add(other)
        neighbours[other].add(one)

    # Set aside sites with fewer neighbours than colours; coloured in reverse, each finds one free.
    order: list[int] = []
    left = {each: len(near) for each, near in enumerate(neighbours)}
    while left:
        for each in [s for s in left if left[s] < len(PALETTE)] or [min(left, key=left.__getitem__)]:
            order.append(each)
            del left[each]
            for other in neighbours[each] & left.keys():
                left[other] -= 1
    colour, uses = [-1] * len(shapes), [0] * len(PALETTE)
    for each in reversed(order):
        taken = [colour[other] for other in neighbours[each]]
        colour[each] = min((taken.count(index), uses[index], index) for index in range(len(PALETTE)))[2]
        uses[colour[each]] += 1
    return [PALETTE[index] for index in colour]


class ForestLinks(NamedTuple):
    links: dict[str, Indices]  # for each of the solver's rows: its `parent` or -1, and when it was linked
    lonlat: Floats  # of each row

    @classmethod
    def of(cls, solved: Solved) -> "ForestLinks":
        assert isinstance(solved.formulation, PlacedFormulation)
        if solved.answer.links is None:
            return cls({"parent": np.empty(0, np.int64), "round": np.empty(0, np.int64)}, np.empty((0, 2)))
        return cls(solved.answer.links, solved.formulation.lonlat_of(solved.rows.places))

    def layer(self) -> gpd.GeoDataFrame:
        """A straight line for each link, from a demand point to the one whose tree it joined."""
        parent = self.links["parent"]
        child = np.flatnonzero(parent >= 0)
        root = np.where(parent >= 0, parent, np.arange(len(parent)))
        while (root != root[root]).any():
            root = root[root]
        table: dict[str, Indices] = {"tree": np.unique(root, return_inverse=True)[1][child] + 1}
        table |= {name: values[child] for name, values in self.links.items() if name != "parent"}
        ends = np.stack([self.lonlat[child], self.lonlat[parent[child]]], axis=1)
        return gpd.GeoDataFrame(table, geometry=shapely.linestrings(ends), crs=LONLAT)


# --- Would next door do? The candidates that could replace each new site, and the zone of the nearly as good.
def alternatives_layer(choice: Choice[PlacedStudy], margins: Margins) -> gpd.GeoDataFrame:
    trips, study, (closing, stranded, site_of, column, added) = choice.trips, choice.trips.study, margins
    served, weight = trips.site >= 0, study.demand.weight
    total, lost = float(trips.cost[served] @ weight[served]), np.full(len(added), np.nan)
    np.divide(added, closing[site_of], out=lost, where=((stranded == 0) & (closing > 0))[site_of])
    ours = {
        "site_id": site_of + 1,
        "added_mean_cost": added / (weight[served].sum() or 1),
        "added_share": added / total if total else np.where(added > 0, np.nan, 0),
        "in_zone": added <= NEARLY_AS_GOOD * total,
        "benefit_lost": lost,
        "in_benefit_zone": np.where(np.isnan(lost), added <= NEARLY_AS_GOOD * total, lost <= NEARLY_AS_USEFUL),
    }
    theirs = site_attributes(study, "candidates", choice.question).reindex(column).reset_index(drop=True)
    return with_inputs(ours, theirs, shapely.points(study.column_lonlat[column]))


def zones_layer(choice: Choice[PlacedStudy], close: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """An outline around each new site and its `close` alternatives."""
    study = choice.trips.study
    plane = study.plane
    n_new = choice.n_new
    site = np.append(np.arange(n_new), close["site_id"].to_numpy() - 1)
    lonlat = np.concatenate(
        [study.column_lonlat[choice.trips.columns[:n_new]], shapely.get_coordinates(close.geometry)]
    )
    order = np.argsort(site, kind="stable")
    shapes = np.empty(0, object)
    if n_new:
        xy, owner = project(lonlat, LONLAT, plane)[order], site[order]
        if study.candidates.layer is None:
            # A line through the points is quicker to make than a shape for each. It needs at least two.
            times = 1 + (order < n_new)
            strung = shapely.linestrings(xy.repeat(times, axis=0), indices=owner.repeat(times))
            hulls = shapely.concave_hull(strung, 0.4)
        else:  # scattered lots are drawn one by one: the ground between them is not on offer
            hulls = shapely.multipoints(xy, indices=owner)
        shapes = project_shapes(shapely.buffer(hulls, ZONE_MARGIN, quad_segs=3), plane, LONLAT)
    table = {"site_id": np.arange(1, n_new + 1), "n_alternatives": np.bincount(site, minlength=n_new) - 1}
    return gpd.GeoDataFrame(table, geometry=as_multipolygons(unbroken(shapes)), crs=LONLAT)


def assemble(
    solved: Solved[PlacedStudy],
    access: AccessFigures,
    source: SourceLayers,
    summary: Summary,
    margins: Margins,
    stress: Stress | None,
    names: SiteNames,
) -> Result:
    choice, layers = solved.choice, Tables({})
    served = summary["total_weight"] - summary["unserved_weight"]
    own = _PlanLayers(choice, access, source, margins, stress, served, names)
    makers: dict[str, Callable[[], Any]] = {
        "sites": own.sites,
        "flows": partial(source.flows, choice.trips),
        "streets": partial(source.streets, choice),
        "alternatives": partial(alternatives_layer, choice, own.margins),
        "zones": partial(own.zones, layers, "in_zone"),
        "benefit_zones": partial(own.zones, layers, "in_benefit_zone"),
        "forest": ForestLinks.of(solved).layer,
    }
    if choice.investment is not None:
        makers["actions"] = partial(_actions, summary, layers)
    if choice.zone_of_unit is not None:
        makers["catchments"] = partial(zone_shapes, choice)
        makers["attendance_zones"] = partial(_attendance_zones, choice, layers)
    if choice.question.rule(Split):
        makers["allocations"] = partial(allocations_layer, choice.trips)
    if choice.question.n_closing and choice.before is not None:
        makers["closed"] = own.closed
    if len(choice.trips.study.competitors):
        makers["competitors"] = partial(point_layers.competitors_layer, choice.trips.study, choice.question, names)
    if choice.question.limits and choice.before is not None and not choice.question.changes_nothing:
        makers["isochrones_before"] = partial(source.isochrones, choice.before.columns, choice.question.limits)
    result = _with_shared_tables(summary, layers, makers, access, source)
    if not choice.question.objective.counts_vehicles:  # the map prices sites, and knows no vehicles
        result.drawing.add({"routes": partial(source.routes, choice)})
    if choice.order is not None or "years" in summary:
        result.drawing.add({"steps": partial(step_trips, choice, source)})
    return result


def assemble_access(access: AccessFigures, source: SourceLayers, summary: Summary, names: SiteNames) -> Result:
    choice, question = access.choice, access.choice.question
    limit = max(question.limits) if question.limits else Decay.parse(question.decay, None).cost_at(FAINT_TRIP)
    makers: dict[str, Callable[[], Any]] = {
        "sites": partial(point_layers.sites_layer, choice.trips, question, source, access.of_sites(), names),
        "site_reach": partial(source.reach_of_each, choice.trips.columns, limit),
        "streets": partial(source.streets, choice),
        "isochrones": partial(empty_layer, ["within"]),
        **{name: partial(empty_layer, columns) for name, columns in OF_A_CHOICE.items()},
    }
    return _with_shared_tables(summary, Tables({}), makers, access, source)


def _with_shared_tables(
    summary: Summary, layers: Tables, own: dict[str, Callable[[], Any]], access: AccessFigures, source: SourceLayers
) -> Result:
    """The result, whose `layers` get these makers and those that a plan and today's access share, in writing order."""
    choice, study = access.choice, access.choice.trips.study
    drawing = Tables(
        {
            "parts": partial(point_layers.points_table, choice, source, access.of_points),
            "edges": partial(source.all_streets, choice),
            "colours": partial(_colours, layers, source, choice.trips),
            "surface": partial(source.surface, choice),
            "friction": source.friction,
        }
    )
    drawing.add({"points": partial(whole_points, drawing)})
    makers: dict[str, Callable[[], Any]] = {
        "catchments": partial(source.catchments, choice),
        "sites": own["sites"],
        "demand": partial(point_layers.demand_layer, choice, source, access.of_points),
        **own,
        **source.own_layers(),
    }
    if limits := choice.question.limits:
        makers["isochrones"] = partial(source.isochrones, choice.trips.columns, limits)
    if study.area is not None:
        makers["boundary"] = partial(gpd.GeoDataFrame, geometry=[study.area.polygon], crs=LONLAT)
    if study.districts is not None:
        makers["districts"] = partial(districts_layer, study, summary["districts"])
    if study.demand.is_spread:
        makers["demand_points"] = partial(_demand_points, drawing)
    if spans_meridian(np.append(study.demand.lonlat[:, 0], study.column_lonlat[:, 0])):
        makers |= {name: partial(_unbroken, makers[name]) for name in makers.keys() & _LINE_LAYERS}
    layers.add(makers)
    return Result(summary, layers, drawing)


def _actions(summary: Summary, layers: Tables) -> gpd.GeoDataFrame:
    return actions_layer(summary, layers["sites"])


def _attendance_zones(choice: Choice[PlacedStudy], layers: Tables) -> gpd.GeoDataFrame:
    return attendance_layer(choice, layers["sites"], layers["catchments"])


def _demand_points(drawing: Tables) -> gpd.GeoDataFrame:
    return point_layers.as_layer(drawing["parts"])


def _colours(layers: Tables, source: SourceLayers, trips: Trips) -> pd.DataFrame:
    return pd.DataFrame({"colour": site_colours(layers["catchments"], source.adjacent_sites(trips))})


def _unbroken(make: Callable[[], gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    layer = make()
    return layer.set_geometry(unbroken(layer.geometry.to_numpy()), crs=LONLAT)


@dataclass(frozen=True)
class _PlanLayers:
    choice: Choice[PlacedStudy]
    access: AccessFigures
    source: SourceLayers
    margins: Margins
    stress: Stress | None
    served_weight: float
    names: SiteNames

    def sites(self) -> gpd.GeoDataFrame:
        trips, question, (closing, stranded, *_) = self.choice.trips, self.choice.question, self.margins
        mean_added = np.where(stranded > 0, np.nan, closing / (self.served_weight or 1))
        more = {"closing_cost": mean_added, "closing_unserved": stranded} if len(trips.columns) else {}
        if self.choice.order is not None:
            place = np.arange(len(trips.columns))
            more["opens"] = site_ids(np.where(place < self.choice.n_new, place, -1))
        more |= no_place_nearby(self.choice)
        more |= {"stability": self.stress.stability} if self.stress else {}
        more |= question.objective.site_columns(outcome_of(trips, question)) | self.access.of_sites()
        return point_layers.sites_layer(trips, question, self.source, more, self.names)

    def closed(self) -> gpd.GeoDataFrame:
        return point_layers.closed_layer(self.choice, self.source, self.names)

    def zones(self, layers: Tables, column: str) -> gpd.GeoDataFrame:
        return zones_layer(self.choice, layers["alternatives"][layers["alternatives"][column]])
