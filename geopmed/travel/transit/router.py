"""One window's service, joined to the streets on which people walk to it and between its stops."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices, Mask
from geopmed.base.kernels import in_threads
from geopmed.geo.projection import metres_between
from geopmed.routing.nearby import Links, Vicinity
from geopmed.routing.transit.boardings import JUST_IN_TIME, Transfers, transfers_in
from geopmed.routing.transit.journeys import BOARDING_SECONDS, Doors, JourneyRules, Journeys
from geopmed.routing.transit.timetable import Timetable, timetable_of
from geopmed.travel.streets.network.network import Network
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.snapping import Positions
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.transit.feeds.transfers import ANY
from geopmed.travel.transit.options import TransitOptions
from geopmed.travel.transit.service import FeedSet, RunningService, service_from

LONGEST_CHANGE = 1_000  # metres on the flat between two stops, as in R5
STOPS_A_TASK = 512

Table = Callable[[Indices, Indices], Floats]


@dataclass(frozen=True)
class TransitRouter:
    network: Network  # in minutes on foot
    feeds: FeedSet
    stops: Positions  # for each of the feeds' stops. Vehicles pass through those that are not placed
    options: TransitOptions
    start: datetime

    def setting_out(self, start: datetime) -> "TransitRouter":
        return replace(self, start=start)

    @property
    def rules(self) -> JourneyRules:
        asked = self.options
        walk = asked.max_trip if asked.max_walk is None else min(asked.max_walk, asked.max_trip)
        seconds = 60.0 * walk, 60.0 * asked.max_trip
        return JourneyRules(int(asked.window), float(asked.percentile), int(asked.max_rides), *seconds)

    @property
    def horizon(self) -> float:
        """The seconds after which the last to set out must have arrived."""
        return 60.0 * (self.options.window - 1 + self.options.max_trip) + JUST_IN_TIME

    @cached_property
    def service(self) -> RunningService:
        return service_from(self.feeds, self.start, self.horizon)

    def between(self, origins: Positions, destinations: Positions, *, off_street: bool) -> Table:
        """A function from some of these origins and some of these destinations to their table of minutes."""
        graph, stops, (starts, ends) = self._on_foot(origins, destinations, off_street=off_street)
        journeys = Journeys(*self._prepared, self.rules, graph, stops)
        return lambda rows, columns: journeys.minutes(starts.take(rows), ends.take(columns))

    @cached_property
    def _platforms(self) -> tuple[Indices, Indices, Indices]:
        """The timetable's own stops: the feeds' stop and the kind of trip of each; and which of them each call is at.

        Where a rule on transfers names routes or trips, each kind of trip has a stop of its own.
        """
        calls, rules = self.service.calls, self.feeds.transfers
        is_ruled = np.isin(
            calls.stop, [*rules["origin"][rules["origin_kind"] != ANY], *rules["target"][rules["target_kind"] != ANY]]
        )
        kind = np.where(is_ruled, np.repeat(self.service.kind, np.diff(calls.first)), ANY)
        keys, of_call = np.unique(
            calls.stop.astype(np.int64) * (width := kind.max(initial=0) + 1) + kind, return_inverse=True
        )
        return keys // width, keys % width, of_call

    @property
    def _called_at(self) -> Indices:
        return self._platforms[0]

    @cached_property
    def _prepared(self) -> tuple[Timetable, Transfers]:
        calls = self.service.calls._replace(stop=self._platforms[2])
        timetable = timetable_of(calls, len(self._called_at), self.horizon)
        return timetable, transfers_in(timetable, self._changes())

    def _on_foot(self, *points: Positions, off_street: bool = False) -> tuple[csr_array, Doors, list[Doors]]:
        """The graph in seconds, cut at the stops and the points. The way from a stop to its street always counts."""
        stops = self.stops.take(self._called_at)
        cuts = Positions.joined(stops, *points)
        pieces = Pieces(DirectedStreets(self.network), cuts.take(cuts.is_placed))

        def doors(positions: Positions, has_leg: bool) -> Doors:
            is_placed: Mask = positions.is_placed
            nodes, placed = np.zeros((2, len(is_placed)), np.int64), positions.take(is_placed)
            nodes[:, is_placed] = pieces.departures(placed), pieces.locate(placed)[1]
            leg = np.nan_to_num(positions.snap) * self._seconds_a_metre * has_leg
            return Doors(nodes[0], nodes[1], np.where(is_placed, leg, np.inf))

        graph = pieces.graph.copy()
        graph.data *= 60
        return graph, doors(stops, True), [doors(each, off_street) for each in points]

    @property
    def _seconds_a_metre(self) -> float:
        return 60 * self.network.facts.walking_rate

    def _rules_of_platforms(self) -> pd.DataFrame:
        """The least `seconds` from the timetable's stop `origin` to its `target`, by the most particular rule."""
        (stop, kind, _), rules = self._platforms, self.feeds.transfers.reset_index(names="rank")
        for end in "origin", "target":
            rules = rules.merge(pd.DataFrame({end: stop, "kind": kind, "platform": np.arange(len(stop))}))
            rules = rules[(rules[f"{end}_kind"] == ANY) | (rules[f"{end}_kind"] == rules["kind"])]
            rules = rules.assign(**{end: rules["platform"]}).drop(columns=["kind", "platform"])
        return rules.sort_values("rank").drop_duplicates(["origin", "target"])[["origin", "target", "seconds"]]

    def _changes(self) -> Links:
        """The seconds from an arrival at each stop until a departure from each that one may change to."""
        (graph, stops, _), count = self._on_foot(), len(self._called_at)
        limit = min(self.rules.max_walk, LONGEST_CHANGE * self._seconds_a_metre) + JUST_IN_TIME
        vicinity = Vicinity(graph, stops.arriving, stops.leg)

        def walks(first: int) -> pd.DataFrame:
            own = stops.take(slice(first, first + STOPS_A_TASK))
            found = vicinity.within(limit, own.leaving, own.leg)
            return pd.DataFrame({"origin": first + found.source, "target": found.target, "walk": found.cost})

        # A feed's own transfer may be indoors, or beyond our streets. It then takes the straight line.
        ends, rules = ["origin", "target"], self._rules_of_platforms()
        straight = (
            metres_between(*(self.feeds.lonlat[self._called_at[rules[end]]] for end in ends)) * self._seconds_a_metre
        )
        platforms = pd.DataFrame({"stop": self._called_at, "origin": np.arange(count)})
        staying = platforms.merge(platforms.rename(columns={"origin": "target"}))[ends].assign(walk=0.0)
        listed = rules[ends].assign(walk=straight)[straight <= limit]
        links = pd.concat([staying, *in_threads(walks, range(0, count, STOPS_A_TASK)), listed]).drop_duplicates(ends)
        links = links.merge(rules, "left", ends).sort_values("origin", kind="stable")
        origin, target = (links[end].to_numpy(np.int64, copy=True) for end in ends)
        seconds = np.fmax(links["walk"].to_numpy(float) + BOARDING_SECONDS, links["seconds"].to_numpy(float))
        return Links(np.searchsorted(origin, np.arange(count + 1)), target, seconds)
