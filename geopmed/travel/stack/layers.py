"""A stack's part of a result. What has one value for each street or patch of ground is that of its heaviest set."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.geo.grid import CellGrid, CostSurface, Friction, set_name
from geopmed.travel.interface.study import PlanTrips, Trips
from geopmed.travel.layers import Caveat, SourceLayers, site_ids
from geopmed.travel.stack.sets import for_each
from geopmed.travel.stack.study import OwnTrips, PlacedSet, StackStudy


class StackLayers(SourceLayers[StackStudy]):
    def __init__(self, study: StackStudy) -> None:
        super().__init__(study)
        # The heaviest comes first, and wins where two have a figure of the same name.
        self._parts = sorted(study.parts, key=lambda part: -round(part.chance * part.study.weight.sum(), 6))
        self._layers = {part: part.layers(part.study) for part in self._parts}
        self._main, self._of_main = self._parts[0], self._layers[self._parts[0]]
        for name in "unserved_caveat", "default_demand_caveat":
            setattr(self, name, getattr(self._of_main, name))

    def checksum(self) -> float:
        parts = self._study.parts
        return sum(self._layers[part].checksum() * part.chance * (1 + part.number) ** 0.5 for part in parts)

    def figures(self) -> dict[str, Any]:
        of_parts = [layers.figures() for layers in self._layers.values()]
        return _merged(of_parts) | {
            "source": self._main.trips.source.name,
            "drawn_for": {name: getattr(self._main.trips, name) for name in self._study.labels},
            "cost_checksum": self.checksum(),
            "credits": list(dict.fromkeys(credit for figures in of_parts for credit in figures["credits"])),
        }

    def decided(self) -> dict[str, Any]:
        """One on which the sets differ is left to be decided again."""
        of_parts = [layers.decided() for layers in self._layers.values()]
        values = {name: {each.get(name) for each in of_parts} - {None} for name in _merged(of_parts)}
        return {name: own.pop() for name, own in values.items() if len(own) == 1} | super().decided()

    def plan_figures(self, plan: PlanTrips) -> dict[str, Any]:
        """Those of the heaviest set of each source, with the `weight` that they are for."""
        parts = list({part.trips.source.name: part for part in self._parts[::-1]}.values())
        sets = [part.trips for part in parts]
        of_parts = for_each(sets, lambda k: self._layers[parts[k]].plan_figures(_plan_of(parts[k], plan)))
        for part, figures in zip(parts, of_parts, strict=True):
            for own in figures.values():
                own["weight"] = float(_own(part, plan.trips).trips.study.weight.sum())
        return _merged(of_parts)

    def own_layers(self) -> dict[str, Callable[[], gpd.GeoDataFrame]]:
        return _merged([layers.own_layers() for layers in self._layers.values()])

    def caveats(self, plan: PlanTrips, asked: dict[str, Any]) -> Iterator[Caveat]:
        found: dict[str, float | None] = {}
        for part, layers in self._layers.items():
            for kind, size in layers.caveats(_plan_of(part, plan), asked | {"mode": part.trips.mode}):
                found.setdefault(kind, size)
        return iter(found.items())

    def why_no_route(self, trips: Trips) -> Iterator[tuple[str, Mask]]:
        for part, layers in self._layers.items():
            own = _own(part, trips)
            for cause, holds in layers.why_no_route(own.trips):
                in_stack = np.zeros(len(trips.site), bool)
                in_stack[own.points] = holds
                yield cause, in_stack

    def _with_site_ids(self, layer: gpd.GeoDataFrame, trips: Trips) -> gpd.GeoDataFrame:
        """A layer of the heaviest set, which numbers only the sites that it can reach."""
        site = _own(self._main, trips).as_the_stacks(layer["site_id"].to_numpy(np.int64, na_value=0) - 1)
        return layer.assign(site_id=pd.Series(site_ids(site), layer.index).astype(layer["site_id"].dtype))

    def catchments(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        own = self._of_main.catchments(_plan_of(self._main, plan))
        shapes = np.array([shapely.MultiPolygon()] * len(plan.trips.columns), object)
        shapes[_own(self._main, plan.trips).sites] = own.geometry.to_numpy()
        return gpd.GeoDataFrame({"site_id": np.arange(1, len(shapes) + 1)}, geometry=shapes, crs=own.crs)

    def flows(self, trips: Trips) -> gpd.GeoDataFrame:
        return self._with_site_ids(self._of_main.flows(_own(self._main, trips).trips), trips)

    def streets(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        return self._with_site_ids(self._of_main.streets(_plan_of(self._main, plan)), plan.trips)

    def all_streets(self, plan: PlanTrips) -> gpd.GeoDataFrame:
        return self._with_site_ids(self._of_main.all_streets(_plan_of(self._main, plan)), plan.trips)

    def surface(self, plan: PlanTrips) -> CostSurface | None:
        """The mean over the sets, by their weights; and that of each mode and each scenario."""
        surfaces = {part: layers.surface(_plan_of(part, plan)) for part, layers in self._layers.items()}
        if (main := surfaces[self._main]) is None:
            return None
        on_grid = {part: _on_grid(own, main.grid) for part, own in surfaces.items() if own is not None}

        def mean(moment: str, parts: Iterable[PlacedSet]) -> Floats:
            costs = np.array([getattr(on_grid[part], moment) for part in parts])
            weights = np.array([part.chance * part.study.weight.sum() for part in parts], np.float32)
            shares = weights[:, None, None] * ~np.isnan(costs)
            with np.errstate(invalid="ignore"):
                return np.nansum(costs * shares, axis=0) / shares.sum(axis=0)

        of_sets = {
            set_name(name, value): mean("cost", [part for part in on_grid if getattr(part.trips, name) == value])
            for name, labels in self._study.labels.items()
            for value in labels.categories
        }
        return CostSurface(
            main.grid, mean("cost", on_grid), None if main.before is None else mean("before", on_grid), of_sets
        )

    def friction(self) -> Friction | None:
        if (main := self._of_main.friction()) is None:
            return None
        found = {part.trips.label.replace("'", ""): layers.friction() for part, layers in self._layers.items()}
        bands = {name: own.bands["friction"] for name, own in found.items() if own and own.grid == main.grid}
        return Friction(main.grid, bands)

    def isochrones(self, columns: Indices, limits: list[float]) -> gpd.GeoDataFrame:
        column = self._study.columns_in(self._main)[columns]
        return self._of_main.isochrones(column[column >= 0], limits)

    def reach_of_each(self, columns: Indices, limit: float) -> gpd.GeoDataFrame:
        column = self._study.columns_in(self._main)[columns]
        return self._of_main.reach_of_each(column[column >= 0], limit).assign(site_id=np.flatnonzero(column >= 0) + 1)

    def adjacent_sites(self, trips: Trips) -> Indices:
        own = _own(self._main, trips)
        return own.as_the_stacks(self._of_main.adjacent_sites(own.trips))

    def _of_sites(self, columns: Indices, values_of: Callable[[SourceLayers, Indices], dict[str, Any]]) -> pd.DataFrame:
        """Each site's values from the first set that has any. The lead's streets are those that sites stand on."""
        table = pd.DataFrame(index=range(len(columns)))
        for part in sorted(self._parts, key=lambda part: part.number != self._study.lead.number):
            if len(places := np.flatnonzero((column := self._study.columns_in(part)[columns]) >= 0)):
                own = pd.DataFrame(values_of(self._layers[part], column[places]), places, dtype="string")
                table = table.combine_first(own).astype("string")[[*dict.fromkeys([*table, *own])]]
        return table

    def names(self, columns: Indices) -> list[str | None]:
        return _listed(self._of_sites(columns, lambda layers, own: {"name": layers.names(own)}))

    def towns(self, columns: Indices) -> list[str | None]:
        return _listed(self._of_sites(columns, lambda layers, own: {"town": layers.towns(own)}))

    def site_columns(self, columns: Indices) -> dict[str, Any]:
        table = self._of_sites(columns, lambda layers, own: layers.site_columns(own))
        return {name: table[name].array for name in table}

    def site_of_columns(self, trips: Trips, columns: Indices) -> Indices:
        own, column = _own(self._main, trips), self._study.columns_in(self._main)[columns]
        site = np.full(len(columns), -1)
        if len(own.sites) and (has_it := column >= 0).any():
            site[has_it] = own.as_the_stacks(self._of_main.site_of_columns(own.trips, column[has_it]))
        return site


def _on_grid(surface: CostSurface, grid: CellGrid) -> CostSurface:
    if surface.grid == grid:
        return surface
    cells = surface.grid.cells_at(grid.lonlat_of(grid.centres(np.arange(np.prod(grid.shape))))).reshape(grid.shape)
    cost, before = (each if each is None else np.append(each, np.float32("nan"))[cells] for each in surface[1:3])
    return surface._replace(grid=grid, cost=cost, before=before)  # type: ignore[arg-type]


def _merged(of_parts: list[dict[str, Any]]) -> dict[str, Any]:
    """Each name with the first value that is not None."""
    names = dict.fromkeys(name for each in of_parts for name in each)
    return {name: next((each[name] for each in of_parts if each.get(name) is not None), None) for name in names}


def _listed(table: pd.DataFrame) -> list[str | None]:
    return [None if pd.isna(row).all() else row[0] for row in table.to_numpy(object)]


def _own(part: PlacedSet, trips: Any) -> OwnTrips:
    own: OwnTrips = trips.of_sets[part.number]
    own.trips.has_no_room = trips.has_no_room[own.points]
    return own


def _plan_of(part: PlacedSet, plan: PlanTrips) -> PlanTrips:
    own, before = _own(part, plan.trips), plan.before and _own(part, plan.before).trips
    return PlanTrips(own.trips, before, int((own.sites < plan.n_new).sum()), plan.goes_to_nearest)
