"""Reading the demand and the sites, and placing them on a surface."""

import numpy as np

from geopmed.base.progress import COUNTED, MINOR, log, warn
from geopmed.errors import InputError, some
from geopmed.points.sites import Sites, allowed, site_amounts, sites_in_layer
from geopmed.reading.layers import check_columns_were_found
from geopmed.travel.inputs import SITE_KINDS, StudyInputs
from geopmed.travel.reading_ahead import site_layer
from geopmed.travel.study import start_costs, without_idle_outsiders
from geopmed.travel.terrain.demand import load_demand
from geopmed.travel.terrain.islands import without_small_islands
from geopmed.travel.terrain.placing import Countryside, InCells
from geopmed.travel.terrain.study import TerrainStudy

MOST_NAMED = 20  # sites that were moved


def place_points(ground: Countryside, inputs: StudyInputs) -> TerrainStudy:
    surface, reading, needs = ground.surface, inputs.reading, inputs.needs
    if not len(ground.nodes_inside):
        raise InputError(f"The place or boundary holds the centre of no passable cell of {surface.name}.")
    given = [sites_in_layer(site_layer(what, inputs, ground), what, ground) for what in SITE_KINDS]
    n_existing = int(ground.holds(given[SITE_KINDS.index("existing")].lonlat).sum())
    spacing = inputs.spacing(n_existing, float(np.nanmedian(surface.friction)))
    demand = load_demand(inputs.demand, reading, ground, spacing)
    files = [*(sites.layer for sites in given), None if inputs.demand.demand is None else demand.layer]
    check_columns_were_found(
        filter(None, files), reading, ["wkt_column"] * bool(ground.area and ground.area.from_wkt_column)
    )
    if not demand.weight[demand.locations.is_placed].any():
        raise InputError(
            f"No demand with any weight is within {ground.snapping.max_snap:g} m of a passable cell. Check the CRS, "
            "or raise --max-snap."
        )
    candidates, existing, competitors = (_in_cells(sites, ground) for sites in given)
    if needs.heeds_only_nearest and not ground.holds(existing.lonlat).all():
        start_cost = site_amounts(existing, "existing", "start_cost", inputs.sites.start_amount, reading.decimal)
        nothing = _in_cells(Sites.none(), ground)
        existing = without_idle_outsiders(
            TerrainStudy(ground.area, demand, nothing, existing, nothing, start_cost, surface)
        )
    if inputs.sites.candidates is None and needs.n_new != 0:
        candidates = Sites(None, surface.lonlat[ground.nodes_inside], InCells.at(ground.nodes_inside))
    candidates = allowed(candidates, inputs.sites, reading)
    demand = without_small_islands(demand, candidates, existing, surface.part, inputs)
    start_cost = start_costs(candidates, existing, competitors, inputs)
    sizes = len(surface.cells), surface.cell_metres, len(demand.layer.frame), len(candidates)
    log.info(
        "%s passable cells of %s m; %s demand points, %s candidates%s.",
        *(f"{size:,.0f}" for size in sizes),
        f", {len(existing):,} existing sites" if len(existing) else "",
    )
    return TerrainStudy(ground.area, demand, candidates, existing, competitors, start_cost, surface)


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
