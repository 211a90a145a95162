"""Where all who can be served must be, each inhabited islet would take a site, whatever that costs the rest."""

from dataclasses import replace

import numpy as np

from geopmed.base.arrays import Indices, Mask, heaviest, totals
from geopmed.base.progress import warn
from geopmed.errors import some
from geopmed.points.demand import Demand
from geopmed.points.districts import DistrictShapes
from geopmed.points.sites import Sites
from geopmed.travel.interface.needs import Needs
from geopmed.travel.terrain.cells import InCells


def on_small_islands(
    demand: Demand[InCells],
    candidates: Sites[InCells],
    existing: Sites[InCells],
    part: Indices,
    needs: Needs,
    min_part: float,
    districts: DistrictShapes | None,
) -> Mask:
    """The points to leave unserved. `part` is each node's island, from 1."""
    cells, nobody = demand.locations, np.zeros(len(demand.weight), bool)
    if not needs.must_serve_all or needs.n_new == 0:
        return nobody
    home = np.where(cells.is_placed, part[cells.node], 0)
    share = totals(home, demand.weight * cells.is_placed, part.max() + 1) / demand.weight.sum()
    n_candidates, n_sites = (
        np.bincount(part[sites.locations.node], minlength=len(share)) for sites in (candidates, existing)
    )
    can_be_served = n_candidates + n_sites > 0
    is_small = can_be_served & (n_sites == 0) & (share < min(min_part, share[can_be_served].max(initial=0)))
    if is_small.any() and needs.site_in_each_district and districts is not None:
        # A district that must have a site gets it on its own main island.
        district = districts.locate(demand.lonlat)[0]
        own = (district >= 0) & can_be_served[home]
        main = heaviest(district[own], home[own], demand.weight[own], len(districts.names))
        is_small[main[main >= 0]] = False
    return nobody if (needs.n_new or 0) > n_candidates[~is_small].sum() else is_small[home] & (demand.weight > 0)


def left_unplaced(demand: Demand[InCells], is_left: Mask, part: Indices) -> Demand[InCells]:
    """These points keep their nodes, so that `matrix` still finds their costs."""
    cells, weight = demand.locations, demand.weight[is_left].sum()
    n_islands = len(np.unique(part[cells.node[is_left]]))
    warn(
        f"{is_left.sum():,} demand point(s), of weight {weight:,.7g}, are unserved: barriers cut off their "
        f"{n_islands:,} island(s), and each has too few to be given a site (see --min-part). "
        f"Rows: {some(demand.layer.frame.index[np.unique(demand.row[is_left])])}.",
        weight / demand.weight.sum(),
    )
    left_out = cells._replace(is_placed=cells.is_placed & ~is_left, snap=np.where(is_left, np.nan, cells.snap))
    return replace(demand, locations=left_out)
