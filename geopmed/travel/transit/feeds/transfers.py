"""The rules of transfers.txt: how long a change takes between two stops, routes or trips, and who may stay seated."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from geopmed.base.arrays import Indices
from geopmed.base.progress import MINOR
from geopmed.travel.transit.feeds import cells
from geopmed.travel.transit.feeds.tables import FeedTables, places_in

ANY = 0  # the kind of a trip that no rule names, and of a rule's end that names none
_TIMED, _TAKES_TIME, _FORBIDDEN, _SEATED, _NOT_SEATED = 1, 2, 3, 4, 5  # types of transfer
_ENDS = {"from": "origin", "to": "target"}
_STOPS = [f"{side}_stop_id" for side in _ENDS]
_NARROWING = [f"{side}_{what}_id" for side in _ENDS for what in ("route", "trip")]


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
