"""A result as plain data: all that a map or a file is made from, whether it was just solved or read from disk."""

import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from geopmed.base.arrays import heaviest, totals, weights_or_ones
from geopmed.base.progress import checkpoint
from geopmed.geo.grid import CostSurface, Friction
from geopmed.geo.routes import Routes
from geopmed.geo.steps import StepTrips
from geopmed.model.summary import CommonTrips, Summary, TripFigures

# Okabe and Ito's colour-blind-safe set, with two of Paul Tol's in place of its yellow and black.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#332288", "#999933")

# The layers that only a choice of sites fills, with the columns that a map needs.
OF_A_CHOICE = {"flows": ["site_id", "weight"], "forest": ["tree"]}
OF_A_CHOICE |= {name: ["site_id"] for name in ("alternatives", "zones", "benefit_zones")}


def empty_layer(columns: list[str]) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame({name: np.empty(0) for name in columns}, geometry=[], crs=4326)


class Tables(Mapping[str, Any]):
    """Tables by name. Each is made once, when it is first asked for, by whichever thread asks."""

    def __init__(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self._makers: dict[str, Callable[[], Any] | None] = dict(makers)  # None once it is made
        self._made: dict[str, Any] = {}
        self._locks: dict[str, threading.RLock] = {}

    def add(self, makers: Mapping[str, Callable[[], Any]]) -> None:
        self._makers |= makers

    def share_made(self) -> float:
        return len(self._made) / len(self._makers)

    def __getitem__(self, name: str) -> Any:
        with self._locks.setdefault(name, threading.RLock()):
            if (make := self._makers[name]) is not None:
                checkpoint()
                self[name] = make()
        return self._made[name]

    def __setitem__(self, name: str, table: Any) -> None:
        self._made[name], self._makers[name] = table, None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy holds every table, and nothing of what made them."""
        return Tables, ({},), None, None, iter([(name, self[name]) for name in self])

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)


@dataclass
class Result:
    """`layers` are those of plan.gpkg. `drawing` has more tables, which only pictures and graphs need:

    - `points`: the demand as it was placed, with `lon`, `lat` and the demand layer's own columns;
    - `parts`: the same, with a row for each part of a point: by its `scenario` and its `mode`, or by site;
    - `colours`: the `colour` of each site, in order;
    - `edges`: as the streets layer, with those beyond the area too;
    - `routes`: the graph for the map's "what if", where there is one;
    - `steps`: the trips after each step, where sites open in order;
    - `surface`: the trips from every cell, for a plan on a friction surface;
    - `friction`: that surface, where it was made from land cover.
    """

    summary: Summary
    layers: Tables
    drawing: Tables
    hides_households: bool = False  # it is a copy for the pages

    @property
    def routes(self) -> Routes | None:
        return self.drawing["routes"] if "routes" in self.drawing else None  # noqa: SIM401

    @property
    def steps(self) -> StepTrips | None:
        return self.drawing["steps"] if "steps" in self.drawing else None  # noqa: SIM401

    @property
    def surface(self) -> CostSurface | None:
        return self.drawing["surface"] if "surface" in self.drawing else None  # noqa: SIM401

    @property
    def friction(self) -> Friction | None:
        return self.drawing["friction"] if "friction" in self.drawing else None  # noqa: SIM401

    def with_tables(self, layers: Mapping[str, Any], drawing: Mapping[str, Any]) -> "Result":
        """A copy with these in place of its own."""
        copies = [Tables({name: partial(own.__getitem__, name) for name in own}) for own in (self.layers, self.drawing)]
        for copy, tables in zip(copies, (layers, drawing), strict=True):
            for name, table in tables.items():
                copy[name] = table
        return replace(self, layers=copies[0], drawing=copies[1])

    @property
    def colours(self) -> list[str]:
        return self.drawing["colours"]["colour"].tolist()


class GroupTrips(NamedTuple):
    name: str | None
    weight: float
    plans: list[TripFigures]  # the lengths are of those who have a trip in all


class Difference(NamedTuple):
    """Of a plan from the first of a comparison."""

    plan: str
    what: str  # "costs", "weights" or "points"
    options: dict[str, list[str | None]]  # those that account for it, with their values in the first and in this one


class ComparedTrips(NamedTuple):
    table: pd.DataFrame  # a row for each plan
    causes: list[dict[str, float]]  # of each plan's unserved
    common: list[CommonTrips]
    groups: list[GroupTrips]
    differences: list[Difference]


class Repetition(NamedTuple):
    """How to repeat a run, for the files that are sent on. It names none of the user's own folders."""

    options: dict[str, Any]
    command: str
    paths: dict[str, Any]  # the options that name files, as summary.json holds them
    next_command: str | None  # after today's access: the one that sites new ones


def shows_forest(summary: Summary) -> bool:
    return bool(summary["options"]["forest"] or summary["options"]["method"] == "forest")


def whole_points(drawing: Tables) -> pd.DataFrame:
    """From the table of `parts`, a row for each point: its mean costs, the site that takes most, and any cause."""
    return as_whole_points(drawing["parts"])


def as_whole_points(parts: pd.DataFrame) -> pd.DataFrame:
    if "point" not in parts:
        return parts
    point, weight = parts["point"].to_numpy(), parts["weight"].to_numpy(float)
    whole = parts.drop_duplicates("point").drop(columns=["point", "scenario", "mode"], errors="ignore")
    whole = whole.reset_index(drop=True)
    whole["weight"], share = totals(point, weight), weights_or_ones(point, weight)
    site_id = heaviest(point, parts["site_id"].to_numpy(np.int64, na_value=-1), share, len(whole))
    whole["site_id"] = pd.arrays.IntegerArray(site_id.astype(np.int64), site_id < 0)
    for name in {"cost", "cost_before", "covered", "per_1000", "per_1000_before"} & {*parts}:
        values = parts[name].to_numpy(float)
        counted = totals(point, share * ~np.isnan(values))
        mean = totals(point, share * np.nan_to_num(values)) / np.where(counted > 0, counted, np.nan)
        whole[name] = mean >= 0.5 if name == "covered" else mean
    for name in {"unserved_cause", "unserved_cause_before"} & {*parts}:
        whole[name] = parts[name].where(share > 0).groupby(point).first().array
    return whole
