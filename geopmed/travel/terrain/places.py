"""The demand and the sites, placed on a surface."""

import numpy as np

from geopmed.base.progress import COUNTED, MINOR, log, warn
from geopmed.errors import InputError, some
from geopmed.points.demand import Demand
from geopmed.points.districts import DistrictShapes
from geopmed.points.sites import Sites
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.interface.needs import Needs
from geopmed.travel.places import PlacesOnMap
from geopmed.travel.study import PlacedStudy, start_costs
from geopmed.travel.terrain.cells import Countryside, InCells
from geopmed.travel.terrain.demand import load_demand, warn_of_moved
from geopmed.travel.terrain.islands import left_unplaced, on_small_islands
from geopmed.travel.terrain.study import TerrainStudy

MOST_NAMED = 20  # sites that were moved


class TerrainPlaces(PlacesOnMap):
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
