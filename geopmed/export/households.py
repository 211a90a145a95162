"""A result as it may be sent on: with no household's exact place, and nothing from which to work one out.

A household is a point of the user's own demand that weighs under 5, unless it only stands for a part of a tract. All
that is drawn or priced for one follows from the square of `geo/grid.py` that holds it.
"""

from functools import cached_property, partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geopmed.base.arrays import Floats, Indices, Mask, Objects
from geopmed.base.units import METRES_A_DEGREE
from geopmed.export.text.words import Words
from geopmed.geo.catchments import catchments_of_points
from geopmed.geo.grid import LEAST_SHOWN_WEIGHT, SQUARE, blurred
from geopmed.geo.projection import LONLAT, plane_for, project
from geopmed.geo.routes import Routes
from geopmed.model.registry import question_of
from geopmed.model.summary import Summary
from geopmed.readers.raster_files import RASTER_SUFFIXES
from geopmed.results.result import Result, Tables

SAME_SPOT = 1e-6  # degrees: about 10 cm
MOST_ISLANDS = 0.05  # of the units
_OUR_COLUMNS = ("site_id", "name", "snap_m", "district", "geometry")  # of those that sites and demand share


def without_households(plan: Result) -> Result:
    if not (hider := _Hider(plan)).has_households:
        return plan
    layers = {name: partial(plan.layers.__getitem__, name) for name in plan.layers if not name.startswith("demand")}
    drawing = {name: partial(plan.drawing.__getitem__, name) for name in plan.drawing}
    own_layers = {name: partial(hider.straight_lines, name) for name in ("allocations", "forest")}
    own_layers |= {name: partial(hider.zones, name) for name in ("zones", "benefit_zones")}
    own_layers |= {name: partial(getattr(hider, name)) for name in ("sites", "isochrones", "flows", "catchments")}
    own_drawing = {name: partial(hider.points, name) for name in ("points", "parts")} | {
        "routes": partial(hider.routes)
    }
    layers |= {name: make for name, make in own_layers.items() if name in layers}
    return Result(plan.summary, Tables(layers), Tables(drawing | own_drawing), hides_households=True)


def household_rows(plan: Result) -> Mask:
    """The rows of the demand layer that may be households, and so are not named."""
    hider, weight = _Hider(plan), plan.layers["demand"]["weight"].to_numpy(float)
    return (weight < LEAST_SHOWN_WEIGHT) & (hider.has_households and not hider.are_zones_of_tracts)


def household_note(plan: Result, words: Words) -> str | None:
    phrase = (
        "Demand points that weigh under {n} are drawn, and priced in “What if?”, only to within a square of {size}."
    )
    return words(phrase, n=LEAST_SHOWN_WEIGHT, size=words.length(SQUARE)) if plan.hides_households else None


def hidden_sites(sites: gpd.GeoDataFrame, demand: gpd.GeoDataFrame, summary: Summary) -> gpd.GeoDataFrame:
    """Where the candidates are the demand's own rows, a new site may be a household, with its name and its columns."""
    if not are_candidates_the_demand(summary):
        return sites
    homes = demand.geometry[demand["weight"] < LEAST_SHOWN_WEIGHT].to_numpy()
    at_home = np.unique(shapely.STRtree(homes).query(sites.geometry.to_numpy(), "dwithin", SAME_SPOT)[0])
    if not (is_home := np.isin(np.arange(len(sites)), at_home) & ~sites["existing"].to_numpy(bool)).any():
        return sites
    theirs = [name for name in sites if name in demand and name not in _OUR_COLUMNS or name.startswith("input_")]
    theirs += [name for name in ("site_town", "near_stops", "near_lines") if name in sites]
    sites = sites.assign(**{name: sites[name].astype(object).mask(is_home) for name in theirs})
    sites.loc[is_home, "name"] = [
        f"{Words(summary['options']['lang'], '')('Site')} {number}" for number in sites["site_id"][is_home]
    ]
    sites.loc[is_home, "geometry"] = shapely.points(blurred(shapely.get_coordinates(sites.geometry[is_home])))
    return sites


def are_candidates_the_demand(summary: Summary) -> bool:
    """By their places, or else by their file: a filter may have left some of its rows out of the demand."""
    if summary.get("candidates_are_demand"):
        return True
    options = summary["options"]
    if options["candidates"] is None:
        return summary["source"] == "table"
    return options["candidates"] == options["demand"] and not options["demand"].startswith("<")


class _Hider:
    def __init__(self, plan: Result) -> None:
        self._plan, self._options = plan, plan.summary["options"]
        source = plan.summary["source"]
        self._follows_streets, self._is_on_terrain = source == "streets", source == "terrain"

    @property
    def has_households(self) -> bool:
        demand = self._options["demand"]
        return demand is not None and not demand.lower().startswith("osm:") and bool(self._is_household.any())

    @cached_property
    def _is_household(self) -> Mask:
        """For each demand point."""
        points = self._plan.drawing["points"]
        is_light = ((points["weight"] < LEAST_SHOWN_WEIGHT) & points["lon"].notna()).to_numpy(bool, copy=True)
        if not is_light.any():
            return is_light
        shapes, weight = self._plan.layers["demand"].geometry.to_numpy(), self._plan.layers["demand"]["weight"]
        is_tract = shapely.get_dimensions(shapes) == 2
        is_tract &= (weight >= LEAST_SHOWN_WEIGHT).to_numpy() | (shapely.area(shapes) > (SQUARE / METRES_A_DEGREE) ** 2)
        if is_tract.any():
            light = np.flatnonzero(is_light)
            tree = shapely.STRtree(shapely.points(points[["lon", "lat"]].to_numpy(float)[light]))
            in_tract, in_other = (tree.query(shapes[own], "intersects")[1] for own in (is_tract, ~is_tract))
            is_light[light[np.setdiff1d(in_tract, in_other)]] = False
        return is_light

    def points(self, name: str) -> pd.DataFrame:
        table = self._plan.drawing[name]
        is_household = self._is_household[table["point"]] if "point" in table else self._is_household
        lonlat = table[["lon", "lat"]].to_numpy(float, copy=True)
        lonlat[is_household] = blurred(lonlat[is_household])
        return table.assign(lon=lonlat[:, 0], lat=lonlat[:, 1])

    def sites(self) -> gpd.GeoDataFrame:
        return hidden_sites(self._plan.layers["sites"], self._plan.layers["demand"], self._plan.summary)

    def zones(self, name: str) -> gpd.GeoDataFrame:
        """They ring each candidate that is nearly as good."""
        layer = self._plan.layers[name]
        return layer.iloc[:0] if are_candidates_the_demand(self._plan.summary) else layer

    def isochrones(self) -> gpd.GeoDataFrame:
        """They are centred on their sites' exact places."""
        layer, sites = self._plan.layers["isochrones"], self._plan.layers["sites"]
        return layer if self.sites() is sites else layer.iloc[:0]

    def straight_lines(self, name: str) -> gpd.GeoDataFrame:
        """Lines from a demand point to its site or, in the forest, to another."""
        layer = self._plan.layers[name]
        layer = layer[layer.geometry.notna()]
        ends = shapely.get_coordinates(layer.geometry).reshape(-1, 2, 2)
        if name == "forest":
            ends = blurred(ends.reshape(-1, 2)).reshape(-1, 2, 2)
        elif len(layer):
            is_light = (layer["weight"] < LEAST_SHOWN_WEIGHT).to_numpy()
            ends[is_light, 0] = blurred(ends[is_light, 0])
            ends[:, 1] = shapely.get_coordinates(self.sites().geometry)[layer["site_id"].to_numpy(np.int64) - 1]
        return layer.set_geometry(shapely.linestrings(ends), crs=LONLAT)

    def flows(self) -> gpd.GeoDataFrame:
        """On streets a flow is cut at each home, so it takes its whole street. A household's own route is left out."""
        if not self._follows_streets and not self._is_on_terrain:
            return self.straight_lines("flows")
        flows = self._plan.layers["flows"]
        flows = flows[flows["weight"] >= LEAST_SHOWN_WEIGHT]
        if self._is_on_terrain:  # a flow begins at a home's cell
            is_grid = self._options["demand"].lower().endswith(RASTER_SUFFIXES)
            return flows if is_grid or self._plan.summary["terrain"]["cell_m"] >= SQUARE else flows.iloc[:0]
        if not len(flows):
            return flows
        streets, lines = self._plan.layers["streets"].geometry.to_numpy(), flows.geometry.to_numpy()
        is_cut = ~np.isin(_ends(lines), _ends(streets)).all(axis=0)
        middles = shapely.line_interpolate_point(lines[is_cut], 0.5, normalized=True)
        piece, street = shapely.STRtree(streets).query_nearest(middles, SAME_SPOT, all_matches=False)
        pieces = pd.DataFrame(flows[is_cut].iloc[piece][["site_id", "weight"]]).assign(street=street)
        whole = pieces.groupby(["street", "site_id"], as_index=False)["weight"].max()
        whole = gpd.GeoDataFrame(whole, geometry=streets[whole.pop("street").to_numpy(np.int64)], crs=LONLAT)
        return pd.concat([flows[~is_cut], whole], ignore_index=True)

    @property
    def are_zones_of_tracts(self) -> bool:
        """Whether connected zones are made of polygons that fill the ground, and not of buildings."""
        zones, shapes = self._plan.summary.get("attendance"), self._plan.layers["demand"].geometry.dropna().to_numpy()
        is_tiled = zones is not None and zones["n_islands"] <= MOST_ISLANDS * zones["n_units"]
        return is_tiled and bool((shapely.get_dimensions(shapes) == 2).all())

    def catchments(self) -> gpd.GeoDataFrame:
        """Where they follow the demand points, each border lies halfway between two of them."""
        layers = self._plan.layers
        if (self._follows_streets or self._is_on_terrain) and question_of(self._plan.summary).needs.goes_to_nearest:
            return layers["catchments"]
        if self.are_zones_of_tracts:  # a part so small that it may be one home is left out
            parts, zone = shapely.get_parts(layers["catchments"].geometry.to_numpy(), return_index=True)
            is_large = shapely.area(parts) > (SQUARE / METRES_A_DEGREE) ** 2
            shapes = np.array([shapely.MultiPolygon()] * len(layers["sites"]), object)
            if is_large.any():
                shapely.multipolygons(parts[is_large], indices=zone[is_large], out=shapes)
            return layers["catchments"].set_geometry(shapes, crs=LONLAT)
        points = self.points("points").dropna(subset=["lon", "site_id"])
        points = points[points["weight"] > 0].sort_values("weight", ascending=False, kind="stable")
        if not len(lonlat := points[["lon", "lat"]].to_numpy(float)):
            return layers["catchments"]
        plane, site = plane_for(lonlat, LONLAT), points["site_id"].to_numpy(np.int64) - 1
        boundary = layers["boundary"].geometry.iloc[0] if "boundary" in layers else None
        return catchments_of_points(project(lonlat, LONLAT, plane), site, len(layers["sites"]), boundary, plane)

    def routes(self) -> Routes | None:
        """A household sets out from the middle of a street near its square, with a leg that all of them share.

        That leg makes their mean trip the plan's.
        """
        routes, is_household = self._plan.routes, self._is_household
        if routes is None or (are_candidates_the_demand(self._plan.summary) and is_household.mean() > 0.5):
            return None  # the graph is cut at each candidate
        points, streets = self.points("points"), self._plan.layers["streets"]
        homes = np.flatnonzero(is_household & np.isfinite(routes.leg[:, : len(points)]).any(axis=0))
        cost, weight = (points[name].to_numpy(float)[homes] for name in ("cost", "weight"))
        street = _street_near(points[["lon", "lat"]].to_numpy(float)[homes], np.isnan(cost), streets)
        extra = cost - streets["cost"].to_numpy(float)[street]
        shared = np.nansum(extra * weight) / (weight[~np.isnan(extra)].sum() or 1)
        origin, leg = routes.origin.copy(), routes.leg.copy()
        origin[:, homes], leg[:, homes] = origin[:, len(points) + street], leg[:, len(points) + street] + shared
        walks = {
            name: getattr(routes, name)[~is_household[routes.walk_point]] for name in routes._fields if "walk" in name
        }
        return routes._replace(origin=origin, leg=leg, **walks)


def _ends(lines: Objects) -> Any:
    """[first or last, line]: the vertex, as a complex number."""
    count = shapely.get_num_coordinates(lines)
    return (shapely.get_coordinates(lines).round(7) @ [1, 1j])[
        np.stack([np.cumsum(count) - count, np.cumsum(count) - 1])
    ]


def _street_near(lonlat: Floats, has_no_trip: Mask, streets: gpd.GeoDataFrame) -> Indices:
    """For each place, the street with the nearest middle, of those that likewise have a trip or none."""
    middles = shapely.get_coordinates(shapely.line_interpolate_point(streets.geometry.to_numpy(), 0.5, normalized=True))
    scale, found = [np.cos(np.radians(middles[0, 1])), 1], np.zeros(len(lonlat), np.int64)
    can_stop = streets["can_stop"].to_numpy(bool) if "can_stop" in streets else True
    for lacks_trip in False, True:
        alike = np.flatnonzero(can_stop & (streets["cost"].isna().to_numpy() == lacks_trip))
        alike, own = alike if len(alike) else np.arange(len(streets)), has_no_trip == lacks_trip
        found[own] = alike[KDTree(middles[alike] * scale).query(lonlat[own] * scale)[1]]
    return found
