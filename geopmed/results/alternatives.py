"""Would next door do? The candidates that could replace each new site, and the zone of the nearly as good."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geopmed.analysis.margins import Margins
from geopmed.geo.catchments import as_multipolygons
from geopmed.geo.meridian import unbroken
from geopmed.geo.projection import LONLAT, project, project_shapes
from geopmed.model.choice import Choice
from geopmed.results.point_layers import with_inputs
from geopmed.travel.study import PlacedStudy

NEARLY_AS_GOOD = 0.01  # of the total
NEARLY_AS_USEFUL = 0.05  # of what the site saves. A site that some cannot do without has no such figure
ZONE_MARGIN = 25  # metres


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
    layer = study.candidates.layer
    theirs = pd.DataFrame() if layer is None else layer.attributes().iloc[column].reset_index(drop=True)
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
