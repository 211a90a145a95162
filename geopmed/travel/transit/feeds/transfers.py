"""The rules of transfers.txt: how long a change takes, between two stops or between two routes or trips there."""

import numpy as np
import pandas as pd

from geopmed.base.arrays import Indices
from geopmed.base.progress import MINOR
from geopmed.travel.transit.feeds import cells
from geopmed.travel.transit.feeds.tables import FeedTables

ANY = 0  # the kind of a trip that no rule names, and of a rule's end that names none
_TAKES_TIME, _FORBIDDEN = 2, 3  # types of transfer
_ENDS = {"from": "origin", "to": "target"}
_NARROWING = [f"{side}_{what}_id" for side in _ENDS for what in ("route", "trip")]


def read_transfers(tables: FeedTables, stops: pd.DataFrame, trips: pd.DataFrame) -> tuple[pd.DataFrame, Indices]:
    """The rules, the most particular first; and each trip's kind. The same rules hold for all trips of a kind.

    A rule has the least `seconds`, or inf, from stop `origin` by a trip of `origin_kind` to stop `target` and a trip of
    `target_kind`. A station's rule holds for its platforms, unless they have their own.
    """
    named = [f"{side}_stop_id" for side in _ENDS]
    table = tables.read("transfers.txt", [], [*named, "transfer_type", "min_transfer_time", *_NARROWING], may_lack=True)
    how = tables.numbers(table, "transfer_type", cells.whole_or_zero, "a whole number")
    seconds = tables.numbers(table, "min_transfer_time", cells.whole_or_zero, "whole seconds")
    is_narrow = (table[_NARROWING] != "").any(axis=1).to_numpy()
    tables.note("ignored_transfers", table, how > _FORBIDDEN, "rule(s) on staying seated are not obeyed", MINOR)
    # A plain change between two routes lifts the stop's own rule.
    is_rule = np.isin(how, (_TAKES_TIME, _FORBIDDEN)) | is_narrow & (how < _TAKES_TIME)
    known = {*stops["stop_id"], *stops["parent_station"]} - {""}
    is_lost = is_rule & ~table[named].isin(known).all(axis=1).to_numpy()
    tables.note("ignored_transfers", table, is_lost, "rule(s) name a stop that is not in stops.txt", MINOR)

    least = np.where(how == _FORBIDDEN, np.inf, seconds * (how == _TAKES_TIME))
    rules = table[named + _NARROWING].astype(object).assign(seconds=least, rank=0)[is_rule & ~is_lost]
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
