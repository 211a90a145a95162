"""Reading the demand and the sites, and joining them to the streets."""

from collections.abc import Callable

import numpy as np

from geopmed.base.progress import GRAVE, log, warn
from geopmed.errors import InputError
from geopmed.points.sites import Sites, allowed, site_amounts, sites_in_layer
from geopmed.points.spreading import USUAL_SITES
from geopmed.reading.layers import check_columns_were_found
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.reading_ahead import site_layer
from geopmed.travel.streets.network.parts import Components
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.options import Travel
from geopmed.travel.streets.placing.context import SnappingContext
from geopmed.travel.streets.placing.demand import load_demand
from geopmed.travel.streets.placing.sites import intersections, join_sites
from geopmed.travel.streets.study import StreetStudy
from geopmed.travel.study import PlacedStudy, start_costs, without_idle_outsiders

LEAST_CONNECTED = 0.8  # real cities lose a few percent to scraps; far more means wrong junctions or directions


def join_points(
    context: SnappingContext,
    travel: Travel,
    inputs: StudyInputs,
    as_travelled: Callable[[StreetStudy], PlacedStudy] = lambda study: study,
    usual_sites: int = USUAL_SITES,
) -> StreetStudy:
    """`as_travelled` gives the trips of a source that uses the streets for only a part of each."""
    sites, reading, directed = inputs.sites, inputs.reading, DirectedStreets(context.network, travel.direction)
    components = Components(directed)
    existing, candidates, competitors = (
        sites_in_layer(site_layer(what, inputs, context), what, context)
        for what in ("existing", "candidates", "competitors")
    )
    existing_xy = context.on_plane(existing.lonlat)
    spacing = inputs.spacing(int(context.holds(existing.lonlat).sum()), context.network.usual_rate)
    spacing = spacing._replace(usual_sites=usual_sites)
    demand, usable = load_demand(inputs.demand, reading, context, components, existing_xy, spacing, inputs.seed)
    files = [
        existing.layer,
        candidates.layer,
        competitors.layer,
        None if inputs.demand.demand is None else demand.layer,
    ]
    check_columns_were_found(filter(None, files), reading, ["wkt_column"] * context.is_from_table)
    if not demand.weight[demand.locations.is_placed].any():
        raise InputError(
            f"No demand with any weight is within {context.snapping.max_snap:g} m of a usable street. "
            "Check the CRS, or raise --max-snap."
        )
    existing = join_sites(existing, context, usable)
    streets = context, directed, usable, components.of_edge, bool(travel.off_street)
    if inputs.needs.heeds_only_nearest and not context.holds(existing.lonlat).all():
        start_cost = site_amounts(existing, "existing", "start_cost", sites.start_amount, reading.decimal)
        today = StreetStudy(context.area, demand, Sites.none(), existing, Sites.none(), start_cost, *streets)
        existing = without_idle_outsiders(as_travelled(today))
    if sites.candidates is not None:
        candidates = join_sites(candidates, context, usable)
    elif inputs.needs.n_new != 0:
        candidates = intersections(context, usable)
    candidates = allowed(candidates, sites, reading)
    competitors = join_sites(competitors, context, usable)
    start_cost = start_costs(candidates, existing, competitors, inputs)
    study = StreetStudy(context.area, demand, candidates, existing, competitors, start_cost, *streets)
    _describe(study, len(np.unique(components.of_edge[usable])))
    return study


def _describe(study: StreetStudy, parts: int) -> None:
    network, demand, candidates, existing = study.network, study.demand, study.candidates, study.existing
    log.info(
        "%s km of streets, %s connected%s; %s demand points, %s candidates%s.",
        f"{network.length.sum() / 1000:,.1f}",
        f"{study.connected_share:.1%}",
        f" in {parts} separate parts" if parts > 1 else "",
        f"{len(demand.layer.frame):,}",
        f"{len(candidates):,}",
        f", {len(existing):,} existing sites" if len(existing) else "",
    )
    if study.connected_share < LEAST_CONNECTED:
        warn(
            f"Only {study.connected_share:.0%} of the streets connect to an inhabited part. Check the "
            "network's junctions and directions.",
            GRAVE,
        )
