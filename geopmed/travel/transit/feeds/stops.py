"""A feed's stops, their time zones, and how long a change takes: by a station's pathways, or by transfers.txt."""

from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from geopmed.base.arrays import Indices, Objects
from geopmed.base.progress import MINOR, ROUTINE
from geopmed.geo.projection import metres_between
from geopmed.routing.graph import Vicinity, cheapest_arcs
from geopmed.travel.transit.feeds import cells
from geopmed.travel.transit.feeds.tables import FeedTables, places_in

USUAL_PACE = 5 / 3.6  # metres a second, for a pathway's stated time. A slower walker then takes longer
LONGEST_PASSAGE = 2_000  # metres
WIDEST_STATION = 500  # metres. Some feeds give all of a village's stops one parent
MOST_PLATFORMS = 300  # likewise
_BOARDING_AREA = "4"  # a type of location: a part of a platform
ANY = 0  # the kind of a trip that no rule names, and of a rule's end that names none
_TIMED, _TAKES_TIME, _FORBIDDEN, _SEATED, _NOT_SEATED = 1, 2, 3, 4, 5  # types of transfer
_ENDS = {"from": "origin", "to": "target"}
_STOPS = [f"{side}_stop_id" for side in _ENDS]
_NARROWING = [f"{side}_{what}_id" for side in _ENDS for what in ("route", "trip")]


def read_stops(tables: FeedTables) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Those that have a place, and then all rows of stops.txt. A platform with no place stands at its station."""
    optional = ["stop_name", "parent_station", "stop_timezone", "location_type"]
    table = tables.without_repeats(tables.read("stops.txt", ["stop_id", "stop_lat", "stop_lon"], optional), "stop_id")
    lonlat = np.column_stack(
        [
            tables.numbers(table, name, partial(cells.degrees, most), f"degrees, from -{most} to {most}")
            for name, most in (("stop_lon", 180), ("stop_lat", 90))
        ]
    )
    is_placed = np.isfinite(lonlat.sum(axis=1)) & (np.abs(lonlat).sum(axis=1) > 0)
    station = places_in(table["stop_id"], table["parent_station"])
    is_moved = ~is_placed & (station >= 0) & is_placed[station]
    lonlat[is_moved] = lonlat[station[is_moved]]
    tables.note("stops_at_stations", table, is_moved, "stop(s) have no coordinates, and took their station's", ROUTINE)
    zone = zones_in(tables, table, "stop_timezone")
    zone = np.where((station >= 0) & pd.notna(zone[station]), zone[station], zone)
    stops = table[["stop_id", "stop_name", "parent_station"]].astype(object).rename(columns={"stop_name": "name"})
    stops = stops.assign(lon=lonlat[:, 0], lat=lonlat[:, 1], zone=zone)
    return stops[is_placed | is_moved].reset_index(drop=True), table


def zones_in(tables: FeedTables, table: pd.DataFrame, column: str) -> Objects:
    """Each row's time zone, or None."""

    def zone_named(name: str) -> ZoneInfo | None:
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            return None

    zone = np.array([zone_named(name) for name in table[column].cat.categories], object)[table[column].cat.codes]
    is_unknown = pd.isna(zone) & (table[column] != "").to_numpy()
    tables.note("unknown_zones", table, is_unknown, "time zone(s) are unknown, and were passed over", ROUTINE)
    return zone


def read_passages(tables: FeedTables, stops: pd.DataFrame, places: pd.DataFrame, called_at: Indices) -> pd.DataFrame:
    """The `metres` from stop `origin` to stop `target`: along pathways.txt, or else straight within one station."""
    platforms = stops.iloc[called_at][["parent_station"]].reset_index(names="origin")
    size = platforms.groupby("parent_station")["origin"].transform("size")
    platforms = platforms[(platforms["parent_station"] != "") & (size <= MOST_PLATFORMS)]
    pairs = platforms.merge(platforms.rename(columns={"origin": "target"}))[["origin", "target"]]
    lonlat = stops[["lon", "lat"]].to_numpy(float)
    pairs["metres"] = metres_between(lonlat[pairs["origin"]], lonlat[pairs["target"]])
    along = _along_pathways(tables, stops, places, called_at)
    return pd.concat([along, pairs[pairs["metres"] <= WIDEST_STATION]]).drop_duplicates(["origin", "target"])


def _along_pathways(tables: FeedTables, stops: pd.DataFrame, places: pd.DataFrame, called_at: Indices) -> pd.DataFrame:
    ends, amounts = ["from_stop_id", "to_stop_id"], ["traversal_time", "length", "stair_count"]
    table = tables.read("pathways.txt", ends, ["is_bidirectional", *amounts], may_lack=True)
    if not len(table):
        return pd.DataFrame({"origin": called_at[:0], "target": called_at[:0], "metres": np.empty(0)})
    ids = pd.Index(places["stop_id"].to_numpy(object))
    tail, head = (places_in(ids, table[end]) for end in ends)
    is_known = (tail >= 0) & (head >= 0)
    tables.note("ignored_pathways", table, ~is_known, "pathway(s) name a stop that is not in stops.txt", MINOR)
    seconds, length, n_stairs = (np.abs(tables.numbers(table, name, cells.amount_or_none, "")) for name in amounts)
    lonlat = stops.set_index("stop_id").reindex(ids)[["lon", "lat"]].to_numpy(float)
    guessed = np.nan_to_num(metres_between(lonlat[tail], lonlat[head])) + np.nan_to_num(n_stairs)  # a metre a stair
    metres = np.select([seconds >= 0, length >= 0], [USUAL_PACE * seconds, length], guessed)
    ways = np.column_stack([tail, head, metres])
    platform = places_in(ids, places["parent_station"])
    areas = np.flatnonzero((places["location_type"] == _BOARDING_AREA).to_numpy() & (platform >= 0))
    on_platforms = np.column_stack([areas, platform[areas], np.zeros(len(areas))])
    two_way = np.concatenate([ways[is_known & (table["is_bidirectional"] != "0").to_numpy()], on_platforms])
    arcs = np.concatenate([ways[is_known], on_platforms, two_way[:, [1, 0, 2]]])
    graph = cheapest_arcs(len(ids), arcs[:, 0].astype(np.int64), arcs[:, 1].astype(np.int64), arcs[:, 2])[0]
    nodes, no_legs = ids.get_indexer(stops["stop_id"].iloc[called_at]), np.zeros(len(called_at))
    found = Vicinity(graph, nodes, no_legs).within(LONGEST_PASSAGE, nodes[:, None], no_legs[:, None])
    return pd.DataFrame({"origin": called_at[found.source], "target": called_at[found.target], "metres": found.cost})


class TransferRules(NamedTuple):
    """The same `changes` hold for all trips of a kind."""

    # From stop `origin` by a trip of `origin_kind` to stop `target` and a trip of `target_kind`, the most particular
    # first: the `seconds` that it takes, which are inf where it is forbidden and NaN where it is an ordinary walk.
    changes: pd.DataFrame
    kind: Indices  # of each trip
    linked: pd.DataFrame  # whether one `may_stay` seated from a `trip` to an `onward` one


def read_transfers(tables: FeedTables, stops: pd.DataFrame, trips: pd.DataFrame) -> TransferRules:
    table = tables.read("transfers.txt", ["transfer_type"], [*_STOPS, "min_transfer_time", *_NARROWING], may_lack=True)
    how = tables.numbers(table, "transfer_type", cells.whole_or_zero, "a whole number")
    seconds = tables.numbers(table, "min_transfer_time", cells.whole_or_none, "whole seconds")
    tables.note("ignored_transfers", table, how > _NOT_SEATED, "rule(s) have an unknown transfer_type", MINOR)
    is_change, known = how <= _FORBIDDEN, {*stops["stop_id"], *stops["parent_station"]} - {""}
    is_lost = is_change & ~table[_STOPS].isin(known).all(axis=1).to_numpy()
    tables.note("ignored_transfers", table, is_lost, "rule(s) name a stop that is not in stops.txt", MINOR)
    seconds = np.select([how == _TIMED, how == _TAKES_TIME, how == _FORBIDDEN], [0, seconds, np.inf], np.nan)
    rules = table[_STOPS + _NARROWING].astype(object).assign(seconds=seconds, rank=0)[is_change & ~is_lost]

    trip, onward = (places_in(trips["trip_id"], table[f"{side}_trip_id"]) for side in _ENDS)
    linked = pd.DataFrame({"trip": trip, "onward": onward, "may_stay": how == _SEATED})
    linked = linked[np.isin(how, (_SEATED, _NOT_SEATED)) & (trip >= 0) & (onward >= 0)]
    return TransferRules(*_changes(rules, stops, trips), linked.drop_duplicates(["trip", "onward"]))


def _changes(rules: pd.DataFrame, stops: pd.DataFrame, trips: pd.DataFrame) -> tuple[pd.DataFrame, Indices]:
    """A station's rule holds for its platforms, unless they have their own."""
    kind, kinds = _kinds(trips, rules)
    names = np.append(stops["stop_id"].to_numpy(object), stops["parent_station"].to_numpy(object))
    is_station, stop = np.divmod(np.arange(len(names)), max(len(stops), 1))
    for side, end in _ENDS.items():
        own = pd.DataFrame({f"{side}_stop_id": pd.Series(names, dtype=object), end: stop, "is_station": is_station})
        trip, route = rules[f"{side}_trip_id"], rules[f"{side}_route_id"]
        rules["name"] = ("trip " + trip).where(trip != "", ("route " + route).where(route != "", "")).astype(object)
        # As the GTFS reference ranks them: a trip outranks two routes, and a route any stop.
        rules["rank"] -= np.where(trip != "", 9, 3 * (route != ""))
        rules = rules.merge(own).merge(kinds.rename(columns={"kind": f"{end}_kind"}))
        rules["rank"] += rules.pop("is_station")
    rules = rules.sort_values(["rank", "seconds"], ascending=[True, False])
    keys = ["origin", "target", "origin_kind", "target_kind"]
    return rules.drop_duplicates(keys)[[*keys, "seconds"]], kind


def _kinds(trips: pd.DataFrame, rules: pd.DataFrame) -> tuple[Indices, pd.DataFrame]:
    """Each trip's kind; and the kinds that each `name` of a route or a trip stands for."""
    names = {}
    for what in "route", "trip":
        ids, wanted = trips[f"{what}_id"].astype(object), {*rules[f"from_{what}_id"], *rules[f"to_{what}_id"]} - {""}
        names[what] = (f"{what} " + ids).where(ids.isin(wanted), "").to_numpy(object)
    kind = pd.factorize(np.append(np.array([""], object), names["route"] + names["trip"]))[0][1:]
    listed = [pd.DataFrame({"name": own, "kind": kind})[own != ""] for own in names.values()]
    kinds = pd.concat([pd.DataFrame({"name": [""], "kind": [ANY]}), *listed]).drop_duplicates()
    return kind, kinds.astype({"name": object})
