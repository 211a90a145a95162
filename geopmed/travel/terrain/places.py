"""The demand and the sites, placed on a surface."""

from dataclasses import replace

import numpy as np
import shapely

from geopmed.base.arrays import Indices, Mask, heaviest, totals
from geopmed.base.progress import COUNTED, MINOR, ROUTINE, log, warn
from geopmed.errors import InputError, some
from geopmed.geo.projection import LONLAT, metres_between, project
from geopmed.points.demand import Demand, FineDemand, one_at_each, weighed
from geopmed.points.districts import DistrictShapes
from geopmed.points.options import DemandOptions
from geopmed.points.placement import in_degrees, place_layer, shapes_of
from geopmed.points.sites import Sites
from geopmed.readers.options import Reading
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.interface.needs import Needs
from geopmed.travel.places import PlacesOnMap
from geopmed.travel.study import PlacedStudy, start_costs
from geopmed.travel.terrain.layers import TerrainLayers
from geopmed.travel.terrain.study import TerrainStudy
from geopmed.travel.terrain.surface import Countryside, InCells

MOST_NAMED = 20  # sites that were moved


# --- Where all who can be served must be, each inhabited islet would take a site, whatever that costs the rest.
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


def load_demand(
    options: DemandOptions, reading: Reading, ground: Countryside
) -> tuple[Demand[InCells], FineDemand | None]:
    """The demand in its cells; and the same with its polygons spread, if any are to be."""
    layer = options.demand
    if layer is None:
        return one_at_each(ground.surface.lonlat[ground.nodes_inside], InCells.at(ground.nodes_inside)), None
    points, row = layer.single_points()
    lonlat = place_layer(points, ground)
    demand = weighed(layer, row, lonlat, ground.counts(lonlat), options, reading)
    demand = replace(demand, locations=ground.locate(demand.lonlat))
    is_area = shapely.get_dimensions(shapes_of(demand.layer))[demand.row] == 2
    if options.spread and not is_area.any():
        raise InputError(f"--spread is for polygons, and {layer.where} has none.")
    if options.spread is not False and is_area.any():
        return demand, _spread(demand, np.flatnonzero(is_area), ground)
    if is_area.any():
        demand = _on_own_ground(demand, np.flatnonzero(is_area & ~demand.locations.is_placed), ground)
    return demand, None


def warn_of_moved(demand: Demand[InCells]) -> None:
    if (is_moved := demand.locations.is_moved & (demand.weight > 0)).any():
        weight = demand.weight[is_moved].sum()
        warn(
            f"{is_moved.sum():,} demand point(s), of weight {weight:,.7g}, are on a barrier, and stand in the nearest "
            f"passable cell. Rows: {some(demand.layer.frame.index[np.unique(demand.row[is_moved])])}.",
            share if (share := weight / demand.weight.sum()) >= MINOR else ROUTINE,
        )


def _own_nodes(demand: Demand[InCells], points: Indices, ground: Countryside) -> tuple[Indices, Indices]:
    """Each pair of a point and a node whose centre is in the point's polygon, and in the area."""
    if not len(points):
        return points, points
    centres = shapely.STRtree(shapely.points(ground.surface.lonlat[ground.nodes_inside]))
    polygon, centre = centres.query(in_degrees(demand.layer, demand.row[points]), predicate="intersects")
    return points[polygon], ground.nodes_inside[centre]


def _spread(demand: Demand[InCells], points: Indices, ground: Countryside) -> FineDemand | None:
    """Each of a polygon's cells gets an equal share. One that holds no cell's centre stays a point."""
    point, node = _own_nodes(demand, points, ground)
    if not len(point):
        return None
    count, surface = np.bincount(point, minlength=len(demand.row)), ground.surface
    whole = np.flatnonzero(count == 0)
    fine = replace(
        demand,
        row=demand.row[np.append(whole, point)],
        weight=np.append(demand.weight[whole], demand.weight[point] / count[point]),
        lonlat=np.concatenate([demand.lonlat[whole], ground.surface.lonlat[node]]),
        locations=InCells._make(map(np.append, demand.locations.take(whole), InCells.at(node))),
    )
    group = point * (surface.part.max() + 1) + surface.part[node]
    return FineDemand(fine, group, project(surface.lonlat[node], LONLAT, surface.plane))


def _on_own_ground(demand: Demand[InCells], points: Indices, ground: Countryside) -> Demand[InCells]:
    """A polygon or a wide cell whose middle is far out in a lake still has its people on its own shore."""
    point, node = _own_nodes(demand, points, ground)
    metres = metres_between(demand.lonlat[point], ground.surface.lonlat[node])
    order = np.argsort(metres, kind="stable")
    moved, first = np.unique(point[order], return_index=True)
    cells = demand.locations
    cells.node[moved], cells.snap[moved] = node[order[first]], metres[order[first]]
    cells.is_moved[moved] = cells.is_placed[moved] = True
    return demand


class TerrainPlaces(PlacesOnMap):
    layers = TerrainLayers

    def __init__(self, ground: Countryside, inputs: StudyInputs) -> None:
        if not len(ground.nodes_inside):
            raise InputError(f"The place or boundary holds the centre of no passable cell of {ground.surface.name}.")
        super().__init__(ground, inputs, float(np.nanmedian(ground.surface.friction)))
        self._ground, self._surface = ground, ground.surface
        self._demand, self._fine = load_demand(inputs.demand, inputs.reading, ground)
        self._place_sites(["wkt_column"] if ground.area and ground.area.from_wkt_column else [])

    def _placed(self, sites: Sites) -> Sites:
        return _in_cells(sites, self._ground)

    def _default_candidates(self) -> Sites:
        nodes = self._ground.nodes_inside
        return Sites(None, self._surface.lonlat[nodes], InCells.at(nodes))

    def _located(self, demand: Demand) -> InCells:
        return self._ground.locate(demand.lonlat)

    def _among(self, candidates: Sites) -> Sites:
        nodes = self._surface.node_at[self._surface.grid.cells_at(candidates.lonlat)].astype(np.int64)
        return Sites(None, candidates.lonlat, InCells.at(nodes)).only(nodes >= 0, "on-barrier")

    def _check_demand(self, demand: Demand) -> None:
        warn_of_moved(demand)
        if not demand.weight[demand.locations.is_placed].any():
            raise InputError(
                f"No demand with any weight is within {self._ground.snapping.max_snap:g} m of a passable cell. Check "
                "the CRS, or raise --max-snap."
            )

    def _to_serve(
        self, demand: Demand, candidates: Sites, existing: Sites, needs: Needs, districts: DistrictShapes | None
    ) -> Demand:
        part, min_part = self._surface.part, self._ground.snapping.min_part
        is_left = on_small_islands(demand, candidates, existing, part, needs, min_part, districts)
        if not is_left.any():
            return demand
        return self._parts.get(("islands", demand, is_left.tobytes()), lambda: left_unplaced(demand, is_left, part))

    def _study_of(self, demand: Demand, candidates: Sites, existing: Sites, competitors: Sites) -> PlacedStudy:
        sites = candidates, existing, competitors
        return TerrainStudy(self._ground.area, demand, *sites, start_costs(*sites, self._inputs), self._surface)

    def _describe(self, study: PlacedStudy) -> None:
        sizes = len(self._surface.cells), self._surface.cell_metres, len(study.demand.layer.frame), study.n_candidates
        log.info(
            "%s passable cells of %s m; %s demand points, %s candidates%s.",
            *(f"{size:,.0f}" for size in sizes),
            f", {len(study.existing):,} existing sites" if len(study.existing) else "",
        )


def _in_cells(sites: Sites, ground: Countryside) -> Sites[InCells]:
    """The sites in their cells, less those too far from any that is passable."""
    layer, cells, limit = sites.layer, ground.locate(sites.lonlat), ground.snapping.max_snap
    placed = Sites(layer, sites.lonlat, cells)
    if layer is None:
        return placed
    if not cells.is_placed.any():
        raise InputError(
            f"{layer.where} has no row inside the area and within {limit:g} m of a passable cell. Check it, or "
            "raise --max-snap."
        )
    if cells.is_moved.any():
        moves = (
            f"row {row} by {metres:,.0f} m"
            for row, metres in zip(layer.frame.index[cells.is_moved], cells.snap[cells.is_moved], strict=True)
        )
        warn(
            f"{layer.where}: {cells.is_moved.sum():,} site(s) are on a barrier or a cell with no data, and moved to "
            f"the centre of the nearest passable cell within {limit:g} m: {some(moves, MOST_NAMED)}.",
            max(cells.is_moved.mean(), MINOR),
        )
    is_inside = ground.holds(sites.lonlat)
    if (is_lost := ~cells.is_placed & is_inside).any():
        warn(
            f"{layer.where}: {is_lost.sum():,} row(s) are over {limit:g} m from a passable cell (--max-snap), and were "
            f"left out: {some(layer.frame.index[is_lost], MOST_NAMED)}.",
            max(is_lost.sum() / is_inside.sum(), MINOR),
        )
    if not (counts := cells.is_placed | is_inside).all():
        warn(
            f"{layer.where}: {(~counts).sum():,} row(s) lie beyond the area and its surface, and were left out.",
            COUNTED,
        )
    return placed.only(counts, "outside").only(cells.is_placed[counts], "on-barrier")
