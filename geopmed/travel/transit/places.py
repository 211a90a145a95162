"""The demand, the sites and the feeds' stops, joined to the streets."""

import numpy as np

from geopmed.base.arrays import Mask
from geopmed.base.memory import free_memory
from geopmed.base.progress import GRAVE, ROUTINE, log, warn
from geopmed.errors import InputError
from geopmed.points.demand import Demand
from geopmed.points.sites import Sites
from geopmed.travel.inputs import StudyInputs
from geopmed.travel.streets.network.network import Positions
from geopmed.travel.streets.options import Travel
from geopmed.travel.streets.placement.context import SnappingContext
from geopmed.travel.streets.places import StreetPlaces
from geopmed.travel.study import PlacedStudy
from geopmed.travel.transit.departure import check_service, start_of
from geopmed.travel.transit.feeds.days import day_text
from geopmed.travel.transit.layers import TransitLayers
from geopmed.travel.transit.options import TransitOptions
from geopmed.travel.transit.router import TransitRouter
from geopmed.travel.transit.service import FeedSet
from geopmed.travel.transit.study import TransitStudy


class TransitPlaces(StreetPlaces):
    layers = TransitLayers
    usual_sites = 20  # each point costs a row of the table, and a trip's waits make a block count for less

    def __init__(self, context: SnappingContext, on_foot: Travel, options: TransitOptions, inputs: StudyInputs) -> None:
        super().__init__(context, on_foot, inputs)
        self._router = _router_for(options.gtfs, context, self._usable, options, inputs.memory or free_memory())

    def _study_of(self, demand: Demand, candidates: Sites, existing: Sites, competitors: Sites) -> PlacedStudy:
        return TransitStudy.of(self.on_streets(demand, candidates, existing, competitors), self._router)


def _router_for(
    feeds: FeedSet, context: SnappingContext, usable: Mask, options: TransitOptions, memory: float
) -> TransitRouter:
    limit, nearby = context.snapping.max_snap, np.flatnonzero(context.is_nearby(feeds.lonlat))
    stops = Positions.nowhere(len(feeds.lonlat))
    stops.put(nearby, context.join(usable, context.on_plane(feeds.lonlat[nearby])))
    stops.edge[~(stops.snap <= limit)] = -1
    feeds = feeds.calling_at(stops.is_placed)
    if not any(len(feed.departures) for feed in feeds.feeds):
        names = " or ".join(feed.name for feed in feeds.feeds)
        raise InputError(
            f"No trip of {names} calls within {limit:g} m of the streets. Check that the timetables are for this place."
        )
    for feed, first in zip(feeds.feeds, feeds.first_stop, strict=False):
        called_at = np.unique(feed.calls.of_trips(feed.departures["trip"].unique()).stop)
        if not len(called_at):
            warn(f"No trip of {feed.name} calls within {limit:g} m of the streets, so it was not used.", GRAVE)
        elif not (is_placed := stops.is_placed[first + called_at]).all():
            warn(
                f"{feed.name}: {(~is_placed).sum():,} of the {len(is_placed):,} stops of the lines that come here are "
                f"over {limit:g} m from the streets. Nobody walks to them or from them.",
                ROUTINE,
            )
    memory -= sum(feed.held_bytes for feed in feeds.feeds)
    router = TransitRouter(context.network, feeds, stops, options, start_of(feeds, options), memory)
    check_service(feeds, service := router.service, stops.is_placed, options)
    log.info(
        "%s trips on %s lines run for those who set out from %s on %s.",
        *(f"{len(service.route):,}", f"{len(np.unique(service.route)):,}"),
        *(f"{router.start:%H:%M}", day_text(router.start.toordinal())),
    )
    return router
