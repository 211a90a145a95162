"""What the map's script draws and says, as compact JSON. All wording and number formats are settled here."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from geopmed.base.arrays import Floats, extent
from geopmed.base.progress import checkpoint
from geopmed.export import charts, views
from geopmed.export.households import household_note
from geopmed.export.surface_pictures import SurfacePictures, as_url
from geopmed.export.sweep_table import sweep_title, swept_label, swept_term
from geopmed.export.text.access import rate_label
from geopmed.export.text.notes import assumptions, sweep_note
from geopmed.export.text.words import Words, place_name, translations, words_of
from geopmed.export.transit_lines import hops_of, named_lines, shows_service
from geopmed.export.webmap import what_if
from geopmed.export.webmap.features import Dots, DrawnStreets, surface_bounds, surface_pictures
from geopmed.export.webmap.panel import of_set, panel
from geopmed.export.webmap.shapes import DEGREE, SIMPLIFIED_TO, deltas, outlines, packed, rings
from geopmed.export.webmap.trips import TripColours, site_places
from geopmed.export.webmap.what_if import STOP_DEGREE
from geopmed.geo.credits import OSM_CREDIT
from geopmed.geo.projection import past_180, spans_meridian
from geopmed.model.registry import question_of
from geopmed.model.summary import Summary
from geopmed.results.result import PALETTE, Result, Tables, shows_forest

_LABELS = (
    *("Streets by site", "Streets by travel cost", "Streets take their nearest site's colour", "Demand by site"),
    *("Demand by travel cost", "Time to the nearest site", "Who gains", "Catchments", "Demand", "Flows", "Districts"),
    *("Reciprocal forest", "Divided among sites", "Site names", "Lines", "Stops", "Background map (online)"),
    *("Compared with today", "Compared with the plan", "Compared with the step before"),
    *("Map", "Tiles", "Legend", "contributors", "New site", "Existing site", "Closed site", "Competitor"),
    *("Sites", "Site", "Served", "Mean", "Before and after", "Before", "After", "What this rests on"),
    *("Enlarged site", "Back to the plan", "Other lines"),
    *("Outside this view", "Zoom in", "Zoom out", "Layers", "Close"),
    *("Who is short", "Click a site to see its reach."),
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
        if name in ("points", "parts"):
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
    streets, service = drawn.lines, site_places(plans[-1].layers["streets"])[drawn.rows]
    checkpoint()
    middle = plans[len(plans) // 2]
    breaks = views.breaks_of(middle)
    served = streets[service >= 0] if len(streets) else first.layers["catchments"].geometry
    low, high = extent(views.frame_of(np.append(served, plans[-1].layers["sites"].geometry), first))
    dots = Dots(first.drawing["points"], low, high, words)
    # Demand a little way off the streets is in the first view too; a stray point far away is not.
    beside = np.abs(dots.lonlat - (low + high) / 2) <= 0.7 * (high - low).max()
    low, high = extent(np.concatenate([[low, high], dots.lonlat[beside.all(axis=1)]]))
    checkpoint()
    thinned = "This map draws the busiest {n} of {all} streets. The GeoPackage has them all."
    counts = {"n": words.number(len(streets)), "all": words.number(len(streets) + drawn.n_left_out)}
    notes = dots.note, household_note(first, words), words(thinned, **counts) if drawn.n_left_out else None
    swept, colours = swept_term([plan.summary for plan in plans]), TripColours(drawn, dots, breaks)
    pictures = first.surface and surface_pictures(first.surface.grid, len(plans))
    return {
        "lang": words.lang,
        "sweepTitle": sweep_title([plan.summary for plan in plans], words),
        "sweptLabel": words(swept_label([plan.summary for plan in plans])),
        "labels": {label: translations(words.lang).gettext(label) for label in _LABELS},
        "place": place_name(summary),
        "title": summary["options"].get("title"),
        "whatIf": what_if.shared_part(first, words),
        "breaks": breaks,
        "dotPoints": dots.greatest(np.arange(len(first.drawing["points"]))) if first.routes else None,
        "assumed": " ".join(assumptions(summary, words)),
        "chartTitle": words("Trip times" if words.unit == "min" else "Trip lengths"),
        "beyond": None if summary["within"] is None else words("Beyond {cost}", cost=words.limit(summary["within"])),
        "note": " ".join(filter(None, notes)) or None,
        "isOsm": OSM_CREDIT in summary["credits"],
        "credits": [credit for credit in words.credits(summary) if credit != words(OSM_CREDIT)],
        "zoneLabel": words(
            "Keeps 95% of the site's benefit" if _zones(first) == "benefit_zones" else "Nearly as good (within 1%)"
        ),
        "tiles": os.environ.get("GEOPMED_TILES_URL") or "https://tile.openstreetmap.org/{z}/{x}/{y}.png",
        "degree": DEGREE,
        "bounds": [low[::-1].tolist(), high[::-1].tolist()],
        "opening": None if (opening := views.where_most_live(first)) is None else opening[:, ::-1].tolist(),
        "isochroneTint": views.ISOCHRONE_TINT,
        "colours": {
            "palette": PALETTE,
            "none": views.NO_SITE,
            "bare": views.BARE_GROUND,
            "closed": views.UNSERVED,
            "ink": views.INK,
            "district": views.DISTRICT,
            "transit": views.TRANSIT,
            "isochrone": views.ISOCHRONE,
        },
        "bands": [shade._asdict() for shade in views.cost_classes(breaks, words)],
        "changes": [shade._asdict() for shade in views.change_classes(words)],
        "shortages": [shade._asdict() for shade in views.shortage_classes(words)],
        "average": _average(summary, words) if "shortage" in summary else None,
        "isochroneLabels": views.isochrone_labels(first, words) if len(plans) == 1 else [],
        "siteReach": _site_reach(first, words) if "site_reach" in first.layers else None,
        "unserved": [shade._asdict() for shade in views.unserved_classes(summary, words)],
        "coloured": views.coloured(first),
        "firstView": views.first_view(middle),
        "isAboutCover": question_of(summary).objective.is_about_cover,
        "streets": packed(streets, SIMPLIFIED_TO),
        "boundary": rings(first.layers["boundary"].geometry.to_numpy())[0] if "boundary" in first.layers else None,
        "districts": rings(first.layers["districts"].geometry.to_numpy()) if "districts" in first.layers else None,
        "districtNames": _district_names(first, low, high) if "districts" in first.layers else [],
        "transit": _transit(first) if shows_service(first) else None,
        "surface": _surface(first, pictures),
        "dots": deltas(dots.lonlat),
        "mostRings": views.MOST_RINGS,
        "dotWeights": dots.weight.round(1).tolist(),
        "counted": words.counted,
        "dotSizes": dots.sizes,
        "sweepNote": " ".join(sweep_note([plan.summary for plan in plans], words)) if len(plans) > 1 else None,
        "sweep": charts.sweep_chart([plan.summary for plan in plans], words) if len(plans) > 1 else None,
        "plans": [
            colours.of(plan, pictures)
            | {"before": colours.today(plan, pictures), "stepTrips": [] if plan.routes else colours.steps(plan)}
            | (_isochrones(plan) if len(plans) == 1 else {})
            | {"service": _named_lines(plan, words), "sets": _sets(plan, colours, pictures, words)}
            | what_if.own_part(plan, words)
            | _drawing(plan, drawn)
            | panel(plan, swept, words)
            for plan in plans
        ],
    }


def _sets(plan: Result, colours: TripColours, pictures: SurfacePictures | None, words: Words) -> list[dict[str, Any]]:
    """The trips of each mode and each scenario."""
    return [
        colours.of(own, pictures) | {"streetSite": None} | of_set(shown, plan.summary, words)
        for shown, own in views.in_each_set(plan, words)
    ]


def _average(summary: Summary, words: Words) -> str:
    rate = words.rate(2 * summary["shortage"]["below_per_1000"])
    return words("{label}: the average is {rate}", label=rate_label(summary, words), rate=rate)


def _isochrones(plan: Result) -> dict[str, Any]:
    names = {"isochrones": "isochrones", "isochronesBefore": "isochrones_before"}
    return {key: outlines(plan.layers[name].geometry.to_numpy()) for key, name in names.items() if name in plan.layers}


def _site_reach(plan: Result, words: Words) -> dict[str, Any]:
    layer = plan.layers["site_reach"]
    label = words("The site's reach: {cost}", cost=words.limit(float(f"{layer['within'].iloc[0]:.4g}")))
    return {"label": label, "outlines": outlines(layer.geometry.to_numpy())}


def _surface(plan: Result, pictures: SurfacePictures | None) -> dict[str, Any] | None:
    """Under the demand's dots, the passable cells are only the ground."""
    if plan.surface is None or pictures is None:
        return None
    ground = None
    if views.coloured(plan) != "surface":
        ground = as_url(pictures.of(*views.passable_cells(plan.surface)))
    return {"bounds": surface_bounds(plan.surface.grid), "ground": ground}


def _transit(plan: Result) -> dict[str, Any]:
    """Lines that share a stretch draw it once."""
    lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(hops_of(plan.layers["lines"]))))
    return {"lines": packed(lines, 0), "stops": deltas(shapely.get_coordinates(plan.layers["stops"].geometry))}


def _named_lines(plan: Result, words: Words) -> dict[str, Any]:
    if not shows_service(plan):
        return {"named": [], "hasMore": False}
    named, has_more = named_lines(plan, words)
    return {"named": [line._asdict() | {"hops": packed(line.hops, 0)} for line in named], "hasMore": has_more}


def _district_names(plan: Result, low: Floats, high: Floats) -> list[dict[str, Any]]:
    """`low` and `high` are the corners of the map. A district may reach far beyond them."""
    return [
        {"name": name, "at": place[::-1].round(5).tolist(), "degrees": round(bounds[2] - bounds[0], 5)}
        for name, place, bounds in views.district_labels(plan, shapely.box(*low, *high).buffer(1e-4))
    ]


def _zones(plan: Result) -> str:
    """A result of format 1 has only the wider zones."""
    return "zones" if len(plan.layers["zones"]) and not len(plan.layers["benefit_zones"]) else "benefit_zones"


def _drawing(plan: Result, drawn: DrawnStreets) -> dict[str, Any]:
    """What only the finished plan has."""
    # A flow along a whole street of the map refers to it; any other brings its own line.
    (flows, street), divided = drawn.flows(plan), views.divided_rows(plan)
    lines, load = flows.geometry.to_numpy(), flows["weight"].to_numpy()
    return {
        "catchments": rings(plan.layers["catchments"].geometry.to_numpy()),
        "zones": rings(plan.layers[_zones(plan)].geometry.to_numpy()),
        "flowStreet": street.tolist(),
        "flowLines": packed(lines[street < 0], SIMPLIFIED_TO),
        "flowSite": site_places(flows).tolist(),
        "flowWidth": np.ceil(9 * np.sqrt(load / load.max(initial=1e-300))).astype(int).tolist(),
        "forest": packed(plan.layers["forest"].geometry.to_numpy(), 0) if shows_forest(plan.summary) else None,
        "dividedLines": packed(divided.geometry.to_numpy(), 0),
        "dividedSite": site_places(divided).tolist(),
    }
