"""Where all who can be served must be, each inhabited islet would take a site, whatever that costs the rest."""

from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Indices, heaviest, totals
from geopmed.base.progress import warn
from geopmed.errors import some
from geopmed.points.demand import Demand
from geopmed.points.districts import DistrictShapes
from geopmed.points.sites import Sites
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.terrain.placing import InCells


def without_small_islands(
    demand: Demand[InCells], candidates: Sites[InCells], existing: Sites[InCells], part: Indices, inputs: StudyInputs
) -> Demand[InCells]:
    """Their people are no longer placed, though `matrix` still finds their nodes. `part` is each node's, from 1."""
    needs, cells = inputs.needs, demand.locations
    if not needs.must_serve_all or needs.n_new == 0:
        return demand
    home = np.where(cells.is_placed, part[cells.node], 0)
    share = totals(home, demand.weight * cells.is_placed, part.max() + 1) / demand.weight.sum()
    n_candidates, n_sites = (
        np.bincount(part[sites.locations.node], minlength=len(share)) for sites in (candidates, existing)
    )
    can_be_served = n_candidates + n_sites > 0
    is_small = (
        can_be_served & (n_sites == 0) & (share < min(inputs.snapping.min_part, share[can_be_served].max(initial=0)))
    )
    if is_small.any() and needs.site_in_each_district:
        # A district that must have a site gets it on its own main island.
        shapes = DistrictShapes.read(inputs.districts, inputs.reading)
        district = shapes.locate(demand.lonlat)[0]
        own = (district >= 0) & can_be_served[home]
        main = heaviest(district[own], home[own], demand.weight[own], len(shapes.names))
        is_small[main[main >= 0]] = False
    is_left = is_small[home] & (demand.weight > 0)
    if not is_left.any() or (needs.n_new or 0) > n_candidates[~is_small].sum():
        return demand
    weight = demand.weight[is_left].sum()
    warn(
        f"{is_left.sum():,} demand point(s), of weight {weight:,.7g}, are unserved: barriers cut off their "
        f"{len(np.unique(home[is_left])):,} island(s), and each has too few to be given a site (see --min-part). "
        f"Rows: {some(demand.layer.frame.index[np.unique(demand.row[is_left])])}.",
        weight / demand.weight.sum(),
    )
    left_out = cells._replace(is_placed=cells.is_placed & ~is_left, snap=np.where(is_left, np.nan, cells.snap))
    return replace(demand, locations=left_out)
