"""One window's service, joined to the streets on which people walk to it and between its stops."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from geopmed.base.arrays import Floats, Indices
from geopmed.base.kernels import in_threads
from geopmed.geo.projection import metres_between
from geopmed.routing.graph import Links, Vicinity
from geopmed.routing.transit.boardings import JUST_IN_TIME, timetable_of
from geopmed.routing.transit.journeys import BOARDING_SECONDS, Doors, Footpaths, JourneyRules, Journeys, Vehicles
from geopmed.travel.streets.network.network import Network, Positions
from geopmed.travel.streets.network.pieces import Pieces
from geopmed.travel.streets.network.turns import DirectedStreets
from geopmed.travel.transit.feeds.stops import ANY
from geopmed.travel.transit.options import TransitOptions
from geopmed.travel.transit.service import FeedSet, RunningService, service_from, with_seated_rides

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
    memory: float  # the bytes that it may hold, beside the feeds

    def setting_out(self, start: datetime, memory: float) -> "TransitRouter":
        return replace(self, start=start, memory=memory)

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
        return service_from(self.feeds, self.start, self.horizon, self.memory)

    def between(self, origins: Positions, destinations: Positions, *, off_street: bool) -> Table:
        """A function from some of these origins and some of these destinations to their table of minutes."""
        stops, (toward_stops, to_stops) = self.stops.take(self._called_at), self._to_stops
        pieces = self._cut_at(Positions.joined(stops, origins), "from-site")
        paths = Footpaths(
            to_stops,
            self._ways_in(toward_stops, origins, off_street),
            _reversed_in_seconds(pieces),
            self._doors(pieces, stops, True),
            self._doors(pieces, origins, off_street),
            self._ways_in(pieces, destinations, off_street),
        )
        return Journeys(self.vehicles, self.rules, paths, self.memory).minutes

    def stops_near(self, places: Positions) -> Links:
        """The seconds on foot from each of these places to the feeds' stops with service, within the longest walk."""
        pieces, vicinity = self._to_stops
        walks = vicinity.within(self.rules.max_walk + JUST_IN_TIME, *self._ways_in(pieces, places, True))
        return walks._replace(target=self._called_at[walks.target])

    @cached_property
    def _platforms(self) -> tuple[Indices, Indices, Indices]:
        """The timetable's own stops: the feeds' stop and the kind of trip of each; and which of them each call is at.

        Where a rule on transfers names routes or trips, each kind of trip has a stop of its own.
        """
        calls, rules = self.service.calls, self.feeds.changes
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
    def vehicles(self) -> Vehicles:
        calls = with_seated_rides(
            self.service.calls._replace(stop=self._platforms[2]), self.service.continuations, self.memory
        )
        return Vehicles(timetable_of(calls, len(self._called_at), self.horizon), self._changes())

    @cached_property
    def _to_stops(self) -> tuple[Pieces, Vicinity]:
        """The way from a stop to its street always counts."""
        pieces = self._cut_at(stops := self.stops.take(self._called_at), "to-site")
        return pieces, Vicinity(_reversed_in_seconds(pieces), *self._doors(pieces, stops, True))

    def _cut_at(self, points: Positions, direction: str) -> Pieces:
        return Pieces(DirectedStreets(self.network, direction), points.take(points.is_placed))

    def _doors(self, pieces: Pieces, cuts: Positions, has_leg: bool) -> Doors:
        node = np.zeros(len(cuts.edge), np.int64)
        node[cuts.is_placed] = pieces.departures(cuts.take(cuts.is_placed))
        return Doors(node, self._legs(cuts, has_leg))

    def _ways_in(self, pieces: Pieces, points: Positions, has_leg: bool) -> Doors:
        """For points that need not be cuts: to both ends of their piece."""
        node, minutes = np.zeros((len(points.edge), 2), np.int64), np.zeros((len(points.edge), 2))
        placed = points.take(points.is_placed)
        ends, along = pieces.legs(placed, *pieces.locate(placed))
        node[points.is_placed], minutes[points.is_placed] = ends.T, along.T
        return Doors(node, 60 * minutes + self._legs(points, has_leg)[:, None])

    def _legs(self, points: Positions, has_leg: bool) -> Floats:
        return np.where(points.is_placed, np.nan_to_num(points.snap) * self._seconds_a_metre * has_leg, np.inf)

    @property
    def _seconds_a_metre(self) -> float:
        return 60 * self.network.facts.walking_rate

    def _rules_of_platforms(self) -> pd.DataFrame:
        """The `seconds` from the timetable's stop `origin` to its `target`, by the most particular rule."""
        (stop, kind, _), rules = self._platforms, self.feeds.changes.reset_index(names="rank")
        for end in "origin", "target":
            rules = rules.merge(pd.DataFrame({end: stop, "kind": kind, "platform": np.arange(len(stop))}))
            rules = rules[(rules[f"{end}_kind"] == ANY) | (rules[f"{end}_kind"] == rules["kind"])]
            rules = rules.assign(**{end: rules["platform"]}).drop(columns=["kind", "platform"])
        return rules.sort_values("rank").drop_duplicates(["origin", "target"])[["origin", "target", "seconds"]]

    def _changes(self) -> Links:
        """The seconds from an arrival at each stop until a departure from each that one may change to."""
        (pieces, vicinity), count = self._to_stops, len(self._called_at)
        limit = min(self.rules.max_walk, LONGEST_CHANGE * self._seconds_a_metre) + JUST_IN_TIME
        stops = self._ways_in(pieces, self.stops.take(self._called_at), True)

        def walks(first: int) -> pd.DataFrame:
            found = vicinity.within(limit, *stops.take(slice(first, first + STOPS_A_TASK)))
            return pd.DataFrame({"origin": first + found.source, "target": found.target, "walk": found.cost})

        ends, rules, longest = ["origin", "target"], self._rules_of_platforms(), self.rules.max_walk + JUST_IN_TIME
        called_at, passages = np.unique(self._called_at), self.feeds.passages
        staying = pd.DataFrame({"origin": called_at, "target": called_at, "metres": 0.0})
        inside = pd.concat([staying, passages])
        for end in ends:
            inside = inside.merge(pd.DataFrame({end: self._called_at, "platform": np.arange(count)}))
            inside = inside.assign(**{end: inside.pop("platform")})
        inside["walk"] = inside.pop("metres") * self._seconds_a_metre
        # A change that the feed lists may be indoors, or beyond our streets. Its walk is then straight.
        straight = metres_between(*(self.feeds.lonlat[self._called_at[rules[end]]] for end in ends))
        listed = rules[ends].assign(walk=straight * self._seconds_a_metre)
        links = pd.concat([inside, *in_threads(walks, range(0, count, STOPS_A_TASK)), listed])
        links = links[links["walk"] <= longest].drop_duplicates(ends)
        links = links.merge(rules, "left", ends).sort_values("origin", kind="stable")
        origin, target = (links[end].to_numpy(np.int64, copy=True) for end in ends)
        seconds = links["seconds"].fillna(links["walk"] + BOARDING_SECONDS).to_numpy(float, copy=True)
        return Links(np.searchsorted(origin, np.arange(count + 1)), target, seconds)


def _reversed_in_seconds(pieces: Pieces) -> csr_array:
    graph = pieces.graph.T.tocsr()
    graph.data = 60 * graph.data
    return graph
