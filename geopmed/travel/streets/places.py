"""The demand and the sites, joined to the streets."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from geopmed.base.progress import GRAVE, checkpoint, log, warn
from geopmed.errors import InputError
from geopmed.points.demand import FINEST, Demand
from geopmed.points.sites import Sites
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.layers import SourceLayers
from geopmed.travel.places import PlacesOnMap
from geopmed.travel.streets.joined_streets import connected_share
from geopmed.travel.streets.layers import StreetLayers
from geopmed.travel.streets.network.network import Positions
from geopmed.travel.streets.network.parts import Components
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.streets.options import Travel
from geopmed.travel.streets.placement.context import SnappingContext, intersections, join_sites
from geopmed.travel.streets.placement.demand import has_areas, heed_closures, load_demand, spread
from geopmed.travel.streets.study import StreetStudy
from geopmed.travel.study import PlacedStudy, start_costs

LEAST_CONNECTED = 0.8  # real cities lose a few percent to scraps; far more means wrong junctions or directions


class StreetPlaces(PlacesOnMap):
    layers: ClassVar[type[SourceLayers]] = StreetLayers

    def __init__(self, context: SnappingContext, travel: Travel, inputs: StudyInputs) -> None:
        super().__init__(context, inputs, context.network.usual_rate)
        self._context, self._off_street = context, bool(travel.off_street)
        self._directed = DirectedStreets(context.network, travel.direction)
        components, options = Components(self._directed), inputs.demand
        checkpoint()
        existing_xy = context.on_plane(self._existing.lonlat)
        self._demand, self._usable = load_demand(options, inputs.reading, context, components, existing_xy, inputs.seed)
        self._part, self._fine = components.of_edge, None
        if options.spread is not False and options.demand is not None and has_areas(self._demand):
            metres = min(options.spread_every or FINEST, FINEST)
            self._fine = spread(self._demand, context, self._usable, self._part, metres)
            if streetless := np.count_nonzero((self._fine.demand if self._fine else self._demand).locations.snap > 0):
                log.info("%s row(s) hold no street to spread along, and stand at one point.", f"{streetless:,}")
        self._place_sites(["wkt_column"] if context.is_from_table else [])

    def _placed(self, sites: Sites) -> Sites:
        return join_sites(sites, self._context, self._usable)

    def _default_candidates(self) -> Sites:
        return intersections(self._context, self._usable)

    def _located(self, demand: Demand) -> Positions:
        positions = self._context.join(self._usable, self._context.on_plane(demand.lonlat))
        positions.edge[~(positions.snap <= self._context.snapping.max_snap)] = -1
        if self._inputs.demand.sample is not None:  # another's is not drawn on these streets
            heed_closures(replace(demand, locations=positions), self._context, self._usable)
        return positions

    def _among(self, candidates: Sites) -> Sites:
        context, xy = self._context, self._context.on_plane(candidates.lonlat)
        positions, is_behind = context.join(self._usable, xy), np.any(context.behind_closures(self._usable, xy), axis=0)
        return Sites(None, candidates.lonlat, positions).only(
            (positions.snap <= context.snapping.max_snap) & ~is_behind, "far"
        )

    def _check_demand(self, demand: Demand) -> None:
        if self._inputs.demand.sample is None:  # a sample is drawn on the usable streets
            heed_closures(demand, self._context, self._usable)
        if not demand.weight[demand.locations.is_placed].any():
            raise InputError(
                f"No demand with any weight is within {self._context.snapping.max_snap:g} m of a usable street. "
                "Check the CRS, or raise --max-snap."
            )

    def _study_of(self, demand: Demand, candidates: Sites, existing: Sites, competitors: Sites) -> PlacedStudy:
        return self.on_streets(demand, candidates, existing, competitors)

    def on_streets(self, demand: Demand, candidates: Sites, existing: Sites, competitors: Sites) -> StreetStudy:
        sites = candidates, existing, competitors
        streets = self._context, self._directed, self._usable, self._part, self._off_street
        placed = self._context.area, demand, *sites, start_costs(*sites, self._inputs)
        return StreetStudy(*placed, *streets)

    def _describe(self, study: PlacedStudy) -> None:
        network, n_parts = self._context.network, len(np.unique(self._part[self._usable]))
        connected = connected_share(network, self._usable)
        log.info(
            "%s km of streets, %s connected%s; %s demand points, %s candidates%s.",
            f"{network.length.sum() / 1000:,.1f}",
            f"{connected:.1%}",
            f" in {n_parts} separate parts" if n_parts > 1 else "",
            f"{len(study.demand.layer.frame):,}",
            f"{len(study.candidates):,}",
            f", {len(study.existing):,} existing sites" if len(study.existing) else "",
        )
        if connected < LEAST_CONNECTED:
            warn(
                f"Only {connected:.0%} of the streets connect to an inhabited part. Check the network's junctions and "
                "directions.",
                GRAVE,
            )
