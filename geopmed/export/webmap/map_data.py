"""What the map's script draws and says, as compact JSON. All wording and number formats are settled here."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geopmed.base.arrays import Floats, Indices, Mask, Objects, extent
from geopmed.base.progress import checkpoint
from geopmed.base.units import METRES_A_DEGREE
from geopmed.export import charts, views
from geopmed.export.households import household_note
from geopmed.export.sweep_table import SWEPT_LABELS, sweep_title, swept_term
from geopmed.export.text.lead import page_lead
from geopmed.export.text.notes import before_and_after_note, steps_note, sweep_note, transit_notes
from geopmed.export.text.shown import is_compared
from geopmed.export.text.tables import Rows, group_tables, step_table, trip_rows
from geopmed.export.text.words import Words, place_name, words_of
from geopmed.export.webmap import what_if
from geopmed.export.webmap.features import DrawnStreets, surface_layers
from geopmed.export.webmap.what_if import STOP_DEGREE
from geopmed.geo.credits import OSM_CREDIT
from geopmed.geo.projection import past_180, spans_meridian
from geopmed.model.registry import question_of
from geopmed.results.result import PALETTE, Result, Tables, shows_forest

MOST_POINTS = 20_000  # a browser's canvas redraws this many dots without a stutter
SIMPLIFIED_TO = 1.5  # metres: less than a pixel at street level
DEGREE = 100_000  # coordinates are whole numbers of this part of a degree: about a metre
_LABELS = (
    *("Streets by site", "Streets by travel cost", "Streets take their nearest site's colour", "No site in reach"),
    *("Catchments", "Demand", "Unserved demand", "Flows", "Reciprocal forest", "What this rests on"),
    *(
        "Background map (online)",
        "Tiles",
        "Legend",
        "contributors",
        "New site",
        "Existing site",
        "Closed site",
        "Competitor",
    ),
    *("Sites", "Site", "Served", "Mean", "Longest", "Before and after", "Districts", "Divided among sites"),
    *("Before", "After", "Site names", "Demand by site", "Demand by travel cost", "Map"),
    *("One site at a time", "Choose a step to see it on the map."),
    *("Who gains", "Shorter trip", "Longer trip", "Same trip", "Lines", "Stops", "Time to the nearest site"),
    *what_if.LABELS,
)


# --- Plans as a map draws them where they span the 180th meridian: with the west to the right of the east.
def in_one_piece(plans: list[Result]) -> list[Result]:
    last = plans[-1]
    shapes = np.append(last.layers["catchments"].geometry, last.layers["sites"].geometry)
    return list(map(_shifted, plans)) if spans_meridian(shapely.bounds(shapes)[:, ::2].ravel()) else plans


def _shifted(plan: Result) -> Result:
    def layer(name: str) -> Any:
        frame = plan.layers[name]
        return frame.set_geometry(shapely.transform(frame.geometry.to_numpy(), past_180), crs=frame.crs)

    def table(name: str) -> Any:
        if name == "points":
            return plan.drawing[name].assign(lon=plan.drawing[name]["lon"] % 360)
        if name == "routes" and plan.routes is not None:
            stops = past_180(plan.routes.stop_lonlat)
            return plan.routes._replace(stop_lonlat=stops) if (stops * STOP_DEGREE < 2**31).all() else None
        return plan.drawing[name]

    layers, drawing = (
        {name: partial(make, name) for name in own} for make, own in ((layer, plan.layers), (table, plan.drawing))
    )
    return replace(plan, layers=Tables(layers), drawing=Tables(drawing))


def map_data(plans: list[Result]) -> dict[str, Any]:
    plans = in_one_piece(plans)
    first, summary = plans[0], plans[0].summary
    words = words_of(summary)
    drawn = DrawnStreets(first)
    streets, service = drawn.lines, [_site_places(plan.layers["streets"])[drawn.rows] for plan in plans]
    checkpoint()
    middle = plans[len(plans) // 2]
    breaks = views.breaks_of(middle)
    outlines = streets[service[-1] >= 0] if len(streets) else first.layers["catchments"].geometry
    low, high = extent(views.frame_of(np.append(outlines, plans[-1].layers["sites"].geometry), first))
    dots = _Dots(first.drawing["points"], low, high, words)
    # Demand a little way off the streets is in the first view too; a stray point far away is not.
    beside = np.abs(dots.lonlat - (low + high) / 2) <= 0.7 * (high - low).max()
    low, high = extent(np.concatenate([[low, high], dots.lonlat[beside.all(axis=1)]]))
    checkpoint()
    thinned = "This map draws the busiest {n} of {all} streets. The GeoPackage has them all."
    counts = {"n": words.number(len(streets)), "all": words.number(len(streets) + drawn.n_left_out)}
    notes = dots.note, household_note(first, words), words(thinned, **counts) if drawn.n_left_out else None
    swept = swept_term([plan.summary for plan in plans])
    return {
        "lang": words.lang,
        "sweepTitle": sweep_title(swept, words),
        "sweptLabel": words(SWEPT_LABELS[swept]),
        "labels": {label: words(label) for label in _LABELS},
        "place": place_name(summary),
        "title": summary["options"].get("title"),
        "whatIf": what_if.shared_part(first, words),
        "breaks": breaks,
        "dotPoints": dots.sites(np.arange(len(first.drawing["points"]))) if first.routes else None,
        "subtitle": words.travel(summary),
        "chartTitle": words("Trip times" if words.unit == "min" else "Trip lengths"),
        "beyond": None if summary["within"] is None else words("Beyond {cost}", cost=words.limit(summary["within"])),
        "note": " ".join(filter(None, notes)) or None,
        "isOsm": OSM_CREDIT in summary["credits"],
        "credits": [credit for credit in summary["credits"] if credit != OSM_CREDIT],
        "zoneLabel": words(
            "Keeps 95% of the site's benefit" if _zones(first) == "benefit_zones" else "Nearly as good (within 1%)"
        ),
        "tiles": os.environ.get("GEOPMED_TILES_URL") or "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
        "degree": DEGREE,
        "bounds": [low[::-1].tolist(), high[::-1].tolist()],
        "colours": {
            "ramp": views.RAMP,
            "palette": PALETTE,
            "none": views.NO_SITE,
            "unserved": views.UNSERVED,
            "ink": views.INK,
            "district": views.DISTRICT,
            "transit": views.TRANSIT,
            "change": [views.UNCHANGED, views.BETTER, views.WORSE],
        },
        "bands": views.band_labels(breaks, words),
        "firstView": views.first_view(middle),
        "isAboutCover": question_of(summary).objective.is_about_cover,
        "streets": _packed(streets, SIMPLIFIED_TO),
        "boundary": _rings(first.layers["boundary"].geometry.to_numpy())[0] if "boundary" in first.layers else None,
        "districts": _rings(first.layers["districts"].geometry.to_numpy()) if "districts" in first.layers else None,
        "transit": _transit(first) if views.shows_service(first) else None,
        "surface": surface_layers(plans, breaks),
        "dots": _deltas(dots.lonlat),
        "mostRings": views.MOST_RINGS,
        "dotSizes": dots.sizes,
        "sweepNote": " ".join(sweep_note([plan.summary for plan in plans], words)) if len(plans) > 1 else None,
        "sweep": charts.sweep_chart([plan.summary for plan in plans], words) if len(plans) > 1 else None,
        "plans": [
            {"streetSite": site.tolist(), "starts": what_if.starts(plan), "walks": what_if.straight_walks(plan)}
            | _bands(plan, dots, drawn, breaks)
            | _changes(plan, dots, drawn)
            | _drawing(plan, dots, drawn)
            | _panel(plan, swept, words)
            for plan, site in zip(plans, service, strict=True)
        ],
    }


class _Dots:
    """The demand as drawn: its points or, where they are too many, the cells of a grid."""

    def __init__(self, points: pd.DataFrame, low: Floats, high: Floats, words: Words) -> None:
        """`low` and `high` are the corners of what else the map draws."""
        self._points = np.flatnonzero(points["lon"].notna())
        points = points.iloc[self._points]
        self._weight, lonlat = points["weight"].to_numpy(), points[["lon", "lat"]].to_numpy()
        self._cell, self.note = np.arange(len(lonlat)), None
        metres_a_degree = METRES_A_DEGREE * np.array([np.cos(np.radians((low[1] + high[1]) / 2)), 1])
        size = views.round_step(float(((high - low) * metres_a_degree).max()) / 400)
        while self._cell.max(initial=0) >= MOST_POINTS:
            column, row = ((lonlat - extent(lonlat)[0]) * metres_a_degree / size).astype(np.int64).T
            # Unserved points keep cells of their own, so that they still stand out.
            key = (column * (row.max() + 1) + row) * 2 + points["site_id"].isna().to_numpy()
            self._cell = pd.factorize(key)[0]
            phrase = "{n} demand points are aggregated on this map into cells of {size}."
            self.note = words(phrase, n=words.number(len(lonlat)), size=words.length(size))
            size = views.round_step(size * max(np.sqrt(self._cell.max() / MOST_POINTS), 1.1))
        self.lonlat = (
            np.column_stack([np.bincount(self._cell, axis) for axis in lonlat.T]) / np.bincount(self._cell)[:, None]
        )
        weight = np.bincount(self._cell, self._weight)
        largest = 7 if len(weight) < 2_000 else 4
        radius = largest * np.sqrt(weight / weight.max(initial=1e-300)) / (2 if len(set(weight)) == 1 else 1)
        self.sizes = np.rint(10 * np.maximum(radius, 1.2)).astype(int).tolist()

    def sites(self, site: Indices) -> list[int]:
        """A site of each dot's points, or -1 if all are unserved."""
        shown = np.full(len(self.lonlat), -1)
        np.maximum.at(shown, self._cell, site[self._points])
        return shown.tolist()

    def holding(self, flagged: Mask) -> list[int]:
        return np.flatnonzero(np.bincount(self._cell[flagged[self._points]])).tolist()


def _bands(plan: Result, dots: _Dots, drawn: DrawnStreets, breaks: list[float]) -> dict[str, list[int] | None]:
    """The class of cost, now and before, of each street or, where there are none, of each dot."""
    has_streets = len(plan.layers["streets"]) > 0
    table = views.drawn_costs(plan)

    def classes(column: str) -> list[int]:
        band = views.cost_bands(table[column], breaks)
        return band[drawn.rows].tolist() if has_streets else dots.sites(band)

    has_before = is_compared(plan.summary) and "cost_before" in table
    return {"band": classes("cost"), "bandBefore": classes("cost_before") if has_before else None}


def _changes(plan: Result, dots: _Dots, drawn: DrawnStreets) -> dict[str, list[int] | None]:
    """For each street or else each dot: 0 for the same trip, 1 for a shorter, 2 for a longer, and -1 for nobody's."""
    if (changes := views.changes_of(plan)) is None:
        return {}
    kinds = (changes.signs < 0) + 2 * (changes.signs > 0)
    if not changes.are_of_streets:
        return {"dotChange": dots.sites(kinds)}
    return {"streetChange": np.where(views.is_lived_on(plan.layers["streets"]), kinds, -1)[drawn.rows].tolist()}


def _transit(plan: Result) -> dict[str, Any]:
    """Lines that share a stretch draw it once."""
    lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(views.hops_of(plan))))
    return {"lines": _packed(lines, 0), "stops": _deltas(shapely.get_coordinates(plan.layers["stops"].geometry))}


def _zones(plan: Result) -> str:
    """A result of format 1 has only the wider zones."""
    return "zones" if len(plan.layers["zones"]) and not len(plan.layers["benefit_zones"]) else "benefit_zones"


def _site_places(layer: pd.DataFrame) -> Indices:
    """Each row's site, counted from 0; -1 is none."""
    return layer["site_id"].to_numpy(np.int64, na_value=0) - 1


def _drawing(plan: Result, dots: _Dots, drawn: DrawnStreets) -> dict[str, Any]:
    # A flow along a whole street of the map refers to it; any other brings its own line.
    (flows, street), points = drawn.flows(plan), plan.drawing["points"]
    lines, load, site = flows.geometry.to_numpy(), flows["weight"].to_numpy(), _site_places(points)
    covered = points["covered"].to_numpy() if "covered" in points else np.ones(len(site), bool)
    divided, has_surface_before = views.divided_rows(plan), plan.surface is not None and "cost_before" in points
    return {
        "p": plan.summary["p"],
        "catchments": _rings(plan.layers["catchments"].geometry.to_numpy()),
        "zones": _rings(plan.layers[_zones(plan)].geometry.to_numpy()),
        "flowStreet": street.tolist(),
        "flowLines": _packed(lines[street < 0], SIMPLIFIED_TO),
        "flowSite": _site_places(flows).tolist(),
        "flowWidth": np.ceil(9 * np.sqrt(load / load.max(initial=1e-300))).astype(int).tolist(),
        "forest": _packed(plan.layers["forest"].geometry.to_numpy(), 0) if shows_forest(plan.summary) else None,
        "dotSite": dots.sites(site),
        "dividedLines": _packed(divided.geometry.to_numpy(), 0),
        "dividedSite": _site_places(divided).tolist(),
        "unserved": dots.holding(site < 0),
        "unservedBefore": dots.holding(points["cost_before"].isna().to_numpy()) if has_surface_before else [],
        "beyond": dots.holding((site >= 0) & (points["weight"].to_numpy() > 0) & ~covered),
    }


def _panel(plan: Result, swept: str, words: Words) -> dict[str, Any]:
    summary, points = plan.summary, plan.drawing["parts"]
    compared = is_compared(summary)
    served = words("People served" if words.counts_people else "Served")
    rows = trip_rows(summary, words)
    figures = [[row[0], row[-1]] for row in rows if row[0] != words("Median trip")]
    figures.insert(1, [served, words.number(summary["total_weight"] - summary["unserved_weight"])])
    question, sites, steps = question_of(summary), [], step_table(summary, plan.layers["sites"]["name"], words)
    for site, colour in zip(plan.layers["sites"].to_dict("records"), plan.colours, strict=True):
        facts = [[served, words.number(site["weight_served"])]]
        facts += [
            [words("Mean trip"), words.cost(site["mean_cost"])],
            [words("Longest trip"), words.cost(site["max_cost"])],
        ]
        facts += [
            [words(name.replace("_", " ").capitalize()), words.number(site[name])]
            for name in (*question.per_site, "weight_won")
            if name != "fixed" and name in site
        ]
        if site.get("closing_unserved"):
            facts.append([words("Closing it leaves unserved"), words.number(site["closing_unserved"])])
        elif "closing_cost" in site:
            facts.append([words("Closing it adds to the mean"), words.cost(site["closing_cost"])])
        if summary["stress"] and not site["existing"] and summary["stress"]["runs"]:
            facts.append([words("Chosen again under stress"), words.share(site["stability"])])
        at = [site["geometry"].y, site["geometry"].x]
        sites.append({"name": site["name"], "existing": site["existing"], "colour": colour, "at": at, "facts": facts})
    return {
        "title": words.site_count(summary),
        "question": words.question(summary),
        "quality": words.quality(summary),
        "caveats": words.caveats(summary),
        "lead": page_lead(summary, words),
        "checks": transit_notes(summary, words) + words.checks(summary),
        "choice": words.number(summary["options"][swept]),
        "others": {
            name: [
                {"name": None if pd.isna(row.name) else row.name, "at": [row.geometry.y, row.geometry.x]}
                for row in plan.layers[name].itertuples()
            ]
            for name in ("closed", "competitors")
            if name in plan.layers
        },
        "figures": figures,
        "steps": {"table": _narrowed(steps, words), "note": steps_note(summary, words)} if steps else None,
        "comparison": [["", words("Before"), words("After")], *rows] if compared else None,
        "samePeople": " ".join(before_and_after_note(summary, words)),
        "groups": {title: table for title, (table, _) in group_tables(summary, words).items()},
        "chart": charts.trip_chart(
            points["cost"].to_numpy(),
            points["cost_before"].to_numpy() if compared and "cost_before" in points else None,
            points["weight"].to_numpy(),
            words,
        ),
        "sites": sites,
    }


def _narrowed(steps: Rows, words: Words) -> Rows:
    """The columns that fit the panel: the site, the plan's own figure, and who is better off or still unserved."""
    last = words("Unserved") if words("Unserved") in steps[0] else words("Better off")
    return [[*row[1:3], row[steps[0].index(last)]] for row in steps]


def _deltas(lonlat: Floats) -> list[int]:
    whole: Indices = np.rint(lonlat * DEGREE).astype(np.int64)
    return np.diff(whole, axis=0, prepend=0).ravel().tolist()


def _packed(lines: Objects, tolerance: float) -> dict[str, list[int]]:
    """Lines as their vertex counts and one run of differences, simplified to `tolerance` metres or so."""
    if tolerance:
        lines = shapely.simplify(lines, tolerance / DEGREE, preserve_topology=False)
    return {"counts": shapely.get_num_coordinates(lines).tolist(), "deltas": _deltas(shapely.get_coordinates(lines))}


def _rings(shapes: Objects) -> list[dict[str, list[int]]]:
    return [_packed(shapely.get_rings(shapely.get_parts(shape)), 0) for shape in shapely.simplify(shapes, 2 / DEGREE)]
