"""What the map's script draws and says, as compact JSON. All wording and number formats are settled here."""

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.kernels import Array
from geopmed.export import charts, colours
from geopmed.export.words import MODE_WORDS, Words
from geopmed.problem.choosing import is_within
from geopmed.problem.study import Study
from geopmed.results.lines import piece_loads, street_service

if TYPE_CHECKING:
    from geopmed.plan import Plan

MOST_POINTS = 20_000
DEGREE = 100_000  # coordinates are whole numbers of this part of a degree: about a metre
_LABELS = (
    *(
        "Streets by site",
        "Streets by travel cost",
        "Streets take their nearest site's colour",
        "No site in reach",
    ),
    *("Catchments", "Demand", "Unserved demand", "Flows", "Nearly as good (within 1%)", "Reciprocal forest"),
    *(
        "Background map (online)",
        "Tiles",
        "Legend",
        "contributors",
        "New site",
        "Existing site",
        "Number of new sites",
    ),
    *("Sites", "Site", "Served", "Mean", "Longest", "Before and after", "By group", "How many sites?"),
)


def map_data(plans: list["Plan"]) -> dict[str, Any]:
    study, summary = plans[0]._trips.study, plans[0].summary
    options, edges = study.options, study.edges_in_area
    words = Words(options.lang, summary["unit"])
    service = [street_service(plan._trips) for plan in plans]
    breaks = colours.cost_breaks(service[len(plans) // 2][0])
    dots = _Dots(study, words)
    streets = study.network.lines(edges, np.zeros(len(edges)), study.network.length[edges])
    shown = np.concatenate(
        [shapely.get_coordinates(streets[study.usable[edges]]), study.column_lonlat[plans[-1]._trips.columns]]
    )
    # Demand a little way off the streets is in the first view too; a stray point far away is not.
    beside = np.abs(dots.lonlat - (shown.min(axis=0) + shown.max(axis=0)) / 2) <= 0.7 * np.ptp(shown, axis=0).max()
    shown = np.concatenate([shown, dots.lonlat[beside.all(axis=1)]])
    ends = [words.number(value) for value in (0, *breaks)]
    trips = words("Trips to the site" if options.direction == "to-site" else "Trips from the site")
    return {
        "lang": options.lang,
        "labels": {label: words(label) for label in _LABELS},
        "place": ((summary["place"] or {}).get("display_name") or "").split(",")[0],
        "subtitle": f"{trips}, {words(MODE_WORDS[options.mode])}",
        "chartTitle": words("Trip times" if words.unit == "min" else "Trip lengths"),
        "beyond": None if options.within is None else words("Beyond {cost}", cost=words.cost(options.within)),
        "note": dots.note,
        "isOsm": study.network.is_osm or summary["place"] is not None,
        "tiles": os.environ.get("GEOPMED_TILES_URL") or "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
        "degree": DEGREE,
        "bounds": [shown.min(axis=0)[::-1].tolist(), shown.max(axis=0)[::-1].tolist()],
        "colours": {
            "ramp": colours.RAMP,
            "none": colours.NO_SITE,
            "unserved": colours.UNSERVED,
            "ink": colours.INK,
        },
        "bands": [f"{low}–{high} {words.unit}" for low, high in zip(ends, ends[1:], strict=False)]
        + [f"> {ends[-1]} {words.unit}"],
        "streets": _packed(streets, 1.5),
        "boundary": study.area and _rings(np.array([study.area.polygon]))[0],
        "dots": _deltas(dots.lonlat),
        "dotSizes": dots.sizes,
        "sweep": charts.sweep_chart([plan.summary for plan in plans], words) if len(plans) > 1 else None,
        "plans": [
            {
                "streetSite": site.tolist(),
                "streetBand": np.where(site < 0, -1, np.searchsorted(breaks, cost)).tolist(),
            }
            | _drawing(plan, dots)
            | _panel(plan, words)
            for plan, (cost, site) in zip(plans, service, strict=True)
        ],
    }


class _Dots:
    """The demand as drawn: its points or, where they are too many, the cells of a grid."""

    def __init__(self, study: Study, words: Words) -> None:
        demand = study.demand
        self._points = np.flatnonzero(~np.isnan(demand.lonlat[:, 0]))
        self._weight, lonlat = demand.weight[self._points], demand.lonlat[self._points]
        self._cell, self.note = np.arange(len(lonlat)), None
        metres = (lonlat - lonlat.min(axis=0)) * [111_320 * np.cos(np.radians(lonlat[0, 1])), 110_570]
        size = colours.round_step(float(np.ptp(study.network.xy, axis=0).max()) / 400)
        while self._cell.max() >= MOST_POINTS:
            column, row = (metres / size).astype(np.int64).T
            # Points too far from a street keep cells of their own, so that they still stand out.
            key = (column * (row.max() + 1) + row) * 2 + (demand.positions.edge[self._points] < 0)
            self._cell = pd.factorize(key)[0]
            phrase = "{n} demand points are aggregated on this map into cells of {size}."
            self.note = words(phrase, n=words.number(len(lonlat)), size=f"{words.number(size)} m")
            size = colours.round_step(size * max(np.sqrt(self._cell.max() / MOST_POINTS), 1.1))
        self.lonlat = (
            np.column_stack([np.bincount(self._cell, axis) for axis in lonlat.T]) / np.bincount(self._cell)[:, None]
        )
        weight = np.bincount(self._cell, self._weight)
        largest = 7 if len(weight) < 2_000 else 4
        self.sizes = (
            np.rint(10 * np.maximum(largest * np.sqrt(weight / weight.max()) / (2 if np.ptp(weight) == 0 else 1), 1.2))
            .astype(int)
            .tolist()
        )

    def sites(self, site: Array) -> list[int]:
        """A site of each dot's points, or -1 if all are unserved."""
        shown = np.full(len(self.lonlat), -1)
        np.maximum.at(shown, self._cell, site[self._points])
        return shown.tolist()

    def holding(self, flagged: Array) -> list[int]:
        return np.unique(self._cell[flagged[self._points]]).tolist()


def _drawing(plan: "Plan", dots: _Dots) -> dict[str, Any]:
    trips = plan._trips
    study, pieces = trips.study, trips.pieces
    piece, site, load = piece_loads(trips)
    # A flow along a whole street of the map refers to it; any other brings its own line.
    edge = pieces.edge[piece]
    street = np.minimum(np.searchsorted(study.edges_in_area, edge), len(study.edges_in_area) - 1)
    whole = (study.edges_in_area[street] == edge) & (
        pieces.end[piece] - pieces.begin[piece] == study.network.length[edge]
    )
    within = np.inf if study.options.within is None else study.options.within
    return {
        "p": plan.summary["p"],
        "catchments": _rings(plan.catchments.geometry.to_numpy()),
        "zones": _rings(plan.zones.geometry.to_numpy()),
        "flowStreet": np.where(whole, street, -1).tolist(),
        "flowLines": _packed(pieces.lines(piece[~whole]), 1.5),
        "flowSite": site.tolist(),
        "flowWidth": np.ceil(9 * np.sqrt(load / load.max(initial=1e-300))).astype(int).tolist(),
        "forest": _packed(plan.forest.geometry.to_numpy(), 0) if plan._shows_forest else None,
        "dotSite": dots.sites(trips.site),
        "unserved": dots.holding(trips.site < 0),
        "beyond": dots.holding((trips.site >= 0) & (study.demand.weight > 0) & ~is_within(trips.cost, within)),
    }


def _panel(plan: "Plan", words: Words) -> dict[str, Any]:
    summary, trips = plan.summary, plan._trips
    compared = plan._before is not None and summary["p"] > 0
    has_weights = trips.study.options.weight is not None or not (trips.study.demand.weight == 1).all()
    served = words("People served" if has_weights else "Points served")
    rows = words.trip_rows(summary)
    figures = [[row[0], row[-1]] for row in rows if row[0] != words("Median trip")]
    figures.insert(1, [served, words.number(summary["total_weight"] - summary["unserved_weight"])])
    sites = []
    for site, colour in zip(plan.sites.to_dict("records"), plan._colours, strict=True):
        facts = [[served, words.number(site["weight_served"])]]
        facts += [
            [words("Mean trip"), words.cost(site["mean_cost"])],
            [words("Longest trip"), words.cost(site["max_cost"])],
        ]
        if trips.study.capacity is not None:
            facts.append([words("Capacity"), words.number(site["capacity"])])
        elif site["closing_unserved"]:
            facts.append([words("Closing it leaves unserved"), words.number(site["closing_unserved"])])
        else:
            facts.append([words("Closing it adds to the mean"), words.cost(site["closing_cost"])])
        at = [site["geometry"].y, site["geometry"].x]
        sites.append({"name": site["name"], "existing": site["existing"], "colour": colour, "at": at, "facts": facts})
    return {
        "title": words.site_count(summary),
        "quality": words.quality(summary),
        "figures": figures,
        "comparison": [["", words("Before"), words("After")], *rows] if compared else None,
        "gains": words.gains(summary) if compared else None,
        "groups": summary["groups"] and words.group_table(summary),
        "chart": charts.trip_chart(
            trips.cost,
            plan._before.cost if compared and plan._before else None,
            trips.study.demand.weight,
            words,
        ),
        "sites": sites,
    }


def _deltas(lonlat: Array) -> list[int]:
    return np.diff(np.rint(lonlat * DEGREE).astype(np.int64), axis=0, prepend=0).ravel().tolist()


def _packed(lines: Array, tolerance: float) -> dict[str, list[int]]:
    """Lines as their vertex counts and one run of differences, simplified to `tolerance` metres or so."""
    if tolerance:
        lines = shapely.simplify(lines, tolerance / DEGREE, preserve_topology=False)
    return {
        "counts": shapely.get_num_coordinates(lines).tolist(),
        "deltas": _deltas(shapely.get_coordinates(lines)),
    }


def _rings(shapes: Array) -> list[dict[str, list[int]]]:
    return [_packed(shapely.get_rings(shapely.get_parts(shape)), 0) for shape in shapely.simplify(shapes, 2 / DEGREE)]
